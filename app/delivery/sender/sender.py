"""Sends claimed deliveries over several connections to the relay."""

import asyncio
import time
from threading import Event

from sqlalchemy.exc import DBAPIError

from app.db.engine import explain_fault
from app.delivery.failures.backoff import BackoffReason, start_backoff
from app.delivery.failures.retry_policy import RetryPolicy
from app.delivery.gate import open_campaigns
from app.delivery.sender.connection import ConnectionWorker, SendContext
from app.delivery.sender.learner import Learner
from app.delivery.sender.leases import Lease
from app.delivery.sender.pool import MAX_CONNECTIONS, USUAL_CONNECTIONS, PoolSize
from app.delivery.sender.prefetch import Prefetcher
from app.delivery.sender.render import MessageRenderer
from app.delivery.sender.signing import SigningRenderer
from app.delivery.sender.write_buffer import WriteBuffer
from app.delivery.settings import FrequencyCap, RollSettings
from app.relay.caps import refresh_quota
from app.relay.dkim_keys import DkimKeys
from app.relay.settings import RelaySettings, with_own_name
from app.relay.transport.smtp import run_to_end
from app.relay.transport.url import Endpoint
from app.service import Service
from app.settings import base_url

WATCH_SECONDS = 0.05
SETTINGS_SECONDS = 2
# How long results are kept for a database that is away, before they are left as unknown.
FLUSH_TIMEOUT_SECONDS = 3600
SHUTDOWN_FLUSH_TIMEOUT_SECONDS = 10

_NO_RELAY = BackoffReason(
    "no relay", "This campaign was launched with a relay, and now none is set.", needs_a_person=True
)


def send(service: Service, stopping: Event) -> None:
    """Sends until nothing is due, the settings change, or the worker stops."""
    settings = RelaySettings.load(service)
    if endpoint := settings.endpoint:
        refresh_quota(service, endpoint, time.time())
        run_to_end(_Run(service, settings, with_own_name(service, endpoint), stopping).run())
        return
    max_delay = RollSettings.load(service).max_delay
    with service.db.write() as conn:
        for campaign in open_campaigns(conn, False, settings.fingerprint(service), max_delay):
            start_backoff(conn, campaign, _NO_RELAY, settings.fingerprint(service))


def _other_settings(service: Service) -> tuple[object, ...]:
    groups = DkimKeys, RollSettings, FrequencyCap
    return base_url(service), *(group.load(service) for group in groups)


class _Run:
    """Starts the connections, renews the lease, and stops without losing a result."""

    def __init__(
        self, service: Service, settings: RelaySettings, endpoint: Endpoint, stopping: Event
    ) -> None:
        self._service = service
        self._stopping = stopping
        self._settings = (settings, *_other_settings(service))
        self._settings_read_at = time.monotonic()
        self._errors: list[BaseException] = []
        renderer = SigningRenderer(MessageRenderer(service))
        # Over HTTPS, each connection costs a thread and a client of the provider's library.
        most = USUAL_CONNECTIONS if endpoint.is_https else MAX_CONNECTIONS
        pool = PoolSize(settings.connections, most)
        self._lease = Lease(service)
        self._buffer = WriteBuffer(
            service, self._lease.id, settings.fingerprint(service), self._fail
        )
        self._prefetcher = Prefetcher(service, settings, self._lease, self._buffer, pool)
        policy = RetryPolicy(endpoint, pool, self._buffer, self._prefetcher)
        context = SendContext(
            service, endpoint, self._lease, self._buffer, self._prefetcher, policy, renderer, pool
        )
        self._buffer.meanwhile = context.render_ahead
        self._context = context
        self._learner = Learner(context, settings)

    async def run(self) -> None:
        tasks: dict[asyncio.Task[None], ConnectionWorker] = {}
        while not any(task.done() for task in tasks) and self._watch():
            while len(tasks) < self._context.pool.size:
                worker = ConnectionWorker(self._context)
                tasks[asyncio.create_task(worker.run())] = worker
            await asyncio.wait(tasks, timeout=WATCH_SECONDS, return_when=asyncio.FIRST_COMPLETED)
        self._prefetcher.close()
        for task, worker in tasks.items():
            if not worker.is_past_the_dot:
                task.cancel()
        # The lease is kept until the relay has answered every final dot.
        while tasks and (await asyncio.wait(tasks, timeout=WATCH_SECONDS))[1]:
            self._watch()
        self._errors += filter(None, [task.exception() for task in tasks if not task.cancelled()])
        try:
            await self._record_the_rest()
        finally:
            self._buffer.close()
            self._context.renderer.close()
        await asyncio.gather(*(worker.quit() for worker in tasks.values()))
        if self._errors:
            raise self._errors[0]

    def _watch(self) -> bool:
        """Renews the lease, and says whether to go on."""
        try:
            self._lease.renew_if_due()
            self._context.pool.observe(self._context.greeted, self._buffer.busy, time.monotonic())
            self._learner.observe()
            if not self._context.greeted:
                self._prefetcher.give_back_if_waiting()
            is_outdated = self._settings_changed()
        except Exception as error:
            self._fail(error)
            return False
        return self._lease.is_held and not (is_outdated or self._errors or self._stopping.is_set())

    def _settings_changed(self) -> bool:
        if time.monotonic() - self._settings_read_at < SETTINGS_SECONDS:
            return False
        self._settings_read_at = time.monotonic()
        self._learner.share_limits()
        service = self._service
        current = (RelaySettings.load(service), *_other_settings(service))
        return current != self._settings

    def _fail(self, error: Exception) -> None:
        self._errors.append(error)
        self._prefetcher.close()

    async def _record_the_rest(self) -> None:
        deadline = time.monotonic() + FLUSH_TIMEOUT_SECONDS
        while True:
            try:
                self._buffer.flush()
                self._learner.finish()
                return self._lease.release()
            except DBAPIError as error:
                if self._stopping.is_set():
                    deadline = min(deadline, time.monotonic() + SHUTDOWN_FLUSH_TIMEOUT_SECONDS)
                if time.monotonic() > deadline or explain_fault(error) is None:
                    raise
            await asyncio.sleep(0.25)
