"""The constraints that a wrapped system declares, which no driver holds in its samples."""

import warnings
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import openmdao.api as om
from numpy.typing import NDArray

from ...models.protocol import digest
from .. import compat
from .inner_problem import submodels

#: The default tolerance of SLSQP and SNOPT on a constraint, in the scale that the user gave it.
FEASIBILITY = 1e-6
MOST_NAMED = 6
WAYS_OUT = (
    "Have a solver close them in each run (a NewtonSolver with a BalanceComp; in Dymos, "
    "solve_segments='forward' or ExplicitShooting), or optimize in each run: by "
    "ProblemModel(build, run='driver'), or in a SubmodelComp with a gradient-based driver. If they "
    "are meant to scatter, ask for a statistic of each."
)


@dataclass(frozen=True, eq=False)
class Constraint:
    """One that a system of the model declares."""

    name: str
    #: OpenMDAO's record of it.
    meta: Mapping[str, Any]
    #: The study's names of the outputs that are its variable, or are computed from that alone.
    shown_by: frozenset[str]
    #: The memory of its variable.
    view: NDArray

    def residual(self) -> NDArray:
        """What an equality misses by now, scaled as for a driver."""
        indices, scaler = self.meta["indices"], self.meta["total_scaler"]
        value = self.view if indices is None else indices.indexed_val(self.view)
        return (np.ravel(value) - self.meta["equals"]) * (1.0 if scaler is None else scaler)


def constraints_of(model: om.Group, variables: Mapping[str, str]) -> list[Constraint]:
    """Those of the model, and of its submodels that no driver optimizes.

    ``variables`` gives the source of each of the study's inputs and outputs.
    """
    found = []
    for name, meta in model.get_constraints(use_prom_ivc=True).items():
        if compat.holds(compat.outputs_of(model), source := meta["source"]):
            derived = _computed_from(model, source)
            shown_by = frozenset(ours for ours, own in variables.items() if own in derived)
            view = compat.view(compat.outputs_of(model), source, flat=False)
            found.append(Constraint(name.removeprefix("model."), meta, shown_by, view))
    for holder in submodels(model):
        if not compat.runs_its_driver(holder):
            inner = compat.subproblem(holder).model
            outputs = compat.submodel_outputs(holder)
            exposed = {f"{holder.pathname}.{v}": k for k, v in outputs.items()}
            seen = {k: inner.get_source(exposed[v]) for k, v in variables.items() if v in exposed}
            found += constraints_of(inner, seen)
    return found


def listed(constraints: Collection[Any]) -> str:
    """Their names, or the first few."""
    names = [repr(constraint.name) for constraint in constraints]
    more = len(names) - MOST_NAMED
    return ", ".join(names[:MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


class OpenEqualities:
    """Compares the samples of a design, for equalities that only a driver would close.

    The states of a collocation method are design variables, and its defects are equalities. In a
    sample the defects move, and the states do not. A target, such as a trajectory's end, moves too,
    but so do the outputs, and that is no fault.
    """

    def __init__(self, model: str, constraints: Collection[Constraint], outputs: Collection[str]):
        self._model, self._warned = model, False
        self._equalities = [
            c
            for c in constraints
            if c.meta["equals"] is not None and c.shown_by.isdisjoint(outputs)
        ]
        self._design: Any = None

    def keep_to(self, constraints: Collection[Constraint]) -> None:
        """Watch no others than these."""
        self._equalities = [own for own in self._equalities if own in constraints]

    def observe(
        self, design: Mapping[str, Any], random: Mapping[str, NDArray], row: int, outputs: NDArray
    ) -> None:
        """Hear of the run of this row, which has just succeeded, and of its outputs' elements."""
        if not self._equalities:
            return
        residuals = [equality.residual() for equality in self._equalities]
        key = digest([design, *random])
        if key != self._design:
            self._design, self._residuals, self._outputs = key, residuals, outputs.copy()
            self._still = np.ones(len(outputs), dtype=bool)
            self._unmoved = {name: values[row].copy() for name, values in random.items()}
            return
        self._unmoved = {
            name: first
            for name, first in self._unmoved.items()
            if np.array_equal(random[name][row], first)
        }
        self._still &= outputs == self._outputs
        moved = {
            equality: count
            for equality, now, first in zip(
                self._equalities, residuals, self._residuals, strict=True
            )
            if (count := np.count_nonzero(np.abs(now - first) > FEASIBILITY))
        }
        defects = [equality for equality in moved if not np.any(equality.meta["equals"])]
        # Differences move one input at a time, and a hinge rests at zero in most samples.
        frozen = not self._unmoved and np.any(self._still & (outputs != 0))
        if moved and frozen and (self._still.all() or any(moved[each] > 1 for each in defects)):
            raise ValueError(
                f"{self._violated(moved)}, so outputs that should move with the random inputs "
                f"stand still. {WAYS_OUT}"
            )
        if defects and not self._warned:
            self._warned = True
            warnings.warn(f"{self._violated(defects)}. {WAYS_OUT}", stacklevel=1)

    def _violated(self, equalities: Collection[Constraint]) -> str:
        return (
            f"{self._model} violates its equality constraints {listed(equalities)} from one sample "
            "to the next. Only a driver closes them, and a sample runs none"
        )


def _computed_from(model: om.Group, source: str) -> set[str]:
    """The variable, and what follows from it and independent variables alone, as a margin does."""
    outputs = compat.output_metadata(model)
    reads, writes = defaultdict(set), defaultdict(set)
    for target, read in compat.connections(model).items():
        if read in outputs and "openmdao:indep_var" not in outputs[read]["tags"]:
            reads[target.rpartition(".")[0]].add(read)
    for name in outputs:
        writes[name.rpartition(".")[0]].add(name)
    derived = {source}
    while ready := [part for part, own in reads.items() if own <= derived]:
        for part in ready:
            del reads[part]
            derived |= writes[part]
    return derived
