"""Systems that take one sample at each node."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq

# The report plugin of Dymos reads a deprecated name when the first Problem loads it.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The INF_BOUND")
INPUTS = {"u": stats.norm(1, 0.5)}


class Nodes(om.ExplicitComponent):
    """y = (d - u)**2 + e + flaw(u, d) and w = u v. Only d has no node axis."""

    def initialize(self):
        self.options.declare("num_nodes", 1)
        self.options.declare("flaw", None, recordable=False)

    def setup(self):
        count = self.options["num_nodes"]
        self.add_input("d", 0.0)
        self.add_input("u", np.ones(count))
        self.add_input("e", np.zeros(count), units="m")
        self.add_input("v", np.ones((count, 3)))
        self.add_output("y", shape=count)
        self.add_output("w", shape=(count, 3))
        self.declare_partials("y", "u", rows=range(count), cols=range(count))
        self.declare_partials("y", "d")

    def compute(self, inputs, outputs):
        u, d, flaw = inputs["u"], inputs["d"], self.options["flaw"]
        outputs["y"] = (d - u) ** 2 + inputs["e"] + (flaw(u, d) if flaw else 0)
        outputs["w"] = u[:, None] * inputs["v"]

    def compute_partials(self, inputs, partials):
        partials["y", "u"] = 2 * (inputs["u"] - inputs["d"])
        partials["y", "d"] = 2 * (inputs["d"] - inputs["u"])


def nodes(flaw=None, vectorized="num_nodes", **keywords):
    return omuq.SystemModel(Nodes(flaw=flaw), vectorized=vectorized, **keywords)


def sampled(model, statistic=None, inputs=INPUTS, **options):
    options = {"estimator": omuq.MonteCarlo(), "budget": 300, "seed": 0} | options
    return omuq.estimate(model, inputs, {"s": statistic or omuq.Mean("y")}, **options)


def designed(model, driver=None, rmse=None, **options):
    uq = omuq.EstimatorComp(model=model, seed=0, **options)
    uq.add_design_input("d")
    uq.add_random_input("u", INPUTS["u"])
    uq.add_statistic("mean", omuq.Mean("y"), rmse=rmse)
    prob = om.Problem(driver=driver)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.model.add_design_var("d", lower=-3, upper=3)
    prob.model.add_objective("mean")
    prob.setup()
    return prob


@pytest.mark.parametrize(
    ("statistic", "more"), [(omuq.Mean("y"), {}), (omuq.Std("w"), {"v": stats.norm()})]
)
def test_nodes_give_the_numbers_of_single_runs(statistic, more):
    options = {"inputs": INPUTS | more, "design": {"d": 0.5, "e": 3.0}}
    together, alone = (
        sampled(model, statistic, budget=2100, **options)["s"].value
        for model in (nodes(), nodes(vectorized=None))
    )
    assert np.ravel(together) == pytest.approx(np.ravel(alone), rel=1e-13)


def test_values_elements_and_designs_have_the_shapes_of_one_node():
    model = nodes(values={"e": (2, "km")})
    exact = {"estimator": omuq.Collocation(), "design": {"v": [1.0, 2.0, 3.0]}}
    assert sampled(model, **exact)["s"].value == pytest.approx(2001.25)
    assert sampled(model, omuq.Std("w")[-1], **exact)["s"].value == pytest.approx(1.5)


def test_workers_and_a_store_change_nothing():
    expected = sampled(nodes())["s"].value
    assert sampled(nodes(), workers=2, store="runs.db")["s"].value == expected
    assert sampled(nodes(), store="runs.db")["s"].value == expected


COUPLINGS = {
    "weak": lambda u, d: 1e-4 * u.mean(),
    "under an offset": lambda u, d: 1e9 + u.mean(),
    "cumulative": lambda u, d: np.cumsum(u),
    "in large batches": lambda u, d: u.mean() * (len(u) > 200),
    "at a few nodes": lambda u, d: np.arange(len(u)) % 8 == 1,
}


@pytest.mark.parametrize("kind", COUPLINGS)
def test_coupled_nodes_are_refused(kind):
    with pytest.raises(ValueError, match="Nodes couples its nodes"):
        sampled(nodes(COUPLINGS[kind]), budget=1000)


def test_a_coupling_that_only_a_later_design_shows_is_refused_there():
    prob = designed(nodes(lambda u, d: d * u.mean()), budget=50, estimator=omuq.MonteCarlo())
    prob.run_model()
    prob.set_val("d", 1.0)
    with pytest.raises(ValueError, match="Nodes couples its nodes"):
        prob.run_model()


class Roots(om.Group):
    """y**3 + y = u, solved loosely."""

    def initialize(self):
        self.options.declare("num_nodes", 1)

    def setup(self):
        shape = self.options["num_nodes"]
        cubic = om.ExecComp("f = y**3 + y", shape=shape, has_diag_partials=True)
        balance = om.BalanceComp("y", val=np.ones(shape), lhs_name="f", rhs_name="u")
        self.add_subsystem("cubic", cubic, promotes=["*"])
        self.add_subsystem("balance", balance, promotes=["*"])
        self.nonlinear_solver = om.NewtonSolver(solve_subsystems=False, atol=1e-5, maxiter=30)
        self.linear_solver = om.DirectSolver()


def test_a_solver_that_converges_all_nodes_together_is_no_coupling():
    together = sampled(omuq.SystemModel(Roots, vectorized="num_nodes"), budget=60)
    assert together["s"].value == pytest.approx(sampled(Roots, budget=60)["s"].value, abs=1e-5)


def raises_above_two(u, d):
    if (u > 2).any():
        raise om.AnalysisError("too large")
    return 0


@pytest.mark.parametrize("flaw", [raises_above_two, lambda u, d: np.where(u > 2, np.nan, 0)])
def test_a_node_that_fails_takes_no_other_with_it(flaw):
    with pytest.warns(omuq.FailureWarning):
        together, alone = (
            sampled(nodes(flaw, option), on_failure="skip") for option in ("num_nodes", None)
        )
    assert together["s"].value == alone["s"].value
    assert len(together.failures) == len(alone.failures) > 0


def test_a_system_that_fails_only_in_batches_is_announced():
    with pytest.warns(UserWarning, match="fails on samples together that it runs apart"):
        sampled(nodes(lambda u, d: u.item() * 0), budget=20)


def test_model_options_do_not_undo_the_number_of_nodes():
    prob = designed(nodes(), budget=30)
    prob.model_options["*"] = {"num_nodes": 5}
    prob.setup()
    prob.run_model()
    assert prob.get_val("mean") == pytest.approx(1.25, abs=4 * prob.get_val("mean_rmse")[0] + 1e-9)


def test_common_samples_have_the_derivative_of_their_mean():
    prob = designed(nodes(), budget=32, common_samples=True)
    prob.run_model()
    slope, start = prob.compute_totals()["mean", "d"].item(), prob.get_val("mean").item()
    prob.set_val("d", 1.0)
    prob.run_model()
    assert prob.get_val("mean").item() == pytest.approx(start + slope + 1)


def test_gradient_driver_finds_the_optimum_and_each_of_its_runs_is_recorded():
    driver, recorder = omuq.GradientDriver(disp=False), om.SqliteRecorder("./samples.sql")
    prob = designed(nodes(), driver, 0.02, sample_recorder=recorder)
    prob.run_driver()
    assert prob.get_val("d") == pytest.approx(1, abs=0.1)
    cases = om.CaseReader("samples.sql").get_cases()
    assert len(cases) == prob.model.uq._study.simulator.runs[0]
    assert all(case["y"] == pytest.approx((case["d"] - case["u"]) ** 2) for case in cases)


def test_an_ode_of_dymos_whose_parts_disagree_on_defaults_runs_as_published():
    from dymos.examples.min_time_climb import min_time_climb_ode

    ode = min_time_climb_ode.MinTimeClimbODE
    values = {"h": (1, "km"), "m": 19e3, "S": 49.0, "Isp": 1600.0, "throttle": 1.0}
    statistic, inputs = omuq.Mean("flight_dynamics.h_dot"), {"v": stats.norm(200, 10)}
    with pytest.raises(ValueError, match=r"disagree on the value or the units of \['alpha'\]"):
        sampled(omuq.SystemModel(ode, vectorized="num_nodes", values=values), statistic, inputs)
    values |= {"alpha": (2, "deg"), "gam": (30, "deg")}
    model = omuq.SystemModel(ode, vectorized="num_nodes", values=values)
    found = sampled(model, statistic, inputs, estimator=omuq.Collocation())
    assert found["s"].value == pytest.approx(200 * np.sin(np.pi / 6))
