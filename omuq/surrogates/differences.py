"""The derivatives of a model at the means of its inputs: its own, or finite differences."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ..models.derivative_check import ROUNDING
from .base import Fitted, ModelEvaluator
from .orthogonal.measures import panels, quantiles
from .orthogonal.polynomials import family
from .orthogonal.recurrences import recurrence
from .variables import Column, Variables

#: In standard deviations. Long for a finite difference, so that a solver's noise matters little.
FIRST_STEP, SECOND_STEP = 1e-3, 1e-2
#: The share of a change that a model's own derivatives may miss and still be believed.
MISMATCH = 0.02
#: A difference is uncertain by so many times its distance from a second one.
SIDES_FACTOR = 3.0
CHUNK_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class Series(Fitted):
    """A Taylor series of the first or second order."""

    centre: NDArray
    #: Of shape (width,).
    value: NDArray
    #: Of shape (width, dimension).
    gradient: NDArray
    #: Of shape (width, dimension, dimension).
    hessian: NDArray | None
    details: dict[str, object] = field(default_factory=dict)

    def predict(self, points: NDArray) -> NDArray:
        """The values at the points, in bounded memory however many there are."""
        values = np.empty((len(points), len(self.value)))
        step = max(CHUNK_VALUES // self.gradient.size, 1)
        for start in range(0, len(points), step):
            offsets = points[start : start + step] - self.centre
            change = offsets @ self.gradient.T
            if self.hessian is not None:
                change += (offsets @ self.hessian * offsets).sum(axis=2).T / 2
            values[start : start + step] = self.value + change
        return values


def from_differences(variables: Variables, evaluator: ModelEvaluator, order: int) -> Series:
    """From d + 1 runs, or (d + 1)(d + 2) / 2 for the second order."""
    step = FIRST_STEP if order == 1 else SECOND_STEP
    centre, first, second = np.array([_nodes(column, step) for column in variables.columns]).T
    size, details = len(centre), {"order": order, "derivatives": "finite differences"}
    tables = [centre[None], _moved(centre, first)]
    rows, columns = np.triu_indices(size, 1) if order == 2 else (np.arange(0), np.arange(0))
    if order == 2:
        corners = tables[1][rows]
        corners[np.arange(len(rows)), columns] = first[columns]
        tables += [_moved(centre, second), corners]
    values = evaluator.run(np.vstack(tables)).T
    ahead, behind, both = np.split(values[:, 1:] - values[:, :1], [size, 2 * size], axis=1)
    steps, others = first - centre, second - centre
    gradient = _over(ahead, steps)
    if order == 1:
        return Series(centre, values[:, 0], gradient, None, details)
    halves = _over(gradient - _over(behind, others), np.where(others, steps - others, 0))
    hessian = 2 * halves[:, :, None] * np.eye(size)
    mixed = _over(_over(both - ahead[:, rows] - ahead[:, columns], steps[rows]), steps[columns])
    hessian[:, rows, columns] = hessian[:, columns, rows] = mixed
    return Series(centre, values[:, 0], gradient - halves * steps, hessian, details)


def from_gradients(variables: Variables, evaluator: ModelEvaluator, order: int) -> Series | None:
    """From the model's own gradients, unless it has none or a finite difference belies them."""
    if any(column.integer for column in variables.columns) or not evaluator.jacobians.are_own():
        return None
    centre, first, _ = np.array([_nodes(column, FIRST_STEP) for column in variables.columns]).T
    (value,), steps, rng = evaluator.run(centre[None]), first - centre, np.random.default_rng(0)
    point = centre + steps * rng.uniform(0.5, 1, len(steps)) * rng.choice([-1, 1], len(steps))

    def is_rejected(
        check: Callable[[ModelEvaluator, Series, NDArray], NDArray], series: Series
    ) -> bool:
        if evaluator.jacobians.are_checked and (wrong := check(evaluator, series, point)).any():
            evaluator.jacobians.reject(int(wrong.argmax()))
            return True
        return False

    if (own := evaluator.gradients(centre[None])) is None:
        return None
    series = Series(centre, value, own[0], None, {"order": order, "derivatives": "model"})
    if is_rejected(_wrong_slopes, series):
        return None
    if order == 1:
        return series
    if (nearby := evaluator.gradients(_moved(centre, first))) is None:
        return None
    hessian = _over(np.moveaxis(nearby - own, 0, -1), steps)
    series = replace(series, hessian=(hessian + hessian.swapaxes(1, 2)) / 2)
    return None if is_rejected(_wrong_curvatures, series) else series


