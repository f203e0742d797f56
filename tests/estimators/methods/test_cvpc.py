"""CVPC on the Lorenz system, and collocation as an estimator."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from tests.estimators.methods.paper_studies import lorenz_study

MEAN = {"mean": omuq.Mean("y")}


def lorenz(case, estimator, times=(1.0, 2.0, 3.0), **options):
    model, inputs, ode, output = lorenz_study(case, times)
    statistics = {"mean": omuq.Mean(output), "variance": omuq.Variance(output)}
    return omuq.estimate(model, inputs, statistics, estimator=estimator(ode), seed=0, **options)


@pytest.mark.parametrize("basis", ["total", "tensor"])
def test_fixed_point_lorenz_gains_what_the_paper_promises(basis):
    result = lorenz("fixed_points", lambda ode: omuq.CVPC(ode, basis=basis), budget=700)
    mean, variances = result["mean"], np.array([41.67, 17.44, 227.9])
    # The references are rounded.
    assert (np.abs(mean.value - [97.947, 57.713, 59.728]) < 4 * mean.rmse + 1e-3).all()
    assert (np.abs(result["variance"].value - variances) < 4 * result["variance"].rmse + 0.01).all()
    assert (np.sqrt(variances / 700) / mean.rmse > [100, 10, 1]).all()
    assert result.cost == 700
    assert result.cost_by_model["Galerkin"] == sum(t["cost"] for t in result.details["tried"])


def test_tolerance_buys_a_degree_only_where_it_repays():
    loose, tight = (
        lorenz("fixed_points", omuq.CVPC, [1.0], rmse={"mean": rmse}) for rmse in (0.3, 0.002)
    )
    assert loose.details["degree"] < tight.details["degree"]
    assert tight.converged
    assert tight.cost < 41.67 / 0.002**2 / 1000


def test_diverging_expansion_leaves_the_plain_estimate():
    # The equation blows up, and has nothing to do with the model.
    def rhs(t, state):
        return [40 * state[0] ** 3]

    ode = omuq.ODE(rhs, lambda u: [u], [5.0], lambda times, states: {"y": states[0][:, 0]})
    model = omuq.FunctionModel(lambda u: {"y": np.sin(5 * u)}, vectorized=True)
    plain, result = (
        omuq.estimate(model, {"u": stats.norm()}, MEAN, estimator=e, budget=500, seed=0)
        for e in (omuq.MonteCarlo(), omuq.CVPC(ode, degree=2))
    )
    assert result.details["diverged_at"] < 5
    assert result["mean"].rmse < 1.02 * plain["mean"].rmse
    assert result["mean"].value == pytest.approx(plain["mean"].value, abs=0.5 * plain["mean"].rmse)


def test_black_box_gets_a_regression_of_the_degree_that_its_runs_bear():
    model = omuq.FunctionModel(lambda u: {"y": np.exp(u.sum(axis=1))}, vectorized=True)
    inputs = {"u": stats.uniform(np.zeros(3))}
    small, large = (
        omuq.estimate(model, inputs, MEAN, estimator=omuq.CVPC(), budget=budget, seed=0)
        for budget in (40, 400)
    )
    assert small.details["degree"] < large.details["degree"]
    assert large["mean"].value == pytest.approx((np.e - 1) ** 3, abs=5 * large["mean"].rmse)
    assert large["mean"].rmse < 1e-4


def quintic(u):
    return {"y": (u**5).sum(axis=1) + u.prod(axis=1)}


def collocate(estimator, **options):
    model = omuq.FunctionModel(quintic, vectorized=True)
    inputs = {"u": stats.uniform(np.zeros(5))}
    return omuq.estimate(model, inputs, MEAN, estimator=estimator, seed=0, **options)


def test_control_mends_the_bias_of_collocation_and_gives_it_an_error():
    truth = 5 / 6 + 1 / 32
    alone = collocate(omuq.Collocation(1))["mean"]
    assert np.isnan(alone.rmse)
    assert abs(alone.value - truth) > 0.05
    result = collocate(omuq.Collocation(1, control=True), rmse=0.01)
    assert result["mean"].value == pytest.approx(truth, abs=0.04)
    assert result.cost < result.monte_carlo_cost / 2


def test_tolerance_that_collocation_cannot_vouch_for_is_not_called_met():
    with pytest.warns(omuq.AccuracyWarning, match=r"Collocation\(control=True\)"):
        assert not collocate(omuq.Collocation(2), rmse=0.1).converged


def test_budget_too_small_for_the_design_is_refused():
    with pytest.raises(ValueError, match="needs 16 runs"):
        collocate(omuq.Collocation(2), budget=10)


def test_driver_optimizes_a_collocated_mean_and_a_store_replays_it(tmp_path):
    def optimize():
        uq = omuq.EstimatorComp(
            model=lambda: om.ExecComp("y = (x - u)**2 + x * v**3"),
            estimator=omuq.Collocation(1),
            store=tmp_path / "study.db",
        )
        uq.add_design_input("x", 3.0)
        uq.add_random_input("u", stats.norm(1, 0.5))
        uq.add_random_input("v", stats.uniform())
        uq.add_statistic("mean", omuq.Mean("y"))
        prob = om.Problem(reports=False)
        prob.model.add_subsystem("uq", uq, promotes=["*"])
        prob.model.add_design_var("x", lower=-4, upper=4)
        prob.model.add_objective("mean")
        prob.driver = omuq.BOBYQADriver()
        prob.setup()
        assert prob.run_driver().success
        assert prob["x"] == pytest.approx(1 - 1 / 8, abs=1e-4)
        assert np.isnan(prob["mean_rmse"])
        prob.cleanup()
        return uq

    first, again = optimize(), optimize()
    assert first.total_cost == again.total_cost == 4 * len(first.history)
    assert again.result.details["effects"] == first.result.details["effects"]


def test_second_question_keeps_the_expansions_that_were_built():
    model, inputs, ode, output = lorenz_study("fixed_points", [1.0])
    options = {"estimator": omuq.CVPC(ode), "budget": 200, "cache": omuq.DesignCache(), "seed": 0}
    mean = {"mean": omuq.Mean(output)}
    first = omuq.estimate(model, inputs, mean, **options)
    second = omuq.estimate(model, inputs, mean | {"std": omuq.Std(output)}, **options)
    assert second.cost == 0
    assert second["mean"].rmse == pytest.approx(first["mean"].rmse)
