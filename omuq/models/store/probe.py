"""Runs one stored sample again, to find a model that has changed while its settings have not."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...statistics.scaling import deviation
from ..batch import Batch
from .catalogue import StoreWarning
from .encoding import from_json, from_rows
from .runs import StoredRuns, checked

#: Another machine may round otherwise. So an output may differ by this share of its standard
#: deviation over the stored runs, and by this share of its size.
OF_DEVIATION, OF_SIZE = 1e-6, 1e-12
#: A model that does not repeat itself is run so many times, and may differ by so many deviations.
NOISY_RUNS, NOISY_DEVIATIONS = 5, 10.0
ATTEMPTS = 3
REMEDY = "give it a new `version` or `name`, keywords of SystemModel and FunctionModel."
#: The stream of the runs that find the shapes of a function's outputs.
MEDIANS = "medians"
#: The stream of the runs that check derivatives. Each is alone at its design, with no scatter.
CHECK = "check"

#: Runs a model at a design, on one row of random inputs.
Rerun = Callable[[int, Mapping[str, Any], dict[str, NDArray]], Batch]


def probe(stored: StoredRuns, model: int, rerun: Rerun, with_medians: bool) -> bool:
    """Raise unless the model gives what it gave for its latest stored sample, if it has one.

    Returns whether that was a random sample. At the medians, many models agree that differ.
    """
    file, name = stored.file, stored.names[model]
    latest = file.read(
        """SELECT series.id, inputs, stream != ?2 FROM series JOIN designs ON designs.id = design
        WHERE model = ?1 AND (?3 OR stream != ?2) AND stream != ?4
        AND EXISTS (SELECT 1 FROM runs WHERE series = series.id AND failure IS NULL)
        ORDER BY 3 DESC, 1 DESC LIMIT 1""",
        stored.models[model],
        MEDIANS,
        with_medians,
        CHECK,
    )
    if not latest:
        return False
    series, design, is_random = latest[0]
    sql = "SELECT * FROM runs WHERE series = ? AND failure IS NULL ORDER BY sample DESC LIMIT 32"
    runs, layout = checked(file, file.read(sql, series)), stored.layout(model)
    # One that is well within the time limit, if there is such a one.
    runs.sort(key=lambda run: max(run.seconds, stored.timeout / 2))
    random = from_rows([runs[0].inputs], layout.random)
    random |= {name: random[name].astype(np.int64) for name in layout.whole}
    before = from_rows((run.outputs for run in runs), layout.outputs)

    def run_again() -> Mapping[str, NDArray]:
        for _ in range(ATTEMPTS):
            batch = rerun(model, from_json(design), random)
            if not batch.failures:
                return batch.outputs
        raise file.error(
            f"has runs of {name}, which failed {ATTEMPTS} times on a sample that it once ran "
            f"({batch.failures[0].reason}). If the cause will pass, start again later. If the "
            f"model has changed, {REMEDY}"
        ) from batch.failures[0].cause

    if finding := _compare(name, before, run_again):
        raise file.error(
            f"has runs of {name}, which has changed since: on a stored sample, {finding} Nothing "
            f"stored was used. To go on, {REMEDY}"
        )
    return bool(is_random)


def _compare(
    name: str, before: Mapping[str, NDArray], run_again: Callable[[], Mapping[str, NDArray]]
) -> str | None:
    """How new runs differ from the first of the stored ones, if they do."""
    allowed = {
        output: OF_DEVIATION * deviation(rows) + OF_SIZE * np.abs(rows[0]).max()
        for output, rows in before.items()
    }

    def first_difference(ours: Mapping[str, NDArray], theirs: Mapping[str, NDArray]) -> str | None:
        for output, old in theirs.items():
            new = ours[output][0]
            if new.shape != old[0].shape or (np.abs(new - old[0]) > allowed[output]).any():
                return f"{output!r} was {_shown(old[0])} and is now {_shown(new)}."
        return None

    now = [run_again()]
    if first_difference(now[0], before) is None:
        return None
    if all(now[0][output].shape[1:] == old.shape[1:] for output, old in before.items()):
        now.append(run_again())
    noisy = len(now) > 1 and first_difference(now[1], now[0]) is not None
    if noisy:
        now += [run_again() for _ in range(NOISY_RUNS - len(now))]
        for output in allowed:
            noise = deviation([outputs[output][0] for outputs in now], ddof=1)
            allowed[output] = allowed[output] + NOISY_DEVIATIONS * noise
    if finding := first_difference(now[0], before):
        return finding
    warnings.warn(
        f"{name} gives different outputs for the same inputs, so a change smaller than that noise "
        "would go unseen. Its stored runs are used.",
        StoreWarning,
        stacklevel=2,
    )
    return None


def _shown(value: NDArray) -> str:
    return np.array2string(np.asarray(value), precision=12, threshold=8)