def _wrong_slopes(evaluator: ModelEvaluator, series: Series, point: NDArray) -> NDArray:
    """The outputs whose gradients a run at the point, and one across from it, refute."""
    move = point - series.centre
    parts = series.gradient * move
    allowed = MISMATCH * np.hypot.reduce(parts, axis=1, initial=0.0) + 1e-14 * np.abs(series.value)
    ahead = evaluator.run(point[None])[0] - series.value
    if (wrong := np.abs(ahead - parts.sum(axis=1)) > allowed).any():
        # What the two sides do not share is curvature, a kink or noise, and proves nothing.
        behind = evaluator.run((series.centre - move)[None])[0] - series.value
        allowed += SIDES_FACTOR * np.abs(ahead + behind)
        central = (ahead - behind) / 2
        wrong &= np.abs(central - parts.sum(axis=1)) > allowed
        # At an inflection, a difference belies a slope of 0, and grows with its step.
        if wrong.any() and (np.abs(parts).sum(axis=1) < MISMATCH * np.abs(central))[wrong].all():
            nearer = 2 * (evaluator.run((series.centre + move / 2)[None])[0] - series.value)
            wrong &= np.abs(nearer) > np.abs(central) / 2
    return np.asarray(wrong)


def _wrong_curvatures(evaluator: ModelEvaluator, series: Series, point: NDArray) -> NDArray:
    """The same for Hessians, which a partial spoils that is right only at the centre."""
    assert series.hessian is not None
    move, longer = point - series.centre, SECOND_STEP / FIRST_STEP
    # Beside the terms of the series a standard deviation away.
    parts = [series.gradient * move * FIRST_STEP, series.hessian @ move * move / 2]
    allowed = MISMATCH * np.hypot.reduce(np.hstack(parts), axis=1) + ROUNDING * np.abs(series.value)
    near = evaluator.run(point[None])[0] - series.predict(point[None])[0]
    if (wrong := np.abs(near) > allowed).any():
        further = series.centre + longer * move[None]
        far = (evaluator.run(further) - series.predict(further))[0] / longer**2
        wrong &= np.abs(far) > allowed + SIDES_FACTOR * np.abs(far - near)
    return np.asarray(wrong)


def _nodes(column: Column, step: float) -> Sequence[float]:
    """The mean and a value on either side; for whole numbers, the nearest that occur.

    A column that has too few values repeats the first.
    """
    own = family(column, 1)
    plain = own.recurrence if own.scored is None else recurrence(panels(column))
    mean, deviation = plain.mean, plain.deviation
    if own.scored is not None and not plain.degree:
        lower, mean, upper = quantiles(column, np.array([0.16, 0.5, 0.84]))
        deviation = (upper - lower) / 2
    if not own.degree:
        return mean, mean, mean
    if column.integer and own.atoms is not None:
        nearest = own.atoms.values[np.argsort(np.abs(own.atoms.values - mean), kind="stable")[:3]]
        return tuple(np.resize(nearest, 3))
    if column.integer:
        return tuple(round(mean) + max(round(step * deviation), 1) * np.arange(3.0))
    ends = quantiles(column, np.array([1e-12, 1 - 1e-12]))
    length = min(step * deviation, np.abs(ends - mean).min() / 2)
    return mean, mean + length, mean - length


def _moved(centre: NDArray, to: NDArray) -> NDArray:
    """One point for each column, in which that column alone has moved."""
    return np.where(np.eye(len(centre), dtype=bool), to, centre)


def _over(changes: NDArray, steps: NDArray) -> NDArray:
    return changes / np.where(steps != 0, steps, np.inf)
