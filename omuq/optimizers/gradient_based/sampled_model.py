"""What a gradient-based search needs of a model whose responses are statistics."""

from typing import Literal, NamedTuple, Protocol

import numpy as np

#: From a batch that becomes the anchor, from a batch alone, from the few runs of a model that is
#: corrected to the anchor, or along the statistics' latest gradients with no run at all.
Source = Literal["anchor", "batch", "points", "slopes"]


class Accuracy(NamedTuple):
    """The error of each response, and the error that it may have."""

    errors: np.ndarray
    tolerances: np.ndarray


class SampledModel(Protocol):
    """Designs are whole, fixed variables included. Costs are in high-fidelity runs."""

    def evaluate(self, design: np.ndarray, source: Source) -> tuple[np.ndarray, np.ndarray] | None:
        """The responses and their Jacobian, or None if the design fails."""

    def accuracy(self, design: np.ndarray) -> Accuracy:
        """That of a design near the anchor."""

    def replicates(self) -> list[np.ndarray]:
        """Typical errors of the Jacobian at the design that has just been evaluated."""

    def correction(self, design: np.ndarray) -> np.ndarray | None:
        """What the anchor, which is at this design, adds to the cheap model's Jacobian.

        None if that model fails there.
        """

    def batch(self) -> int:
        """The fewest runs in the batch of an estimator."""

    def shortfall(self) -> float:
        """The factor by which a batch is too small for its errors to be believed."""

    def costs(self) -> tuple[float, float]:
        """Those of a design, by a batch and by the corrected model."""

    def check_cost(self) -> float:
        """About what the final check would cost."""

    def left(self) -> float:
        """What may yet be spent before that."""

    def grow(self, factor: float) -> bool:
        """Make the batches so many times as large, as far as is possible. False if not at all."""

    def refine(self) -> None:
        """Give the corrected model more runs, or better ones."""

    def drop_low_fidelity(self) -> bool:
        """Steer by no such model from now on. Tells whether any has steered since the last call."""

    def believe_check(self) -> None:
        """Move the statistics to those of the latest check."""

    def give_up(self) -> None:
        """Spend little on the final check."""

    def record(self, design: np.ndarray) -> None:
        """Note the design that has just been evaluated as an iteration."""
