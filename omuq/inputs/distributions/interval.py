"""A quantity that is known only by its bounds."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


class Interval:
    """An input, or a parameter of ``Parametric``, that lies somewhere between two bounds.

    Nothing is assumed of where. A statistic that depends on it then has a range, whose ends are
    asked for with ``UpperBound`` and ``LowerBound``.

    Parameters
    ----------
    low, high : float or array
        The bounds. Each element of an array input has an interval of its own, unless it is shared.

    Examples
    --------
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda friction, load: {"force": friction * load})
    >>> inputs = {"friction": omuq.Interval(0.2, 0.4), "load": stats.norm(10, 1)}
    >>> statistics = {"most": omuq.UpperBound(omuq.Mean("force"))}
    >>> most = omuq.estimate(model, inputs, statistics, rmse=0.05, seed=0)["most"]
    >>> print(round(most.value, 1), most.location)
    4.0 {'friction': 0.4}
    """

    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        try:
            self.low, self.high = np.array(np.broadcast_arrays(low, high), dtype=float)
        except (TypeError, ValueError):
            raise TypeError(
                f"Interval: the bounds must be numbers, or arrays of one shape, not {low!r} and "
                f"{high!r}."
            ) from None
        if not np.isfinite([self.low, self.high]).all():
            raise ValueError(f"{self!r}: the bounds must be finite.")
        if np.any(self.low > self.high):
            raise ValueError(f"{self!r}: the bounds are reversed. The low one comes first.")

    def __repr__(self) -> str:
        shown: list[Any] = [self.low.tolist(), self.high.tolist()]
        return f"Interval({shown[0]}, {shown[1]})"
