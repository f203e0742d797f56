"""Stratified sampling: each value of the discrete inputs is a stratum of known probability."""

import math

import numpy as np
from numpy.typing import NDArray

from ...inputs.samplers import RandomStream
from ...inputs.support import discrete_part
from ...models.failures import Tally
from ...models.jobs import Order
from ...statistics.weighted import Influence, WeightedSample
from ...surrogates.layout import Layout
from ..account import estimate_of
from ..core.fitting.fit import STOPPED_TAIL_SHARE, TAIL_SHARE
from ..core.fitting.small_sample import TAIL_ALLOWANCE
from ..core.groups import TARGET, Group
from ..core.sample_budget import MOST_VALUES
from ..core.stopping_rule import MARGIN, OUTLIER
from ..importance_sampling.terms import WeightedStatistic
from ..stopping import Precision
from ..visit import Findings, Task, Visit
from .enumeration import takes_weights

#: Its name among an entry's stages, and what stands for a group's number in its seeds.
LABEL, GROUP = "strata", 2**20 + 2
MOST_STRATA = 48
#: The runs of each stratum that tell whether strata pay, and that its error is believed from.
FIRST_RUNS, FEWEST_RUNS = 2, 5
#: Strata pay if they leave at most this share of the variance.
WORTHWHILE = 0.8
#: Plain samples may well miss a stratum that is rarer than this. It matters from this share of the
#: variance on.
RARE, TELLING = 0.02, 0.1


