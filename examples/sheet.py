"""A bracket of 1,000 element thicknesses, each with a tolerance, under a random load.

It minimizes mean + 2 std of the compliance at a given volume. Needs the extra "sheet". Saves
sheet.png.
"""

import argparse

import numpy as np
import openmdao.api as om
from matplotlib.figure import Figure

import omuq
from omuq_components.sheet import (
    BOUNDS,
    DISTRIBUTIONS,
    MAX_VOLUME,
    START,
    TOLERANCE,
    Sheet,
    SheetVolume,
    grid,
)


def robust_sheet(driver, elements=1000, **options):
    uq = omuq.EstimatorComp(model=Sheet(elements=elements), **{"seed": 0, **options})
    uq.add_design_input("thickness", np.full(elements, START["thickness"]))
    uq.add_random_input("thickness", TOLERANCE, apply="add")
    uq.add_random_input("load", DISTRIBUTIONS["load"])
    uq.add_statistic("risk", omuq.Mean("compliance") + 2 * omuq.Std("compliance"), rtol=0.01)
    prob = om.Problem(driver=driver, reports=False)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.model.add_subsystem("size", SheetVolume(elements=elements), promotes=["*"])
    lower, upper = BOUNDS["thickness"]
    prob.model.add_design_var("thickness", lower=lower, upper=upper)
    prob.model.add_objective("risk")
    prob.model.add_constraint("volume", upper=MAX_VOLUME, linear=True)
    return prob.setup()


def main(quick):
    elements = 48 if quick else 1000
    prob = robust_sheet(omuq.GradientDriver(), elements)
    outcome, uq = prob.run_driver(), prob.model.uq
    print(f"{outcome.exit_status} at a cost of {uq.total_cost:,.0f} runs and gradients")
    print(f"Mean + 2 std of the compliance {uq.result['risk']} J")

    figure = Figure(figsize=(8, 2.8), layout="constrained")
    ax, thickness = figure.subplots(), prob["thickness"].reshape(grid(elements)).T
    image = ax.imshow(thickness, origin="lower", extent=(0, 300, 0, 100), cmap="Greys")
    ax.set(xlabel="From the clamped edge, mm", ylabel="mm")
    figure.colorbar(image, label="Thickness, mm")
    figure.savefig("sheet.png", dpi=130)
    return prob


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="48 elements")
    main(parser.parse_args().quick)
