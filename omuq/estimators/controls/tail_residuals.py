"""Puts what the tail stratum's own runs measure in place of the plain runs that fell into it."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ...models.batch import join
from ...statistics.base import Statistic
from ...statistics.sample import Sample
from ...surrogates.layout import Layout
from ..core.groups import TARGET, Group, Source, target_outputs
from .control import Control
from .masks import Masks
from .samples import FOLDS
from .tail_stratum import TailStratum

#: The 99% point of chi-square over its degrees of freedom, for the variance between four folds.
BEYOND_CHANCE = 3.8
FAILING_SHARE = 0.2


class TailResiduals:
    """What controls leave of the influence values, out in the stratum.

    ``accidents`` marks those among its runs.
    """

    def __init__(
        self, stratum: TailStratum, masks: Masks, layout: Layout, accidents: NDArray
    ) -> None:
        self._stratum, self._points, self._layout = stratum, masks.points, layout
        self._draw, self._masks, self._accidents = stratum.joined(), masks, accidents
        self._beyond: dict[Group, NDArray] = {}

    @property
    def often_fails(self) -> bool:
        """Whether failures that last fill so much of it that they may reach into the body."""
        assert self._draw.weights is not None
        lasting = np.isnan(self._draw.values).any(axis=1) & ~self._accidents
        return bool(self._draw.weights @ lasting > FAILING_SHARE * self._draw.weights.sum())

    def counted(self, groups: Sequence[Group], source: Source) -> NDArray:
        """The samples on which a control counts. In the stratum, those on which the source ran."""
        mask = self._masks.of(groups)
        if self._masks.region:
            beyond = self.is_beyond(groups)
            mask[beyond] = np.concatenate([group.succeeded(source) for group in groups])[beyond]
        return mask

    def is_beyond(self, groups: Sequence[Group]) -> NDArray:
        """Whether each of their samples lies in the stratum."""
        for group in groups:
            if group not in self._beyond:
                blocks = self._points.blocks(group.stream, 0)
                self._beyond[group] = np.concatenate([self._stratum.holds(b) for b in blocks])
        return np.concatenate([self._beyond[group] for group in groups])

    def predicted(self, control: Control, group: Group, source: Source) -> dict[str, NDArray]:
        """A control's outputs, with the source's own in the stratum.

        Those runs do not count, and a wild prediction for one would move the mean or the threshold
        that the others' influence is measured from.
        """
        rows = self.is_beyond([group]) & group.succeeded(source)
        outputs = {name: values.copy() for name, values in control.outputs(group.stream).items()}
        for name, values in outputs.items():
            values[rows] = group.outputs[source][name][rows]
        return outputs

    def at_runs(
        self,
        term: Statistic,
        groups: Sequence[Group],
        controls: Sequence[Control],
        offsets: NDArray,
        weights: NDArray,
    ) -> NDArray:
        """The target's residuals at the stratum's runs, by each fold's controls: (FOLDS, m, E).

        ``offsets``, (controls, FOLDS, E), give the controls their means of zero, and ``weights``
        has the shape (FOLDS, controls, E).
        """
        good = np.concatenate([group.succeeded(TARGET) for group in groups])
        plain = target_outputs(groups)
        ran = ~np.isnan(self._draw.values).any(axis=1)
        residuals = np.zeros((FOLDS, len(ran), weights.shape[-1]))
        if ran.any():
            # A failed run has no influence, and the statistic is conditional on success.
            residuals[:, ran] = self._influence(term, plain, self._draw.values[ran]) / good.mean()
        mask = self.counted(groups, TARGET)
        counts = (self._masks.at(self._draw.points) & ~self._accidents)[..., None]
        for c, control in enumerate(controls):
            plain = join([self.predicted(control, g, TARGET) for g in groups])
            plain = {name: values[mask] for name, values in plain.items()}
            members = control.mixture.members
            predicted = np.concatenate([member.predict(self._draw.points) for member in members])
            gaps = self._influence(term, plain, predicted).reshape(len(members), len(ran), -1)
            gaps, own = np.where(counts, gaps / mask.mean(), 0), weights[:, c, None]
            residuals -= np.where(own != 0, own * (gaps + offsets[c][:, None]), 0)
        return residuals

    def correction(
        self, groups: Sequence[Group], left: NDArray, folds: NDArray, measured: NDArray
    ) -> tuple[NDArray, NDArray, NDArray]:
        """What more to take off the target's residuals ``left``, (n, E), and two sets of errors.

        The first are those of the stratum's runs. The second are for folds that disagree beyond
        chance: a polynomial may have a part of its mean further out than any run is made.
        """
        centres, outliers = self._split(groups, left, folds)
        shares = np.bincount(folds, minlength=FOLDS) / len(folds)
        assert self._draw.weights is not None
        by_fold = (measured - centres[:, None]) * self._draw.weights[:, None]
        weighted, inner = np.tensordot(shares, by_fold, axes=1), left - centres[folds] - outliers

        estimates = centres + by_fold.sum(axis=1)
        apart = (estimates - shares @ estimates) * np.sqrt(shares / (FOLDS - 1))[:, None]
        unshared = self._stratum.errors(np.moveaxis(by_fold - weighted, 1, 0))
        chance = inner.var(axis=0) / len(left)
        chance += shares @ np.square(unshared).sum(axis=0) / (FOLDS - 1)
        seen = np.square(apart).sum(axis=0)
        apart *= np.sqrt(np.maximum(1 - BEYOND_CHANCE * chance / np.where(seen > 0, seen, 1), 0))
        # The folds' centres differ by what their surrogates have in the stratum, which is no noise.
        between = centres[folds] - shares @ centres
        return outliers + between - weighted.sum(axis=0), self._stratum.errors(weighted), apart

    def levelling(
        self, groups: Sequence[Group], left: NDArray, folds: NDArray
    ) -> tuple[NDArray, NDArray]:
        """The same for a cheaper model, which has no runs of the stratum's own, and its errors.

        Its plain runs there keep their sum and lose their places, so that it still pairs with the
        target run by run.
        """
        _, outliers = self._split(groups, left, folds)
        return outliers - outliers.mean(axis=0), outliers[self.is_beyond(groups)] / len(left)

    def _split(
        self, groups: Sequence[Group], left: NDArray, folds: NDArray
    ) -> tuple[NDArray, NDArray]:
        """Each fold's mean inside the border; and how far from it each run beyond is, else 0."""
        beyond = self.is_beyond(groups)
        inside = (folds == np.arange(FOLDS)[:, None]) & ~beyond
        inside = np.where(inside.any(axis=1, keepdims=True), inside, ~beyond | beyond.all())
        centres = inside @ left / inside.sum(axis=1)[:, None]
        return centres, (left - centres[folds]) * beyond[:, None]

    def _influence(self, term: Statistic, plain: Mapping[str, NDArray], values: NDArray) -> NDArray:
        """That of rows of values, where those of the plain runs have the mean zero: (rows, E)."""
        sample, other = Sample(plain), Sample(self._layout.outputs(values))
        usual = term._influence_at(sample, sample).mean(axis=0)
        return (term._influence_at(sample, other) - usual).reshape(len(values), -1)
