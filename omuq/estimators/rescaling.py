"""Lets any method work on outputs of an extreme size, as if they were about 1."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from ..models.scaled_simulator import ScaledSimulator, exponent_of_runs, run_sizes
from ..statistics.normal import index_of
from ..statistics.probability import Event
from ..statistics.scaling import Exponents, divided, inverse, shifted
from .account import shaped
from .core.groups import TARGET, Group
from .request import Request
from .results.result import Estimate
from .visit import Findings, Method, Visit

#: Beyond this power of two, a fourth power is no float.
LOST_EXPONENT = 250


class Rescaling:
    """``requests`` is the list that the methods hold. It is rescaled while one of them works.

    An entry's groups stay in the model's units. All else in it is divided by its ``exponents``.
    """

    def __init__(self, simulator: ScaledSimulator, requests: list[Request]) -> None:
        self._simulator, self._shared, self._asked = simulator, requests, tuple(requests)
        #: While a driver checks a design: the limits of the constrained statistics, by name.
        self.limits: Mapping[str, NDArray] = {}

    def requests(self, exponents: Exponents) -> list[Request]:
        """The requests, for outputs that are rescaled. An index becomes its probability."""
        return [self._limited(r.as_probability()).rescaled(exponents) for r in self._asked]

    def _limited(self, request: Request) -> Request:
        limits = self.limits.get(request.name)
        if limits is None or not (isinstance(request.statistic, Event) and request.has_tolerance):
            return request
        chances = np.where(limits == 0, 0, ndtr(-limits)) if request.of_index else limits
        return replace(request, limit=np.nan_to_num(chances, nan=0.5).clip(0, 1))

    def estimate(self, method: Method, visit: Visit) -> Findings:
        """What a method finds, in the model's units."""
        entry, simulator = visit.entry, self._simulator

        def work(again: bool) -> Findings:
            if again:
                entry.groups, entry.placed, entry.stages, entry.summaries = [], {}, {}, {}
                entry.neighbour, entry.earlier, entry.inherited = None, {}, ()
            entry.exponents = exponents = simulator.exponents
            requests = self.requests(exponents)
            entry.groups = divided_groups(entry.groups, exponents)
            try:
                self._shared[:] = requests
                found = method.estimate(visit)
            finally:
                self._shared[:] = self._asked
                entry.groups = divided_groups(entry.groups, inverse(exponents))
            estimates, shortfall = restored(requests, found.estimates, found.shortfall)
            return replace(found, estimates=estimates, shortfall=shortfall)

        has_runs = bool(entry.groups or entry.placed or entry.stages)
        return simulator.at_safe_scale(work, entry.exponents, sized=has_runs)


def divided_groups(groups: Sequence[Group], exponents: Exponents) -> list[Group]:
    """Groups of runs in the model's units, rescaled."""
    if not exponents:
        return list(groups)
    return [
        replace(group, outputs={s: divided(own, exponents) for s, own in group.outputs.items()})
        for group in groups
    ]


def out_of_scale(pilot: Group, exponents: Exponents) -> str:
    """What to say if runs are so far from exponents that were fixed that their errors are lost."""
    for name, values in pilot.outputs[TARGET].items():
        sizes = run_sizes([shifted(values, -exponents.get(name, 0))])
        if abs(exponent_of_runs(sizes)) > LOST_EXPONENT:
            return f"output {name!r} has changed its size too much for its errors to be computed"
    return ""


def restored(
    requests: Sequence[Request], estimates: Mapping[str, Estimate], shortfall: str
) -> tuple[dict[str, Estimate], str]:
    """The estimates of rescaled requests in the model's units, and all that they lack."""
    found, problems = dict(estimates), [shortfall] * bool(shortfall)
    for request in (request for request in requests if request.of_index):
        chance = found[request.name]
        index, rmse = index_of(chance.value, chance.rmse)
        if request.limit is None and np.isin(chance.value, (0, 1)).any():
            problems.append(f"{request.name!r} is only a bound, as its probability is 0 or 1")
        unbounded = -math.inf, math.inf
        own = replace(chance, value=_frozen(index), rmse=_frozen(rmse), _bounds=unbounded)
        found[request.name] = own
    for request in (request for request in requests if request.exponent):
        own, exponent = found[request.name], request.exponent
        value, rmse = shifted(own.value, exponent), shifted(own.rmse, exponent)
        size = np.abs(np.nan_to_num(own.value, posinf=0, neginf=0)).max()
        if size and not np.finfo(float).tiny <= shifted(size, exponent) < math.inf:
            rmse = np.full(np.shape(rmse), np.nan)
            problems.insert(
                0,
                f"{request.name!r} is about 1e{round(math.log10(size) + exponent * math.log10(2))}"
                ", which no float can hold. Ask for a Std in place of a Variance, or give the "
                "output other units",
            )
        bounds = tuple(shifted(np.array(own._bounds), exponent).tolist())
        found[request.name] = replace(own, value=_frozen(value), rmse=_frozen(rmse), _bounds=bounds)
    return found, "; ".join(problems)


def _frozen(values: Any) -> Any:
    return shaped(np.ravel(values), np.shape(values))
