"""The outputs of a study, as the columns of a table."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ..models.batch import Batch
from ..statistics.scaling import Exponents, shifted


class Layout:
    """Turns outputs by name into *values*, of shape (samples, width), and back."""

    #: The power of two by which the runs in each column are divided.
    exponents: NDArray | int = 0

    def __init__(
        self, shapes: Mapping[str, tuple[int, ...]], exponents: Exponents | None = None
    ) -> None:
        self.shapes = dict(sorted(shapes.items()))
        edges = [0, *itertools.accumulate(map(math.prod, self.shapes.values()))]
        self.width = edges[-1]
        ends = zip(self.shapes, itertools.pairwise(edges), strict=True)
        self.columns = {name: slice(*pair) for name, pair in ends}
        if exponents:
            self.exponents = np.repeat([exponents.get(k, 0) for k in self.shapes], np.diff(edges))

    def rescaled(self, values: NDArray) -> NDArray:
        """Values in the model's units, divided as the runs are."""
        return np.asarray(shifted(values, -self.exponents))

    def restored(self, values: NDArray, power: int = 1) -> NDArray:
        """The inverse of ``rescaled``, for values that have the outputs' units to a power."""
        return np.asarray(shifted(values, power * self.exponents))

    def values(self, outputs: Mapping[str, NDArray]) -> NDArray:
        """The outputs, one row a sample, as one table."""
        return np.hstack([outputs[name].reshape(len(outputs[name]), -1) for name in self.shapes])

    def of_batch(self, batch: Batch) -> NDArray:
        """The values of a batch that a simulator has run. Those of a skipped run are NaN."""
        if not batch.outputs:
            return np.full((batch.count, self.width), np.nan)
        return self.values(batch.outputs).astype(float)

    def outputs(self, values: NDArray) -> dict[str, NDArray]:
        """The inverse of ``values``. Any axes may stand before the last."""
        return {
            name: values[..., self.columns[name]].reshape((*values.shape[:-1], *shape))
            for name, shape in self.shapes.items()
        }
