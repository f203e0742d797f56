"""A model's differential equation, as the user describes it."""

import inspect
import math
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...inputs.space import fills
from ...models.protocol import suggestion
from ..layout import Layout

#: What each function is given before the inputs.
_LEADING = {"rhs": ("t", "state"), "initial": (), "outputs": ("times", "states")}


@dataclass(frozen=True, eq=False)
class ODE:
    """The ordinary differential equation behind a model, from which ``CVPC`` builds its control.

    The functions work on many samples at once. Each is given, by name, the inputs that its
    signature takes: a random input with the shape (samples,), or (samples, ...) if it is an array,
    and a design input as it is. The model itself is still run: an equation that differs from it
    saves less, but biases nothing.

    Parameters
    ----------
    rhs : callable
        ``rhs(t, state, **inputs)`` returns one row of rates for each row of ``state``, which has
        the shape (states, samples).
    initial : callable
        ``initial(**inputs)`` returns one row a state, at t = 0. A number serves all samples.
    times : array_like
        The increasing times at which the outputs need the states.
    outputs : callable
        ``outputs(times, states, **inputs)`` returns the model's outputs as a dict, each of shape
        (samples, ...), from ``states`` of shape (states, samples, times).
    cost : float
        The cost, in runs of the model, of integrating the equation for one sample.
    rhs_degree : int
        The degree of ``rhs`` as a polynomial in the state, up to which the Galerkin system is
        exact. A linear equation is cheaper with 1. Any other function is approximated.
    stiff : bool
        Whether to integrate with backward differences, and not with a Runge-Kutta formula.
    max_steps : int
        A Galerkin system that needs more steps than this counts as diverged.

    Examples
    --------
    A decay from 1, at a rate on [0, 1], has the mean 1 - 1/e at t = 1.

    >>> import numpy as np
    >>> from scipy import stats
    >>> import omuq
    >>> decay = omuq.ODE(
    ...     rhs=lambda t, state, rate: -rate * state,
    ...     initial=lambda: [1.0],
    ...     times=[1.0],
    ...     outputs=lambda times, states: {"y": states[0, :, -1]},
    ... )
    >>> model = omuq.FunctionModel(lambda rate: {"y": np.exp(-rate)}, vectorized=True)
    >>> inputs, statistics = {"rate": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> estimator = omuq.CVPC(decay, degree=2)
    >>> result = omuq.estimate(model, inputs, statistics, estimator=estimator, budget=60, seed=0)
    >>> abs(result["mean"].value - (1 - 1 / np.e)) < 4 * result["mean"].rmse
    True
    """

    rhs: Callable[..., Any]
    initial: Callable[..., Any]
    times: Any
    outputs: Callable[..., Mapping[str, Any]]
    _: KW_ONLY
    cost: float = 1.0
    rhs_degree: int = 2
    stiff: bool = False
    max_steps: int = 10_000

    def __post_init__(self) -> None:
        for role in _LEADING:
            _Function(role, getattr(self, role))
        object.__setattr__(self, "times", _checked_times(self.times))
        if not (isinstance(self.cost, Real) and 0 <= float(self.cost) < math.inf):
            raise ValueError(f"ODE: `cost` must be a number from 0 on, not {self.cost!r}.")
        for name in "rhs_degree", "max_steps":
            if not isinstance(count := getattr(self, name), Integral) or count < 1:
                raise ValueError(f"ODE: `{name}` must be a whole number from 1 on, not {count!r}.")

    @property
    def _key(self) -> tuple[Hashable, ...]:
        return tuple(getattr(self, field.name) for field in fields(self))

    def _check_names(self, random: Collection[str]) -> bool:
        """Refuse a random input that is not taken, and say whether the design can play no part."""
        functions = [_Function(role, getattr(self, role)) for role in _LEADING]
        named = {name for function in functions for name in function.named}
        for name in random:
            if not any(function.takes(name) for function in functions):
                raise ValueError(
                    f"random input {name!r} is not an input of the ODE. {suggestion(name, named)} "
                    "A function that ignores some inputs takes **kwargs."
                )
        return named <= set(random) and not any(function.takes_any for function in functions)

    def _rehearse(
        self, sample: Mapping[str, NDArray], design: Mapping[str, Any], layout: Layout | None
    ) -> None:
        """Call each function on copies of one sample, to refuse wrong names and shapes."""
        with np.errstate(all="ignore"):
            states = len(SampledEquation(self, sample, design).initial())
            # A count that no other axis has shows up axes in the wrong order.
            count = min({5, 6, 7} - {states, len(self.times)})
            copies = {name: np.repeat(value, count, axis=0) for name, value in sample.items()}
            ensemble = SampledEquation(self, copies, design)
            start = ensemble.initial(states)
            ensemble.rates(0.0, start.copy())
            ensemble.values(np.repeat(start[..., None], len(self.times), axis=-1), layout)


