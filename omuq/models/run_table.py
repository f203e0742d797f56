"""Runs of one model as arrays, one row a run: what surrogates learn from, and are judged on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class RunTable:
    """Every field is a column with one row a run, or None. A subclass may add others."""

    #: Of shape (runs, dimension).
    points: NDArray
    #: Of shape (runs, width). Those of a skipped run are NaN.
    values: NDArray
    #: The probability that each run stands for, if they were drawn by importance.
    weights: NDArray | None = None
    #: The fold of each run, if they must be held out in a set way.
    folds: NDArray | None = None

    @classmethod
    def joined(cls, tables: Sequence[Self]) -> Self:
        """Tables with the same columns, end to end."""
        names = cls._columns(tables[0])
        return cls(**{name: np.concatenate([getattr(t, name) for t in tables]) for name in names})

    def __len__(self) -> int:
        return len(self.points)

    @property
    def succeeded(self) -> NDArray:
        """Whether each run has values."""
        return ~np.isnan(self.values[:, 0])

    def take(self, rows: NDArray | slice) -> Self:
        """Some of the runs."""
        return type(self)(**{name: column[rows] for name, column in self._columns().items()})

    def _columns(self) -> dict[str, NDArray]:
        return {name: column for name, column in vars(self).items() if column is not None}
