"""Problems on the aircraft, and published masses, for its tests and its benchmark."""

import openmdao.api as om

from omuq_components.aircraft import CONFIGURATIONS, Aircraft

MARGINS = ["field_length_margin", "fuel_volume_margin", "span_margin", "climb_margin"]
#: In kg, from the aircraft data of OpenAP.
PUBLISHED = {
    "737-800": {"takeoff_mass": 79000, "empty_mass": 41400},
    "777-300ER": {"takeoff_mass": 351500, "empty_mass": 167800},
}


def aircraft(configuration="D8"):
    prob = om.Problem(Aircraft(configuration=configuration), reports=False)
    prob.setup()
    prob.final_setup()
    return prob


def fly(prob, **values):
    """Every output, at the configuration's defaults changed by `values`."""
    configuration = prob.model.options["configuration"]
    if isinstance(configuration, str):
        configuration = CONFIGURATIONS[configuration]
    for name, value in (configuration.defaults | values).items():
        prob[name] = value
    prob.model.run_solve_nonlinear()
    outputs = prob.model.get_io_metadata("output", metadata_keys=[]).values()
    return {meta["prom_name"]: prob[meta["prom_name"]].item() for meta in outputs}


def optimized_aircraft(configuration):
    prob = om.Problem(Aircraft(configuration=configuration), reports=False)
    for variable, (lower, upper) in configuration.bounds.items():
        prob.model.add_design_var(variable, lower=lower, upper=upper, ref0=lower, ref=upper)
    prob.model.add_objective("pfei")
    for margin in MARGINS:
        prob.model.add_constraint(margin, upper=0.0)
    prob.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-8, disp=False)
    prob.setup()
    prob.run_driver()
    return prob
