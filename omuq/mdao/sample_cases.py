"""Gives each sample of a study to one of OpenMDAO's case recorders.

Samples run on workers, or come from a store. So they are recorded here, as the iterations of a
Problem that has the study's variables and computes nothing.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.driver import Driver, RecordingDebugging
from openmdao.recorders.case_recorder import CaseRecorder

from ..models.batch import Batch
from ..models.jobs import Order
from ..models.simulator import Simulator
from .exposed import exposed
from .wrapping.inner_problem import new_problem


class _SampleDriver(Driver):
    """A case of a sample that failed has ``success`` 0, and the reason as its ``msg``."""

    reason = ""

    def _get_recorder_metadata(self, case_name: str) -> dict[str, Any]:
        metadata = super()._get_recorder_metadata(case_name)
        return {**metadata, "success": int(not self.reason), "msg": self.reason}


class SampleCases:
    """A recorder with a bare file name writes in the ``folder``."""

    def __init__(self, recorder: Any, simulator: Simulator, folder: Callable[[], Path]) -> None:
        if not isinstance(recorder, CaseRecorder):
            raise TypeError(
                "sample_recorder must be one of OpenMDAO's case recorders, such as "
                f"om.SqliteRecorder('samples.sql'), not {recorder!r}."
            )
        self._recorder, self._simulator, self._folder = recorder, simulator, folder
        self._problem: om.Problem | None = None
        self._waiting: list[tuple[Order, Batch]] = []

    def __call__(self, order: Order, batch: Batch) -> None:
        """Record the samples of an order. A function's first failures wait for its shapes."""
        self._waiting.append((order, batch))
        while self._waiting and self._simulator.seen_shapes is not None:
            self._record(*self._waiting.pop(0))

    def _record(self, order: Order, batch: Batch) -> None:
        simulator = self._simulator
        random = simulator.assembled(order.design, order.draws)
        for row in range(batch.count):
            values = {**order.design, **{name: own[row] for name, own in random.items()}}
            failed = batch.failures.get(row)
            for name, shape in simulator.known_shapes.items():
                found = np.full(shape, np.nan) if failed else batch.outputs[name][row]
                values.setdefault(name, found)
            problem = self._problem = self._problem or self._set_up(values)
            for name, value in values.items():
                problem.set_val(exposed(name), value)
            problem.driver.reason = failed.reason if failed else ""
            with RecordingDebugging("Sample", problem.driver.iter_count, problem.driver):
                problem.driver.iter_count += 1

    def _set_up(self, values: dict[str, Any]) -> om.Problem:
        variables, holder = self._simulator.outputs | self._simulator.inputs, om.IndepVarComp()
        for name, value in values.items():
            if variables[name].discrete:
                holder.add_discrete_output(exposed(name), value)
            else:
                holder.add_output(
                    exposed(name), shape=np.shape(value) or 1, units=variables[name].units
                )
        problem = new_problem(holder)
        problem.driver = _SampleDriver()
        problem.driver.recording_options["includes"] = ["*"]
        problem.driver.recording_options["record_inputs"] = False
        problem.driver.add_recorder(self._recorder)
        problem.setup()

        def outputs_dir(*_: Any, **__: Any) -> Path:
            self._folder().mkdir(parents=True, exist_ok=True)
            return self._folder()

        problem.model.get_outputs_dir = outputs_dir
        problem.final_setup()
        return problem
