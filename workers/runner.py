"""Runs jobs in this process, one of each at a time."""

import logging
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from sqlalchemy import Executable, select
from sqlalchemy.exc import SQLAlchemyError

from app.db.engine import explain_fault
from app.jobs import Job
from app.service import Service

log = logging.getLogger(__name__)

_ERROR_BACKOFF_SECONDS = 2.0


class Runner:
    def __init__(self, service: Service, jobs: Sequence[Job]) -> None:
        self.stopping = threading.Event()
        self._service = service
        self._jobs = {job.name: job for job in jobs}
        self._running = {job.name: threading.Lock() for job in jobs}
        self._ask_at = dict.fromkeys(self._jobs, 0.0)
        self._statements: dict[tuple[str, ...], Executable] = {}

    def due(self, names: Iterable[str] | None = None) -> list[str]:
        asked = list(filter(self._is_to_ask, self._jobs if names is None else names))
        with self._service.db.polling():
            idle = self._idle([self._jobs[name] for name in asked])
            return [name for name in asked if name not in idle and self._is_due(name)]

    def _is_to_ask(self, name: str) -> bool:
        return not self._running[name].locked() and time.monotonic() >= self._ask_at[name]

    def _idle(self, jobs: list[Job]) -> set[str]:
        conditions = {job.name: job.only_if for job in jobs if job.only_if is not None}
        if not conditions:
            return set()
        if (names := tuple(conditions)) not in self._statements:
            self._statements[names] = select(*conditions.values())
        try:
            with self._service.db.read() as conn:
                answers = conn.execute(self._statements[names]).one()
        except SQLAlchemyError:
            # Each job then asks for itself, and reports what fails.
            return set()
        return {name for name, may_be_due in zip(names, answers, strict=True) if not may_be_due}

    def _is_due(self, name: str) -> bool:
        with self._logging_errors(name):
            if self._jobs[name].is_due(self._service):
                # Asked again at the next tick, unless the task has run here by then.
                return True
            self._ask_at[name] = time.monotonic() + self._jobs[name].every
        return False

    def run(self, name: str) -> None:
        # A task for a job that is running here is dropped, so tasks never queue behind long work.
        running = self._running.get(name)
        if running is None or self.stopping.is_set() or not running.acquire(blocking=False):
            return
        job = self._jobs[name]
        try:
            with self._logging_errors(name):
                job.run(self._service, self.stopping)
                self._ask_at[name] = time.monotonic() + job.every
        finally:
            running.release()
        for following in self.due(job.leads_to):
            self.run(following)

    @contextmanager
    def _logging_errors(self, name: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._ask_at[name] = time.monotonic() + _ERROR_BACKOFF_SECONDS
            log_failure(error, name)


def log_failure(error: Exception, job: str) -> None:
    if explanation := explain_fault(error):
        log.error(explanation, extra={"job": job})
    else:
        log.error("A job failed and will be tried again", exc_info=error, extra={"job": job})
