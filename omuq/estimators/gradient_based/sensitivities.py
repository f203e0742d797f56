"""A term of a statistic on a surrogate, and how it follows the output of each sample.

The gradient of any statistic is a weighted sum of its samples' gradients. The weight is the slope
of the influence function, so it takes the same work for any number of design variables.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...statistics.base import Statistic
from ...statistics.moments import Mean, Variance
from ...statistics.sample import Sample
from ...surrogates.layout import Layout
from .coordinates import Reference

#: The step of the influence function's difference, in standard deviations of the output.
STEP = 0.1


@dataclass(frozen=True, eq=False)
class Evidence:
    """The flat outputs of a surrogate on the reference sample, and of the runs beside it."""

    layout: Layout
    reference: Reference
    predicted: NDArray
    runs: NDArray
    #: The surrogate at the runs, and the probability that each run stands for.
    fitted: NDArray
    chances: NDArray

    def columns(self, output: str) -> NDArray:
        """Those of an output, in its shape."""
        return np.arange(self.layout.width)[self.layout.columns[output]].reshape(
            self.layout.shapes[output]
        )


class Sensitivity(NamedTuple):
    """A *channel* is one element of a term, together with one column that it depends on."""

    #: By element: the value, and the standard deviation of one sample's influence.
    value: NDArray
    deviation: NDArray
    #: By channel.
    elements: NDArray
    columns: NDArray
    #: The derivatives by each point of the reference sample and by each run, (rows, channels).
    by_reference: NDArray
    by_runs: NDArray


def smooth_sensitivity(term: Statistic, evidence: Evidence) -> Sensitivity:
    """That of a term that is no tail. The runs' residuals correct its value."""
    layout, plain = evidence.layout, evidence.predicted[: evidence.reference.plain]
    sample = Sample(layout.outputs(plain))

    def influences(*tables: NDArray) -> list[NDArray]:
        rows = np.vstack(tables)
        found = term._influence_at(sample, Sample(layout.outputs(rows)))
        edges = np.cumsum([len(table) for table in tables])[:-1]
        return np.split(np.reshape(found, (len(rows), -1)), edges)

    own, real, fitted = influences(plain, evidence.runs, evidence.fitted)
    value = np.ravel(term.evaluate(sample)[0]) + evidence.chances @ (real - fitted)
    columns = np.concatenate([evidence.columns(name).ravel() for name in term.outputs])
    # A user's statistic may mix the elements of its outputs.
    moves = [columns] if type(term) in (Mean, Variance) else list(columns[:, None])
    rows, sizes = np.vstack([plain, evidence.runs]), np.abs(evidence.runs).max(axis=0)
    steps = np.maximum(
        STEP * np.maximum(plain.std(axis=0), evidence.runs.std(axis=0)), 1e-12 * sizes
    )
    steps, channels = np.where(steps > 0, steps, 1.0), []
    for moved in moves:
        step = np.where(np.isin(np.arange(layout.width), moved), steps, 0.0)
        ahead, behind = influences(rows + step, rows - step)
        slopes = (ahead - behind) / (2 * step[moved])
        elements = np.flatnonzero(slopes.any(axis=0) | (len(moves) == 1))
        channels.append(
            (elements, np.broadcast_to(moved, len(value))[elements], slopes[:, elements])
        )
    elements, columns, slopes = map(np.hstack, zip(*channels, strict=True))
    by_reference, by_runs = slopes[: len(plain)], slopes[len(plain) :]
    return Sensitivity(
        value,
        own.std(axis=0),
        elements,
        columns,
        by_reference / len(plain),
        by_runs * evidence.chances[:, None],
    )
