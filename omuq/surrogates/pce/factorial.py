"""Two-level orthogonal fractional factorial designs (Xie et al. 2019, sec. 2.2).

A design of 2**k runs gives each factor a *mask* of k bits: the factor is high in the runs whose
number shares an odd count of bits with it. The resolution is 2τ + 1 or more when no 2τ masks or
fewer cancel under exclusive or. So the masks are the parity checks of a code that corrects τ
errors, and good designs come from good codes.
"""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

MOST_BITS = 16
#: The largest design that is built.
MOST_RUNS = 2**MOST_BITS
NESTING_ATTEMPTS = 24

# Resolution V, where the greedy search holds fewer factors. By bits: the masks, found by a search
# among sets with a symmetry; or the length and the generator polynomial of a cyclic code.
# fmt: off
_SEARCHED = {
    9: (51, 68, 85, 106, 109, 135, 142, 153, 187, 242, 252, 288, 303, 371, 376, 422, 427, 457, 463,
        469, 470, 484, 488),
    10: (6, 17, 35, 75, 135, 213, 257, 346, 352, 380, 397, 400, 417, 422, 429, 434, 494, 556, 586,
         637, 639, 673, 676, 712, 722, 726, 808, 849, 850, 951, 952, 992, 1000),
    11: (28, 203, 290, 305, 331, 332, 407, 409, 482, 572, 665, 741, 783, 790, 886, 1032, 1056, 1069,
         1095, 1100, 1144, 1162, 1202, 1306, 1328, 1358, 1406, 1427, 1444, 1457, 1490, 1563, 1610,
         1770, 1778, 1784, 1786, 1787, 1790, 1823, 1848, 1871, 1877, 1921, 1943, 1979, 2014),
}
# fmt: on
_CYCLIC = {12: (65, 0x11F1), 14: (127, 0x40E1), 16: (257, 0x11931)}


@dataclass(frozen=True)
class Factorial:
    """A regular two-level design of ``2**bits`` runs, with one mask a factor."""

    bits: int
    masks: tuple[int, ...]

    @property
    def runs(self) -> int:
        """The number of runs."""
        return 2**self.bits

    @property
    def full(self) -> bool:
        """Whether every combination of levels is run."""
        return self.bits == len(self.masks)

    def high(self) -> NDArray:
        """Whether each factor is at its high level, of shape (runs, factors)."""
        table = np.zeros((1, len(self.masks)), bool)
        for bit in range(self.bits):
            table = np.vstack([table, table ^ (np.array(self.masks, int) >> bit & 1).astype(bool)])
        return table

    def contrasts(self, values: NDArray, terms: NDArray) -> NDArray:
        """The average over the runs of the values times each product of levels, coded as ±1.

        ``values`` has the shape (runs, width), and ``terms`` (terms, factors), with a one for each
        factor in the product. If no two terms are aliased, this is their least-squares fit.
        """
        # The fast Walsh-Hadamard transform gives the contrast of every mask at once.
        spectrum = values
        for bit in range(self.bits):
            low, high = np.moveaxis(spectrum.reshape(-1, 2, 2**bit, values.shape[1]), 1, 0)
            spectrum = np.stack([low + high, low - high], axis=1) / 2
        masks = np.bitwise_xor.reduce(terms * np.array(self.masks), axis=1)
        signs = np.where(terms.sum(axis=1) % 2, -1.0, 1.0)
        return signs[:, None] * spectrum.reshape(values.shape)[masks]


@functools.lru_cache(maxsize=256)
def smallest_design(factors: int, interactions: int) -> Factorial | None:
    """The smallest design found of resolution ``2 * interactions + 1``; None if it is too large."""
    design = _smallest(factors, min(interactions, factors))
    if design is None or design.full or interactions == 1:
        return design
    # Folding over a design of half the size adds one to the resolution, here at no cost.
    half = _smallest(factors - 1, interactions)
    if half is None or half.bits >= design.bits:
        return design
    return Factorial(design.bits, tuple(mask | half.runs for mask in (*half.masks, 0)))


