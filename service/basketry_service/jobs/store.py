"""Jobs in SQLite. Every change is on disk before its method returns."""

import sqlite3
import threading
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, get_args

from basketry_service.config import SettingsError
from basketry_service.jobs.models import Job, JobPage, JobSummary, Status

SCHEMA_VERSION = 1
FILE_NAME = "jobs.sqlite"

# The large columns come last, so that a listing never reads their pages.
_SCHEMA = f"""
BEGIN;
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
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""


@dataclass(frozen=True)
class Submission:
    owner: str
    body: bytes
    digest: str
    """Of the request as understood, so that a retry may differ in spacing."""
    idempotency_key: str | None = None


class JobStore:
    """Safe to share among threads. It holds the file's lock, so no second service can run the same jobs."""

    def __init__(self, folder: Path) -> None:
        self._lock = threading.Lock()
        path = folder.expanduser() / FILE_NAME
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not path.exists():
                path.touch(mode=0o600)
            self._database = _opened(path)
        except (OSError, sqlite3.Error) as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise SettingsError(f"Another service is using {path}. Give each its own --data-dir.") from None
            raise SettingsError(f"Jobs cannot be kept in {path}: {error}. Choose another --data-dir.") from None

    def close(self) -> None:
        with self._lock:
            self._database.close()

    def add(self, job: Job, submission: Submission) -> None:
        self._execute(
            "INSERT INTO jobs (id, owner, idempotency_key, digest, status, summary, document, body) "
            "VALUES (:id, :owner, :idempotency_key, :digest, :status, :summary, :document, :body)",
            **_columns(job),
            **vars(submission),
        )

    def update(self, job: Job) -> None:
        """The request is dropped once the job is over, since nothing reads it again."""
        self._execute(
            "UPDATE jobs SET status = :status, finished = :finished, summary = :summary, document = :document, "
            "body = CASE WHEN :finished IS NULL THEN body END WHERE id = :id",
            **_columns(job),
        )

    def get(self, owner: str, job_id: str) -> Job | None:
        rows = self._execute("SELECT document FROM jobs WHERE id = :id AND owner = :owner", id=job_id, owner=owner)
        return Job.model_validate_json(rows[0][0]) if rows else None

    def earlier_try(self, submission: Submission) -> tuple[str, str] | None:
        """The id and digest of the job that has the same owner and idempotency key."""
        rows = self._execute(
            "SELECT id, digest FROM jobs WHERE owner = :owner AND idempotency_key = :idempotency_key",
            **vars(submission),
        )
        return rows[0] if rows else None

    def next_queued(self) -> tuple[Job, bytes] | None:
        rows = self._execute("SELECT document, body FROM jobs WHERE status = 'queued' ORDER BY position LIMIT 1")
        return (Job.model_validate_json(rows[0][0]), rows[0][1]) if rows else None

    def page(self, owner: str, size: int, cursor: int | None, status: Status | None) -> JobPage:
        rows = self._execute(
            "SELECT position, summary FROM jobs WHERE owner = :owner AND position <= :cursor "
            "AND status = coalesce(:status, status) ORDER BY position DESC LIMIT :size + 1",
            owner=owner,
            cursor=2**63 - 1 if cursor is None else cursor,
            status=status,
            size=size,
        )
        jobs = [JobSummary.model_validate_json(summary) for _, summary in rows[:size]]
        return JobPage(jobs=jobs, next=rows[size][0] if len(rows) > size else None)

    def count(self, status: Status) -> int:
        return self._execute("SELECT count(*) FROM jobs WHERE status = :status", status=status)[0][0]

    def counts(self) -> dict[str, int]:
        return {status: self.count(status) for status in get_args(Status)}

    def note_crash(self) -> list[tuple[Job, int]]:
        """The jobs that an earlier service left running, each with how often that has now happened to it."""
        self._execute("UPDATE jobs SET crashes = crashes + 1 WHERE status = 'running'")
        rows = self._execute("SELECT document, crashes FROM jobs WHERE status = 'running'")
        return [(Job.model_validate_json(document), crashes) for document, crashes in rows]

    def forget_finished(self, before: datetime) -> None:
        self._execute("DELETE FROM jobs WHERE finished < :before", before=before.timestamp())

    def _execute(self, statement: str, /, **values: Any) -> list[Any]:
        with self._lock:
            return self._database.execute(statement, values).fetchall()


def _columns(job: Job) -> dict[str, Any]:
    return {
        "id": job.id,
        "status": job.status,
        "finished": job.finished and job.finished.timestamp(),
        "summary": job.model_dump_json(include=set(JobSummary.model_fields)),
        "document": job.model_dump_json(),
    }


def _opened(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=2, isolation_level=None, check_same_thread=False)
    try:
        # With an exclusive lock the log needs no shared memory, so it also works on a network file system.
        database.executescript("PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")
        [(version,)] = database.execute("PRAGMA user_version")
        if version == 0:
            database.executescript(_SCHEMA)
        elif version != SCHEMA_VERSION:
            raise SettingsError(
                f"{path} has schema version {version}, and this release reads version {SCHEMA_VERSION}. "
                "Run the release that wrote it, or choose another --data-dir."
            )
    except BaseException:
        database.close()
        raise
    return database
