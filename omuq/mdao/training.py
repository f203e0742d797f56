"""A surrogate of a model at one design, trained for its own sake."""

import contextlib
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..estimators.controls.control_spec import read_surrogates
from ..estimators.evaluator import SimulatorEvaluator
from ..estimators.request import Request
from ..estimators.settings import Settings
from ..inputs.samplers import RandomStream
from ..models.failures import DEFAULT_FAILURE_SHARE, FailureWarning, Tally
from ..models.jobs import Order
from ..models.simulator import Simulator
from ..reporting.progress import ProgressBar
from ..statistics.moments import Mean
from ..surrogates.arguments import is_whole
from ..surrogates.base import Fitted, Surrogate
from ..surrogates.cross_validation import cross_validated, held_out_error
from ..surrogates.layout import Layout
from ..surrogates.ready import Formula, Pretrained
from ..surrogates.trained import TrainedSurrogate
from ..surrogates.variables import Variables
from .assembly import assemble, declared_inputs
from .idle_inputs import idle_notes

#: Stands where an estimate's streams have the number of a visit, which never gets so high. So no
#: estimate meets the training points again, whatever its seed.
TRAINING_STREAM = 2**32 - 1
#: The most runs, as a multiple of those that the surrogate would take as a control.
MOST_RUNS_FACTOR = 5
#: The test runs that are made unasked. They tell an error to about a third and a quarter of itself.
FEWEST_TESTS, MOST_TESTS = 4, 8
#: They add at most one run to so many.
RUNS_A_TEST = 7


def train_surrogate(
    model: Any,
    inputs: Mapping[Any, Any],
    outputs: str | Sequence[str],
    *,
    surrogate: Any = None,
    runs: int | None = None,
    test_runs: int | None = None,
    design: Mapping[str, Any] | None = None,
    seed: int | None = None,
    on_failure: Literal["raise", "skip"] | Mapping[str, Any] = "raise",
    max_failure_share: float = DEFAULT_FAILURE_SHARE,
    store: str | os.PathLike | None = None,
    workers: int | None = None,
    executor: Any = None,
    timeout: float | None = None,
    workdir: str | os.PathLike | None = None,
    progress: bool = True,
) -> TrainedSurrogate:
    """Train a surrogate of a model's outputs, as functions of its random inputs at one design.

    Parameters
    ----------
    model : SystemModel, FunctionModel, or what SystemModel takes
        The model.
    inputs : dict
        A distribution, or a ``RandomInput``, for each random input. A tuple of names takes a
        joint distribution.
    outputs : str or list of str
        The outputs to predict.
    surrogate : optional
        ``ChaosExpansion()``, the default, ``Kriging()``, ``Taylor()``, ``Collocation()``, or an
        object with ``fit`` and ``predict``, which is copied.
    runs : int, optional
        The random runs to train on. Left out for a surrogate that chooses its own points, such as
        a Taylor series or an expansion by quadrature.
    test_runs : int, optional
        For a surrogate that chooses its own points: the random runs that measure its
        ``held_out_error``. By default one for every 7 of its own, up to 8; and none if it has
        under 28. Any other surrogate is cross-validated on its ``runs``, at no cost.
    design : dict, optional
        Values of non-random inputs, in the model's units.
    seed : int, optional
        The same seed gives the same runs. They are never the samples of an estimate.
    on_failure, max_failure_share, store, workers, executor, timeout, workdir, progress
        As for ``estimate``.

    Returns
    -------
    TrainedSurrogate

    Raises
    ------
    SampleError
        If the model fails on a run, or on more than may be skipped.

    Warns
    -----
    FailureWarning
        If failed runs were skipped or given substitutes.

    Examples
    --------
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda x, u: {"y": x * u**2})
    >>> inputs = {"u": stats.uniform()}
    >>> trained = omuq.train_surrogate(model, inputs, "y", design={"x": 4.0}, runs=20, seed=0)
    >>> print(f"{trained.predict(u=0.5)['y']:.3f}")
    1.000
    """
    if isinstance(surrogate, list | tuple):
        raise TypeError("train_surrogate trains one surrogate at a time, not a list of them.")
    (method,) = read_surrogates("train_surrogate", surrogate)
    _check_runs(method, runs)
    _check_test_runs(method, test_runs)
    names = [outputs] if isinstance(outputs, str) else outputs
    if not (isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)):
        raise TypeError(f"`outputs` must be a list of the names of outputs, not {outputs!r}.")
    # All that can be wrong here would be wrong with an estimate of the outputs' means.
    study, _ = assemble(
        model,
        (),
        *declared_inputs(design, inputs),
        [Request(name, Mean(name), rmse=1.0) for name in dict.fromkeys(names)],
        Settings(
            seed=seed,
            on_failure=on_failure,
            max_failure_share=max_failure_share,
            store=store,
            workers=workers,
            executor=executor,
            timeout=timeout,
            workdir=workdir,
        ),
    )
    simulator = study.simulator
    with contextlib.closing(simulator), ProgressBar("training", progress) as bar:
        if simulator.space.has_laws:
            raise ValueError(
                "train_surrogate needs one fixed distribution for each input, and no Interval or "
                "Parametric. For an interval, train on a uniform distribution over it."
            )
        variables = Variables(simulator.space)
        method._check(variables)
        settled = {name: simulator.inputs[name].default for name in design or {}}
        expected = runs or method._placed_cost(variables) + (test_runs or 0)

        def advance() -> None:
            bar(simulator.runs[0], expected)

        def train(again: bool) -> tuple[Fitted, Layout, NDArray]:
            evaluator = SimulatorEvaluator(simulator, variables, 0, settled, {}, advance)
            seeds = study.entropy, TRAINING_STREAM
            if runs is None:
                fitted = method._place(variables, evaluator)
                errors = np.full(evaluator.layout.width, np.nan)
                tests = _usual_tests(simulator.runs[0]) if test_runs is None else int(test_runs)
                stream = RandomStream(seeds, tests)
                if tests and (test_runs or not _replays_without(simulator, settled, stream)):
                    points, found = _run(
                        simulator, variables, settled, stream, advance, testing=True
                    )
                    if len(points) > 1:
                        values = evaluator.layout.values(found)
                        errors = held_out_error(fitted.predict(points), values, values)
            else:
                stream = RandomStream(seeds, int(runs))
                points, found = _run(simulator, variables, settled, stream, advance)
                values = evaluator.layout.values(found)
                fitted = method._train(variables, points, values)
                errors = cross_validated(method, variables, points, values)
            return fitted, Layout(evaluator.layout.shapes, simulator.exponents), errors

        fitted, layout, errors = simulator.at_safe_scale(train, {}, sized=False)
    for note in idle_notes(study):
        warnings.warn(note, stacklevel=2)
    if failures := simulator.failures:
        fate = "given substitute outputs" if simulator.policy.values else "left out of the training"
        warnings.warn(
            f"{len(failures)} of {simulator.runs[0]} runs failed and were {fate}. "
            f"The first: {failures[0]}",
            FailureWarning,
            stacklevel=2,
        )
    cost = simulator.runs[0] + sum(simulator.surcharges.values(), 0.0)
    return TrainedSurrogate(repr(method), fitted, variables, layout, cost, failures, errors)


