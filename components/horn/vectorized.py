"""The reduced basis over many samples at one design.

At a fixed design the field across the inlet is an analytic function of the wave number and of the
walls' admittances. A few solves fix a polynomial in those three, which then answers for every
sample in the ranges that the basis was trained on. Where a pole of the reduced equations is close
to the range of wave numbers, the range is halved. Samples still not covered get a solve each.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike
from scipy.linalg.lapack import zgetrf, zgetrs

from .component import check_conditions
from .geometry import IMPEDANCE_RANGE, WAVE_NUMBER_RANGE, Complexes, Floats, design_key
from .helmholtz import operator_factors
from .reduced_basis import DEFAULT_SNAPSHOTS, ReducedSystem, reduced_operators, reduced_system

ACCURATE_SIZE = 100
"""The smallest basis, in tens, that is within 1e-5 of the finite elements over the design box."""

WAVE_NUMBER_NODES = 24
ADMITTANCE_DEGREE = 4
TRUNCATION_TOLERANCE = 1e-7
MAX_HALVINGS = 4
# Keeps the work arrays in the processor's cache.
CHUNK = 2048

_LOWEST, _HIGHEST = np.array([WAVE_NUMBER_RANGE, IMPEDANCE_RANGE, IMPEDANCE_RANGE]).T[:, :, None]
_ADMITTANCE_CENTRE = np.mean(np.reciprocal(IMPEDANCE_RANGE))
_ADMITTANCE_RADIUS = np.ptp(np.reciprocal(IMPEDANCE_RANGE)) / 2

_NODES = chebyshev.chebpts1(WAVE_NUMBER_NODES)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, WAVE_NUMBER_NODES - 1))


def reduced_basis_reflection(
    half_widths: ArrayLike,
    wave_number: ArrayLike,
    upper_impedance: ArrayLike,
    lower_impedance: ArrayLike,
    *,
    size: int = ACCURATE_SIZE,
    projection: str = "transpose",
    snapshots: int = DEFAULT_SNAPSHOTS,
) -> Floats:
    """The reflection of `ReducedBasisHorn`, to about 1e-7, for arrays of samples at one design.

    A sample's value does not depend on the other samples, down to the last bit.

    Parameters
    ----------
    half_widths : array_like, shape (6,)
        The design.
    wave_number, upper_impedance, lower_impedance : array_like
        The samples. They broadcast against each other.
    size : int, default `ACCURATE_SIZE`
        Vectors in the basis. The default can stand in for the finite elements.
    projection : {"transpose", "conjugate"}
        As in `ReducedBasisHorn`.
    snapshots : int, default 128
        As in `ReducedBasisHorn`.

    Returns
    -------
    ndarray
        The reflection, with the broadcast shape of the samples.

    Raises
    ------
    openmdao.api.AnalysisError
        If the design would tangle the mesh, or a wave number or an impedance is not positive.
    """
    design = design_key(half_widths)
    system = reduced_system(size, snapshots, projection, 0)
    samples = np.array(np.broadcast_arrays(wave_number, upper_impedance, lower_impedance), float)
    rows = samples.reshape(3, -1)
    reflection = np.empty(rows.shape[1])
    trained = ((rows >= _LOWEST) & (rows <= _HIGHEST)).all(axis=0)
    reflection[~trained] = _solve_each(system, design, rows[:, ~trained])
    reflection[trained] = _piecewise(system, design, rows[:, trained], *WAVE_NUMBER_RANGE)
    return reflection.reshape(samples.shape[1:])


def _solve_each(system: ReducedSystem, design: tuple[float, ...], samples: Floats) -> Floats:
    reflection = np.empty(samples.shape[1])
    for index, sample in enumerate(samples.T.tolist()):
        check_conditions(*sample)
        reflection[index] = abs(system.inlet_field(design, *sample) - 1)
    return reflection


def _piecewise(
    system: ReducedSystem,
    design: tuple[float, ...],
    samples: Floats,
    low: float,
    high: float,
    halvings: int = 0,
) -> Floats:
    """The reflection of samples whose wave numbers lie from `low` to `high`."""
    reflection = np.empty(samples.shape[1])
    if not len(reflection):
        return reflection
    centre, radius = (high + low) / 2, (high - low) / 2
    coefficients = _expansion(system, design, centre, radius)
    if coefficients is not None:
        for start in range(0, len(reflection), CHUNK):
            chunk = slice(start, start + CHUNK)
            k = (samples[0, chunk] - centre) / radius
            reflection[chunk] = _evaluate(coefficients, k, samples[1:, chunk])
    elif halvings < MAX_HALVINGS:
        below = samples[0] < centre
        for part, ends in (below, (low, centre)), (~below, (centre, high)):
            reflection[part] = _piecewise(system, design, samples[:, part], *ends, halvings + 1)
    else:
        return _solve_each(system, design, samples)
    return reflection


@lru_cache(maxsize=1024)
def _expansion(
    system: ReducedSystem, design: tuple[float, ...], centre: float, radius: float
) -> Floats | None:
    """Coefficients of the reflected wave, or None if the polynomial would not be accurate.

    The shape is (powers of the wave number, products of the admittances, real and imaginary).
    """
    values = np.array([_admittance_series(system, design, k) for k in centre + radius * _NODES])
    values[:, 0] -= 1

    wave_number_tail = np.abs(_TO_CHEBYSHEV[-2:] @ values).sum()
    before, last = (np.abs(values[:, _degree(ADMITTANCE_DEGREE - i)]).sum(axis=1) for i in (1, 0))
    admittance_tail = np.max(last**2 / before)
    if not wave_number_tail + admittance_tail < TRUNCATION_TOLERANCE:
        return None
    powers = np.linalg.solve(np.vander(_NODES, increasing=True), values)
    return np.stack([powers.real, powers.imag], axis=-1)


def _degree(total: int) -> slice:
    """Where the products upper**(total - i) * lower**i lie among all the products."""
    start = total * (total + 1) // 2
    return slice(start, start + total + 1)


def _admittance_series(system: ReducedSystem, design: tuple[float, ...], k: float) -> Complexes:
    """Taylor coefficients of the inlet field in the scaled admittances, from one factorization."""
    size = len(system.load)
    operators = reduced_operators(system, design)
    factors = operator_factors(k, 1 / _ADMITTANCE_CENTRE, 1 / _ADMITTANCE_CENTRE)
    lu, pivots, _ = zgetrf((factors @ operators).reshape(size, size))
    upper_wall, lower_wall = operators[3:].reshape(2, size, size)

    fields = [zgetrs(lu, pivots, 2j * k * system.load[:, None])[0]]
    for total in range(1, ADMITTANCE_DEGREE + 1):
        load = np.zeros((size, total + 1), dtype=complex)
        load[:, :-1] = upper_wall @ fields[-1]
        load[:, 1:] += lower_wall @ fields[-1]
        fields.append(zgetrs(lu, pivots, -1j * k * _ADMITTANCE_RADIUS * load)[0])
    return system.output @ np.hstack(fields)


def _evaluate(coefficients: Floats, k: Floats, impedances: Floats) -> Floats:
    # Horner's rule in real arithmetic: a matrix product would round differently with the batch.
    upper, lower = (1 / impedances - _ADMITTANCE_CENTRE) / _ADMITTANCE_RADIUS
    series = np.zeros((*coefficients.shape[1:], len(k)))
    for coefficient in coefficients[::-1, :, :, None]:
        series *= k
        series += coefficient
    for total in range(ADMITTANCE_DEGREE, 0, -1):
        higher, target = series[_degree(total)], series[_degree(total - 1)]
        target += upper * higher[:-1]
        target[-1] += lower * higher[-1]
    real, imaginary = series[0]
    return np.sqrt(real * real + imaginary * imaginary)
