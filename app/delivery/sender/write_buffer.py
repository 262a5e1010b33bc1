"""Commits the attempts and outcomes of many SMTP connections in one transaction."""

import asyncio
from collections.abc import Callable

from sqlalchemy import Connection

from app.db.tables.deliveries import DeliveryState
from app.delivery.failures.backoff import BackoffReason, clear_backoff, start_backoff
from app.delivery.models import (
    ClaimedDelivery,
    Outcome,
    SendingCampaign,
)
from app.delivery.results import (
    PreparedAttemptWriter,
    record_attempts_and_results,
    record_confirmed,
    record_unsent,
)
from app.service import Service

# The longest that a record waits for others to share its commit. Each final dot waits as long.
GATHER_SECONDS = 0.001


class WriteBuffer:
    """Gathers attempts and outcomes, and commits them together.

    A connection's last outcome is committed no later than its next attempt, so a crash leaves at
    most one message in doubt for each connection.
    """

    def __init__(
        self,
        service: Service,
        lease_id: int,
        fingerprint: str,
        on_error: Callable[[Exception], None],
    ) -> None:
        self._service = service
        self._lease_id = lease_id
        self._settings_fingerprint = fingerprint
        self._on_error = on_error
        url = service.config.sqlalchemy_url
        self._attempt_writer = (
            None if service.db.is_sqlite else PreparedAttemptWriter(url, lease_id)
        )
        self._accepted: dict[int, str] = {}
        self._unsent: list[Outcome] = []
        self._confirmed: list[Outcome] = []
        self._backoffs: dict[int, tuple[SendingCampaign, BackoffReason | None]] = {}
        self._attempts: list[tuple[ClaimedDelivery, asyncio.Future[bool]]] = []
        self._timer: asyncio.TimerHandle | None = None
        # Connections at work on a message. Once all of them wait for a commit, nobody is left.
        self.busy = 0
        # Work for the time in which the database commits.
        self.meanwhile: Callable[[], None] = lambda: None

    def attempt(self, delivery: ClaimedDelivery) -> asyncio.Future[bool]:
        """Resolves to True once the attempt is committed. On False the dot must not be sent."""
        allowed: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._attempts.append((delivery, allowed))
        if len(self._attempts) >= self.busy:
            self._flush_or_report()
        elif len(self._attempts) == 1:
            # The others get their full time to join it, however long an outcome has waited.
            self._stop_timer()
            self._flush_soon()
        return allowed

    def record(self, outcome: Outcome) -> None:
        if outcome.state == DeliveryState.SENT:
            self._accepted[outcome.delivery.id] = outcome.detail or ""
        else:
            self._unsent.append(outcome)
        self._flush_soon()

    def confirm(self, outcome: Outcome) -> None:
        """A refusal that was recorded as a retry has proved to be the recipient's own."""
        self._confirmed.append(outcome)
        self._flush_soon()

    def back_off(self, campaign: SendingCampaign, cause: BackoffReason | None) -> None:
        """Starts the campaign's backoff or, with no cause, clears it."""
        self._backoffs[campaign.id] = (campaign, cause)
        self._flush_soon()

    def flush(self) -> None:
        """If this raises, the attempts are denied and all else is kept for the next try."""
        self._stop_timer()
        attempts, self._attempts = self._attempts, []
        allowed: set[int] = set()
        try:
            if attempts or self._accepted or self._unsent or self._backoffs or self._confirmed:
                allowed = self._commit([delivery for delivery, _ in attempts])
        finally:
            for delivery, answer in attempts:
                if not answer.done():
                    answer.set_result(delivery.id in allowed)

    def close(self) -> None:
        if self._attempt_writer:
            self._attempt_writer.close()

    def _commit(self, claimed: list[ClaimedDelivery]) -> set[int]:
        # Marked before the commit, which may succeed and still raise.
        for delivery in claimed:
            delivery.is_attempted = True
        has_faults = self._unsent or self._backoffs or self._confirmed
        if has_faults or self._attempt_writer is None or any(each.link_targets for each in claimed):
            with self._service.db.write() as conn:
                self._record_faults(conn)
                allowed = record_attempts_and_results(conn, self._lease_id, self._accepted, claimed)
        else:
            allowed = self._attempt_writer.record(self._accepted, claimed, self.meanwhile)
        for delivery in claimed:
            delivery.is_attempted = delivery.id in allowed
        for recorded in (self._accepted, self._unsent, self._backoffs, self._confirmed):
            recorded.clear()
        return allowed

    def _record_faults(self, conn: Connection) -> None:
        # Backoffs come before the refunds of the daily cap: a claim locks the two in that order.
        for campaign, cause in self._backoffs.values():
            if cause:
                start_backoff(conn, campaign, cause, self._settings_fingerprint)
            else:
                clear_backoff(conn, campaign.id)
        record_unsent(conn, self._lease_id, self._unsent)
        record_confirmed(conn, self._confirmed)

    def _flush_soon(self) -> None:
        if self._timer is None:
            loop = asyncio.get_running_loop()
            self._timer = loop.call_later(GATHER_SECONDS, self._flush_or_report)

    def _stop_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _flush_or_report(self) -> None:
        try:
            self.flush()
        except Exception as error:
            self._on_error(error)
