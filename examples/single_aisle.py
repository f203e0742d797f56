"""Aviary's advanced single aisle with an uncertain wing mass, sized anew in each sample.

The aircraft flies Aviary's default energy-state mission, which SLSQP can solve. Needs the extra
"aviary".
"""

import copy

from scipy import stats

import omuq

AIRCRAFT = "models/aircraft/advanced_single_aisle/advanced_single_aisle_FLOPS.csv"
WING_MASS_SCALER = "aircraft:wing:mass_scaler"
GROSS_MASS = "aircraft:design:gross_mass"
FUEL = "mission:total_fuel_mass"
#: The wing's mass scaler in the aircraft's file. A sample replaces it, and does not multiply it.
NOMINAL_SCALER = 0.7412

INPUTS = {WING_MASS_SCALER: stats.norm(NOMINAL_SCALER, 0.05 * NOMINAL_SCALER)}
STATISTICS = {
    "mean gross mass": omuq.Mean(GROSS_MASS),
    "std of gross mass": omuq.Std(GROSS_MASS),
    "mean fuel": omuq.Mean(FUEL),
    "std of fuel": omuq.Std(FUEL),
}


def build():
    """The sizing problem, ready for ``run_driver``."""
    import aviary.api as av
    from aviary.models.missions.energy_state_default import phase_info

    prob = av.AviaryProblem(verbosity=av.Verbosity.QUIET, reports=False)
    prob.load_inputs(AIRCRAFT, copy.deepcopy(phase_info))
    prob.check_and_preprocess_inputs()
    prob.build_model()
    prob.add_driver("SLSQP", max_iter=100)
    prob.add_design_variables()
    prob.add_objective()
    # Aviary's setup also sets the initial guesses.
    prob.setup()
    prob.set_solver_print(-1)
    return prob


def resized(**options):
    """The statistics in lbm. ``options`` are those of ``omuq.estimate``."""
    estimator = omuq.SurrogateCV()
    options = {"estimator": estimator, "budget": 40, "seed": 0, **options}
    return omuq.estimate(omuq.ProblemModel(build, run="driver"), INPUTS, STATISTICS, **options)


if __name__ == "__main__":
    print(resized())
