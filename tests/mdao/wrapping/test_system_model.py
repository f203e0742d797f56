import functools
import itertools
import threading

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from omuq import SystemModel
from tests.mdao.wrapping.wrapped_models import (
    group_of,
    mean,
    nearly,
    open_runner,
    problem_of,
    square,
)

X = {"x": nearly(3)}


class Gain(om.ExplicitComponent):
    def initialize(self):
        self.options.declare("gain", default=2.0)

    def setup(self):
        self.add_input("x", 1.0)
        self.add_input("offset", 0.0)
        self.add_output("y")

    def compute(self, inputs, outputs):
        outputs["y"] = np.sum(self.options["gain"]) * inputs["x"] + inputs["offset"]


@pytest.mark.parametrize("wrap", [lambda source: source, SystemModel], ids=["bare", "wrapped"])
@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (Gain, 6),
        (Gain(gain=5), 15),
        (lambda: Gain(gain=4), 12),
        (functools.partial(Gain, gain=3), 9),
        (group_of(gain=Gain()), 6),
        (om.ExecComp("y = x**2"), 9),
    ],
)
def test_class_factory_and_instance_all_serve(source, expected, wrap):
    assert mean(wrap(source), X) == pytest.approx(expected)


def test_parallel_group_serves():
    group = om.ParallelGroup()
    group.add_subsystem("gain", Gain(), promotes=["*"])
    assert mean(group, X) == pytest.approx(6)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_inputs_go_by_name_in_any_order(order):
    names = ["wing:z", "wing:a", "tail:m"]

    class Digits(om.ExplicitComponent):
        def setup(self):
            for name in names:
                self.add_input(name)
            self.add_output("out:y")

        def compute(self, inputs, outputs):
            outputs["out:y"] = sum(10**i * inputs[name] for i, name in enumerate(names))

    assert mean(Digits, {names[i]: nearly(i + 1) for i in order}, "out:y") == pytest.approx(321)


def test_one_instance_serves_as_both_fidelities_and_then_in_the_users_problem():
    instance = Gain(gain=5)
    low = [SystemModel(instance, cost=0.1)]
    assert mean(instance, X, low_fidelity=low) == pytest.approx(15)
    prob = om.Problem(group_of(gain=instance)).setup()
    prob.run_model()
    assert prob["y"] == 5


def test_system_that_is_already_set_up_is_refused():
    group = group_of(gain=Gain())
    om.Problem(group).setup()
    for source in group, group.gain, lambda: group, lambda: group_of(part=group.gain):
        with pytest.raises(ValueError, match=r"already been set up.*factory"):
            mean(source, X)


@pytest.mark.parametrize("nesting", ["whole", "added at once", "added in setup"])
def test_factory_that_gives_out_the_same_component_twice_is_refused(nesting):
    shared = Gain()

    class Holder(om.Group):
        def setup(self):
            self.add_subsystem("gain", shared, promotes=["*"])

    factory = {"whole": lambda: shared, "added at once": lambda: group_of(gain=shared)}.get(
        nesting, Holder
    )
    with pytest.raises(ValueError, match=r"set up.*factory"):
        mean(factory, X, low_fidelity=[SystemModel(factory, cost=0.1)])


def test_component_that_a_later_problem_takes_over_is_refused():
    shared = om.ExecComp("y = (x + u)**2")
    prob = problem_of(square(model=lambda: shared)).setup()
    om.Problem(group_of(nominal=shared)).setup()
    with pytest.raises(ValueError, match=r"set up in another Problem.*factory"):
        prob.run_model()


def test_instance_keeps_the_options_that_are_not_recordable():
    class Unrecorded(Gain):
        def initialize(self):
            self.options.declare("gain", recordable=False)

    cache = omuq.DesignCache()
    assert mean(Unrecorded(gain=5), X) == pytest.approx(15)
    for gain in 4, 7:
        assert mean(group_of(part=Unrecorded(gain=gain)), X, cache=cache) == pytest.approx(3 * gain)


class Locked(Gain):
    def __init__(self, lock):
        super().__init__()
        self.lock = lock


@pytest.mark.parametrize(
    ("source", "advice"),
    [
        (Locked, r"lambda: Locked\(\.\.\.\)"),
        (Locked(threading.Lock()), "cannot be copied.*factory"),
        (lambda x: {"y": x}, "omuq.FunctionModel"),
        (lambda x=1: {"y": x}, "omuq.FunctionModel"),
        (lambda: None, "must build an OpenMDAO component or group"),
        ("Gain", "must be an OpenMDAO component or group"),
    ],
)
def test_source_that_cannot_serve_is_refused_with_the_fix(source, advice):
    with pytest.raises(TypeError, match=advice):
        mean(source, X)


def test_values_fix_inputs_and_yield_to_the_design():
    model = SystemModel(Gain, values={"offset": 10})
    assert mean(model, X) == pytest.approx(16)
    assert mean(model, X, design={"offset": 20}) == pytest.approx(26)


@pytest.mark.parametrize("key", ["offset", "bias"])
def test_names_translate_inputs_outputs_and_values(key):
    names = {"load": "x", "lift": "y", "bias": "offset"}
    model = SystemModel(Gain, names=names, values={key: 1})
    assert mean(model, {"load": nearly(3)}, "lift") == pytest.approx(7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": {"ofset": 1}}, "'ofset'.*Did you mean 'offset'"),
        ({"values": {"offset": [1, 2]}}, "`values` of Gain cannot set 'offset'"),
        ({"values": [1]}, "`values` of Gain must be a dict"),
        ({"names": {"x": "xx"}}, "'xx' is not an input of Gain. Did you mean 'x'"),
        ({"names": {"x": 1}}, "`names` of Gain must map names to names"),
        ({"names": {"x": None}}, "no model takes the input 'x'"),
        ({"names": {"y": None}}, "'y' is not an output of Gain"),
        ({"names": {"offset": "x"}}, "two inputs to the same variable"),
    ],
)
def test_wrong_names_and_values_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mean(SystemModel(Gain, **options), X, design={"offset": 0})


