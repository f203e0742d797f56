"""Turns the fits of a design into what the user reads."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..statistics.base import Shape, Statistic
from ..statistics.moments import Std
from .core.allocation import WORTHWHILE
from .core.fitting.fit import Fit
from .core.fitting.long_tails import SHAPE_MARGIN
from .core.groups import TARGET, Group, Source, paired_count, target_successes
from .request import Request
from .results.result import Estimate
from .stopping import Precision

#: By whether a low-fidelity model was used to the end, and whether a neighbour carries weight.
METHODS = {
    (False, False): "MonteCarlo",
    (True, False): "Multifidelity",
    (False, True): "InformationReuse",
    (True, True): "Combined",
}
#: Of many elements, a few have a long tail by chance. More than this share are reported.
UNSURE_SHARE = 0.05
ON_STEP = (
    ", because its level lies on a step between two values of the output. Move the level a little, "
    "or ask for a CVaR or a Probability"
)


class Account:
    """The fits of a design, beside what was asked and what was run."""

    def __init__(
        self,
        asked: Sequence[tuple[Request, Shape, Fit]],
        groups: Sequence[Group],
        names: Sequence[str],
        surrogates: Sequence[str],
    ) -> None:
        self._asked, self._surrogates = asked, surrogates
        fits = [fit for _, _, fit in asked]
        self._groups, self._names = groups, names
        self._controls = groups[0].sources[1:]
        self._runs, self._successes = paired_count(groups, TARGET), target_successes(groups)
        self._reuses = any((fit.reused >= WORTHWHILE).any() for fit in fits)
        self._explains = any(
            (f.run_variance < (1 - WORTHWHILE) * f.plain_variance).any() for f in fits
        )

    def estimates(self) -> dict[str, Estimate]:
        """Each statistic, by name."""
        estimates = {}
        for request, shape, fit in self._asked:
            names = [*map(self._name, self._controls), *self._surrogates]
            correlations, weights = (
                {name: shaped(column, shape) for name, column in zip(names, by.T, strict=True)}
                for by in (
                    np.hstack([fit.correlations[:, 1:], fit.surrogate_correlations]),
                    np.hstack([fit.weights[:, 1:], fit.surrogate_weights]),
                )
            )
            estimates[request.name] = estimate_of(request, shape, fit, correlations, weights)
        return estimates

    def method(self, own: str | None, has_surrogates: bool) -> str:
        """The name of the estimator that the sampling came to, which set out as ``own``."""
        low_fidelity = any(control.model and self._is_kept(control) for control in self._controls)
        if own and (self._explains if has_surrogates else low_fidelity):
            return own
        if own and own.startswith("MLMC") and low_fidelity:
            return "MLMC"
        return METHODS[low_fidelity, self._reuses]

    def kept_controls(self) -> list[str]:
        """The low-fidelity models that were used to the end, and the neighbour if it counts."""
        kept = {control.model for control in self._controls if self._is_kept(control)} - {0}
        return [self._names[model] for model in sorted(kept)] + ["an earlier design"] * self._reuses

    def fallbacks(self, wanted: Sequence[Source], screened_out: Sequence[Source]) -> list[str]:
        """Why each control variate that was not used to the end was left."""
        notes = [
            f"{self._name(s)} was dropped after the pilot: others did better." for s in screened_out
        ]
        for control in wanted:
            if control in self._controls:
                s = self._controls.index(control) + 1
                size, statistic = min(
                    (np.abs(fit.correlations[:, s]).min(), own.name) for own, _, fit in self._asked
                )
                what = "the runs contribute to" if not self._surrogates else "surrogates leave of"
                weakest = f"{size:.3g} in what {what} {statistic!r}"
                name, runs = self._name(control), paired_count(self._groups, control)
                if not self._is_kept(control):
                    notes.append(
                        f"{name} was dropped after {runs} runs: more would not have paid, at a "
                        f"correlation of {weakest}."
                    )
                elif control.at_neighbour and not self._reuses:
                    notes.append(f"{name} added little, at a correlation of {weakest}.")
            elif control != TARGET:
                reason = (
                    "too little was left to gain" if control.at_neighbour else "the budget is low"
                )
                notes.append(f"{self._name(control)} was not run: {reason}.")
        if self._surrogates and not self._explains:
            notes += [
                f"{name} added little: it predicts the runs poorly." for name in self._surrogates
            ]
        notes += [
            f"{request.name!r} uses the high-fidelity runs alone: corrected, it was out of range."
            for request, _, fit in self._asked
            if fit.uncontrolled.any()
        ]
        return notes

    def shortfall(self) -> str:
        """What keeps the result from having converged, or nothing."""
        problems = []
        for request, shape, fit in self._asked:
            if missed := fit.shortfall(request, shape, self._runs):
                beyond = np.sqrt(fit.variance) > request.tolerance(np.abs(fit.value), shape)
                problems.append(missed + ON_STEP * bool((fit.on_step & beyond).any()))
            elif np.mean(fit.overlong > SHAPE_MARGIN) > UNSURE_SHARE:
                problems.append(
                    f"{request.name!r} has a tail too long for {self._successes} plain runs, and "
                    "its error may be far larger than its RMSE. Raise the budget, or use "
                    "omuq.SurrogateCV(), which samples the tails apart"
                )
            elif self._successes < request.minimum_samples:
                problems.append(
                    f"{request.name!r} has {self._successes} runs, and its error is not to be "
                    f"trusted under {request.minimum_samples}"
                )
        return "; ".join(problems)

    def monte_carlo_cost(self, factor: float, pilot: int) -> float:
        """The runs that plain sampling needs for the tolerances, or else for the same errors."""
        by_tolerance = any(request.has_tolerance for request, _, _ in self._asked)
        runs: float = min(pilot, self._runs)
        for request, shape, fit in self._asked:
            needed = fit.plain_runs(request, shape, factor * by_tolerance)
            runs = max(runs, needed, min(request.minimum_samples, self._runs))
        return float(runs)

    def _is_kept(self, control: Source) -> bool:
        """Whether a control variate ran on most of the target's samples, or on many of its own."""
        own = sum(group.count for group in self._groups if control in group.outputs)
        paired = paired_count(self._groups, control)
        return paired == self._runs or (own > self._groups[0].count and 2 * own > self._runs)

    def _name(self, source: Source) -> str:
        return self._names[source.model] + (" at the neighbour" if source.at_neighbour else "")


