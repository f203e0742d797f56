import gc
import pickle
import re
import weakref

import numpy as np
import openmdao.api as om
import pytest
from matplotlib.figure import Figure
from scipy import stats

import omuq
from tests.reporting.shown_studies import hostile, linear

Y = stats.norm(1, np.sqrt(5))


def drawn(plot, *arguments, **options):
    ax = Figure().subplots()
    assert plot(*arguments, ax=ax, **options) is ax
    return ax


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def marks(ax):
    """The place of each line of a distribution, and the error in its legend."""
    errors = [float(re.search(r"± ([\d.e-]+)", text)[1]) for text in legend(ax)]
    return np.array([line.get_xdata()[0] for line in ax.lines]), np.array(errors)


def histogram(ax):
    density, edges, _ = ax.patches[0].get_data()
    return density * np.diff(edges), edges


def bars(ax):
    """The first-order and the total index of each input."""
    names = [label.get_text() for label in ax.get_yticklabels()]
    widths = [[bar.get_width() for bar in own] for own in ax.containers if hasattr(own, "patches")]
    return dict(zip(names, zip(*widths[:2], strict=True), strict=False))


def component(name="uq", output="y", **options):
    uq = omuq.EstimatorComp(
        model=omuq.FunctionModel(lambda x, u: {output: (x - 1) ** 2 + u}, vectorized=True),
        **{"seed": 0, "budget": 64, "estimator": omuq.MonteCarlo()} | options,
    )
    uq.add_design_input("x", 3.0)
    uq.add_random_input("u", stats.norm(0, 0.1))
    uq.add_statistic(f"{name}_mean", omuq.Mean(output))
    return uq


def problem(driver=None, **components):
    prob = om.Problem(driver=driver, reports=False)
    for name, uq in components.items():
        prob.model.add_subsystem(name, uq, promotes=["*"])
    prob.model.add_design_var("x", lower=-2, upper=4)
    prob.model.add_objective("uq_mean", scaler=100)
    prob.setup()
    return prob


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_mean_var_and_cvar_are_those_of_the_output(tail):
    places, errors = marks(drawn(omuq.plot_distribution, linear(), level=0.9, tail=tail))
    score = stats.norm.ppf(0.9)
    truth = 1 + Y.std() * np.array([0, score, stats.norm.pdf(score) / 0.1]) * (-1) ** (
        tail != "upper"
    )
    assert (np.abs(places - truth) < 3 * errors).all()
    assert errors[0] == pytest.approx(Y.std() / np.sqrt(4000), rel=0.2)


def test_statistic_of_the_study_is_drawn_in_place_of_the_runs_own():
    result = linear({"c": omuq.CVaR("y", 0.8, tail="lower")})
    ax = drawn(omuq.plot_distribution, result)
    assert ax.lines[2].get_xdata()[0] == result["c"].value
    assert legend(ax)[2] == f"lower CVaR 80% {result['c']}"


def test_tail_of_a_few_runs_claims_no_error():
    texts = legend(drawn(omuq.plot_distribution, linear(budget=40)))
    assert ["±" in text for text in texts] == [True, False, False]


@pytest.mark.parametrize("store", [None, "study.db"])
def test_runs_of_importance_sampling_count_by_their_weights(store):
    result = linear({"c": omuq.CVaR("y", 0.99)}, estimator=omuq.MFIS(), budget=200, store=store)
    ax = drawn(omuq.plot_distribution, store or result)
    (shares, edges), (places, errors) = histogram(ax), marks(ax)
    # Unweighted, over a third of the runs would lie out there.
    assert shares[edges[:-1] > Y.ppf(0.95)].sum() < 0.06
    assert (np.abs(places[:2] - [1, Y.ppf(0.99)]) < 3 * errors[:2]).all()
    assert "weighted" in ax.get_title()


def test_store_shows_the_latest_distribution_and_not_an_earlier_one_of_the_same_seed():
    for mean in 0, 100, 0:
        inputs = {"a": stats.norm(mean), "b": stats.norm()}
        linear(inputs=inputs, budget=50, store="study.db")
        filed, held = (
            histogram(drawn(omuq.plot_distribution, source))
            for source in ("study.db", linear(inputs=inputs, budget=50))
        )
        np.testing.assert_array_equal(filed[0], held[0])
        np.testing.assert_array_equal(filed[1], held[1])


