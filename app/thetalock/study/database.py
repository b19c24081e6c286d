"""`study.sqlite`: the entries that only the study holds, and a summary of each start of a visit."""

import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from thetalock.model.errors import InputError, note_trouble
from thetalock.study.entries import ENTRIES, AnyEntry

NAME, VERSION = "study.sqlite", 1
_PATIENCE_S = 30.0  # for another console's transaction
_TABLES = (
    "entries (id TEXT PRIMARY KEY, kind TEXT, subject TEXT, content TEXT NOT NULL)",
    "runs (file TEXT PRIMARY KEY, signature TEXT NOT NULL, summary TEXT NOT NULL)",
)


class DamagedDatabaseError(Exception):
    pass


class CachedRun(NamedTuple):
    signature: str  # of its files, when they were read
    summary: str


class Transaction:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def entries(self) -> list[AnyEntry]:
        rows = self._connection.execute("SELECT content FROM entries ORDER BY rowid")
        return ENTRIES.validate_json(f"[{','.join(str(content) for (content,) in rows)}]")

    def runs(self) -> dict[str, CachedRun]:
        rows = self._connection.execute("SELECT file, signature, summary FROM runs")
        return {file: CachedRun(signature, summary) for file, signature, summary in rows}

    def add(self, entries: Iterable[AnyEntry]) -> None:
        rows = ((e.id, e.kind, e.subject, e.model_dump_json()) for e in entries)
        self._connection.executemany("INSERT OR IGNORE INTO entries VALUES (?, ?, ?, ?)", rows)

    def cache(self, fresh: Mapping[str, CachedRun], outdated: Iterable[str]) -> None:
        self._connection.executemany("DELETE FROM runs WHERE file = ?", ((f,) for f in outdated))
        rows = ((file, *run) for file, run in fresh.items())
        self._connection.executemany("INSERT OR REPLACE INTO runs VALUES (?, ?, ?)", rows)


def has_database(folder: Path) -> bool:
    """False too for a folder that may not be looked into."""
    return os.path.isfile(folder / NAME)  # noqa: PTH113  # which never raises


class Database:
    def __init__(self, folder: Path) -> None:
        self.path = folder / NAME

    def read(self) -> tuple[list[AnyEntry], dict[str, CachedRun]]:
        """Makes no file. Raises DamagedDatabaseError."""
        if not self.path.is_file():
            return [], {}
        with self._connected("BEGIN") as connection:
            if not self._version(connection):
                return [], {}
            if connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise DamagedDatabaseError
            reading = Transaction(connection)
            return reading.entries(), reading.runs()

    @contextmanager
    def writing(self) -> Iterator[Transaction]:
        """All of it is stored or none, and no other console writes meanwhile."""
        try:
            with self._connected("BEGIN IMMEDIATE") as connection:
                if not self._version(connection):
                    for table in _TABLES:
                        connection.execute(f"CREATE TABLE {table}")
                    connection.execute(f"PRAGMA user_version = {VERSION}")
                    with suppress(OSError):  # whoever may record here must be able to enrol
                        self.path.chmod(self.path.parent.stat().st_mode & 0o666 | 0o600)
                yield Transaction(connection)
        except DamagedDatabaseError:
            raise InputError(f"{self.path} is damaged. Open the study to rebuild it.") from None

    def save_to(self, path: Path) -> None:
        """As of one moment, whoever writes meanwhile."""
        try:
            with self._connected("BEGIN") as connection, closing(sqlite3.connect(path)) as copy:
                connection.backup(copy)
        except DamagedDatabaseError:
            raise InputError(f"{self.path} is damaged. Open the study to rebuild it.") from None

    def salvage(self) -> list[AnyEntry]:
        """The entries that a damaged file still gives."""
        found: list[AnyEntry] = []
        with suppress(sqlite3.Error), closing(sqlite3.connect(self.path)) as connection:
            connection.text_factory = bytes
            for (content,) in connection.execute("SELECT content FROM entries ORDER BY rowid"):
                with suppress(ValueError, TypeError):
                    found += ENTRIES.validate_json(b"[" + content + b"]")
        return found

    def set_aside(self) -> None:
        try:
            self.path.rename(self.path.with_name(f"{NAME}.damaged-{datetime.now():%Y%m%d-%H%M%S}"))
        except FileNotFoundError:
            pass  # another console was first
        except OSError as error:
            raise InputError(f"{self.path} is damaged: {error.strerror}. Move it away.") from None

    def _version(self, connection: sqlite3.Connection) -> int:
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            raise InputError(f"{self.path} is of a later ThetaLock. Upgrade this one.")
        return int(version)

    @contextmanager
    def _connected(self, begin: str) -> Iterator[sqlite3.Connection]:
        try:
            opened = sqlite3.connect(self.path, _PATIENCE_S, isolation_level=None)
            with closing(opened) as connection, connection:
                connection.execute(begin)
                yield connection
        except sqlite3.OperationalError as error:
            if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) == sqlite3.SQLITE_ERROR:
                raise DamagedDatabaseError from error  # a table is gone, or a text is none
            text = (
                f"The study's database, {self.path}, cannot be used: {error}. Check that its "
                "folder is writable and has room, and close other programs that have it open."
            )
            note_trouble(text)
            raise InputError(text) from None
        except (sqlite3.DatabaseError, ValueError) as error:
            raise DamagedDatabaseError from error
