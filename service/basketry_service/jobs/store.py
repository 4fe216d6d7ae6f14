"""Jobs in SQLite. Every change is on disk before its method returns."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, get_args

from basketry_service.database import Database
from basketry_service.jobs.models import Job, JobPage, JobSummary, Status


@dataclass(frozen=True)
class Submission:
    owner: str
    body: bytes
    digest: str
    """Of the request as understood, so that a retry may differ in spacing."""
    idempotency_key: str | None = None


class JobStore:
    def __init__(self, database: Database) -> None:
        self._execute = database.execute

    def add(self, job: Job, submission: Submission) -> None:
        self._execute(
            "INSERT INTO jobs (id, owner, idempotency_key, digest, status, summary, document, body, market_version) "
            "VALUES (:id, :owner, :idempotency_key, :digest, :status, :summary, :document, :body, :market_version)",
            **_columns(job),
            **vars(submission),
        )

    def update(self, job: Job) -> None:
        """The request is dropped once the job is over, since nothing reads it again."""
        self._execute(
            "UPDATE jobs SET status = :status, finished = :finished, summary = :summary, document = :document, "
            "body = CASE WHEN :finished IS NULL THEN body END, market_version = :market_version WHERE id = :id",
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


def _columns(job: Job) -> dict[str, Any]:
    return {
        "id": job.id,
        "status": job.status,
        "finished": job.finished and job.finished.timestamp(),
        "market_version": job.market.version if job.market and not job.is_over else None,
        "summary": job.model_dump_json(include=set(JobSummary.model_fields)),
        "document": job.model_dump_json(),
    }
