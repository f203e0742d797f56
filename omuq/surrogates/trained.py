"""A surrogate that the user has trained, by the names of its inputs and outputs."""

import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..models.failures import Failure
from ..models.protocol import suggestion
from ..models.wiring import check_shape, is_numeric
from ..statistics.accuracy import AccuracyWarning
from ..statistics.scaling import shifted
from .base import Fitted, ModelEvaluator, Surrogate
from .cross_validation import POOR
from .layout import Layout
from .orthogonal.expansion import Expansion
from .regressor import Same
from .variables import Variables


class TrainedSurrogate(Surrogate):
    """What ``train_surrogate`` gives: a cheap function of the random inputs, at one design.

    Its statistics are those of the surrogate. They come with an ``AccuracyWarning`` if its
    ``held_out_error`` is large. Given to ``SurrogateCV`` it is a free control, and the estimate
    has a true error.

    Attributes
    ----------
    cost : float
        What the training cost, in runs.
    details : dict
        What the training chose, such as a degree or length scales.
    failures : tuple of Failure
        The runs that were skipped or given substitute outputs.

    Examples
    --------
    Of the variance of ``a + 2 * b``, four fifths come from ``b``.

    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda a, b: {"y": a + 2 * b})
    >>> inputs = {"a": stats.norm(), "b": stats.norm()}
    >>> trained = omuq.train_surrogate(model, inputs, "y", runs=20, seed=0)
    >>> print(f"{trained.variance['y']:.2f} {trained.sobol_indices['y']['b']:.2f}")
    5.00 0.80
    >>> print(trained.held_out_error["y"] < 1e-6)
    True
    """

    _learns = False

    def __init__(
        self,
        kind: str,
        fitted: Fitted,
        variables: Variables,
        layout: Layout,
        cost: float,
        failures: Sequence[Failure],
        held_out_error: NDArray,
    ) -> None:
        self._errors = held_out_error
        self.cost, self.details, self.failures = cost, dict(fitted.details), tuple(failures)
        self._kind, self._fitted, self._layout = kind, fitted, layout
        self._inputs = Layout({factor.name: factor.shape for factor in variables.space.factors})
        self._labels, self._fingerprint = variables.labels, variables.space.fingerprint()
        self._known_moments: tuple[NDArray, NDArray] | None = None

    def __repr__(self) -> str:
        return f"TrainedSurrogate({self._kind})"

    def __str__(self) -> str:
        unknown = "not measured (see `test_runs` of train_surrogate)"
        errors = unknown if np.isnan(self._errors).all() else _listed(self._worst_errors())
        return f"{self!r} from {self.cost:g} runs; held-out error {errors}"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def __getstate__(self) -> dict[str, Any]:
        from .saved import record_of

        return {
            "kind": self._kind,
            "fitted": record_of(self._fitted),
            "inputs": self._inputs.shapes,
            "outputs": self._layout.shapes,
            "exponents": self._layout.exponents,
            "labels": self._labels,
            "distributions": self._fingerprint,
            "cost": self.cost,
            "failures": [(f.model, f.inputs, f.reason, f.kind) for f in self.failures],
            "held_out_error": self._errors,
        }

    def __setstate__(self, state: dict[str, Any] | bytes) -> None:
        from .first_pickles import read_first_pickle
        from .saved import read_fitted

        if isinstance(state, bytes):
            vars(self).update(read_first_pickle(state))
            self._errors = np.full(self._layout.width, np.nan)
            return
        self._kind, self._fitted = state["kind"], read_fitted(state["fitted"])
        self._inputs, self._layout = Layout(state["inputs"]), Layout(state["outputs"])
        self._layout.exponents = state.get("exponents", 0)
        self._labels, self._fingerprint = state["labels"], state["distributions"]
        self.cost, self.details = state["cost"], dict(self._fitted.details)
        self.failures = tuple(Failure(*own) for own in state["failures"])
        self._errors, self._known_moments = state["held_out_error"], None

    @property
    def held_out_error(self) -> dict[str, Any]:
        """For each output, the RMSE on runs that the fit has not seen, over the output's deviation.

        It is 0 for a perfect surrogate, about 1 for a useless one, and NaN if it was not measured.
        """
        return _by_name(self._layout, self._errors.copy())

    def predict(self, inputs: Mapping[str, Any] | None = None, /, **named: Any) -> dict[str, Any]:
        """The outputs by name, for random inputs given in a dict or as keywords.

        Parameters
        ----------
        inputs, **named : float or array
            The random inputs as they are drawn: in their distributions' units, and before they are
            added to or multiplied with anything. Each is one value or has leading sample axes,
            which broadcast and which the outputs get too.

        Returns
        -------
        dict
        """
        return self._at(self._fitted.predict, inputs, named)

    def predict_std(
        self, inputs: Mapping[str, Any] | None = None, /, **named: Any
    ) -> dict[str, Any]:
        """Kriging's predictive standard deviation of each output (Lee and Kramer 2023, sec. 3.2).

        It is that of a new run about ``predict``, if the model is a Gaussian process with the
        fitted settings. Beside a kink or a jump it is too small.

        Parameters
        ----------
        inputs, **named : float or array
            As for ``predict``.

        Returns
        -------
        dict
        """
        if (process := getattr(self._fitted, "process", None)) is None:
            raise TypeError(
                f"{self!r} has no predictive deviation. Train an omuq.Kriging(), or see its "
                "`held_out_error`."
            )
        return self._at(lambda at: np.sqrt(process.predict_with_variance(at)[1]), inputs, named)

    def _at(
        self, function: Callable[[NDArray], NDArray], inputs: Any, named: Mapping[str, Any]
    ) -> dict[str, Any]:
        if not isinstance(inputs, Mapping | None):
            raise TypeError(f"predict takes its inputs by name: {list(self._inputs.shapes)}.")
        given, shapes = {**(inputs or {}), **named}, self._inputs.shapes
        for name in given.keys() - shapes.keys():
            raise ValueError(
                f"{name!r} is not a random input of {self!r}. {suggestion(str(name), shapes)}"
            )
        leading = {name: _sample_axes(name, given.get(name), own) for name, own in shapes.items()}
        try:
            samples = np.broadcast_shapes(*leading.values())
        except ValueError:
            raise ValueError(f"the inputs have unequal numbers of samples: {leading}.") from None
        points = np.empty((*samples, self._inputs.width))
        for name, columns in self._inputs.columns.items():
            size = columns.stop - columns.start
            points[..., columns] = np.reshape(given[name], (*leading[name], size))
        values = self._layout.restored(function(points.reshape(-1, self._inputs.width)))
        return _by_name(self._layout, values.reshape(*samples, self._layout.width))

    @property
    def mean(self) -> dict[str, Any]:
        """The mean of each output of a polynomial surrogate.

        It is exact for independent inputs. For dependent ones it is integrated where that can be
        done, and otherwise taken from 262,144 fixed quasi-random points.
        """
        return _by_name(self._layout, self._layout.restored(self._moments("mean")[0]))

    @property
    def variance(self) -> dict[str, Any]:
        """The variance of each output of a polynomial surrogate, found as ``mean`` is."""
        rescaled = self._moments("variance")[1]
        variance = self._layout.restored(rescaled, power=2)
        if np.any(np.isinf(variance) | (variance < np.minimum(rescaled, np.finfo(float).tiny))):
            warnings.warn(
                f"{self!r} has a variance that no float can hold. Give the output other units.",
                AccuracyWarning,
                stacklevel=2,
            )
        return _by_name(self._layout, variance)

    @property
    def sobol_indices(self) -> dict[str, dict[str, Any]]:
        """The share of the variance due to each random variable alone, as ``[output][input]``.

        For arrays, the output's axes come before the input's. The inputs must be independent.
        """
        return self._by_output_and_input(self._sobol()[0])

    @property
    def total_sobol_indices(self) -> dict[str, dict[str, Any]]:
        """Like ``sobol_indices``, with all the interactions of each random variable."""
        return self._by_output_and_input(self._sobol()[1])

    def _moments(self, wanted: str) -> tuple[NDArray, NDArray]:
        self._known_moments = self._known_moments or self._expansion(wanted).best_moments()
        self._warn_if_poor(wanted)
        return self._known_moments[0].copy(), self._known_moments[1].copy()

    def _sobol(self) -> tuple[NDArray, NDArray]:
        try:
            indices = self._expansion("Sobol' indices").sobol()
        except ValueError as error:
            raise AttributeError(f"{self!r}: {error}") from None
        self._warn_if_poor("Sobol' indices")
        return indices

    def _worst_errors(self) -> dict[str, float]:
        return {name: float(np.max(own)) for name, own in self.held_out_error.items()}

    def _warn_if_poor(self, wanted: str) -> None:
        if poor := {name: error for name, error in self._worst_errors().items() if error > POOR}:
            warnings.warn(
                f"{self!r} is too poor for its {wanted} to stand for the model's: its held-out "
                f"error, as a share of the output's deviation, is {_listed(poor)}. Train it on "
                "more runs or at a higher degree, until that is under "
                f"{POOR:g}. For moments with a true error, give it to omuq.SurrogateCV.",
                AccuracyWarning,
                stacklevel=4,
            )

    def _by_output_and_input(self, indices: NDArray) -> dict[str, dict[str, Any]]:
        return {
            name: _by_name(self._inputs, np.moveaxis(own, 0, -1))
            for name, own in self._layout.outputs(indices).items()
        }

    def _expansion(self, wanted: str) -> Expansion:
        if not isinstance(self._fitted, Expansion):
            raise AttributeError(
                f"{self!r} has no exact {wanted}, as it is no expansion in orthonormal "
                "polynomials. Train an omuq.ChaosExpansion(), or sample its `predict`."
            )
        return self._fitted

    @property
    def _key(self) -> Hashable:
        return TrainedSurrogate, Same(self._fitted)

    def _check(self, variables: Variables) -> None:
        if variables.labels != self._labels:
            raise ValueError(
                f"{self!r} was trained on the random inputs {self._labels}, not on "
                f"{variables.labels}. Train it on the same ones."
            )

    def _place(self, variables: Variables, evaluator: ModelEvaluator) -> Fitted:
        self._check(variables)
        ours, wanted = self._layout, evaluator.layout
        if not (shared := ours.shapes.keys() & wanted.shapes.keys()):
            raise ValueError(
                f"{self!r} predicts {list(ours.shapes)}, but the statistics use "
                f"{list(wanted.shapes)}."
            )
        for name in shared:
            check_shape("output", name, repr(self), ours.shapes[name], wanted.shapes[name])
        alike = variables.space.fingerprint() == self._fingerprint
        if alike and ours.columns == wanted.columns and np.all(ours.exponents == wanted.exponents):
            return self._fitted
        return _Rearranged(self._fitted, ours, wanted, alike)


