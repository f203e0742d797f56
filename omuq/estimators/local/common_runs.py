"""Statistics that owe nothing to how a surrogate follows the design.

Every design is run on the same few samples. Those shift and stretch each output of the surrogate's
sample at one anchor design. They follow no distribution, so nothing else learns from them.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...models.failures import SampleError
from ...models.simulator import Simulator
from ...surrogates.layout import Layout
from ...surrogates.variables import Variables
from ..scores import sobol_normals
from .blocks import Block, run_blocks
from .region_scaling import Design, flattened

#: The points that show along which direction the outputs vary.
SURVEYED = 256
#: Samples that span less than this share of an output's variance tell little of its stretch.
LEAST_SPAN = 0.25
#: A lone run stretches the sample so many times less than it shifts it: no usual tail undoes that.
LONE_STRETCH = 8.0

#: Turns a sample of the outputs at the anchor into one at another design.
Change = Callable[[NDArray], NDArray]


class Samples(NamedTuple):
    """So many in antithetic pairs, or for 0 the pair along the outputs' slope."""

    size: int
    #: Each has its own random numbers.
    draw: int

    @property
    def runs(self) -> int:
        """Those at each design."""
        return self.size or 2


class CommonRuns:
    """``predict`` gives the outputs at the anchor, as the ``layout`` rescales them."""

    def __init__(
        self,
        simulator: Simulator,
        variables: Variables,
        predict: Callable[[NDArray], NDArray],
        layout: Layout,
        samples: Samples,
        generator: np.random.Generator,
    ) -> None:
        self._simulator, self._variables, self._layout = simulator, variables, layout
        scores = sobol_normals(generator, 1, SURVEYED, variables.dimension)[0]
        values = predict(variables.at_scores(scores))
        half = scores[: samples.size // 2] if samples.size else _main_direction(scores, values)
        # The first of a sequence is random, and a lone sample is kept off the middle.
        lone = np.sign(scores[:1]) * 0.5 + scores[:1] / 2
        self._points = variables.at_scores(lone if samples.size == 1 else np.vstack([half, -half]))
        self._expected, self._variances = predict(self._points), values.var(axis=0)
        self._values: dict[bytes, NDArray] = {}

    def run(self, designs: Sequence[Design]) -> None:
        """Run those that are new, all at once. The first drop the samples that always fail."""
        new = {key: own for own in designs if (key := _key(own)) not in self._values}
        count = len(self._points)
        blocks = [Block(own, self._points, np.zeros(count), np.ones(count)) for own in new.values()]
        run_blocks(
            self._simulator, self._variables, [(b, {0: count}) for b in blocks], lambda: None
        )
        values = [self._layout.rescaled(block.values[0]) for block in blocks]
        if values and not self._values and (ran := ~np.isnan(values)[..., 0].all(axis=0)).any():
            self._points, self._expected = self._points[ran], self._expected[ran]
            values = [own[ran] for own in values]
        if values and not self._values:
            self._widest = 2 * np.nan_to_num(np.abs(values - self._expected)).max(axis=(0, 1))
        self._values.update(zip(new, values, strict=True))

    def change(self, design: Design) -> Change:
        """By least squares. Raises SampleError if a run fails."""
        self.run([design])
        if np.isnan(values := self._values[_key(design)]).any():
            failure = self._simulator.failures[-1]
            raise SampleError(str(failure), failure)
        if len(values) == 1:
            return functools.partial(self._lone_change, values[0] - self._expected[0])
        middle = self._expected.mean(axis=0)
        apart, moved = self._expected - middle, values - self._expected
        span = np.maximum(apart.var(axis=0), LEAST_SPAN * self._variances)
        stretch = (apart * moved).mean(axis=0) / np.where(span > 0, span, np.inf)
        return lambda sample: sample + moved.mean(axis=0) + stretch * (sample - middle)

    def _lone_change(self, moved: NDArray, sample: NDArray) -> NDArray:
        """One run cannot tell a shift from a stretch. It does both, so any statistic shows a kink.

        The stretch starts so wide that it never turns the sample over, which would make one.
        """
        scale = sample.std(axis=0)
        scores = (sample - sample.mean(axis=0)) / np.where(scale > 0, scale, np.inf)
        return sample + moved + scores * (moved + self._widest) / LONE_STRETCH


def _main_direction(scores: NDArray, values: NDArray) -> NDArray:
    """The unit of the scores along which the outputs change most, in one row."""
    scale = values.std(axis=0)
    slopes = scores.T @ ((values - values.mean(axis=0)) / np.where(scale > 0, scale, np.inf))
    return np.linalg.svd(slopes, full_matrices=False)[0][:, :1].T


def _key(design: Design) -> bytes:
    return flattened(design)[1].tobytes()
