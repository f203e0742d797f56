"""An array whose elements are correlated over points in space."""

import hashlib
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from .joint import Joint
from .marginals import Marginal, as_marginal, inside_unit_interval

MOST_POINTS, MOST_MODES = 20_000, 1200
#: The share of the variance that the modes may leave out, and the share that is warned of.
NEGLIGIBLE, NOTABLE = 1e-8, 1e-2
#: The points whose rows of the expansion are worked on at once.
BLOCK = 1000

#: Of the distance in correlation lengths, as Rasmussen and Williams (2006) write them.
KERNELS: dict[str, Callable[[NDArray], NDArray]] = {
    "exponential": lambda r: np.exp(-r),
    "matern32": lambda r: (1 + math.sqrt(3) * r) * np.exp(-math.sqrt(3) * r),
    "matern52": lambda r: (1 + math.sqrt(5) * r + 5 / 3 * r**2) * np.exp(-math.sqrt(5) * r),
    "gaussian": lambda r: np.exp(-(r**2) / 2),
}


class RandomField:
    """The distribution of an array input that has one element for each of some points.

    Each element has the marginal distribution. Their normal scores are correlated by the kernel,
    and are drawn from a Karhunen-Loève expansion.

    Parameters
    ----------
    points : array
        Of shape (points,), or (points, 1 to 3), in the flat order of the input's elements.
    marginal : distribution
        A continuous one, whose parameters may have a value for each point.
    length : float or array
        The correlation length, or one for each coordinate.
    kernel : {"exponential", "matern32", "matern52", "gaussian"}
        From the roughest to the smoothest. At a distance of r lengths, the first is exp(-r) and the
        last exp(-r² / 2).

    Attributes
    ----------
    modes : int
        The terms of the expansion.
    truncation : float
        The share of the scores' variance that those leave out. It is drawn for each point apart.

    Examples
    --------
    Two points, one length apart, have the correlation 1 / e.

    >>> from scipy import stats
    >>> import omuq
    >>> field = omuq.RandomField([0.0, 2.0], stats.norm(), length=2.0)
    >>> model = omuq.FunctionModel(lambda t: {"y": t[0] * t[1]})
    >>> mean = omuq.estimate(model, {"t": field}, {"m": omuq.Mean("y")}, rmse=0.05, seed=0)["m"]
    >>> abs(mean.value - 0.368) < 4 * mean.rmse
    True
    """

    def __init__(
        self, points: ArrayLike, marginal: Any, *, length: ArrayLike, kernel: str = "exponential"
    ) -> None:
        places, lengths = np.array(points, dtype=float, ndmin=1), np.array(length, dtype=float)
        places = places[:, None] if places.ndim == 1 else places
        if not (places.ndim == 2 and places.size and places.shape[1] <= 3):
            raise ValueError(
                "RandomField: `points` must have the shape (points,) or (points, 1 to 3), not "
                f"{np.shape(points)}."
            )
        if len(places) > MOST_POINTS or not np.isfinite(places).all():
            raise ValueError(f"RandomField: `points` must be finite, and at most {MOST_POINTS:,}.")
        if lengths.shape not in ((), places.shape[1:]) or not (lengths > 0).all():
            raise ValueError(
                "RandomField: `length` must be a positive number, or one for each coordinate, not "
                f"{length!r}."
            )
        if kernel not in KERNELS:
            raise ValueError(f"RandomField: `kernel` must be one of {[*KERNELS]}, not {kernel!r}.")
        try:
            own = as_marginal(marginal)
        except (TypeError, ValueError) as error:
            raise type(error)(f"RandomField: its marginal {error}") from None
        if own.integer or own.shape not in ((), (len(places),)):
            raise ValueError(
                "RandomField: its marginal must be continuous, with parameters that are numbers or "
                f"have a value for each of the {len(places)} points."
            )
        self._joint = KarhunenLoeve((places - places[0]) / lengths, own, kernel)
        self._shown = f"{len(places):,} points, {kernel}, length={lengths.tolist()}"
        if self.truncation > NOTABLE:
            warnings.warn(
                f"{self!r} is so rough that its modes leave out {self.truncation:.0%} of the "
                "variance, so near points are less alike than the kernel says. Use fewer points, a "
                "longer length or a smoother kernel.",
                stacklevel=2,
            )

    @property
    def modes(self) -> int:
        return int(self._joint.root.shape[1])

    @property
    def truncation(self) -> float:
        return self._joint.truncation

    def __repr__(self) -> str:
        return f"RandomField({self._shown}; {self.modes} modes, truncation {self.truncation:.1g})"

    def __deepcopy__(self, memo: dict[int, Any]) -> "RandomField":
        # A copy of scipy.stats.Normal(mu=10, sigma=2) is a standard normal.
        return self


class KarhunenLoeve(Joint):
    """The first levels weigh the modes, from the largest on. The last draw what those leave out."""

    def __init__(self, places: NDArray, marginal: Marginal, kernel: str) -> None:
        self._places, self._marginal, self._kernel = places, marginal, kernel
        self.marginals = [marginal.element((number,)) for number in range(len(places))]
        self.coupled = np.ones(len(places), bool)
        chosen = _farthest_first(places)
        self.root = _modes(places, places[chosen], KERNELS[kernel])
        left = 1 - np.einsum("ij,ij->i", self.root, self.root)
        self.truncation = max(float(left.mean()), 0.0)
        left[chosen] = 0.0
        self._others = np.flatnonzero(left > NEGLIGIBLE)
        self._remainders = np.sqrt(left[self._others])

    def transform(self, levels: NDArray) -> NDArray:
        normal = ndtri(inside_unit_interval(levels))
        # Not a matrix product, whose rounding depends on the number of rows.
        scores = np.einsum("ij,kj->ik", normal[:, : self.root.shape[1]].copy(), self.root)
        scores[:, self._others] += self._remainders * normal[:, len(self) - len(self._others) :]
        return np.asarray(self._marginal.quantile(inside_unit_interval(ndtr(scores))), dtype=float)

    def _content(self) -> bytes:
        given = hashlib.sha256(self._places.tobytes()).digest()
        return b"".join([b"field", given, self._kernel.encode(), self._marginal.fingerprint()])


def _modes(places: NDArray, spread: NDArray, kernel: Callable[[NDArray], NDArray]) -> NDArray:
    """Each times the root of its variance, by Nyström's method on the ``spread`` points."""
    values, vectors = linalg.eigh(kernel(cdist(spread, spread)), overwrite_a=True, driver="evd")
    kept = np.cumsum(values.clip(0)) > NEGLIGIBLE * len(spread)
    vectors = vectors[:, kept][:, ::-1]
    # An eigenvector's sign is the solver's choice, and must not move the samples.
    vectors = vectors * np.where(np.cos(np.arange(len(spread)) ** 2) @ vectors < 0, -1, 1)
    vectors /= np.sqrt(values[kept][::-1])
    root = np.empty((len(places), vectors.shape[1]))
    for start in range(0, len(places), BLOCK):
        rows = slice(start, start + BLOCK)
        root[rows] = kernel(cdist(places[rows], spread)) @ vectors
    return root


def _farthest_first(places: NDArray) -> list[int]:
    chosen, distances = [0], cdist(places, places[:1])[:, 0]
    while len(chosen) < MOST_MODES and distances.max() > 0:
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, cdist(places, places[chosen[-1:]])[:, 0])
    return chosen
