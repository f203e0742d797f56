"""Studies that must end on any number of MPI ranks as they do on one.

``mpiexec -n 2 python -m tests.mdao.ranked_studies [study ...]`` leaves what each rank has seen in a
file of its own. It uses petsc4py if that is installed.
"""

import importlib.util
import json
import os
import sys
import time
import warnings
from pathlib import Path
from unittest import mock

if __name__ == "__main__" and not importlib.util.find_spec("petsc4py"):
    from tests.mdao import petsc_substitute

    petsc_substitute.install()

import openmdao.api as om
from scipy import stats

import omuq
from omuq.mdao.plots import record_of

RANK = int(os.environ.get("PMI_RANK", 0))


def bowl(centre, edge=None, calls=None):
    def response(x, u):
        if calls is not None:
            calls.append(x)
        if edge is not None and x > edge:
            raise om.AnalysisError("over the edge")
        return {"y": (x - centre) ** 2 + 0.1 * x * u}

    return response


class Bowl(om.ExplicitComponent):
    def initialize(self):
        self.options.declare("centre")
        self.options.declare("edge", default=10.0)

    def setup(self):
        self.add_input("x")
        self.add_input("u")
        self.add_output("y")
        self.declare_partials("y", "*")

    def compute(self, inputs, outputs):
        outputs["y"] = bowl(self.options["centre"])(inputs["x"], inputs["u"])["y"]

    def compute_partials(self, inputs, partials):
        if inputs["x"] > self.options["edge"]:
            raise om.AnalysisError("no adjoint")
        partials["y", "x"] = 2 * (inputs["x"] - self.options["centre"]) + 0.1 * inputs["u"]
        partials["y", "u"] = 0.1 * inputs["x"]


def estimator(model, **options):
    if callable(model):
        model = omuq.FunctionModel(model)
    uq = omuq.EstimatorComp(model=model, **{"seed": 1, "estimator": omuq.MonteCarlo()} | options)
    uq.add_design_input("x", 0.5)
    uq.add_random_input("u", stats.norm())
    uq.add_statistic("f", omuq.Mean("y"), rmse=0.05)
    return uq


def problem(parts, driver=None, after=None, weight=1.0, reports=False):
    """Minimize the sum of the parts, which stand side by side, and of one that comes after them."""
    prob = om.Problem(driver=driver, reports=reports)
    side_by_side = prob.model.add_subsystem("par", om.ParallelGroup(), promotes_inputs=["x"])
    for name, part in parts.items():
        side_by_side.add_subsystem(name, part, promotes_inputs=["x"])
    sources = {name: f"par.{name}.f" for name in parts}
    if after:
        prob.model.add_subsystem("after", after, promotes_inputs=["x"])
        sources["after"] = "after.f"
    prob.model.add_subsystem("sum", om.ExecComp(f"total = {weight} * {' + '.join(sources)}"))
    for name, source in sources.items():
        prob.model.connect(source, f"sum.{name}")
    prob.model.set_input_defaults("x", 0.5)
    prob.model.add_design_var("x", lower=-1, upper=4)
    prob.model.add_objective("sum.total")
    return prob


def exact():
    return om.ExecComp("f = (x - 1) ** 2")


def optimized(prob):
    prob.setup()
    status = prob.run_driver().exit_status
    own = prob.model.system_iter(recurse=True, typ=omuq.EstimatorComp)
    costs = [{c.pathname: [c.total_cost, len(c.history), len(c.failures)] for c in own}]
    if prob.comm.size > 1:
        costs = prob.comm.allgather(costs[0])
    prob.cleanup()
    return {
        "status": status,
        "x": prob.get_val("x", get_remote=True).item(),
        "total": prob["sum.total"].item(),
        "costs": {path: cost for each in costs for path, cost in each.items()},
    }


def trust_region():
    """One rank has no estimator of its own, and the other's fails at some designs."""
    parts = {"plain": exact(), "uq": estimator(bowl(3, edge=2.05))}
    return optimized(problem(parts, omuq.TrustRegionDriver(max_evaluations=5)))


def trust_region_of_three():
    parts = {"b": estimator(bowl(1)), "a": estimator(bowl(2), seed=2)}
    driver = omuq.TrustRegionDriver(max_evaluations=3)
    return optimized(problem(parts, driver, after=estimator(bowl(3), seed=3)))


def cobyla():
    parts = {"b": estimator(bowl(1)), "c": exact(), "a": estimator(bowl(4, edge=2.5), seed=2)}
    prob = problem(parts, omuq.COBYLADriver(max_evaluations=15))
    prob.model.add_constraint("par.a.f", upper=3.0)
    return optimized(prob)


