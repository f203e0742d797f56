"""Random variables that are drawn together."""

import hashlib
import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .empirical import Empirical, steps
from .marginals import Marginal, as_marginal, inside_unit_interval

#: A column with one of these words in its name may say how likely each row is.
WEIGHT_WORDS = re.compile(
    r"(weight|wt|wgt|prob|probabilit(y|ie)|pmf|likelihood|freq|frequenc(y|ie)|count|occurrence)s?"
)


class Joint(ABC):
    """A distribution of several variables, as a map from a unit cube of as many dimensions."""

    #: The distribution of each variable alone, or one of its scale if that is not known.
    marginals: Sequence[Marginal]
    #: For each variable, whether it may depend on another.
    coupled: NDArray

    def __len__(self) -> int:
        return len(self.marginals)

    @abstractmethod
    def transform(self, levels: NDArray) -> NDArray:
        """Map independent uniform levels to values, both of shape (samples, variables).

        A row of values depends on its own row of levels alone, to the last bit.
        """

    @abstractmethod
    def _content(self) -> bytes:
        """What defines the distribution."""

    @cached_property
    def fingerprint(self) -> bytes:
        """Tells two distributions apart."""
        return hashlib.sha256(self._content()).digest()


class Independent(Joint):
    """The elements of a distribution with array parameters."""

    def __init__(self, whole: Marginal) -> None:
        self.marginals = [whole.element(index) for index in np.ndindex(whole.shape)]
        self.coupled, self._whole = np.zeros(len(self.marginals), bool), whole

    def transform(self, levels: NDArray) -> NDArray:
        return self._whole.quantile(levels.reshape(-1, *self._whole.shape)).reshape(levels.shape)

    def _content(self) -> bytes:
        return self._whole.fingerprint()


class Rows(Joint):
    """The rows of a table, equally likely without ``weights``. The first level picks the row."""

    weights: NDArray | None = None

    def __init__(self, table: NDArray, weights: NDArray | None = None) -> None:
        self.table = table[order := np.lexsort(table.T[::-1])]
        if weights is not None:
            self.weights = weights[order]
        self.marginals = [as_marginal(Empirical(column, weights=weights)) for column in table.T]
        self.coupled = np.ones(table.shape[1], bool)

    def transform(self, levels: NDArray) -> NDArray:
        return self.table[np.searchsorted(steps(len(self.table), self.weights), levels[:, 0])]

    def _content(self) -> bytes:
        return self.table.tobytes() + (b"" if self.weights is None else self.weights.tobytes())


def from_table(data: Empirical, names: Sequence[str]) -> Rows:
    """The columns for some inputs, or an error that completes "the distribution ..."."""
    columns = data._names
    # An array takes every column, unless one has its name.
    takes_all = len(names) == 1 and names[0] not in (*columns, *data._faults)
    for name, fault in data._faults.items():
        if takes_all or name in names:
            raise type(fault)(f"cannot be used. {fault}")
    if columns and not takes_all and data.weights is None:
        _warn_of_weights(data, names)
    if len(names) == 1 and names[0] in columns and len(columns) > 1:
        raise ValueError(
            f"is a table of the columns {columns}. To draw whole rows, declare the inputs "
            f"together, as a tuple of names. To draw one column alone, pass table[{names[0]!r}]."
        )
    if len(names) == 1 or not columns:
        return Rows(data.rows, data.weights)
    for name in names:
        if name not in columns:
            raise ValueError(
                f"has no column {name!r}, only {columns}. Rename the columns, or pass an array "
                "to match them in order."
            )
    return Rows(data.rows[:, [columns.index(name) for name in names]], data.weights)


def _warn_of_weights(data: Empirical, names: Sequence[str]) -> None:
    """Of spare columns that look like weights, by their names or since they add up to 1."""
    for name, values in zip(data._names, data.rows.T, strict=True):
        if name in names or values.min() < 0 or values.min() == values.max():
            continue
        words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(name))
        if any(WEIGHT_WORDS.fullmatch(word.lower()) for word in words) or (
            abs(values.sum() - 1) < 1e-9
        ):
            warnings.warn(
                f"the table of {', '.join(map(repr, names))} has a column {name!r} that is "
                "ignored: every row is equally likely. If it holds weights, pass "
                f"weights={name!r} to Empirical. If not, leave the column out.",
                stacklevel=1,
            )


def sobol_levels(count: int, dimension: int) -> NDArray:
    """A power of two of scrambled Sobol' points, which are the same every time."""
    from scipy.stats import qmc

    if dimension > qmc.Sobol.MAXDIM:
        return inside_unit_interval(np.random.default_rng(0).random((count, dimension)))
    return inside_unit_interval(qmc.Sobol(dimension, rng=0).random(count))
