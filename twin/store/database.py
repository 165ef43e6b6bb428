"""The SQLite file: its connections, transactions and lock."""

import json
import os
import sqlite3
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from twin.errors import AlreadyRunning, StoreDamaged, StoreError

FILE_NAME = "twin.sqlite"
_OLDEST_SQLITE = (3, 27, 0)  # for VACUUM INTO
_RESTORE = (
    "The store is damaged. Stop Twin, and save what can still be read with `twin export`. Then `twin restore` "
    "a copy from `twin backup`, and `twin import` that export."
)


class Database:
    """One connection for each thread. A commit is on the disk before it returns."""

    def __init__(self, folder: Path, *, create: bool) -> None:
        self.path = folder / FILE_NAME
        self._damage = self._failure = ""
        self._inode: int | None = None
        self._local, self._writing = threading.local(), threading.RLock()
        if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
            raise StoreError(f"this Python has SQLite {sqlite3.sqlite_version}. Install one with 3.27 or later.")
        if not create and not self.path.is_file():
            raise StoreError(f"{folder}: holds no store. Run `twin import` or `twin serve` first, or pass --state.")
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not self.path.exists():
                self.path.touch(mode=0o600)
        except OSError as error:
            raise StoreError(f"{folder}: cannot be made ({error.strerror}). Pass another --state.") from None

    @property
    def problem(self) -> str:
        """Any damage that was met, or why the last write failed, until one succeeds."""
        return self._damage or self._gone or self._failure

    @property
    def _gone(self) -> str:
        """SQLite would go on writing to a file that has lost its name."""
        with suppress(OSError):
            if self._inode is None or self._inode == self.path.stat().st_ino:
                return ""
        return f"{self.path}: was moved, replaced or deleted while Twin ran. Put it back, or restart Twin."

    def rows(self, query: str, *values: Any) -> list[Any]:
        with self._explained():
            return self._connection.execute(query, values).fetchall()

    def one(self, query: str, *values: Any) -> Any:
        """The first column of the first row, or None."""
        return next((row[0] for row in self.rows(query, *values)), None)

    def batches(self, query: str, *values: Any) -> Iterator[list[Any]]:
        with self._explained(), closing(self._connection.execute(query, values)) as cursor:
            while batch := cursor.fetchmany(20_000):
                yield batch

    def readable(self, query: str, *values: Any) -> tuple[list[Any], bool]:
        """The rows up to any damage, and whether they are all."""
        rows: list[Any] = []
        try:
            with self._explained():
                for row in self._connection.execute(query, values):
                    rows += [row]
        except StoreDamaged:
            with suppress(StoreDamaged):  # the cursor reads one row ahead, and loses the last with it
                rows += self.rows(f"{query} LIMIT 1 OFFSET {len(rows)}", *values)
            return rows, False
        return rows, True

    def write(self, query: str, *values: Any) -> int:
        """Returns the id of the row that it inserted, if it did."""
        with self.transaction():
            return self._connection.execute(query, values).lastrowid or 0

    def write_many(self, query: str, rows: Sequence[Sequence[Any]]) -> int:
        """Returns how many rows changed."""
        with self.transaction():
            return self._connection.executemany(query, rows).rowcount

    @contextmanager
    def transaction(self, *, commit: bool = True) -> Iterator[None]:
        """One inside another is part of it. Without the `commit`, it is a preview."""
        with self._writing, self._explained(writing=True):
            connection = self._connection
            if connection.in_transaction:
                yield
                return
            self._check_file()
            connection.execute("BEGIN IMMEDIATE")
            try:
                yield
                if commit:
                    connection.commit()
            finally:
                connection.rollback()

    def document(self, name: str) -> Any:
        return json.loads(self.one("SELECT body FROM documents WHERE name = ?", name) or "null")

    def documents(self, prefix: str, since: str = "") -> dict[str, Any]:
        """By the rest of their names, from `since` on."""
        rows = self.rows("SELECT name, body FROM documents WHERE name BETWEEN ? AND ?", prefix + since, prefix + "~")
        return {name.removeprefix(prefix): json.loads(body) for name, body in rows}

    def document_names(self, prefix: str) -> set[str]:
        rows = self.rows("SELECT name FROM documents WHERE name BETWEEN ? AND ?", prefix, prefix + "~")
        return {name.removeprefix(prefix) for (name,) in rows}

    def put_document(self, name: str, body: Any) -> None:
        self.write("INSERT OR REPLACE INTO documents VALUES (?, ?)", name, json.dumps(body, allow_nan=False))

    def forget_documents(self, prefix: str, before: str) -> None:
        self.write("DELETE FROM documents WHERE name >= ? AND name < ?", prefix, prefix + before)

    def drop_documents(self, like: str) -> None:
        self.write("DELETE FROM documents WHERE name LIKE ?", like)

    def back_up(self, target: Path) -> None:
        """A whole, checked copy that only its owner can read, also while the service writes."""
        if not target.parent.is_dir():
            raise StoreError(f"{target}: its folder does not exist. Create it first.")
        with self._explained():
            if (verdict := self.one("PRAGMA quick_check(1)")) != "ok":
                raise sqlite3.DatabaseError(verdict)
        try:
            # In a private folder until it is whole, so that a cut-off copy never passes for one.
            with tempfile.TemporaryDirectory(prefix=".twin-partial-", dir=target.parent) as folder:
                partial = Path(folder, FILE_NAME)
                partial.touch(mode=0o600)
                self._connection.execute("VACUUM INTO ?", [str(partial)])
                with partial.open("rb+") as file:
                    os.fsync(file.fileno())
                partial.replace(target)
        except (sqlite3.OperationalError, OSError) as error:
            cause = getattr(error, "strerror", None) or error
            raise StoreError(f"{target}: cannot be written ({cause}). Check that its disk has room.") from None

    def close(self) -> None:
        """This thread's connection."""
        self._connection.close()
        del self._local.connection

    def _check_file(self) -> None:
        if gone := self._gone:
            raise StoreError(gone)

    @property
    def _connection(self) -> sqlite3.Connection:
        if not hasattr(self._local, "connection"):
            self._check_file()
            connection = sqlite3.connect(self.path, timeout=60, isolation_level=None)
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute("PRAGMA journal_size_limit = 50000000")
            self._local.connection, self._inode = connection, self._inode or self.path.stat().st_ino
        return self._local.connection

    def sole_use(self, patience: float = 0.0) -> AbstractContextManager[None]:
        return self.sole_use_of(self.path.parent, patience)

    @staticmethod
    @contextmanager
    def sole_use_of(folder: Path, patience: float = 0.0) -> Iterator[None]:
        """Only one process runs jobs on a store. The system frees the lock however that process ends."""
        try:
            held = FileLock(folder / "lock", thread_local=False).acquire(timeout=patience)
        except Timeout:
            remedy = "Stop that one first. A second twin needs a --state of its own."
            raise AlreadyRunning(f"{folder}: another Twin is running on it. {remedy}") from None
        with held:
            yield

    @contextmanager
    def _explained(self, writing: bool = False) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            name = getattr(error, "sqlite_errorname", "SQLITE_CORRUPT")
            if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
                self._damage = f"{self.path}: {error}. {_RESTORE}"
                raise StoreDamaged(self._damage) from None
            if name.startswith("SQLITE_BUSY"):
                remedy = "Another program is writing to it. Try again."
            elif name.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY")):
                remedy = "Check that the disk has room and that the folder can be written."
            else:
                raise
            failure = StoreError(f"{self.path}: {error}. {remedy}")
            self._failure = str(failure) if writing else self._failure
            raise failure from None
        else:
            self._failure = "" if writing and not self._connection.in_transaction else self._failure
