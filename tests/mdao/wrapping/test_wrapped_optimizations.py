import pickle

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from omuq.models.workers.shipping import pack
from tests.mdao.wrapping.wrapped_models import FailedRun, group_of, mean, nearly, open_runner

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore:.*Coloring was deact", "ignore:The following groups"
)
G = {"g": stats.norm(10, 0.5)}


def least_above(optimizer="SLSQP"):
    """y is the least z² with x ≤ z ≤ 2, and there is none for x over 2."""
    prob = om.Problem(group_of(parts=om.ExecComp(["y = z**2", "gap = z - x"])))
    prob.driver = om.ScipyOptimizeDriver(optimizer=optimizer)
    prob.model.add_design_var("z", lower=0, upper=2)
    prob.model.add_objective("y")
    prob.model.add_constraint("gap", lower=0)
    return group_of(sizing=om.SubmodelComp(problem=prob, inputs=["x"], outputs=["y"]))


def nested(inner, inputs=("x",), outputs=("y",)):
    prob = om.Problem(inner, reports=False)
    return group_of(outer=om.SubmodelComp(problem=prob, inputs=inputs, outputs=outputs))


@pytest.mark.parametrize("source", [least_above, least_above(), lambda: nested(least_above())])
def test_submodel_whose_optimizer_fails_is_a_failed_sample_and_leaves_no_trace(source, capfd):
    run = open_runner(source)
    before = run([0.5, 1.5])
    assert capfd.readouterr() == ("", "")
    with pytest.raises(FailedRun, match="ScipyOptimizeDriver in the submodel 'sizing' found no"):
        run([2.5])
    assert run([1.5, 0.5])[::-1].tolist() == before.tolist() == pytest.approx([0.25, 2.25])


def test_skipped_samples_are_those_where_the_submodel_is_infeasible():
    options = {"on_failure": "skip", "max_failure_share": 0.9, "budget": 24, "seed": 0}
    x = stats.rv_discrete(values=([1, 3], [0.5, 0.5]))
    with pytest.warns(omuq.FailureWarning):
        result = omuq.estimate(least_above, {"x": x}, {"m": omuq.Mean("y")}, **options)
    assert result["m"].value == pytest.approx(1)
    assert {failure.inputs["x"].item() for failure in result.failures} == {3}


def test_instance_that_holds_a_submodel_can_be_sent_to_a_worker():
    model = omuq.SystemModel(least_above())
    assert mean(
        pickle.loads(pack(model, model.reduce_part)), {"x": nearly(1.5)}, budget=4
    ) == pytest.approx(2.25)


def test_driver_that_a_submodel_never_runs_is_named():
    with pytest.warns(UserWarning, match="never runs the ScipyOptimizeDriver in .* 'sizing'"):
        open_runner(least_above("COBYLA"))


def fall(steps=4, solved=False):
    """v' = g for a second, with the speeds as design variables and the defects as equalities."""
    step = np.eye(steps) - np.eye(steps, k=-1)
    nodes = {"v": np.arange(1, steps + 1) * 10 / steps, "defect": np.zeros(steps)}
    formulas = [f"defect = dot(step, v) - g / {steps}", "y = v[-1]", "work = g * sum(v)"]
    group = group_of(rates=om.ExecComp(formulas, step=step, **nodes))
    if solved:
        balance = om.BalanceComp("v", val=nodes["v"], lhs_name="defect", normalize=False)
        group.add_subsystem("balance", balance, promotes=["*"])
        group.nonlinear_solver = om.NewtonSolver(solve_subsystems=False)
        group.linear_solver = om.DirectSolver()
    else:
        group.add_design_var("v")
    group.add_constraint("defect", equals=0)
    return group


def spreads(model, *outputs, **options):
    statistics = {name: omuq.Std(name) for name in outputs}
    return omuq.estimate(model, G, statistics, budget=64, seed=0, **options)


@pytest.mark.parametrize(
    ("model", "outputs"),
    [
        (fall, ["y"]),
        (fall, ["y", "work"]),
        (fall(steps=1), ["y"]),
        (lambda: nested(fall(), ["g"]), ["y"]),
    ],
)
def test_states_that_only_a_driver_would_move_are_refused(model, outputs):
    with pytest.raises(ValueError, match=r"equality constraints 'defect'.*solve_segments"):
        spreads(model, *outputs, on_failure="skip")


def test_open_equality_under_outputs_that_move_gives_a_warning():
    with pytest.warns(UserWarning, match="equality constraints 'defect'"):
        spreads(fall, "work")


def test_solved_defects_and_a_target_that_scatters_are_no_fault():
    group = fall(solved=True)
    group.add_constraint("work", equals=250)
    assert spreads(group, "y")["y"].value == pytest.approx(0.5, rel=0.1)


def test_equality_whose_statistic_is_asked_for_may_scatter():
    assert spreads(fall, "work", "defect")["defect"].value == pytest.approx([0.125] * 4, rel=0.1)


def test_low_fidelity_model_may_leave_its_equalities_open():
    poor = omuq.SystemModel(fall, cost=0.1)
    value = mean(fall(solved=True), G, low_fidelity=[poor], budget=32)
    assert value == pytest.approx(10, abs=0.3)


def test_output_is_not_taken_for_frozen_before_every_random_input_has_moved():
    group = group_of(trim=om.ExecComp(["lift = load", "y = 2 * x"]))
    group.add_constraint("lift", equals=1)
    runner = omuq.SystemModel(group).open({"load": None, "x": None}, ["y"])
    steps = {"load": np.array([1.0, 2, 1]), "x": np.array([1.0, 1, 2])}
    assert runner.run({}, steps, 3, go_on=False).outputs["y"].tolist() == [2, 2, 4]
