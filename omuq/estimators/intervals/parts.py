"""The statistics of a study with intervals, taken apart into one for each bound."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from ...statistics.base import Shape
from ...statistics.bounds import Bound, as_bounds, bounds_in
from ..links import Uses
from ..request import Request

Values = Mapping[str, NDArray]
#: The larger of two scenarios fades into the other over this share of the tolerance.
FADE = 1 / 8


class Parts:
    """A statistic that is one bound gives its name and its tolerances to its part.

    Attributes
    ----------
    requests : list
        Those of the parts, which have no bounds.
    signs : dict
        By part: 1 for its greatest value, -1 for its least, and 0 if it must not vary.
    owners : dict
        By part, the statistic that it is in.
    """

    def __init__(self, asked: Sequence[Request], labels: Sequence[str]) -> None:
        self.asked, self._trees = asked, {own.name: as_bounds(own.statistic) for own in asked}
        self.requests: list[Request] = []
        self.owners: dict[str, Request] = {}
        self._bounds: dict[str, Bound] = {}
        for request in asked:
            tree = self._trees[request.name]
            for number, bound in enumerate(found := [*dict.fromkeys(bounds_in(tree))], 1):
                part = replace(request, statistic=bound.statistic)
                if tree is bound:
                    # A robust Problem changes a tolerance in place.
                    object.__setattr__(part, "rmse", request.rmse)
                else:
                    rmse = None if part.rmse is None else part.rmse.min() / math.sqrt(len(found))
                    rtol = None if part.rtol is None else part.rtol.min()
                    part = Request(f"{request.name} ({number})", bound.statistic, rmse, rtol)
                self.requests.append(part)
                self.owners[part.name], self._bounds[part.name] = request, bound
        self.signs = {name: bound._sign for name, bound in self._bounds.items()}
        self._labels = ", ".join(map(repr, labels))
        bounded = {output for name in self.signs if self.signs[name] for output in self._read(name)}
        self.refuse_unbounded(bounded or self.unvarying_outputs)

    @property
    def unvarying_outputs(self) -> set[str]:
        """Those that no interval may move."""
        return {
            output for name in self.signs if not self.signs[name] for output in self._read(name)
        }

    def refuse_unbounded(self, moving: set[str]) -> None:
        """Refuse a part without a bound that reads one of these outputs."""
        for name, bound in self._bounds.items():
            if not self.signs[name] and moving & self._read(name):
                raise ValueError(
                    f"statistic {self.owners[name].name!r} has no one value, since {self._labels} "
                    "may lie anywhere in an interval. Ask for "
                    f"omuq.UpperBound({bound.statistic!r}) or omuq.LowerBound(...)."
                )

    def uses(self, outer: Uses) -> Uses:
        """What a driver does with the parts."""
        read = [name for name, owner in self.owners.items() if owner.name in outer.read]
        objectives = [name for name in outer.objectives if name in self.signs]
        limits = {name: own for name, own in outer.limits.items() if name in self.signs}
        return Uses(outer.moved, read, objectives, limits)

    def combined(self, values: Values) -> dict[str, NDArray]:
        """The statistics, given their parts."""
        known: dict = {self._bounds[name]: np.asarray(own) for name, own in values.items()}
        return {name: tree.linearize(known)[0] for name, tree in self._trees.items()}

    def slopes(self, values: Values) -> dict[str, NDArray]:
        """By part, the derivative of its statistic by it, in the shape of that."""
        known: dict = {self._bounds[name]: np.asarray(own) for name, own in values.items()}
        found = {name: tree.linearize(known) for name, tree in self._trees.items()}
        return {
            name: found[owner.name][1][self._bounds[name]] + np.zeros_like(found[owner.name][0])
            for name, owner in self.owners.items()
        }

    def propagated(self, values: Values, errors: Values) -> dict[str, NDArray]:
        """The errors of the statistics, if those of the parts are independent."""
        found: dict[str, NDArray] = {}
        for name, slope in self.slopes(values).items():
            owner = self.owners[name].name
            found[owner] = np.hypot(found.get(owner, 0.0), slope * errors[name])
        return found

    def allowed(self, values: Values) -> dict[str, NDArray]:
        """The error that each part may have. It is infinite if its statistic has no tolerance."""
        whole, found = self.combined(values), {}
        for name, slope in self.slopes(values).items():
            owner, shape = self.owners[name], np.shape(values[name])
            count = sum(other is owner for other in self.owners.values())
            own = owner.tolerance(np.abs(whole[owner.name]).ravel(), slope.shape)
            with np.errstate(divide="ignore", invalid="ignore"):
                own = own.reshape(slope.shape) / np.abs(slope) / math.sqrt(count)
            found[name] = _least(np.nan_to_num(own, nan=np.inf, posinf=np.inf), shape)
        return found

    def envelope(
        self, scenarios: Sequence[Values], tolerances: Values | None = None
    ) -> tuple[dict[str, NDArray], dict[str, NDArray]]:
        """Each part's extreme over the scenarios, and the share of each in it, one row each.

        With ``tolerances`` it is the smooth extreme of Kreisselmeier and Steinhauser (1979).
        """
        values, shares = {}, {}
        for name, sign in self.signs.items():
            rows = np.array([own[name] for own in scenarios], dtype=float)
            if not sign or len(rows) == 1:
                values[name], shares[name] = rows[0], np.zeros_like(rows)
                shares[name][0] = 1
                continue
            top = (sign * rows).max(axis=0)
            width = 1e-300 + (0.0 if tolerances is None else FADE * tolerances[name])
            with np.errstate(all="ignore"):
                logs = (sign * rows - top) / width
                total = logsumexp(logs, axis=0)
            values[name], shares[name] = (
                sign * (top + (width - 1e-300) * total),
                np.exp(logs - total),
            )
        return values, shares

    def _read(self, name: str) -> set[str]:
        return {output for term in self._bounds[name].terms for output in term.outputs}


def mixed(scenarios: Sequence[Values], shares: Values) -> dict[str, NDArray]:
    """The mean of the scenarios by their shares. One without a share may hold anything."""
    return {
        name: np.where(own > 0, own * np.array([each[name] for each in scenarios]), 0).sum(axis=0)
        for name, own in shares.items()
    }


def _least(values: NDArray, shape: Shape) -> NDArray:
    """The inverse of broadcasting."""
    values = values.min(axis=tuple(range(values.ndim - len(shape))))
    axes = tuple(axis for axis, size in enumerate(shape) if size == 1)
    return np.asarray(values.min(axis=axes, keepdims=True)).reshape(shape)
