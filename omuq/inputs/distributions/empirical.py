"""Data as a distribution."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Empirical:
    """The distribution of some observations, each equally likely unless they have weights.

    It stands wherever a SciPy distribution does. Draws are observations, with replacement, so none
    lies between or beyond them. The model gets them as floats.

    Parameters
    ----------
    rows : array, list, pandas Series or DataFrame, or dict of columns
        The observations. They are copied, and their order plays no part. A table is a joint
        distribution, whose rows are drawn whole. Its columns go to a tuple of inputs by name, or
        in order if they have no names. A named column that no input takes may hold anything.
    weights : array or str, optional
        One for each row, or the name of the column that holds them. They need not sum to 1, and a
        row of weight 0 is left out.

    Attributes
    ----------
    rows : ndarray
        The observations, sorted and read-only: a vector, or a table if there are several columns.
        Named columns with text, dates or gaps are left out.
    weights : ndarray or None
        The probability of each of those rows, if they were given weights.

    Examples
    --------
    The columns of a table go to the inputs by name, and its rows are drawn whole. So few rows are
    each run once.

    >>> import omuq
    >>> measured = omuq.Empirical({"speed": [9.0, 10.0, 12.0], "gust": [1.0, 3.0, 1.0]})
    >>> model = omuq.FunctionModel(lambda speed, gust: {"peak": speed + gust})
    >>> inputs, statistics = {("speed", "gust"): measured}, {"mean": omuq.Mean("peak")}
    >>> result = omuq.estimate(model, inputs, statistics, rmse=0.1, seed=0)
    >>> print(round(result["mean"].value, 9), result["mean"].rmse, result.cost)
    12.0 0.0 3.0
    """

    weights: NDArray | None = None

    def __init__(
        self, rows: ArrayLike | Mapping[str, ArrayLike], *, weights: ArrayLike | None = None
    ) -> None:
        columns = _columns(rows)
        if isinstance(weights, str):
            if weights not in columns or len(columns) == 1:
                raise ValueError(
                    f"Empirical: `weights` must name one of several columns, not {weights!r}."
                )
            weights = columns.pop(weights)
        several = len(columns) > 1
        named = any(isinstance(key, str) for key in columns)
        found = []
        #: What is wrong with each column that is left out, should an input ask for it.
        self._faults: dict[Any, Exception] = {}
        for key, own in list(columns.items()):
            try:
                found.append(_observations(own, f"column {key!r}" if several else ""))
            except (TypeError, ValueError) as error:
                self._faults[key] = error.with_traceback(None)
                del columns[key]
        if self._faults and not (named and found):
            raise next(iter(self._faults.values()))
        if len(set(map(len, found))) > 1:
            lengths = dict(zip(columns, map(len, found), strict=True))
            raise ValueError(f"Empirical: the columns have unequal lengths: {lengths}.")
        # Adding zero turns -0.0 into 0.0, so that equal data have equal bytes.
        if weights is None:
            order = np.lexsort(found[::-1])
        else:
            given = _weights(weights, len(found[0]))
            order = np.lexsort([given, *found[::-1]])
            order = order[given[order] > 0]
            self.weights = given[order] / given[order].sum()
            self.weights.flags.writeable = False
        table = np.column_stack(found)[order] + 0.0
        self.rows = table if several else table.ravel()
        self.rows.flags.writeable = False
        #: Empty unless the columns have names.
        self._names = list(columns) if named else []

    def __repr__(self) -> str:
        if self.rows.ndim == 2:
            return f"Empirical({len(self.rows)} rows of {self.rows.shape[1]} columns)"
        return f"Empirical({len(self.rows)} rows from {self.rows[0]:g} to {self.rows[-1]:g})"

    def __reduce__(self) -> tuple:
        columns = self.rows.reshape(len(self.rows), -1).T
        named = dict(zip(self._names, columns, strict=False))
        left_out = {name: [None] for name in self._faults}
        weighted = {} if self.weights is None else {"weights": self.weights}
        return type(self), (named | left_out or self.rows,), {"_faults": self._faults} | weighted

    def ppf(self, levels: ArrayLike) -> NDArray:
        """The least observation of one variable whose ``cdf`` reaches each level."""
        return self._vector()[np.searchsorted(steps(len(self.rows), self.weights), levels)]

    def cdf(self, values: ArrayLike) -> NDArray:
        """The share of the observations of one variable that are at or below each value."""
        under = np.searchsorted(self._vector(), values, side="right")
        return np.asarray(np.r_[0, steps(len(self.rows), self.weights), 1][under])

    def _vector(self) -> NDArray:
        if self.rows.ndim == 2:
            raise ValueError(f"{self!r} has no ppf or cdf, which are those of one variable.")
        return self.rows


def steps(count: int, weights: NDArray | None) -> NDArray:
    """The levels that part so many rows."""
    return np.arange(1, count) / count if weights is None else np.cumsum(weights[:-1]).clip(max=1)


def _weights(given: Any, count: int) -> NDArray:
    weights = _observations(given, "`weights`")
    if len(weights) != count:
        raise ValueError(f"Empirical: there are {len(weights)} weights for {count} rows.")
    if weights.min() < 0 or not weights.any():
        fault = f"is negative in row {weights.argmin()}" if weights.any() else "is 0 in every row"
        raise ValueError(f"Empirical: `weights` {fault}.")
    return weights / weights.max()


def _columns(rows: Any) -> dict[Any, Any]:
    """Each column as it was given, by its name or its number."""
    if isinstance(rows, np.ndarray) and rows.dtype.names:
        rows = {name: rows[name] for name in rows.dtype.names}
    if isinstance(rows, Mapping) or hasattr(rows, "columns"):
        names = list(getattr(rows, "columns", rows))
        if not names:
            raise ValueError("Empirical: `rows` is empty. It needs at least one column.")
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"Empirical: two columns are named {name!r}.")
        return {name: rows[name] for name in names}
    given = _as_array(rows, "`rows`")
    if given.ndim != 2 or not given.size:
        return {0: rows}
    if np.ma.isMaskedArray(rows):
        return dict(enumerate(rows.T))
    return dict(enumerate((given if given.dtype.kind in "biuf" else _entries(rows, given)).T))


def _as_array(rows: Any, owner: str) -> NDArray:
    try:
        given = np.asarray(rows)
    except ValueError:
        raise ValueError(f"Empirical: {owner} is ragged. Its rows must be equally long.") from None
    if given.ndim == 0:
        raise TypeError(
            f"Empirical: {owner} must be an array, a list or a Series, or a table, not {rows!r}."
        )
    return given


def _entries(rows: Any, given: NDArray) -> NDArray:
    # NumPy would turn the numbers beside a text into text too.
    return np.asarray(rows, dtype=None if given.dtype.kind in "mM" else object)


def _observations(rows: Any, column: str) -> NDArray:
    owner = column or "`rows`"
    given = _as_array(rows, owner)
    if given.size == 0:
        raise ValueError(f"Empirical: {owner} is empty. It needs at least one observation.")
    if given.ndim > 1:
        raise ValueError(
            f"Empirical: {owner} has the shape {given.shape}, and a table has one number in each "
            "row of each column."
        )
    if given.dtype.kind in "biuf":
        values = given.astype(float)
    else:
        where = f" of {column}" if column else ""
        entries = enumerate(_entries(rows, given))
        values = np.array([_number(entry, f"row {row}{where}") for row, entry in entries])
    gaps = np.flatnonzero(~np.isfinite(values) | (np.ma.isMaskedArray(rows) and rows.mask))
    if gaps.size:
        raise ValueError(
            f"Empirical: {owner} has gaps (missing or infinite values) in {gaps.size} of its "
            f"{len(values)} rows, first in row {gaps[0]}. Drop or fill them."
        )
    return values


def _number(entry: Any, place: str) -> float:
    # NAType is the missing value of pandas.
    if entry is None or type(entry).__name__ == "NAType":
        return np.nan
    if isinstance(entry, str | bytes):
        raise TypeError(f"Empirical: {place} is the text {entry!r}. Convert the data to numbers.")
    try:
        if not isinstance(entry, np.datetime64 | np.timedelta64):
            return float(entry)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"Empirical: {place} is {entry!r}, which is not a real number.")