def nested_designs(factors: int, most_runs: float) -> dict[int, Factorial]:
    """Ever larger designs by their interactions, which share runs wherever that costs nothing.

    Together they have at most ``most_runs``, unless the first alone has more.
    """
    smallest: dict[int, Factorial] = {}
    for order in range(1, max(factors, 1) + 1):
        design = smallest_design(factors, order)
        if design is None or (smallest and design.runs > most_runs):
            break
        # Of two designs of one size, the higher resolution is the better.
        smallest = {k: other for k, other in smallest.items() if other.bits < design.bits}
        smallest[order] = design
        if design.full:
            break
    while True:
        designs, orders = dict(smallest), list(smallest)
        for order, following in zip(orders[-2::-1], orders[:0:-1], strict=True):
            part = fraction_of(designs[following], order)
            # The second design is always run, so any fraction of it serves as the first.
            enough = designs[following].bits - 1 if order == orders[0] else designs[order].bits
            if part.bits <= enough:
                designs[order] = part
        if len(designs) <= 1 or distinct_runs(designs.values()) <= most_runs:
            return designs
        smallest.popitem()


def distinct_runs(designs: Iterable[Factorial]) -> int:
    """The number of runs that some designs need together."""
    return len({run.tobytes() for design in designs for run in design.high()})


@functools.lru_cache(maxsize=256)
def fraction_of(design: Factorial, interactions: int) -> Factorial:
    """As few of a design's runs as were found to keep the resolution ``2 * interactions + 1``."""
    least = smallest_design(len(design.masks), interactions)
    best = design
    for attempt in range(NESTING_ATTEMPTS):
        if least is None or best.bits <= least.bits:
            break
        part = design
        while (free := np.flatnonzero(_fewest_masks(part) > 2 * interactions)).size:
            # A large prime scatters the attempts over the candidates.
            part = _halved(part, int(free[attempt * 7919 % free.size]))
        best = min(best, part, key=lambda candidate: candidate.bits)
    return best


def _smallest(factors: int, interactions: int) -> Factorial | None:
    terms = sum(math.comb(factors, order) for order in range(min(interactions, MOST_BITS + 1) + 1))
    if terms > MOST_RUNS:
        return None
    if interactions == 1:
        # The masks with the top bit alone have resolution IV, so they go first.
        bits = factors.bit_length()
        return Factorial(bits, tuple(range(2**bits - 1, 2**bits - 1 - factors, -1)))
    designs = [_greedy(factors, interactions)]
    if interactions == 2:
        listed = _SEARCHED | {bits: _cyclic(bits, *code) for bits, code in _CYCLIC.items()}
        designs += [Factorial(k, m[:factors]) for k, m in listed.items() if len(m) >= factors]
    return min(filter(None, designs), key=lambda design: design.bits, default=None)


def _greedy(factors: int, interactions: int) -> Factorial | None:
    """Give each factor in turn the least mask that keeps the resolution: a lexicode."""
    masks, bits, fewest = [], 0, np.zeros(1, int)
    for _ in range(factors):
        free = np.flatnonzero(fewest >= 2 * interactions)
        masks.append(int(free[0]) if free.size else 2**bits)
        if not free.size:
            if bits == MOST_BITS:
                return None
            bits, fewest = bits + 1, np.r_[fewest, np.full(len(fewest), 2 * interactions)]
        fewest = _with_mask(fewest, masks[-1])
    return Factorial(bits, tuple(masks))


def _cyclic(bits: int, length: int, generator: int) -> tuple[int, ...]:
    masks = [1]
    while len(masks) < length:
        shifted = masks[-1] << 1
        masks.append(shifted ^ generator if shifted >> bits else shifted)
    return tuple(masks)


def _fewest_masks(design: Factorial) -> NDArray:
    """For each number of the design's bits, the fewest masks whose exclusive or it is."""
    start = np.r_[0, np.full(design.runs - 1, design.bits)]
    return functools.reduce(_with_mask, design.masks, start)


def _with_mask(fewest: NDArray, mask: int) -> NDArray:
    return np.minimum(fewest, fewest[np.arange(len(fewest)) ^ mask] + 1)


def _halved(design: Factorial, word: int) -> Factorial:
    """The runs in which a factor with the mask ``word`` would be low."""
    top = 1 << (word.bit_length() - 1)
    cleared = (mask ^ word if mask & top else mask for mask in design.masks)
    return Factorial(design.bits - 1, tuple(m % top + m // (2 * top) * top for m in cleared))
