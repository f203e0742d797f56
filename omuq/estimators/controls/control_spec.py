"""Which surrogates an estimator makes, of which models, and where they serve."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...surrogates.base import Surrogate


class Slot(NamedTuple):
    """One surrogate of one model. Those of a ``series`` differ only in the model."""

    series: int
    model: int
    surrogate: Surrogate


@dataclass(frozen=True)
class ControlSpec:
    """The controls of an estimator."""

    surrogates: tuple[Surrogate, ...]
    #: Whether there is one surrogate a model, in the user's order, or each serves for all.
    one_a_model: bool = False
    #: Whether a surrogate that chooses its own points is also made of the low-fidelity models.
    placed_on_all: bool = False
    #: How many of the cheapest models get surrogates. By default all.
    levels: int | None = None
    #: Whether each model is controlled by all the surrogates, or by its own alone.
    shared: bool = True
    #: Those of earlier runs, each with its model.
    priors: tuple[tuple[int, Surrogate], ...] = ()

    @property
    def key(self) -> Hashable:
        """Equal for two recipes that come to the same."""
        keys = tuple(surrogate._key for surrogate in self.surrogates)
        return keys, self.one_a_model, self.placed_on_all, self.levels, self.shared

    def slots(self, models: Sequence[int]) -> list[Slot]:
        """The surrogates to make, given the models from the cheapest to the dearest."""
        priors = [Slot(-1, model, prior) for model, prior in self.priors if model in models]
        models = models[: self.levels]
        if self.one_a_model:
            return priors + [Slot(0, model, self.surrogates[model]) for model in models]
        return priors + [
            Slot(series, model, surrogate)
            for series, surrogate in enumerate(self.surrogates)
            for model in models
            if surrogate._learns or self.placed_on_all or model == 0
        ]


def read_surrogates(owner: str, given: Any) -> tuple[Surrogate, ...]:
    """The surrogates of what the user gave: none, one, or a list."""
    from ...surrogates.pce.chaos import ChaosExpansion
    from ...surrogates.ready import as_surrogate

    if given is None:
        return (ChaosExpansion(),)
    if not (listed := given if isinstance(given, list | tuple) else [given]):
        raise ValueError(f"{owner}: the list of surrogates is empty.")
    # An estimator with a surrogate of its own, such as Collocation, stands for that.
    listed = [
        spec.surrogates[0]
        if (spec := getattr(item, "_estimator_spec", None)) and spec.controls
        else item
        for item in listed
    ]
    try:
        return tuple(map(as_surrogate, listed))
    except TypeError as error:
        raise TypeError(f"{owner}: {error}") from None
