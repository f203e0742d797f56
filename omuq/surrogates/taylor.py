"""Taylor series about the means of the random inputs."""

from typing import Literal

import numpy as np

from ..models.derivatives.differentiated import DERIVATIVE_COST
from ..statistics.tags import Tag
from .base import Fitted, ModelEvaluator, Surrogate
from .differences import Series, from_differences, from_gradients
from .orthogonal.basis import MOST_ENTRIES, MOST_TERMS, basis, basis_size
from .orthogonal.expansion import Expansion
from .orthogonal.polynomials import family
from .variables import Variables


class Taylor(Surrogate):
    """The model's Taylor series about the means of the random inputs.

    It uses an OpenMDAO system's own derivatives, if one extra run bears them out. The first order
    then costs 4 runs, and the second 2 more for each of the d random variables. Otherwise, or if
    an input takes whole numbers, finite differences cost d + 1 runs, or (d + 1)(d + 2) / 2.

    Parameters
    ----------
    order : {1, 2}
        The order of the series.

    Examples
    --------
    The tangent at u = 1/2 as a control variate for the mean of exp(u) on [0, 1].

    >>> import numpy as np
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": np.exp(u)}, vectorized=True)
    >>> inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> estimator = omuq.SurrogateCV(omuq.Taylor())
    >>> result = omuq.estimate(model, inputs, statistics, estimator=estimator, budget=60, seed=0)
    >>> abs(result["mean"].value - (np.e - 1)) < 4 * result["mean"].rmse
    True
    >>> result.cost < result.monte_carlo_cost
    True
    """

    _learns = False
    _tag = Tag("Taylor", order="order")

    def __init__(self, order: Literal[1, 2] = 1) -> None:
        if isinstance(order, bool) or order not in (1, 2):
            raise ValueError(f"Taylor: order must be 1 or 2, not {order!r}.")
        self.order = int(order)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(order={self.order})"

    def _check(self, variables: Variables) -> None:
        size = basis_size(variables.dimension, self.order)
        if size > (most := min(MOST_TERMS, MOST_ENTRIES // variables.dimension)):
            raise ValueError(
                f"{self!r} in {variables.dimension:,} inputs has {size:,} terms, and at most "
                f"{most:,} can be built."
            )

    def _placed_cost(self, variables: Variables) -> float:
        # At worst the model's derivatives are tried, with runs to check them, and then fail.
        tried = 2 + self.order + DERIVATIVE_COST * basis_size(variables.dimension, self.order - 1)
        return tried + basis_size(variables.dimension, self.order)

    def _place(self, variables: Variables, evaluator: ModelEvaluator) -> Fitted:
        series = from_gradients(variables, evaluator, self.order)
        series = series or from_differences(variables, evaluator, self.order)
        # Under tails so heavy, the orthonormal polynomials are not polynomials of the input.
        heavy = any(family(column, 1).scored for column in variables.columns)
        return series if heavy else _as_expansion(series, variables)


def _as_expansion(series: Series, variables: Variables) -> Expansion:
    """The same polynomial in the orthonormal basis, where its moments can be read off."""
    recurrences = [family(column, 2).recurrence for column in variables.columns]
    means = np.array([own.mean for own in recurrences])
    deviations = np.array([own.deviation if own.degree else 0.0 for own in recurrences])
    terms = basis(variables, 1 if series.hessian is None else 2)
    constant, linear = series.predict(means[None])[0], series.gradient * deviations
    coefficients = np.zeros((len(terms), len(constant)))
    first = terms.indices.argmax(axis=1)
    degrees = terms.indices.sum(axis=1)
    if series.hessian is not None:
        scaled = series.hessian * deviations * deviations[:, None]
        halves = np.einsum("wii->wi", scaled) / 2
        # By the recurrence, p1² = 1 + skewness p1 + norm p2.
        skewness = np.array([own.shifts[1] if own.degree else 0.0 for own in recurrences])
        norms = np.array([own.norms[2] if own.degree > 1 else 0.0 for own in recurrences])
        constant += halves.sum(axis=1)
        linear += series.hessian @ (means - series.centre) * deviations + halves * skewness
        np.einsum("wii->wi", scaled)[:] = halves * norms
        last = variables.dimension - 1 - terms.indices[:, ::-1].argmax(axis=1)
        coefficients[degrees == 2] = scaled[:, first[degrees == 2], last[degrees == 2]].T
    coefficients[0], coefficients[degrees == 1] = constant, linear[:, first[degrees == 1]].T
    return Expansion(terms, coefficients, series.details)
