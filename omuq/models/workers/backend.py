"""What every way of running samples offers, and the plain way: in this process."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..batch import Batch
from ..jobs import Job, Samples
from ..protocol import Runner

#: Seconds of runs in a batch: long beside a message to a worker, and short to wait for.
BATCH_SECONDS = 0.2
#: The longest that anything waits without looking up, in seconds.
TICK = 0.1


@dataclass(eq=False)
class Task:
    """Consecutive samples of a job. ``rows`` shrinks as batches come back."""

    job: Job
    rows: range


#: The next batch of a task, or None once no more of it will come.
Report = tuple[Task, Batch | None]


class Backend(ABC):
    """Runs tasks."""

    #: Whether tasks run while this process goes on.
    parallel = True
    #: How many do so at once, if that is known.
    capacity: int | None = None

    @abstractmethod
    def has_room(self) -> bool:
        """Whether another task can be taken now."""

    @abstractmethod
    def batch_size(self, job: Job, timings: Sequence[float]) -> int:
        """The most samples to put in the job's next task, given the times of its latest runs."""

    @abstractmethod
    def submit(self, task: Task) -> None:
        """Start a task."""

    @abstractmethod
    def collect(self) -> list[Report]:
        """What has come back, after waiting a moment for it."""

    @abstractmethod
    def abandon(self, patience: float) -> list[Report]:
        """Give up all tasks. Returns what comes back within ``patience`` seconds."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the workers. A later task takes new ones."""


def run_timed(runner: Runner, samples: Samples) -> Batch:
    """Run samples, up to the first failure unless the model is vectorized."""
    started = time.perf_counter()
    batch = runner.run(samples.fixed, samples.varying, samples.count, samples.go_on)
    return replace(batch, seconds=max(time.perf_counter() - started, 1e-9) / batch.count)


def run_stepwise(runner: Runner, samples: Samples) -> Iterator[Batch]:
    """Run samples, giving each as it finishes, or all at once if the model is vectorized."""
    step = samples.count if runner.vectorized else 1
    for start in range(0, samples.count, step):
        with np.errstate(**samples.float_errors):
            batch = run_timed(runner, samples.part(range(start, start + step)))
        yield batch
        if batch.failures and not samples.go_on:
            return


class InProcess(Backend):
    """Runs each task when it is collected.

    With ``singly``, a task is one run, so that each can be stored before the next begins.
    """

    parallel = False

    def __init__(self, runners: Sequence[Runner], singly: bool) -> None:
        self._runners, self._singly = runners, singly
        self._task: Task | None = None

    def has_room(self) -> bool:
        return self._task is None

    def batch_size(self, job: Job, timings: Sequence[float]) -> int:
        if self._runners[job.order.model].vectorized:
            return job.count
        # Single runs at first, so that a slow start does not pass for the usual run time.
        if self._singly or len(timings) < 5:
            return 1
        return max(1, int(BATCH_SECONDS / timings[-1]))

    def submit(self, task: Task) -> None:
        self._task = task

    def collect(self) -> list[Report]:
        task, self._task = self._task, None
        assert task is not None
        batch = run_timed(self._runners[task.job.order.model], task.job.samples.part(task.rows))
        return [(task, batch), (task, None)]

    def abandon(self, patience: float) -> list[Report]:
        self._task = None
        return []

    def close(self) -> None:
        pass
