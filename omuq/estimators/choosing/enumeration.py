"""Exact statistics of inputs that have few values, from one run of each."""

import copy
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...inputs.support import finite_support
from ...models.failures import Tally
from ...models.jobs import Order
from ...models.row_memory import RowMemory
from ...models.simulator import Simulator
from ...statistics.base import Statistic
from ...statistics.tails import Quantile
from ...statistics.weighted import WeightedSample
from ...surrogates.layout import Layout
from ..account import shaped
from ..results.result import Estimate
from ..stopping import PATIENCE
from ..visit import Findings, Task, Visit

#: Sampling takes about so many runs before it believes that it has seen what matters.
MOST_POINTS = PATIENCE
#: The most points that are remembered, and that are all run if sampling would take as many.
MOST_ROWS = 100_000
LABEL = "every point"


class Enumeration:
    """``chances`` are the probabilities of the ``points``."""

    reuses = False

    def __init__(self, task: Task, points: NDArray, chances: NDArray) -> None:
        self._task, self._points, self._chances = task, points, chances

    @classmethod
    def of(cls, task: Task, most: float = MOST_POINTS) -> "Enumeration | None":
        """None if the points are too many, or a user's statistic cannot take weights."""
        support = finite_support(task.simulator.space, min(most, task.budget))
        return cls(task, *support) if support and takes_weights(task) else None

    @property
    def size(self) -> int:
        """The number of points."""
        return len(self._points)

    def estimate(self, visit: Visit) -> Findings:
        """Run the points of a design, unless that has been done."""
        simulator, count = self._task.simulator, len(self._points)
        if LABEL not in visit.entry.placed:
            visit.entry.placed[LABEL] = self._run(visit)
        values, layout = visit.entry.placed[LABEL], Layout(simulator.known_shapes)
        ran = ~np.isnan(values[:, 0])
        weights = self._chances[ran] / self._chances[ran].sum()
        sample, estimates, problems = WeightedSample(layout.outputs(values[ran]), weights), {}, []
        for request in self._task.requests:
            shape = request.shape(layout.shapes)
            terms = {term.key: _exact(term, sample) for term in request.statistic.terms}
            value = np.broadcast_to(request.statistic.linearize(terms)[0], shape).ravel()
            estimates[request.name] = Estimate(
                shaped(value, shape),
                shaped(np.where(np.isfinite(value), 0.0, np.nan), shape),
                {},
                {},
            )
            if not np.isfinite(value).all():
                problems.append(f"{request.name!r}, {request.statistic!r}, has no finite value")
        found = Findings(estimates, "Enumeration", "; ".join(problems), count, count)
        return replace(found, reason=f"Ran each of the {count} samples that the inputs can have.")

    def _run(self, visit: Visit) -> NDArray:
        simulator, count, tally = self._task.simulator, len(self._points), Tally()
        draws = self._task.variables.draws(self._points)
        # The share of failures that counts is that of the probability, and not of the runs.
        order = Order(0, visit.entry.design, draws, LABEL, 0, tally)
        (batch,) = simulator.run([order], lambda: visit.progress(visit.spent(), count))
        values = Layout(simulator.known_shapes).of_batch(batch)
        if self._chances[np.isnan(values[:, 0])].sum() > simulator.policy.share:
            raise simulator.policy.too_many(simulator.failures[-1], tally)
        return values


def takes_weights(task: Task) -> bool:
    """Whether every statistic does. One of the user's does not."""
    terms = (term for request in task.requests for term in request.statistic.terms)
    return all(type(term)._weighted is not Statistic._weighted for term in terms)


def remember_rows(simulator: Simulator) -> None:
    """Have no sample run twice, if the inputs have few enough for that to happen."""
    if simulator.rows is None and finite_support(simulator.space, MOST_ROWS):
        simulator.rows = RowMemory(len(simulator.models))


def _exact(term: Statistic, sample: WeightedSample) -> NDArray:
    if isinstance(term, Quantile):
        # On a step, it is the least value that reaches the level, whatever the rounding.
        term = copy.copy(term)
        term.level -= 1e-12
    found = term._weighted(sample)
    assert found is not None
    return found.value