def spsa():
    """The gradient fails on one rank alone."""
    parts = {"plain": exact(), "uq": estimator(omuq.SystemModel(Bowl(centre=3, edge=1.8)))}
    return optimized(problem(parts, omuq.SPSADriver(max_evaluations=15)))


def slsqp_and_its_report():
    first, second, third = (
        estimator(omuq.SystemModel(Bowl(centre=centre)), common_samples=True, seed=centre)
        for centre in (1, 2, 3)
    )
    driver = om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False)
    prob = problem({"left": first, "right": second}, driver, after=third, reports="omuq")
    pages, render = [], "omuq.reporting.page.render"
    with (
        mock.patch.dict(os.environ, OPENMDAO_REPORTS="1"),
        mock.patch(render, lambda record, title: pages.append(record) or ""),
    ):
        seen = optimized(prob)
    shown = [[[part.label for part in page.parts], page.search.status] for page in pages]
    return seen | {"pages": prob.comm.allreduce(shown) if prob.comm.size > 1 else shown}


def sweep():
    def build(weight, cache):
        parts = {"plain": exact(), "uq": estimator(bowl(3), cache=cache)}
        return problem(parts, omuq.BOBYQADriver(max_evaluations=8), weight=weight)

    front = omuq.pareto_sweep(build, [1.0, 3.0], statistics={"spread": omuq.Std("y")}, rmse=0.05)
    responses = {name: values.tolist() for name, values in front.responses.items()}
    return {"x": front.designs["x"].tolist(), "costs": front.costs.tolist(), **responses}


def one_store_for_models_that_look_alike():
    """Run twice. The second time, only the runs that check the store are made."""
    seen = {}
    for turn in "first", "second":
        calls = []
        parts = {name: estimator(bowl(c, calls=calls), store="alike.db") for name, c in LOOK_ALIKE}
        prob = problem(parts)
        prob.setup()
        prob.run_model()
        prob.cleanup()
        runs = prob.comm.allreduce(len(calls)) if prob.comm.size > 1 else len(calls)
        seen[turn] = {"total": prob["sum.total"].item(), "runs": runs}
    return seen


LOOK_ALIKE = ("a", 1.0), ("b", 2.0)


def no_seed_and_unequal_clocks():
    """Not the same twice, but the same on every rank."""
    calls = []

    def cheap(x, u):
        time.sleep(1e-3 * RANK)
        return {"y": x * u}

    options = {"low_fidelity": [omuq.FunctionModel(cheap)], "seed": None, "estimator": None}
    uq = estimator(bowl(1, calls=calls), **options, run_root_only=True)
    prob = problem({"a": exact(), "b": exact()}, after=uq)
    prob.setup()
    prob.run_model()
    plotted = record_of(prob).parts[0].runs.sampled().outputs["y"].tolist()
    fresh = uq.estimate_fresh()
    return {
        "runs here": len(calls),
        "runs": sum(result.runs_by_model["response"] for result in uq.history),
        "values": [prob["after.f"].item(), uq.result["f"].value, fresh["f"].value],
        "cost": uq.total_cost,
        "plotted": plotted,
    }


def refusals():
    """What each rank is told in place of waiting for another."""
    differenced = problem({"a": exact()}, after=estimator(bowl(1), seed=None, common_samples=True))
    differenced.model._num_par_fd = 2
    differenced.model.approx_totals()
    said = []
    for prob in problem({"a": exact()}, after=estimator(bowl(1), store=".")), differenced:
        try:
            prob.setup()
        except (omuq.StoreError, ValueError) as error:
            said.append(str(error))
    prob = problem({"a": exact(), "uq": estimator(bowl(1))})
    prob.setup()
    prob.run_model()
    try:
        said.append(record_of(prob).parts[0].label)
    except ValueError as error:
        said.append(str(error))

    drivers = [None, omuq.BOBYQADriver(max_evaluations=3)]
    try:
        omuq.pareto_sweep(lambda driver, cache: problem({"a": exact()}, driver), drivers)
    except ValueError as error:
        said.append(str(error))
    return said


def size_of_a_workers_world():
    def size(x, u):
        from mpi4py import MPI

        return {"y": MPI.COMM_WORLD.size + 0 * u}

    prob = problem({"a": exact()}, after=estimator(size, workers=1))
    prob.setup()
    prob.run_model()
    return prob["after.f"].item()


SERIAL = [
    trust_region,
    trust_region_of_three,
    cobyla,
    spsa,
    slsqp_and_its_report,
    sweep,
    one_store_for_models_that_look_alike,
]


def run(study):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return json.loads(json.dumps(study()))


if __name__ == "__main__":
    for each in *SERIAL, no_seed_and_unequal_clocks, refusals, size_of_a_workers_world:
        if each.__name__ in sys.argv or not sys.argv[1:]:
            Path(f"{each.__name__}.{RANK}.json").write_text(json.dumps(run(each), sort_keys=True))
