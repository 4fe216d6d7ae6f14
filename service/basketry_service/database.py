"""The service's SQLite file: its tables, their migrations, and its lock."""

import sqlite3
import threading
from pathlib import Path
from typing import Any

from basketry.execution import Unavailable
from basketry_service.config import SettingsError

FILE_NAME = "jobs.sqlite"

# Each takes the file to the next version, so a released one never changes.
# The large columns come last, so that a listing never reads their pages.
_MIGRATIONS = (
    """
    CREATE TABLE jobs (
        position INTEGER PRIMARY KEY AUTOINCREMENT,
        id TEXT NOT NULL UNIQUE,
        owner TEXT NOT NULL,
        idempotency_key TEXT,
        digest TEXT NOT NULL,
        status TEXT NOT NULL,
        crashes INTEGER NOT NULL DEFAULT 0,
        finished REAL,
        summary TEXT NOT NULL,
        document TEXT NOT NULL,
        body BLOB,
        UNIQUE (owner, idempotency_key)
    );
    CREATE INDEX jobs_by_owner ON jobs (owner, position);
    CREATE INDEX jobs_by_status ON jobs (status, position);
    CREATE INDEX jobs_by_end ON jobs (finished);
    """,
    """
    CREATE TABLE markets (
        owner TEXT NOT NULL,
        name TEXT NOT NULL,
        version TEXT NOT NULL,
        summary TEXT NOT NULL,
        text BLOB NOT NULL,
        PRIMARY KEY (owner, name)
    );
    CREATE TABLE held_markets (version TEXT NOT NULL PRIMARY KEY, text BLOB NOT NULL);
    ALTER TABLE jobs ADD COLUMN market_version TEXT;
    CREATE INDEX jobs_by_market ON jobs (market_version) WHERE market_version IS NOT NULL;
    """,
)
SCHEMA_VERSION = len(_MIGRATIONS)


class Database:
    """Safe to share among threads. It holds the file's lock, so no second service can run the same jobs."""

    def __init__(self, folder: Path) -> None:
        self._lock = threading.Lock()
        self._erased_at: int | None = None
        path = folder.expanduser() / FILE_NAME
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not path.exists():
                path.touch(mode=0o600)
            self._connection = _opened(path)
        except (OSError, sqlite3.Error) as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise SettingsError(f"Another service is using {path}. Give each its own --data-dir.") from None
            raise SettingsError(f"Jobs cannot be kept in {path}: {error}. Choose another --data-dir.") from None

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def execute(self, statement: str, /, **values: Any) -> list[Any]:
        """Any change is on disk when this returns. If the disk fails, nothing has changed."""
        with self._lock:
            try:
                return self._connection.execute(statement, values).fetchall()
            except sqlite3.OperationalError as error:
                raise Unavailable(f"The store failed: {error}. Check the disk under --data-dir, and retry.") from error

    def erase_dropped(self) -> None:
        """Empties the write-ahead log, where whatever was deleted or overwritten stays readable."""
        if (changes := self._connection.total_changes) != self._erased_at:
            self.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            self._erased_at = changes


def _opened(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=2, isolation_level=None, check_same_thread=False)
    try:
        # With an exclusive lock the log needs no shared memory, so it also works on a network file system.
        database.executescript("PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")
        database.execute("PRAGMA secure_delete = ON")
        [(version,)] = database.execute("PRAGMA user_version")
        if not 0 <= version <= SCHEMA_VERSION:
            raise SettingsError(
                f"{path} has schema version {version}, and this release reads up to version {SCHEMA_VERSION}. "
                "Run the release that wrote it, or choose another --data-dir."
            )
        for number, migration in enumerate(_MIGRATIONS[version:], version + 1):
            database.executescript(f"BEGIN; {migration} PRAGMA user_version = {number}; COMMIT;")
    except BaseException:
        database.close()
        raise
    return database
