"""Builds the robust Problem of a finished deterministic one."""

import contextlib
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.driver import Driver

from ...estimators.request import Request
from ...statistics.base import Expression
from ...statistics.bounds import UpperBound
from ...statistics.moments import Mean
from ..assembly import assemble, check_dict, check_input_name, declared_inputs
from ..component.estimator_options import read_settings
from ..component.sample_sets import SampleSets
from ..drivers.driver_base import DriverBase
from ..drivers.gradient_driver import GradientDriver
from ..drivers.trust_region_driver import TrustRegionDriver
from ..exposed import exposed
from ..units import measure
from ..wrapping.declarations import Declared
from ..wrapping.inner_constraints import listed
from ..wrapping.problem_model import check_build
from .exact_comp import ExactComp
from .pilot import Pilot, run_pilot
from .plan import DEFAULT_RELIABILITY, Plan
from .robust_comp import RobustComp
from .side_study import SideStudies, model_of
from .tolerances import SHARE, changes
from .worst_case import has_intervals, spread

SCALING = "ref", "ref0", "adder", "scaler"


def robust_problem(
    build: Callable[[], om.Problem],
    inputs: Mapping[Any, Any],
    *,
    objective: Callable[[str], Expression] = Mean,
    reliability: Any = DEFAULT_RELIABILITY,
    rtol: float | None = None,
    recourse: Collection[str] = (),
    in_mean: Collection[str] = (),
    driver: Driver | None = None,
    prior_runs: Any = None,
    **options: Any,
) -> om.Problem:
    """Make a deterministic optimization robust.

    It spends about ten runs, to see which responses scatter and whether the derivatives are right.

    Parameters
    ----------
    build : callable
        Takes no arguments, and returns a new ``om.Problem``, set up or not.
    inputs : dict
        A distribution, or a ``RandomInput``, for each random input. With any ``Interval``, each
        statistic that has no bound is taken at its worst.
    objective : callable
        Makes a statistic from the name of the objective.
    reliability : float, callable or dict
        The probability with which each bound of an inequality holds, element by element. A function
        makes the statistic that is bounded instead. A dict has either by constraint, and the rest
        hold with 0.99.
    rtol : float, optional
        The RMSE of each statistic, as a share of its value or of what its scatter makes of it. By
        default it is 3% of the latter.
    recourse : list of str
        The design variables that the Problem's own driver chooses anew in each sample.
    in_mean : list of str
        The constraints that hold for the mean alone. These two lists may have ``*`` in a name.
    driver : Driver, optional
        By default ``GradientDriver`` if the derivatives are right, and else ``TrustRegionDriver``.
        One of OpenMDAO's optimizers gets ``common_samples=True``.
    prior_runs : DataFrame, dict of arrays or path, optional
        Earlier runs of the Problem, as ``SystemModel`` takes them.
    **options
        Those of the ``EstimatorComp``, which is ``prob.model.uq``.

    Returns
    -------
    om.Problem
        It is set up. Its variables have the old names, with colons for dots.

    Examples
    --------
    The lightest bar that holds 99% of the loads has the area 2 + 2.326 / 4.

    >>> import openmdao.api as om
    >>> from scipy import stats
    >>> import omuq
    >>> def build():
    ...     prob = om.Problem()
    ...     prob.model.add_subsystem("bar", om.ExecComp("stress = load / area"))
    ...     prob.model.add_design_var("bar.area", lower=1, upper=5)
    ...     prob.model.add_objective("bar.area", alias="weight")
    ...     prob.model.add_constraint("bar.stress", upper=1)
    ...     return prob
    >>> prob = omuq.robust_problem(build, {"bar.load": stats.norm(2, 0.25)}, seed=0)
    omuq: GradientDriver will optimize build, whose derivatives agree with its runs.
    >>> print(prob.run_driver().success, prob["bar:area"].round(1))
    True [2.6]
    """
    _check(build, inputs, rtol, driver, options)
    if driver and driver.supports["optimization"] and not isinstance(driver, DriverBase):
        options.setdefault("common_samples", True)
    uq = RobustComp(**options)
    random = [name for names in inputs for name in (names if isinstance(names, tuple) else [names])]
    plan = Plan(build, random, objective, reliability, recourse, in_mean, has_intervals(inputs))
    uq.options["model"] = model_of(plan, prior_runs=prior_runs)
    studies = SideStudies(plan, inputs, read_settings(uq.options))
    _rehearse(studies, uq.options)
    pilot = run_pilot(
        replace(studies, inputs=spread(inputs)), _outputs(plan), with_derivatives=driver is None
    )
    uq.begin(studies, pilot)

    prob = om.Problem(driver=driver or (TrustRegionDriver if pilot.lack else GradientDriver)())
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    _carry_inputs(plan, inputs, prob.model)
    _carry_responses(plan, pilot, rtol, prob.model)
    prob.setup()
    if driver is None and prob.comm.rank == 0:
        reason = f"without derivatives, as {pilot.lack}" if pilot.lack else ""
        reason = reason or "whose derivatives agree with its runs"
        print(f"omuq: {type(prob.driver).__name__} will optimize {plan.name}, {reason}.")
    return prob


