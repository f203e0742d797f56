"""The driver that learns from every run."""

from __future__ import annotations

import numpy as np

from ...optimizers.problem import Outcome, Problem
from ...optimizers.trust_region.ridge_following import RidgeFollowing
from .. import compat
from .budgeted_driver import BudgetedDriver
from .learning_model import LearningModel

MOST_VARIABLES, MOST_RANDOM_VARIABLES = 200, 500


class TrustRegionDriver(BudgetedDriver):
    """Minimize on surrogates that each ``EstimatorComp`` learns from all its runs.

    The first choice for an expensive model. It takes bounds, and noisy and exact constraints of
    every kind. The chosen design is estimated on fresh runs, with the surrogate as a control
    variate, and the model is left with that estimate.

    Parameters
    ----------
    budget : float, optional
        The most that all the estimators together may spend, the final check included, in runs of
        their high-fidelity models.
    max_evaluations : int, optional
        The most rounds of runs, the final check included. By default 100, and 4 more for each
        design variable.
    disp : bool, default False
        Print a line for each round, and a summary at the end.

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
    >>> prob = om.Problem(driver=omuq.TrustRegionDriver(), reports=False)
    >>> _ = prob.model.add_subsystem("uq", uq, promotes=["*"])
    >>> prob.model.add_design_var("area", lower=1, upper=5)
    >>> prob.model.add_objective("area")
    >>> prob.model.add_constraint("risk", upper=1)
    >>> outcome = prob.setup().run_driver()
    >>> print(outcome.success, abs(prob["area"] - 2.5) < 0.25)
    True [ True]
    """

    def _declare_options(self) -> None:
        super()._declare_options()
        compat.declared_options(self.options)["max_evaluations"]["desc"] = (
            "The most rounds of runs, the final check included. By default 100, and 4 more for "
            "each design variable."
        )

    def _optimize(self, problem: Problem) -> Outcome:
        budget = self._budget()
        self._check_size(problem)
        learning = LearningModel(self._variables, self._sources, budget, self._record)
        most = self.options["max_evaluations"]
        return self._minimize(problem, learning, lambda own: RidgeFollowing(own, learning, most))

    def _check_size(self, problem: Problem) -> None:
        dimensions = self._sources.gather(lambda c: c._study.simulator.space.dimension).values()
        variables = np.count_nonzero(problem.lower < problem.upper)
        for numbers in dimensions:
            if variables > MOST_VARIABLES or numbers > MOST_RANDOM_VARIABLES:
                raise ValueError(
                    f"{self.msginfo}: it takes at most {MOST_VARIABLES} design variables and "
                    f"{MOST_RANDOM_VARIABLES} random variables, not {variables} and {numbers}. Use "
                    "GradientDriver if the model has derivatives, or else SPSADriver."
                )
