"""The user's choices of how to estimate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from ..models.failures import DEFAULT_FAILURE_SHARE
from ..models.workers.placement import Placement
from .base import EstimatorSpec, SamplingEstimator
from .core.sample_budget import MOST_VALUES
from .request import Request, check_reach
from .storage.cache import DesignCache

MOST_LOW_FIDELITY_MODELS = 200
LARGEST_ROUND_SIZE = 1_000_000


@dataclass(frozen=True)
class Settings:
    """The options as given, of any type until ``check`` has passed."""

    estimator: Any = None
    seed: Any = None
    budget: Any = None
    cache: Any = None
    on_failure: Any = "raise"
    max_failure_share: Any = DEFAULT_FAILURE_SHARE
    store: Any = None
    workers: Any = None
    executor: Any = None
    timeout: Any = None
    workdir: Any = None
    round_size: Any = 1
    procs_per_model: Any = None
    sample_recorder: Any = None

    @property
    def placement(self) -> Placement:
        """Where runs are made."""
        return Placement(self.workers, self.executor, self.timeout, self.workdir)

    def check(self, requests: Sequence[Request], low_fidelity: int) -> None:
        """Refuse what cannot work."""
        estimator, seed, budget = self.estimator, self.seed, self.budget
        if not (estimator is None or isinstance(estimator, SamplingEstimator)):
            raise TypeError(
                f"estimator must be an estimator object, such as omuq.MonteCarlo(), "
                f"not {estimator!r}. A surrogate goes inside one, as in omuq.SurrogateCV(...)."
            )
        spec = estimator._estimator_spec if estimator else EstimatorSpec(defers_tails=True)
        if spec.needs_low_fidelity and not low_fidelity:
            raise ValueError(
                f"{estimator!r} needs a model in `low_fidelity`. Without one, use "
                "omuq.InformationReuse() or omuq.MonteCarlo()."
            )
        if spec.controls and spec.controls.one_a_model and len(spec.surrogates) != low_fidelity + 1:
            raise ValueError(
                f"{type(estimator).__name__} has {len(spec.surrogates)} surrogates for "
                f"{low_fidelity + 1} models. Give one for each, the high-fidelity model's first."
            )
        if low_fidelity > MOST_LOW_FIDELITY_MODELS:
            raise ValueError(f"at most {MOST_LOW_FIDELITY_MODELS} low-fidelity models can be used.")
        if not (seed is None or (isinstance(seed, Integral) and int(seed) >= 0)):
            raise ValueError(f"seed must be a whole number, 0 or more, or None, not {seed!r}.")
        if not (self.cache is None or isinstance(self.cache, DesignCache)):
            raise TypeError(f"cache must be an omuq.DesignCache(), not {self.cache!r}.")
        self.placement.check()
        size = self.round_size
        if not (isinstance(size, Integral) and 1 <= int(size) <= LARGEST_ROUND_SIZE):
            raise ValueError(
                f"round_size must be a whole number of samples from 1 to {LARGEST_ROUND_SIZE:,}, "
                f"not {size!r}."
            )
        if not requests:
            raise ValueError("there is no statistic to estimate.")
        by_tolerance = any(request.has_tolerance for request in requests)
        if budget is None or budget == math.inf:
            if spec.samples and not by_tolerance:
                raise ValueError(
                    "nothing says when to stop. Give a tolerance (`rmse` or `rtol`) or a `budget`."
                )
        elif not (isinstance(budget, Real) and float(budget) >= 2):
            raise ValueError(f"budget must be a number of model runs, 2 or more, not {budget!r}.")
        elif not by_tolerance and float(budget) > MOST_VALUES:
            raise ValueError(f"budget must be at most {MOST_VALUES:,} runs, not {budget:g}.")
        if not (spec.seeks_tails or spec.defers_tails):
            check_reach(requests, budget if spec.samples and budget else math.inf, MOST_VALUES)