class SampledEquation:
    """An equation for some samples of its inputs, with the shapes of its answers checked."""

    def __init__(self, ode: ODE, random: Mapping[str, NDArray], design: Mapping[str, Any]) -> None:
        self._times = np.array(ode.times)
        self._samples = len(next(iter(random.values())))
        # OpenMDAO gives a scalar the shape (1,).
        flat = {name: v[:, 0] if v.shape[1:] == (1,) else v for name, v in random.items()}
        self._calls = {
            role: _Function(role, getattr(ode, role)).bound({**design, **flat}) for role in _LEADING
        }

    def initial(self, states: int | None = None) -> NDArray:
        """The state at t = 0, of shape (states, samples)."""
        return self._table("initial", self._calls["initial"](), states)

    def rates(self, t: float, state: NDArray) -> NDArray:
        """The right-hand side, of the state's shape."""
        return self._table("rhs", self._calls["rhs"](t, state), len(state))

    def values(self, states: NDArray, layout: Layout | None) -> NDArray:
        """The outputs of a layout, (samples, width), from states (states, samples, times)."""
        given = self._calls["outputs"](self._times.copy(), states)
        if not isinstance(given, Mapping):
            raise TypeError(
                f"`outputs` of the ODE must return a dict by name, not a {type(given).__name__}."
            )
        tables = [np.empty((self._samples, 0))]
        for name, shape in layout.shapes.items() if layout else ():
            if name not in given:
                raise ValueError(f"{name!r} is not an output of the ODE. {suggestion(name, given)}")
            found = np.shape(given[name])
            if found[:1] != (self._samples,) or not fills(found[1:], shape):
                raise ValueError(
                    f"output {name!r} of the ODE has the shape {found} for {self._samples} samples "
                    f"and {len(self._times)} times. The model's has {(self._samples, *shape)}."
                )
            tables.append(np.reshape(given[name], (self._samples, -1)))
        return np.hstack(tables, dtype=float)

    def _table(self, role: str, rows: Any, states: int | None) -> NDArray:
        listed = isinstance(rows, list | tuple) or np.ndim(rows) > 0
        if not listed or len(rows) == 0 or states not in (None, len(rows)):
            raise ValueError(
                f"`{role}` of the ODE must return a list with one row a state"
                + (f", {states} in all" if states else "")
                + (f", and gave {len(rows)} rows." if listed else f", and gave {rows!r}.")
                + " A single state is a list of one row."
            )
        table = np.empty((len(rows), self._samples))
        for index, row in enumerate(rows):
            if row is None or np.shape(row) not in ((), (1,), (self._samples,)):
                found = "is None" if row is None else f"has the shape {np.shape(row)}"
                raise ValueError(
                    f"row {index} from `{role}` of the ODE {found}. It must be a number, or have "
                    f"one for each of the {self._samples} samples."
                )
            table[index] = row
        return table


class _Function:
    """One of the three functions, and the inputs that it takes."""

    def __init__(self, role: str, function: Callable[..., Any]) -> None:
        self._role, self._function = role, function
        try:
            signature = inspect.signature(function)
            self._leading = set(signature.bind_partial(*_LEADING[role]).arguments)
        except (TypeError, ValueError):
            call = ", ".join([*_LEADING[role], "**inputs"])
            raise TypeError(
                f"ODE: `{role}` must be a function that can be called as {role}({call}), "
                f"not {function!r}."
            ) from None
        rest = [p for p in signature.parameters.values() if p.name not in self._leading]
        self.takes_any = any(p.kind is p.VAR_KEYWORD for p in rest)
        self.named = {
            p.name: p for p in rest if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
        }
        if any(p.kind is p.POSITIONAL_ONLY and p.default is p.empty for p in rest):
            raise TypeError(f"ODE: `{role}` must take its inputs by name. Wrap it in a function.")

    def takes(self, name: str) -> bool:
        return name in self.named or (self.takes_any and name not in self._leading)

    def bound(self, inputs: Mapping[str, Any]) -> Callable[..., Any]:
        for name, parameter in self.named.items():
            if name not in inputs and parameter.default is parameter.empty:
                raise ValueError(
                    f"`{self._role}` of the ODE needs {name!r}, which is neither a random nor a "
                    f"design input of the study. {suggestion(name, inputs)}"
                )
        taken = {name: value for name, value in inputs.items() if self.takes(name)}
        return lambda *leading: self._function(*leading, **taken)


def _checked_times(times: Any) -> tuple[float, ...]:
    try:
        array = np.atleast_1d(np.asarray(times, dtype=float))
    except (TypeError, ValueError):
        array = np.empty(0)
    usable = array.ndim == 1 and array.size > 0 and np.isfinite(array).all()
    if not usable or array[0] < 0 or (np.diff(array) <= 0).any():
        raise ValueError(
            f"ODE: `times` must be finite and increase from 0 or later, not {times!r}."
        )
    return tuple(array.tolist())
