"""Studies that the first release finished replay, with no run but the probes."""

import copy
from pathlib import Path

import openmdao.api as om
import pytest
from matplotlib.figure import Figure

import omuq
from tests.compatibility.files import RELEASED, assert_close, read_table, unpacked
from tests.compatibility.studies import (
    STUDIES,
    TAILS,
    Fine,
    estimates,
    fine,
    fragile,
    optimization,
    optimized,
    problem,
    run,
    slsqp,
)

STORES = read_table(RELEASED / "stores.json")


def released(name):
    Path("old.db").write_bytes(unpacked("stores", f"{name}.db"))
    return "old.db"


def lasting(name, found):
    """All but what a store does not keep: errors on common samples, and a search's failed runs."""
    found = copy.deepcopy(found)
    if name.startswith("slsqp"):
        del found["risk_rmse"]
        for result in found["results"]:
            del result["converged"]
            result["estimates"] = {k: value for k, (value, _) in result["estimates"].items()}
    elif "success" in found:
        for result in found["results"][:-1]:
            del result["failures"]
    return found


@pytest.mark.parametrize("name", STORES)
def test_finished_study_replays_without_a_new_run(name):
    with omuq.Store(released(name)) as store:
        stored = len(store)
        # The first replay rewrites the notes, and the second must do without the old ones.
        for _ in range(2):
            found, calls = run(STUDIES[name], "old.db")
            assert calls == STORES[name]["probes"]
            assert len(store) == stored
            assert_close(lasting(name, found), lasting(name, STORES[name]["found"]), 1e-9)


@pytest.mark.parametrize("name", ["trust_region", "slsqp"])
def test_finished_search_outlasts_another_script_on_its_store(name):
    other = problem(released(name), None, model=Fine if name == "slsqp" else fine, budget=20)
    other.model.uq.options["seed"] = 4
    other.setup()
    run(lambda store: other.run_model(), None)
    other.cleanup()
    assert run(STUDIES[name], "old.db")[1] == STORES[name]["probes"]


def test_replayed_search_keeps_its_steps_for_the_report():
    def drawn():
        lines = omuq.plot_history("old.db", ax=Figure().subplots()).get_lines()
        return [line.get_xydata().tolist() for line in lines]

    released("trust_region")
    before = drawn()
    run(STUDIES["trust_region"], "old.db")
    assert drawn() == before != []


@pytest.mark.parametrize(
    ("change", "best"),
    [
        (lambda prob: prob.model.set_objective_options("risk", scaler=-1.0, adder=0.0), 4.0),
        (lambda prob: prob.model.set_design_var_options("x", lower=2.0, upper=4.0), 2.0),
    ],
    ids=["maximized", "other bounds"],
)
def test_search_of_another_problem_is_not_replayed(change, best):
    change(prob := problem(released("trust_region"), omuq.TrustRegionDriver()))
    assert run(lambda store: optimized(prob), None)[0]["x"] == pytest.approx(best)


def test_search_is_not_replayed_for_another_outer_model():
    prob = om.Problem(driver=omuq.TrustRegionDriver(), reports=False)
    uq = problem(released("trust_region"), None).model.uq
    prob.model.add_subsystem("uq", uq, promotes=["x", ("risk", "own"), "risk_rmse"])
    # The objective keeps its name, and its value at the start.
    prob.model.add_subsystem("more", om.ExecComp("risk = own + 3 * (3 - x)"), promotes=["*"])
    prob.model.set_input_defaults("x", 3.0)
    prob.model.add_design_var("x", lower=0.5, upper=4)
    prob.model.add_objective("risk")
    prob.setup()
    assert run(lambda store: optimized(prob), None)[0]["x"] > 2


def test_search_that_ran_out_of_budget_goes_on_with_more():
    options = {"model": fragile, "low": True, "limit": 1.9, "on_failure": "skip"}
    study = optimization(lambda: omuq.TrustRegionDriver(budget=300), **options)
    assert run(study, released("trust_region_constrained"))[0]["cost"] > 200


def test_tighter_tolerance_chooses_common_samples_anew():
    study = optimization(slsqp, model=Fine, common_samples=True, rmse=0.02)
    assert run(study, released("slsqp"))[0]["results"][0]["estimates"]["risk"][1] <= 0.02


@pytest.mark.parametrize(
    ("name", "study"),
    [
        ("sobol", estimates(omuq.MonteCarlo(sampler="sobol"), rmse=0.005)),
        ("auto_fast", estimates(None, rmse=0.03)),
        ("mfis", estimates(omuq.MFIS(), TAILS, budget=100)),
    ],
)
def test_asking_for_more_goes_on_from_the_stored_runs(name, study):
    found, calls = run(study, released(name))
    (result,), (before,) = found["results"], STORES[name]["found"]["results"]
    assert calls["fine"] - 1 == result["runs"]["fine"] > 0
    with omuq.Store("old.db") as store:
        assert len(store) == before["runs"]["fine"] + result["runs"]["fine"]
    for statistic, (value, rmse) in before["estimates"].items():
        assert result["estimates"][statistic][0] == pytest.approx(value, abs=4 * rmse)
