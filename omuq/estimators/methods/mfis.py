"""Multifidelity importance sampling."""

from collections.abc import Hashable, Sequence
from typing import Any

from ...statistics.tags import Tag
from ...surrogates.arguments import is_whole
from ..base import EstimatorSpec, SamplingEstimator
from ..controls.control_spec import read_surrogates
from ..core.groups import Scheme, Source
from ..visit import Method, Task


class MFIS(SamplingEstimator):
    """Sends runs where a surrogate puts the tail (Lee and Kramer 2023, algorithms 2 and 3).

    It suits a CVaR, a quantile or a small probability, and takes any other statistic too. Runs
    are made in stages, each drawn and controlled by a surrogate of those before it. Some always
    fall outside the surrogate's tail, so a misleading one widens the error and does not bias the
    estimate.

    Parameters
    ----------
    surrogate : surrogate, optional
        By default Kriging, with the kernel and the trend chosen from the runs. Also any one
        surrogate that ``SurrogateCV`` takes.
    low_fidelity_runs : int, optional
        The most runs of a low-fidelity model that train the surrogate; the default surrogate takes
        up to 400. With 0, only high-fidelity runs do. By default they add about a quarter to the
        cost at most. Of several models, the one that agrees best in the pilot is used, and one that
        misleads is dropped.
    pilot : int, optional
        The high-fidelity runs that train the first surrogate, at least 10. By default 20, and 2
        more for each random variable.

    Examples
    --------
    The limit state ``3 - u`` fails with the probability Φ(-3) = 0.00135.

    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"margin": 3 - u}, vectorized=True)
    >>> inputs, statistics = {"u": stats.norm()}, {"failure": omuq.Probability("margin", below=0)}
    >>> result = omuq.estimate(model, inputs, statistics, estimator=omuq.MFIS(), budget=60, seed=0)
    >>> print(round(result["failure"].value, 3))
    0.001
    """

    _tag = Tag("MFIS")
    _estimator_spec = EstimatorSpec(seeks_tails=True)

    def __init__(
        self,
        surrogate: Any = None,
        *,
        low_fidelity_runs: int | None = None,
        pilot: int | None = None,
    ) -> None:
        super().__init__(pilot=pilot)
        runs = low_fidelity_runs
        if runs is not None and not (is_whole(runs) and runs >= 0):
            raise ValueError(
                f"MFIS: low_fidelity_runs must be a whole number, 0 or more, or None, not {runs!r}."
            )
        self._surrogate = None if surrogate is None else read_surrogates("MFIS", [surrogate])[0]
        self._low_fidelity_runs = None if runs is None else int(runs)
        self._shown = {"surrogate": surrogate, "low_fidelity_runs": runs}

    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> list[Scheme]:
        return []

    @property
    def _controls_key(self) -> tuple[Hashable, ...]:
        return self._surrogate and self._surrogate._key, self._low_fidelity_runs

    def _own_method(self, task: Task) -> Method:
        from ..importance_sampling.adaptive_loop import ImportanceSettings
        from ..importance_sampling.importance import Importance

        settings = ImportanceSettings(
            **vars(task),
            surrogate=self._surrogate,
            pilot=self._estimator_spec.pilot,
            low_fidelity_runs=self._low_fidelity_runs,
        )
        return Importance(settings)
