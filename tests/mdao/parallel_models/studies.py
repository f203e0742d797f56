"""Studies of models that run on several MPI ranks.

``mpiexec -n 4 python -m tests.mdao.parallel_models.studies study:2 ...`` gives two ranks to a
model, and leaves what each rank has seen in a file of its own. It uses petsc4py if it is installed.
"""

import importlib.util
import json
import os
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

if __name__ == "__main__" and not importlib.util.find_spec("petsc4py"):
    from tests.mdao import petsc_substitute

    petsc_substitute.install()

import numpy as np
import openmdao.api as om
from scipy import stats

import omuq
from omuq.mdao import ranks
from tests.mdao import ranked_studies
from tests.mdao.parallel_models import models
from tests.mdao.parallel_models.models import Cells, finished, side_by_side

RANK = int(os.environ.get("PMI_RANK", 0))
#: Of the samples of seed 0, one is beyond the edge.
INPUTS, RUNS = {"u": stats.norm()}, 10


def mean(procs, model, output="f", inputs=INPUTS, **options):
    """The mean of an output, element by element, and its cost."""
    result = omuq.estimate(
        model,
        inputs,
        {"mean": omuq.Mean(output)},
        design={"x": 0.5},
        estimator=omuq.MonteCarlo(),
        budget=RUNS,
        seed=0,
        max_failure_share=0.5,
        procs_per_model=procs,
        **options,
    )
    return [*np.ravel(result["mean"].value), result.cost]


def problem(procs, model, driver=None, **options):
    uq = omuq.EstimatorComp(model=model, seed=0, procs_per_model=procs, **options)
    uq.add_design_input("x", 0.5)
    uq.add_random_input("u", stats.norm())
    uq.add_statistic("mean", omuq.Mean("f"), rmse=0.3)
    prob = om.Problem(driver=driver, reports=False)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.model.add_design_var("x", lower=-1, upper=4)
    prob.model.add_objective("mean")
    return prob.setup()


def optimum(prob):
    return [prob.run_driver().exit_status, prob["x"].item(), prob.model.uq.total_cost]


def said(action, *args, **kwargs):
    try:
        action(*args, **kwargs)
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def parallel_group(procs):
    return mean(procs, side_by_side)


def distributed_component(procs):
    return mean(procs, Cells) + mean(procs, Cells, "cells")


def finished_problem(procs):
    return mean(procs, omuq.ProblemModel(lambda: finished(side_by_side())))


def solver_around_a_parallel_group(procs):
    return mean(procs, partial(side_by_side, solver="seidel"))


def discrete_variables_of_another_rank(procs):
    def model():
        return side_by_side(second=models.Switched(3))

    times = {"pair.b.times": stats.randint(1, 4)}
    return mean(procs, model, "pair.b.is_high") + mean(procs, model, inputs=times)


def failures_on_one_rank(procs):
    faults = "exception", "analysis", "nan"
    faulty = [partial(model, fault) for model in (side_by_side, Cells) for fault in faults]
    return [value for model in faulty for value in mean(procs, model, on_failure={"f": 100.0})]


def failures_under_solvers(procs):
    faulty = (
        partial(side_by_side, "exception", "jacobi"),
        partial(side_by_side, "partials", "newton"),
    )
    return [value for model in faulty for value in mean(procs, model, on_failure="skip")]


def derivatives_on_common_samples(procs):
    seen = []
    for model in side_by_side, Cells, partial(side_by_side, "partials"):
        prob = problem(procs, model, common_samples=True, estimator=omuq.MonteCarlo())
        prob.run_model()
        seen += [prob.compute_totals("mean", "x")["mean", "x"].item(), prob.model.uq.total_cost]
    return seen


def partials_missing_on_another_rank(procs):
    def model():
        return side_by_side(second=models.WithoutPartials(3))

    return [said(optimum, problem(procs, model, omuq.GradientDriver()))]


def option_changed_on_another_rank(procs):
    def model():
        second = models.Switched(3)
        second.options["rare"] = float(os.environ["RARE"])
        return side_by_side(second=second)

    seen = []
    for os.environ["RARE"] in "12":
        seen += mean(procs, model, store=f"changed_{procs}.db")
    del os.environ["RARE"]
    return seen


def trust_region(procs):
    driver = omuq.TrustRegionDriver(max_evaluations=2)
    return optimum(problem(procs, side_by_side, driver, estimator=omuq.MonteCarlo()))


def gradient_driver(procs):
    return optimum(problem(procs, Cells, omuq.GradientDriver()))


def robust(procs):
    def build():
        return finished(side_by_side())

    options = {"seed": 0, "rtol": 0.3, "estimator": omuq.MonteCarlo()}
    prob = omuq.robust_problem(build, INPUTS, in_mean=["g"], procs_per_model=procs, **options)
    status, x, _ = optimum(prob)
    return [status, x, *omuq.compare_designs(prob, budget=10)]


def robust_without_the_option(procs):
    return robust(None)


def gradient_driver_with_estimators_side_by_side(procs):
    parts = {
        name: ranked_studies.estimator(omuq.SystemModel(ranked_studies.Bowl(centre=centre)))
        for name, centre in (("a", 1), ("b", 3))
    }
    seen = ranked_studies.optimized(ranked_studies.problem(parts, omuq.GradientDriver()))
    return [seen["status"], seen["x"], seen["total"]]


def replay(procs):
    first = mean(procs, side_by_side, store=f"replay_{procs}.db")
    models.CALLS.clear()
    return [first, mean(procs, side_by_side, store=f"replay_{procs}.db"), len(models.CALLS)]


def refusals(procs):
    with ThreadPoolExecutor(1) as executor:
        return [
            said(mean, 3, side_by_side),
            said(mean, procs, side_by_side, workers=2),
            said(mean, procs, side_by_side, executor=executor),
            said(mean, procs, partial(side_by_side, "exception")),
        ]


def failure_at_setup(procs):
    """It ends the job."""
    ranks.SETUP_PATIENCE = 0.1
    mean(procs, lambda: side_by_side(second=models.WithoutMesh(3)))


def run(name, procs=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return json.loads(json.dumps(globals()[name](procs)))


if __name__ == "__main__":
    for each in sys.argv[1:]:
        name, procs = each.split(":")
        Path(f"{name}.{procs}.{RANK}.json").write_text(json.dumps(run(name, int(procs))))