def test_low_fidelity_model_may_differ_in_names_units_and_inputs():
    high = om.ExecComp(
        "heat = 2 * length + ambient + 0.01 * gust",
        heat={"units": "degC"},
        length={"units": "m"},
        ambient={"units": "degC"},
    )
    seen = []

    class Coarse(om.ExplicitComponent):
        def setup(self):
            self.add_input("L", units="cm")
            self.add_input("T0", units="K")
            self.add_output("T", units="degF")

        def compute(self, inputs, outputs):
            seen.append((inputs["L"].item(), inputs["T0"].item()))
            outputs["T"] = 1.8 * (inputs["L"] / 50 + inputs["T0"] - 273.15) + 32

    names = {"length": "L", "ambient": "T0", "heat": "T", "gust": None}
    result = omuq.estimate(
        high,
        {"length": stats.uniform(1, 2), "gust": stats.norm()},
        {"m": omuq.Mean("heat")},
        design={"ambient": 20},
        low_fidelity=[SystemModel(Coarse, names=names, cost=0.02)],
        estimator=omuq.Multifidelity(),
        budget=100,
        seed=0,
    )
    lengths, temperatures = np.transpose(seen)
    assert 100 < lengths.min() < lengths.max() < 300
    np.testing.assert_allclose(temperatures, 293.15)
    assert result["m"].weights["Coarse"] == pytest.approx(1, abs=0.05)
    assert abs(result["m"].value - 24) < 4 * result["m"].rmse < 0.15


def test_function_and_system_serve_together():
    def function(x, offset):
        assert type(offset) is float
        return {"y": 2 * x + offset}

    inputs, design = {"x": stats.norm(3, 0.01)}, {"offset": 1.0}
    for high, low in itertools.permutations([SystemModel(Gain), omuq.FunctionModel(function)]):
        assert mean(high, inputs, design=design, low_fidelity=low) == pytest.approx(7, abs=0.02)


@pytest.mark.parametrize(
    ("low", "message"),
    [
        (om.ExecComp("y = load"), "'x' is not an input of ExecComp.*`names`.*None"),
        (om.ExecComp("z = x"), "'y' is not an output of ExecComp"),
        (om.ExecComp("y = x", x={"units": "kg"}), "input 'x' of ExecComp.*'m'.*'kg'"),
        (om.ExecComp("y = x", y={"shape": 2}), r"output 'y' has shape \(\).*\(2,\)"),
    ],
)
def test_low_fidelity_model_that_does_not_match_is_refused(low, message):
    with pytest.raises(ValueError, match=message):
        mean(om.ExecComp("y = x", x={"units": "m"}), X, low_fidelity=[low])


def test_transposed_output_of_a_low_fidelity_model_is_refused():
    high, low = (om.ExecComp("y = x", y={"shape": shape}) for shape in [(2, 3), (3, 2)])
    with pytest.raises(ValueError, match=r"'y' has shape \(2, 3\).*\(3, 2\)"):
        mean(high, X, low_fidelity=[low])


def test_failure_of_a_low_fidelity_model_names_it():
    low = SystemModel(om.ExecComp("y = x + gap", gap=np.nan), name="coarse", cost=0.1)
    with pytest.raises(omuq.SampleError, match=r"coarse failed at x=.*'y' is not finite"):
        mean(Gain, X, low_fidelity=[low])


def test_exception_in_the_model_is_the_cause_of_the_error():
    class Broken(Gain):
        def compute(self, inputs, outputs):
            raise KeyError("table")

    with pytest.raises(omuq.SampleError, match=r"Broken failed at offset=2\.0, x=") as caught:
        mean(Broken, X, design={"offset": 2})
    assert isinstance(caught.value.__cause__, KeyError)


def test_outputs_and_discrete_variables_are_reset_before_each_sample():
    class Hoarder(om.ExplicitComponent):
        def setup(self):
            self.add_input("x")
            self.add_output("y", 100.0)
            self.add_discrete_input("notes", [])
            self.add_discrete_output("log", [])

        def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
            discrete_inputs["notes"].append(1)
            discrete_outputs["log"].append(1)
            outputs["y"] += inputs["x"] * len(discrete_inputs["notes"] + discrete_outputs["log"])

    assert open_runner(Hoarder)([1, 2, 3]).tolist() == [102, 104, 106]


def test_recorder_inside_the_model_gives_a_warning():
    def recorded():
        gain = Gain()
        gain.add_recorder(om.SqliteRecorder("inner.sql"))
        return gain

    with pytest.warns(UserWarning, match="will record every sample"):
        problem_of(square(model=lambda: group_of(a=recorded(), b=om.ExecComp("z = u")))).setup()


def test_shared_cache_follows_the_options_and_values_of_a_model():
    cache, instance = omuq.DesignCache(), Gain(gain=[1, 1])
    assert mean(instance, X, cache=cache) == pytest.approx(6)
    instance.options["gain"] = [1, 2]
    assert mean(instance, X, cache=cache) == pytest.approx(9)
    assert mean(SystemModel(instance, values={"offset": 1}), X, cache=cache) == pytest.approx(10)
    assert mean(instance, X, cache=cache) == pytest.approx(9)
    assert len(cache) == 3
