"""What the user declared of a study, as plain data."""

import functools
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...estimators.request import Request
from ...estimators.results.presentation import short
from ...estimators.study import Study
from ...inputs.distributions.joint import sobol_levels
from ...inputs.space import Draws, Factor
from ...statistics.moments import Mean
from ...statistics.tails import CVaR, Quantile, Tail
from ...surrogates.variables import Variables

#: Up to so many random variables are listed one by one, and get Sobol' indices.
MOST_LISTED = 60
REFERENCE_POINTS = 512
LEVELS = np.array([0.05, 0.5, 0.95])
ACTIONS = {"set": "", "add": "added: ", "scale": "times: "}


class Outline:
    """Holds no model and no run, and computes nothing until it is asked."""

    def __init__(self, study: Study, units: Sequence[str | None]) -> None:
        simulator = study.simulator
        self.space, self._inputs = simulator.space, simulator.inputs
        self._models, self._substitutes = simulator.names, dict(simulator.policy.values)
        self._outputs = {name: variable.units for name, variable in simulator.outputs.items()}
        self._requests = list(zip(study.requests, units, strict=True))
        self._parts = [pair for own in simulator.wiring.declarations for pair in own.parts.items()]

    @functools.cached_property
    def data(self) -> dict[str, Any]:
        """The models, the inputs, the outputs and the statistics."""
        return {
            "models": self._models,
            "random": self._random_rows(),
            "dependent": any(joint.coupled.any() for joint in self.space.joints),
            "inputs": {name: variable.units for name, variable in self._inputs.items()},
            "outputs": self._outputs,
            "substitutes": self._substitutes,
            "statistics": {r.name: _statistic(r, units) for r, units in self._requests},
        }

    def assembled(self, design: Mapping[str, Any], draws: Draws) -> dict[str, NDArray]:
        """The random inputs as the models get them."""
        nominal = {name: variable.default for name, variable in self._inputs.items()}
        return self.space.assemble(nominal | dict(design), draws)

    def acts_on(self, design: Mapping[str, Any]) -> bool:
        """Whether the random inputs move with the design."""
        return bool(self.space.reads) or any(own.name in design for own in self.space.factors)

    def reference(self, design: Mapping[str, Any]) -> dict[str, NDArray] | None:
        """An even sample of the random inputs, unless they are too many."""
        if self.space.dimension > MOST_LISTED:
            return None
        return self.assembled(design, self._sample)

    @functools.cached_property
    def _sample(self) -> Draws:
        return self.space.transform(sobol_levels(REFERENCE_POINTS, self.space.dimension))

    def _random_rows(self) -> list[list[Any]]:
        """The label, the distribution, the units and the quantiles at ``LEVELS``."""
        listed = self.space.dimension <= MOST_LISTED
        labels, rows = iter(Variables(self.space).labels if listed else ()), []
        # The factors of one input that act in the same way keep the order of their declarations.
        waiting = list(self._parts)
        for number, factor in enumerate(self.space.factors):
            if factor.parameter:
                quantiles, text = self._quantiles(number, factor), "a parameter, drawn"
                rows += [
                    [next(labels, factor.parameter), text, "", *q] for q in quantiles.T.tolist()
                ]
                continue
            kinds = [(name, str(own.apply)) for name, own in waiting]
            _, random = waiting.pop(kinds.index((factor.name, factor.apply)))
            text = ACTIONS[factor.apply] + _described(random.distribution)
            units = random.units or self._inputs[factor.name].units
            units = "" if factor.apply == "scale" else units or ""
            low, middle, high = quantiles = self._quantiles(number, factor)
            if listed:
                rows += [[next(labels), text, units, *own] for own in quantiles.T.tolist()]
            else:
                label = f"{factor.name} ({len(low):,} numbers)" if len(low) > 1 else factor.name
                rows.append([label, text, units, low.min(), np.median(middle), high.max()])
        return rows

    def _quantiles(self, number: int, factor: Factor) -> NDArray:
        if factor.law:
            return np.full((len(LEVELS), math.prod(factor.shape)), np.nan)
        if factor.joint is None:
            found = factor.marginal.quantile(np.multiply.outer(LEVELS, np.ones(factor.shape)))
        else:
            found = np.quantile(self._sample[number], LEVELS, axis=0)
        return np.asarray(found, dtype=float).reshape(len(LEVELS), -1)


def _described(distribution: Any) -> str:
    if hasattr(distribution, "kwds") and hasattr(distribution, "dist"):
        given = [short(np.asarray(value, dtype=float)) for value in distribution.args]
        given += [f"{name}={short(value)}" for name, value in distribution.kwds.items()]
        text = f"{distribution.dist.name}({', '.join(given)})"
    elif " at 0x" in (text := str(distribution)):
        text = type(distribution).__name__.removesuffix("_frozen")
    return textwrap.shorten(text, 100, placeholder=" ...")


def _statistic(request: Request, units: str | None) -> dict[str, Any]:
    statistic, formula = request.statistic, repr(request.statistic)
    if formula.startswith("("):
        formula = formula[1:-1]
    limits = {"rmse": request.rmse, "rtol": request.rtol}
    tolerance = " or ".join(f"{k} {short(v)}" for k, v in limits.items() if v is not None)
    terms = [term for term in statistic.terms if type(term) in (Mean, Quantile, CVaR)]
    return {
        "formula": formula,
        "units": units,
        "tolerance": tolerance,
        "terms": [[type(term).__name__, term.outputs[0], *_tail(term)] for term in terms],
        "bare": any(term is statistic for term in terms),
    }


def _tail(term: Any) -> tuple[float, str] | tuple[None, None]:
    """The level and the tail of the CVaR that it is, or whose VaR it is."""
    if isinstance(term, CVaR):
        return term.level, term.tail
    if isinstance(term, Tail):
        return (term.level, "upper") if term.level >= 0.5 else (1 - term.level, "lower")
    return None, None
