"""Responses of an extreme size, divided by powers of two before an optimizer sees them."""

import numpy as np

from ..optimizers.problem import Response
from ..statistics.scaling import exponent_for, shifted

# OpenMDAO's older way to write "no bound".
NO_BOUND = 1e30
#: A larger number is a limit after all, to a response that starts within this factor of it.
WITHIN_REACH = 1e10


class ScalesChanged(Exception):
    """The first values call for other limits, with which the optimizer must start again."""


class ResponseScales:
    """The first values of an optimization decide them. The limits are given as they were declared.

    Attributes
    ----------
    exponents : ndarray
        Of the objective, then of each constraint.
    """

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self._declared = np.array([lower, upper])
        self._binding = np.array([-lower, upper]) < NO_BOUND
        self.exponents, self._decided = np.zeros(1 + len(lower), int), False

    @property
    def limits(self) -> np.ndarray:
        """The lower and the upper limits of the constraints, infinite where there is none."""
        return np.where(self._binding, self._declared, [[-np.inf], [np.inf]])

    def notice(self, values: np.ndarray) -> None:
        """Hear of finite values. Raises ScalesChanged at most once."""
        if self._decided:
            return
        self._decided, sizes, declared = True, np.abs(values), np.abs(self._declared)
        near = (declared > NO_BOUND) & (declared / WITHIN_REACH < sizes[1:]) & ~self._binding
        self._binding |= near
        limits = np.where(self._binding, declared, 0.0).max(axis=0)
        self.exponents = np.array([*map(exponent_for, np.maximum(sizes, np.r_[0.0, limits]))])
        if near.any() or self.exponents.any():
            raise ScalesChanged

    def divided(self, values: np.ndarray) -> np.ndarray:
        """Values or errors of the responses, as the optimizer has them."""
        return np.asarray(shifted(values, -self.exponents))

    def converted(self, response: Response | None, sign: int) -> Response | None:
        """A response for the optimizer, with a sign of -1, or back from it, with 1."""
        if response is None or not self.exponents.any():
            return response
        values, errors = shifted([response.values, response.errors], sign * self.exponents)
        return Response(values, errors, response.accurate)
