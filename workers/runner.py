"""Runs jobs in this process, one of each at a time."""

import logging
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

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

    def due(self, names: Iterable[str] | None = None) -> list[str]:
        with self._service.db.polling():
            return list(filter(self._is_due, self._jobs if names is None else names))

    def _is_due(self, name: str) -> bool:
        if self._running[name].locked() or time.monotonic() < self._ask_at[name]:
            return False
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
