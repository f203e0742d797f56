"""What the runs show: an output's distribution, two fidelities, and Sobol' indices."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..estimators.output_quantiles import LEVELS
from ..estimators.results.table import elements
from ..models.protocol import suggestion
from ..surrogates.trained import TrainedSurrogate
from .axes import BLUE, COLOURS, GREEN, GREY, ORANGE, RED, SKY, given_or_new, label, legend, literal
from .band_plot import draw_band
from .distribution import Mark, distribution, marks, sampled_runs, surrogate_marks, usual_tail
from .records.record import Element, NothingToShowError, Outputs, Part, choose_element
from .sensitivity import Indices, fitted_indices

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: With fewer pairs of runs at the design, those of all designs are shown.
FEWEST_PAIRS = 12
MOST_BINS, MOST_INPUTS = 60, 12
#: A smaller share of the variance would have a label and no bar.
LEAST_SHARE = 0.005


def draw_distribution(
    part: Part, output: str | None, level: float | None, tail: str | None, ax: Axes | None
) -> Axes:
    """A histogram of the high-fidelity runs, with the mean, the VaR and the CVaR."""
    if level is not None and not (isinstance(level, Real) and 0 < level < 1):
        raise ValueError(f"the level must lie between 0 and 1, such as 0.95, not {level!r}.")
    if tail not in (None, "upper", "lower"):
        raise ValueError(f"tail must be 'upper' or 'lower', not {tail!r}.")
    quantiles = part.result._quantiles if part.result else {}
    known = {name: quantiles[name][-1] for name in part.outline["outputs"] if name in quantiles}
    if known and (output is None or {output, output.rpartition("[")[0]} & known.keys()):
        element = choose_element(known, output, "outputs")
        if len(quantiles[element.name]) == 2:
            return draw_band(part, element, ax)
        return _draw_smooth(part, element, level, tail, ax)
    sampled = sampled_runs(part)
    element = choose_element(_in_order(part, sampled.outputs), output, "outputs")
    runs, usual = distribution(sampled, element), usual_tail(part, element.name)
    found = marks(part, element, runs, level or usual[0], tail or usual[1])

    weighted = sampled.weights is not None
    effective = runs.weights.sum() ** 2 / np.square(runs.weights).sum()
    edges = _edges(runs.values, max(effective, 60) if weighted else effective)
    density = np.histogram(runs.values, edges, weights=runs.weights)[0] / np.diff(edges)
    ax = given_or_new(ax)
    ax.stairs(density, edges, fill=True, color=SKY, alpha=0.7)
    basis = f"{len(runs.values):,} {'runs, weighted by importance' if weighted else 'runs'}"
    basis += f"; {runs.skipped:,} more failed" if runs.skipped else ""
    return _marked(ax, part, element, found, density.max(), basis)


def _draw_smooth(
    part: Part, element: Element, level: float | None, tail: str | None, ax: Axes | None
) -> Axes:
    """The density of the surrogate that the runs have checked."""
    assert part.result is not None
    quantiles = element.column({element.name: part.result._quantiles[element.name][0]})
    usual = usual_tail(part, element.name)
    found = surrogate_marks(part, element, quantiles, level or usual[0], tail or usual[1])
    edges = _edges(quantiles, 8000)
    density = np.diff(np.interp(edges, quantiles, LEVELS, 0, 1)) / np.diff(edges)
    ax = given_or_new(ax)
    ax.stairs(density, edges, fill=True, color=SKY, alpha=0.7)
    return _marked(ax, part, element, found, density.max(), "from the checked surrogate")


def _marked(
    ax: Axes, part: Part, element: Element, found: Sequence[Mark], height: float, basis: str
) -> Axes:
    styles = zip(found, (GREEN, ORANGE, RED), ("-", "--", "-."), strict=False)
    # The lines end under the legend.
    entries = [(ax.axvline(m.value, 0, 0.76, color=c, linestyle=s), m.text) for m, c, s in styles]
    ax.set_ylim(0, 1.4 * height)
    title = f"Distribution of {element.label}: {basis}"
    label(ax, title, part.titled(element.label), "probability density")
    legend(ax, entries, loc="upper right", framealpha=0.95)
    return ax


def draw_fidelity(part: Part, output: str | None, model: str | None, ax: Axes | None) -> Axes:
    """Each run of a low-fidelity model against that of the high-fidelity one."""
    high, *names = part.outline["models"]
    if not names:
        raise NothingToShowError(f"{part.label!r} has no low-fidelity model.")
    if model is not None and model not in names:
        raise ValueError(f"{model!r} is not a low-fidelity model. {suggestion(str(model), names)}")
    wanted = {name: number for number, name in enumerate(names, 1) if model in (None, name)}
    for everywhere in False, True:
        found = {name: part.runs.pairs(number, everywhere) for name, number in wanted.items()}
        pairs = {name: both for name, both in found.items() if both}
        if any(len(next(iter(both[0].values()))) >= FEWEST_PAIRS for both in pairs.values()):
            break
    if not pairs:
        raise NothingToShowError(f"no low-fidelity model has been run on a sample of {high}.")
    element = choose_element(_in_order(part, next(iter(pairs.values()))[0]), output, "outputs")
    clouds = {name: np.array([*map(element.column, both)]) for name, both in pairs.items()}
    clouds = {name: xy[:, np.isfinite(xy).all(axis=0)] for name, xy in clouds.items()}
    shown = sorted(clouds, key=lambda name: -clouds[name].shape[1])[: len(COLOURS)]

    ax, entries = given_or_new(ax), list[tuple[Any, str]]()
    for name, colour, marker in zip(shown, COLOURS, "os^vDP", strict=False):
        x, y = clouds[name]
        style: dict[str, Any] = {"color": colour, "alpha": 0.6, "ms": 4 if len(x) < 300 else 2.5}
        (points,) = ax.plot(x, y, marker, markeredgewidth=0, rasterized=len(x) > 500, **style)
        entries.append((points, f"{name}: {len(x):,} runs{_correlation(x, y)}"))
    if (every := np.concatenate([clouds[name][0] for name in shown])).size:
        ends = [every.min(), every.max()]
        entries.append((ax.plot(ends, ends, color=GREY, linewidth=0.8, zorder=1)[0], "equal"))
    where, name = "over the designs tried" if everywhere else "at one design", element.label
    titled = part.titled(name)
    title = f"Low against high fidelity, {where}"
    low = shown[0] if len(shown) == 1 else "a low-fidelity model"
    label(ax, title, f"{titled} by {high}", f"{titled} by {low}")
    legend(ax, entries)
    return ax


def draw_fitted_indices(part: Part, output: str | None, ax: Axes | None) -> Axes:
    """The Sobol' indices that the runs at the design give."""
    sampled = sampled_runs(part)
    element = choose_element(_in_order(part, sampled.outputs), output, "outputs")
    indices = fitted_indices(part, sampled, element)
    title = f"Sobol' indices of {element.label}, fitted to {indices.runs:,} runs"
    return _draw_indices(indices, title, ax)


