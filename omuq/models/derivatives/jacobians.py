"""A model's own derivatives by design inputs and random variables, and whether to use them.

A Jacobian has the shape (samples, outputs, variables), in the study's units. The outputs are flat
and sorted by name. So are the design inputs, and the random variables come after them.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...statistics.scaling import shifted
from ..derivative_check import DerivativeCheck, Moved
from ..failures import Tally
from ..jobs import Order
from ..simulator import Simulator
from ..store.probe import CHECK
from .differences import run_nearby
from .differentiated import DERIVATIVE_COST, JACOBIAN, Differentiated

SAME_UNITS = 1.0, 0.0
#: The relative step of central differences through a distribution, which cost no run.
LAW_STEP = 1e-5
DIFFERENCED = "so finite differences are used, at a run for each variable and sample."
MEND = (
    "Look for a wrong or missing partial with check_partials. SystemModel's "
    "check_derivatives=False uses them anyway"
)


class Jacobians:
    """Of one model, by the continuous ``design`` inputs, the ``random`` variables, or both.

    The inputs that are ``left_out`` are not differentiated by. Their random variables have slope 0.
    """

    def __init__(
        self,
        simulator: Simulator,
        model: int,
        advance: Callable[[], None] = lambda: None,
        *,
        design: bool = False,
        random: bool = False,
        left_out: Collection[str] = (),
    ) -> None:
        self._simulator, self._model, self._advance = simulator, model, advance
        wiring, self._numbers = simulator.wiring, simulator.space.dimension * random
        self._source = wiring.models[model]
        taken = wiring.runners[model].inputs.keys() - set(left_out)
        moved = {name: np.zeros(math.prod(wiring.inputs[name].shape or ()), bool) for name in taken}
        #: The variables of each design input that the model takes.
        self.columns: dict[str, range] = {}
        read = wiring.space.reads - set(left_out)
        for name in sorted(wiring.design & taken | read) if design else ():
            if not wiring.inputs[name].discrete:
                start = sum(map(len, self.columns.values()))
                self.columns[name] = range(
                    start, start + math.prod(wiring.inputs[name].shape or ())
                )
                if name in moved:
                    moved[name][:] = True
        for factor in wiring.space.factors:
            follows = factor.law is not None and not self.columns.keys().isdisjoint(
                factor.law.reads
            )
            if follows and factor.is_whole:
                raise ValueError(
                    f"random input {factor.name!r} takes whole numbers, and its distribution "
                    "depends on the design, so its runs have no derivatives. Use TrustRegionDriver."
                )
            if (random or follows) and factor.name in taken:
                moved[factor.name][... if factor.positions is None else factor.positions] = True
        self._by = {k: np.flatnonzero(moved[k]) for k in sorted(moved) if moved[k].any()}
        kinds = " by all inputs" if design else " by random inputs"
        self._name = f"derivatives of {simulator.names[model]}{kinds if random else ''}"
        self._record = simulator.derivative_checks.setdefault(self._name, DerivativeCheck())

    def are_own(self, *, announce: bool = True) -> bool:
        """Whether the model's own derivatives are to be tried. It takes no run to tell."""
        choice, stored = self._source.derivatives, self._simulator.stored
        if choice == "differences" or self._record.refuted or not self._by:
            return False
        partials = self._simulator.wiring.runners[self._model].partials(tuple(self._by))
        if choice == "model" or not partials.possible:
            return partials.possible
        obstacle = partials.obstacle
        if not partials.complete and stored and stored.predates_checks(self._model):
            obstacle = obstacle or "its store has runs from when omuq would not have used them"
        if obstacle and announce and not partials.all_approximated:
            remedy = "SystemModel's derivatives='model' uses them anyway"
            self._warn("unused", f"are not used, as {obstacle}, {DIFFERENCED} {remedy}")
        return not obstacle

    @property
    def are_checked(self) -> bool:
        """Whether the user has left the check on."""
        return self._source.check_derivatives

    def own(self, orders: Sequence[Order], needed: NDArray | bool = True) -> NDArray | None:
        """The model's own, unchecked and 0 where not ``needed``. None if a needed one fails."""
        simulator, model = self._simulator, self._model
        beside = simulator.beside(model, Differentiated(self._source, self._name, self._by))
        charged = beside.runs[0]

        def charge() -> None:
            nonlocal charged
            cost = (beside.runs[0] - charged) * DERIVATIVE_COST * simulator.cost(model)
            simulator.surcharge("derivatives", cost)
            charged = beside.runs[0]
            self._advance()

        try:
            batches = beside.run([replace(o, model=0, tally=Tally()) for o in orders], charge)
        finally:
            beside.failures.clear()
            charge()
        failed = [batch.failures.get(row) for batch in batches for row in range(batch.count)]
        needed = np.broadcast_to(needed, len(failed))
        if first := next((f for f, n in zip(failed, needed, strict=True) if f and n), None):
            remedy = "Other designs will try them again"
            self._warn("failed", f"failed at a sample ({first.reason}), {DIFFERENCED} {remedy}")
            return None
        found = map(self._chained, orders, (batch.outputs[JACOBIAN] for batch in batches))
        return np.where(needed[:, None, None], np.concatenate([*found]), 0.0)

    def checked(self, orders: Sequence[Order], values: NDArray, sizes: NDArray) -> NDArray | None:
        """The model's own at runs that gave ``values``, or None if differences are to be used.

        A sample whose values are NaN has slope 0. The check moves the variables by small shares of
        their ``sizes``, in the direction of their signs unless the run fails there.
        """
        ran = np.flatnonzero(needed := np.isfinite(values).all(axis=1))
        found = self.own(orders, needed) if self.are_own() else None
        if found is None or not self.are_checked or not len(ran):
            return found
        stored = self._simulator.beside_by_name[self._name].stored
        # A study that was finished without checks replays without them.
        if stored and self._source.derivatives == "auto" and stored.predates_checks(0, orders[0]):
            return found
        errors = self._record.errors(values[ran], found[ran], sizes, self._mover(orders, ran))
        if errors is None:
            remedy = "They are used as they are: check_derivatives=False in SystemModel says so"
            self._warn("unchecked", f"could not be checked, as nearby runs fail. {remedy}")
        elif errors.any():
            self._record.refuted = True
            self.reject(int(errors.argmax()))
        return None if self._record.refuted else found

    def reject(self, row: int) -> None:
        """Say that the model's own derivatives of this element of the outputs are wrong."""
        self._warn("wrong", f"disagree with its runs in {self._label(row)!r}, {DIFFERENCED} {MEND}")

    def _label(self, row: int) -> str:
        shapes = sorted((self._simulator.shapes or {}).items())
        return [f"{k}{list(at) or ''}" for k, shape in shapes for at in np.ndindex(shape)][row]

    def _mover(self, orders: Sequence[Order], rows: NDArray) -> Moved:
        """Runs these samples of the orders again, each with its variables moved."""
        places = [(order, row) for order in orders for row in range(len(order.draws[0]))]

        def moved(sample: int, move: NDArray) -> NDArray:
            order, row = places[rows[sample]]
            draws = [drawn[row : row + 1] for drawn in order.draws]
            return self._run(replace(order, draws=draws), move)

        return moved

    def _run(self, order: Order, move: NDArray) -> NDArray:
        """The values of one sample with the variables moved, or NaN."""
        design = dict(order.design)
        for name, columns in self.columns.items():
            value = design[name] + move[columns].reshape(np.shape(design[name]))
            design[name] = value if np.ndim(value) else float(value)
        draws = _moved(order.draws, move[None, -self._numbers :]) if self._numbers else order.draws
        order = replace(order, design=design, draws=draws, stream=CHECK, first=0)
        found = run_nearby(self._simulator, [order], self._advance)
        return np.ravel(found.get(self._model, np.nan))

    def _chained(self, order: Order, jacobian: NDArray) -> NDArray:
        """From the model's own variables and units to the study's.

        An input without a law is affine in each variable alone, so any difference is exact.
        """
        simulator, wiring, design = self._simulator, self._simulator.wiring, order.design
        heights = {k: math.prod(shape) for k, shape in sorted((simulator.shapes or {}).items())}
        edges = np.cumsum([len(elements) for elements in self._by.values()])
        blocks = dict(zip(self._by, np.split(jacobian, edges[:-1], axis=2), strict=True))
        units = {name: wiring.to_model[self._model].get(name, SAME_UNITS)[0] for name in blocks}
        before, found = simulator.assembled(design, order.draws), []

        def through_laws(name: str, element: int) -> NDArray:
            ends, value = [], np.array(design[name], dtype=float)
            step = LAW_STEP * (abs(value.flat[element]) or np.abs(value).max() or 1.0)
            for sign in 1, -1:
                moved = value.copy()
                moved.flat[element] += sign * step
                ends.append(
                    {name: moved[None]}
                    | simulator.assembled({**design, name: moved[()]}, order.draws)
                )
            total = np.zeros(jacobian.shape[:2])
            for own in ends[0].keys() & blocks.keys():
                change = (ends[0][own] - ends[1][own]).reshape(len(ends[0][own]), 1, -1)
                total += (blocks[own] * change[..., self._by[own]]).sum(axis=2) * units[own]
            return total / (2 * step)

        for name, columns in self.columns.items():
            if name in wiring.space.reads:
                found.append(np.stack([through_laws(name, n) for n in range(len(columns))], axis=2))
                continue
            slopes = np.ones(())
            if name in before:
                step = float(np.abs(before[name]).max() + np.abs(design[name]).max()) or 1.0
                after = simulator.assembled({**design, name: design[name] + step}, order.draws)
                slopes = ((after[name] - before[name]) / step).reshape(len(jacobian), 1, -1)
            found.append(blocks[name] * (slopes * units[name]))
        for number, factor in enumerate(wiring.space.factors if self._numbers else ()):
            name, drawn = factor.name, order.draws[number]
            found.append(np.zeros((*jacobian.shape[:2], drawn[0].size)))
            if name in blocks:
                steps = np.ceil(np.maximum(np.abs(drawn), 1.0))
                if factor.law or factor.parameter:
                    steps = np.where(drawn == 0, 1.0, np.abs(drawn).max()) * LAW_STEP**1.5
                draws = [*order.draws[:number], drawn + steps, *order.draws[number + 1 :]]
                change = (simulator.assembled(design, draws)[name] - before[name]) * units[name]
                block = blocks[name][..., np.searchsorted(self._by[name], factor.places)]
                slopes = block * change.reshape(len(drawn), 1, -1)[..., factor.places]
                slopes = slopes / steps.reshape(len(drawn), 1, -1)
                found[-1] = slopes.sum(axis=2, keepdims=True) if factor.is_shared else slopes
        factors = [wiring.from_model[self._model].get(name, SAME_UNITS)[0] for name in heights]
        exponents = [simulator.exponents.get(name, 0) for name in heights]
        outputs = np.repeat(range(len(heights)), [*heights.values()])[:, None]
        jacobian = np.concatenate(found, axis=2) * np.take(factors, outputs)
        return shifted(jacobian, -np.take(exponents, outputs))

    def _warn(self, topic: str, message: str) -> None:
        names = ", ".join(map(repr, [*self._by][:5])) + (", ..." if len(self._by) > 5 else "")
        self._record.warn_once(
            topic,
            f"the derivatives of {self._simulator.names[self._model]} by {names} {message}, and "
            "derivatives='differences' takes differences from the start, without a warning.",
        )


def _moved(draws: Sequence[NDArray], moves: NDArray) -> list[NDArray]:
    parts = np.split(moves, np.cumsum([drawn[0].size for drawn in draws])[:-1], axis=1)
    return [d + part.reshape(-1, *d.shape[1:]) for d, part in zip(draws, parts, strict=True)]
