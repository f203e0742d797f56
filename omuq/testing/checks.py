"""The conformance suite, for a user's own estimator or statistic."""

from collections.abc import Iterable, Sequence
from numbers import Integral

import numpy as np

from ..estimators.base import SamplingEstimator
from ..estimators.methods.monte_carlo import MonteCarlo
from ..estimators.methods.multifidelity import Multifidelity
from ..statistics.base import Expression
from .cases import FIXED_CASES, Case, KnownProblem, draw_case, evaluated, fixed_case
from .families import FIXED_OUTPUTS
from .scoring import COVERAGE, GROSS, GROSS_SHARE, RATIOS
from .trials import Method, by_estimator, trial

#: A case that misses is run again on up to so many times the seeds.
PATIENCE = 8
FEWEST_SEEDS = 20
#: A user's statistic is taken as exact on 2 ** this many Sobol' points.
EXACT_POWER = 20


def check_estimator(
    estimator: SamplingEstimator, *, cases: int = 7, seeds: int = 50, seed: int = 0
) -> str:
    """Check that an estimator's errors are true, on problems with exact answers.

    Each problem has two low-fidelity models and an earlier design to reuse.

    Parameters
    ----------
    estimator : SamplingEstimator
        An instance of your subclass, or one of omuq's.
    cases : int
        The first 7 have each built-in kind of statistic, and the first 21 each kind on a smooth, a
        skewed and a discontinuous output. Any more are drawn from harder families.
    seeds : int
        The estimates of each case. A case that misses gets up to 8 times as many, so that chance
        seldom fails it.
    seed : int
        Chooses those seeds, and the drawn cases.

    Returns
    -------
    str
        A line for each case.

    Raises
    ------
    AssertionError
        If a case misses the standard. It lists those that do.

    Examples
    --------
    >>> from omuq.testing import check_estimator
    >>> import omuq
    >>> lines = check_estimator(omuq.MonteCarlo(), cases=2, seeds=20)
    >>> len(lines.splitlines())
    2
    """
    if not isinstance(estimator, SamplingEstimator):
        raise TypeError(f"check_estimator takes an instance of an estimator, not {estimator!r}.")
    _check_counts(cases=(cases, 1), seeds=(seeds, FEWEST_SEEDS), seed=(seed, 0))
    chosen = (
        fixed_case(n) if n < FIXED_CASES else draw_case(cases * seed + n) for n in range(cases)
    )
    method = by_estimator(estimator, low_fidelity=2, designs=2)
    return _judge(((repr(estimator), method, case) for case in chosen), seeds, seed)


def check_statistic(
    statistic: Expression,
    *,
    estimators: Sequence[SamplingEstimator] | None = None,
    seeds: int = 50,
    seed: int = 0,
) -> str:
    """Check that a statistic's errors are true, and so that its influence values are right.

    It is tried on a smooth, a skewed and a discontinuous output. They lie mostly between -3 and 3,
    and the skewed one is positive. One on which it has no finite value, or does not vary, is left
    out. The true value is its own, on a million Sobol' points: test that against a formula too.

    Parameters
    ----------
    statistic : Statistic
        An instance of your subclass, or arithmetic on some. Its outputs may have any names.
    estimators : list, optional
        By default ``MonteCarlo()`` and ``Multifidelity()``.
    seeds, seed : int
        As for ``check_estimator``.

    Returns
    -------
    str
        A line for each estimator and output.

    Raises
    ------
    AssertionError
        If one of them misses the standard. It lists those that do.

    Examples
    --------
    >>> from omuq.testing import check_statistic
    >>> import omuq
    >>> lines = check_statistic(omuq.Mean("drag"), estimators=[omuq.MonteCarlo()], seeds=20)
    >>> len(lines.splitlines())
    3
    """
    if not (isinstance(statistic, Expression) and statistic.terms):
        raise TypeError(f"check_statistic takes an instance of a statistic, not {statistic!r}.")
    _check_counts(seeds=(seeds, FEWEST_SEEDS), seed=(seed, 0))
    names = tuple(dict.fromkeys(name for term in statistic.terms for name in term.outputs))
    cases = []
    for output in FIXED_OUTPUTS.values():
        problem = KnownProblem(output, names=names)
        with np.errstate(all="ignore"):
            truth, spread = evaluated(statistic, problem.sample(EXACT_POWER))
            moves = evaluated(statistic, problem.sample(EXACT_POWER // 2))[0] != truth
        if np.isfinite([truth, spread]).all() and np.any(moves):
            cases.append(Case(problem, statistic, truth, runs=1000))
    if not cases:
        raise ValueError(
            f"{statistic!r} is constant or not finite on each of the suite's outputs, which lie "
            "mostly between -3 and 3. Give it limits in that range."
        )
    chosen = [MonteCarlo(), Multifidelity()] if estimators is None else estimators
    runs = ((repr(e), by_estimator(e, low_fidelity=1), case) for e in chosen for case in cases)
    return _judge(runs, seeds, seed)


def _check_counts(**counts: tuple[int, int]) -> None:
    for name, (count, least) in counts.items():
        if not isinstance(count, Integral) or count < least:
            raise ValueError(f"{name} must be a whole number, at least {least}, not {count!r}.")


def _judge(runs: Iterable[tuple[str, Method, Case]], seeds: int, seed: int) -> str:
    lines, missed, most = [], [], PATIENCE * seeds
    for name, method, case in runs:
        found = trial(method, case, seeds, seed * most, most)
        lines.append(f"{name}: {found}")
        # These cases have runs enough, so a warning is no excuse unless the case was drawn.
        missed += [] if (found.passes if case.family else found.score.passes) else lines[-1:]
    if missed:
        raise AssertionError(
            f"{len(missed)} of {len(lines)} cases miss the standard: a real RMSE of {RATIOS[0]} to "
            f"{RATIOS[1]} times the reported one, a coverage of {COVERAGE}, and at most "
            f"{GROSS_SHARE:.0%} of estimates off by {GROSS:g} RMSE.\n" + "\n".join(missed)
        )
    return "\n".join(lines)
