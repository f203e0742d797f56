"""A term of a statistic, evaluated on the runs of one source, group by group."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ....models.batch import join
from ....statistics.base import Statistic
from ....statistics.sample import Sample
from ..groups import TARGET, Group, Source, membership

Outputs = Mapping[str, NDArray]


class TermEstimate(NamedTuple):
    """A term on one source. The axes after the first are those of the term."""

    #: One row: the term on all the runs.
    pooled: NDArray
    #: One row a group that has the source: its own estimate, less ``pooled``.
    deviations: NDArray
    #: One row a run. Over a group, these influence values average to the group's deviation.
    runs: NDArray


class Correction(NamedTuple):
    """What controls of known mean take off a reading. The axes after the first are the term's."""

    #: One row a run. Its expectation is zero.
    runs: NDArray
    #: Independent errors, one a row, of the controls' means, and from where they are untried.
    reference_errors: NDArray
    untried_errors: NDArray
    #: The same of what the tail stratum adds. No rows if there is none.
    tail_errors: NDArray
    #: One row a control.
    weights: NDArray
    correlations: NDArray


class Corrector(Protocol):
    """Controls of known mean."""

    def __call__(self, evaluations: "Evaluations", term: Statistic, source: Source) -> Correction:
        """The correction of a term on a source."""

    def largest_jump(self, evaluations: "Evaluations", term: Statistic) -> NDArray:
        """The most that the target's influence may step away from the controls', in one row."""


class Evaluations:
    """Evaluates each term once for each source, however many statistics use it.

    A group's estimate is the change that it makes to the term on its *base*: the groups that have
    all its sources and more. Two sources that agree on those then also agree on the mean or the
    threshold that a nonlinear term is taken about, and their errors cancel in full.

    A skipped sample has no influence on the source that failed, and so drops out of every pair
    with it. The other sources keep their runs on it. Dropping those as well would leave another's
    paired runs conditional on the target's success and its other runs not, which biases the result.
    """

    def __init__(self, groups: Sequence[Group], corrector: Corrector | None = None) -> None:
        self.groups = sorted(groups, key=lambda g: (TARGET not in g.outputs, -len(g.outputs)))
        self.member, self.corrector = membership(self.groups), corrector
        self._known: dict[Hashable, TermEstimate] = {}
        self._pools: dict[Source, Pools] = {}

    def having(self, source: Source) -> list[Group]:
        """The groups that have a source, in the order of its runs."""
        return [group for group in self.groups if source in group.outputs]

    def of(self, term: Statistic, source: Source) -> TermEstimate:
        """The term on a source's runs, without controls."""
        if source not in self._pools:
            having = self.having(source)
            succeeded = None
            if any(group.successes(source) < group.count for group in having):
                succeeded = np.concatenate([group.succeeded(source) for group in having])
            self._pools[source] = Pools(having, [g.outputs[source] for g in having], succeeded)
        if (key := (term.key, source)) not in self._known:
            self._known[key] = self._pools[source].read(term)
        return self._known[key]


class Pools:
    """The outputs of one function on several groups, and the unions of them that terms need."""

    def __init__(
        self, groups: Sequence[Group], outputs: Sequence[Outputs], succeeded: NDArray | None = None
    ) -> None:
        self._groups, self._succeeded = groups, succeeded
        self._joined = outputs[0] if len(groups) == 1 else join(outputs)
        self._edges = np.cumsum([0, *(group.count for group in groups)]).tolist()
        self._bases = [
            tuple(b for b in range(g) if group.outputs.keys() <= groups[b].outputs.keys())
            for g, group in enumerate(groups)
        ]
        self._samples: dict[tuple[int, ...], tuple[Sample, NDArray | None]] = {}

    def read(self, term: Statistic) -> TermEstimate:
        """Evaluate a term."""
        everything = tuple(range(len(self._groups)))
        pools = [(*base, g) for g, base in enumerate(self._bases)]
        needed = {everything, *pools, *self._bases} - {()}
        per_term = {pool: _checked(term, *self._sample(pool)) for pool in needed}
        pooled = per_term[everything][0]
        totals = {pool: (value - pooled) * len(runs) for pool, (value, runs) in per_term.items()}
        deviations, parts = [], []
        for group, pool in zip(self._groups, pools, strict=True):
            own = per_term[pool][1][-group.count :]
            deviations.append((totals[pool] - totals.get(pool[:-1], 0)) / group.count)
            parts.append(own + (deviations[-1] - own.mean(axis=0)))
        runs = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return TermEstimate(pooled[None], np.array(deviations), runs)

    def _sample(self, pool: tuple[int, ...]) -> tuple[Sample, NDArray | None]:
        """The successful runs of some groups, and which of their runs those are if any failed."""
        if pool not in self._samples:
            edges = self._edges
            rows: slice | NDArray = slice(edges[len(pool)])
            if pool[-1] >= len(pool):
                rows = np.concatenate([np.arange(edges[g], edges[g + 1]) for g in pool])
            mask = None if self._succeeded is None else self._succeeded[rows]
            kept = slice(None) if mask is None else mask
            runs = {name: values[rows][kept] for name, values in self._joined.items()}
            labels = [self._groups[g].stream.replicates() for g in pool]
            designs = [own for own in labels if own is not None]
            if mask is not None and designs:
                masks = np.split(mask, np.cumsum([len(own) for own in designs])[:-1])
                designs = [own[part] for own, part in zip(designs, masks, strict=True)]
            self._samples[pool] = Sample(runs, designs), mask
        return self._samples[pool]


def _checked(term: Statistic, sample: Sample, succeeded: NDArray | None) -> tuple[NDArray, NDArray]:
    value, influence = term.evaluate(sample)
    influence = np.asarray(influence, dtype=float)
    if influence.shape != (len(sample), *np.shape(value)):
        raise ValueError(
            f"{term!r} gave a value of shape {np.shape(value)} and influence values of "
            f"shape {influence.shape} for {len(sample)} runs. It must give one row a run."
        )
    if succeeded is not None:
        # The influence values of a mean that is conditional on success.
        own, influence = influence, np.zeros((len(succeeded), *influence.shape[1:]))
        influence[succeeded] = (own - own.mean(axis=0)) * (len(succeeded) / len(own))
    return np.asarray(value, dtype=float), influence