class _Rearranged(Fitted):
    """A surrogate in a study of other outputs, or under other distributions than its own."""

    def __init__(self, fitted: Fitted, own: Layout, wanted: Layout, alike: bool) -> None:
        self._fitted, self._own, self._wanted, self._alike = fitted, own, wanted, alike
        self.details = fitted.details

    def predict(self, points: NDArray) -> NDArray:
        return self._moved(self._fitted.predict(points))

    def moments(self) -> tuple[NDArray, NDArray] | None:
        moments = self._fitted.moments() if self._alike else None
        return moments and (self._moved(moments[0]), self._moved(moments[1], power=2))

    def _moved(self, values: NDArray, power: int = 1) -> NDArray:
        moved = np.zeros((*values.shape[:-1], self._wanted.width))
        ours = np.broadcast_to(self._own.exponents, self._own.width)
        exponents = np.zeros(self._wanted.width, int)
        for name in self._own.columns.keys() & self._wanted.columns.keys():
            there, here = self._wanted.columns[name], self._own.columns[name]
            moved[..., there], exponents[there] = values[..., here], ours[here]
        return np.asarray(shifted(moved, power * (exponents - self._wanted.exponents)))


def _listed(errors: Mapping[str, float]) -> str:
    return ", ".join(f"{error:.2g} in {name!r}" for name, error in errors.items())


def _sample_axes(name: str, value: Any, shape: tuple[int, ...]) -> tuple[int, ...]:
    if value is None:
        raise ValueError(f"predict needs a value of the random input {name!r}.")
    if not is_numeric(value):
        raise TypeError(f"input {name!r} must be real numbers, not {value!r}.")
    given = np.shape(value)
    leading = given[: max(len(given) - len(shape), 0)]
    if (*leading, *shape) != given:
        raise ValueError(f"input {name!r} has shape {shape}, but its value has shape {given}.")
    return leading


def _by_name(layout: Layout, values: NDArray) -> dict[str, Any]:
    return {name: own if own.ndim else float(own) for name, own in layout.outputs(values).items()}
