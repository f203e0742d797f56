"""What a store keeps for reports. A store may be without it.

The notes of an earlier release are kept for good, as only they tell how its searches went.
"""

import secrets
import zlib
from collections.abc import Sequence
from typing import Any

from .encoding import from_json, storable, to_json
from .file import StoreError, StoreFile

CREATE = """CREATE TABLE IF NOT EXISTS notes (
    owner TEXT NOT NULL,
    writer TEXT NOT NULL,
    kind TEXT NOT NULL,
    number INTEGER NOT NULL,
    checksum INTEGER NOT NULL,
    body TEXT NOT NULL,
    UNIQUE (owner, writer, kind, number)
)"""
#: The kind of an owner's first note.
OUTLINE = "outline"
#: What that becomes in an earlier release's notes, once reports have newer ones to show.
SUPERSEDED = "superseded outline"
#: Rises with each release whose methods take other paths. The first one did not note it.
REVISION = 2
#: The notes have no budget. One that is spent up to this share is taken to be the same as then.
USED_UP = 0.8
EARLIER_WRITERS = f"""SELECT writer FROM notes WHERE kind IN ('{OUTLINE}', '{SUPERSEDED}')
EXCEPT SELECT writer FROM notes WHERE kind = 'revision' AND number = {REVISION}"""

#: The kind, the number among those of its kind, and plain data.
Note = tuple[str, int, Any]


class NoteWriter:
    """Writes the notes of a component or a call, in place of those of an earlier script."""

    def __init__(self, file: StoreFile, owner: str, outline: Any) -> None:
        # Two scripts that run at once must not mix their notes.
        self._file, self._key = file, (storable(owner), secrets.token_hex(8))
        file.read(CREATE)
        own = [self._key[:1]]
        file.write(
            (f"DELETE FROM notes WHERE owner = ? AND writer NOT IN ({EARLIER_WRITERS})", own),
            (f"UPDATE notes SET kind = '{SUPERSEDED}' WHERE owner = ? AND kind = '{OUTLINE}'", own),
            self._statement([(OUTLINE, 0, outline), ("revision", REVISION, None)]),
        )

    def write(self, notes: Sequence[Note]) -> None:
        """Add the notes together. Each replaces any of the same kind and number."""
        self._file.write(self._statement(notes))

    def _statement(self, notes: Sequence[Note]) -> tuple[str, list[tuple[Any, ...]]]:
        texts = [(kind, number, to_json(body)) for kind, number, body in notes]
        rows = [(*self._key, kind, n, zlib.crc32(text.encode()), text) for kind, n, text in texts]
        return "INSERT OR REPLACE INTO notes VALUES (?, ?, ?, ?, ?, ?)", rows


def read_notes(file: StoreFile) -> dict[str, dict[str, list[Any]]]:
    """By owner, the earliest to start first, and by kind: the notes as they are at one moment."""
    return _read(file, f"SELECT rowid FROM notes WHERE kind = '{OUTLINE}'")


def earlier_notes(file: StoreFile) -> dict[str, dict[str, list[Any]]]:
    """The same for the last script of an earlier release. Damaged notes count as none."""
    outlines = f"""SELECT max(rowid) FROM notes WHERE kind IN ('{OUTLINE}', '{SUPERSEDED}')
    AND writer IN ({EARLIER_WRITERS}) GROUP BY owner"""
    try:
        return _read(file, outlines)
    except StoreError:
        return {}


def _read(file: StoreFile, outlines: str) -> dict[str, dict[str, list[Any]]]:
    if file.find("sqlite_master", {"name": "notes"}) is None:
        return {}
    rows = file.read(
        f"""SELECT owner, notes.kind, notes.checksum, notes.body
        FROM notes AS outlines JOIN notes USING (owner, writer)
        WHERE outlines.rowid IN ({outlines}) ORDER BY outlines.rowid, notes.number"""
    )
    found: dict[str, dict[str, list[Any]]] = {}
    for owner, kind, checksum, body in rows:
        if not isinstance(body, str) or zlib.crc32(body.encode()) != checksum:
            raise file.corrupt(f"a note of {owner!r} fails its checksum")
        kind = OUTLINE if kind == SUPERSEDED else kind
        found.setdefault(owner, {}).setdefault(kind, []).append(from_json(body))
    return found
