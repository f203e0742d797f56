"""The component that turns a model and its random inputs into statistics."""

import contextlib
import dataclasses
import functools
import warnings
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import openmdao.api as om
from numpy.typing import ArrayLike

from ...estimators.common_samples.chain_rule import NoDerivativeError
from ...estimators.request import Request
from ...estimators.results.result import AccuracyWarning, Result
from ...estimators.storage.cache import Answer, design_key
from ...estimators.study import Study
from ...inputs.declaration import Names
from ...inputs.random_input import Apply, RandomInput, Units
from ...inputs.space import Variable
from ...models.copying import faithful_copy
from ...models.failures import Failure, FailureWarning, SampleError
from ...models.store.catalogue import StoreUser
from ...models.workers.teams import Teams
from ...reporting.progress import ProgressBar
from ...reporting.records.outline import Outline
from ...reporting.records.recorder import StudyRecorder
from ...statistics.base import Expression
from .. import compat
from ..assembly import assemble, check_input_name
from ..exposed import exposed
from ..idle_inputs import idle_notes
from ..keywords import checking_keywords, checking_options
from ..ranks import check_seed, failing_together, is_apart, led, on_first_rank, teams_of
from ..wrapping.model_options import inherited_by
from ..wrapping.system_copy import complete_copy
from .estimator_options import declare_options, read_settings, snapshot
from .estimator_partials import NO_COMPLEX_STEP, NO_DERIVATIVES, fill, fill_values, wanted
from .estimator_variables import add_variables, check_names, check_no_others
from .sample_sets import SampleSets
from .setup_checks import (
    check_driver_variables,
    is_being_optimized,
    is_under_gradient_driver,
    warn_of_dropped_constraints,
    warn_of_unused_options,
)
from .steering import Steering

#: The names under which a model runs once, and no driver tries designs.
UNDRIVEN = {compat.RUN_MODEL, "Driver"}


class FailedDesign(SampleError, om.AnalysisError):
    """A failed sample, in the form that OpenMDAO's drivers and solvers know."""

    def __init__(self, message: str, failure: Failure | None = None) -> None:
        RuntimeError.__init__(self, message)
        self.failure = failure


