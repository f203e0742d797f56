"""The sentence that tells what ``Auto`` chose, and why."""

from collections.abc import Sequence
from dataclasses import replace

from ..core.groups import Group
from ..sampling import SamplingRun
from ..visit import Findings

FEW_RUNS = "learning cannot pay in so few runs"
SAMPLES = {"random": "random samples", "lhs": "Latin hypercubes"}


def sampled(found: Findings, sampling_run: SamplingRun, because: str) -> Findings:
    """The findings of sampling, with the reason. ``because`` tells why it did or did not learn."""
    samples = _samples(sampling_run.sample_budget.groups[0])
    used = _listed(samples, *sampling_run.kept_controls)
    if sampling_run.builder is None:
        return replace(found, reason=f"Used {used}, and no surrogate: {because}.")
    if not sampling_run.builder.learns:
        used = _listed(samples, *sampling_run.kept_controls, "a surrogate of the prior runs")
        return replace(found, reason=f"Used {used}.")
    if found.method == "SurrogateCV":
        used = _listed(samples, *sampling_run.kept_controls, "learned surrogates as controls")
        return replace(found, reason=f"Used {used}, because {because}.")
    tried = f"surrogates were learned because {because}, but they predict the runs poorly"
    return replace(found, reason=f"Used {used}: {tried}.")


def sought(found: Findings, because: str) -> Findings:
    """The findings of a method for rare tails, with the reason."""
    way = "where a surrogate puts" if found.method == "MFIS" else "by Markov chains to"
    return replace(found, reason=f"Sent the runs {way} the rare tail, because {because}.")


def on_common_samples(groups: Sequence[Group], names: Sequence[str]) -> str:
    """The reason for the groups that every design shares."""
    used = _listed(_samples(groups[0]), *(names[s.model] for s in groups[0].sources[1:]))
    return f"Used {used}, and no surrogate: common random numbers must give smooth statistics."


def _samples(pilot: Group) -> str:
    return SAMPLES.get(pilot.stream.kind, "Sobol' points")


def _listed(*items: str) -> str:
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)