class Strata:
    """``rows`` has the values of the columns that ``discrete`` marks, one row a stratum."""

    def __init__(self, task: Task, rows: NDArray, chances: NDArray, discrete: NDArray) -> None:
        self._task, self._rows, self._chances, self._discrete = task, rows, chances, discrete
        #: The runs of each stratum at the design in hand.
        self._values: list[NDArray] = []

    @classmethod
    def of(cls, task: Task) -> "Strata | None":
        """None unless some inputs are discrete and others are not, and the budget allows."""
        most = min(MOST_STRATA, task.budget / (2 * FEWEST_RUNS))
        rows, chances, discrete = discrete_part(task.simulator.space, max(most, 1))
        if len(chances) < 2 or discrete.all() or not takes_weights(task):
            return None
        return cls(task, rows[:, discrete], chances, discrete)

    def survey(self, visit: Visit, pilot: Group) -> tuple[float, bool] | None:
        """The runs that it would need, and whether a rare stratum matters. None if it cannot pay.

        The runs of a plain pilot are sorted into the strata, which then get a few more.
        """
        variables, layout = self._task.variables, Layout(self._task.simulator.known_shapes)
        points = np.vstack([*map(variables.points, pilot.stream.draws(variables.space, 0))])
        values = layout.values(pilot.outputs[TARGET]).astype(float)
        values[~pilot.succeeded(TARGET)] = np.nan
        members = (points[:, None, self._discrete] == self._rows).all(axis=2)
        self._values = [values[own] for own in members.T]
        self._grow(visit, np.full(len(self._rows), FIRST_RUNS))
        _, excess, within, means = self._assess(visit)
        rare = (self._chances * (self._chances < RARE)) @ np.square(means)
        whole = self._chances @ (within + np.square(means))
        matters = bool((rare > TELLING * whole).any())
        pays = bool(np.mean(self._chances @ within < WORTHWHILE * whole) > 0.5)
        return (self._counts.sum() * excess, matters) if pays or matters else None

    def estimate(self, visit: Visit) -> Findings:
        """Go on from a survey, or from the design's earlier runs."""
        task, entry = self._task, visit.entry
        self._values = list(entry.stages.get(LABEL) or self._values)
        least = max(task.minimum_samples, FEWEST_RUNS * len(self._rows))
        most = MOST_VALUES / Layout(task.simulator.known_shapes).width
        while True:
            fits, excess, within, _ = self._assess(visit)
            count = self._counts.sum()
            room = min(task.budget - entry.cost - visit.spent(), most - count)
            is_thin = count < least or self._counts.min() < FEWEST_RUNS
            if (excess <= 1 and not is_thin) or room < 1:
                break
            total = count + min(max(count * min(excess - 1, 1), count / 10, least - count), room)
            wanted = np.maximum(np.ceil(total * self._shares(within)), FEWEST_RUNS)
            more = np.maximum(wanted - self._counts, 0)
            more = np.diff(np.floor(np.cumsum(more) * min(room / max(more.sum(), 1), 1)), prepend=0)
            more[more.argmax()] += not more.any()
            self._grow(visit, self._counts + more)
        entry.stages = {**entry.stages, LABEL: self._values}
        runs, problems, estimates, plain = int(count), [], {}, 0.0
        for request, fit in zip(task.requests, fits, strict=True):
            shape = request.shape(task.simulator.known_shapes)
            estimates[request.name] = estimate_of(request, shape, fit, {}, {})
            problems.append(fit.shortfall(request, shape, runs))
            plain = max(plain, fit.plain_runs(request, shape, visit.factor * task.by_tolerance))
        problems += [f"{runs} runs are too few for their errors to be trusted"] * bool(is_thin)
        reason = f"Sampled each of the {len(self._rows)} values of the discrete inputs apart."
        shortfall = "; ".join(filter(None, problems))
        return Findings(estimates, "Strata", shortfall, runs, plain, reason=reason)

    @property
    def _counts(self) -> NDArray:
        return np.array([len(own) for own in self._values])

    def _shares(self, within: NDArray) -> NDArray:
        """Half by Neyman's allocation. Alone, that would starve a stratum that looks calm."""
        needs = self._chances[:, None] * np.sqrt(within)
        needs = (needs / np.maximum(needs.sum(axis=0), 1e-300)).mean(axis=1) + self._chances
        return np.asarray(needs / needs.sum())

    def _grow(self, visit: Visit, counts: NDArray) -> None:
        simulator, variables, orders = self._task.simulator, self._task.variables, {}
        tally = Tally()
        for number, (had, wanted) in enumerate(zip(self._counts, counts, strict=True)):
            if wanted > had:
                stream = RandomStream((*visit.entry.seed, GROUP, number), int(wanted))
                points = np.vstack([*map(variables.points, stream.draws(variables.space, had))])
                points[:, self._discrete] = self._rows[number]
                draws, design = variables.draws(points), visit.entry.design
                orders[number] = Order(0, design, draws, stream.name, int(had), tally)
        batches = simulator.run(orders.values(), lambda: visit.progress(visit.spent(), 0.0))
        for number, batch in zip(orders, batches, strict=True):
            new = Layout(simulator.known_shapes).of_batch(batch)
            self._values[number] = np.vstack([self._values[number], new])
        lost = self._chances @ [np.isnan(own[:, 0]).mean() for own in self._values]
        if lost > (simulator.policy.share if self._counts.min() >= FEWEST_RUNS else 1 - 1e-9):
            raise simulator.policy.too_many(simulator.failures[-1], tally)

    def _assess(self, visit: Visit) -> tuple[list[Precision], float, NDArray, NDArray]:
        """The fits, and the worst variance over its goal.

        Then the variance and the mean of the influence in each stratum: (strata, elements).
        """
        task, counts, values = self._task, self._counts, np.vstack(self._values)
        layout, ran = Layout(task.simulator.known_shapes), ~np.isnan(values[:, 0])
        owners = np.repeat(np.arange(len(counts)), counts)
        weights = (self._chances / counts)[owners]
        weights, outputs = weights / weights[ran].sum(), layout.outputs(values[ran])

        def spread(influence: Influence) -> tuple[NDArray, NDArray]:
            """Its mean in each stratum, and what each run adds to the error of the whole mean."""
            rows = np.zeros((len(ran), (found := influence(outputs)).shape[1]))
            rows[ran] = np.nan_to_num(found)
            means = np.add.reduceat(rows, np.cumsum(counts) - counts) / counts[:, None]
            scales = weights * np.sqrt(counts / (counts - 1))[owners]
            return means, (rows - means[owners]) * scales[:, None]

        sample = WeightedSample(
            outputs, weights[ran], lambda f: np.square(spread(f)[1]).sum(axis=0)
        )
        fits, excess, withins, centres = [], 0.0, [], []
        for request in task.requests:
            shape = request.shape(layout.shapes)
            statistic = WeightedStatistic(request.statistic, shape, sample)
            means, errors = spread(statistic.influence)
            within = np.add.reduceat(np.square(errors), np.cumsum(counts) - counts)
            variance, dof = _allowing_for_tails(errors, task.by_tolerance)
            jumps = sum(term.jump for term in request.statistic.terms)
            variance += statistic.unseen_variance(outputs, weights.max()) + _unmet(jumps, weights)
            variance[~np.isfinite(statistic.value)] = np.inf
            within *= (counts / self._chances**2)[:, None]
            plain = self._chances @ (within + np.square(means))
            fits.append(fit := Precision(statistic.value, variance, dof, plain))
            withins.append(within)
            centres.append(means)
            if request.has_tolerance:
                allowed, one = fit.goal(request, shape, visit.factor), np.sqrt(variance * len(ran))
                goal = (
                    allowed * np.minimum(allowed, one / OUTLIER) / (1 + MARGIN * np.sqrt(2 / dof))
                )
                needs = np.divide(variance, goal, out=np.zeros_like(goal), where=goal > 0)
                excess = max(excess, np.nan_to_num(needs, posinf=0).max())
        excess = excess if task.by_tolerance else math.inf
        return fits, excess, np.hstack(withins), np.hstack(centres)


def _unmet(jump: float, weights: NDArray) -> float:
    """The variance of one more event in the stratum where that would weigh most, halved."""
    return float(jump * np.max(weights)) ** 2 / 2


def _allowing_for_tails(errors: NDArray, by_tolerance: bool) -> tuple[NDArray, NDArray]:
    """The variance and its degrees of freedom, with the core's allowance for a long tail."""
    total = np.square(errors).sum(axis=0)
    scaled = errors / np.sqrt(np.where(total > 0, total, 1))
    third, fourth = (scaled**3).sum(axis=0), (scaled**4).sum(axis=0)
    tail = np.minimum(TAIL_ALLOWANCE * (third**2 + np.maximum(fourth - 3 / len(errors), 0)), 1)
    share = STOPPED_TAIL_SHARE if by_tolerance else TAIL_SHARE
    return total * (1 + share * tail), np.maximum(2 / np.maximum(fourth + third**2, 1e-9), 2)
