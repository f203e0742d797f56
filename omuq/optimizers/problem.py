"""What an optimizer is given, and what it gives back."""

from __future__ import annotations

import enum
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np


@dataclass(frozen=True)
class Response:
    """The objective and the constraints at one design.

    Attributes
    ----------
    values : ndarray, shape (1 + constraints,)
        The objective, then the constraints.
    errors : ndarray, shape (1 + constraints,)
        The root-mean-square error of each value; 0 for an exact one.
    accurate : bool
        Whether every estimate met its tolerance.
    """

    values: np.ndarray
    errors: np.ndarray
    accurate: bool = True


class Evaluate(Protocol):
    """Runs the model at a design, and returns None if it fails there.

    ``tolerance_factor`` multiplies the tolerances of its estimates. With ``fresh``, the estimates
    must share no samples with earlier ones.
    """

    def __call__(
        self, design: np.ndarray, *, tolerance_factor: float, fresh: bool
    ) -> Response | None: ...


@dataclass(frozen=True)
class Problem:
    """A minimization within bounds, of responses that may be noisy.

    Attributes
    ----------
    evaluate : Evaluate
        The model.
    start, lower, upper : ndarray, shape (variables,)
        The first design and the bounds, which may be infinite or equal.
    constraint_lower, constraint_upper : ndarray, shape (constraints,)
        The limits of the constraints: infinite where there is none, equal for an equality.
    typical_size : ndarray, shape (variables,), optional
        The scale of each variable, NaN if unknown. Used where the bounds do not tell it.
    """

    evaluate: Evaluate
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    constraint_lower: np.ndarray = field(default_factory=lambda: np.empty(0))
    constraint_upper: np.ndarray = field(default_factory=lambda: np.empty(0))
    typical_size: np.ndarray | None = None


class Status(enum.Enum):
    """Why an optimization ended."""

    SUCCESS = "no gain is left that can be told from the noise"
    MAX_EVALUATIONS = "the evaluation limit was reached first; raise max_evaluations"
    BUDGET_SPENT = "the budget was spent first, so the design may not be the best; raise budget"
    CONTRADICTED = "the checks on fresh runs kept contradicting the surrogates"
    STALLED = "gain may be left that no step could find, as at a kink, in noise or at failures"
    NOISY = "the gradients are too noisy for the tolerance, even in the largest batch; loosen it"
    INFEASIBLE = "no design was found that meets the constraints"
    INACCURATE = "the final estimate missed its tolerance; raise its budget or its tolerance"
    UNBOUNDED = "the objective falls without end; bound the design variables"
    MODEL_FAILED = "no design was found at which the model runs"


@dataclass(frozen=True)
class Outcome:
    """The end of an optimization.

    Attributes
    ----------
    design : ndarray, shape (variables,)
        The chosen design, which is also the last one evaluated.
    response : Response or None
        Its responses on fresh samples, or None if the model failed there.
    status : Status
        Why the search ended, judged by that response.
    evaluations, failures : int
        Calls of the model, the final check included, and how many of them failed.
    """

    design: np.ndarray
    response: Response | None
    status: Status
    evaluations: int
    failures: int
