"""Finished deterministic Problems, each built by a function as its user would write it.

Every function returns a Problem that is set up, holds its starting values, and is ready for
``run_driver``. ``references`` has their random inputs and the answers.
"""

import numpy as np
import openmdao.api as om
from openmdao.test_suite.components.sellar import (
    SellarDis1withDerivatives,
    SellarDis2withDerivatives,
)

from omuq_components.cantilever import Cantilever
from omuq_examples.actuator import sized_actuator
from omuq_examples.brachistochrone import brachistochrone
from tests.benchmarks.adjoint.models import crm_wing

__all__ = ["brachistochrone", "cantilever", "openaerostruct", "sellar", "sized_actuator", "slsqp"]


def slsqp():
    return om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-9, maxiter=200, disp=False)


def sellar():
    """Sellar's problem, in which ``x`` and ``z`` are built ``x_error`` and ``z_error`` off."""
    prob = om.Problem(driver=slsqp(), reports=False)
    model = prob.model
    model.add_subsystem("make_x", om.ExecComp("x_built = x + x_error"), promotes=["*"])
    model.add_subsystem("make_z", om.ExecComp("z_built = z + z_error", shape=2), promotes=["*"])

    cycle = model.add_subsystem("cycle", om.Group(), promotes=["*"])
    x, z = ("x", "x_built"), ("z", "z_built")
    cycle.add_subsystem("d1", SellarDis1withDerivatives(), promotes=[x, z, "y1", "y2"])
    cycle.add_subsystem("d2", SellarDis2withDerivatives(), promotes=[z, "y1", "y2"])
    cycle.nonlinear_solver = om.NonlinearBlockGS(atol=1e-12, rtol=1e-12, maxiter=50, iprint=-1)
    cycle.linear_solver = om.DirectSolver()

    merit = om.ExecComp("obj = x_built**2 + z_built[1] + y1 + exp(-y2)", z_built=np.zeros(2))
    limits = om.ExecComp(["con1 = 3.16 - y1", "con2 = y2 - 24"])
    model.add_subsystem("merit", merit, promotes=["*"])
    model.add_subsystem("limits", limits, promotes=["*"])

    model.add_design_var("x", lower=0, upper=10)
    model.add_design_var("z", lower=np.array([-10, 0]), upper=10)
    model.add_objective("obj")
    model.add_constraint("con1", upper=0)
    model.add_constraint("con2", upper=0)

    prob.setup()
    prob.set_val("x", 1.0)
    prob.set_val("z", [5.0, 2.0])
    prob.set_val("x_error", 0.0)
    prob.set_val("z_error", 0.0)
    return prob


def cantilever():
    """The lightest section that neither yields nor bends too far. Nothing is promoted."""
    prob = om.Problem(driver=slsqp(), reports=False)
    prob.model.add_subsystem("beam", Cantilever())
    prob.model.add_design_var("beam.width", lower=1, upper=4)
    prob.model.add_design_var("beam.thickness", lower=1, upper=4)
    prob.model.add_objective("beam.area", ref=10)
    prob.model.add_constraint("beam.stress_margin", upper=0)
    prob.model.add_constraint("beam.displacement_margin", upper=0)

    prob.setup()
    prob.set_val("beam.width", 3.0)
    prob.set_val("beam.thickness", 3.5)
    return prob


def openaerostruct():
    """Five twists of the Common Research Model's wing, for the least drag at a given lift."""
    prob = om.Problem(crm_wing(), driver=slsqp(), reports=False)
    prob.model.add_design_var("twist_cp", lower=-10, upper=15, units="deg")
    prob.model.add_objective("CD", scaler=1e4)
    prob.model.add_constraint("CL", lower=0.5)

    prob.setup()
    prob.set_val("twist_cp", np.linspace(-3, 6, 5), units="deg")
    prob.set_val("Mach_number", 0.82)
    return prob
