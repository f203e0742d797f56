"""The statistics near an anchor, from runs at a few equivalent points.

What those runs change by is added to the anchor's values, with a linear term that gives the model
the anchor's gradients too (Alexandrov et al. 1998). They are runs of a low-fidelity model for as
long as that serves.
"""

from collections.abc import Callable, Hashable

import numpy as np
from numpy.typing import NDArray

from ...models.derivatives.linearized_runs import Linearized
from ...models.failures import SampleError
from ...models.simulator import Simulator
from ...surrogates.layout import Layout
from ..storage.cache import design_key
from .adjoint_runs import AdjointRuns, Design
from .anchor import Anchor
from .probes import choose_points, point_weights

#: The numbers of points that are tried in turn.
COUNTS = 1, 2, 4, 6, 10, 16
KEPT_DESIGNS = 4


class CorrectedModel:
    """Of one study, about one anchor after another."""

    def __init__(self, simulator: Simulator, runs: AdjointRuns, is_paired: bool) -> None:
        self._simulator, self._runs, self._rung = simulator, runs, 0
        self._counts = COUNTS[is_paired:]
        self._scores = np.empty((0, 0))
        self._model = 0
        self._known: dict[Hashable, Linearized] = {}
        self._is_ready = self._has_borrowed = False

    @property
    def cost(self) -> float:
        """That of a design. Infinite once the most points have failed to serve."""
        if self._rung >= len(ladder := self._ladder()):
            return np.inf
        model, count = ladder[self._rung]
        return count * self._runs.models[model].cost

    def refine(self) -> None:
        """Take more points, or a better model."""
        before, self._rung, self._is_ready = self._ladder()[self._rung :], self._rung + 1, False
        if len(before) > 1 and (model := before[0][0]) != before[1][0]:
            name = self._simulator.names[model]
            self._runs.notes.append(f"{name} was dropped from the search: it steered too poorly.")

    def drop_low_fidelity(self) -> bool:
        """Go on with the high-fidelity model. Tells whether another has run since the last call."""
        first = [model for model, _ in self._ladder()].index(0)
        if self._rung < first:
            self._rung, self._is_ready = first, False
        has_borrowed, self._has_borrowed = self._has_borrowed, False
        return has_borrowed

    def centre(self, design: Design, anchor: Anchor, layout: Layout) -> None:
        """Be corrected to an anchor, whose outputs are rescaled as the layout says."""
        self._design, self._anchor, self._is_ready = design, anchor, False
        self._exponents = -np.broadcast_to(layout.exponents, layout.width)

    def runs_at(self, design: Design) -> Linearized | None:
        """Those of its points, if it has made them at a design."""
        return self._known.get(design_key(design))

    def at(self, design: Design, advance: Callable[[], None]) -> tuple[NDArray, NDArray]:
        """The linked values, and their Jacobian. Raises SampleError if a run fails."""
        anchor = self._anchor
        if not self._is_ready:
            model, count = self._ladder()[self._rung]
            scores = choose_points(anchor, count, self._scores)
            if model != self._model or not np.array_equal(scores, self._scores):
                self._model, self._scores, self._known = model, scores, {}
            self._weights = point_weights(anchor, scores)
            self._base, slopes = self._weighted(self._design, advance)
            self.correction, self._is_ready = anchor.jacobian - slopes, True
            self._first = self._known[design_key(self._design)]
        values, slopes = self._weighted(design, advance)
        move = self._runs.flat(design) - self._runs.flat(self._design)
        bent, turned = anchor.bend(move)
        values = anchor.values + (values - self._base) + self.correction @ move + bent
        return values, slopes + self.correction + turned

    def turn(self, design: Design) -> tuple[NDArray, NDArray] | None:
        """How the outputs at the middle, and their slopes by the coordinates, differ from the
        anchor's at a design whose runs it has."""
        if not self._is_ready or (runs := self.runs_at(design)) is None:
            return None
        coordinates, before = self._anchor.coordinates, self._first
        slopes = coordinates.gradients(runs.by_random - before.by_random)
        along = np.einsum("poi,pi->po", slopes, coordinates.at(self._scores))
        both = (runs.values - before.values - along).mean(axis=0), slopes.mean(axis=0).T
        return np.ldexp(both[0], self._exponents), np.ldexp(both[1], self._exponents)

    def _weighted(self, design: Design, advance: Callable[[], None]) -> tuple[NDArray, NDArray]:
        if (runs := self._known.pop(key := design_key(design), None)) is None:
            points = self._anchor.coordinates.variables.at_scores(self._scores)
            self._has_borrowed |= self._model > 0
            runs = self._runs.run(self._model, design, points, advance)
        if not runs.succeeded.all():
            failure = self._simulator.last_failure(self._model)
            raise SampleError(str(failure), failure)
        self._known = dict([*self._known.items()][1 - KEPT_DESIGNS :]) | {key: runs}
        values = self._anchor.combine(self._weights, np.ldexp(runs.values, self._exponents))
        slopes = np.ldexp(runs.by_design, self._exponents[:, None])
        return values, self._anchor.combine(self._weights, slopes)

    def _ladder(self) -> list[tuple[int, int]]:
        """Models and their numbers of points, from the cheapest. A dearer model starts anew."""
        cost = self._simulator.cost
        cheaper = sorted((model for model in self._runs.models if cost(model) < 1), key=cost)
        return [
            (model, count)
            for model, better in zip(
                [*cheaper, 0], [*map(cost, [*cheaper, 0][1:]), np.inf], strict=True
            )
            for count in self._counts
            if count == self._counts[0] or count * cost(model) < better
        ]