class EstimatorComp(om.ExplicitComponent):
    """Gives statistics of a model's outputs, each with its RMSE, as ordinary outputs.

    Its options are ``model``, ``low_fidelity``, ``estimator``, ``seed``, ``budget``, ``cache``,
    ``on_failure``, ``max_failure_share``, ``store``, ``workers``, ``executor``, ``timeout``,
    ``workdir``, ``round_size``, ``procs_per_model``, ``sample_recorder`` and ``progress``, which
    mean what they do in ``estimate``.

    With ``common_samples=True``, the samples that are chosen at the first design serve for all.
    With these common random numbers the outputs are deterministic and have derivatives, so any
    OpenMDAO driver can use them (sample average approximation).

    Examples
    --------
    >>> import openmdao.api as om
    >>> from scipy import stats
    >>> import omuq
    >>> uq = omuq.EstimatorComp(model=om.ExecComp("stretch = force / stiffness"), seed=0)
    >>> uq.add_design_input("stiffness", 2.0)
    >>> uq.add_random_input("force", stats.norm(10, 1))
    >>> uq.add_statistic("mean", omuq.Mean("stretch"), rmse=0.05)
    >>> prob = om.Problem(reports=False)
    >>> _ = prob.model.add_subsystem("uq", uq, promotes=["*"])
    >>> prob.setup().run_model()
    >>> print(abs(prob["mean"] - 5) < 4 * prob["mean_rmse"])
    [ True]
    """

    def __init__(self, **kwargs: Any) -> None:
        self._design_inputs: dict[str, Variable] = {}
        self._random_inputs: list[tuple[Names, RandomInput]] = []
        self._requests: dict[str, Request] = {}
        self._study: Study | None = None
        self._history: list[Result] = []
        self._result: Result | None = None
        self._steering = Steering()
        self._study_recorder: Any = None
        self._teams: Teams | None = None
        self._set_up_design: list[str] = []
        self._set_up_with: list[Any] = []
        with checking_options(self, kwargs):
            super().__init__(**kwargs)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        memo |= {id(own := self.options[name]): own for name in ("executor", "sample_recorder")}
        twin.__dict__ = complete_copy(self.__dict__, memo)
        return twin

    def _declare_options(self) -> None:
        super()._declare_options()
        declare_options(self.options)

    @property
    def result(self) -> Result | None:
        """The result that the outputs hold, or None before the first."""
        return self._result

    @property
    def history(self) -> list[Result]:
        """Since setup, the result of every estimate or derivative that ran a model."""
        return list(self._history)

    @property
    def failures(self) -> list[Failure]:
        """Since setup, every failed run, those that stopped an estimate too."""
        return [] if self._study is None else list(self._study.simulator.failures)

    @property
    def total_cost(self) -> float:
        """Since setup, the cost of all runs in high-fidelity runs, failed estimates included."""
        return 0.0 if self._study is None else self._study.total_cost

    @checking_keywords
    def add_design_input(self, name: str, val: Any = None, units: str | None = None) -> None:
        """Make a non-random input of the model an input of this component.

        Parameters
        ----------
        name : str
            The model's input. A dot in it becomes a colon in the component's.
        val : optional
            The initial value. By default the model's, or 1 if it has none.
        units : str, optional
            The units of the component's input. By default the model's.
        """
        with self._naming_errors():
            check_input_name(name)
            if name in self._design_inputs:
                raise ValueError(f"design input {name!r} is declared twice.")
        self._design_inputs[name] = Variable(None, units, faithful_copy(val))

    @checking_keywords
    def add_random_input(
        self,
        name: str | tuple[str, ...],
        distribution: Any,
        *,
        units: Units = None,
        indices: Any = None,
        apply: Apply = "set",
        shared: Any = False,
    ) -> None:
        """Make an input of the model random, or several that depend on each other.

        Parameters
        ----------
        name : str or tuple of str
            The model's input. With several, each keyword is one value for all or a dict by name.
        distribution : SciPy or chaospy distribution, GaussianCopula or Empirical
            A joint distribution has one variable for each name, or for each element of an array.
            Otherwise each element is drawn independently: from the same distribution, or from
            its own if the parameters are arrays.
        units : str, optional
            The units of the distribution's values. By default the input's.
        indices : NumPy index, optional
            The elements that are random. The others keep their design or default value.
        apply : {"set", "add", "scale"}
            Whether a drawn value replaces the input, is added to it, or multiplies it. The last
            two put a tolerance on a design input.
        shared : bool
            Whether all the elements get one draw.
        """
        declared = RandomInput(
            distribution, units=units, indices=indices, apply=apply, shared=shared
        )
        self._random_inputs.append((name, declared))

    @checking_keywords
    def add_statistic(
        self,
        name: str,
        statistic: Expression,
        *,
        rmse: ArrayLike | None = None,
        rtol: ArrayLike | None = None,
    ) -> None:
        """Add the outputs ``name`` and ``name_rmse``.

        Parameters
        ----------
        name : str
            The name of the output.
        statistic : statistic
            Such as ``Mean("y") + 3 * Std("y")``.
        rmse, rtol : float or array, optional
            The RMSE to reach, absolute or as a share of the value. Meeting either is enough. With
            neither, the statistic takes the runs that the other statistics or the budget call for.
        """
        with self._naming_errors():
            if name in self._requests:
                raise ValueError(f"statistic {name!r} is declared twice.")
            self._requests[name] = Request(name, statistic, rmse, rtol)

    @on_first_rank
    def estimate_fresh(self) -> Result:
        """Estimate the design of the latest run again, on samples that no estimate has used.

        An optimizer exploits the luck of fixed samples, and this is the check of what it returns.
        It meets the tolerances by the component's estimator, and counts in ``history`` and
        ``total_cost``. The outputs, ``result`` and the common random numbers stay as they are.

        Returns
        -------
        Result
            The statistics, each with its error.
        """
        if self._study is None or self._result is None:
            raise RuntimeError(f"{self.msginfo}: its inputs are not known yet. Run the model.")
        self._check_unchanged()
        with self._running() as bar:
            answer = self._study.estimate(self._result.design, fresh=True, progress=bar)
        self._record(answer.result)
        self._warn(answer, on_common_samples=False)
        return answer.result

    def renew_samples(self) -> None:
        """Choose new common random numbers at the next run, to meet the tolerances there."""
        if not self.options["common_samples"]:
            raise RuntimeError(f"{self.msginfo}: it has no common random numbers to renew.")
        if self._study is not None:
            self._sample_sets.renew()

    def _setup_procs(self, *args: Any, **kwargs: Any) -> None:
        # A subclass may declare variables in its own setup, which runs again at every setup.
        declared = dict(self._design_inputs), list(self._random_inputs), dict(self._requests)
        self._let_go()
        self._study = self._study_recorder = None
        try:
            super()._setup_procs(*args, **kwargs)
            if self._study is None:
                raise RuntimeError(f"{self.msginfo}: its setup must end with super().setup().")
            if type(self).compute is EstimatorComp.compute:
                check_no_others(self, self._design_inputs, self._requests)
            self._set_up_design = list(self._design_inputs)
        finally:
            self._design_inputs, self._random_inputs, self._requests = declared
        self._set_up_with = self._declarations()

    def _run_root_only(self) -> bool:
        # It always works on its first rank alone, but the others must come to hear of the result.
        return False

    def _apply_output_solver_options(self) -> None:
        # The one call that comes after the promoted names, and before OpenMDAO looks them up.
        super()._apply_output_solver_options()
        with self._naming_errors():
            check_driver_variables(self)
        warn_of_unused_options(self)

    def setup(self) -> None:
        """Check the declarations against the models, and add the inputs and outputs."""
        self._history, self._result, self._steering = [], None, Steering()
        self._constraints_checked = False
        options = self.options
        namesakes = compat.problem_metadata(self).setdefault("omuq_namesakes", {})
        settings = read_settings(options)
        if self.comm.rank:
            settings = dataclasses.replace(settings, store=None, sample_recorder=None)
        store = StoreUser(settings.store, self.pathname, namesakes, is_apart(self))
        models = options["model"], options["low_fidelity"]
        inputs = dict(self._design_inputs), list(self._random_inputs)
        self._assemble = functools.partial(
            assemble,
            *models,
            *inputs,
            unset_design=1.0,
            store=store,
            model_options=inherited_by(self),
        )
        on_teams = settings.procs_per_model is not None
        with self._naming_errors(), failing_together(self.comm, builds_models=on_teams):
            check_seed(self)
            self._teams = teams_of(self.comm, settings)
            requests, folder = list(self._requests.values()), self.get_outputs_dir
            study, measured = self._assemble(
                requests, settings, team=self._teams, outputs_dir=folder
            )
            check_names(self._design_inputs, self._requests)
            simulator = study.simulator
            self._study = study
            self._sample_sets = SampleSets(study, options["common_samples"])
            design = {name: simulator.inputs[name] for name in self._design_inputs}
            start = {name: variable.default for name, variable in design.items()}

        def find_shapes() -> Any:
            study.find_shapes(start)
            return simulator.shapes

        with self._naming_errors():
            simulator.adopt(led(self.comm, self._teams, find_shapes))
        self._holds_partials = add_variables(self, design, study, measured)
        outline = Outline(study, [each.units for each in measured])
        common = self._sample_sets.own_runs
        self._study_recorder = StudyRecorder(study, self.pathname, outline, self._history, common)

    @on_first_rank
    def compute(
        self, inputs: Any, outputs: Any, discrete_inputs: Any = None, discrete_outputs: Any = None
    ) -> None:
        """Estimate the statistics at the present design."""
        assert self._study is not None
        self._check_unchanged()
        design = self._read_design(inputs, discrete_inputs)
        steering = self._steering
        if not self._constraints_checked and is_being_optimized(self):
            warn_of_dropped_constraints(self, compat.root_of(self))
        if steering.predict:
            for name, value in steering.predict(self, design).items():
                outputs[name] = value + steering.offsets.get(name, 0.0)
                outputs[f"{name}_rmse"] = 0.0
            return
        key, path = design_key(design), self._sample_sets.present(steering)
        if self.under_approx or self.under_complex_step:
            moved = self._result is None or key != design_key(self._result.design)
            if (moved and not path) or inputs.asarray().imag.any():
                raise RuntimeError(f"{self.msginfo}: {NO_COMPLEX_STEP if path else NO_DERIVATIVES}")
        if not path and is_under_gradient_driver(self):
            raise NoDerivativeError(f"{self.msginfo}: {NO_DERIVATIVES}")
        if not steering.fresh:
            steering.checked.clear()
        # Drivers that go on after a failure would record the previous design's statistics.
        for name in (request.name for request in self._study.requests):
            outputs[name] = outputs[f"{name}_rmse"] = np.nan
        with self._running() as bar:
            fresh = steering.fresh and key not in steering.checked
            if path:
                answer = path.estimate(design, bar)
            else:
                answer = self._study.estimate(
                    design,
                    factor=steering.tolerance_factor,
                    fresh=fresh,
                    progress=bar,
                    method=steering.check(self, design) if fresh and steering.check else None,
                )
        steering.checked.add(key)
        self._record(answer.result)
        if not self.under_approx:
            self._result = answer.result
        for name, estimate in answer.result.items():
            outputs[name] = estimate.value + steering.offsets.get(name, 0.0)
            outputs[f"{name}_rmse"] = estimate.rmse
        if not steering.offsets:
            self._warn(answer, on_common_samples=path is not None)

    def cleanup(self) -> None:
        """Let go of the workers and the store, until the next run."""
        super().cleanup()
        self._let_go()

    def compute_partials(self, inputs: Any, partials: Any, discrete_inputs: Any = None) -> None:
        """Differentiate on common random numbers, or refuse: no derivative must pass for zero."""
        if self._steering.partials:
            return fill_values(partials, self._steered_partials(inputs, discrete_inputs))
        try:
            fill(partials, *self._differentiate(inputs, discrete_inputs))
        except (om.AnalysisError, NoDerivativeError) as error:
            if self._steering.held_errors is None:
                raise
            self._steering.held_errors.append(error)

    @on_first_rank
    def _steered_partials(self, inputs: Any, discrete_inputs: Any) -> Any:
        assert self._steering.partials is not None
        return self._steering.partials(self, self._read_design(inputs, discrete_inputs))

    @on_first_rank
    def _differentiate(self, inputs: Any, discrete_inputs: Any) -> tuple[Any, list[str], list[str]]:
        assert self._study is not None
        self._check_unchanged()
        if (path := self._sample_sets.present(self._steering)) is None:
            raise NoDerivativeError(f"{self.msginfo}: {NO_DERIVATIVES}")
        design = self._read_design(inputs, discrete_inputs)
        known, statistics = self._study.simulator.inputs, [r.name for r in self._study.requests]
        of, by = wanted(self, statistics, [name for name in design if not known[name].discrete])
        with self._running() as bar:
            self._record(path.estimate(design, bar).result)
            jacobian, result = path.differentiate(design, of, by, bar)
        self._record(result)
        return jacobian, of, by

    def _record(self, result: Result) -> None:
        self._book(result)
        self._study_recorder.note(result)

    def _book(self, result: Result) -> None:
        if result.cost:
            self._history.append(result)

    def _warn(self, answer: Answer, on_common_samples: bool) -> None:
        steering, sets = self._steering, self._sample_sets
        # An input may have no effect at the one design that a driver starts from.
        driven = not UNDRIVEN.issuperset(compat.callers(self)[:1])
        designs = 2 if driven and not steering.fresh else 1
        assert self._study is not None
        for note in () if steering.searching else idle_notes(self._study, designs):
            self._tell(note, UserWarning)
        # A driver's search is warned of once. The check of its final design is warned of again.
        repeated = steering.searching and steering.told_of_failures
        if answer.failure_note and not repeated:
            steering.told_of_failures = True
            self._tell(answer.failure_note, FailureWarning)
        # The samples of a search are judged by its final check.
        excused = steering.searching and (on_common_samples or steering.tolerance_factor > 1)
        if answer.shortfall and not excused and not (on_common_samples and sets.told_of_shortfall):
            sets.told_of_shortfall |= on_common_samples
            self._tell(answer.shortfall, AccuracyWarning)

    def _tell(self, text: str, category: type[Warning]) -> None:
        """Warn, and have the report say the same."""
        self._study_recorder.warn(text)
        warnings.warn(f"{self.msginfo}: {text}", category, stacklevel=1)

    def _let_go(self) -> None:
        if self._study is not None:
            self._study.simulator.close()

    def _check_unchanged(self) -> None:
        if self._declarations() != self._set_up_with:
            raise RuntimeError(
                f"{self.msginfo}: its options, inputs or statistics have changed since it was set "
                "up. Call the Problem's setup() again. Inside a Group, declare them in setup: "
                "configure is too late."
            )

    def _declarations(self) -> list[Any]:
        counts = len(self._design_inputs), len(self._random_inputs), len(self._requests)
        return [counts, *snapshot(self.options)]

    def _read_design(self, inputs: Any, discrete_inputs: Any) -> dict[str, Any]:
        assert self._study is not None
        design = {}
        for name in self._set_up_design:
            variable = self._study.simulator.inputs[name]
            if variable.discrete:
                design[name] = discrete_inputs[exposed(name)]
            else:
                value = inputs[exposed(name)].real
                design[name] = value.copy() if variable.shape else value.item()
        return design

    @contextlib.contextmanager
    def _running(self) -> Iterator[ProgressBar]:
        try:
            with self._naming_errors(), ProgressBar(self.pathname, self.options["progress"]) as bar:
                yield bar
        except SampleError as error:
            self._study_recorder.write()
            raise FailedDesign(f"{self.msginfo}: {error}", error.failure) from error.__cause__

    @contextlib.contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            yield
        except (TypeError, ValueError, NoDerivativeError) as error:
            if type(error) in (TypeError, ValueError, NoDerivativeError):
                error.args = (f"{self.msginfo}: {error}",)
            raise
