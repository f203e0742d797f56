"""A design variable that is the output of a component, as the states of Aviary's phases are."""

import openmdao.api as om
import pytest
from scipy import stats

import omuq


class State(om.ImplicitComponent):
    def setup(self):
        self.add_output("mass")

    def apply_nonlinear(self, inputs, outputs, residuals):
        residuals["mass"] = 0.0


def build():
    prob = om.Problem()
    prob.model.add_subsystem("state", State(), promotes=["*"])
    prob.model.add_subsystem("cost", om.ExecComp("f = (x - u)**2 + mass**2"), promotes=["*"])
    prob.model.add_design_var("x")
    prob.model.add_design_var("mass")
    prob.model.add_objective("f")
    return prob


def test_computed_design_variable_is_sent_to_recourse():
    with pytest.raises(ValueError, match=r"'mass' are outputs of components.*`recourse`"):
        omuq.robust_problem(build, {"u": stats.norm()})
