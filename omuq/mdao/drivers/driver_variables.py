"""A driver's design variables and responses, as flat arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from openmdao.core.driver import Driver
from openmdao.core.group import Group
from openmdao.utils.mpi import FakeComm
from openmdao.utils.units import unit_conversion

from .. import compat
from ..response_scales import NO_BOUND, ResponseScales
from ..wrapping.inner_problem import roots


class DriverVariables:
    """Reads and sets the variables of a driver that has been set up.

    Design variables and constraints are unscaled, in their declared units, so that bounds are met
    exactly and a negative scaler cannot turn a limit round. The objective is scaled, because the
    sign of its scaler chooses between a minimum and a maximum.

    Attributes
    ----------
    model : Group
        The driver's model, after its final setup.
    design_outputs : list of str
        The absolute names of the outputs that the driver sets.
    lower, upper : ndarray, shape (variables,)
        The bounds of the design variables.
    scales : ResponseScales
        How an optimizer sees the responses. Here they are never divided by those.
    responses : list of dict
        OpenMDAO's metadata of the objective, then of each constraint.
    objective_scaler, objective_gain : float
        The objective's scaler, and its size.
    comm : communicator
        The MPI ranks that read them together: the model's, or with ``alone`` just this one.
    """

    def __init__(self, driver: Driver, *, alone: bool = False) -> None:
        self._driver, self.model = driver, compat.problem_of(driver).model
        self.comm = FakeComm() if alone else self.model.comm
        self.design_outputs = [meta["source"] for meta in compat.design_vars(driver).values()]
        lower, upper = _limits(driver, "design variable", compat.design_vars(driver))
        self.lower = np.where(lower <= -NO_BOUND, -np.inf, lower)
        self.upper = np.where(upper >= NO_BOUND, np.inf, upper)
        self.scales = ResponseScales(*_limits(driver, "constraint", compat.constraints(driver)))
        self.responses = [*compat.objectives(driver).values(), *compat.constraints(driver).values()]
        scaling = driver.autoscaler.apply_objective_scaling
        (self.objective_scaler,) = self._scalers("objective", scaling)
        self.objective_gain = abs(self.objective_scaler)

    @property
    def constraint_lower(self) -> np.ndarray:
        """The lower limit of each constraint: -inf if there is none, the upper for an equality."""
        return np.asarray(self.scales.limits[0])

    @property
    def constraint_upper(self) -> np.ndarray:
        """The upper limits."""
        return np.asarray(self.scales.limits[1])

    def design(self) -> np.ndarray:
        """Return the design that the model is at."""
        return _joined(self._driver.get_design_var_values(driver_scaling=False).values())

    def set_design(self, design: np.ndarray) -> None:
        """Move the model to a design, without running it."""
        compat.set_design(self._driver, design)

    def typical_size(self) -> np.ndarray:
        """Return the size of each design variable that its scaling states, or else NaN."""
        gains = np.abs(
            self._scalers("design_var", self._driver.autoscaler.apply_design_var_scaling)
        )
        return np.where(gains == 1, np.nan, 1 / gains)

    def values(self) -> np.ndarray:
        """Return the objective, then the constraints."""
        objective = self._driver.get_objective_values()
        constraints = self._driver.get_constraint_values(driver_scaling=False)
        values = _joined([*objective.values(), *constraints.values()])
        # Each rank has its own copy of a serial component, which need not give the same digits.
        return values if self.comm.size == 1 else self.comm.bcast(values)

    def errors(self, by_output: dict[str, np.ndarray]) -> np.ndarray:
        """Convert errors of outputs, by absolute name, to the order and scale of `values`."""
        outputs = compat.output_metadata(self.model)
        parts = []
        for meta in self.responses:
            if meta["source"] not in by_output:
                parts.append(np.zeros(meta["global_size"]))
                continue
            errors = by_output[meta["source"]].ravel()
            if meta["indices"] is not None:
                errors = errors[meta["indices"].as_array()]
            if meta["units"] is not None:
                factor, _ = unit_conversion(outputs[meta["source"]]["units"], meta["units"])
                errors = errors * factor
            parts.append(errors)
        errors = _joined(parts)
        errors[0] *= self.objective_gain
        return errors

    def _scalers(self, kind: str, apply_scaling: Any) -> np.ndarray:
        """Each scaler in use, which an autoscaler keeps to itself."""
        vector = compat.driver_vector(self._driver, kind)
        scaled = []
        # A probe this long is not lost beside any adder.
        for probe in (0.0, 2.0**200):
            vector.set_data(probe, driver_scaling=False)
            apply_scaling(vector)
            scaled.append(vector.asarray().copy())
        vector.update_from_model(self._driver)
        return (scaled[1] - scaled[0]) / probe


class Checkpoint:
    """The values of a model's variables, to go back to: one NaN would poison its solvers."""

    def __init__(self, model: Group) -> None:
        self._roots = roots(model)
        vectors = (vector for root in self._roots for vector in root.get_nonlinear_vectors())
        self._saved = [(vector, vector.asarray(copy=True)) for vector in vectors]

    def restore(self) -> None:
        """Put the values back."""
        for root in self._roots:
            compat.reset_solver_printing(root)
        for vector, values in self._saved:
            vector.set_val(values)


def _joined(arrays: Any) -> np.ndarray:
    return np.concatenate([np.empty(0), *(np.ravel(array) for array in arrays)])


def _limits(
    driver: Driver, kind: str, variables: dict[str, dict[str, Any]]
) -> tuple[np.ndarray, np.ndarray]:
    lowers, uppers = [], []
    for name, meta in variables.items():
        lower, upper = _side(meta, "lower", -np.inf), _side(meta, "upper", np.inf)
        if not np.all(lower <= upper):
            raise ValueError(
                f"{driver.msginfo}: {kind} '{name}' has lower={lower} and upper={upper}. "
                "Give a lower bound that is no greater than the upper one."
            )
        lowers.append(lower)
        uppers.append(upper)
    return _joined(lowers), _joined(uppers)


def _side(meta: dict[str, Any], side: str, missing: float) -> np.ndarray:
    limit = meta[side] if meta.get("equals") is None else meta["equals"]
    limit = np.broadcast_to(np.ravel(missing if limit is None else limit), meta["global_size"])
    return np.where(np.sign(missing) * limit == NO_BOUND, missing, limit)
