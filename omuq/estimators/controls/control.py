"""One surrogate as a control: its predictions at the samples, and its true statistics."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from ...inputs.samplers import Stream
from ...statistics.base import Statistic
from ...statistics.moments import Mean, Variance
from ...surrogates.base import Fitted, FittedFunction
from ...surrogates.layout import Layout
from .control_spec import Slot
from .samples import folds_of
from .surrogate_statistics import Mixture, Reference

#: The binary digits of an output's range that an exact fit is taken to get right.
ROUNDED_BITS = 34


class Control:
    """A function for each fold of the samples, or one for all.

    ``tame`` may give others in their place, for any term but a mean.
    """

    def __init__(
        self,
        slot: Slot,
        members: Sequence[Fitted],
        layout: Layout,
        reference: Reference,
        tame: Callable[[], Sequence[Fitted] | None] = lambda: None,
    ) -> None:
        self.slot, self.mixture = slot, Mixture(members, layout, reference)
        self._layout, self._reference, self._tame = layout, reference, tame
        self._predicted: dict[str, NDArray] = {}

    def for_term(self, term: Statistic) -> "Control":
        """The form of the control that suits a term."""
        if type(term) is Mean:
            return self
        return self._tamed if type(term) is Variance else self._tamed.rounded

    @functools.cached_property
    def _tamed(self) -> "Control":
        members = self._tame()
        return Control(self.slot, members, self._layout, self._reference) if members else self

    @functools.cached_property
    def rounded(self) -> "Control":
        """With discrete inputs, an exact fit gives the output's own values, and so its ties."""
        if not self._reference.tied.any():
            return self
        members = self.mixture.members
        with np.errstate(all="ignore"):
            predicted = members[0].predict(self._reference.first_points)
            low, high = np.quantile(predicted, [0.01, 0.99], axis=0)
            grid = np.ldexp(1.0, np.frexp(high - low)[1] - ROUNDED_BITS)
        grid = np.where(high > low, grid, 0)
        rounded = [FittedFunction(functools.partial(_rounded, each, grid)) for each in members]
        return Control(self.slot, rounded, self._layout, self._reference)

    def outputs(self, stream: Stream) -> dict[str, NDArray]:
        """The predictions at the samples of a stream."""
        members = self.mixture.members
        parts = [self._predicted.get(stream.name, np.empty((0, self._layout.width)))]
        if (start := len(parts[0])) < stream.count:
            folds = folds_of(stream) % len(members)
            for block in self._reference.points.blocks(stream, start):
                own, start = folds[start : start + len(block)], start + len(block)
                parts.append(np.empty((len(block), self._layout.width)))
                for fold in np.unique(own):
                    parts[-1][own == fold] = members[fold].predict(block[own == fold])
            self._predicted[stream.name] = np.concatenate(parts)
        return self._layout.outputs(self._predicted[stream.name])


def _rounded(fitted: Fitted, grid: NDArray, points: NDArray) -> NDArray:
    values = fitted.predict(points)
    with np.errstate(all="ignore"):
        rounded = np.round(values / grid) * grid
    return np.where(np.isfinite(rounded), rounded, values)
