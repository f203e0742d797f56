"""The driver for models that have their own derivatives."""

from __future__ import annotations

import numpy as np
from openmdao.core.driver import Driver

from ...optimizers.gradient_based.model_management import ModelManagement
from ...optimizers.problem import Outcome, Problem
from .. import compat
from .budgeted_driver import BudgetedDriver
from .gradient_model import GradientModel
from .inner_driver import InnerDriver

MOST_VARIABLES = 10_000


class GradientDriver(BudgetedDriver):
    """Minimize with the model's own derivatives, for a few times the deterministic cost.

    The first choice for a model with an adjoint. It takes a plain ``EstimatorComp`` or several,
    bounds, and noisy and exact constraints of every kind. Most steps take one or two runs, which
    small batches of samples correct. The chosen design is estimated on fresh runs, and the model is
    left with that estimate.

    Derivatives cannot show a jump that moves with the design, whether it is in an output or at the
    edge of the samples that fail. Use `TrustRegionDriver` for such a model.

    Parameters
    ----------
    optimizer : Driver, optional
        A gradient-based OpenMDAO driver for the inner deterministic problems, such as
        ``om.pyOptSparseDriver(optimizer="IPOPT")``. By default omuq's own SQP method, which also
        finishes any problem that the driver leaves short of the precision.
    budget : float, optional
        The most that all the estimators together may spend, the final check included. A run of a
        high-fidelity model costs 1, and so do its derivatives.
    max_evaluations : int, optional
        The most designs to evaluate, the final check included. By default 500, and 10 more for each
        design variable.
    disp : bool, default False
        Print a line for each design, and a summary at the end.

    Examples
    --------
    The lightest bar whose stress is two standard deviations under 1 has the area 2.5.

    >>> import openmdao.api as om
    >>> from scipy import stats
    >>> import omuq
    >>> uq = omuq.EstimatorComp(model=om.ExecComp("stress = load / area"), seed=0)
    >>> uq.add_design_input("area", 4.0)
    >>> uq.add_random_input("load", stats.norm(2, 0.25))
    >>> uq.add_statistic("risk", omuq.Mean("stress") + 2 * omuq.Std("stress"), rmse=0.005)
    >>> prob = om.Problem(driver=omuq.GradientDriver(), reports=False)
    >>> _ = prob.model.add_subsystem("uq", uq, promotes=["*"])
    >>> prob.model.add_design_var("area", lower=1, upper=5)
    >>> prob.model.add_objective("area")
    >>> prob.model.add_constraint("risk", upper=1)
    >>> outcome = prob.setup().run_driver()
    >>> print(outcome.success, prob["area"].round(1))
    True [2.5]
    """

    def _declare_options(self) -> None:
        super()._declare_options()
        compat.declared_options(self.options)["max_evaluations"]["desc"] = (
            "The most designs to evaluate, the final check included. By default 500, and 10 more "
            "for each design variable."
        )
        self.options.declare(
            "optimizer",
            default=None,
            recordable=False,
            check_valid=_check_optimizer,
            desc="A gradient-based OpenMDAO driver for the inner deterministic problems. By "
            "default omuq's own SQP method.",
        )

    def _optimize(self, problem: Problem) -> Outcome:
        if (size := np.count_nonzero(problem.lower < problem.upper)) > MOST_VARIABLES:
            raise ValueError(
                f"{self.msginfo}: it takes at most {MOST_VARIABLES:,} design variables, not "
                f"{size:,}. Use common_samples=True with one of OpenMDAO's drivers."
            )
        optimizer, most = self.options["optimizer"], self.options["max_evaluations"]
        solver = optimizer and InnerDriver(optimizer, problem, self.msginfo)
        model = GradientModel(self, self._variables, self._sources, self._budget(), self._record)
        return self._minimize(problem, model, lambda own: ModelManagement(own, model, most, solver))


def _check_optimizer(name: str, optimizer: object) -> None:
    if not (optimizer is None or isinstance(optimizer, Driver)):
        raise TypeError(
            f"GradientDriver: `{name}` must be one of OpenMDAO's drivers, such as "
            f"om.ScipyOptimizeDriver(optimizer='SLSQP'), not {optimizer!r}."
        )
