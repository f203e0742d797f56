"""A model that has changed is never served its old runs."""

import functools

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from tests.models.studies import everything, quietly, samples

STORE = {"store": "study.db"}


class Beam(om.ExplicitComponent):
    """Every change to it shows only where u is over 1, which a single probe is likely to miss."""

    def initialize(self):
        self.options.declare("gain", default=1.0)
        self.options.declare("table", default=np.ones(1000), recordable=False)

    def setup(self):
        self.add_input("u")
        self.add_input("load", 1.0)
        self.add_output("y")

    def compute(self, inputs, outputs):
        factor = self.options["gain"] * self.options["table"][500] * inputs["load"]
        outputs["y"] = inputs["u"] * np.where(inputs["u"] > 1, factor, 1)


def beam(u, gain=1.0):
    return {"y": u * (gain if u > 1 else 1)}


def holding(part, **defaults):
    group = om.Group()
    group.add_subsystem("part", part, promotes=["*"])
    for name, value in defaults.items():
        group.set_input_defaults(name, value)
    return group


def formula(gain):
    return om.ExecComp(f"y = u + {gain - 1} * u * (u > 1)")


CHANGES = {
    "option": (Beam, lambda: Beam(gain=2.0), "its gain was 1.0 and is 2.0"),
    "array": (Beam, lambda: Beam(table=1 + np.eye(1000)[500]), r"its table was .array \(1000,\)"),
    "inner option": (holding(Beam()), holding(Beam(gain=2.0)), "gain of part was 1.0"),
    "fixed input": (holding(Beam()), holding(Beam(), load=2.0), r"load was \[1.0\]"),
    "formula": (formula(1), formula(2), "its expressions"),
    "argument": (beam, functools.partial(beam, gain=2.0), "gain was 1.0 and is 2.0"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_changed_setting_is_named_and_the_model_is_run_anew(change):
    before, after, message = CHANGES[change]
    kind = omuq.FunctionModel if change == "argument" else omuq.SystemModel
    u = samples()
    assert u[-1] <= 1
    first = quietly(kind(before, name="beam"), **STORE)
    with pytest.warns(
        omuq.StoreWarning, match=f"runs of beam that are kept but not used.*{message}"
    ):
        second = quietly(kind(after, name="beam"), **STORE)
    assert second["s"].value == pytest.approx(np.where(u > 1, 2 * u, u).mean())
    assert everything(quietly(kind(before, name="beam"), **STORE)) == everything(first)


class Drifting:
    """A function whose behaviour changes while its settings do not."""

    __name__ = "drifting"

    def __init__(self, formula):
        self.formula, self.calls = formula, 0

    def __call__(self, u):
        self.calls += 1
        return {"y": self.formula(u)}


def stored(formula, **options):
    function = Drifting(formula)
    return quietly(omuq.FunctionModel(function, **options), **STORE)["s"].value, function.calls


@pytest.mark.parametrize(
    ("formula", "finding"),
    [
        (lambda u: 1e6 + u * 1.001, "'y' was .* and is now"),
        (lambda u: [u, u], r"'y' was .* and is now \["),
    ],
)
def test_probe_finds_a_change_of_code(formula, finding):
    stored(lambda u: 1e6 + u)
    with pytest.raises(omuq.StoreError, match=f"drifting, which has changed.*{finding}.*`version`"):
        stored(formula)
    with omuq.Store("study.db") as store:
        assert len(store) == 40


def test_probe_finds_a_change_of_a_low_fidelity_model():
    def study(gain):
        low = omuq.FunctionModel(lambda u: {"y": gain * u}, name="low", cost=0.1)
        quietly(omuq.FunctionModel(beam), low_fidelity=[low], **STORE)

    study(1)
    with pytest.raises(omuq.StoreError, match="low, which has changed"):
        study(2)


def test_probe_is_one_run_and_allows_for_rounding():
    value, _ = stored(lambda u: u)
    assert stored(lambda u: u * (1 + 1e-13)) == (value, 1)


@pytest.mark.parametrize("label", [{"version": 2}, {"name": "other"}])
def test_new_version_or_name_starts_afresh_without_a_warning(label, recwarn):
    value, _ = stored(lambda u: u)
    assert stored(lambda u: 2 * u, **label) == (2 * value, 40)
    assert stored(lambda u: u) == (value, 1)
    assert not [warning for warning in recwarn if warning.category is omuq.StoreWarning]


def test_noisy_model_can_resume_but_a_change_beyond_its_noise_is_found():
    rng = np.random.default_rng(0)
    value, _ = stored(lambda u: u + 0.01 * rng.normal())
    with pytest.warns(omuq.StoreWarning, match="different outputs for the same inputs"):
        assert stored(lambda u: u + 0.01 * rng.normal()) == (value, 5)
    with pytest.raises(omuq.StoreError, match="has changed"):
        stored(lambda u: u + 1 + 0.01 * rng.normal())


def test_other_distribution_gets_other_runs():
    model = omuq.FunctionModel(lambda u: {"y": u})
    quietly(model, **STORE)
    shifted = quietly(model, {"u": stats.norm(5, 1)}, **STORE)
    assert shifted["s"].value == pytest.approx(5 + samples().mean())


def test_changed_statistic_of_the_user_is_computed_anew_from_the_stored_runs():
    def power(exponent):
        class Moment(omuq.Statistic):
            def evaluate(self, sample):
                return (sample["y"] ** exponent).mean(axis=0), sample["y"] ** exponent

        function = Drifting(lambda u: u)
        result = quietly(omuq.FunctionModel(function), statistic=Moment("y"), **STORE)
        return result["s"].value, function.calls

    assert power(2) == (pytest.approx(np.mean(samples() ** 2)), 40)
    assert power(3) == (pytest.approx(np.mean(samples() ** 3)), 1)


def test_probe_that_fails_is_tried_again_before_the_store_is_refused():
    value, _ = stored(lambda u: u)
    licences = iter([0, 0, 1])
    assert stored(lambda u: u / next(licences)) == (value, 3)
    with pytest.raises(omuq.StoreError, match=r"failed 3 times .*ZeroDivisionError.*start again"):
        stored(lambda u: u / 0)


def test_changed_value_under_a_tolerance_is_not_served_the_old_answer():
    tolerance = {"u": omuq.RandomInput(stats.norm(), apply="add")}
    for nominal in 2.0, 3.0:
        result = quietly(om.ExecComp("y = u", u=nominal), tolerance, **STORE)
        assert result["s"].value == pytest.approx(nominal + samples().mean())


def test_changed_cost_keeps_to_the_budget():
    for cost in 0.01, 0.5:
        low = omuq.FunctionModel(beam, name="low", cost=cost)
        assert quietly(omuq.FunctionModel(beam), low_fidelity=[low], **STORE).cost <= 40 + 1e-6


def spreads(*gains, **options):
    """The results of one Problem, with a component for each gain."""
    prob, components = om.Problem(), []
    for number, gain in enumerate(gains):
        model = omuq.FunctionModel((lambda k: lambda u: {"y": k * u})(gain))
        uq = omuq.EstimatorComp(
            model=model, estimator=omuq.MonteCarlo(), budget=40, **STORE, **options
        )
        uq.add_random_input("u", stats.norm())
        uq.add_statistic("std", omuq.Std("y"))
        components.append(prob.model.add_subsystem(f"uq{number}", uq))
    prob.setup()
    prob.run_model()
    return [uq.result["std"].value for uq in components]


def test_closures_of_one_function_are_kept_apart_in_a_problem_and_found_out_across_problems():
    one, five = spreads(1, 5, seed=0)
    assert five == pytest.approx(5 * one)
    assert spreads(1, 5, seed=0) == [one, five]
    with pytest.raises(omuq.StoreError, match="has changed"):
        spreads(5, seed=0)


def test_components_without_a_seed_draw_their_own_samples():
    first = spreads(1, 1)
    assert first[0] != first[1]
    assert spreads(1, 1) == first
