"""One optimization of a sweep: its start, and what is read from it."""

import contextlib
import functools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import openmdao.api as om
from numpy.typing import NDArray

from ..estimators.request import Request
from ..estimators.results.result import Result
from ..estimators.study import Study
from ..models.protocol import suggestion
from ..models.store.catalogue import StoreWarning
from . import compat
from .component.estimator_comp import EstimatorComp
from .component.estimator_options import read_settings
from .drivers.driver_base import DriverBase
from .drivers.driver_variables import DriverVariables
from .drivers.noise_propagation import NoiseSources
from .nesting import estimators_within, path_of
from .ranks import gather


@dataclass
class SweepPoint:
    """What is known of one point so far. A response is a value and its error."""

    design: dict[str, NDArray] = field(default_factory=dict)
    responses: dict[str, tuple[Any, Any]] = field(default_factory=dict)
    cost: float = 0.0
    failed: bool = True
    message: str = ""


@dataclass(frozen=True)
class Extras:
    """The statistics that are estimated at the optima alone, and by whom."""

    requests: Sequence[Request]
    budget: float | None
    component: str | None


class Optimization:
    """A user's Problem, set up and checked. Nothing has been spent on its search yet.

    Attributes
    ----------
    objective : str
        Its name.
    sense : float
        1 if the objective is minimized, and -1 if it is maximized.
    names : list of str
        Of every response that it will have.
    """

    def __init__(self, problem: om.Problem, extras: Extras) -> None:
        if not isinstance(problem, om.Problem):
            raise TypeError(f"build must return an OpenMDAO Problem, not {problem!r}.")
        if not compat.is_set_up(problem):
            problem.setup()
        problem.final_setup()
        self._problem, driver = problem, problem.driver
        design_vars, objectives = compat.design_vars(driver), compat.objectives(driver)
        if not (driver.supports["optimization"] and design_vars and len(objectives) == 1):
            raise ValueError(
                "the Problem from build needs an optimizing driver, such as "
                "omuq.TrustRegionDriver(), design variables and one objective."
            )
        self._variables = DriverVariables(driver)
        self._components = estimators_within(problem.model)
        self._gather = functools.partial(gather, problem.model.comm, self._components)
        self._statistics = self._gather(self._promoted)
        (self.objective,), self.sense = objectives, np.sign(self._variables.objective_scaler)
        self.names = [*objectives, *compat.constraints(driver)]
        self.names += [name for own in self._statistics.values() for name in own]
        #: By component, on the rank where that works.
        self._extra: dict[EstimatorComp, Study] = {}
        if extras.requests:
            path = self._extras_owner(extras)
            self._gather(lambda c: self._add_study(c, extras) if path_of(c) == path else None)

    @property
    def cost(self) -> float:
        """Of every run so far."""
        extra = self._gather(lambda c: self._extra[c].total_cost if c in self._extra else 0.0)
        return sum(extra.values()) + sum(self._gather(lambda c: c.total_cost).values())

    def start_at(self, design: Mapping[str, NDArray]) -> None:
        """Move the design variables of the same name and size, within their bounds."""
        variables, parts = self._variables, []
        for name, own in self._design().items():
            parts.append(design[name] if np.size(design.get(name, ())) == own.size else own)
        start = np.concatenate([np.ravel(part) for part in parts])
        variables.set_design(start.clip(variables.lower, variables.upper))

    def run(self, point: SweepPoint) -> None:
        """Optimize, and fill in the point as far as that gets."""
        problem = self._problem
        with warnings.catch_warnings():
            # The sweep gives the warning, with the value that it is about.
            warnings.filterwarnings("ignore", ".* evaluations: ", om.DriverWarning)
            outcome = problem.run_driver()
        point.design, point.message = self._design(), outcome.exit_status
        if outcome.exit_status == "MODEL_FAILED":
            return
        point.responses = self._responses()
        for path, result in self._gather(lambda component: component.result).items():
            for name, own in self._statistics[path].items() if result is not None else ():
                point.responses.setdefault(name, _pair(result, own))
        for pairs in self._gather(self._estimate_extras).values() if outcome.success else ():
            point.responses |= pairs
        point.failed = not outcome.success

    def close(self) -> None:
        """Let go of the workers and the store."""
        self._problem.cleanup()
        for study in self._extra.values():
            study.simulator.close()

    def _promoted(self, component: Any) -> dict[str, str]:
        """The names of a component's statistics, by those that they have in the model."""
        if path_of(component) != component.pathname:
            # Those in a submodel have none.
            return {}
        promoted = functools.partial(compat.promoted_name, self._problem.model, kind="output")
        names = [request.name for request in component._study.requests]
        return {promoted(f"{component.pathname}.{name}"): name for name in names}

    def _design(self) -> dict[str, NDArray]:
        values = self._problem.driver.get_design_var_values(driver_scaling=False)
        return {name: _squeezed(value) for name, value in values.items()}

    def _responses(self) -> dict[str, tuple[Any, Any]]:
        driver, variables = self._problem.driver, self._variables
        values = driver.get_objective_values(driver_scaling=False)
        values |= driver.get_constraint_values(driver_scaling=False)
        values = {name: _squeezed(value) for name, value in values.items()}
        if isinstance(driver, DriverBase):
            assert driver._response is not None
            errors = driver._response.errors.copy()
        else:
            errors = NoiseSources(variables).errors(variables.values())
        errors[0] /= variables.objective_gain
        parts = np.split(errors, np.cumsum([value.size for value in values.values()])[:-1])
        pairs = zip(values.items(), parts, strict=True)
        return {name: (value, part.reshape(value.shape)) for (name, value), part in pairs}

    def _extras_owner(self, extras: Extras) -> str:
        by_path = self._statistics
        if extras.component is None and len(by_path) != 1:
            raise ValueError(
                f"`statistics` needs one EstimatorComp, and the model has {list(by_path)}. "
                "Name one with `component`."
            )
        if (path := extras.component or next(iter(by_path))) not in by_path:
            raise ValueError(f"no EstimatorComp is called {path!r}. {suggestion(path, by_path)}")
        if taken := [request.name for request in extras.requests if request.name in self.names]:
            raise ValueError(f"the Problem already has a response {taken[0]!r}. Rename the extra.")
        self.names += [request.name for request in extras.requests]
        return path

    def _add_study(self, component: EstimatorComp, extras: Extras) -> None:
        settings = read_settings(component.options)
        with warnings.catch_warnings():
            # The store has this model's runs of other outputs, and that is no surprise.
            warnings.simplefilter("ignore", StoreWarning)
            settings = replace(settings, budget=extras.budget or settings.budget)
            study, _ = component._assemble(extras.requests, settings)
        study.find_shapes({k: study.simulator.inputs[k].default for k in component._set_up_design})
        self._extra[component] = study

    def _estimate_extras(self, component: EstimatorComp) -> dict[str, tuple[Any, Any]]:
        if (study := self._extra.get(component)) is None:
            return {}
        assert component.result is not None
        with contextlib.closing(study.simulator), component._running() as bar:
            answer = study.estimate(component.result.design, progress=bar)
        for text, kind in answer.warnings:
            warnings.warn(f"at an optimum of the sweep: {text}", kind, stacklevel=1)
        return {name: _pair(answer.result, name) for name in answer.result}


def _pair(result: Result, name: str) -> tuple[Any, Any]:
    return _squeezed(result[name].value), _squeezed(result[name].rmse)


def _squeezed(value: Any) -> NDArray:
    """A copy, without an axis if it is one number."""
    return np.array(value, dtype=float).reshape(() if np.size(value) == 1 else np.shape(value))
