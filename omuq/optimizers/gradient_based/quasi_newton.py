"""A limited-memory BFGS Hessian, as a diagonal and a few columns (Nocedal and Wright 2006, 7.2)."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ..bfgs import damped

#: The steps that are remembered.
MEMORY = 60
#: The weight of a step in the diagonal, over that of the next one.
FADING = 0.8
#: A variable's own curvature counts as much as the common one once it has made this share of the
#: average move.
OWN_SHARE = 0.5
#: A change so nearly across its move, as on a saddle, would claim a curvature without end.
LEAST_COSINE = 1e-4
#: A kink is suspected if two changes agree to this share, over steps that differ by this factor.
SAME_JUMP, SHORTER = 0.2, 30.0


@dataclass(frozen=True)
class Hessian:
    """``diag(diagonal) + columns @ diag(signs) @ columns.T``, which is positive definite."""

    diagonal: np.ndarray
    columns: np.ndarray
    signs: np.ndarray

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        return self.diagonal * vector + self.columns @ (self.signs * (vector @ self.columns))


class Secants:
    """The latest steps, and the changes of the Lagrangian's gradient over them."""

    def __init__(self) -> None:
        self._pairs: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=MEMORY)
        self._lengths: deque[float] = deque(maxlen=MEMORY)

    def __len__(self) -> int:
        return len(self._pairs)

    def add(self, move: np.ndarray, change: np.ndarray) -> None:
        """Remember a step."""
        if (length := np.linalg.norm(move)) > 0 and np.isfinite(change).all():
            self._pairs.append((move / length, change / length))
            self._lengths.append(float(length))

    def spans_kink(self) -> bool:
        """Whether the gradient has jumped as much over a short step as over a far longer one."""
        if len(self) < 2:
            return False
        lengths = np.array(self._lengths)[:, None]
        moves, jumps = (lengths * np.array(own) for own in zip(*self._pairs, strict=True))
        squares = np.maximum(np.einsum("ij,ij->i", jumps, jumps), np.finfo(float).tiny)
        widths = np.einsum("ij,ij->i", moves, jumps) / np.sqrt(squares)
        alike = 2 * np.abs(jumps @ jumps.T) > (1 - SAME_JUMP**2 / 2) * (squares[:, None] + squares)
        return bool((alike & (widths > 0) & (widths[:, None] > SHORTER * widths)).any())

    def hessian(self, first: float, size: int, softening: float = 1.0) -> Hessian:
        """``first`` is the curvature before any is known. ``softening`` divides what is guessed."""
        diagonal = self._diagonal(first, size) / softening
        columns, signs = np.zeros((size, 2 * len(self))), np.tile([1.0, -1.0], len(self))
        for number, (move, change) in enumerate(self._pairs):
            expected = Hessian(diagonal, columns[:, : 2 * number], signs[: 2 * number]) @ move
            # Rounding may have used up the curvature along a step that is repeated.
            if not move @ expected > 1e-10 * (move * diagonal) @ move:
                continue
            change = damped(expected, move, change)
            if move @ change > LEAST_COSINE * np.linalg.norm(change):
                columns[:, 2 * number] = change / np.sqrt(move @ change)
                columns[:, 2 * number + 1] = expected / np.sqrt(move @ expected)
        return Hessian(diagonal, columns, signs)

    def _diagonal(self, first: float, size: int) -> np.ndarray:
        """The scaling that best matches the sizes of moves and changes, variable by variable.

        In sizing problems the curvatures of thin and thick members lie decades apart.
        """
        curved = [(move, change) for move, change in self._pairs if move @ change > 0]
        if not curved:
            return np.full(size, first)
        moves, changes = map(np.array, zip(*curved, strict=True))
        # The slope by a variable that rests on its bound says nothing of its curvature.
        changes = np.where(moves != 0, changes, 0.0)
        products = np.einsum("ij,ij->i", moves, changes)
        weights = FADING ** np.arange(len(moves))[::-1] / products
        moved, changed = weights @ moves**2, weights @ changes**2
        common = (weights @ products) / moved.sum()
        prior = OWN_SHARE**2 * moved.mean()
        diagonal = np.sqrt((changed + prior * common**2) / (moved + prior))
        return np.asarray(diagonal * (weights @ products) / (diagonal @ moved))
