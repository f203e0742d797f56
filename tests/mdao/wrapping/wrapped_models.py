"""Small OpenMDAO models to wrap, and a way to see every run of one."""

import numpy as np
import openmdao.api as om
from scipy import stats

import omuq

SOLVERS = ["newton", "newton with subsystems", "krylov", "gauss-seidel", "aitken", "jacobi"]
SOLVERS += ["broyden", "broyden on a state"]


def use_solver(group, kind, **options):
    options = {"maxiter": 100, "atol": 1e-12, "rtol": 1e-14} | options
    group.linear_solver = om.ScipyKrylov() if kind == "krylov" else om.DirectSolver()
    if kind.startswith("newton") or kind == "krylov":
        solver = om.NewtonSolver(solve_subsystems=kind.endswith("subsystems"), **options)
    elif kind.startswith("broyden"):
        solver = om.BroydenSolver(state_vars=["y"] if kind.endswith("state") else [], **options)
    elif kind == "jacobi":
        solver = om.NonlinearBlockJac(**options)
    else:
        solver = om.NonlinearBlockGS(use_aitken=kind == "aitken", **options)
    group.nonlinear_solver = solver
    return group


def cycle(kind, **options):
    """y = sqrt(x + b) and b = y / 2, in a group under the one returned. NaN for x under -1."""
    outer = om.Group()
    inner = outer.add_subsystem("cycle", om.Group(), promotes=["*"])
    inner.add_subsystem("root", Root(), promotes=["*"])
    inner.add_subsystem("half", om.ExecComp("b = y / 2"), promotes=["*"])
    if kind:
        use_solver(inner, kind, **options)
    return outer


def cycle_solution(x):
    return 0.25 + np.sqrt(0.0625 + x)


class Root(om.ExplicitComponent):
    def setup(self):
        self.add_input("x")
        self.add_input("b")
        self.add_output("y")
        self.declare_partials("*", "*", method="cs")

    def compute(self, inputs, outputs):
        total = inputs["x"] + inputs["b"]
        outputs["y"] = np.sqrt(total) if total.real >= 0 else np.nan


class Cubic(om.ImplicitComponent):
    """y³ - y = x, which has three roots for small x."""

    def setup(self):
        self.add_input("x", 0.0)
        self.add_output("y", 0.0)
        self.declare_partials("*", "*", method="cs")

    def apply_nonlinear(self, inputs, outputs, residuals):
        residuals["y"] = outputs["y"] ** 3 - outputs["y"] - inputs["x"]


class Unrunnable(om.ExplicitComponent):
    """For mistakes that must be caught before any run."""

    def setup(self):
        self.add_input("width", 1.0, units="m")
        self.add_input("loads", np.ones(3))
        self.add_input("wave_number", 1.0)
        self.add_output("stress", units="Pa")
        self.add_discrete_output("label", "none")

    def compute(self, *variables):
        raise SystemExit("the model ran")


def group_of(**systems):
    group = om.Group()
    for name, system in systems.items():
        group.add_subsystem(name, system, promotes=["*"])
    return group


def problem_of(uq, **options):
    return om.Problem(group_of(uq=uq), **options)


def square(**options):
    """The mean of (x + u)² for a standard normal u, which is x² + 1."""
    options = {"model": om.ExecComp("y = (x + u)**2"), "budget": 200, "seed": 0} | options
    uq = omuq.EstimatorComp(**options)
    uq.add_design_input("x")
    uq.add_random_input("u", stats.norm())
    uq.add_statistic("mean", omuq.Mean("y"))
    return uq


def mean(model, inputs, output="y", **options):
    options = {"budget": 64, "seed": 0} | options
    return omuq.estimate(model, inputs, {"m": omuq.Mean(output)}, **options)["m"].value


def nearly(value):
    """A distribution too narrow to matter."""
    return stats.norm(value, 1e-9)


class FailedRun(Exception):
    """Its arguments are the row and the reason."""


def open_runner(source, **options):
    """A function from an array of x to the y of the wrapped model, run in that order."""
    runner = omuq.SystemModel(source, **options).open({"x": None}, ["y"])

    def run(x):
        batch = runner.run({}, {"x": np.array(x, dtype=float)}, len(x), go_on=False)
        for row, failed in batch.failures.items():
            raise FailedRun(row, failed.reason)
        return batch.outputs["y"]

    return run


def fresh_run(system, x):
    prob = om.Problem(group_of(model=system)).setup()
    prob.set_solver_print(-1)
    prob.set_val("x", x)
    prob.run_model()
    return prob.get_val("y").item()
