"""The ledger of jobs. A scheduled job has one row for each period, so none is skipped or doubled."""

from collections.abc import Sequence
from dataclasses import dataclass

from twin.service.store.database import Database

RETRY_SECONDS = 60.0
_OPEN = "status IN ('queued', 'running')"


@dataclass(frozen=True)
class Job:
    id: int
    kind: str  # forecast, fractionation, calibration or rollback
    period: float | None  # when the schedule called for it
    trigger: str
    who: str
    target: int | None  # the attempt that a rollback restores
    status: str  # queued, running, done or failed
    progress: float
    created: float
    finished: float | None
    message: str
    attempt: int | None

    @property
    def ended(self) -> bool:
        return self.status in ("done", "failed")


class Jobs:
    def __init__(self, database: Database) -> None:
        self._database = database

    def request(self, kind: str, trigger: str, who: str, now: float, target: int | None = None) -> int:
        """While a job of this kind waits or runs, a request merges with it. Rollbacks do not merge."""
        with self._database.transaction():
            merged = kind != "rollback" and self._database.one(f"SELECT id FROM jobs WHERE kind = ? AND {_OPEN}", kind)
            return merged or self._add(kind, None, trigger, who, now, target)

    def schedule(self, kind: str, period: float, now: float) -> None:
        """Make sure that this period has its job. A failed one is tried again, and an unstarted earlier one dropped."""
        job = next(iter(self._where("kind = ? AND period = ?", kind, period)), None)
        if job is None:
            with self._database.transaction():
                self._database.write("DELETE FROM jobs WHERE kind = ? AND status = 'queued' AND period > 0", kind)
                self._add(kind, period, "schedule", "", now, None)
        elif job.status == "failed" and abs(now - (job.finished or 0)) >= RETRY_SECONDS:
            self._database.write("UPDATE jobs SET status = 'queued' WHERE id = ?", job.id)

    def waiting(self, kinds: Sequence[str]) -> Job | None:
        """Each kind has one worker, so a job that is running when that worker asks was cut off."""
        return next((job for job in self._where(f"{_OPEN} ORDER BY id") if job.kind in kinds), None)

    def report(self, job: Job, progress: float) -> None:
        self._database.write("UPDATE jobs SET status = 'running', progress = ? WHERE id = ?", progress, job.id)

    def finish(
        self, job: Job, now: float, message: str = "", attempt: int | None = None, *, failed: bool = False
    ) -> None:
        query = "UPDATE jobs SET status = ?, progress = 1, finished = ?, message = ?, attempt = ? WHERE id = ?"
        self._database.write(query, "failed" if failed else "done", now, message, attempt, job.id)

    def get(self, key: int) -> Job | None:
        return next(iter(self._where("id = ?", key)), None) if 0 < key < 2**63 else None

    def latest(self, kind: str) -> Job | None:
        return next(iter(self._where("kind = ? ORDER BY id DESC LIMIT 1", kind)), None)

    def forget(self, before: float) -> None:
        """Who asked for a calibration is kept for good. Routine jobs are not."""
        self._database.write("DELETE FROM jobs WHERE kind IN ('forecast', 'fractionation') AND finished < ?", before)

    def _add(self, kind: str, period: float | None, trigger: str, who: str, now: float, target: int | None) -> int:
        query = (
            "INSERT INTO jobs (kind, period, trigger, who, target, created, status) VALUES (?, ?, ?, ?, ?, ?, 'queued')"
        )
        return self._database.write(query, kind, period, trigger, who, target, now)

    def _where(self, condition: str, *values: object) -> list[Job]:
        return [Job(*row) for row in self._database.rows(f"SELECT * FROM jobs WHERE {condition}", *values)]
