import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from tests.mdao.wrapping.wrapped_models import mean, nearly

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Summing(om.ExplicitComponent):
    def setup(self):
        self.add_input("x")
        self.add_output("y")

    def compute(self, inputs, outputs):
        self.comm.Allreduce(self.comm.bcast(inputs["x"]) * self.comm.Get_size(), outputs["y"])


def test_wrapped_component_can_use_its_communicator():
    # On a worker, so that MPI does not start in this process.
    assert mean(Summing, {"x": nearly(3)}, budget=4, workers=1) == pytest.approx(3)


class Doubling(om.ExplicitComponent):
    def setup(self):
        self.add_input("x", units_by_conn=True, shape_by_conn=True)
        self.add_input("length", units_by_conn=True)
        self.add_output("y", copy_units="x", copy_shape="x")

    def compute(self, inputs, outputs):
        outputs["y"] = 2 * inputs["x"] + inputs["length"]


def test_input_that_takes_its_units_from_a_connection_gets_the_declared_ones():
    uq = omuq.EstimatorComp(model=Doubling, budget=4, seed=0)
    uq.add_random_input("x", stats.norm([3, 4], 1e-9), units="m")
    uq.add_design_input("length", 1.0, units="m")
    uq.add_statistic("mean", omuq.Mean("y"))
    prob = om.Problem(reports=False)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.setup().run_model()
    assert prob.get_val("mean", units="cm") == pytest.approx([700, 900])


@pytest.mark.parametrize("units", ["m", ("m", "m"), {"x": "m", "length": "m"}])
def test_joint_inputs_give_their_units_to_a_connection_in_every_form(units):
    joint = omuq.RandomInput(stats.norm([3, 1], 1e-9), units=units)
    assert mean(Doubling, {("x", "length"): joint}) == pytest.approx(7)


def test_input_that_takes_its_units_from_a_connection_and_has_none_is_refused_by_name():
    with pytest.raises(ValueError, match=r"units of \['length'\] from a connection"):
        mean(Doubling, {"x": omuq.RandomInput(nearly(3), units="m")})


class Listing(om.ExplicitComponent):
    def setup(self):
        self.add_input("x")
        self.add_discrete_output("y", np.zeros(2))

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        discrete_outputs["y"] = listing(inputs["x"].item())["y"]


def listing(x):
    return {"y": np.ones(1 if x == 7 else 2)}


@pytest.mark.parametrize("model", [Listing, omuq.FunctionModel(listing)])
def test_output_that_changes_shape_is_refused_with_the_sample(model):
    x = stats.rv_discrete(values=([1, 7], [0.98, 0.02]))
    with pytest.raises(ValueError, match=r"'y' .* at x=7(\.0)? it has shape \(1,\), .* \(2,\)"):
        mean(model, {"x": x}, budget=400, estimator=omuq.MonteCarlo())
