import functools
import inspect
import pickle
import subprocess
import sys

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from omuq.models.workers.shipping import pack
from tests.mdao.wrapping.wrapped_models import group_of, mean, nearly

X = {"x": nearly(0)}


class Shifted(om.ExplicitComponent):
    """y = x + read(self), where the component holds something."""

    def __init__(self, held=None, read=lambda self: self.held.mean(), **options):
        super().__init__(**options)
        self.held, self.read = held, read

    def initialize(self):
        self.options.declare("shown", default=None)
        self.options.declare("hidden", default=None, recordable=False)

    def setup(self):
        self.add_input("x")
        self.add_discrete_input("given", None)
        self.add_output("y")

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        self.given = discrete_inputs["given"]
        outputs["y"] = inputs["x"] + self.read(self)


class Forgetful:
    def __init__(self, level=0.0):
        self.level = level

    def __reduce__(self):
        return Forgetful, ()

    def mean(self):
        return self.level


class Cached(Forgetful):
    __reduce__ = object.__reduce__

    def __getstate__(self):
        return {"level": self.level, "table": None, "_handle": 0}


def ten():
    return stats.Normal(mu=10, sigma=2)


HOLDERS = {
    "attribute": lambda: Shifted(ten()),
    "nested": lambda: Shifted({"a": [(ten(),)]}, lambda self: self.held["a"][0][0].mean()),
    "method": lambda: Shifted(functools.partial(ten().icdf, 0.5), lambda self: self.held()),
    "truncated": lambda: Shifted(stats.truncate(ten(), 8, 12)),
    "option": lambda: Shifted(None, lambda self: self.options["shown"].mean(), shown=ten()),
    "hidden": lambda: Shifted(None, lambda self: self.options["hidden"].mean(), hidden=ten()),
}


@pytest.mark.parametrize("build", HOLDERS.values(), ids=HOLDERS)
def test_distribution_in_an_instance_keeps_its_parameters(build):
    model = omuq.SystemModel(group_of(part=build()))
    assert mean(model, X, budget=4) == pytest.approx(10)
    assert mean(pickle.loads(pack(model, model.reduce_part)), X, budget=4) == pytest.approx(10)


def test_distribution_as_a_value_or_a_design_keeps_its_parameters():
    twenty = {"given": stats.Normal(mu=20, sigma=2)}
    build = Shifted(None, lambda self: self.given.mean())
    assert mean(omuq.SystemModel(build, values=twenty), X, budget=4) == pytest.approx(20)
    for model in build, omuq.FunctionModel(lambda x, given: {"y": x + given.mean()}):
        assert mean(model, X, design=twenty, budget=4) == pytest.approx(20)


def test_closure_in_an_instance_refers_to_the_copy():
    calls = []

    class Closing(Shifted):
        def __init__(self):
            def level():
                return self.level

            super().__init__(read=lambda _: calls.append(1) or level())
            self.level = 0

        def setup(self):
            super().setup()
            self.level = 10

    assert mean(Closing(), X, budget=4) == pytest.approx(10)
    assert len(calls) == 4


def test_object_whose_copy_differs_is_refused_by_name():
    message = "'level' of a Forgetful is 10.0, but in its copy it is 0.0"
    with pytest.raises(TypeError, match=f"{message}.*Pass a factory"):
        mean(Shifted(Forgetful(10.0)), X)
    assert mean(lambda: Shifted(Forgetful(10.0)), X, budget=4) == pytest.approx(10)
    held = Forgetful(10.0)
    with pytest.raises(TypeError, match=message):
        pickle.loads(pack(omuq.FunctionModel(lambda x: {"y": x + held.mean()})))


def test_object_that_drops_a_cache_or_a_handle_is_copied():
    held = Cached(10.0)
    held.table, held._handle = np.ones(3), 7
    assert mean(Shifted(held), X, budget=4) == pytest.approx(10)
    assert pickle.loads(pack(held)).level == 10


def test_source_of_a_function_sent_by_value_can_be_read_in_another_process():
    def compute_primal(x):
        return 2 * x

    script = "import inspect, pickle, sys; print(inspect.getsource(pickle.load(sys.stdin.buffer)))"
    shown = subprocess.check_output([sys.executable, "-c", script], input=pack(compute_primal))
    assert shown.decode().strip() == inspect.getsource(compute_primal).strip()
