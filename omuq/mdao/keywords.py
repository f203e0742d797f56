"""Keywords that users bring from other tools, and what takes their place here."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, ParamSpec, TypeVar

from ..models.protocol import suggestion

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")

INSTEAD = {
    ("samples", "n_samples", "num_samples", "n"): (
        "The number of runs follows from a statistic's `rmse` or `rtol`, or from a `budget`."
    ),
    ("rmse", "rtol", "tol", "atol", "tolerance"): (
        "A tolerance is the `rmse` or `rtol` of a statistic, given to add_statistic or estimate."
    ),
    ("lower", "upper", "bounds", "equals", "ref", "ref0", "scaler"): (
        "Limits and scaling go to the model's add_design_var or add_constraint."
    ),
    ("mean", "std", "mu", "sigma"): "Pass a distribution, such as scipy.stats.norm(mean, std).",
    ("maxiter", "max_iter"): "A driver's limit is `max_evaluations`.",
    ("optimizer",): "Only GradientDriver takes one. Each other driver is one method.",
}


@contextlib.contextmanager
def checking_options(owner: Any, given: Iterable[str]) -> Iterator[None]:
    """Around the constructor of a component or a driver: say what to write for a wrong option."""
    try:
        yield
    except KeyError:
        _check(type(owner).__name__, given, list(owner.options))
        raise


def checking_keywords(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """The same for the keywords of a function."""
    parameters = inspect.signature(function).parameters
    known = parameters.keys() - {"self"}
    named = [name for name, own in parameters.items() if own.kind is own.KEYWORD_ONLY]

    @functools.wraps(function)
    def checked(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Returned:
        _check(function.__qualname__, kwargs, known)
        if named and len(args) > len(parameters) - len(named):
            raise TypeError(
                f"{function.__qualname__} takes these only by name: {', '.join(named)}."
            )
        return function(*args, **kwargs)

    return checked


def _check(owner: str, given: Iterable[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            advice = (text for names, text in INSTEAD.items() if name in names)
            raise TypeError(
                f"{owner} has no keyword {name!r}. {next(advice, suggestion(name, known))}"
            ) from None
