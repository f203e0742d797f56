"""What lies around the estimators of a search: its links to them, and its totals."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.driver import Driver

from ...estimators.common_samples.chain_rule import NoDerivativeError
from ...estimators.links import Uses
from ...models.derivative_check import DerivativeCheck
from ...statistics.scaling import shifted
from .. import compat
from ..component.estimator_variables import MOST_PARTIALS
from ..exposed import exposed
from ..nesting import owner_of, path_of
from .driver_variables import Checkpoint, DriverVariables
from .noise_propagation import NoiseSources


def uses_of(variables: DriverVariables, sources: NoiseSources) -> Callable[[Any], Uses]:
    """Tells of each estimator what the driver does with its inputs and its statistics."""
    moved = sources.downstream(variables.design_outputs)
    sizes = [meta["global_size"] for meta in variables.responses[1:]]
    lower, upper = variables.constraint_lower, variables.constraint_upper
    # Between two limits there is no one level.
    single = np.where(
        np.isinf(lower) | (lower == upper), upper, np.where(np.isinf(upper), lower, 0)
    )
    by_response = [None, *np.split(single, np.cumsum(sizes)[:-1])]

    def uses(component: Any) -> Uses:
        path, study = path_of(component), component._study
        inputs = [
            name for name in component._set_up_design if not study.simulator.inputs[name].discrete
        ]
        fed = {name: sources.source_of(f"{path}.{exposed(name)}") for name in inputs}
        read, objectives, limits = [], [], {}
        for request, shape in zip(study.requests, study.shapes, strict=True):
            name, output = request.name, f"{path}.{request.name}"
            pairs = zip(variables.responses, by_response, strict=False)
            own = [(meta, limit) for meta, limit in pairs if meta["source"] == output]
            read += [name] * bool(own or sources.is_read([output]))
            if len(own) == 1 and not sources.downstream([output]):
                ((meta, limit),) = own
                if limit is None:
                    objectives.append(name)
                else:
                    limits[name] = np.full(math.prod(shape), np.nan)
                    limits[name][... if meta["indices"] is None else meta["indices"].as_array()] = (
                        limit
                    )
        is_moved = {*variables.design_outputs, *(s for s in fed.values() if owner_of(s) in moved)}
        return Uses([name for name in inputs if fed[name] in is_moved], read, objectives, limits)

    return uses


def check_differentiable(component: Any, variables: DriverVariables, sources: NoiseSources) -> None:
    """Refuse an estimator whose outputs cannot all have the gradients that are asked of them."""
    study, path = component._study, path_of(component)
    inputs = (study.simulator.inputs[name] for name in component._set_up_design)
    width = sum(math.prod(own.shape or ()) for own in inputs if not own.discrete)
    if (count := width * sum(map(math.prod, study.shapes))) > MOST_PARTIALS:
        raise ValueError(
            f"GradientDriver takes at most {MOST_PARTIALS:,} derivatives of the statistics by "
            f"the design inputs, not {count:,}. Aggregate the outputs, as with a KSComp."
        )
    for name in (request.name for request in study.requests):
        error = f"{path}.{name}_rmse"
        if sources.is_read([error]) or any(meta["source"] == error for meta in variables.responses):
            raise ValueError(
                f"a response depends on {name}_rmse, which has no gradient. GradientDriver "
                "allows for the errors itself: use the statistic alone."
            )


class OuterCheck:
    """Refuses wrong totals of the model around the estimators. It spends none of their runs."""

    def __init__(self, driver: Driver, variables: DriverVariables) -> None:
        self._driver, self._variables, self._record = driver, variables, DerivativeCheck()
        self._first, self._size = variables.design(), variables.typical_size()
        if not compat.uses_derivatives(variables.model):
            raise RuntimeError(f"{driver.msginfo}: set the Problem up without derivatives=False.")

    def verify(
        self,
        design: np.ndarray,
        values: np.ndarray,
        jacobian: np.ndarray,
        responses: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        """Compare the totals at a design with the responses near it."""
        variables, checkpoint = self._variables, Checkpoint(self._variables.model)
        sizes = np.fmax(np.maximum(np.abs(design), np.abs(self._first)), self._size)
        room = np.array([variables.upper - design, design - variables.lower])
        sizes = np.minimum(np.where(sizes > 0, sizes, 1.0), room.max(axis=0))
        exponents = -np.frexp(np.maximum(np.abs(values), np.abs(jacobian) @ sizes))[1]

        def moved(sample: int, move: np.ndarray) -> np.ndarray:
            try:
                return np.asarray(shifted(responses(design + move), exponents))
            except om.AnalysisError:
                return np.full(len(values), np.nan)
            finally:
                checkpoint.restore()

        inward = np.where(room[0] >= room[1], sizes, -sizes)
        scaled = shifted(values, exponents)[None], shifted(jacobian, exponents[:, None])[None]
        errors = self._record.errors(*scaled, inward, moved)
        if errors is not None and errors.any():
            named = {**compat.objectives(self._driver), **compat.constraints(self._driver)}
            names = np.repeat(list(named), [meta["global_size"] for meta in named.values()])
            raise NoDerivativeError(
                f"{self._driver.msginfo}: the derivatives of {str(names[errors.argmax()])!r} "
                f"disagree with its values by {errors.max():.0%}, in the components around the "
                "EstimatorComp. Look for a wrong or missing partial with check_partials. A complex "
                "step cannot pass through an EstimatorComp."
            )
