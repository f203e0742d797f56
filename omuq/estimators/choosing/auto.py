"""The default estimator."""

import math
from collections.abc import Hashable, Sequence
from numbers import Real

from ...statistics.tags import Tag
from ..base import EstimatorSpec, Sampler, SamplingEstimator
from ..core.groups import Scheme, Source
from ..methods.combined import combined_schemes
from ..visit import Method, Task


class Auto(SamplingEstimator):
    """Chooses and combines the other methods, from a pilot whose runs it keeps.

    It uses the low-fidelity models and earlier designs that pay. If the model is slow, or a budget
    limits its runs, it also learns surrogates as control variates, and sends a rare tail to
    ``MFIS``. A budget is then spent on Sobol' points. ``Result.reason`` says what it chose and why.

    Parameters
    ----------
    sampler : {"random", "sobol", "lhs"}, optional
        As for ``MonteCarlo``. By default it is chosen.
    pilot : int, optional
        The samples taken before anything is judged.
    run_seconds : float, optional
        The time of one high-fidelity run, to be weighed against the time that learning takes. By
        default the pilot tells whether a run takes 3 ms or more. Given, no choice depends on the
        clock.

    Examples
    --------
    The mean of exp(u) on [0, 1], as if each run took a minute.

    >>> import numpy as np
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": np.exp(u)}, vectorized=True)
    >>> inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> estimator = omuq.Auto(run_seconds=60)
    >>> result = omuq.estimate(model, inputs, statistics, estimator=estimator, budget=60, seed=0)
    >>> abs(result["mean"].value - (np.e - 1)) < 4 * result["mean"].rmse
    True
    >>> result.cost < result.monte_carlo_cost
    True
    """

    _tag = Tag("Auto")
    _estimator_spec = EstimatorSpec(defers_tails=True)

    def __init__(
        self,
        sampler: Sampler | None = None,
        *,
        pilot: int | None = None,
        run_seconds: float | None = None,
    ) -> None:
        super().__init__("random" if sampler is None else sampler, pilot=pilot)
        is_number = isinstance(run_seconds, Real) and not isinstance(run_seconds, bool)
        if run_seconds is not None and not (is_number and 0 <= run_seconds < math.inf):
            raise ValueError(
                f"Auto: run_seconds must be a number of seconds, 0 or more, not {run_seconds!r}."
            )
        self._chooses_sampler = sampler is None
        self._run_seconds = None if run_seconds is None else float(run_seconds)
        self._shown = {"sampler": sampler, "run_seconds": run_seconds}

    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> list[Scheme]:
        return combined_schemes(models, neighbours)

    @property
    def _controls_key(self) -> tuple[Hashable, ...]:
        is_default = self._chooses_sampler and self._run_seconds is None
        return () if is_default else (self._chooses_sampler, self._run_seconds)

    def _own_method(self, task: Task) -> Method:
        from .chooser import Chooser

        return Chooser(self, task, self._chooses_sampler, self._run_seconds)