def _check_runs(method: Surrogate, runs: Any) -> None:
    if isinstance(method, Formula | Pretrained | TrainedSurrogate):
        raise TypeError(f"the surrogate {method!r} is ready, and there is nothing to train.")
    most = MOST_RUNS_FACTOR * method._most_points
    if not method._learns:
        if runs is not None:
            raise ValueError(f"{method!r} chooses its own points. Leave `runs` out.")
    elif isinstance(runs, bool) or not (isinstance(runs, Integral) and 1 <= int(runs) <= most):
        raise ValueError(
            f"{method!r} is trained on random runs. Give their number as `runs`, from 1 to "
            f"{most:,}, not {runs!r}."
        )


def _check_test_runs(method: Surrogate, test_runs: Any) -> None:
    if test_runs is None:
        return
    if method._learns:
        raise ValueError(f"{method!r} is cross-validated on its `runs`. Leave `test_runs` out.")
    if not (is_whole(test_runs) and (test_runs == 0 or test_runs >= 2)):
        raise ValueError(f"`test_runs` must be 0, or a whole number from 2 on, not {test_runs!r}.")


def _usual_tests(runs: int) -> int:
    tests = min(runs // RUNS_A_TEST, MOST_TESTS)
    return tests if tests >= FEWEST_TESTS else 0


def _replays_without(simulator: Simulator, design: Mapping[str, Any], tests: RandomStream) -> bool:
    """Whether every run so far has come from a store that lacks these test runs."""
    if simulator.stored is None or simulator.stored.has_saved:
        return False
    first = [rows[:1] for rows in next(tests.draws(simulator.space, 0))]
    return simulator.recall([Order(0, design, first, tests.name, 0, Tally())]) is None


def _run(
    simulator: Simulator,
    variables: Variables,
    design: Mapping[str, Any],
    stream: RandomStream,
    advance: Callable[[], None],
    *,
    testing: bool = False,
) -> tuple[NDArray, dict[str, NDArray]]:
    """The points of the stream on which the model succeeds, and its outputs there.

    In ``testing``, failed runs are skipped whatever the policy: the surrogate does not need them.
    """
    draws = [np.concatenate(part) for part in zip(*stream.draws(simulator.space, 0), strict=True)]
    # A tally that starts in credit is never exceeded.
    tally = Tally(runs=2**40, failed=-(2**40)) if testing else Tally()
    (batch,) = simulator.run([Order(0, design, draws, stream.name, 0, tally, testing)], advance)
    if simulator.policy.is_exceeded(tally):
        raise simulator.policy.too_many(simulator.failures[-1], tally)
    kept = np.delete(np.arange(batch.count), list(batch.failures))
    return variables.points(draws)[kept], {name: rows[kept] for name, rows in batch.outputs.items()}
