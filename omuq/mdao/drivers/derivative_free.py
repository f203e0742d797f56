"""The derivative-free drivers: COBYLA, BOBYQA and implicit filtering, made to cope with noise."""

from __future__ import annotations

from ...optimizers.derivative_free.descent import Method
from ...optimizers.derivative_free.implicit_filtering import implicit_filtering
from ...optimizers.derivative_free.nlopt_methods import bobyqa, cobyla
from ...optimizers.derivative_free.restarts import MIN_TOLERANCE_FACTOR, Restarts
from ...optimizers.problem import Outcome, Problem
from .driver_base import DriverBase

__all__ = ["BOBYQADriver", "COBYLADriver", "ImplicitFilteringDriver"]


class _RestartedDriver(DriverBase):
    """Restarts a local method until it gains nothing that can be told from the noise."""

    _method: Method

    def _declare_options(self) -> None:
        super()._declare_options()
        self.options.declare(
            "min_tolerance_factor",
            default=MIN_TOLERANCE_FACTOR,
            types=(int, float),
            lower=0.01,
            upper=1.0,
            desc="The factor by which the estimators' tolerances may be tightened once the search "
            "stalls on their noise. 1 keeps them as given.",
        )

    def _optimize(self, problem: Problem) -> Outcome:
        limit, factor = self.options["max_evaluations"], self.options["min_tolerance_factor"]
        return self._minimize_tested(lambda: Restarts(problem, self._method, limit, factor))


class COBYLADriver(_RestartedDriver):
    """Minimize under constraints, by linear models of the responses (Powell 1994).

    It takes bounds, and inequality, two-sided, equality and linear constraints, noisy or exact. The
    chosen design is estimated again on fresh samples, which decide its feasibility and `success`.

    Parameters
    ----------
    max_evaluations : int, optional
        The most designs to evaluate, the final check included. By default 1000 times one more
        than the number of design variables.
    min_tolerance_factor : float, default 0.5
        How far the estimators' tolerances may be tightened once the search stalls on their noise.
    disp : bool, default False
        Print a line for each evaluation, and a summary at the end.

    Examples
    --------
    The lightest bar whose stress is two standard deviations under 1 has the area 2.5.

    >>> import openmdao.api as om
    >>> from scipy import stats
    >>> import omuq
    >>> bar = omuq.FunctionModel(lambda area, load: {"stress": load / area}, vectorized=True)
    >>> uq = omuq.EstimatorComp(model=bar, seed=0)
    >>> uq.add_design_input("area", 4.0)
    >>> uq.add_random_input("load", stats.norm(2, 0.25))
    >>> uq.add_statistic("risk", omuq.Mean("stress") + 2 * omuq.Std("stress"), rmse=0.02)
    >>> prob = om.Problem(driver=omuq.COBYLADriver(), reports=False)
    >>> _ = prob.model.add_subsystem("uq", uq, promotes=["*"])
    >>> prob.model.add_design_var("area", lower=1, upper=5)
    >>> prob.model.add_objective("area")
    >>> prob.model.add_constraint("risk", upper=1)
    >>> outcome = prob.setup().run_driver()
    >>> print(outcome.success, abs(prob["area"] - 2.5) < 0.25)
    True [ True]
    """

    _method = staticmethod(cobyla)
    _takes_constraints = True


class BOBYQADriver(_RestartedDriver):
    """Minimize within bounds, by quadratic models of the objective (Powell 2009).

    The first choice for a smooth objective. It takes no constraints. The chosen design is estimated
    again on fresh samples, and the model is left with that estimate.

    Parameters
    ----------
    max_evaluations : int, optional
        The most designs to evaluate, the final check included. By default 1000 times one more
        than the number of design variables.
    min_tolerance_factor : float, default 0.5
        How far the estimators' tolerances may be tightened once the search stalls on their noise.
    disp : bool, default False
        Print a line for each evaluation, and a summary at the end.

    Examples
    --------
    The expected loss is least at x = 2.

    >>> import openmdao.api as om
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda x, u: {"loss": (x - u) ** 2}, vectorized=True)
    >>> uq = omuq.EstimatorComp(model=model, seed=0)
    >>> uq.add_design_input("x", 0.5)
    >>> uq.add_random_input("u", stats.norm(2, 0.2))
    >>> uq.add_statistic("risk", omuq.Mean("loss"), rmse=0.02)
    >>> prob = om.Problem(driver=omuq.BOBYQADriver(), reports=False)
    >>> _ = prob.model.add_subsystem("uq", uq, promotes=["*"])
    >>> prob.model.add_design_var("x", lower=0, upper=3)
    >>> prob.model.add_objective("risk")
    >>> outcome = prob.setup().run_driver()
    >>> print(outcome.success, prob["x"].round())
    True [2.]
    """

    _method = staticmethod(bobyqa)


class ImplicitFilteringDriver(_RestartedDriver):
    """Minimize within bounds, by quasi-Newton steps on wide differences (Gilmore and Kelley 1995).

    The differences shrink only when they find nothing better, and so step over ripples. It takes no
    constraints. The chosen design is estimated again on fresh samples, and the model is left with
    that estimate.

    Parameters
    ----------
    max_evaluations : int, optional
        The most designs to evaluate, the final check included. By default 1000 times one more
        than the number of design variables.
    min_tolerance_factor : float, default 0.5
        How far the estimators' tolerances may be tightened once the search stalls on their noise.
    disp : bool, default False
        Print a line for each evaluation, and a summary at the end.

    Examples
    --------
    The expected loss is least at x = 2.

    >>> import openmdao.api as om
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda x, u: {"loss": (x - u) ** 2}, vectorized=True)
    >>> uq = omuq.EstimatorComp(model=model, seed=0)
    >>> uq.add_design_input("x", 0.5)
    >>> uq.add_random_input("u", stats.norm(2, 0.2))
    >>> uq.add_statistic("risk", omuq.Mean("loss"), rmse=0.02)
    >>> prob = om.Problem(driver=omuq.ImplicitFilteringDriver(), reports=False)
    >>> _ = prob.model.add_subsystem("uq", uq, promotes=["*"])
    >>> prob.model.add_design_var("x", lower=0, upper=3)
    >>> prob.model.add_objective("risk")
    >>> outcome = prob.setup().run_driver()
    >>> print(outcome.success, prob["x"].round())
    True [2.]
    """

    _method = staticmethod(implicit_filtering)
