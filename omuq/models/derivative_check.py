"""Whether a model's own derivatives agree with its runs, at one cost for any number of inputs.

A difference along one random direction tests a whole Jacobian. Its step is lengthened until the
derivatives agree with it, or until it is too sure for them to be right. How sure it is shows in the
noise and the curvature of the shorter steps.
"""

import functools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

#: The steps, over the sizes of the variables. A smooth model takes only the first.
STEPS = 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2
#: The share of a gradient's norm that it may miss. A loose solver misses a few thousandths.
MISMATCH = 0.01
#: A change under this share of an output is mostly rounding.
ROUNDING = 1e-13
#: A linear solve may leave this share of the largest slope in one that is 0.
NEGLIGIBLE = 1e-10
#: A difference is uncertain by so many times the noise that at least three other runs show. Noise
#: alone passed for a mismatch once in 2e6 trials, and a kink is uncertain by three times its jump.
NOISE_FACTOR, FEWEST_STEPS = 30.0, 4
#: To balance a direction, the step of a variable is shortened by at most this factor.
IMBALANCE = 1e3
#: The first two designs are checked, and then any that brings the unchecked Jacobians to so many.
FIRST_CHECKS, INTERVAL = 2, 16
GOLDEN = (math.sqrt(5) - 1) / 2

#: The outputs, flat, of a sample whose variables are moved by a vector. NaN if the run fails.
Moved = Callable[[int, NDArray], NDArray]


class DerivativeWarning(UserWarning):
    """Differences stand in for a model's own derivatives, or those could not be checked.

    Examples
    --------
    A Taylor series needs derivatives, and this component declares none.

    >>> import warnings
    >>> import openmdao.api as om
    >>> from scipy import stats
    >>> import omuq
    >>> class Square(om.ExplicitComponent):
    ...     def setup(self):
    ...         self.add_input("u")
    ...         self.add_output("y")
    ...     def compute(self, inputs, outputs):
    ...         outputs["y"] = inputs["u"] ** 2
    >>> inputs, taylor = {"u": stats.norm(1, 0.1)}, omuq.Taylor()
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     trained = omuq.train_surrogate(Square, inputs, "y", surrogate=taylor, seed=0)
    >>> omuq.DerivativeWarning in [warning.category for warning in caught]
    True
    """


@dataclass
class DerivativeCheck:
    """What a study has found of one model's derivatives by some of its inputs."""

    refuted: bool = False
    _checks: int = 0
    _unchecked: int = 0
    _largest: NDArray | float = 0.0
    _told: set[str] = field(default_factory=set)

    def warn_once(self, topic: str, message: str) -> None:
        """Warn, unless that has been done on this topic."""
        if topic not in self._told:
            warnings.warn(message, DerivativeWarning, stacklevel=2)
            self._told.add(topic)

    def errors(
        self, values: NDArray, jacobians: NDArray, sizes: NDArray, moved: Moved
    ) -> NDArray | None:
        """Each output's proven error, as a share of its slope. None if every run failed.

        ``values`` is (samples, outputs), and ``jacobians`` (samples, outputs, variables). The
        variables move first in the direction of their signed ``sizes``.
        """
        errors = np.zeros(values.shape[1])
        self._unchecked += len(values)
        if self._checks >= FIRST_CHECKS and self._unchecked < INTERVAL:
            return errors
        number, ran = self._checks, False
        self._checks, self._unchecked = number + 1, 0
        rng = np.random.default_rng(number)
        # The extreme samples come first, as the likeliest to take another branch of the model.
        ranked, share = np.argsort(values[:, number % len(errors)]), number * GOLDEN % 1
        ends = ranked[int(share * len(ranked))], ranked[-1 - int(share * len(ranked))]
        for balanced, sample in enumerate(ends):
            # A slope that has all but vanished, as at an optimum, is judged by its earlier size.
            self._largest = np.maximum(self._largest, np.abs(jacobians[sample]))
            magnitudes = np.maximum(np.abs(jacobians[sample]), MISMATCH * self._largest)
            direction = sizes * rng.uniform(0.2, 1, len(sizes))
            if balanced:
                direction *= _balance(magnitudes * np.abs(sizes))
            norms = np.hypot.reduce(magnitudes * direction, axis=1, initial=0.0)
            for way in direction, -direction:
                slope = _differences(moved, int(sample), values[sample], way)
                if np.isfinite(slope(STEPS[0])).all():
                    errors = _errors(slope, jacobians[sample] @ way, norms, values[sample])
                    if errors.any():
                        return errors
                    ran = True
                    break
        return errors if ran else None


def _balance(parts: NDArray) -> NDArray:
    """Factors that shorten the steps of the variables whose slopes would drown the others."""
    largest = parts.max(axis=1, keepdims=True)
    shares = (parts / np.where(largest > 0, largest, 1.0)).max(axis=0)
    least = max(shares.min(), 1 / IMBALANCE)
    return np.asarray(least / np.maximum(shares, least))


def _differences(
    moved: Moved, sample: int, value: NDArray, direction: NDArray
) -> Callable[[float], NDArray]:
    return functools.cache(lambda step: (moved(sample, step * direction) - value) / step)


def _errors(
    slope: Callable[[float], NDArray], claimed: NDArray, norms: NDArray, value: NDArray
) -> NDArray:
    """The errors of the outputs whose claimed slopes no step agrees with and some step refutes."""
    suspect = np.ones(len(claimed), bool)
    for number, step in enumerate(STEPS):
        found = slope(step)
        missed = np.abs(found - claimed)
        suspect &= missed > MISMATCH * norms
        # An output that does not move may come with a slope that is all rounding.
        suspect &= (found != 0) | (norms > NEGLIGIBLE * norms.max())
        if not suspect.any():
            break
        if number + 1 < FEWEST_STEPS:
            continue
        allowed = MISMATCH * norms + ROUNDING * np.abs(value) / step
        # It may also have too few digits to show a short step.
        wrong = suspect & ((found != 0) | (step == STEPS[-1]))
        for other in *STEPS[:number], -STEPS[number - 1]:
            if wrong.any():
                uncertainty = NOISE_FACTOR * np.abs((slope(other) - found) * other / step)
                wrong &= missed > allowed + np.nan_to_num(uncertainty)
        if wrong.any():
            return np.where(wrong, missed, 0) / np.where(wrong, np.maximum(norms, abs(found)), 1)
    return np.zeros(len(claimed))
