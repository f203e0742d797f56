"""What a finished Problem declares for its driver."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import openmdao.api as om
from numpy.typing import NDArray

from ...statistics.elements import FLAT, indexed_name
from .. import compat
from ..response_scales import NO_BOUND
from ..units import convert
from .inner_derivatives import Rows, reachable


@dataclass(frozen=True, eq=False)
class Declared:
    """A design variable, the objective or a constraint."""

    #: What the driver calls it, and the promoted name of its source.
    name: str
    variable: str
    #: OpenMDAO's record of it, and that of its source.
    meta: Mapping[str, Any]
    of_source: Mapping[str, Any]

    @property
    def source(self) -> str:
        """The absolute name of its output."""
        return str(self.meta["source"])

    @property
    def is_equality(self) -> bool:
        """Whether it is such a constraint."""
        return self.meta.get("equals") is not None

    @property
    def sides(self) -> list[str]:
        """Those of "lower" and "upper" on which any element has a limit."""
        return [side for side in ("lower", "upper") if np.isfinite(self.limit(side)).any()]

    @property
    def rows(self) -> Rows:
        """Its elements."""
        every, indices = np.arange(self.of_source["global_size"]), self.meta["indices"]
        if indices is not None:
            every = every.reshape(self.of_source["global_shape"])
            every = np.ravel(indices.indexed_val(every))
        return Rows(self.source, every)

    @property
    def output(self) -> str:
        """The name by which a statistic takes those elements."""
        if self.meta["indices"] is None:
            return self.variable
        first, *others = places = self.rows.places.tolist()
        index: Any = slice(first, first + len(places)) if others else first
        is_span = places == list(range(first, first + len(places)))
        suffix = FLAT * (len(self.of_source["global_shape"]) > 1)
        return indexed_name(self.variable + suffix, index if is_span else places)

    def limit(self, side: str) -> NDArray:
        """The "lower" or "upper" one of each element, in its source's units. Infinite if none."""
        given = self.meta.get("equals") if self.is_equality else self.meta.get(side)
        none = np.inf if side == "upper" else -np.inf
        limit = np.broadcast_to(np.ravel(none if given is None else given), self.rows.places.shape)
        factor, offset = (1.0, 0.0)
        if self.meta["units"]:
            factor, offset = convert(self.meta["units"], self.of_source["units"])
        return np.where(np.abs(limit) >= NO_BOUND, none, (limit + offset) * factor)


class Declarations:
    """Those of a Problem after its final setup, each kind by the names that its driver has."""

    def __init__(self, problem: om.Problem) -> None:
        model, sources = problem.model, compat.output_metadata(problem.model)
        self._graph = compat.dataflow_graph(model)

        def read(declared: Mapping[str, Any]) -> dict[str, Declared]:
            return {
                name: Declared(
                    name,
                    compat.promoted_name(model, meta["source"], "output"),
                    meta,
                    sources.get(meta["source"], {}),
                )
                for name, meta in declared.items()
            }

        self.design = read(model.get_design_vars(use_prom_ivc=True))
        self.objectives = read(model.get_objectives(use_prom_ivc=True))
        self.constraints = read(model.get_constraints(use_prom_ivc=True))

    def downstream(self, sources: Collection[str]) -> set[str]:
        """The variables and the components that these outputs may move."""
        return reachable(self._graph.succ, sources)

    def upstream(self, sources: Collection[str]) -> set[str]:
        """Those that may move these outputs."""
        return reachable(self._graph.pred, sources)
