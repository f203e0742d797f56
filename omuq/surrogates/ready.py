"""Surrogates that the user hands in: functions, trained objects, and objects to be trained."""

import inspect
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..models.function_model import FunctionModel
from ..models.protocol import Model, default_name, suggestion
from ..models.wiring import check_shape, is_numeric
from .base import Fitted, ModelEvaluator, Surrogate
from .layout import Layout
from .regressor import CHUNK, Regressor, Same, predictions
from .variables import Variables


def as_surrogate(source: Any) -> Surrogate:
    """Adapt what the user gave as a surrogate."""
    if isinstance(source, Surrogate):
        return source
    if isinstance(source, FunctionModel):
        return Formula(source)
    system = isinstance(source, Model) or hasattr(source, "run_solve_nonlinear")
    if system:
        raise TypeError(
            "an OpenMDAO model cannot be a surrogate, whose runs are taken to be free. Pass it in "
            "`low_fidelity`."
        )
    if isinstance(source, type):
        raise TypeError(f"the surrogate is the class {source.__name__}. Call it to make one.")
    if callable(getattr(source, "predict", None)):
        if callable(getattr(source, "fit", None)):
            return Regressor(source)
        raise TypeError(
            f"the surrogate {type(source).__name__} has `predict` but no `fit`. If it is trained "
            "already, wrap it in omuq.Pretrained."
        )
    if callable(source):
        # An unnamed function would be called "model", and its mistakes be sought in the model.
        name = default_name(source)
        return Formula(FunctionModel(source, name="surrogate" if name == "model" else name))
    raise TypeError(
        "a surrogate must be one of omuq's, such as omuq.ChaosExpansion() or omuq.Kriging(), an "
        f"object with `fit` and `predict`, or a function of the inputs, not {source!r}."
    )


class Pretrained(Surrogate):
    """An object with ``predict(X)`` that is trained already, to be used as it is and at no cost.

    Parameters
    ----------
    predictor : object
        ``predict`` takes an array with one row a sample, and gives one row a sample.
    inputs : list of str, optional
        The inputs, random or design, that make the columns of ``X``. An array takes a column for
        each element. They have the values that the model is given. By default the random inputs,
        in the order of their sorted names.
    outputs : str or list of str, optional
        The outputs that make the columns of the prediction. One that no statistic uses is taken
        to fill one column, and one that is left out gets no control. By default all that the
        statistics use, in the order of their sorted names.

    Examples
    --------
    A straight line as a control variate for the mean of exp(u) on [0, 1].

    >>> import numpy as np
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": np.exp(u)}, vectorized=True)
    >>> inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> class Line:
    ...     def predict(self, X):
    ...         return 0.9 + 1.7 * X[:, 0]
    >>> estimator = omuq.SurrogateCV(omuq.Pretrained(Line(), inputs=["u"], outputs="y"))
    >>> result = omuq.estimate(model, inputs, statistics, estimator=estimator, budget=60, seed=0)
    >>> abs(result["mean"].value - (np.e - 1)) < 4 * result["mean"].rmse
    True
    >>> result.cost < result.monte_carlo_cost
    True
    """

    _learns = False

    def __init__(
        self,
        predictor: Any,
        *,
        inputs: str | Sequence[str] | None = None,
        outputs: str | Sequence[str] | None = None,
    ) -> None:
        if isinstance(predictor, type) or not callable(getattr(predictor, "predict", None)):
            raise TypeError(f"Pretrained takes an object with predict(X), not {predictor!r}.")
        self._predictor = predictor
        self._inputs, self._outputs = _names("inputs", inputs), _names("outputs", outputs)

    def __repr__(self) -> str:
        return f"Pretrained({type(self._predictor).__name__})"

    @property
    def _key(self) -> Hashable:
        return Pretrained, Same(self._predictor), self._inputs, self._outputs

    def _place(self, variables: Variables, evaluator: ModelEvaluator) -> Fitted:
        medians = variables.points(variables.space.medians())
        layout, random = evaluator.layout, sorted(evaluator.inputs(medians))
        inputs, outputs = self._inputs or random, self._outputs or list(layout.shapes)
        for name in inputs:
            if name not in random and not is_numeric(evaluator.design.get(name)):
                raise ValueError(
                    f"{self!r} takes {name!r}, which is neither a random nor a numeric design "
                    f"input. {suggestion(name, {*random, *evaluator.design} - {name})}"
                )
        if not layout.shapes.keys() & outputs:
            raise ValueError(
                f"{self!r} predicts {outputs[0]!r}, which no statistic uses. "
                + suggestion(outputs[0], layout.shapes)
            )
        edges = np.cumsum([0, *(math.prod(layout.shapes.get(name, ())) for name in outputs)])

        def predict(points: NDArray) -> NDArray:
            count, drawn = len(points), evaluator.inputs(points)
            columns = [
                drawn[name].reshape(count, -1)
                if name in drawn
                else np.tile(np.ravel(evaluator.design[name]), (count, 1))
                for name in inputs
            ]
            given = predictions(self._predictor, np.hstack(columns, dtype=float), edges[-1])
            values = np.zeros((count, layout.width))
            for name, part in zip(outputs, np.split(given, edges[1:-1], axis=1), strict=True):
                if name in layout.columns:
                    values[:, layout.columns[name]] = part
            return values

        try:
            predict(medians)
        except Exception as error:
            raise ValueError(
                f"{self!r} fails to predict {list(outputs)} from {list(inputs)}. Name its columns "
                f"with `inputs` and `outputs`. {type(error).__name__}: {error}"
            ) from error
        return Chunked(predict, layout)


