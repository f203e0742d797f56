"""The driver for stochastic approximation."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import openmdao.api as om

from ...estimators.common_samples.chain_rule import NoDerivativeError
from ...optimizers.gradient_based.augmented_lagrangian import AugmentedLagrangian
from ...optimizers.gradient_based.stochastic_approximation import (
    Stochastic,
    StochasticApproximation,
)
from ...optimizers.problem import Outcome, Problem
from ...statistics.scaling import shifted
from .. import compat
from ..ranks import together
from ..wrapping.inner_derivatives import declares_derivatives
from .driver_base import DriverBase
from .driver_variables import Checkpoint


class SPSADriver(DriverBase):
    """Minimize by many small steps on a few new samples each (Ng 2013, sec. 2.3.1).

    A step follows an estimated gradient if the model has derivatives, and otherwise a simultaneous
    perturbation of all the variables. Constraints are met by an augmented Lagrangian. The steps are
    averaged, the chosen design is estimated again on fresh samples, and the model is left with that
    estimate.

    Parameters
    ----------
    max_evaluations : int, optional
        The most designs to evaluate, the final check included. By default 1000 times one more
        than the number of design variables.
    use_gradients : bool, optional
        Whether to step by gradients. By default it does if none would take finite differences.
    gain : float, default 1
        The share of the way to the predicted minimum that the first steps go.
    perturbation : float, optional
        Fixes the largest perturbation at this share of a variable's range. By default it adapts.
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
    >>> prob = om.Problem(driver=omuq.SPSADriver(), reports=False)
    >>> _ = prob.model.add_subsystem("uq", uq, promotes=["*"])
    >>> prob.model.add_design_var("x", lower=0, upper=3)
    >>> prob.model.add_objective("risk")
    >>> outcome = prob.setup().run_driver()
    >>> print(outcome.success, prob["x"].round())
    True [2.]
    """

    _takes_constraints = True

    def _declare_options(self) -> None:
        super()._declare_options()
        self.options.declare(
            "use_gradients",
            default=None,
            types=bool,
            allow_none=True,
            desc="Whether to step by estimated gradients, in place of simultaneous perturbation. "
            "By default it does if none would take finite differences.",
        )
        self.options.declare(
            "gain",
            default=1.0,
            types=(int, float),
            lower=1e-3,
            upper=1.0,
            desc="The share of the way to the predicted minimum that the first steps go.",
        )
        self.options.declare(
            "perturbation",
            default=None,
            types=(int, float),
            lower=1e-9,
            upper=0.5,
            allow_none=True,
            desc="Fixes the largest perturbation at this share of a variable's range. By default "
            "it adapts to the steps and the noise.",
        )

    def _optimize(self, problem: Problem) -> Outcome:
        draws = itertools.count()
        compat.forget_totals(self)
        sampled = any(self._sources.gather(lambda c: c._sample_sets.can_draw).values())
        model = Stochastic(
            (lambda: self._draw(next(draws))) if sampled else None,
            self._jacobian if all(together(self._variables.comm, self._uses_gradients)) else None,
            self.options["gain"],
            self.options["perturbation"],
        )
        search = AugmentedLagrangian if len(problem.constraint_lower) else StochasticApproximation
        return self._minimize_tested(
            lambda: search(problem, model, self.options["max_evaluations"])
        )

    def _evaluate(self, design: np.ndarray, *, tolerance_factor: float, fresh: bool) -> Any:
        self._tolerance_factor = tolerance_factor
        return super()._evaluate(design, tolerance_factor=tolerance_factor, fresh=fresh)

    def _uses_gradients(self) -> bool:
        """As far as the components of this rank can tell."""
        wanted, components = self.options["use_gradients"], self._sources.components
        if wanted is False:
            return False
        model, by = self._variables.model, self._variables.design_outputs
        of = [meta["source"] for meta in self._variables.responses]
        unable = [c for c in components if not (c._sample_sets.can_draw and c._holds_partials)]
        if wanted is None:
            analytic = all(component._sample_sets.are_analytic for component in components)
            possible = compat.uses_derivatives(model) and analytic and not unable
            return possible and declares_derivatives(model, of, by)
        if unable:
            remedy = "Use a sampling estimator, such as the default one"
            if unable[0]._sample_sets.can_draw:
                remedy = "With so many variables it needs common_samples=True"
            raise RuntimeError(
                f"{self.msginfo}: {unable[0].pathname!r} can give no gradient. {remedy}, or pass "
                "use_gradients=False."
            )
        if not (
            compat.uses_derivatives(model)
            and declares_derivatives(model, of, by, approximated=True)
        ):
            raise RuntimeError(
                f"{self.msginfo}: the objective has no gradient, as partials on the way to it are "
                "not declared. Declare them, call approx_totals, or pass use_gradients=False."
            )
        return True

    def _jacobian(self) -> np.ndarray | None:
        """Of the scaled objective and the constraints by the design, as the optimizer has them."""
        checkpoint = Checkpoint(self._variables.model)
        try:
            with (
                self._sources.steered(self._tolerance_factor, fresh=False),
                self._sources.holding(),
            ):
                totals = compat.all_totals(self)
        except (om.AnalysisError, NoDerivativeError) as error:
            if isinstance(error, NoDerivativeError) and self.options["use_gradients"]:
                raise
            checkpoint.restore()
            return None
        totals = np.vstack([totals[0] * self._variables.objective_scaler, totals[1:]])
        return np.asarray(shifted(totals, -self._variables.scales.exponents[:, None]))