def draw_exact_indices(surrogate: TrainedSurrogate, output: str | None, ax: Axes | None) -> Axes:
    """Those of a trained expansion."""
    try:
        both = (surrogate.sobol_indices, surrogate.total_sobol_indices)
        variance = surrogate.variance
    except AttributeError as error:
        raise ValueError(str(error)) from None
    # Two rows whose variance is that of the output.
    deviations = {name: np.multiply.outer([-1, 1], np.sqrt(own)) for name, own in variance.items()}
    element = choose_element(deviations, output, "outputs")
    index = np.unravel_index(element.position, np.shape(variance[element.name]))
    first, total = (
        dict(pair for k, v in own[element.name].items() for pair in elements(k, np.array(v)[index]))
        for own in both
    )
    indices = Indices(list(first), np.array([list(first.values()), list(total.values())]))
    misfit = np.array(surrogate.held_out_error[element.name])[index]
    title = f"Sobol' indices of the surrogate of {element.label}; held-out error "
    return _draw_indices(indices, title + ("unknown" if np.isnan(misfit) else f"{misfit:.2g}"), ax)


def _draw_indices(indices: Indices, title: str, ax: Axes | None) -> Axes:
    order = np.argsort(-indices.values[1], kind="stable")[:MOST_INPUTS]
    names, y = [indices.labels[place] for place in order], np.arange(len(order))
    ax, entries = given_or_new(ax), []
    for row, (text, colour) in enumerate([("alone", BLUE), ("with its interactions", ORANGE)]):
        values, half = indices.values[row, order], None
        if indices.errors is not None:
            margin = 2 * indices.errors[row, order]
            half = np.array([np.minimum(margin, values), np.clip(1 - values, 0, margin)])
        bars = ax.barh(y + 0.4 * row - 0.2, values, 0.38, xerr=half, color=colour, ecolor=GREY)
        entries.append((bars, text))
    if indices.unexplained >= LEAST_SHARE:
        ax.barh(len(order), indices.unexplained, 0.38, color=GREY)
        names.append("not explained")
    if (left_out := len(indices.labels) - len(order)) > 0:
        title += f"; {left_out} lesser inputs left out"
    ax.set_yticks(np.arange(len(names)), [literal(name, 28) for name in names])
    ax.set(xlim=(0, 1.02), ylim=(len(names) - 0.5 + 0.12 * len(names), -0.6))
    label(ax, title, "share of the variance", "")
    legend(ax, entries, loc="lower right")
    return ax


def _in_order(part: Part, outputs: Outputs) -> Mapping[str, NDArray]:
    return {name: outputs[name] for name in part.outline["outputs"]}


def _edges(values: NDArray, runs: float) -> NDArray:
    """Of ascending values. Whole numbers get a bin each, if they are few."""
    low, high = values[0], values[-1]
    if high - low < MOST_BINS and np.all(values == np.round(values)) and abs(high) < 2**50:
        return np.arange(low - 0.5, high + 1)
    count = min(math.ceil(2 * runs ** (1 / 3)), MOST_BINS)
    if high - low <= 4 * count * np.spacing(max(abs(low), abs(high))):
        return low + np.array([-0.01, 0.01]) * abs(low)
    return np.linspace(low, high, count + 1)


def _correlation(x: NDArray, y: NDArray) -> str:
    """With two digits of its distance from 1, which is what decides a model's worth."""
    if len(x) < 3 or not (np.ptp(x) and np.ptp(y)):
        return ""
    correlation = np.corrcoef(*((v - v.mean()) / np.ptp(v) for v in (x, y)))[0, 1]
    digits = 1 - math.floor(math.log10(max(1 - abs(correlation), 1e-5)))
    return f", outputs' correlation {correlation:.{max(digits, 2)}f}"
