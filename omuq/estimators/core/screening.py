"""Picks, from more low-fidelity models than can be weighed together, the few most promising."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ...statistics.base import Statistic
from .fitting.evaluations import Evaluations
from .groups import TARGET, Group, Source

#: The elements of one term that have a say.
MOST_ELEMENTS = 32


def screen(
    pilot: Group, terms: Sequence[Statistic], costs: Mapping[Source, float], most: int
) -> list[Source]:
    """The ``most`` auxiliaries to keep, of those in ``costs``.

    Models are first added while they lower the cost of a multifidelity estimate (Peherstorfer,
    Willcox and Gunzburger 2016), and then for explaining what the others leave.
    """
    evaluations, auxiliaries = Evaluations([pilot]), list(costs)
    target, *others = (_columns(evaluations, terms, source) for source in (TARGET, *auxiliaries))
    columns, prices = np.stack(others), np.array(list(costs.values()))
    explained = np.square(np.einsum("sne,ne->se", columns, target))
    kept: list[int] = []
    best = 0.0
    while len(kept) < most:
        left = [s for s in range(len(auxiliaries)) if s not in kept]
        scores = [_log_cost(explained[[*kept, s]], prices[[*kept, s]]) for s in left]
        if min(scores) < best - 0.01:
            chosen, best = left[int(np.argmin(scores))], min(scores)
        else:
            gains = np.square(np.einsum("sne,ne->se", columns, target)).mean(axis=1)
            chosen = left[int(np.argmax((gains / np.sqrt(prices))[left]))]
        kept.append(chosen)
        columns = _unit(columns - columns[chosen] * (columns * columns[chosen]).sum(1)[:, None])
    return [auxiliaries[s] for s in kept]


def _columns(evaluations: Evaluations, terms: Sequence[Statistic], source: Source) -> NDArray:
    runs = [evaluations.of(term, source).runs for term in terms]
    runs = [own.reshape(len(own), -1) for own in runs]
    columns = np.hstack([own[:, :: -(-own.shape[1] // MOST_ELEMENTS)] for own in runs])
    return _unit(columns - columns.mean(axis=0), floor=0)


def _unit(columns: NDArray, floor: float = 1e-6) -> NDArray:
    sizes = np.linalg.norm(columns, axis=-2, keepdims=True)
    return columns / np.where(sizes > floor, sizes, np.inf)


def _log_cost(explained: NDArray, prices: NDArray) -> float:
    """Of a nested estimate over plain sampling's, averaged over the elements."""
    order = np.argsort(-explained, axis=0)
    ones = np.ones((1, explained.shape[1]))
    shares = -np.diff(np.vstack([ones, np.take_along_axis(explained, order, 0), 0 * ones]), axis=0)
    roots = np.sqrt(shares.clip(min=0) * np.vstack([ones, prices[order]]))
    return float(2 * np.log(roots.sum(axis=0)).mean())
