"""The base of all sampling estimators."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from numbers import Integral

from .core.groups import Scheme, Source

SMALLEST_PILOT = 10


class SamplingEstimator(ABC):
    """Base class of estimators. A subclass says which models may share samples, in ``schemes``.

    The weights, the errors, the choice between schemes and the number of samples in each group
    follow from that. An estimator holds settings only, and can serve several studies.

    Parameters
    ----------
    pilot : int, optional
        The samples taken before anything is judged, at least 10. Raise it if the model may do
        something drastic in fewer than one run in ten.
    """

    _sampler = "random"
    _needs_low_fidelity = False

    def __init__(self, *, pilot: int | None = None) -> None:
        if pilot is not None and not (isinstance(pilot, Integral) and pilot >= SMALLEST_PILOT):
            raise ValueError(
                f"{type(self).__name__}: pilot must be a whole number, at least {SMALLEST_PILOT}, "
                f"not {pilot!r}."
            )
        self._pilot = pilot

    @abstractmethod
    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> Sequence[Scheme]:
        """The ways to spend runs, from the simplest on. Plain sampling is always one more.

        Parameters
        ----------
        models : sequence
            A token for each model at the design: the high-fidelity one, then the others from the
            dearest to the cheapest.
        neighbours : sequence
            The same models at the nearest design already estimated. Empty if there is none.

        Returns
        -------
        list of list of list
            Each scheme is a list of groups, and each group lists the tokens that are run on the
            same samples. The first group of a scheme has ``models[0]``.
        """

    def __repr__(self) -> str:
        settings = [f"sampler={self._sampler!r}"] if self._sampler != "random" else []
        if pilot := getattr(self, "_pilot", None):
            settings.append(f"pilot={pilot}")
        return f"{type(self).__name__}({', '.join(settings)})"


def low_fidelity_subsets(models: Sequence[Source]) -> Iterator[tuple[int, ...]]:
    """The positions in ``models`` of every set of low-fidelity models, the smallest sets first."""
    for size in range(1, len(models)):
        yield from itertools.combinations(range(1, len(models)), size)
