"""Runs many samples of an OpenMDAO system at once, one at each node of its leading axis."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from openmdao.core.system import System

from ...inputs.space import Variable
from ...models.batch import Batch, chain
from ...models.protocol import suggestion
from ...models.store.probe import OF_DEVIATION, OF_SIZE
from ...statistics.elements import positions, whole_name
from .inner_problem import iterates
from .system_runner import SystemRunner, Wrapped

#: The most nodes of a system that states none, and the factor between the sizes that are built.
MOST_NODES, SIZE_FACTOR = 1024, 8
#: A sample may differ between two runs by these shares of the output's range and of its size: by
#: rounding, or by what is left when a solver converges all the nodes together.
ROUNDING, CONVERGENCE = (OF_DEVIATION, OF_SIZE), (1e-3, 1e-8)
#: The range of fewer samples may be small by chance, so that of earlier ones counts too.
FEWEST_FOR_RANGE = 8


class VectorizedSystemRunner(SystemRunner):
    """It is the system with one node, and builds longer ones as batches call for them."""

    vectorized = True

    def __init__(self, build: Callable[[], System], option: str, wrapped: Wrapped) -> None:
        self._build, self._option, self._name = build, option, wrapped.name
        system = build()
        if option not in system.options:
            raise ValueError(
                f"`vectorized` names {option!r}, which is not an option of {wrapped.name}. "
                + suggestion(option, system.options)
            )
        stated = dict(system.options.items()).get(option)
        most = stated if isinstance(stated, int) and stated > 1 else MOST_NODES
        self._sizes = [size for n in range(5) if (size := most // SIZE_FACTOR**n) > 1][::-1]
        self._asked, wholes = wrapped.outputs, list(dict.fromkeys(map(whole_name, wrapped.outputs)))
        # The inputs take their shapes from the nodes.
        self._whole = replace(wrapped, outputs=wholes, gives_shapes=False)
        system.options[option] = 1
        super().__init__(system, self._wrapped_with(1))
        self._longer: dict[int, SystemRunner] = {}
        #: By the number of nodes, how many of them have been checked.
        self._checked: dict[int, int] = {}
        self._ranges: dict[str, NDArray] = {}
        self._allowed = CONVERGENCE if iterates(self._model) else ROUNDING
        self._has_warned = False
        size = self._sizes[0]
        longer, single = self._with_nodes(size), self.inputs | self.outputs
        self._on_axis: set[str] = set()
        for name, variable in (longer.inputs | longer.outputs).items():
            if np.size(variable.default) != np.size(single[name].default):
                if variable.shape is None or variable.shape[0] != size:
                    raise ValueError(
                        f"{name!r} of {wrapped.name} has shape {variable.shape} at "
                        f"{option}={size}. The nodes must be its leading axis."
                    )
                self._on_axis.add(name)
                single[name] = _of_one_node(single[name], variable.shape[1:])
        self._require_axis(self.outputs, "output")
        self._require_axis(wrapped.context.random & self.inputs.keys(), "random input")
        self.inputs = {name: single[name] for name in self.inputs}
        self._places = {k: positions(k, single[whole_name(k)].shape or ()) for k in self._asked}
        self.own_names |= {name: self.own_names[whole_name(name)] for name in self._asked}
        self._views |= {name: self._views[whole_name(name)] for name in self._asked}
        self._chosen = {name: places.ravel() for name, places in self._places.items()}
        self.outputs = {
            name: replace(single[whole_name(name)], shape=places.shape, default=None)
            for name, places in self._places.items()
        }

    def run(
        self, fixed: Mapping[str, Any], varying: Mapping[str, NDArray], count: int, go_on: bool
    ) -> Batch:
        batches: list[Batch] = []
        waiting, most, is_checked, failed = [range(count)], self._sizes[-1], False, None
        while waiting and (go_on or not (batches and batches[-1].failures)):
            rows = waiting.pop()
            part = {name: values[rows.start : rows.stop] for name, values in varying.items()}
            if len(rows) == 1:
                batches.append(super().run(fixed, part, 1, go_on))
            elif len(rows) > most:
                waiting += [rows[most:], rows[:most]]
            elif (batch := self._run_together(fixed, part, np.arange(len(rows)))).failures:
                # One sample that fails takes all the others with it, so they are halved.
                waiting += [rows[len(rows) // 2 :], rows[: len(rows) // 2]]
                failed = batch.failures[0]
            else:
                if not is_checked or self._is_new(len(rows)):
                    self._check(fixed, part, batch)
                batches.append(batch)
                is_checked = True
        whole = chain(batches)
        if failed and not (whole.failures or self._has_warned):
            self._has_warned = True
            warnings.warn(
                f"{self._name} fails on samples together that it runs apart ({failed.reason}). "
                "They are run in smaller groups, which may be slower than without `vectorized`.",
                stacklevel=1,
            )
        return whole

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"`vectorized`": self._option}

    def _size_for(self, count: int) -> int:
        return next(size for size in self._sizes if size >= count)

    def _is_new(self, count: int) -> bool:
        """Whether so many samples reach twice the nodes that have been checked."""
        return count >= 2 * self._checked.get(self._size_for(count), 0)

    def _run_together(
        self, fixed: Mapping[str, Any], varying: Mapping[str, NDArray], rows: NDArray
    ) -> Batch:
        """These rows, or else one failure. Nodes that are left over repeat the last row."""
        size = self._size_for(count := len(rows))
        nodes = rows[np.minimum(np.arange(size), count - 1)]
        given = {
            k: np.tile(np.ravel(v), size) if k in self._on_axis else v for k, v in fixed.items()
        }
        given |= {name: values[nodes] for name, values in varying.items()}
        if (batch := self._with_nodes(size).run(given, {}, 1, False)).failures:
            return batch
        outputs = {
            name: batch.outputs[whole_name(name)].reshape(size, -1)[:count, places]
            for name, places in self._places.items()
        }
        return Batch(count, outputs)

    def _check(self, fixed: Mapping[str, Any], varying: Mapping[str, NDArray], ran: Batch) -> None:
        """Refuse a system whose middle node differs from a run by itself.

        At a new number of nodes so are the first and the last compared, and every sample is run at
        the next node too.
        """
        count, allowed = ran.count, {}
        for name, found in ran.outputs.items():
            earlier = self._ranges.get(name, 0.0) if count < FEWEST_FOR_RANGE else 0.0
            self._ranges[name] = np.maximum(np.ptp(found, axis=0), earlier)
            of_range, of_size = self._allowed
            allowed[name] = of_range * self._ranges[name] + of_size * np.abs(found).max(axis=0)

        def compare(rows: NDArray, again: Batch, how: str) -> None:
            if again.failures:
                reason = again.failures[0].reason
                raise self._coupled(f"runs at node {rows[0]}, and fails {how} ({reason})")
            for name, found in ran.outputs.items():
                differs = np.abs(again.outputs[name] - found[rows]) > allowed[name]
                for at in np.flatnonzero(differs.reshape(len(rows), -1).any(axis=1)):
                    raise self._coupled(
                        f"gives {name} = {found[rows[at]]} at node {rows[at]}, and "
                        f"{again.outputs[name][at]} {how}"
                    )

        is_new = self._is_new(count)
        for row in sorted({0, count // 2, count - 1}) if is_new else [count // 2]:
            sample = {name: values[row : row + 1] for name, values in varying.items()}
            compare(np.array([row]), super().run(fixed, sample, 1, False), "by itself")
        if is_new:
            moved = np.roll(np.arange(count), 1)
            compare(moved, self._run_together(fixed, varying, moved), "at another node")
            self._checked[self._size_for(count)] = count

    def _coupled(self, finding: str) -> ValueError:
        return ValueError(
            f"{self._name} couples its nodes, or treats them differently: a sample {finding}. "
            "Leave `vectorized` out. For one draw at all the nodes, pass shared=True."
        )

    def _with_nodes(self, size: int) -> SystemRunner:
        if size not in self._longer:
            (system := self._build()).options[self._option] = size
            self._longer[size] = SystemRunner(
                system, self._wrapped_with(size, is_low_fidelity=True)
            )
        return self._longer[size]

    def _wrapped_with(self, size: int, **changes: Any) -> Wrapped:
        """Any of the ``model_options`` that sets the number of nodes is to set this one."""
        context = self._whole.context
        rules = [
            (pattern, {k: size if k == self._option else v for k, v in options.items()})
            for pattern, options in context.model_options
        ]
        return replace(self._whole, context=replace(context, model_options=rules, **changes))

    def _require_axis(self, names: Any, kind: str) -> None:
        for name in sorted(set(names) - self._on_axis):
            raise ValueError(
                f"{kind} {name!r} of {self._name} has one value for all its nodes, so they cannot "
                "be samples of their own. Leave `vectorized` out."
            )


def _of_one_node(variable: Variable, shape: tuple[int, ...]) -> Variable:
    shape = () if shape == (1,) else shape
    return replace(variable, shape=shape, default=np.reshape(variable.default, shape))
