"""The estimators that a driver steers, and how their errors reach its responses."""

from __future__ import annotations

import contextlib
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import openmdao.api as om

from .. import compat
from ..component.steering import steer
from ..nesting import connections, estimators_within, owner_of, path_of
from ..ranks import Returned, failing_together, gather, together
from ..wrapping.inner_problem import submodels
from .driver_variables import Checkpoint, DriverVariables

# A longer array is shifted in this many blocks of neighbouring elements.
MAX_SHIFTS = 8


class NoiseSources:
    """The EstimatorComps that lie between a driver's design variables and its responses.

    Any other estimator gives the same value at every design, or is read by no response, and so
    cannot mislead the search.

    Attributes
    ----------
    components : list of EstimatorComp
        Those that this rank has. What they hold is read through `gather`.
    outputs : dict
        For each of them on any rank, by pathname, the absolute names of its outputs.
    """

    def __init__(self, variables: DriverVariables) -> None:
        self._variables = variables
        self._model = model = variables.model
        self._readers: dict[str, set[str]] = defaultdict(set)
        self._sources: dict[str, str] = {}
        # A submodel in a ParallelGroup is known only on its own ranks.
        for known in together(variables.comm, lambda: connections(model)):
            self._sources |= known
            for target, source in known.items():
                self._readers[source].add(owner_of(target))
        self._responding = {owner_of(meta["source"]) for meta in variables.responses}
        moved = self.downstream(variables.design_outputs)
        self.components: list[Any] = [
            system
            for system in estimators_within(model)
            if path_of(system) in moved
            and (path_of(system) in self._responding or self.is_read(_outputs(system)))
        ]
        for holder in submodels(model):
            closed = compat.runs_its_driver(holder) and holder.pathname in moved
            if closed and estimators_within(compat.subproblem(holder).model, f"{holder.pathname}."):
                warnings.warn(
                    f"the submodel {holder.pathname!r} optimizes over an EstimatorComp, whose "
                    "errors the outer driver can neither see nor check. Optimize in one Problem.",
                    stacklevel=1,
                )
        self.outputs = self.gather(_outputs)
        self._passed_on = {
            output for own in self.outputs.values() for output in own if self.is_read([output])
        }

    def gather(self, action: Callable[[Any], Returned]) -> dict[str, Returned]:
        """Return what an action gives for each component, by pathname. All ranks must call it."""
        return gather(self._variables.comm, self.components, action)

    def accurate(self) -> bool:
        """Return whether every latest estimate met its tolerance."""
        return all(self.gather(lambda component: component.result.converged).values())

    def rmses(self) -> dict[str, dict[str, Any]]:
        """Return the errors of the latest estimates, by pathname and name."""
        return self.gather(lambda c: {name: each.rmse for name, each in (c.result or {}).items()})

    def steered(self, factor: float, *, fresh: bool) -> contextlib.AbstractContextManager[None]:
        """Scale the tolerances, and ask for fresh samples, for the runs inside the block."""
        for component in self.components:
            component._steering.checked.clear()
        return steer(self.components, tolerance_factor=factor, fresh=fresh, searching=not fresh)

    @contextlib.contextmanager
    def holding(self) -> Iterator[None]:
        """Have a derivative that fails inside the block raise at its end, on every rank."""
        held: list[Exception] = []
        with steer(self.components if self._model.comm.size > 1 else (), held_errors=held):
            yield
        with failing_together(self._model.comm):
            if held:
                raise held[0]

    def errors(self, values: np.ndarray) -> np.ndarray:
        """Return the error of each response, given their values in the run that has just ended.

        A response that is a statistic has that statistic's error. To find the error of one further
        downstream, each statistic is shifted by its error in turn and the model is run again,
        which draws no samples. The changes are added in quadrature.
        """
        return self.propagated(values, self.rmses())

    def propagated(self, values: np.ndarray, rmses: Mapping[str, Mapping[str, Any]]) -> np.ndarray:
        """Return the same for any errors of the statistics, by pathname and name."""
        statistics = [
            (path, name, np.nan_to_num(np.asarray(rmse, dtype=float), posinf=0.0))
            for path, own in rmses.items()
            for name, rmse in own.items()
        ]
        by_output = {f"{path}.{name}": rmse for path, name, rmse in statistics}
        direct = {output: by_output[output] for output in by_output.keys() - self._passed_on}
        errors = self._variables.errors(direct)
        shifts = [
            (path, name, shift)
            for path, name, rmse in statistics
            if f"{path}.{name}" in self._passed_on
            for shift in _blocks(rmse)
        ]
        for path, name, shift in shifts:
            errors = np.hypot(errors, self._change(path, name, shift, values))
        if shifts:
            self.run_unrecorded()
        return errors

    def _change(self, path: str, name: str, shift: np.ndarray, values: np.ndarray) -> np.ndarray:
        """How a shift moves the responses; it is reversed if the model fails beyond it."""
        checkpoint = Checkpoint(self._model)
        own = [c._steering.offsets for c in self.components if path_of(c) == path]
        offsets = own[0] if own else {}
        for sign in (1, -1):
            offsets[name] = sign * shift
            try:
                with np.errstate(all="ignore"):
                    self.run_unrecorded()
                    change = self._variables.values() - values
            except om.AnalysisError:
                continue
            finally:
                del offsets[name]
                checkpoint.restore()
            if np.isfinite(change).all():
                return change
        return np.zeros_like(values)

    def run_unrecorded(self) -> None:
        """Run the model, unseen by its recorders."""
        with compat.unrecorded(self._model):
            self._model.run_solve_nonlinear()

    def source_of(self, target: str) -> str:
        """The output that feeds an input, both by their absolute names."""
        return self._sources[target]

    def is_read(self, outputs: Iterable[str]) -> bool:
        """Whether some response is computed from any of these outputs by another component."""
        return not self._responding.isdisjoint(self.downstream(outputs))

    def downstream(self, outputs: Iterable[str]) -> set[str]:
        reached: set[str] = set()
        while (
            new := {reader for name in outputs for reader in self._readers.get(name, ())} - reached
        ):
            reached |= new
            outputs = [name for name in self._readers if owner_of(name) in new]
        return reached


def _outputs(component: Any) -> list[str]:
    return [f"{path_of(component)}.{name}" for name in compat.own_output_names(component)]


def _blocks(rmse: np.ndarray) -> Iterator[np.ndarray]:
    for block in np.array_split(np.flatnonzero(rmse), MAX_SHIFTS):
        if len(block):
            shift = np.zeros(rmse.shape)
            shift.flat[block] = rmse.flat[block]
            yield shift
