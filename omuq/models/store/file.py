"""Opens a store, refuses what is not one, and turns SQLite's errors into advice."""

import contextlib
import os
import sqlite3
import time
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from .disk import is_local, is_logged, side_files, uri_of
from .schema import APPLICATION_ID, FORMAT_VERSION, TABLES

#: Seconds to wait for another process to finish writing.
PATIENCE = 600.0
#: A run is safe from a killed process at once, and from a power cut after the next flush.
FLUSH_SECONDS = 10.0
HEADER_BYTES = 100
#: A larger file is not checked again if it is as this process left it.
QUICK_TO_CHECK = 2**24
#: Reads with no lock and no side file, and takes it that nobody writes.
UNCHANGING = "ro&immutable=1"
#: How the names of SQLite's errors end, if the file system has no locks or no shared memory.
NO_LOCKS = "LOCK", "_SHMMAP"
MOVE = "Put the store on a local disk, or have the file system mounted with locks."

Returned = TypeVar("Returned")

_left_as: dict[Path, tuple[int, ...]] = {}


class StoreError(RuntimeError):
    """A store cannot be read or written, or its runs are not those of the present model.

    Examples
    --------
    The model has changed, and its ``version`` has not.

    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": 2 * u}, name="lever")
    >>> inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> result = omuq.estimate(model, inputs, statistics, rmse=0.1, seed=0, store="changed.db")
    >>> changed = omuq.FunctionModel(lambda u: {"y": 3 * u}, name="lever")
    >>> try:
    ...     omuq.estimate(changed, inputs, statistics, rmse=0.1, seed=0, store="changed.db")
    ... except omuq.StoreError:
    ...     print("The stored runs are of another model.")
    The stored runs are of another model.
    """


