"""A user's object with ``fit`` and ``predict``, trained on the runs of an estimate."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..models.copying import faithful_copy
from .base import Fitted, Surrogate
from .variables import Variables

#: The most rows that a user's ``predict`` is given at once.
CHUNK = 4096
#: The sizes of the made-up tables on which an object is tried, until one works.
TRIAL_SIZES = 48, 512


class Same:
    """Equal to another that holds the very same object, hashable or not."""

    def __init__(self, held: Any) -> None:
        self.held = held

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Same) and other.held is self.held

    def __hash__(self) -> int:
        return id(self.held)

    def __repr__(self) -> str:
        return type(self.held).__name__


class Regressor(Surrogate):
    """Trains one copy of the object for each output element, and never the object itself.

    ``X`` has a column for each random variable, as it is drawn: the inputs in the order of their
    sorted names, and the elements of an array in C order. ``y`` is one-dimensional.
    """

    def __init__(self, template: Any) -> None:
        self._template, self._name = template, type(template).__name__

    def __repr__(self) -> str:
        return self._name

    @property
    def _key(self) -> Hashable:
        return Regressor, Same(self._template)

    def _check(self, variables: Variables) -> None:
        rng = np.random.default_rng(0)
        for size in TRIAL_SIZES:
            levels = rng.uniform(0.01, 0.99, (size, variables.dimension))
            points = variables.points(variables.space.transform(levels))
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    self._trained(points, 1 + levels.mean(axis=1))
                return
            except Exception as error:
                cause = error
        raise ValueError(
            f"the surrogate {self._name} fails on a trial table of {size} rows and "
            f"{variables.dimension} columns. It must survive copy.deepcopy, take fit(X, y), and "
            f"give one number a row from predict(X). {type(cause).__name__}: {cause}"
        ) from cause

    def _train(self, variables: Variables, points: NDArray, values: NDArray) -> Fitted:
        copies: list[Any] = []
        details = {}
        for column in values.T:
            try:
                copies.append(self._trained(points, column) if np.ptp(column) else None)
            except Exception as error:
                copies.append(None)
                details["constant"] = f"{self._name} could not fit {len(points)} runs: {error}"
        return _Copies(copies, values.mean(axis=0), details)

    def _trained(self, points: NDArray, column: NDArray) -> Any:
        own = faithful_copy(self._template)
        if hasattr(own, "get_params") and hasattr(own, "set_params"):
            unset = [name for name, value in own.get_params().items() if value is None]
            own.set_params(**{name: 0 for name in unset if name.endswith("random_state")})
        own.fit(points.copy(), column.copy())
        # Some, such as nearest neighbours, find that they have too few points only now.
        predictions(own, points[:3], 1)
        return own


class _Copies(Fitted):
    def __init__(self, copies: list[Any], means: NDArray, details: dict[str, str]) -> None:
        self._copies, self._means, self.details = copies, means, details

    @property
    def parts(self) -> tuple[list[Any], NDArray]:
        """The regressor of each column or None, and its mean."""
        return self._copies, self._means

    def predict(self, points: NDArray) -> NDArray:
        values = np.tile(self._means, (len(points), 1))
        for column, own in enumerate(self._copies):
            if own is not None:
                values[:, column] = predictions(own, points, 1)[:, 0]
        return values


def predictions(predictor: Any, table: NDArray, width: int) -> NDArray:
    """What an object's ``predict`` gives for the rows of a table, with shape (rows, width)."""
    values = np.empty((len(table), width))
    for start in range(0, len(table), CHUNK):
        rows = table[start : start + CHUNK].copy()
        given = np.asarray(predictor.predict(rows), dtype=float)
        if given.shape[:1] != (len(rows),) or given.size != len(rows) * width:
            raise ValueError(
                f"predict of {type(predictor).__name__} must give an array of shape "
                f"{(len(rows), width)} for {len(rows)} rows, not {given.shape}."
            )
        values[start : start + CHUNK] = given.reshape(len(rows), width)
    return values
