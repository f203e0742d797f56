"""An OpenMDAO component or group as a model."""

import copy
import inspect
import weakref
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from openmdao.core.system import System

from ..models.protocol import Model, Runner, digest, lasting_digest
from .system_runner import SystemRunner

_built: weakref.WeakSet[System] = weakref.WeakSet()


class SystemModel(Model):
    """An OpenMDAO system, run unchanged in a Problem of its own.

    Its variables are reset before each sample, its solvers are silent, and a solver that does not
    converge fails the sample.

    Parameters
    ----------
    source : System class, callable or System
        A class or a factory that needs no arguments, or an instance that has not been set up. An
        instance is copied.
    cost : float, optional
        The time of a run over that of the high-fidelity model. Measured if left out.
    name : str, optional
        The name in results and errors. By default that of the class or the factory.
    names : dict, optional
        Maps the study's names of inputs and outputs to the model's own, where they differ. An
        input mapped to None is not passed to this model.
    values : dict, optional
        Fixed inputs and initial guesses, in the model's own units.
    """

    def __init__(
        self,
        source: Any,
        *,
        cost: float | None = None,
        name: str | None = None,
        names: Mapping[str, str | None] | None = None,
        values: Mapping[str, Any] | None = None,
    ) -> None:
        own_name = str(getattr(source, "__name__", type(source).__name__))
        if not isinstance(source, System):
            _check_factory(source, own_name)
        super().__init__(name or ("model" if own_name == "<lambda>" else own_name), cost)
        for option, given in ("names", names), ("values", values):
            if not (given is None or isinstance(given, Mapping)):
                raise TypeError(f"`{option}` of {self.name} must be a dict, not {given!r}.")
        self._source = source
        self._names, self._values = dict(names or {}), copy.deepcopy(dict(values or {}))
        if isinstance(source, System):
            self._refuse_if_set_up(source)

    def open(self, inputs: Mapping[str, Any], outputs: Sequence[str]) -> Runner:
        return SystemRunner(self._build(), self.name, self._names, self._values, inputs, outputs)

    def fingerprint(self) -> Hashable:
        options = self._source.options.items() if isinstance(self._source, System) else []
        settings = [item for item in options if isinstance(item[1], str | int | float | np.ndarray)]
        return lasting_digest(self._source), digest([settings, self._names, self._values])

    def _build(self) -> System:
        if isinstance(self._source, System):
            self._refuse_if_set_up(self._source)
            try:
                return copy.deepcopy(self._source)
            except Exception as error:
                raise TypeError(
                    f"{self.name} cannot be copied ({error}). Pass a factory: a function without "
                    "arguments that builds a new one."
                ) from error
        system = self._source()
        if not isinstance(system, System):
            raise TypeError(
                f"{self.name} must build an OpenMDAO component or group, not {system!r}. "
                "For a function that computes outputs, use omuq.FunctionModel."
            )
        self._refuse_if_set_up(system)
        _built.add(system)
        return system

    def _refuse_if_set_up(self, system: System) -> None:
        # One instance in two Problems gives wrong numbers, and no error.
        if system in _built or system._problem_meta is not None:
            raise ValueError(
                f"{self.name} has already been set up in a Problem. Pass its class, or a factory: "
                "a function without arguments that builds a new one at each call."
            )


def _check_factory(source: Any, name: str) -> None:
    if not callable(source):
        raise TypeError(
            "a model must be an OpenMDAO component or group, its class, a factory that builds one, "
            f"or an omuq.FunctionModel, not {source!r}."
        )
    try:
        signature = inspect.signature(source)
    except (TypeError, ValueError):
        return
    try:
        signature.bind()
    except TypeError:
        if isinstance(source, type):
            advice = f"Pass a factory, such as lambda: {name}(...)."
        else:
            advice = "If it computes outputs from inputs, wrap it in omuq.FunctionModel."
        raise TypeError(f"the model {name} cannot be built without arguments. {advice}") from None
