"""Large weighted samples of the inputs, on which only surrogates are evaluated."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, ndtr, ndtri

from ...inputs.normal_mixture import normal_mixture
from ...surrogates.variables import Variables

# These are design choices, each with what it trades.
#: In normal scores: the furthest that a biasing density moves, and the range of its standard
#: deviations. Looser limits follow a target more closely, and a wrong surrogate too.
FURTHEST, NARROWEST, WIDEST = 5.5, 0.2, 4.0
#: No run explores an input further than this beyond the tail. Further out it might find a failure
#: mode that matters little, at inputs that the model was not made for.
BEYOND = 1.2
#: A biasing density is this much wider than its target. That wastes some candidates, and keeps the
#: weights even at the edges.
SLACK = 1.2
#: A change of width under so many of its standard errors is taken for noise. That forgoes small
#: gains, and keeps the noise of many inputs from multiplying up in the weights.
SIGNIFICANT = 3.0
#: From so many inputs on, those with no such change may still share one.
MANY = 12


class CandidateSet(NamedTuple):
    """Points, and the density of the inputs at each over the density that it was drawn from."""

    points: NDArray
    weights: NDArray
    #: The independent standard normal numbers behind the points.
    scores: NDArray


@dataclass(frozen=True, eq=False)
class BiasingDensity:
    """A normal density of the scores, moved towards the inputs that matter.

    Half of the candidates come from it. The mixture is defensive: a quarter come from the inputs'
    own distribution, so that no weight exceeds 4, and a quarter from that distribution widened.
    """

    shift: NDArray
    scale: NDArray
    #: The normal score of the rarest tail that is asked for.
    reach: float = 0.0

    @classmethod
    def none(cls, dimension: int) -> Self:
        """The inputs' own distribution."""
        return cls(np.zeros(dimension), np.ones(dimension))

    @classmethod
    def towards(cls, scores: NDArray, masses: NDArray, reach: float) -> Self:
        """The fit to weighted points: a step of the cross-entropy method (Rubinstein 1999)."""
        masses = masses / masses.sum()
        noise = masses @ masses
        mean = masses @ scores
        variance = np.maximum(masses @ (scores - mean) ** 2, NARROWEST**2)
        shift = mean * mean**2 / (mean**2 + noise * variance)
        shift *= FURTHEST / max(float(np.linalg.norm(shift)), FURTHEST)
        differs = np.log(variance) ** 2 > 2 * noise * SIGNIFICANT**2
        # Many inputs may each change too little to tell, and together by much.
        rest = variance[~differs]
        common = rest.mean() / max(1 - noise, 0.5) if len(rest) >= MANY else 1.0
        common = common if len(rest) * np.log(common) ** 2 > 2 * noise * SIGNIFICANT**2 else 1.0
        scale = np.where(differs, np.minimum(SLACK * np.sqrt(variance), WIDEST), np.sqrt(common))
        return cls(shift, scale, reach)

    def draw(self, variables: Variables, normal: NDArray) -> CandidateSet:
        """Candidates from standard normal numbers, (replicates, a multiple of 4, dimension)."""
        ones = np.ones(len(self.shift))
        scales = np.array([ones, _widening(self.reach, len(ones)) * ones, self.scale, self.scale])
        scores, weights = normal_mixture(normal, np.outer([0, 0, 1, 1], self.shift), scales)
        return CandidateSet(variables.at_scores(scores), weights, scores)


def far_out(candidates: CandidateSet, reach: float) -> NDArray:
    """The shares of the candidates that best find a failure mode in an unknown direction.

    The mode lies beyond a plane, as far out as the tail or somewhat further. The density of least
    variance is the inputs' own times the root of the chance that a point is beyond that plane,
    which is the share of a sphere that its cap has.
    """
    scores = candidates.scores
    radius, dimension = np.einsum("ij,ij->i", scores, scores), scores.shape[1]
    weights, shares = candidates.weights * is_within(scores, reach), np.zeros(len(scores))
    for distance in reach, reach + BEYOND / 2:
        height = np.maximum(1 - distance**2 / radius, 0)
        cap = betainc((dimension - 1) / 2, 0.5, height) if dimension > 1 else height > 0
        masses = weights * np.sqrt(cap, dtype=float)
        shares += masses / (masses.sum() or 1.0) / 2
    return shares


def is_within(scores: NDArray, reach: float) -> NDArray:
    """Whether no input of a point lies much further out than a tail."""
    return np.abs(scores).max(axis=1) <= max(reach, 2) + BEYOND


def exploring(scores: NDArray, reach: float) -> NDArray:
    """Standard normal numbers, with every other block of 8 moved out towards a tail."""
    bound, moved = max(reach, 2) + BEYOND, scores.copy()
    widening = _widening(reach, scores.shape[1])
    kept = 2 * ndtr(bound / widening) - 1
    rows = np.arange(len(scores)) // 8 % 2 == 0
    moved[rows] = widening * ndtri(0.5 + (ndtr(scores[rows]) - 0.5) * kept)
    return moved


def unexplored(reach: float, dimension: int, runs: float) -> float:
    """The probability beyond a plane that so many runs of the widened density might all miss."""
    furthest = _widening(reach, dimension) * ndtri(1 - 1 / max(runs, 2))
    return float(ndtr(-min(furthest, reach + BEYOND / 2)))


def _widening(reach: float, dimension: int) -> float:
    """The deviation that best finds a tail so far out in an unknown direction."""
    return math.sqrt(1 + reach**2 / dimension)
