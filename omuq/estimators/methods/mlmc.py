"""Multilevel Monte Carlo, plain and with surrogate controls."""

from collections.abc import Sequence
from typing import Any, Literal

from ...statistics.tags import Tag
from ..base import EstimatorSpec, Sampler, SamplingEstimator, low_fidelity_subsets
from ..controls.control_spec import ControlSpec, read_surrogates
from ..core.groups import Scheme, Source

#: For each variant: how many of the coarsest levels have a surrogate, and whether all use it.
VARIANTS = {"cv": (None, False), "mlcv": (None, True), "cv[0]": (1, False), "mlcv[0]": (2, True)}
#: With more levels than this, only the coarsest can be left out.
MOST_SKIPPABLE = 5


class MLMC(SamplingEstimator):
    """Sums the differences between each level and the next coarser (Giles 2008).

    The levels are the models, ordered by cost. One that does not pay is left out.

    Parameters
    ----------
    controls : {"none", "cv", "mlcv", "cv[0]", "mlcv[0]"}
        The variant of El Amri et al. (2024). ``"cv"`` controls each difference with its own
        surrogate, and ``"mlcv"`` with those of all levels. ``"cv[0]"`` has a surrogate of the
        coarsest level only, and ``"mlcv[0]"`` of the two coarsest.
    surrogate : surrogate or list of surrogates, optional
        What ``SurrogateCV`` takes; by default ``ChaosExpansion()``. A list has one for each model:
        the high-fidelity one, then the others as they are given.
    sampler : {"random", "sobol", "lhs"}
        As for ``MonteCarlo``.
    pilot : int, optional
        The samples taken on every level before anything is judged.

    Examples
    --------
    Three levels for the mean of exp(u) on [0, 1], which is e - 1.

    >>> import numpy as np
    >>> from scipy import stats
    >>> import omuq
    >>> fine = omuq.FunctionModel(lambda u: {"y": np.exp(u)}, name="fine")
    >>> square = omuq.FunctionModel(lambda u: {"y": u + u**2 / 2}, name="square", cost=0.1)
    >>> linear = omuq.FunctionModel(lambda u: {"y": 1 + u}, name="linear", cost=0.01)
    >>> inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> options = {"low_fidelity": [square, linear], "estimator": omuq.MLMC()}
    >>> result = omuq.estimate(fine, inputs, statistics, **options, budget=100, seed=0)
    >>> abs(result["mean"].value - (np.e - 1)) < 4 * result["mean"].rmse
    True
    >>> result.cost < result.monte_carlo_cost
    True
    """

    _tag = Tag("MLMC")
    _estimator_spec = EstimatorSpec(needs_low_fidelity=True, most_low_fidelity=15, method="MLMC")

    def __init__(
        self,
        controls: Literal["none", "cv", "mlcv", "cv[0]", "mlcv[0]"] = "none",
        *,
        surrogate: Any = None,
        sampler: Sampler = "random",
        pilot: int | None = None,
    ) -> None:
        super().__init__(sampler=sampler, pilot=pilot)
        if controls not in ("none", *VARIANTS):
            raise ValueError(
                "MLMC: controls must be 'none', 'cv', 'mlcv', 'cv[0]' or 'mlcv[0]', "
                f"not {controls!r}."
            )
        if controls != "none":
            listed = isinstance(surrogate, list | tuple)
            spec = ControlSpec(
                read_surrogates("MLMC", surrogate), listed, True, *VARIANTS[controls]
            )
            self._specify(controls=spec, method=f"MLMC-{controls.upper()}")
            self._shown = {"controls": controls, "surrogate": surrogate}
        elif surrogate is not None:
            raise ValueError("MLMC: a surrogate is used only with `controls`, such as 'mlcv'.")

    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> list[Scheme]:
        chains = [models[:end] for end in range(2, len(models) + 1)]
        if len(models) <= MOST_SKIPPABLE:
            chains = [[models[i] for i in (0, *subset)] for subset in low_fidelity_subsets(models)]
        return [[chain[level : level + 2] for level in range(len(chain))] for chain in chains]
