"""The designs already estimated, with their runs."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...inputs.samplers import Stream
from ...models.failures import Failure, FailureWarning
from ...models.pace import Pace
from ...models.protocol import digest
from ...models.wiring import is_numeric
from ..core.fitting.fit import Summary
from ..core.groups import Group, Source
from ..results.result import AccuracyWarning, Result

#: Output values kept for one study. Past this, the oldest designs keep only their estimates.
MOST_KEPT_VALUES = 64_000_000


@dataclass(frozen=True)
class Answer:
    """A result, what the user is to be warned of, and the question that it answers."""

    result: Result
    #: A sentence on any accuracy that it lacks, and one on its failed samples; or nothing.
    shortfall: str
    failure_note: str
    question: Hashable
    #: What the tolerances were multiplied by.
    factor: float

    @property
    def warnings(self) -> list[tuple[str, type[Warning]]]:
        """Those of the sentences that it has, each with its category."""
        both = (self.failure_note, FailureWarning), (self.shortfall, AccuracyWarning)
        return [(text, category) for text, category in both if text]


@dataclass
class JournalCursor:
    """Where a study's cache stands in a store: its rows of studies, questions and answers."""

    study: int
    question: int = 0
    horizon: int = 0


@dataclass(eq=False)
class Entry:
    """All that is known at one design."""

    design: Mapping[str, Any]
    #: Tells this entry's samples from those of all others.
    seed: tuple[int, ...]
    #: The neighbour, and its summaries when this design was first met. Later ones might depend on
    #: this design's own samples.
    neighbour: Mapping[str, Any] | None = None
    earlier: Mapping[Hashable, Summary] = field(default_factory=dict)
    #: The kinds of failure among the runs that ``earlier`` rests on.
    inherited: tuple[str, ...] = ()
    groups: list[Group] = field(default_factory=list)
    #: Runs at chosen points, and other work that has been paid for.
    placed: dict[str, NDArray] = field(default_factory=dict)
    #: Runs that were made in stages, as plain data, by their purpose.
    stages: Mapping[str, list[Any]] = field(default_factory=dict)
    summaries: dict[Hashable, Summary] = field(default_factory=dict)
    #: The powers of two by which outputs of an extreme size are divided, in all but the groups.
    exponents: Mapping[str, int] = field(default_factory=dict)
    cost: float = 0.0
    monte_carlo_cost: float = 0.0
    #: The latest.
    answer: Answer | None = None
    #: With a store: its row there, and the stream and the sources of each group.
    row: int = 0
    layout: list[tuple[Stream, tuple[Source, ...]]] = field(default_factory=list)

    @property
    def failures(self) -> tuple[Failure, ...]:
        """The failed runs that it rests on."""
        return self.answer.result.failures if self.answer else ()

    @property
    def failure_kinds(self) -> tuple[str, ...]:
        """The kinds of those, and of the failures at the designs that it reuses."""
        return tuple(sorted({*self.inherited, *(failure.kind for failure in self.failures)}))


class DesignCache:
    """Remembers the designs already estimated, so that no run is paid for twice.

    Each ``EstimatorComp`` has its own. Pass one as ``cache`` to share it between components,
    Problems and calls of ``estimate``. Studies share runs only if their models, distributions,
    outputs, sampler, ``on_failure`` and ``store`` are the same. ``len(cache)`` is the number of
    designs.

    Examples
    --------
    The same question again costs nothing.

    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": u**2})
    >>> inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> cache = omuq.DesignCache()
    >>> for _ in range(2):
    ...     result = omuq.estimate(model, inputs, statistics, rmse=0.05, cache=cache, seed=0)
    >>> print(len(cache), round(result.cost))
    1 0
    """

    def __init__(self) -> None:
        self._study_caches: dict[Hashable, StudyCache] = {}

    def __len__(self) -> int:
        return sum(map(len, self._study_caches.values()))

    def __repr__(self) -> str:
        return f"DesignCache({len(self)} designs)"

    def __deepcopy__(self, memo: dict[int, Any]) -> "DesignCache":
        # A copy of a component goes on sharing the cache.
        return self

    def _study_cache(self, study: Hashable) -> "StudyCache":
        return self._study_caches.setdefault(study, StudyCache())