def _check(build: Any, inputs: Any, rtol: Any, driver: Any, options: Mapping[str, Any]) -> None:
    check_build(build)
    check_dict("inputs", inputs)
    for names in inputs:
        for name in names if isinstance(names, tuple) and names else [names]:
            check_input_name(name)
    if not (rtol is None or (isinstance(rtol, Real) and 0 < float(rtol) < 1)):
        raise ValueError(f"`rtol` must be a number between 0 and 1, not {rtol!r}.")
    if not (driver is None or isinstance(driver, Driver)):
        raise TypeError(
            f"`driver` must be a driver, such as omuq.GradientDriver(), not {driver!r}."
        )
    if "model" in options:
        raise TypeError("robust_problem takes no `model`: that is the Problem of `build`.")


def _rehearse(studies: SideStudies, options: Any) -> None:
    """Refuse the options that the pilot does without, before it runs."""
    plan = studies.plan
    requests = [Request(name, UpperBound(Mean(name)), rmse=1.0) for name in _outputs(plan)]
    declared = declared_inputs(dict.fromkeys(plan.start), studies.inputs)
    settings = replace(studies.settings, store=None, sample_recorder=None, procs_per_model=None)
    with warnings.catch_warnings(action="ignore"):
        study, _ = assemble(
            options["model"], options["low_fidelity"], *declared, requests, settings
        )
    with contextlib.closing(study.simulator):
        SampleSets(study, options["common_samples"])


def _outputs(plan: Plan) -> list[str]:
    statistics = (own for response in plan.carried for own in plan.statistics(response).values())
    used = (output for own in statistics for term in own.terms for output in term.outputs)
    return sorted({*used, *(own.output for own in plan.carried)})


def _carry_inputs(plan: Plan, inputs: Mapping[Any, Any], model: om.Group) -> None:
    for own in plan.first_stage:
        name = exposed(own.variable)
        model.uq.add_design_input(own.variable)
        model.set_input_defaults(name, plan.start[own.variable], own.of_source["units"])
        kept = {key: own.meta[key] for key in ("lower", "upper", "units", *SCALING)}
        places = None if own.meta["indices"] is None else own.rows.places
        model.add_design_var(name, indices=places, flat_indices=places is not None, **kept)
    model.uq._random_inputs += declared_inputs(None, inputs)[1]


def _carry_responses(plan: Plan, pilot: Pilot, rtol: float | None, model: om.Group) -> None:
    sampled = [own for own in plan.carried if own not in plan.exact]
    moving = [own for own in sampled if own in plan.asked_for or _moves(plan, pilot, own)]
    _refuse_if_hopeless(plan, moving)
    model.uq.moving = moving
    taken, exact = {exposed(own.variable) for own in plan.first_stage}, {}
    for own in plan.carried:
        name = exposed(own.name)
        name += (":objective" if own is plan.objective else ":constraint") * (name in taken)
        taken.add(name)
        if own in moving:
            for side, statistic in (both := plan.statistics(own)).items():
                label = f"{name}:{side}" if len(both) > 1 else name
                model.uq.add_moving(label, statistic, rtol)
                _declare(model, label, own, side, statistic)
            continue
        if own in sampled:
            model.uq.add_still(name, own)
        else:
            exact[name] = own
        _declare(model, name, own, "", Mean(own.output))
    if exact:
        part = ExactComp(plan.problem, plan.first_stage, exact, plan.upstream_of_exact)
        model.add_subsystem("exact", part, promotes=["*"])
    if plan.objective in moving:
        _warn_if_scatter_pays(plan, pilot)


def _moves(plan: Plan, pilot: Pilot, response: Declared) -> bool:
    terms = (term for own in plan.statistics(response).values() for term in own.terms)
    return not all(pilot.stands_still(output) for term in terms for output in term.outputs)


def _refuse_if_hopeless(plan: Plan, moving: Collection[Declared]) -> None:
    if equalities := [own for own in moving if own.is_equality and own not in plan.in_mean]:
        raise ValueError(
            f"the equality constraints {listed(equalities)} of {plan.name} move with the random "
            "inputs, so no one design meets them in every sample. List them in `in_mean`, or name "
            "in `recourse` the design variables that can be chosen once the inputs are known, such "
            "as a trim angle or a trajectory."
        )
    if not moving:
        raise ValueError(
            f"neither the objective nor any constraint of {plan.name} moves with the random "
            "inputs, at its start or beside it, so its own optimum is the robust one."
        )


def _declare(model: om.Group, name: str, own: Declared, side: str, statistic: Expression) -> None:
    kept = {key: own.meta[key] for key in SCALING}
    units = own.of_source["units"]
    # Those of a variance or a probability are not the response's.
    terms = (output for term in statistic.terms for output in term.outputs)
    if set(terms) == {own.output} and measure(statistic, {own.output: units}).units == units:
        kept["units"] = own.meta["units"]
    if own.meta["type"] == "obj":
        model.add_objective(name, **kept)
    else:
        sides = [side] if side else ["lower", "upper", "equals"]
        model.add_constraint(name, **{key: own.meta[key] for key in sides}, **kept)


def _warn_if_scatter_pays(plan: Plan, pilot: Pilot) -> None:
    (statistic,) = plan.statistics(plan.objective).values()
    shift, growth = changes(statistic, pilot.means, pilot.deviations, SHARE).reshape(2, -1)[:, 0]
    if np.any(np.asarray(plan.objective.meta["total_scaler"] or 1) < 0) and growth > shift / 10 > 0:
        warnings.warn(
            f"{plan.name} maximizes {plan.objective.name!r}, so {statistic!r} rewards its scatter. "
            "Take its lower side, as in lambda y: omuq.Mean(y) - 2 * omuq.Std(y).",
            stacklevel=4,
        )
