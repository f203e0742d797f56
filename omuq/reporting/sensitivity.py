"""Sobol' indices from the runs that an estimate has made, by way of a chaos expansion."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..estimators.results.table import elements
from ..inputs.distributions.empirical import Empirical
from ..inputs.random_input import RandomInput
from ..inputs.space import InputSpace, Variable, bind_factor
from ..models.run_table import RunTable
from ..statistics.scaling import exponent_for, shifted
from ..surrogates.cross_validation import cross_validation, jackknife_variance
from ..surrogates.pce.regression import fit_sparse
from ..surrogates.variables import Variables
from .records.outline import MOST_LISTED
from .records.record import Element, NothingToShowError, Part, Sampled

FOLDS, FEWEST_RUNS, MOST_RUNS = 5, 14, 600
#: Higher degrees follow the few most extreme runs, and little else.
MOST_DEGREE = 6
#: A fit that leaves more of the variance than this cannot even rank the inputs.
MOST_UNEXPLAINED = 0.5
TRAIN = "Train a surrogate with omuq.train_surrogate, and plot that."


class Indices(NamedTuple):
    """Shares of an output's variance."""

    labels: list[str]
    #: Of shape (2, inputs): first-order and total. The errors are None where none are known.
    values: NDArray
    errors: NDArray | None = None
    #: The share that the fit misses on runs that it has not seen, and the runs that it had.
    unexplained: float = 0.0
    runs: int = 0


def fitted_indices(part: Part, sampled: Sampled, element: Element) -> Indices:
    """The indices of a sparse expansion, times the share that it explains, and their errors."""
    if part.outline["dependent"]:
        raise NothingToShowError(
            "Sobol' indices need independent random inputs, and these have a joint distribution."
        )
    if part.reference is None:
        raise NothingToShowError(
            f"Sobol' indices are fitted for at most {MOST_LISTED} random variables. {TRAIN}"
        )
    outputs = element.column(sampled.outputs)
    rows = np.flatnonzero(np.isfinite(outputs))[:MOST_RUNS]
    labels, variables, points = _random_numbers(part, sampled)
    points, outputs = points[rows], outputs[rows]
    if len(rows) < (least := max(FEWEST_RUNS, 2 * len(labels))):
        raise NothingToShowError(
            f"Sobol' indices need {least} runs at the design, and it has {len(rows)}. {TRAIN}"
        )
    if not (labels and np.ptp(outputs)):
        raise NothingToShowError(f"{element.label!r} does not vary, so it has no Sobol' indices.")

    outputs = shifted(outputs, -exponent_for(np.abs(outputs).max()))
    train = functools.partial(fit_sparse, variables, degree=MOST_DEGREE)
    partial, predicted = cross_validation(train, RunTable(points, outputs[:, None]), FOLDS)
    held_out = predicted[:, 0]
    weights = None if sampled.weights is None else sampled.weights[rows] + 1e-300
    deviations = outputs - np.average(outputs, weights=weights)
    misfit, variance = (np.average(v**2, weights=weights) for v in (outputs - held_out, deviations))
    if (unexplained := float(misfit / variance)) > MOST_UNEXPLAINED:
        raise NothingToShowError(
            f"no polynomial of the {len(rows)} runs explains even half of the variance of "
            f"{element.label!r}, so its Sobol' indices would mislead."
        )
    fits = train(points, outputs[:, None]), *partial
    whole, *others = (np.array(fit.sobol())[..., 0] for fit in fits)
    # What is not explained may belong to any input, and the bars are two errors long.
    errors = np.hypot(np.sqrt(jackknife_variance(others)), unexplained / 2)
    return Indices(labels, whole * (1 - unexplained), errors, unexplained, len(rows))


def _random_numbers(part: Part, sampled: Sampled) -> tuple[list[str], Variables, NDArray]:
    """The elements of the inputs that vary, their distributions, and their values in the runs."""
    assert part.reference is not None
    labels: list[str] = []
    factors, columns = [], []
    for name, reference in part.reference.items():
        table, runs = (np.reshape(v, (len(v), -1)) for v in (reference, sampled.inputs[name]))
        own = [label for label, _ in elements(name, reference[0])]
        for position in np.flatnonzero(np.ptp(table, axis=0)):
            random = RandomInput(Empirical(table[:, position].astype(float)))
            # A space sorts its factors by name.
            key = f"{len(labels):04}"
            factors.append(bind_factor(key, random, Variable(()), lambda old, new: (1.0, 0.0)))
            labels.append(own[position])
            columns.append(runs[:, position])
    points = np.array(columns, dtype=float).reshape(len(labels), -1).T
    return labels, Variables(InputSpace(factors)), points
