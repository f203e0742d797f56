"""Models that divide their work among MPI ranks, and give the same on any number of them."""

import numpy as np
import openmdao.api as om
from openmdao.utils.array_utils import evenly_distrib_idxs

#: A model with a fault has it where u is above this.
EDGE = 1.0
#: The value of u at each run of a part on this rank.
CALLS = []


def strike(fault, u):
    """A factor of 1, unless the fault occurs."""
    CALLS.append(u.item())
    if fault is None or u.real <= EDGE:
        return 1.0
    if fault == "nan":
        return np.nan
    raise {"exception": ZeroDivisionError, "analysis": om.AnalysisError}[fault]("over the edge")


class Bowl(om.ExplicitComponent):
    """y = (x - centre)² + x u / 10 + z / 5"""

    def __init__(self, centre, fault=None):
        super().__init__()
        self.centre, self.fault = centre, fault

    def setup(self):
        for name in "xuz":
            self.add_input(name, 0.0)
        self.add_output("y")
        self.declare_partials("y", "*")

    def compute(self, inputs, outputs):
        x, u, z = inputs.values()
        factor = strike(None if self.fault == "partials" else self.fault, u)
        outputs["y"] = factor * ((x - self.centre) ** 2 + x * u / 10 + z / 5)

    def compute_partials(self, inputs, partials):
        x, u, _ = inputs.values()
        if self.fault == "partials":
            strike("analysis", u)
        partials["y", "x"] = 2 * (x - self.centre) + u / 10
        partials["y", "u"] = x / 10
        partials["y", "z"] = 0.2


class WithoutPartials(Bowl):
    def declare_partials(self, *args):
        pass

    def compute_partials(self, inputs, partials):
        pass


class Switched(Bowl):
    """Has an option that only rare samples feel, and discrete variables."""

    def initialize(self):
        self.options.declare("rare", default=1.0)

    def setup(self):
        super().setup()
        self.add_discrete_input("times", 2)
        self.add_discrete_output("is_high", 0)

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        super().compute(inputs, outputs)
        discrete_outputs["is_high"] = is_high = int(inputs["u"].item() > EDGE)
        outputs["y"] *= discrete_inputs["times"] * self.options["rare"] ** is_high


class WithoutMesh(Bowl):
    def setup(self):
        raise FileNotFoundError("no mesh")


def side_by_side(fault=None, solver=None, second=None):
    """Two bowls on a rank each, of which the second has the fault. A solver couples them."""
    model = om.Group()
    pair = model.add_subsystem("pair", om.ParallelGroup(), promotes_inputs=["x", "u"])
    pair.add_subsystem("a", Bowl(1), promotes_inputs=["x", "u"])
    pair.add_subsystem("b", second or Bowl(3, fault), promotes_inputs=["x", "u"])
    model.add_subsystem("sum", om.ExecComp("f = a + b"), promotes_outputs=["f"])
    model.connect("pair.a.y", "sum.a")
    model.connect("pair.b.y", "sum.b")
    if solver:
        pair.connect("a.y", "b.z")
        pair.connect("b.y", "a.z")
        tight = {"atol": 1e-10, "rtol": 1e-14, "maxiter": 40}
        owner = pair if solver == "jacobi" else model
        owner.linear_solver = (om.LinearBlockJac if owner is pair else om.LinearBlockGS)(**tight)
        owner.nonlinear_solver = {
            "jacobi": lambda: om.NonlinearBlockJac(**tight),
            "seidel": lambda: om.NonlinearBlockGS(**tight),
            "newton": lambda: om.NewtonSolver(solve_subsystems=False, **tight),
        }[solver]()
    return model


class Cells(om.ExplicitComponent):
    """Each rank has some of the five cells (x - i)² + x u / 10. The last cell has the fault."""

    def __init__(self, fault=None):
        super().__init__()
        self.fault = fault

    def setup(self):
        sizes, starts = evenly_distrib_idxs(self.comm.size, 5)
        self.own = starts[self.comm.rank] + np.arange(sizes[self.comm.rank])
        self.add_input("x", 0.0)
        self.add_input("u", 0.0)
        self.add_output("cells", shape=len(self.own), distributed=True)
        self.add_output("f")

    def total(self, part):
        return self.comm.allreduce(part) if self.comm.size > 1 else part

    def compute(self, inputs, outputs):
        x, u = inputs.values()
        factor = strike(self.fault if 4 in self.own else None, u)
        outputs["cells"] = factor * ((x - self.own) ** 2 + x * u / 10)
        outputs["f"] = self.total(outputs["cells"].sum())

    def compute_jacvec_product(self, inputs, d_inputs, d_outputs, mode):
        x, u = inputs.values()
        slopes = {"x": 2 * (x - self.own) + u / 10, "u": np.full(len(self.own), x / 10)}
        for name in (name for name in slopes if name in d_inputs):
            if mode == "fwd":
                if "cells" in d_outputs:
                    d_outputs["cells"] += slopes[name] * d_inputs[name]
                if "f" in d_outputs:
                    d_outputs["f"] += self.total(slopes[name].sum()) * d_inputs[name]
            else:
                seeds = sum(d_outputs[k] for k in ("cells", "f") if k in d_outputs)
                d_inputs[name] += self.total((slopes[name] * seeds).sum())


def finished(model):
    """Minimize f, with x + u / 10 at most 2."""
    prob = om.Problem(driver=om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False))
    prob.model.add_subsystem("parts", model, promotes=["*"])
    prob.model.add_subsystem("limit", om.ExecComp("g = x + u / 10"), promotes=["*"])
    prob.model.set_input_defaults("x", 0.5)
    prob.model.set_input_defaults("u", 0.0)
    prob.model.add_design_var("x", lower=-1, upper=4)
    prob.model.add_objective("f")
    prob.model.add_constraint("g", upper=2.0)
    return prob