class StoreFile:
    """A connection to one store. With ``create``, it is for a study: checked whole, or made."""

    def __init__(self, path: Any, *, create: bool = True) -> None:
        if not isinstance(path, str | os.PathLike) or os.fspath(path) in ("", ":memory:"):
            raise TypeError(f"store must be the path of a file, such as 'study.db', not {path!r}.")
        self.path, self._create = Path(path).expanduser().resolve(), create
        self._connection: sqlite3.Connection | None = None
        self._flushed = time.monotonic()
        #: The state of a file that is being read as unchanging.
        self._frozen: tuple[int, ...] | None = None
        self._connect()

    def read(self, sql: str, *values: Any) -> list[Any]:
        """All the rows of a query."""
        return self._patiently(lambda: self._connect().execute(sql, values).fetchall())

    def value(self, sql: str, *values: Any) -> Any:
        """The first column of the first row of a query, or None."""
        rows = self.read(sql, *values)
        return rows[0][0] if rows else None

    def stream(self, sql: str, *values: Any) -> Iterator[list[Any]]:
        """The rows of a query, some thousands at a time."""
        cursor = self._patiently(lambda: self._connect().execute(sql, values))
        while rows := self._patiently(lambda: cursor.fetchmany(4096)):
            yield rows

    def write(self, *statements: tuple[str, Sequence[Sequence[Any]]]) -> None:
        """Carry out each statement for each of its rows of values: all, or none."""

        def transact() -> None:
            with self._connect() as connection:
                connection.execute("BEGIN IMMEDIATE")
                for sql, rows in statements:
                    connection.executemany(sql, rows)

        self._patiently(transact)
        if time.monotonic() - self._flushed > FLUSH_SECONDS:
            self.flush()

    def find(self, table: str, key: Mapping[str, Any]) -> int | None:
        """The number of the row that has these columns."""
        condition = " AND ".join(f"{column} = ?" for column in key)
        return self.value(f"SELECT rowid FROM {table} WHERE {condition}", *key.values())

    def add(self, table: str, key: Mapping[str, Any], **others: Any) -> int:
        """The same, adding the row with the ``others`` unless some process has done so."""
        if (found := self.find(table, key)) is None:
            row = {**key, **others}
            places = ", ".join("?" * len(row))
            sql = f"INSERT OR IGNORE INTO {table} ({', '.join(row)}) VALUES ({places})"
            self.write((sql, [[*row.values()]]))
            found = self.find(table, key)
        assert found is not None
        return found

    def flush(self) -> None:
        """Move the write-ahead log into the file itself, and onto the disk."""
        self._flushed = time.monotonic()
        self.read("PRAGMA wal_checkpoint(PASSIVE)")

    def close(self) -> None:
        """Close the connection. The next use opens it again."""
        if self._connection is not None:
            self._connection = None
            self._finalizer()
            with contextlib.suppress(OSError):
                if self._create:
                    _left_as[self.path] = _signature(self.path)

    def error(self, problem: str) -> StoreError:
        """An error that names the store."""
        return StoreError(f"the store {str(self.path)!r} {problem}")

    def corrupt(self, detail: Any) -> StoreError:
        """The error for a damaged file."""
        return self.error(
            f"is corrupt ({detail}). It was left untouched. Restore a copy, or rescue what is left "
            "with the .recover command of the sqlite3 program."
        )

    def _connect(self) -> sqlite3.Connection:
        if self._frozen and self._has_changed():
            self._connection = None
        if self._connection is None:
            self._connection = self._patiently(self._open)
            self._finalizer = weakref.finalize(self, self._connection.close)
        return self._connection

    def _has_changed(self) -> bool:
        try:
            return side_files(self.path)[0].exists() or _signature(self.path) != self._frozen
        except OSError:
            return False

    def _open(self) -> sqlite3.Connection:
        if self.path.is_dir():
            raise self.error("is a folder. Give the path of a file, such as 'study.db'.")
        if not self.path.parent.is_dir():
            raise self.error("is in a folder that does not exist.")
        size = self.path.stat().st_size if self.path.exists() else 0
        if 0 < size < HEADER_BYTES:
            raise self._foreign()
        if self._create and size:
            self._check_writable()
        mode = self._inspect(size) if size else None
        if not self._create:
            if mode is None:
                raise self.error("is empty." if self.path.exists() else "does not exist.")
            self._frozen = _signature(self.path) if mode == UNCHANGING else None
            return self._connection_in(mode)
        connection = self._connection_in("rwc")
        try:
            if mode is None:
                self._lay_out(connection)
            if is_local(self.path):
                connection.execute("PRAGMA journal_mode = WAL")
                connection.execute("PRAGMA synchronous = NORMAL")
            else:
                connection.execute("PRAGMA journal_mode = DELETE")
        except BaseException:
            connection.close()
            raise
        return connection

    def _check_writable(self) -> None:
        """A reader may have left side files as write-protected as the store then was."""
        for path in self.path, *side_files(self.path):
            if path != self.path and not os.access(path, os.W_OK):
                with contextlib.suppress(OSError):
                    path.chmod(self.path.stat().st_mode & 0o777)
            if not os.access(path, os.W_OK) and path.exists():
                raise self.error(
                    f"cannot be written, since {path.name!r} is write-protected. Change its "
                    "permissions, or go on with a copy. omuq.Store can read it as it is."
                )

    def _connection_in(self, mode: str) -> sqlite3.Connection:
        # The wait for a lock is short, because Ctrl-C cannot end it.
        return sqlite3.connect(
            f"{uri_of(self.path)}?mode={mode}",
            uri=True,
            timeout=0.5,
            isolation_level=None,
            check_same_thread=False,
        )

    def _inspect(self, size: int) -> str | None:
        """Check the file without changing it. Gives a mode to read it in; None if it is blank."""
        # On closing, a writer would merge a log that it finds, and a reader would leave one behind.
        log = side_files(self.path)[0]
        mode = "ro" if (logged := log.exists()) else "rw"
        if not (logged or os.access(self.path, os.W_OK)) and is_logged(self.path):
            # One who may not write would leave side files that stop the owner.
            mode = UNCHANGING
        try:
            return mode if self._check(mode, size) else None
        except sqlite3.OperationalError as error:
            if self._create or _is_busy(error) or (logged and log.stat().st_size):
                raise
        # On a full or read-only disk there is no room even for a reader's files, nor any writer.
        return UNCHANGING if self._check(UNCHANGING, size) else None

    def _check(self, mode: str, size: int) -> bool:
        with contextlib.closing(self._connection_in(mode)) as connection:
            connection.execute("BEGIN")
            if not self._is_laid_out(connection):
                return False
            known = size > QUICK_TO_CHECK and _left_as.get(self.path) == _signature(self.path)
            if self._create and not known:
                verdict = connection.execute("PRAGMA quick_check(1)").fetchone()[0]
                if verdict != "ok":
                    raise self.corrupt(verdict.splitlines()[-1])
        return True

    def _is_laid_out(self, connection: sqlite3.Connection) -> bool:
        """True for a store of this format, and False for a blank database."""
        owner = connection.execute("PRAGMA application_id").fetchone()[0]
        version = connection.execute("PRAGMA user_version").fetchone()[0]
        if owner == APPLICATION_ID and version > FORMAT_VERSION:
            raise self.error(
                f"has format version {version}, from a newer omuq. This one reads version "
                f"{FORMAT_VERSION}: upgrade it. The file was left untouched."
            )
        names = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
        if not (owner or version or names):
            return False
        if owner != APPLICATION_ID:
            raise self._foreign()
        if version < 1 or TABLES.keys() - names:
            raise self.corrupt("its version or a table is missing")
        return True

    def _lay_out(self, connection: sqlite3.Connection) -> None:
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            if not self._is_laid_out(connection):
                connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
                connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
                for name, columns in TABLES.items():
                    connection.execute(f"CREATE TABLE {name} {columns}")

    def _foreign(self) -> StoreError:
        return self.error(
            "is not an omuq store, or its start is corrupt. It was left untouched. Choose another "
            "path."
        )

    def _patiently(self, action: Callable[[], Returned]) -> Returned:
        deadline = time.monotonic() + PATIENCE
        while True:
            try:
                return action()
            except sqlite3.DatabaseError as error:
                if not _is_busy(error) or time.monotonic() > deadline:
                    raise self._explained(error) from error
                time.sleep(0.01)

    def _explained(self, error: sqlite3.DatabaseError) -> StoreError:
        code = getattr(error, "sqlite_errorname", "")
        if code == "SQLITE_NOTADB":
            return self._foreign()
        if _is_busy(error):
            # SQLite reports a lock service that is missing as a lock that is taken.
            other = "" if is_local(self.path) else f" Or else its file system has no locks. {MOVE}"
            return self.error(f"has been locked by another process for {PATIENCE:g} s.{other}")
        if code.endswith(NO_LOCKS) and code.startswith("SQLITE_IOERR"):
            return self.error(f"is on a file system that cannot lock it ({code}). {MOVE}")
        if code.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            return self.error(
                f"cannot be written ({error}): the disk is full, over its quota or failing. The "
                "runs stored so far are safe. Make room, and start the script again to go on."
            )
        if code.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_PERM")):
            return self.error(
                f"cannot be opened or written ({error}). Check the permissions of the file and its "
                "folder, and that the disk is not full."
            )
        return self.corrupt(error)


def _is_busy(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_PROTOCOL"))


def _signature(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns
