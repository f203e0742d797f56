"""A Q400-like wing of least mean + 2 std of drag, in 46 variables (Ng 2013, section 4.2).

OpenAeroStruct stands in for the thesis's Tripan and TACS. Needs the extra "wing". Saves wing.png.
With --tolerances the thicknesses are random too, which they are not in the thesis.
"""

import argparse
from typing import Any

import numpy as np
import openmdao.api as om
from matplotlib.figure import Figure
from scipy import stats

import omuq
from omuq_components.wing import (
    BAY_CENTRES,
    BOUNDS,
    DISTRIBUTIONS,
    MAX_THICKNESS_CHANGE,
    START,
    ThicknessChange,
    Wing,
)

THICKNESSES = "spar_thickness", "skin_thickness"
#: A thickness as built over that as drawn, and its correlation length along the span, in m.
GAUGE, LENGTH = stats.norm(1, 0.03), 3.0
#: How the bays of one wall vary together. The spars and the skins are drawn apart.
TOLERANCES = {
    "shared": {"distribution": GAUGE, "shared": True},
    "field": {"distribution": omuq.RandomField(BAY_CENTRES, GAUGE, length=LENGTH)},
    "independent": {"distribution": GAUGE},
}


def robust_wing(
    driver: Any, mesh: str = "medium", tolerance: str | None = None, **options: Any
) -> om.Problem:
    """The coarse mesh helps any other. The tolerance is a key of `TOLERANCES`."""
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
    if tolerance:
        for name in THICKNESSES:
            uq.add_random_input(name, **TOLERANCES[tolerance], apply="scale")
    uq.add_statistic("drag", omuq.Mean("drag") + 2 * omuq.Std("drag"), rmse=15)
    stress = omuq.Mean("stress_margin") + 2 * omuq.Std("stress_margin")
    uq.add_statistic("stress", stress, rmse=0.01)
    prob.model.add_objective("drag")
    prob.model.add_constraint("stress", upper=0)
    limit = MAX_THICKNESS_CHANGE
    for name in "spar_thickness_change", "skin_thickness_change":
        prob.model.add_constraint(name, lower=-limit, upper=limit, linear=True)
    return prob.setup()


def scatter(tolerance: str, mesh: str, budget: int) -> omuq.Result:
    """Standard deviations of the starting design, with only its thicknesses random."""
    inputs = dict.fromkeys(THICKNESSES, omuq.RandomInput(**TOLERANCES[tolerance], apply="scale"))
    statistics = {name: omuq.Std(name) for name in ("wing_mass", "drag", "stress_margin")}
    return omuq.estimate(Wing(mesh=mesh), inputs, statistics, budget=budget, seed=0)


def first_order_scatter(mesh: str) -> dict[str, dict[str, np.ndarray]]:
    """The same without omuq, as the root of gᵀ C g, from the adjoint and the exact covariance."""
    prob = om.Problem(Wing(mesh=mesh), reports=False).setup(mode="rev")
    prob.run_model()
    slopes = {
        output: np.array(
            [prob.compute_totals(output, name, "array") * START[name] for name in THICKNESSES]
        )
        for output in ("wing_mass", "drag", "stress_margin")
    }
    distances = np.abs(BAY_CENTRES[:, None] - BAY_CENTRES)
    correlations = {
        "shared": np.ones_like(distances),
        "field": np.exp(-distances / LENGTH),
        "independent": np.eye(len(distances)),
    }
    return {
        tolerance: {
            output: GAUGE.std() * np.sqrt(np.einsum("wki,ij,wkj->k", slope, correlation, slope))
            for output, slope in slopes.items()
        }
        for tolerance, correlation in correlations.items()
    }


def compare_tolerances(quick: bool) -> None:
    mesh, budget = ("coarse", 40) if quick else ("medium", 400)
    print(f"Std at the start, on the {mesh} mesh. The stress margin is the upper skin's.")
    for tolerance, linear in first_order_scatter(mesh).items():
        for name, std in scatter(tolerance, mesh, budget).items():
            shown = f"{np.ravel(std.value)[0]:.4g} +/- {np.ravel(std.rmse)[0]:.1g}"
            print(f"  {tolerance:12}{name:15}{shown:21}to first order {linear[name][0]:.4g}")

    print("Least mean + 2 std of drag, on the coarse mesh, with every input random.")
    for kind in None, *TOLERANCES:
        prob = robust_wing(omuq.GradientDriver(budget=40 if quick else None), "coarse", kind)
        status, uq = prob.run_driver().exit_status, prob.model.uq
        print(f"  {kind or 'none':12}{uq.result['drag']} N, {status}, cost {uq.total_cost:.0f}")


def main(quick: bool) -> om.Problem:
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
    parser.add_argument(
        "--tolerances", action="store_true", help="compare three tolerances on the thicknesses"
    )
    arguments = parser.parse_args()
    (compare_tolerances if arguments.tolerances else main)(arguments.quick)
