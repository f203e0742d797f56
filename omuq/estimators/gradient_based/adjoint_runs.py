"""A study's runs with derivatives: which models have them, and what becomes of those that fail."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...models.derivative_check import DerivativeWarning
from ...models.derivatives.differences import run_nearby
from ...models.derivatives.linearized_runs import Linearized, LinearizedRuns, WrongDerivatives
from ...models.failures import SampleError, Tally
from ...models.jobs import Order
from ...surrogates.layout import Layout
from ..common_samples.chain_rule import NoDerivativeError
from ..common_samples.tangents import sizes
from ..evaluator import points_digest
from ..links import Uses
from ..study import Study

Design = Mapping[str, Any]

#: The most numbers in the Jacobian of one run, and the most random variables.
LARGEST_JACOBIAN, MOST_RANDOM_VARIABLES = 4_000_000, 10_000
#: A search takes about so many gradients, for the message that says what differences would cost.
USUAL_GRADIENTS = 50
#: So many runs tell whether more than the allowed share is skipped.
TELLING_RUNS = 8


class AdjointRuns:
    """Refuses a study that cannot be differentiated, before any run.

    Attributes
    ----------
    columns : dict
        Those of each design input that moves, among the study's design variables.
    models : dict
        By number, the high-fidelity model, and the cheaper ones that have derivatives.
    notes : list of str
        Why any other is not used.
    """

    def __init__(self, study: Study, uses: Uses) -> None:
        self._simulator, self._variables = (simulator := study.simulator), study.task.variables
        read = (request for request in study.requests if request.name in uses.read)
        terms = (term for request in read for term in request.statistic.terms)
        self.outputs = tuple(sorted({name for term in terms for name in term.outputs}))
        self.columns: dict[str, range] = {}
        for name in sorted(uses.moved):
            start = sum(map(len, self.columns.values()))
            self.columns[name] = range(start, start + math.prod(simulator.inputs[name].shape or ()))
        self.notes: list[str] = []
        self.models: dict[int, LinearizedRuns] = {}
        self._left_out: dict[int, set[str]] = {}
        self._first: Design | None = None
        self._check_size()
        for model, name in enumerate(simulator.names):
            if lack := self._lack(model, tuple(self.columns)):
                if not model:
                    raise NoDerivativeError(self._refusal(lack))
                self.notes.append(f"{name} was not used in the search: {lack}.")
                continue
            others = simulator.wiring.runners[model].inputs.keys() - self.columns.keys()
            # No run could check a derivative by a whole number.
            random = {own.name for own in simulator.space.factors if not own.is_whole}
            others -= {f.name for f in simulator.space.factors if f.law and f.law.reads}
            self._left_out[model] = {
                one for one in others if one not in random or self._lack(model, (one,))
            } | (simulator.space.reads - self.columns.keys() - random)
            if self._simulator.models[model].derivatives == "auto":
                partials = simulator.wiring.runners[model].partials
                rest = sorted(others - self._left_out[model])
                missing = [one for one in rest if partials((one,), self.outputs).undeclared]
                self._left_out[model] |= set(missing)
                if missing and not model:
                    self._warn(f"declares no partials by the random inputs {missing}")
            self._open(model)
        if lacking := sorted(self._left_out[0] & {f.name for f in simulator.space.factors}):
            self.notes.append(f"There are no derivatives by the random inputs {lacking}.")

    def flat(self, design: Design) -> NDArray:
        """The design variables."""
        return np.concatenate([np.ravel(design[name]) for name in self.columns], dtype=float)

    def run(
        self, model: int, design: Design, points: NDArray, advance: Callable[[], None]
    ) -> Linearized:
        """These samples, at once. Their failures are noted, and not judged."""
        return self.models[model].run(self._order(model, design, points), advance)

    def judge(self, succeeded: NDArray) -> None:
        """Raise a SampleError if the failures in a batch fail its design."""
        if succeeded.all():
            return
        policy, failure = self._simulator.policy, self._simulator.last_failure(0)
        tally = Tally(len(succeeded), int(np.count_nonzero(~succeeded)))
        if policy.action == "raise":
            raise SampleError(str(failure), failure)
        is_hopeless = policy.is_exceeded(tally) or not succeeded.any()
        if is_hopeless and tally.runs >= TELLING_RUNS:
            raise policy.too_many(failure, tally)

    def verify(
        self, design: Design, points: NDArray, runs: Linearized, deviations: NDArray
    ) -> bool:
        """Refuse wrong derivatives. False if it has given up those by some random inputs."""
        first = self._first = self._first or design
        # Towards the first design lies the inside of any bounds.
        pairs = [(design[name], first[name]) for name in self.columns]
        inward = np.hstack([np.copysign(sizes(x, x0), np.ravel(x0 - x)) for x, x0 in pairs])
        layout = Layout(self._simulator.known_shapes)
        used = layout.values(
            {k: np.full((1, *s), k in self.outputs) for k, s in layout.shapes.items()}
        )
        try:
            self.models[0].verify(
                self._order(0, design, points), runs, (inward, deviations), used[0]
            )
        except WrongDerivatives as error:
            if not error.missing:
                raise NoDerivativeError(str(error)) from None
            self._left_out[0] |= set(error.missing)
            self._open(0)
            missing = sorted(error.missing)
            self._warn(
                f"gives 0 for derivatives by the random inputs {missing}, which its runs refute"
            )
            return False
        return True

    def measure_costs(self, design: Design, points: NDArray) -> None:
        """Time the cheaper models that state no cost, on a few plain runs."""
        simulator = self._simulator
        if untimed := [model for model in self.models if simulator.costs[model] is None]:
            orders = [self._order(model, design, points) for model in (0, *untimed)]
            run_nearby(simulator, orders, lambda: None)
            simulator.measure_costs()

    def _warn(self, fault: str) -> None:
        warnings.warn(
            f"{self._simulator.names[0]} {fault}. The search does without those, at a higher cost. "
            "Declare their partials.",
            DerivativeWarning,
            stacklevel=1,
        )

    def _open(self, model: int) -> None:
        left_out = self._left_out[model]
        self.models[model] = LinearizedRuns(self._simulator, model, self.columns, left_out)

    def _order(self, model: int, design: Design, points: NDArray) -> Order:
        stream = f"scattered {points_digest(points)}"
        return Order(model, design, self._variables.draws(points), stream, 0, Tally())

    def _lack(self, model: int, inputs: tuple[str, ...]) -> str:
        """Why a model has no derivatives by these inputs, or nothing."""
        runner, choice = (
            self._simulator.wiring.runners[model],
            self._simulator.models[model].derivatives,
        )
        followers = (
            f.name for f in self._simulator.space.factors if f.law and f.law.reads & {*inputs}
        )
        inputs = tuple(
            name for name in dict.fromkeys([*inputs, *followers]) if name in runner.inputs
        )
        partials = runner.partials(inputs, self.outputs)
        if not inputs:
            return "it takes no design variable"
        if not partials.possible:
            return "it is a function, or has discrete variables"
        return partials.lack if choice == "auto" else ""

    def _refusal(self, lack: str) -> str:
        simulator = self._simulator
        each = sum(map(len, self.columns.values())) + simulator.space.dimension
        is_system = simulator.wiring.runners[0].partials(tuple(self.columns)).possible
        return (
            f"{simulator.names[0]} has no derivatives of its own, as {lack}. Finite differences "
            f"would cost {each:,} runs for each gradient, and about {USUAL_GRADIENTS * each:,} "
            "for a search. Use omuq.TrustRegionDriver, which needs none"
            + ", or ask for them with SystemModel's derivatives='differences'" * is_system
            + "."
        )

    def _check_size(self) -> None:
        simulator, random = self._simulator, self._simulator.space.dimension
        outputs, design = Layout(simulator.shapes or {}).width, sum(map(len, self.columns.values()))
        if random > MOST_RANDOM_VARIABLES or outputs * (design + random) > LARGEST_JACOBIAN:
            raise ValueError(
                f"GradientDriver takes at most {MOST_RANDOM_VARIABLES:,} random variables, and "
                f"{LARGEST_JACOBIAN:,} derivatives of one run. Here {outputs:,} outputs are "
                f"differentiated by {design:,} design and {random:,} random variables. Aggregate "
                "the outputs, as with a KSComp, or use common_samples=True."
            )
