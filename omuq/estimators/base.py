"""The base of all sampling estimators."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Literal

from ..inputs.samplers import SAMPLERS
from ..surrogates.arguments import as_call
from ..surrogates.base import Surrogate
from .controls.control_spec import ControlSpec
from .core.groups import Scheme, Source
from .core.stopping_rule import SURROGATE_PATIENCE
from .visit import Method, Task

SMALLEST_PILOT = 10

Sampler = Literal["random", "sobol", "lhs"]


@dataclass(frozen=True)
class EstimatorSpec:
    """All that the rest of omuq reads of an estimator's settings."""

    sampler: str = "random"
    pilot: int | None = None
    needs_low_fidelity: bool = False
    #: Of more low-fidelity models than this, the pilot picks so many.
    most_low_fidelity: int = 6
    controls: ControlSpec | None = None
    patience: int = SURROGATE_PATIENCE
    #: The earlier designs that it may reuse at once.
    designs: int = 1
    #: False if the statistics are read off the surrogate instead.
    samples: bool = True
    #: Whether it sees a tail with fewer runs than a statistic's ``minimum_samples``.
    seeks_tails: bool = False
    #: Whether it may hand a tail to such a method, and so judges for itself what it can reach.
    defers_tails: bool = False
    #: Its name in a result, if what it used does not tell that.
    method: str | None = None

    @property
    def surrogates(self) -> Sequence[Surrogate]:
        """Those of its controls."""
        return self.controls.surrogates if self.controls else ()


class SamplingEstimator(ABC):
    """Base class of estimators. A subclass says which models may share samples, in ``schemes``.

    The weights, the errors, the choice between schemes and the number of samples in each group
    follow from that. An estimator holds settings only, and can serve several studies.

    Parameters
    ----------
    sampler : {"random", "sobol", "lhs"}
        Independent samples, scrambled Sobol' points or Latin hypercubes. The last two take their
        error from at least 16 independent replicates.
    pilot : int, optional
        The samples taken before anything is judged, at least 10. Raise it if the model may do
        something drastic in fewer than one run in ten.

    Examples
    --------
    An estimator that pairs each model with the next cheaper one.

    >>> import numpy as np
    >>> from scipy import stats
    >>> import omuq
    >>> class Telescoping(omuq.SamplingEstimator):
    ...     def schemes(self, models, neighbours):
    ...         return [[models[level : level + 2] for level in range(len(models))]]
    >>> fine = omuq.FunctionModel(lambda u: {"y": np.exp(u)}, name="fine")
    >>> linear = omuq.FunctionModel(lambda u: {"y": 1 + u}, name="linear", cost=0.01)
    >>> inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> options = {"low_fidelity": [linear], "estimator": Telescoping()}
    >>> result = omuq.estimate(fine, inputs, statistics, **options, budget=100, seed=0)
    >>> abs(result["mean"].value - (np.e - 1)) < 4 * result["mean"].rmse
    True
    >>> result.cost < result.monte_carlo_cost
    True
    """

    #: A user's subclass that does not call ``__init__`` has this one.
    _estimator_spec = EstimatorSpec()
    #: Its own arguments, by name. Those that differ from their defaults are in its ``repr``.
    _shown: Mapping[str, Any] = {}

    def __init__(self, sampler: Sampler = "random", *, pilot: int | None = None) -> None:
        if not isinstance(sampler, str) or sampler not in SAMPLERS:
            raise ValueError(
                f"{type(self).__name__}: sampler must be 'random', 'sobol' or 'lhs', "
                f"not {sampler!r}."
            )
        if pilot is not None and not (isinstance(pilot, Integral) and pilot >= SMALLEST_PILOT):
            raise ValueError(
                f"{type(self).__name__}: pilot must be a whole number, at least {SMALLEST_PILOT}, "
                f"not {pilot!r}."
            )
        self._specify(sampler=sampler, pilot=pilot and int(pilot))

    @abstractmethod
    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> Sequence[Scheme]:
        """The ways to spend runs, from the simplest on. Plain sampling is always one more.

        Parameters
        ----------
        models : sequence
            A token for each model at the design: the high-fidelity one, then the others from the
            dearest to the cheapest.
        neighbours : sequence
            The same models at the nearest design already estimated. Empty if there is none.

        Returns
        -------
        list of list of list
            Each scheme is a list of groups, and each group lists the tokens that are run on the
            same samples. The first group of a scheme has ``models[0]``.
        """

    def _specify(self, **changes: Any) -> None:
        self._estimator_spec = replace(self._estimator_spec, **changes)

    def _own_method(self, task: Task) -> Method | None:
        """What spends its runs in stages of its own, if the core's loop does not."""
        return None

    def _own_pilot(self, budget: float, by_tolerance: bool) -> int:
        """The pilot that the method wants, if it is more than the usual one."""
        return 0

    @property
    def _controls_key(self) -> tuple[Hashable, ...]:
        spec = self._estimator_spec
        own = (spec.controls.key, spec.samples) if spec.controls else ()
        return (*own, spec.designs) if spec.designs > 1 else own

    def __repr__(self) -> str:
        spec = self._estimator_spec
        common = {
            "sampler": None if spec.sampler == "random" else spec.sampler,
            "pilot": spec.pilot,
        }
        return as_call(self, {**self._shown, **{k: v for k, v in common.items() if v}})


def low_fidelity_subsets(models: Sequence[Source]) -> Iterator[tuple[int, ...]]:
    """The positions in ``models`` of every set of low-fidelity models, the smallest sets first."""
    for size in range(1, len(models)):
        yield from itertools.combinations(range(1, len(models)), size)
