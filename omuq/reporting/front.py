"""The points of a sweep, as arrays, a table, a CSV file and a plot."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..estimators.results.table import Number, Table, elements
from ..models.protocol import suggestion
from .axes import check_axes, given_or_new, literal
from .records.record import exact_or_with_error

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The name of the swept value, as a column or an axis.
SWEPT = "value"
#: Of more points than this, the swept values would cover each other in a plot.
MOST_NAMED = 15


@dataclass(frozen=True, eq=False, kw_only=True)
class Front:
    """What ``pareto_sweep`` found. Every array has one row a point, with NaN where one has none.

    Attributes
    ----------
    values : tuple
        The values that were swept.
    designs : dict of ndarray
        Each design variable, in its declared units.
    responses, errors : dict of ndarray
        The objective, the constraints and every statistic, unscaled; and the RMSE of each.
    costs : ndarray
        What each point spent, in runs of the high-fidelity models.
    failed : ndarray of bool
        Where the optimization raised an error or did not succeed.
    dominated : ndarray of bool
        Where another point is better, by more than the errors can explain.
    messages : tuple of str
        How each optimization ended.
    criteria : tuple of str
        The names by which the points were compared.

    Examples
    --------
    >>> import openmdao.api as om
    >>> from scipy import stats
    >>> import omuq
    >>> bar = omuq.FunctionModel(lambda area, load: {"stress": load / area}, vectorized=True)
    >>> def build(limit, cache):
    ...     uq = omuq.EstimatorComp(model=bar, cache=cache, seed=0)
    ...     uq.add_design_input("area", 3.0)
    ...     uq.add_random_input("load", stats.norm(2, 0.1))
    ...     uq.add_statistic("mean", omuq.Mean("stress"), rmse=0.03)
    ...     prob = om.Problem(driver=omuq.COBYLADriver(), reports=False)
    ...     prob.model.add_subsystem("uq", uq, promotes=["*"])
    ...     prob.model.add_design_var("area", lower=0.5, upper=4)
    ...     prob.model.add_objective("area")
    ...     prob.model.add_constraint("mean", upper=limit)
    ...     return prob
    >>> front = omuq.pareto_sweep(build, [1.0, 2.0], minimize=["area", "mean"])
    >>> print(front.responses["mean"].round().ravel(), front.failed, front.dominated)
    [1. 2.] [False False] [False False]
    """

    values: tuple[Any, ...]
    designs: Mapping[str, NDArray]
    responses: Mapping[str, NDArray]
    errors: Mapping[str, NDArray]
    costs: NDArray
    failed: NDArray
    dominated: NDArray
    messages: tuple[str, ...]
    criteria: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.values)

    @property
    def total_cost(self) -> float:
        """The cost of all the points."""
        return float(self.costs.sum())

    def to_csv(self, path: str | os.PathLike | None = None) -> str:
        """One row a point, with all its digits. No name is written as a spreadsheet's formula.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to as well.

        Returns
        -------
        str
        """
        rows = []
        for n, value in enumerate(self.values):
            cells = [(SWEPT, value)]
            for name, designs in self.designs.items():
                cells += elements(name, designs[n])
            for name, responses in self.responses.items():
                for own, number, error in elements(name, responses[n], self.errors[name][n]):
                    cells += [(own, number), (f"{own} rmse", error)]
            cells += [("cost", self.costs[n]), ("failed", bool(self.failed[n]))]
            cells += [("dominated", bool(self.dominated[n])), ("message", self.messages[n])]
            header, row = zip(*cells, strict=True)
            rows.append(row)
        return Table(header, rows).csv(path)

    def plot(
        self, ax: Axes | None = None, *, x: str | None = None, y: str | None = None, **style: Any
    ) -> Axes:
        """Draw the front, with bars of two errors each way, and the swept value at each point.

        Dominated points are hollow, and failed ones are crosses.

        Parameters
        ----------
        ax : Axes, optional
            By default those of a new figure.
        x, y : str, optional
            A response, a design variable or ``"value"``. By default the criteria.
        **style
            For the line, such as ``label`` and ``color``.

        Returns
        -------
        Axes
        """
        check_axes(ax)
        x, y = x or (*self.criteria, SWEPT)[1], y or self.criteria[0]
        (across, wide), (up, tall) = self._axis(x), self._axis(y)
        ax, placed = given_or_new(ax), np.isfinite(across) & np.isfinite(up)

        def draw(chosen: NDArray, **style: Any) -> Any:
            rows = np.flatnonzero(chosen)[np.argsort(across[chosen], kind="stable")]
            return ax.errorbar(across[rows], up[rows], 2 * tall[rows], 2 * wide[rows], **style)

        line = draw(~self.failed & ~self.dominated, **{"marker": "o", "capsize": 2, **style})
        apart = {"color": line[0].get_color(), "linestyle": "none"}
        if (dominated := self.dominated & placed).any():
            draw(dominated, marker="o", markerfacecolor="white", label="dominated", **apart)
        if (failed := self.failed & placed).any():
            draw(failed, marker="x", label="failed", **apart)
        if SWEPT not in (x, y) and placed.sum() <= MOST_NAMED:
            beside: dict[str, Any] = {"textcoords": "offset points", "fontsize": "small"}
            for n in np.flatnonzero(placed):
                value = self.values[n]
                text = literal(f"{value:g}" if isinstance(value, float) else str(value), 20)
                ax.annotate(text, (across[n], up[n]), (-4, 5), ha="right", **beside)
        ax.margins(0.08)
        ax.set(xlabel=literal(x), ylabel=literal(y))
        if not ax.get_title():
            ax.set_title("Pareto front, with bars of ± 2 RMSE", fontsize="medium")
        if ax.get_legend_handles_labels()[0]:
            ax.legend(fontsize="small")
        return ax

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> Table:
        names, rows = [k for k in self.criteria if np.ndim(self.responses.get(k, 0)) == 1], []
        for n, value in enumerate(self.values):
            pairs = ((self.responses[name][n], self.errors[name][n]) for name in names)
            shown = [
                Number(v, exact_or_with_error(v, e)) if np.isfinite(v) else "" for v, e in pairs
            ]
            note = self.messages[n] if self.failed[n] else "dominated" * int(self.dominated[n])
            rows.append([value, *shown, round(self.costs[n]), textwrap.shorten(note, 60)])
        return Table([SWEPT, *names, "cost", "note"], rows)

    def _axis(self, name: str) -> tuple[NDArray, NDArray]:
        known = {SWEPT: positions(self.values), **self.designs, **self.responses}
        if name not in known:
            raise KeyError(f"the front has nothing called {name!r}. {suggestion(name, known)}")
        if known[name].ndim > 1:
            raise ValueError(f"{name!r} is an array, and an axis takes one number for each point.")
        return known[name], np.nan_to_num(self.errors.get(name, np.zeros(len(self))))


def positions(values: tuple[Any, ...]) -> NDArray:
    """The values if they are numbers, and otherwise their places."""
    numeric = all(isinstance(value, Real) for value in values)
    return np.array(values if numeric else range(len(values)), dtype=float)
