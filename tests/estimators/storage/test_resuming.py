"""A study with a store, started again in ways that do not need a new process."""

import contextlib
import os
import time

import numpy as np
import pytest
from scipy import stats

import omuq
from omuq.estimators.storage import cache as cache_module
from omuq.testing.scoring import score
from tests.estimators.normal_model import INPUTS
from tests.models.fragile_models import notes
from tests.models.studies import everything, misbehaving, quietly, reference_study, samples


class Bench:
    """Two fidelities that count their runs, and can be interrupted or broken."""

    def __init__(self, stop_after=np.inf, is_broken=lambda u: False):
        self.runs = []

        def high(u, v, x):
            self.count("high", u, x, stop_after)
            return {"y": np.nan if is_broken(u) else np.exp(x * u) + v / 5}

        def low(u, v, x):
            self.count("low", u, x, stop_after)
            return {"y": x * u + v / 5}

        self.high, self.low = omuq.FunctionModel(high), omuq.FunctionModel(low, cost=0.1)

    def count(self, model, u, x, stop_after):
        if len(self.runs) >= stop_after:
            raise KeyboardInterrupt
        self.runs.append((model, u, x))

    def estimate(self, x=0.5, **options):
        options = {"store": "study.db", "rmse": 0.04} | options
        return quietly(self.high, INPUTS, design={"x": x}, **options)

    def script(self, **options):
        """Comes back to a design, to a tighter tolerance, after others have reused it."""
        options |= {"low_fidelity": [self.low], "cache": omuq.DesignCache()}
        steps = (0.5, 0.04), (0.52, 0.04), (0.5, 0.02), (0.51, 0.03), (0.5, 0.04)
        return [everything(self.estimate(x, rmse=rmse, **options)) for x, rmse in steps]


@pytest.mark.parametrize("estimator", [omuq.Combined(), omuq.MonteCarlo("sobol")], ids=repr)
@pytest.mark.parametrize("share", [0.01, 0.3, 0.7, 0.99])
def test_interrupted_script_ends_as_the_uninterrupted_one_and_repeats_no_run(estimator, share):
    options = {"estimator": estimator, "on_failure": "skip"}
    whole = Bench(is_broken=lambda u: u < -1.5)
    expected = whole.script(store=None, **options)
    first = Bench(share * len(whole.runs), lambda u: u < -1.5)
    with pytest.raises(KeyboardInterrupt):
        first.script(**options)
    second = Bench(is_broken=lambda u: u < -1.5)
    assert second.script(**options) == expected
    assert {*first.runs, *second.runs} == set(whole.runs)
    # Each of the five calls probes each model.
    assert len(first.runs) + len(second.runs) <= len(whole.runs) + 2 * 5 * 2


def test_store_of_a_serial_study_is_replayed_on_workers():
    assert reference_study(store="study.db") == reference_study(store="study.db", workers=2)
    assert reference_study(store="other.db", workers=2) == reference_study()


def test_study_without_a_seed_resumes_too():
    first, again = Bench(), Bench()
    assert everything(first.estimate(seed=None)) == everything(again.estimate(seed=None))
    assert len(again.runs) == 1
    assert (
        Bench().estimate(seed=None, store="b.db")["s"].value != again.estimate(seed=None)["s"].value
    )


def test_other_seed_is_another_study():
    Bench().estimate(seed=0)
    assert everything(Bench().estimate(seed=1)) == everything(Bench().estimate(seed=1, store=None))


def test_measured_cost_is_kept_for_the_replay():
    def study(seconds, stop_after):
        def low(u, v, x):
            time.sleep(seconds)
            return {"y": u}

        return Bench(stop_after).estimate(low_fidelity=[omuq.FunctionModel(low)], rmse=0.1)

    with pytest.raises(KeyboardInterrupt):
        study(0.01, stop_after=6)
    result = study(0, stop_after=np.inf)
    assert result.cost_by_model["low"] / result.runs_by_model["low"] >= 8


def test_another_script_finds_the_designs_that_the_store_has():
    options = {"estimator": omuq.InformationReuse(), "rmse": 0.02}
    cache = omuq.DesignCache()
    earlier = [Bench().estimate(x, cache=cache, **options) for x in (0.5, 0.7)]
    later = Bench()
    known = later.estimate(0.7, **options)
    assert (known["s"].value, len(later.runs)) == (earlier[1]["s"].value, 1)
    near = later.estimate(0.71, **options)
    assert near.neighbour == {"x": 0.7}
    assert near.cost < near.monte_carlo_cost


@pytest.mark.slow
def test_error_is_true_along_a_chain_of_separate_scripts():
    """Each call would draw the same samples, were the store not to number them apart."""
    model = omuq.FunctionModel(lambda u, x: {"y": x + u * (1 + x)}, vectorized=True)
    estimates = []
    for seed in range(60):
        options = {"estimator": omuq.InformationReuse(), "seed": seed, "store": "study.db"}
        for x in 0.2, 0.1, 0.0:
            result = quietly(model, design={"x": x}, budget=100, **options)
        estimates.append(result["s"])
    assert result.method == "InformationReuse"
    assert score(estimates, 0.0).passes


@pytest.mark.parametrize("more", [{"rmse": 0.02}, {"statistic": omuq.Std("y")}])
def test_further_question_pays_only_for_the_runs_that_are_missing(more):
    cache, in_memory = omuq.DesignCache(), Bench()
    expected = [in_memory.estimate(store=None, cache=cache, **own) for own in ({}, more)][1]
    Bench().estimate()
    later = Bench()
    assert everything(later.estimate(**more)) == everything(expected)
    assert len(later.runs) == expected.cost + 1


