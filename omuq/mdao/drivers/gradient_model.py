"""A driver's model in which each estimator gives its statistics' gradients too."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np
import openmdao.api as om
from numpy.typing import NDArray
from openmdao.core.driver import Driver

from ...estimators.gradient_based.tracker import UNCORRECTED, Tracker
from ...estimators.intervals.bounded_study import BoundedStudy
from ...estimators.intervals.under_drivers import TrackedScenarios
from ...estimators.links import Uses
from ...optimizers.gradient_based.sampled_model import Accuracy, Source
from ...reporting.progress import ProgressBar
from ...statistics.scaling import shifted
from .. import compat
from ..component.steering import steer
from ..ranks import Returned
from .driver_variables import Checkpoint, DriverVariables
from .noise_propagation import NoiseSources
from .outer_derivatives import OuterCheck, check_differentiable
from .steered_model import OnRound, SteeredModel, failing_design

Design = Mapping[str, Any]


class GradientModel(SteeredModel[Tracker]):
    """The whole outer model, as the protocol ``SampledModel`` describes it."""

    def __init__(
        self,
        driver: Driver,
        variables: DriverVariables,
        sources: NoiseSources,
        budget: float,
        on_round: OnRound,
    ) -> None:
        self._outer_check = OuterCheck(driver, variables)

        def tracker(component: Any, uses: Uses) -> Tracker:
            check_differentiable(component, variables, sources)
            if isinstance(component._study, BoundedStudy):
                return cast(Tracker, TrackedScenarios(component._study, uses))
            return Tracker(component._study, uses)

        super().__init__(variables, sources, budget, on_round, tracker)
        self._driver = driver
        compat.forget_totals(driver)

    def evaluate(self, design: np.ndarray, source: Source) -> tuple[np.ndarray, np.ndarray] | None:
        def moved(component: Any, own: Design) -> dict[str, NDArray]:
            tracker, self._designs[component] = self._learners[component], own
            if source != "slopes":
                bar = ProgressBar(component.pathname, component.options["progress"])
                with failing_design(component), bar:
                    tracker.move(own, source, bar)
            return tracker.statistics(own)

        checkpoint = Checkpoint(self._variables.model)
        try:
            values = self._run(design, moved)
            if np.isfinite(values).all() and np.isfinite(jacobian := self._totals(None)).all():
                self._variables.scales.notice(values)
                self._jacobian = jacobian
                if source == "anchor":
                    self._outer_check.verify(design, values, jacobian, self._extrapolated)
                return self._variables.scales.divided(values), self._divided(jacobian)
            reason = "the objective, a constraint or a derivative is not finite"
        except om.AnalysisError as error:
            reason = str(error) or type(error).__name__
        checkpoint.restore()
        self.first_failure = self.first_failure or reason
        return None

    def accuracy(self, design: np.ndarray) -> Accuracy:
        values = self._extrapolated(design)
        return Accuracy(*(self._carried(values, own) for own in ("errors", "tolerances")))

    def replicates(self) -> list[np.ndarray]:
        self._run(None, self._reader("statistics"))
        folds = range(max(self._each_tracker(lambda tracker: tracker.folds)))
        return [self._divided(self._totals(fold) - self._jacobian) for fold in folds]

    def correction(self, design: np.ndarray) -> np.ndarray | None:
        if self.evaluate(design, "points") is None:
            return None
        return self._divided(self._jacobian - self._totals(UNCORRECTED))

    def batch(self) -> int:
        return min(self._each_tracker(lambda tracker: tracker.batches.count))

    def shortfall(self) -> float:
        return max(self._each_tracker(lambda tracker: tracker.shortfall))

    def costs(self) -> tuple[float, float]:
        both = self._each_tracker(lambda tracker: (tracker.batches.cost, tracker.corrected.cost))
        return sum(own[0] for own in both), sum(own[1] for own in both)

    def grow(self, factor: float) -> bool:
        factor = min(factor, self.left() / self.costs()[0])

        def grown(tracker: Tracker) -> bool:
            before, tracker.batches.count = tracker.batches.count, tracker.batches.grown(factor)
            return tracker.batches.count > before

        return factor > 1.2 and any(self._each_tracker(grown))

    def refine(self) -> None:
        self._each_tracker(lambda tracker: tracker.corrected.refine())

    def drop_low_fidelity(self) -> bool:
        return any(self._each_tracker(lambda tracker: tracker.corrected.drop_low_fidelity()))

    def record(self, design: np.ndarray) -> None:
        def settle() -> None:
            self._run(design, self._reader("natural"))
            self._sources.gather(self._account)

        self._on_round(self, settle)

    def close_account(self) -> None:
        """Before a check: book the runs of failed designs, and give up if there are no others."""
        if not self.first_failure:
            return
        if all(self._each(lambda tracker: tracker.started)):
            self._sources.gather(self._account)
        else:
            self.give_up()

    def _each_tracker(self, action: Callable[[Tracker], Returned]) -> list[Returned]:
        """A study with intervals has one for each scenario."""
        found = self._each(lambda own: [*map(action, getattr(own, "trackers", [own]))])
        return [each for own in found for each in own]

    def _reader(self, reading: str) -> Callable[[Any, Design], dict[str, NDArray]]:
        def read(component: Any, design: Design) -> dict[str, NDArray]:
            self._designs[component] = design
            return getattr(self._learners[component], reading)(design)

        return read

    def _run(self, design: np.ndarray | None, statistics: Callable[..., Any]) -> np.ndarray:
        """The responses at a design, or where the model is, given what gives the statistics."""
        if design is not None:
            self._variables.set_design(design)
        with steer(self._learners, predict=statistics), np.errstate(all="ignore"):
            self._sources.run_unrecorded()
        return self._variables.values()

    def _extrapolated(self, design: np.ndarray) -> np.ndarray:
        return self._run(design, self._reader("statistics"))

    def _totals(self, fold: int | None) -> np.ndarray:
        def partials(component: Any, design: Design) -> dict[tuple[str, str], NDArray]:
            return self._learners[component].partials(design, fold)

        # The outer model may take differences.
        def statistics(component: Any, design: Design) -> dict[str, NDArray]:
            return self._learners[component].statistics(design, fold)

        with (
            steer(self._sources.components, predict=statistics, partials=partials),
            compat.unrecorded(self._variables.model),
        ):
            totals = compat.all_totals(self._driver).copy()
        totals[0] *= self._variables.objective_scaler
        comm = self._variables.comm
        return totals if comm.size == 1 else comm.bcast(totals)

    def _divided(self, jacobian: np.ndarray) -> np.ndarray:
        return np.asarray(shifted(jacobian, -self._variables.scales.exponents[:, None]))

    def _carried(self, values: np.ndarray, errors: str) -> np.ndarray:
        """The errors that a tracker's method of this name gives, as those of the responses."""
        own = self._sources.gather(lambda c: self._reader(errors)(c, self._designs[c]))
        with steer(self._learners, predict=self._reader("statistics")):
            return self._variables.scales.divided(self._sources.propagated(values, own))
