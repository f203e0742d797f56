"""Samples on which a model failed, and what is done about them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..statistics.elements import whole_name
from .batch import FailureKind

DEFAULT_FAILURE_SHARE = 0.5
#: Sampling stops early once so many failures would be this unlikely at the allowed share.
UNLIKELY = 1e-3


@dataclass(frozen=True)
class Failure:
    """One failed run.

    Attributes
    ----------
    model : str
        The name of the model.
    inputs : dict
        The design and random inputs of the run.
    reason : str
        What went wrong.
    kind : {"error", "not finite", "timeout", "crash"}
        Whether the model or its solver raised, an output was not finite, the run took too long, or
        its worker died.

    Examples
    --------
    >>> import math
    >>> import warnings
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": math.sqrt(u - 0.2)}, name="root")
    >>> inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> with warnings.catch_warnings(action="ignore", category=omuq.FailureWarning):
    ...     result = omuq.estimate(model, inputs, statistics, rmse=0.02, seed=0, on_failure="skip")
    >>> failure = result.failures[0]
    >>> print(failure.model, failure.kind, failure.inputs["u"] < 0.2)
    root error True
    """

    model: str
    inputs: Mapping[str, Any]
    reason: str
    kind: FailureKind = "error"

    def __str__(self) -> str:
        return f"{self.model} failed at {_listed(self.inputs)}: {self.reason}"


def changed_shape(
    output: str, model: str, shape: tuple[int, ...], earlier: tuple[int, ...], inputs: Mapping
) -> ValueError:
    """The error for a run, at these inputs, whose output has another shape than before."""
    return ValueError(
        f"output {output!r} of {model} changes shape between runs: at {_listed(inputs)} it has "
        f"shape {shape}, and before it had shape {earlier}. Pad it to one shape, or reduce it."
    )


def sample_at(fixed: Mapping[str, Any], varying: Mapping[str, NDArray], row: int) -> dict[str, Any]:
    """The inputs of one run of a batch."""
    return {**fixed, **{name: values[row] for name, values in varying.items()}}


def _listed(inputs: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={_shown(value)}" for name, value in inputs.items())


def _shown(value: Any) -> str:
    return repr(value.tolist()) if 0 < getattr(value, "size", 0) <= 50 else repr(value)


class SampleError(RuntimeError):
    """A sample failed, or more failed than may be skipped.

    Attributes
    ----------
    failure : Failure
        The model, the inputs and the reason of the last one.

    Examples
    --------
    >>> import math
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": math.sqrt(u - 0.2)}, name="root")
    >>> inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> try:
    ...     omuq.estimate(model, inputs, statistics, rmse=0.02, seed=0)
    ... except omuq.SampleError as error:
    ...     print(error.failure.model, error.failure.inputs["u"] < 0.2)
    root True
    """

    def __init__(self, message: str, failure: Failure | None = None) -> None:
        super().__init__(message)
        self.failure = failure


class FailureWarning(UserWarning):
    """An estimate rests on failed samples, which were skipped or given substitute outputs.

    Examples
    --------
    >>> import math
    >>> import warnings
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": math.sqrt(u - 0.2)}, name="root")
    >>> inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     result = omuq.estimate(model, inputs, statistics, rmse=0.02, seed=0, on_failure="skip")
    >>> omuq.FailureWarning in [warning.category for warning in caught]
    True
    """


@dataclass
class Tally:
    """The runs of one model at one design."""

    runs: int = 0
    failed: int = 0


@dataclass(frozen=True, eq=False)
class FailurePolicy:
    """The user's ``on_failure`` and ``max_failure_share``."""

    action: Literal["raise", "skip", "substitute"] = "raise"
    share: float = DEFAULT_FAILURE_SHARE
    values: Mapping[str, NDArray] = field(default_factory=dict)

    @classmethod
    def read(cls, on_failure: Any, share: Any, outputs: Sequence[str]) -> "FailurePolicy":
        """Check the options against the outputs that the statistics need."""
        if not (isinstance(share, Real) and 0 <= float(share) < 1):
            raise ValueError(
                f"max_failure_share must be at least 0 and under 1, such as 0.1, not {share!r}."
            )
        if isinstance(on_failure, str) and on_failure in ("raise", "skip"):
            return cls("skip", float(share)) if on_failure == "skip" else cls()
        if not isinstance(on_failure, Mapping):
            raise ValueError(
                "on_failure must be 'raise', 'skip' or a dict of the outputs to use in place of a "
                f"failed run's, such as {{{outputs[0]!r}: 1e3}}, not {on_failure!r}."
            )
        wholes = {name: on_failure.get(whole_name(name)) for name in outputs}
        # One number serves for any elements of its output.
        on_failure = {k: v for k, v in wholes.items() if isinstance(v, Real)} | dict(on_failure)
        if missing := [name for name in outputs if name not in on_failure]:
            raise ValueError(
                f"on_failure has values for {list(on_failure)}, but none for {missing}. It needs "
                "one for each output of the model that a statistic uses."
            )
        return cls("substitute", values={k: _substitute(k, on_failure[k]) for k in sorted(outputs)})

    @property
    def key(self) -> Hashable:
        """Equal for two policies that give the same statistics."""
        values = tuple((name, tuple(value.ravel().tolist())) for name, value in self.values.items())
        return self.action, self.share, values

    @property
    def lenient(self) -> "FailurePolicy":
        """The policy for runs at a neighbour, whose failure is no reason to fail this design."""
        return FailurePolicy("skip") if self.action == "raise" else self

    def check_shapes(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        """Refuse a substitute that does not fit its output."""
        for name, value in self.values.items():
            try:
                np.broadcast_to(value, shapes[name])
            except ValueError:
                raise ValueError(
                    f"output {name!r} has shape {shapes[name]}, but its value in on_failure has "
                    f"shape {value.shape}."
                ) from None

    def judge(self, failure: Failure, tally: Tally) -> SampleError | None:
        """The error to stop with, if any, after a failure."""
        if self.action == "raise":
            return SampleError(str(failure), failure)
        if not self.is_exceeded(tally):
            return None
        from scipy.special import bdtrc

        certain = bdtrc(tally.failed - 1, tally.runs, self.share) <= UNLIKELY
        return self.too_many(failure, tally) if certain else None

    def is_exceeded(self, tally: Tally) -> bool:
        """Whether more than the allowed share of the runs has been skipped."""
        return self.action == "skip" and tally.failed > self.share * tally.runs

    def too_many(self, failure: Failure, tally: Tally) -> SampleError:
        """The error for that, given the last failure."""
        return SampleError(
            f"{tally.failed} of {tally.runs} runs of {failure.model} failed, more than the "
            f"max_failure_share of {self.share:g}. The last: {failure}",
            failure,
        )

    def describe(self, failures: Sequence[Failure], runs: int, target: str) -> str:
        """What the failures among so many runs mean for the statistics of the model ``target``."""
        if not failures:
            return ""
        if self.action == "substitute":
            values = {name: value.tolist() for name, value in self.values.items()}
            effect = f"were given the outputs {values}, which the statistics include"
        elif self.action == "raise":
            effect = (
                "were skipped, as they were at an earlier design that served as a control variate"
            )
        else:
            effect = f"were skipped, so the statistics are conditional on the success of {target}"
        return f"{len(failures)} of {runs} runs failed and {effect}. The first: {failures[0]}"


def _substitute(name: str, given: Any) -> NDArray:
    try:
        value = np.array(given)
    except ValueError:
        value = np.array(None)
    if value.dtype.kind not in "biuf" or not value.size or not np.isfinite(value).all():
        raise ValueError(
            f"the value of {name!r} in on_failure must be finite numbers, not {given!r}. To count "
            "a failure as a violated limit, give a value beyond that limit."
        )
    return value.astype(float).reshape(value.shape if value.size > 1 else ())
