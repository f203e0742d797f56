"""The record of a study, from the notes in its store."""

import contextlib
import os
from collections.abc import Mapping
from typing import Any

from ...estimators.storage.records import read_result
from ...models.store.file import StoreFile
from ...models.store.notes import OUTLINE, read_notes
from .record import Part, Record, SearchRecord
from .stored_runs import StoredRunSource

COUNTS = """SELECT name, version, count(*), count(failure) FROM models
JOIN series ON model = models.id JOIN runs ON series = series.id GROUP BY models.id"""
NO_RUNS: Mapping[str, Any] = {"checksums": [], "weights": None}
NO_TOTALS: Mapping[str, Any] = {
    "runs": {},
    "costs": {},
    "failed": 0,
    "failures": [],
    "warnings": {},
}


def read_record(path: str | os.PathLike) -> Record:
    """Each component as the latest script to run it has left it, and the latest search."""
    with contextlib.closing(StoreFile(path, create=False)) as file:
        owners, counts = read_notes(file), file.read(COUNTS)
    if not owners:
        raise file.error(
            "has no study to show yet. A study notes what a report needs once its first run has "
            "ended, or when its script is started again."
        )
    search = None
    for notes in owners.values():
        for own in notes.get("search", ()):
            steps = notes.get("step", [])[: own["steps"]]
            search = SearchRecord(**notes["limits"][0], **own | {"steps": steps})
    return Record([_part(file, *owner) for owner in owners.items()], search, counts)


def _part(file: StoreFile, label: str, notes: Mapping[str, list[Any]]) -> Part:
    only = {kind: own[0] for kind, own in notes.items()}
    outline, focus = only[OUTLINE], only.get("chosen") or only.get("latest") or {}
    result = read_result(focus["result"]) if focus else None
    design, chosen = {} if result is None else result.design, focus.get("runs", NO_RUNS)
    return Part(
        label,
        outline,
        only.get("totals", NO_TOTALS),
        [read_result(record) for record in notes.get("result", ())],
        result,
        focus.get("reference", only.get("reference")),
        StoredRunSource(file.path, outline["rows"], design, chosen, outline["substitutes"]),
    )
