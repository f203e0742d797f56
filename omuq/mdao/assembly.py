"""Builds a study from what the user declared, for the component and for ``estimate`` alike."""

import copy
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..estimators.request import Request
from ..estimators.settings import Settings
from ..estimators.study import Study
from ..inputs.declaration import Declaration, Names
from ..inputs.random_input import RandomInput
from ..inputs.space import Variable
from ..models.failures import FailurePolicy
from ..models.prior_runs import PriorRuns, read_table, wanted_variables
from ..models.protocol import Context, Model, suggestion
from ..models.scaled_simulator import ScaledSimulator
from ..models.simulator import Shapes
from ..models.store.catalogue import StoreUser
from ..models.store.encoding import design_text
from ..models.wiring import Wiring, wire
from ..models.workers.teams import Teams
from ..statistics.bounds import without_bounds
from .units import Measured, convert, measure


def assemble(
    model: Any,
    low_fidelity: Any,
    design: Mapping[str, Variable],
    random: Sequence[tuple[Names, RandomInput]],
    requests: Sequence[Request],
    settings: Settings,
    unset_design: float | None = None,
    store: StoreUser | None = None,
    model_options: Sequence[tuple[str, Mapping[str, Any]]] = (),
    team: Teams | None = None,
    outputs_dir: Callable[[], Path] = Path,
) -> tuple[Study, list[Measured]]:
    """Check everything that can be checked without a run. Also gives the statistics' units.

    ``unset_design`` is the value of a design input that gets none from the user or the model.
    ``store`` tells who uses the store of the settings, if that is a component, and
    ``model_options`` what its Problem says to the wrapped systems. ``team`` has the MPI ranks that
    run the samples, if they do. A recorder of the samples writes in ``outputs_dir``.
    """
    if model is None:
        raise ValueError("there is no model. Pass one as `model`.")
    if not isinstance(low_fidelity, list | tuple):
        low_fidelity = [] if low_fidelity is None else [low_fidelity]
    models = [_as_model(source) for source in (model, *low_fidelity)]
    if low_fidelity and models[0].cost not in (None, 1):
        raise ValueError(
            f"costs are relative to the high-fidelity model, so {models[0].name} costs 1, not "
            f"{models[0].cost:g}. Divide the other costs by that."
        )
    for cheap in models[1:]:
        if cheap.cost is not None and cheap.cost > 1:
            warnings.warn(
                f"the low-fidelity model {cheap.name} costs {cheap.cost:g} high-fidelity runs, so "
                f"it cannot save any. If it is {cheap.cost:g} times as fast, its cost is "
                f"1 / {cheap.cost:g}. Leave `cost` out to have it measured.",
                stacklevel=1,
            )
    if not random:
        raise ValueError("there is no random input.")
    for name in design:
        check_input_name(name)
    for names, _ in random:
        for one in names if isinstance(names, tuple) and names else [names]:
            check_input_name(one)
    settings.check(requests, len(low_fidelity))
    terms = [term for request in requests for term in request.statistic.terms]
    outputs = list(dict.fromkeys(output for term in terms for output in term.outputs))
    policy = FailurePolicy.read(settings.on_failure, settings.max_failure_share, outputs)
    declarations = [Declaration(*pair) for pair in random]
    declared = _declared_units(design, declarations)
    drawn = frozenset(name for own in declarations for name in own.names)
    context = Context(model_options, declared, frozenset(design), drawn, comm=team and team.comm)
    models = [m._within(replace(context, is_low_fidelity=i > 0)) for i, m in enumerate(models)]
    tables = {n: m._prior_runs for n, m in enumerate(models) if m._prior_runs is not None}
    # A table stays here, when its model is sent to the workers.
    models = [_without_table(model) if n in tables else model for n, model in enumerate(models)]
    wiring = wire(models, design, declarations, outputs, convert, unset_design)
    wiring = replace(wiring, priors={n: _prior_runs(own, wiring, n) for n, own in tables.items()})

    units = {name: variable.units for name, variable in wiring.runners[0].outputs.items()}
    measured = [measure(request.statistic, units) for request in requests]
    requests = [replace(r, statistic=m.expression) for r, m in zip(requests, measured, strict=True)]

    def check_shapes(shapes: Shapes) -> None:
        for request in requests:
            request.shape(shapes)

    store = None if settings.store is None else store or StoreUser(settings.store)
    if store:
        design_text({name: wiring.inputs[name].default for name in design})
    placement = replace(settings.placement, teams=team)
    simulator = ScaledSimulator(wiring, check_shapes, policy, placement, store)
    if settings.sample_recorder is not None:
        from .sample_cases import SampleCases

        simulator.on_runs = SampleCases(settings.sample_recorder, simulator, outputs_dir)
    if simulator.space.box:
        from ..estimators.intervals.bounded_study import BoundedStudy

        return BoundedStudy(simulator, requests, settings), measured
    plain = [replace(own, statistic=without_bounds(own.statistic)) for own in requests]
    return Study(simulator, plain, settings), measured