@pytest.mark.filterwarnings("ignore::omuq.FailureWarning")
@pytest.mark.parametrize("store", [None, "study.db"])
def test_substitutes_are_part_of_the_distribution(store):
    model = omuq.FunctionModel(lambda u: {"y": u if u < 0.7 else np.nan})
    options = {"budget": 100, "seed": 0, "on_failure": {"y": 9}, "store": store}
    result = omuq.estimate(
        model, {"u": stats.uniform()}, {"m": omuq.Mean("y")}, estimator=omuq.MonteCarlo(), **options
    )
    shares, _ = histogram(drawn(omuq.plot_distribution, result))
    assert shares[-1] == pytest.approx(len(result.failures) / 100)


@pytest.mark.parametrize("store", [None, "study.db"])
def test_fidelities_are_paired_on_the_same_inputs(store):
    ax = drawn(omuq.plot_fidelity, hostile(store=store))
    high, low = ax.lines[0].get_data()
    assert len(high) > 24
    np.testing.assert_allclose(low, np.sin(high))
    assert len(legend(ax)) == 2
    # A dollar sign that was read as mathematics would raise here.
    ax.figure.draw_without_rendering()


@pytest.mark.parametrize("store", [None, "study.db"])
def test_sobol_indices_of_the_runs_and_of_a_surrogate_are_the_exact_ones(store):
    model = omuq.FunctionModel(
        lambda a, x: {"y": np.stack([a, 2 * a + x[:, 0] * x[:, 1]], axis=1)}, vectorized=True
    )
    inputs = {"a": stats.norm(), "x": omuq.RandomInput(stats.norm(), apply="add")}
    study = {"design": {"x": np.array([0.0, 2.0])}, "seed": 0}
    sampling = {"estimator": omuq.MonteCarlo(), "budget": 60, "store": store}
    sources = [
        omuq.estimate(model, inputs, {"m": omuq.Mean("y")}, **sampling, **study),
        omuq.train_surrogate(model, inputs, "y", runs=60, **study),
    ]
    # y[1] is 2 a + 2 u + u v, in three standard normals.
    truth = {"a": (4 / 9, 4 / 9), "x[0]": (4 / 9, 5 / 9), "x[1]": (0, 1 / 9)}
    for source in store or sources[0], sources[1]:
        found = bars(drawn(omuq.plot_sobol_indices, source, "y[1]"))
        assert found == {name: pytest.approx(own, abs=0.01) for name, own in truth.items()}


def test_sobol_indices_are_refused_where_they_would_mislead():
    joint = {("a", "b"): stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]])}
    with pytest.raises(ValueError, match="need independent"):
        omuq.plot_sobol_indices(linear(inputs=joint, budget=50))
    with pytest.raises(ValueError, match="need 14 runs"):
        omuq.plot_sobol_indices(linear(budget=10))
    model = omuq.FunctionModel(lambda u: {"y": np.sin(1e4 * u)}, vectorized=True)
    noise = omuq.estimate(model, {"u": stats.norm()}, {"m": omuq.Mean("y")}, budget=30, seed=0)
    with pytest.raises(ValueError, match="half of the variance"):
        omuq.plot_sobol_indices(noise)


@pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.DriverWarning")
@pytest.mark.parametrize("driver", [omuq.BOBYQADriver, omuq.SPSADriver])
def test_history_and_cost_account_for_every_run_of_a_search(driver):
    prob = problem(driver(max_evaluations=14), uq=(uq := component()))
    prob.run_driver()
    spent, chosen = uq.total_cost, uq.result["uq_mean"]
    ax = drawn(omuq.plot_history, prob)
    assert ax.lines[0].get_ydata()[0] == pytest.approx(4, abs=0.2)
    assert ax.containers[-1].lines[0].get_xydata()[-1] == pytest.approx([spent, chosen.value])
    assert legend(ax)[-1].endswith(str(chosen))
    assert sum(bar.get_height() for bar in drawn(omuq.plot_cost, prob).patches) == spent

    prob["x"] = 11.0
    prob.run_model()
    means = [drawn(omuq.plot_distribution, own).lines[0].get_xdata()[0] for own in (prob, uq)]
    assert means == [chosen.value, uq.result["uq_mean"].value]


@pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.DriverWarning")
def test_history_marks_the_designs_that_violate_a_constraint():
    prob = problem(omuq.COBYLADriver(max_evaluations=10), uq=(uq := component()))
    prob.model.add_constraint("x", lower=2.5)
    prob.setup()
    prob.run_driver()
    (rings,) = (line for line in drawn(omuq.plot_history, prob).lines if "viol" in line.get_label())
    outside = [own["uq_mean"].value for own in uq.history if own.design["x"] < 2.499997]
    assert set(rings.get_ydata()) == set(outside)


def test_front_names_its_points_and_tells_the_dominated_and_the_failed_apart():
    mass, marked = np.array([1, 2, 3, 4, np.nan]), np.eye(5, dtype=bool)
    front = omuq.Front(
        values=(0.5, 1, "$a", 3, 4),
        designs={},
        responses={"mass": mass, "_safe$": mass / 5},
        errors={"mass": 0 * mass, "_safe$": mass / 100},
        costs=np.ones(5),
        failed=marked[3] | marked[4],
        dominated=marked[2],
        messages=("",) * 5,
        criteria=("mass", "_safe$"),
    )
    ax = drawn(front.plot, label="bar")
    ax.figure.draw_without_rendering()
    assert legend(ax) == ["bar", "dominated", "failed"]
    assert [own[0].get_ydata().tolist() for own in ax.containers] == [[1, 2], [3], [4]]
    assert [text.get_text() for text in ax.texts] == ["0.5", "1", r"\$a", "3"]
    assert "± 0 " not in repr(front)


def test_driver_of_openmdao_is_followed_through_the_components_history():
    uq = component(common_samples=True)
    prob = problem(om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False), uq=uq)
    prob.run_driver()
    ax, estimates = drawn(omuq.plot_history, prob), [result["uq_mean"] for result in uq.history]
    assert ax.lines[0].get_ydata().tolist() == [own.value for own in estimates]
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(max(own.value + 2 * own.rmse for own in estimates))
    assert "64 runs" in drawn(omuq.plot_distribution, uq.result).get_title()
    assert "not been checked" in omuq.write_report(prob).read_text("utf-8")


def test_component_is_found_by_its_output_or_must_be_named():
    prob = problem(uq=component(), other=component("other", "z"))
    with pytest.raises(ValueError, match="no estimate yet"):
        omuq.plot_distribution(prob, "z")
    prob.run_model()
    assert drawn(omuq.plot_distribution, prob, "z").get_xlabel() == "z"
    assert drawn(omuq.plot_history, prob, component="other").get_ylabel() == "other_mean"
    with pytest.raises(ValueError, match=r"\['uq', 'other'\]. Name one"):
        omuq.plot_distribution(prob)


def test_mistakes_are_named():
    result = linear(budget=30)
    for call, message in [
        (lambda: omuq.plot_distribution(result, "yy"), "Did you mean 'y'"),
        (lambda: omuq.plot_distribution(result, "y[3]"), "no element"),
        (lambda: omuq.plot_distribution(result, level=95), "between 0 and 1"),
        (lambda: omuq.plot_distribution(result, tail="left"), "'upper' or 'lower'"),
        (lambda: omuq.plot_distribution(linear(estimator=omuq.Collocation())), "chosen points"),
        (lambda: omuq.plot_distribution(pickle.loads(pickle.dumps(result))), "is a copy"),
        (lambda: omuq.plot_fidelity(result), "no low-fidelity model"),
        (lambda: omuq.plot_cost(result, component="uq"), "not an EstimatorComp"),
        (lambda: omuq.plot_cost(component()), "not been set up"),
        (lambda: omuq.plot_cost(om.Problem(reports=False)), "no EstimatorComp"),
        (lambda: omuq.plot_cost([result]), "not a list"),
        (lambda: omuq.plot_cost(result, ax=Figure()), "one Matplotlib Axes"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()


def test_result_keeps_its_runs_but_not_its_model():
    model = omuq.FunctionModel(lambda u: {"y": u}, vectorized=True)
    result = omuq.estimate(model, {"u": stats.norm()}, {"m": omuq.Mean("y")}, budget=30, seed=0)
    watched = weakref.ref(model), weakref.ref(result)
    del model
    gc.collect()
    assert watched[0]() is None
    assert histogram(drawn(omuq.plot_distribution, result))[0].sum() == pytest.approx(1, abs=0.003)
    del result
    assert watched[1]() is None
