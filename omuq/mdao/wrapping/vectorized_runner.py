"""Runs many samples of an OpenMDAO system at once, one at each node of its leading axis."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from openmdao.core.system import System

from ...inputs.space import Variable
from ...models.batch import Batch, chain
from ...models.protocol import suggestion
from ...statistics.elements import positions, whole_name
from .system_runner import SystemRunner, Wrapped

#: The most nodes of a system that states none, and the factor between the sizes that are built.
MOST_NODES, SIZE_FACTOR = 1024, 8
#: A node may differ from a run by itself by this share of the output's range over the nodes, and by
#: this share of its size: a solver converges all the nodes together.
OF_RANGE, OF_SIZE = 1e-3, 1e-8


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
        self._whole = replace(wrapped, outputs=wholes, inputs=dict.fromkeys(wrapped.inputs))
        system.options[option] = 1
        super().__init__(system, self._whole)
        self._longer: dict[int, SystemRunner] = {}
        self._checked: set[int] = set()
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
        waiting = [range(count)]
        while waiting and (go_on or not (batches and batches[-1].failures)):
            rows, most = waiting.pop(), self._sizes[-1]
            part = {name: values[rows.start : rows.stop] for name, values in varying.items()}
            if len(rows) == 1:
                batches.append(super().run(fixed, part, 1, go_on))
            elif len(rows) <= most and (batch := self._run_together(fixed, part, len(rows))):
                batches.append(batch)
            else:
                # One sample that fails takes all the others with it, so they are halved.
                first = most if len(rows) > most else len(rows) // 2
                waiting += [rows[first:], rows[:first]]
        return chain(batches)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"`vectorized`": self._option}

    def _run_together(
        self, fixed: Mapping[str, Any], varying: Mapping[str, NDArray], count: int
    ) -> Batch | None:
        """None if the run fails. Nodes that are left over repeat the last sample."""
        size = next(size for size in self._sizes if size >= count)
        nodes = np.minimum(np.arange(size), count - 1)
        given = {
            k: np.tile(np.ravel(v), size) if k in self._on_axis else v for k, v in fixed.items()
        }
        given |= {name: values[nodes] for name, values in varying.items()}
        if (batch := self._with_nodes(size).run(given, {}, 1, False)).failures:
            return None
        outputs = {
            name: batch.outputs[whole_name(name)].reshape(size, -1)[:count, places]
            for name, places in self._places.items()
        }
        if size not in self._checked:
            self._check(fixed, varying, outputs, count)
            self._checked.add(size)
        return Batch(count, outputs)

    def _check(
        self, fixed: Mapping[str, Any], varying: Mapping[str, NDArray], outputs: Any, count: int
    ) -> None:
        """Refuse a system whose first, middle or last node differs from a run by itself."""
        for row in sorted({0, count // 2, count - 1}):
            sample = {name: values[row : row + 1] for name, values in varying.items()}
            alone = super().run(fixed, sample, 1, False)
            for name, rows in outputs.items():
                allowed = OF_RANGE * np.ptp(rows, axis=0) + OF_SIZE * np.abs(rows).max(axis=0)
                if alone.failures or (np.abs(alone.outputs[name][0] - rows[row]) > allowed).any():
                    found = alone.failures[0].reason if alone.failures else alone.outputs[name][0]
                    raise ValueError(
                        f"{self._name} couples its nodes, or treats them differently: a sample "
                        f"gives {name} = {rows[row]} at node {row}, and {found} by itself. Leave "
                        "`vectorized` out. For one draw at all the nodes, pass shared=True."
                    )

    def _with_nodes(self, size: int) -> SystemRunner:
        if size not in self._longer:
            (system := self._build()).options[self._option] = size
            context = replace(self._whole.context, is_low_fidelity=True)
            self._longer[size] = SystemRunner(system, replace(self._whole, context=context))
        return self._longer[size]

    def _require_axis(self, names: Any, kind: str) -> None:
        for name in sorted(set(names) - self._on_axis):
            raise ValueError(
                f"{kind} {name!r} of {self._name} has one value for all its nodes, so they cannot "
                "be samples of their own. Leave `vectorized` out."
            )


def _of_one_node(variable: Variable, shape: tuple[int, ...]) -> Variable:
    shape = () if shape == (1,) else shape
    return replace(variable, shape=shape, default=np.reshape(variable.default, shape))