def declared_inputs(
    design: Any, inputs: Any
) -> tuple[dict[str, Variable], list[tuple[Names, RandomInput]]]:
    """The dicts that a user passes to a function, as ``assemble`` takes them."""
    design = {} if design is None else design
    for option, given in ("inputs", inputs), ("design", design):
        check_dict(option, given)
    random = [(k, v if isinstance(v, RandomInput) else RandomInput(v)) for k, v in inputs.items()]
    return {name: Variable(default=value) for name, value in design.items()}, random


def declared_requests(statistics: Any, rmse: Any, rtol: Any) -> list[Request]:
    """The same for a dict of statistics, with tolerances for all of them or by name."""
    check_dict("statistics", statistics)
    absolute, relative = _by_name("rmse", rmse, statistics), _by_name("rtol", rtol, statistics)
    return [Request(k, v, absolute.get(k), relative.get(k)) for k, v in statistics.items()]


def check_dict(option: str, given: Any) -> None:
    """Refuse what is not a dict."""
    if not isinstance(given, Mapping):
        raise TypeError(f"`{option}` must be a dict by name, not {given!r}.")


def check_input_name(name: Any) -> None:
    """Refuse what is not the name of one input."""
    if not isinstance(name, str):
        raise TypeError(
            f"the name of an input must be a string, not {name!r}. Inputs are given one by one, "
            "except that a tuple of names takes a joint distribution."
        )


def _by_name(option: str, tolerance: Any, statistics: Mapping[str, Any]) -> Mapping[str, Any]:
    if not isinstance(tolerance, Mapping):
        return dict.fromkeys(statistics, tolerance)
    for name in tolerance:
        if name not in statistics:
            raise ValueError(
                f"`{option}` names {name!r}, which is not a statistic. "
                + suggestion(str(name), statistics)
            )
    return tolerance


def _declared_units(design: Mapping[str, Variable], random: list[Declaration]) -> dict[str, str]:
    units = {name: part.units for own in random for name, part in own.parts.items()}
    units |= {name: variable.units for name, variable in design.items() if variable.units}
    return {name: own for name, own in units.items() if isinstance(own, str)}


def _without_table(model: Model) -> Model:
    model = copy.copy(model)
    model._prior_runs = None
    return model


def _prior_runs(table: Any, wiring: Wiring, number: int) -> PriorRuns:
    model = wiring.models[number]
    if not (isinstance(table, Mapping) or hasattr(table, "columns")):
        from .wrapping.case_file import read_cases

        inputs, outputs = wanted_variables(wiring, number)
        table = read_cases(table, f"`prior_runs` of {model.name}", inputs | outputs, model._names)
    return read_table(table, wiring, number, model._names)


def _as_model(source: Any) -> Model:
    if isinstance(source, Model):
        return source
    # Imported here, so that a study of plain functions does not wait for OpenMDAO to load.
    from .wrapping.system_model import SystemModel

    return SystemModel(source)