class Formula(Surrogate):
    """A function of the inputs by name, which is taken to cost nothing.

    It takes every random input, and the design inputs that it needs.
    """

    _learns = False

    def __init__(self, model: FunctionModel) -> None:
        self._model = model

    def __repr__(self) -> str:
        return self._model.name

    @property
    def _key(self) -> Hashable:
        return Formula, Same(self._model._function), self._model.version

    def _check(self, variables: Variables) -> None:
        random = [factor.name for factor in variables.space.factors]
        self._model.open(dict.fromkeys([*random, *(self._parameters() or ())]), [])

    def _place(self, variables: Variables, evaluator: ModelEvaluator) -> Fitted:
        layout, taken = evaluator.layout, self._parameters()
        random = dict.fromkeys(factor.name for factor in variables.space.factors)
        fixed = {
            name: value
            for name, value in evaluator.design.items()
            if name not in random and (taken is None or name in taken)
        }
        runner = self._model.open(random | fixed, list(layout.shapes))

        def predict(points: NDArray) -> NDArray:
            with np.errstate(all="ignore"):
                batch = runner.run(fixed, evaluator.inputs(points), len(points), go_on=False)
            for failed in batch.failures.values():
                # A point outside the function's domain only makes it a poor surrogate.
                if not isinstance(failed.cause, ValueError | ArithmeticError | None):
                    raise ValueError(
                        f"the surrogate {self!r} raises {failed.cause!r}."
                    ) from failed.cause
                return np.full((len(points), layout.width), np.nan)
            for name, shape in layout.shapes.items():
                check_shape("output", name, repr(self), batch.outputs[name].shape[1:], shape)
            return layout.values(batch.outputs)

        return Chunked(predict, layout)

    def _parameters(self) -> Mapping[str, Any] | None:
        """What the function takes by name, or None if it takes anything."""
        try:
            parameters = inspect.signature(self._model._function).parameters
        except (TypeError, ValueError):
            return None
        return None if any(p.kind is p.VAR_KEYWORD for p in parameters.values()) else parameters


class Chunked(Fitted):
    """A function in the model's units, which is given a bounded number of points at a time."""

    def __init__(self, function: Callable[[NDArray], NDArray], layout: Layout) -> None:
        self._function, self._layout = function, layout

    def predict(self, points: NDArray) -> NDArray:
        values = np.empty((len(points), self._layout.width))
        for start in range(0, len(points), CHUNK):
            values[start : start + CHUNK] = self._function(points[start : start + CHUNK])
        return self._layout.rescaled(values)


def _names(option: str, given: Any) -> tuple[str, ...] | None:
    names = (given,) if isinstance(given, str) else given
    if names is None:
        return None
    if not (isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)):
        raise TypeError(f"`{option}` of Pretrained must be a list of names, not {given!r}.")
    return tuple(names)