def test_runs_that_leave_the_memory_come_back_from_the_store(monkeypatch):
    expected = Bench().script(store=None)
    monkeypatch.setattr(cache_module, "MOST_KEPT_VALUES", 10)
    assert Bench().script() == expected


class OwnMean(omuq.Mean):
    pass


@pytest.mark.parametrize("mean", [omuq.Mean, OwnMean])
@pytest.mark.parametrize("on_failure", ["raise", "skip"])
def test_failure_that_stopped_the_script_is_tried_again(on_failure, mean):
    options = {"on_failure": on_failure, "statistic": mean("y")}
    outage = Bench(is_broken=lambda u: len(outage.runs) > 20)
    with pytest.raises(omuq.SampleError):
        outage.estimate(**options)
    mended, expected = Bench(), Bench().estimate(store=None)
    assert everything(mended.estimate(**options)) == everything(expected)
    assert len(mended.runs) == expected.cost - 20 + 1


def test_failure_that_the_script_went_on_from_is_replayed_until_it_is_discarded():
    def script(evaluator):
        cache, results = omuq.DesignCache(), []
        for x in 0.5, 0.6:
            with contextlib.suppress(omuq.SampleError):
                results.append(evaluator.estimate(x, cache=cache).design["x"])
        return results

    outage = Bench(is_broken=lambda u: len(outage.runs) == 3)
    assert script(outage) == script(Bench()) == [0.6]
    with omuq.Store("study.db") as store:
        assert store.discard_failures() == 1
    assert script(Bench()) == [0.5, 0.6]


def test_switch_to_skipping_keeps_the_runs_made_before_the_failure():
    with pytest.raises(omuq.SampleError):
        quietly(misbehaving("raise", 1), store="study.db")
    result = quietly(misbehaving("raise", 1), store="study.db", on_failure="skip")
    assert len(notes("runs.log")) == 40 + 1
    assert len(result.failures) == (samples() > 1).sum()


def test_timeout_is_replayed_under_the_same_limit_and_tried_again_under_a_longer_one():
    slowest = samples().max()

    def slow(u):
        time.sleep(1.5 * (u == slowest and not os.path.exists("fast")))
        return {"y": u}

    def failures(timeout):
        options = {"store": "study.db", "on_failure": "skip", "timeout": timeout}
        return [failure.kind for failure in quietly(omuq.FunctionModel(slow), **options).failures]

    assert failures(0.7) == ["timeout"]
    os.mkdir("fast")
    assert failures(0.7) == ["timeout"]
    assert failures(60) == []


def test_discrete_and_array_inputs_are_replayed():
    def study():
        calls = []

        def f(n, field, material, table):
            calls.append((type(n), field.shape, material, table))
            return {"y": n * field}

        inputs = {"n": stats.poisson(3), "field": stats.norm(np.ones((2, 3)))}
        design = {"material": "steel", "table": {1: (2.0, None)}}
        return everything(
            quietly(omuq.FunctionModel(f), inputs, design=design, store="s.db")
        ), calls

    (first, calls), (second, probes) = study(), study()
    assert (second, probes) == (first, calls[:1])


def test_tighter_tolerance_on_resuming_keeps_the_runs_of_the_design_under_way():
    def sweep(evaluator, rmse):
        cache = omuq.DesignCache()
        for x in 0.5, 0.6, 0.7:
            evaluator.estimate(x, rmse=rmse, cache=cache, estimator=omuq.MonteCarlo())

    sweep(whole := Bench(), 0.05)
    os.remove("study.db")
    with pytest.raises(KeyboardInterrupt):
        sweep(first := Bench(stop_after=len(whole.runs) - 20), 0.05)
    sweep(second := Bench(), 0.045)
    with omuq.Store("study.db") as store:
        assert sum(result.cost for result in store.results()) == len(store)
    assert len({*first.runs, *second.runs}) == len(store)


def test_larger_pilot_on_resuming_is_run():
    for pilot in 30, 500:
        Bench().estimate(rmse=0.5, estimator=omuq.MonteCarlo(pilot=pilot))
    with omuq.Store("study.db") as store:
        assert len(store) == 500


def test_discarding_failures_discards_the_estimates_that_reused_them():
    def sweep(evaluator):
        options = {"cache": omuq.DesignCache(), "on_failure": "skip", "rmse": 0.02}
        return [everything(evaluator.estimate(x, **options)) for x in (0.5, 0.501)]

    outage = Bench(is_broken=lambda u: u > 1 and {run[2] for run in outage.runs} == {0.5})
    assert not sweep(outage)[1][-1]
    with omuq.Store("study.db") as store:
        store.discard_failures()
        assert not store.results()
    mended = sweep(Bench())
    os.remove("study.db")
    assert mended == sweep(Bench())


def test_store_that_was_deleted_under_a_cache_is_made_anew():
    cache, evaluator = omuq.DesignCache(), Bench()
    for _ in range(2):
        result = evaluator.estimate(cache=cache)
        with omuq.Store("study.db") as store:
            assert len(store.runs()) == result.cost
        os.remove("study.db")


def test_shape_guessed_at_a_design_that_always_fails_is_not_kept():
    model = omuq.FunctionModel(lambda u, x: {"y": [u / x, u]})
    for x, shape in (0.0, ()), (1.0, (2,)):
        result = quietly(model, design={"x": x}, on_failure={"y": 9}, store="study.db")
        assert np.shape(result["s"].value) == shape
