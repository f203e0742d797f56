"""The batch of runs at each design, and the anchor that is made of it."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ...models.derivative_check import ROUNDING
from ...models.derivatives.linearized_runs import Linearized
from ...models.scaled_simulator import exponent_of_runs, run_sizes
from ...surrogates.layout import Layout
from ..common_samples.chain_rule import NoDerivativeError
from ..links import Links, Uses
from ..storage.cache import design_key
from ..study import Study
from .adjoint_runs import AdjointRuns, Design
from .anchor import Anchor, BatchRuns, Setting, scatters
from .batch_design import LARGEST_BATCH, BatchDesign, Scores
from .coordinates import Coordinates, mixture_weights

#: The runs of the first batch, and the fewest that must succeed in any.
FIRST_BATCH = 4
#: The designs whose runs are kept, and the most numbers in the Jacobians of one.
KEPT_DESIGNS, MOST_NUMBERS = 4, 2**26


@dataclass(eq=False)
class _Batch:
    """Grows by parts, each with its scores, its points and its runs."""

    slopes: NDArray
    parts: list[tuple[Scores, NDArray, Linearized]] = field(default_factory=list)
    anchor: Anchor | None = None
    is_verified: bool = False

    @property
    def succeeded(self) -> NDArray:
        return np.concatenate([np.zeros(0, bool), *(runs.succeeded for _, _, runs in self.parts)])


class Batches:
    """Of one study.

    Attributes
    ----------
    count : int
        The runs of a batch.
    setting : Setting
        Known once a design has run.
    """

    setting: Setting
    _batches: dict[Hashable, _Batch]

    def __init__(self, study: Study, runs: AdjointRuns, uses: Uses, rng: np.random.Generator):
        self._study, self._runs, self._uses = study, runs, uses
        self.layout = Layout(study.simulator.known_shapes)
        self.coordinates = Coordinates(study.task.variables, self.layout.width, rng)
        self._seed = int(rng.integers(2**63))
        self._shifts = np.empty((0, self.coordinates.dimension))
        self._has_slope = np.zeros(self.layout.width, bool)
        self._start()
        numbers = self.layout.width * (
            self.coordinates.dimension + sum(map(len, runs.columns.values()))
        )
        self.most = int(np.clip(MOST_NUMBERS // numbers, 4 * FIRST_BATCH, LARGEST_BATCH)) // 2 * 2
        self.count = self._rounded(FIRST_BATCH)

    @property
    def cost(self) -> float:
        """That of a batch at a new design."""
        return (self.count + self.design.is_paired) * self._runs.models[0].cost

    def grown(self, factor: float) -> int:
        """The runs of a batch that is so many times as large."""
        return self._rounded(self.count * factor)

    def anchor(
        self, design: Design, lead: Linearized | None, advance: Callable[[], None], verify: bool
    ) -> Anchor:
        """That of a design, from the runs that it has and any that it lacks.

        ``lead`` is a run there, if one has been made, whose slopes are then active directions.
        """
        batch = self._batches.pop(key := design_key(design), None)
        if batch is None:
            batch = _Batch(self._slopes(design, lead, advance))
        self._batches = dict([*self._batches.items()][1 - KEPT_DESIGNS :]) | {key: batch}
        self._runs.judge(batch.succeeded)
        while missing := self._missing(batch):
            scores = self.design.scores(missing, self.design.directions(batch.slopes), self._shifts)
            points = self.coordinates.variables.at_scores(scores.scores)
            batch.parts.append((scores, points, self._runs.run(0, design, points, advance)))
            batch.anchor = None
            self._runs.judge(batch.succeeded)
        if verify and not batch.is_verified:
            batch.is_verified, deviations = True, self.coordinates.deviations
            _, points, latest = batch.parts[-1]
            if not self._runs.verify(design, points, latest, deviations):
                self._start()
                return self.anchor(design, None, advance, verify)
            self._runs.measure_costs(design, batch.parts[0][1][:2])
        if batch.anchor is None:
            runs = self._joined(batch)
            self.design.notice(runs.by_coordinates[runs.succeeded])
            batch.anchor = Anchor(self.setting, runs, self.design.directions(batch.slopes))
            self._shifts = batch.anchor.shifts
        return batch.anchor

    def _start(self) -> None:
        """Forget all runs, and go by the derivatives that the model is now known to have."""
        self._known = self.coordinates.known(self._runs.models[0].known)
        self.design = BatchDesign(self._known, np.random.default_rng(self._seed))
        self._batches = {}
        self._is_set = False

    def _rounded(self, count: float) -> int:
        size = self._study.round_size
        return min(2 * math.ceil(size * math.ceil(count / size) / 2), self.most)

    def _missing(self, batch: _Batch) -> range:
        """The samples still to be run: more than usual if too few have succeeded."""
        have, good = len(batch.succeeded), int(batch.succeeded.sum())
        if good < FIRST_BATCH and have >= self.most:
            self._runs.judge(np.zeros(have, bool))
        wanted = max(self.count, 2 * have * (good < FIRST_BATCH))
        return range(have, min(wanted, self.most))

    def _slopes(
        self, design: Design, lead: Linearized | None, advance: Callable[[], None]
    ) -> NDArray:
        if lead is None and self.design.is_paired and self._known.any():
            middle = self.coordinates.variables.at_scores(np.zeros((1, len(self._known))))
            lead = self._runs.run(0, design, middle, advance)
        if lead is None:
            return np.zeros((1, len(self._known)))
        slopes = lead.by_random.mean(axis=0)
        slopes = np.ldexp(slopes, -np.frexp(np.abs(slopes).max(axis=1, keepdims=True))[1])
        return self.coordinates.gradients(slopes) * self._known

    def _joined(self, batch: _Batch) -> BatchRuns:
        """The parts together, with substitutes, and with outputs of an extreme size rescaled."""
        scores, points, parts = zip(*batch.parts, strict=True)
        drawn, shifts, groups = (
            np.concatenate(own)
            for own in zip(*((s.scores, s.shifts, s.groups) for s in scores), strict=True)
        )
        values, by_design, by_random = (
            np.concatenate(own)
            for own in zip(*((p.values, p.by_design, p.by_random) for p in parts), strict=True)
        )
        good, substitutes = batch.succeeded, self._study.simulator.policy.values
        for name, value in substitutes.items():
            value = np.broadcast_to(value, self.layout.shapes[name])
            values[~good, self.layout.columns[name]] = value.ravel()
        self._refuse_steps(values[good], by_design, by_random)
        if not self._is_set:
            self._set(values[good], by_random[good])
        exponents = -np.broadcast_to(self.setting.layout.exponents, self.layout.width)
        return BatchRuns(
            self.coordinates.of(np.vstack(points)),
            groups,
            mixture_weights(drawn, shifts),
            good,
            np.ldexp(values, exponents),
            np.ldexp(by_design, exponents[:, None], out=by_design),
            self.coordinates.gradients(np.ldexp(by_random, exponents[:, None])) * self._known,
        )

    def _refuse_steps(self, values: NDArray, by_design: NDArray, by_random: NDArray) -> None:
        """A rare step may show in any batch, and not only in the first."""
        self._has_slope |= by_design.any(axis=(0, 2)) | by_random.any(axis=(0, 2))
        jumps = np.ptp(values, axis=0) > ROUNDING * np.abs(values).max(axis=0)
        for name in self._runs.outputs if self._known.all() else ():
            if (jumps & ~self._has_slope)[self.layout.columns[name]].any():
                raise NoDerivativeError(
                    f"output {name!r} of {self._study.simulator.names[0]} changes in steps, which "
                    "its derivatives cannot show. Ask for the Probability that a continuous output "
                    "passes a limit, or use omuq.TrustRegionDriver."
                )

    def _set(self, values: NDArray, by_random: NDArray) -> None:
        """Fix the scales of the outputs by the first runs."""
        study, outputs = self._study, self.layout.outputs(values)
        found = {name: exponent_of_runs(run_sizes([own])) for name, own in outputs.items()}
        exponents = {name: exponent for name, exponent in found.items() if exponent}
        layout = Layout(self.layout.shapes, exponents)
        links = Links(study.rescaling.requests(exponents), study.shapes, self._uses)
        values = layout.rescaled(values)
        slopes = np.ldexp(by_random, -np.broadcast_to(layout.exponents, layout.width)[:, None])
        is_random, size = scatters(values, self.coordinates.gradients(slopes)), np.abs(values[0])
        scales = np.where(is_random, values.std(axis=0), np.where(size > 0, size, 1.0))
        self.setting, self._is_set = (
            Setting(self.coordinates, layout, links, self._known, scales),
            True,
        )
