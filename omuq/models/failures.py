"""Samples on which a model failed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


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
    """

    model: str
    inputs: Mapping[str, Any]
    reason: str

    def __str__(self) -> str:
        inputs = ", ".join(f"{name}={_shown(value)}" for name, value in self.inputs.items())
        return f"{self.model} failed at {inputs}: {self.reason}"


def _shown(value: Any) -> str:
    return repr(value.tolist()) if 0 < getattr(value, "size", 0) <= 50 else repr(value)


class SampleError(RuntimeError):
    """A model raised, did not converge or gave a value that is not finite.

    Attributes
    ----------
    failure : Failure
        The model, the inputs and the reason.
    """

    def __init__(self, message: str, failure: Failure | None = None) -> None:
        super().__init__(message)
        self.failure = failure
