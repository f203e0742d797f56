"""Entries of the design cache and results, as the plain data that a store keeps."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...inputs.samplers import SAMPLERS, Stream
from ...models.failures import Failure
from ..core.fitting.fit import Summary
from ..core.groups import Source
from ..core.pilot_sobol import PilotSobolStream
from ..results.result import DesignPoint, Estimate, Result
from .cache import Answer, Entry

STREAMS: dict[str, type[Stream]] = {**SAMPLERS, PilotSobolStream.kind: PilotSobolStream}
# The format of the store. These are public attributes, which keep their names.
RESULT_FIELDS = (
    "design",
    "converged",
    "cost",
    "cost_by_model",
    "runs_by_model",
    "monte_carlo_cost",
    "method",
    "neighbour",
    "fallbacks",
)
FAILURE_FIELDS = "model", "inputs", "reason", "kind"
POINT_FIELDS = "inputs", "index", "importance_factors", "element"
# Each stored name with its attribute. Renaming an attribute changes only the right-hand side.
ENTRY_FIELDS = {
    "design": "design",
    "seed": "seed",
    "neighbour": "neighbour",
    "inherited": "inherited",
    "cost": "cost",
    "monte_carlo_cost": "monte_carlo_cost",
}
ANSWER_FIELDS = {
    "question": "question",
    "factor": "factor",
    "shortfall": "shortfall",
    "failure_note": "failure_note",
}
ESTIMATE_FIELDS = {
    "value": "value",
    "rmse": "rmse",
    "correlations": "correlations",
    "weights": "weights",
    "freedom": "_dof",
    "bounds": "_bounds",
}
SUMMARY_FIELDS = {
    "models": "models",
    "values": "values",
    "covariance": "covariance",
    "freedom": "dof",
    "worth": "equivalent_runs",
}
#: Each kind of stream has some of these.
STREAM_FIELDS = {"seed": "seed", "size": "size", "steps": "steps", "roots": "roots"}


def failure_records(failures: Any) -> list[dict[str, Any]]:
    """The records of a sequence of failures."""
    return [_fields(failure, FAILURE_FIELDS) for failure in failures]


def read_failures(records: list[dict[str, Any]]) -> tuple[Failure, ...]:
    """The failures of ``failure_records``."""
    return tuple(Failure(**record) for record in records)


def entry_record(entry: Entry) -> dict[str, Any]:
    """An entry, with the places of its runs but not the runs themselves."""
    answer = entry.answer
    assert answer is not None
    result = answer.result
    estimates = {name: _fields(estimate, ESTIMATE_FIELDS) for name, estimate in result.items()}
    for name in (name for name in result if result[name].design_points):
        estimates[name]["points"] = [_fields(p, POINT_FIELDS) for p in result[name].design_points]
    for name in (name for name in result if result[name].location):
        estimates[name]["location"] = dict(result[name].location)
    summaries = {
        name: {k: _fields(s, SUMMARY_FIELDS) for k, s in known.items() if isinstance(k, str)}
        for name, known in (("earlier", entry.earlier), ("summaries", entry.summaries))
    }
    return {
        **_fields(entry, ENTRY_FIELDS),
        **summaries,
        **({"exponents": dict(entry.exponents)} if entry.exponents else {}),
        "placed": entry.placed,
        "stages": entry.stages,
        "groups": [_group_record(stream, sources) for stream, sources in entry.layout],
        **_fields(answer, ANSWER_FIELDS),
        "result": {
            **_fields(result, RESULT_FIELDS),
            "estimates": estimates,
            "details": dict(result.details),
            "reason": result.reason,
            **({"quantiles": dict(result._quantiles)} if result._quantiles else {}),
            "failures": failure_records(result.failures),
        },
    }


def read_entry(record: dict[str, Any], entry: Entry) -> None:
    """Fill an entry from its record."""
    for name, value in _keywords(record, ENTRY_FIELDS).items():
        setattr(entry, name, value)
    entry.earlier, entry.summaries = (
        {key: Summary(**_keywords(own, SUMMARY_FIELDS)) for key, own in record[name].items()}
        for name in ("earlier", "summaries")
    )
    entry.placed, entry.stages = record.get("placed", {}), record.get("stages", {})
    entry.exponents = record.get("exponents", {})
    entry.layout = list(map(_read_group, record["groups"]))
    entry.answer = Answer(read_result(record["result"]), **_keywords(record, ANSWER_FIELDS))


def read_result(record: dict[str, Any]) -> Result:
    """The result in an entry's record."""
    estimates = {}
    for name, own in record["estimates"].items():
        numbers = own["value"], own["rmse"], *own["correlations"].values(), *own["weights"].values()
        for array in (number for number in numbers if isinstance(number, np.ndarray)):
            array.flags.writeable = False
        points = tuple(DesignPoint(**point) for point in own.get("points", ()))
        estimates[name] = Estimate(
            **_keywords(own, ESTIMATE_FIELDS),
            design_points=points,
            location=own.get("location", {}),
        )
    fields_by_name = {name: record[name] for name in RESULT_FIELDS}
    failures, details = read_failures(record["failures"]), record.get("details", {})
    fields_by_name |= {
        "reason": record.get("reason", ""),
        "_quantiles": record.get("quantiles", {}),
    }
    return Result(estimates, **fields_by_name, failures=failures, details=details)


def _group_record(stream: Stream, sources: tuple[Source, ...]) -> dict[str, Any]:
    stored = {attribute: name for name, attribute in STREAM_FIELDS.items()}
    fields = {stored[attribute]: value for attribute, value in dataclasses.asdict(stream).items()}
    pairs = [[source.at_neighbour, source.model] for source in sources]
    return {"sampler": stream.kind, **fields, "sources": pairs}


def _read_group(record: Mapping[str, Any]) -> tuple[Stream, tuple[Source, ...]]:
    sources = tuple(Source(at_neighbour=near, model=model) for near, model in record["sources"])
    return STREAMS[record["sampler"]](**_keywords(record, STREAM_FIELDS)), sources


def _fields(owner: Any, fields: Mapping[str, str] | tuple[str, ...]) -> dict[str, Any]:
    attributes = fields if isinstance(fields, Mapping) else {name: name for name in fields}
    return {name: getattr(owner, attribute) for name, attribute in attributes.items()}


def _keywords(record: Mapping[str, Any], fields: Mapping[str, str]) -> dict[str, Any]:
    """By attribute. One that is newer than the record is left to its default."""
    return {attribute: record[name] for name, attribute in fields.items() if name in record}
