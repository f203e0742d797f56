"""Measure omuq's own cost: ``OMP_NUM_THREADS=1 python -m tests.benchmarks.overhead``.

Each line is a ratio of two measurements from this run, beside its target. Times are processor
times, the least of several taken in turn. The exit status is 1 if a target is missed.
"""

import gc
import sys
import time
import tracemalloc

import numpy as np
import openmdao.api as om
from scipy import stats

import omuq

INPUTS = {"u": stats.norm(1, 2), "v": stats.uniform(0, 1)}
STATISTICS = {"mean": omuq.Mean("y"), "std": omuq.Std("y")}
#: "About ten times", with room for the noise of a timing.
TENFOLD = 12


class Trivial(om.ExplicitComponent):
    def setup(self):
        self.add_input("u")
        self.add_output("y")

    def compute(self, inputs, outputs):
        outputs["y"] = 2 * inputs["u"]


def function(u, v, x=0.0):
    return {"y": (u + x) ** 2 + np.sin(v)}


def system_by_hand(count):
    prob = om.Problem(reports=False)
    prob.model.add_subsystem("model", Trivial(), promotes=["*"])
    prob.setup()
    y = np.empty(count)
    for row, u in enumerate(INPUTS["u"].rvs(count, random_state=np.random.default_rng(0))):
        prob.set_val("u", u)
        prob.run_model()
        y[row] = prob.get_val("y")[0]
    return y.mean(), y.std()


def system_through_omuq(count):
    omuq.estimate(Trivial, {"u": INPUTS["u"]}, STATISTICS, budget=count, seed=0)


def function_by_hand(count):
    rng = np.random.default_rng(0)
    y = function(**{name: d.rvs(count, random_state=rng) for name, d in INPUTS.items()})["y"]
    return y.mean(), y.std()


def function_through_omuq(count, **options):
    model = omuq.FunctionModel(function, vectorized=True)
    omuq.estimate(model, INPUTS, STATISTICS, **{"budget": count, "seed": 0} | options)


def function_to_a_tolerance(count):
    """About ``count`` samples, in as many rounds as the stopping rule takes."""
    function_through_omuq(count, budget=None, rmse=10 / count**0.5)


def sobol_points(count):
    function_through_omuq(count, estimator=omuq.MonteCarlo("sobol"))


def designs(count):
    """Estimates at so many designs, each of which looks for its neighbour among the earlier."""
    model = omuq.FunctionModel(lambda u, x: {"y": (u + x.sum()) ** 2}, vectorized=True)
    uq = omuq.EstimatorComp(model=model, estimator=omuq.InformationReuse(), budget=200, seed=0)
    uq.add_design_input("x", np.zeros(6))
    uq.add_random_input("u", INPUTS["u"])
    uq.add_statistic("mean", omuq.Mean("y"))
    prob = om.Problem(reports=False)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.setup()
    for x in np.random.default_rng(0).random((count, 6)):
        prob.set_val("x", x)
        prob.run_model()


def seconds(*jobs, repeats=5):
    least = [np.inf] * len(jobs)
    for _ in range(repeats):
        for index, (job, count) in enumerate(jobs):
            gc.collect()
            started = time.process_time()
            job(count)
            least[index] = min(least[index], time.process_time() - started)
    return least


def megabytes(job, count):
    gc.collect()
    tracemalloc.start()
    job(count)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def report(label, measurements, unit, target):
    ours, reference = measurements
    ratio = ours / reference
    verdict = "met" if ratio <= target else "MISSED"
    print(
        f"{label:<52}{ours:>8.3g} /{reference:>8.3g} {unit:<2} ={ratio:>6.2f}"
        f"   target {target:>2}, {verdict}",
        flush=True,
    )
    return ratio <= target


def main():
    pair = seconds((system_through_omuq, 10_000), (system_by_hand, 10_000))
    met = [report("OpenMDAO sample, against a loop by hand", np.multiply(pair, 100), "us", 1)]
    pair = seconds((function_through_omuq, 10**6), (function_by_hand, 10**6))
    met.append(report("A million vectorized samples, against NumPy", pair, "s", 3))
    for label, job, count in (
        ("OpenMDAO samples", system_through_omuq, 3000),
        ("vectorized samples", function_through_omuq, 10**6),
        ("samples, to a tolerance", function_to_a_tolerance, 10**6),
        ("Sobol' samples", sobol_points, 2**19),
        ("cached designs", designs, 200),
    ):
        jobs = (job, 10 * count), (job, count)
        met.append(report(f"Ten times the {label}: time", seconds(*jobs, repeats=3), "s", TENFOLD))
        memory = [megabytes(*sized) for sized in jobs]
        met.append(report(f"Ten times the {label}: memory", memory, "MB", TENFOLD))
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