def estimate_of(
    request: Request, shape: Shape, fit: Precision, correlations: dict, weights: dict
) -> Estimate:
    """A statistic in its own shape, with those of its control variates by name."""
    value, rmse, dof = (shaped(a, shape) for a in (fit.value, fit.variance**0.5, fit.dof))
    bounded = isinstance(request.statistic, Statistic | Std)
    bounds = request.statistic.terms[0].bounds if bounded else (-np.inf, np.inf)
    return Estimate(value, rmse, correlations, weights, dof, bounds)


def without_errors(
    requests: Sequence[Request],
    shapes: Mapping[str, Shape],
    value_of: Callable[[Statistic], NDArray],
    no_error: str,
) -> tuple[dict[str, Estimate], list[str]]:
    """Estimates whose RMSE is NaN, and their shortfalls. ``no_error`` says why, and what to do."""
    estimates, problems = {}, []
    for request in requests:
        statistic, shape = request.statistic, request.shape(shapes)
        terms = {term.key: value_of(term) for term in statistic.terms}
        value = np.broadcast_to(statistic.linearize(terms)[0], shape).ravel()
        estimates[request.name] = Estimate(
            shaped(value, shape), shaped(np.full(value.shape, np.nan), shape), {}, {}
        )
        if not np.isfinite(value).all():
            problems.append(f"{request.name!r}, {statistic!r}, has no finite value")
        elif request.has_tolerance:
            problems.append(
                f"{request.name!r} has a tolerance, but {no_error}, or leave the tolerance out"
            )
    return estimates, problems


def shaped(values: NDArray, shape: Shape) -> Any:
    """Flat values as a float, or as a frozen array."""
    if not shape:
        return float(values[0])
    frozen = values.reshape(shape).copy()
    # The cache hands the same result out again.
    frozen.flags.writeable = False
    return frozen
