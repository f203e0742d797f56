"""Sampling a surrogate in place of the model."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

from ...statistics.tags import Tag
from ...surrogates.gp.chosen_kriging import ChosenKriging
from ..base import EstimatorSpec, SamplingEstimator
from ..controls.control_spec import read_surrogates
from ..core.groups import Scheme, Source
from ..visit import Method, Task


class SurrogateSampling(SamplingEstimator):
    """Spends the budget on a surrogate, and samples that (Lee and Kramer 2023, algorithm 1).

    The statistics are those of the surrogate, so their RMSE is NaN. ``MFIS`` and ``SurrogateCV``
    give the model's, with an error.

    Parameters
    ----------
    surrogate : surrogate, optional
        By default Kriging, with the kernel and the trend chosen from the runs. Also any one
        surrogate that ``SurrogateCV`` takes.
    train_on : {"high_fidelity", "low_fidelity"}
        With the second, the budget goes on the first low-fidelity model alone. The statistics are
        then that model's, however it differs from the high-fidelity one.

    Examples
    --------
    The worst hundredth of a standard normal variable has the mean 2.665.

    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": u}, vectorized=True)
    >>> inputs, statistics = {"u": stats.norm()}, {"cvar": omuq.CVaR("y", 0.99)}
    >>> estimator = omuq.SurrogateSampling(omuq.ChaosExpansion(2))
    >>> result = omuq.estimate(model, inputs, statistics, estimator=estimator, budget=30, seed=0)
    >>> abs(result["cvar"].value - 2.665) < 0.05, result["cvar"].rmse
    (True, nan)
    """

    _tag = Tag("SurrogateSampling")
    _estimator_spec = EstimatorSpec(samples=False, seeks_tails=True)

    def __init__(
        self,
        surrogate: Any = None,
        *,
        train_on: Literal["high_fidelity", "low_fidelity"] = "high_fidelity",
    ) -> None:
        super().__init__()
        if not (isinstance(train_on, str) and train_on in ("high_fidelity", "low_fidelity")):
            raise ValueError(
                "SurrogateSampling: train_on must be 'high_fidelity' or 'low_fidelity', "
                f"not {train_on!r}."
            )
        self._model = int(train_on == "low_fidelity")
        self._specify(needs_low_fidelity=bool(self._model))
        given = ChosenKriging() if surrogate is None else surrogate
        (self._surrogate,) = read_surrogates("SurrogateSampling", [given])
        self._shown = {"surrogate": surrogate, "train_on": train_on}

    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> list[Scheme]:
        return []

    @property
    def _controls_key(self) -> tuple[Hashable, ...]:
        return (self._surrogate._key, self._model)[: 1 + self._model]

    def _own_method(self, task: Task) -> Method:
        from ..importance_sampling.surrogate_only import SurrogateOnly

        return SurrogateOnly(self._surrogate, task, self._model)
