"""A Q400-like wing of least mean + 2 std of drag, in 46 variables (Ng 2013, section 4.2).

OpenAeroStruct stands in for the thesis's Tripan and TACS. Needs the extra "wing". Saves wing.png.
"""

import argparse

import openmdao.api as om
from matplotlib.figure import Figure

import omuq
from omuq_components.wing import (
    BOUNDS,
    DISTRIBUTIONS,
    MAX_THICKNESS_CHANGE,
    START,
    ThicknessChange,
    Wing,
)


def robust_wing(driver, mesh="medium", **options):
    """The coarse mesh helps any other."""
    coarse = omuq.SystemModel(Wing(mesh="coarse"), name="coarse", cost=0.6)
    options = {"low_fidelity": [coarse] * (mesh != "coarse"), "seed": 0, **options}
    uq = omuq.EstimatorComp(model=Wing(mesh=mesh), **options)
    prob = om.Problem(driver=driver, reports=False)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.model.add_subsystem("changes", ThicknessChange(), promotes=["*"])
    for name, (lower, upper) in BOUNDS.items():
        uq.add_design_input(name)
        prob.model.add_design_var(name, lower=lower, upper=upper)
    for name, distribution in DISTRIBUTIONS.items():
        uq.add_random_input(name, distribution)
    uq.add_statistic("drag", omuq.Mean("drag") + 2 * omuq.Std("drag"), rmse=15)
    stress = omuq.Mean("stress_margin") + 2 * omuq.Std("stress_margin")
    uq.add_statistic("stress", stress, rmse=0.01)
    prob.model.add_objective("drag")
    prob.model.add_constraint("stress", upper=0)
    limit = MAX_THICKNESS_CHANGE
    for name in "spar_thickness_change", "skin_thickness_change":
        prob.model.add_constraint(name, lower=-limit, upper=limit, linear=True)
    return prob.setup()


def main(quick):
    if quick:
        prob = robust_wing(omuq.GradientDriver(budget=40), mesh="coarse")
    else:
        prob = robust_wing(omuq.GradientDriver(disp=True), workers=2)
    outcome, uq = prob.run_driver(), prob.model.uq
    print(f"{outcome.exit_status} at a cost of {uq.total_cost:,.0f} runs and gradients")
    print(
        f"Mean + 2 std of drag    {uq.result['drag'].value:,.0f} +/- {uq.result['drag'].rmse:.0f} N"
    )
    print(f"  of the stress margins {uq.result['stress'].value.round(3)}")

    figure = Figure(figsize=(11, 3.5), layout="constrained")
    for ax, name in zip(figure.subplots(1, 3), BOUNDS, strict=True):
        ax.plot(START[name], "--", label="Start")
        ax.plot(prob[name], "o-", label="Robust")
        unit = "deg" if name == "twist" else "mm"
        ax.set(xlabel="Station, from the root", ylabel=f"{name.replace('_', ' ')}, {unit}")
    ax.legend()
    figure.savefig("wing.png", dpi=130)
    return prob


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a cost of 40, on the coarse mesh")
    main(parser.parse_args().quick)