class StudyCache:
    """The designs of one study."""

    def __init__(self) -> None:
        #: Past the number of every stream of samples drawn so far, failed ones too.
        self.visits = 0
        #: Measured costs, kept so that every later estimate plans with the same ones.
        self.costs: list[float | None] | None = None
        self.pace = Pace()
        #: The shapes of the outputs.
        self.shapes: dict[str, tuple[int, ...]] | None = None
        self.cursor: JournalCursor | None = None
        #: The runs that a trust region has made at scattered designs.
        self.scattered: list[Any] = []
        self._entries: dict[Hashable, Entry] = {}
        self._maps: dict[Hashable, _Map] = {}
        self._kept: dict[Hashable, int] = {}
        self._kept_values = 0

    def __len__(self) -> int:
        return len(self._entries)

    def __iter__(self) -> Iterator[Entry]:
        return iter(self._entries.values())

    def find(self, design: Mapping[str, Any]) -> Entry | None:
        """The entry of exactly this design."""
        return self._entries.get(design_key(design))

    def nearest(self, design: Mapping[str, Any], factor: float) -> Entry | None:
        """The nearest other design that has the same non-numeric inputs.

        Those whose tolerances had at most this ``factor`` come first: however near a design is, it
        cannot lend a smaller error than it has.
        """
        kind, point = _locate(design)
        key = self._maps[kind].nearest(point, factor) if kind in self._maps else None
        return None if key is None else self._entries[key]

    def several_nearest(self, design: Mapping[str, Any], count: int) -> list[Entry]:
        """Up to so many such designs, the nearest first, whatever their tolerances."""
        kind, point = _locate(design)
        keys = self._maps[kind].several_nearest(point, count) if kind in self._maps else []
        return [self._entries[key] for key in keys]

    def keep(self, entry: Entry) -> None:
        """Add an entry, or replace that of the same design."""
        kind, point = _locate(entry.design)
        key = kind, point.tobytes()
        factor = entry.answer.factor if entry.answer else 1.0
        self._maps.setdefault(kind, _Map(point)).put(point, key, factor)
        self._entries[key] = entry
        self._kept_values -= self._kept.pop(key, 0)
        self._kept[key] = sum(group.size for group in entry.groups)
        self._kept_values += self._kept[key]
        while self._kept_values > MOST_KEPT_VALUES and len(self._kept) > 1:
            oldest = next(iter(self._kept))
            self._kept_values -= self._kept.pop(oldest)
            self._entries[oldest].groups = []


class _Map:
    """Points, with distances measured in units of each coordinate's range."""

    def __init__(self, first: NDArray) -> None:
        self._points = np.empty((len(first), 16))
        self._factors = np.empty(16)
        self._keys: list[Hashable] = []
        self._places: dict[Hashable, int] = {}
        self._low, self._high = first, first

    def put(self, point: NDArray, key: Hashable, factor: float) -> None:
        if len(self._keys) == len(self._factors):
            self._points = np.hstack([self._points, np.empty_like(self._points)])
            self._factors = np.tile(self._factors, 2)
        if (place := self._places.setdefault(key, len(self._keys))) == len(self._keys):
            self._keys.append(key)
        self._points[:, place], self._factors[place] = point, factor
        self._low, self._high = np.fmin(self._low, point), np.fmax(self._high, point)

    def several_nearest(self, point: NDArray, count: int) -> list[Hashable]:
        distances, same = self._distances(point)
        return [self._keys[n] for n in np.argsort(distances, kind="stable")[:count] if not same[n]]

    def nearest(self, point: NDArray, factor: float) -> Hashable | None:
        distances, same = self._distances(point)
        looser = self._factors[: len(self._keys)] > factor
        if not (looser | same).all():
            distances[looser] = np.inf
        # Of equally near designs, the latest has the most behind it.
        index = len(distances) - 1 - int(np.argmin(distances[::-1]))
        return None if same[index] else self._keys[index]

    def _distances(self, point: NDArray) -> tuple[NDArray, NDArray]:
        """Their squares, infinite for the point itself; and which that is."""
        width = np.maximum(self._high, point) - np.minimum(self._low, point)
        # A coordinate that has moved by rounding alone must not count as much as the others.
        varies = width > 1e-12 * np.abs(point)
        gaps = self._points[:, : len(self._keys)] - point[:, None]
        same = ~gaps.any(axis=0)
        gaps /= np.where(varies, width, np.inf)[:, None]
        return np.where(same, np.inf, np.einsum("dn,dn->n", gaps, gaps)), same


def design_key(design: Mapping[str, Any]) -> Hashable:
    """Equal for two designs with the same values."""
    kind, point = _locate(design)
    return kind, point.tobytes()


def same_design(one: Mapping[str, Any], other: Mapping[str, Any], rtol: float) -> bool:
    """Whether two designs agree in every number, to a share of its size."""
    (kind, point), (other_kind, other_point) = _locate(one), _locate(other)
    return kind == other_kind and bool((np.abs(point - other_point) <= rtol * np.abs(point)).all())


def _locate(design: Mapping[str, Any]) -> tuple[Hashable, NDArray]:
    """What must be equal for two designs to be compared, and their coordinates."""
    kind: list[Hashable] = []
    numbers = [np.empty(0)]
    for name, value in sorted(design.items()):
        if is_numeric(value) and np.isfinite(value).all():
            numbers.append(np.ravel(value))
            kind.append((name, np.shape(value)))
        else:
            kind.append((name, value if isinstance(value, str | bool | None) else digest(value)))
    # Adding zero turns -0.0 into 0.0.
    return tuple(kind), np.concatenate(numbers) + 0.0
