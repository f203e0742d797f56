"""Statistics of a surrogate alone, and so with no error."""

import math

import numpy as np
from numpy.typing import NDArray

from ...inputs.samplers import SOBOL_DIMENSIONS
from ...statistics.probability import Event
from ...statistics.sample import Sample
from ...surrogates.base import Fitted, Surrogate
from ...surrogates.cross_validation import cross_validated
from ...surrogates.shepard import Shepard
from ..account import without_errors
from ..scores import generator, sobol_normals
from ..visit import Findings, Task, Visit
from .candidates import BiasingDensity
from .stages import StageHistory

#: The surrogate is sampled in independent scrambles of about so many random numbers. These
#: sizes are design choices, which trade time and memory for less sampling noise.
SCRAMBLE_VALUES, LARGEST_SCRAMBLE = 2**21, 2**17
FEWEST_SAMPLES, MOST_SAMPLES, MOST_PREDICTED = 2**17, 2**22, 2**24
#: The samples that are wanted beyond a limit, and for each that a statistic needs at least.
#: A count of 400 random hits is right to 5%, and one of Sobol' points is better.
HITS, SAMPLES_A_NEED = 400, 32
#: A held-out error above this is warned of: a Q² under about 0.9. At 0.11, the CVaR of the
#: Rastrigin function is still right to 0.05%.
UNFIT = 0.3


class SurrogateOnly:
    """Trains a surrogate of one ``model`` on Sobol' points, and samples it."""

    reuses = False

    def __init__(self, surrogate: Surrogate, task: Task, model: int) -> None:
        self._model = model
        self._surrogate, self._task, self._variables = surrogate, task, task.variables
        variables, budget = task.variables, task.budget / task.simulator.cost(model)
        surrogate._check(variables)
        if variables.dimension > SOBOL_DIMENSIONS:
            raise ValueError(
                f"SurrogateSampling takes at most {SOBOL_DIMENSIONS:,} random numbers, not "
                f"{variables.dimension:,}. Use omuq.MonteCarlo()."
            )
        if surrogate._learns and budget == math.inf:
            raise ValueError(
                "SurrogateSampling gives no error, so only a `budget` can say how many runs train "
                "its surrogate. To stop at a tolerance, use omuq.MFIS()."
            )
        if not surrogate._learns and (cost := surrogate._placed_cost(variables)) > budget:
            raise ValueError(f"{surrogate!r} costs {cost:g} runs. Raise the budget of {budget:g}.")
        for request in task.requests:
            if request.minimum_samples > MOST_SAMPLES:
                raise ValueError(
                    f"statistic {request.name!r}, {request.statistic!r}, is too far in the tail "
                    f"for the {MOST_SAMPLES:,} samples of SurrogateSampling. Use omuq.MFIS()."
                )

    def estimate(self, visit: Visit) -> Findings:
        """Train at a design, on its earlier runs too, and sample."""
        surrogate, model, entry = self._surrogate, self._model, visit.entry
        names, unit = self._task.simulator.names, self._task.simulator.cost(model)
        history, budget = StageHistory(self._task, visit, "training"), self._task.budget / unit
        history.expected = unit * (most := min(budget, surrogate._most_points))
        error, success, notes = math.nan, None, []
        if surrogate._learns:
            count = math.floor(min(budget - visit.spent() / unit, most) + 1e-9)
            self._run(history, count, entry.seed)
            runs = history.runs(model)
            good = runs.take(runs.succeeded)
            training = self._variables, good.points, good.values
            fitted, error = surrogate._train(*training), cross_validated(surrogate, *training).max()
            success = None if runs.succeeded.all() else Shepard.sharp(runs.points, runs.succeeded)
            if budget >= most + 1:
                notes.append(f"{surrogate!r} learns from at most {most} runs.")
        else:
            fitted = history.place(surrogate, model)
        notes += [f"{name} was not run: MFIS can learn from it." for name in names[1 + model :]]
        if model:
            notes.append(f"The statistics are those of {names[1]}, unchecked by {names[0]}.")

        sample = self._sample(fitted, success, history)
        estimates, problems = without_errors(
            self._task.requests,
            history.layout.shapes,
            lambda term: np.asarray(term.evaluate(sample)[0]),
            "a surrogate alone gives no error. Use MFIS()",
        )
        if error > UNFIT:
            problems.append(
                f"{surrogate!r} is too poor to stand for the model: its held-out error is "
                f"{error:.2g} of an output's deviation. Raise the budget, or use MFIS() or "
                "SurrogateCV(), which give a true error"
            )
        details = {**fitted.details, "held_out_error": float(error)}
        shortfall, made = "; ".join(problems), history.total_runs or len(entry.placed)
        return Findings(
            estimates, "SurrogateSampling", shortfall, made, math.nan, False, notes, details
        )

    def _run(self, history: StageHistory, count: int, seed: tuple[int, ...]) -> None:
        if (missing := count - history.count(self._model)) > 0:
            points = self._points(generator(seed, 2, len(history.stages)), missing)[:missing]
            history.add({self._model: points}, None, BiasingDensity.none(self._variables.dimension))
        if not history.successes(self._model):
            raise history.too_few(self._model)
        history.close()

    def _sample(self, fitted: Fitted, success: Shepard | None, history: StageHistory) -> Sample:
        """The surrogate's outputs where the model is expected to run."""
        layout, size = history.layout, SCRAMBLE_VALUES // self._variables.dimension
        most = min(MOST_SAMPLES, MOST_PREDICTED // layout.width)
        size = 2 ** int(math.log2(min(size, LARGEST_SCRAMBLE, most)))
        needed = SAMPLES_A_NEED * self._task.minimum_samples
        events = [t for r in self._task.requests for t in r.statistic.terms if isinstance(t, Event)]
        blocks, hits = [], [np.zeros(1)] * len(events)
        for number in range(most // size):
            # The same points at every design add no noise of their own to an optimization.
            points = self._points(generator((0,), 3, number), size)
            if success:
                points = points[success(points)[:, 0] >= 0.5]
            blocks.append(fitted.predict(points))
            block = Sample(layout.outputs(blocks[-1]))
            hits = [had + e.happens(block).sum(axis=0) for had, e in zip(hits, events, strict=True)]
            count = sum(map(len, blocks))
            rarest = min((np.minimum(own, count - own).min() for own in hits), default=HITS)
            if (number + 1) * size >= max(FEWEST_SAMPLES, needed) and rarest >= HITS:
                break
        return Sample(layout.outputs(np.concatenate(blocks)))

    def _points(self, rng: np.random.Generator, count: int) -> NDArray:
        """At least so many Sobol' points of the inputs."""
        dimension = self._variables.dimension
        normal = sobol_normals(rng, 1, 2 ** max((count - 1).bit_length(), 2), dimension)
        return self._variables.at_scores(normal[0])
