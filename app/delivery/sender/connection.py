"""Sends one message after another over one connection to the relay."""

import asyncio
import time
from dataclasses import dataclass

from app.db.tables.deliveries import DeliveryState
from app.delivery.failures.backoff import BackoffReason
from app.delivery.failures.probe import Probe
from app.delivery.failures.retry_policy import RetryPolicy
from app.delivery.models import ClaimedDelivery, Outcome
from app.delivery.queue import requeue
from app.delivery.sender.leases import LOST_ANSWER, Lease
from app.delivery.sender.pool import PoolSize
from app.delivery.sender.prefetch import POLL_SECONDS, Prefetcher
from app.delivery.sender.signing import SigningRenderer
from app.delivery.sender.write_buffer import WriteBuffer
from app.errors import InputError, UserError
from app.relay.transport.errors import SmtpError, Stage, is_too_many_connections
from app.relay.transport.interface import Transport, connect
from app.relay.transport.url import Endpoint
from app.service import Service

# After the relay has refused this connection while it keeps others.
RECONNECT_SECONDS = 5
PROBE_GREETING_SECONDS = 10
# A full relay may refuse by silence. While it serves other connections, a new one waits this long
# for its greeting, or so many times as long as the first waited.
SILENCE_SECONDS = 5.0
SILENCE_FACTOR = 3


@dataclass
class SendContext:
    """What the connections of one sender share."""

    service: Service
    endpoint: Endpoint
    lease: Lease
    buffer: WriteBuffer
    prefetcher: Prefetcher
    policy: RetryPolicy
    renderer: SigningRenderer
    pool: PoolSize
    # Connections that are ready for mail, and those that wait for the relay's greeting.
    greeted: int = 0
    opening: int = 0
    # Those of the greeted that wait for a delivery.
    idle: int = 0
    first_greeting_seconds: float = 0.0

    def render_ahead(self) -> None:
        """Uses the time in which the relay or the database works."""
        self.renderer.render_ahead(self.prefetcher.upcoming())


class ConnectionWorker:
    def __init__(self, context: SendContext) -> None:
        self._context = context
        self._client: Transport | None = None
        # While this is false the connection can be cancelled, and nothing is left in doubt.
        self.is_past_the_dot = False
        # The delivery whose envelope goes out with the final dot of the one before.
        self._following: ClaimedDelivery | None = None
        self._reconnect_at = 0.0

    async def run(self) -> None:
        """Takes a message only once greeted: a busy relay can leave a connection waiting."""
        context = self._context
        while delivery := await self._peek():
            if not (self._client and self._client.is_open):
                await self._open_for(delivery)
            elif context.greeted > context.pool.size:
                await self.quit()
            else:
                await self._send_in_a_row(self._client, context.prefetcher.take())

    async def quit(self) -> None:
        if client := self._client:
            self._client = None
            self._context.greeted -= 1
            await client.quit()

    async def _peek(self) -> ClaimedDelivery | None:
        context, is_ready = self._context, bool(self._client and self._client.is_open)
        context.idle += is_ready
        try:
            return await context.prefetcher.peek()
        finally:
            context.idle -= is_ready

    async def _open_for(self, delivery: ClaimedDelivery) -> None:
        context = self._context
        self._disconnect()
        is_full = context.greeted + context.opening >= context.pool.size
        is_resting = context.greeted and time.monotonic() < self._reconnect_at
        if is_full or is_resting or context.opening + context.idle >= context.prefetcher.waiting:
            await asyncio.sleep(POLL_SECONDS)
            return
        try:
            await self._open()
        except SmtpError as error:
            if context.greeted or context.opening:
                self._refused(error)
                await asyncio.sleep(RECONNECT_SECONDS)
                return
            context.policy.back_off_for_error(delivery, error)
        context.prefetcher.is_stalled = False

    async def _open(self) -> None:
        context, started = self._context, time.monotonic()
        patience = max(SILENCE_SECONDS, SILENCE_FACTOR * context.first_greeting_seconds)
        await self._connection(patience if context.greeted else None)
        if context.greeted == 1:
            context.first_greeting_seconds = time.monotonic() - started

    def _refused(self, error: SmtpError) -> None:
        context = self._context
        others = context.greeted + context.opening
        context.pool.refused(others, time.monotonic(), is_limit=is_too_many_connections(error))
        self._reconnect_at = time.monotonic() + RECONNECT_SECONDS

    async def _send_in_a_row(self, client: Transport, first: ClaimedDelivery) -> None:
        await self._send(client, first)
        while following := self._following:
            self._following = None
            await self._send(client, following)

    async def _send(self, client: Transport, delivery: ClaimedDelivery) -> None:
        context, outcome = self._context, None
        try:
            outcome = await self._deliver(client, delivery)
        finally:
            if outcome is None:
                self._disconnect()
                lost = Outcome(delivery, DeliveryState.UNKNOWN, LOST_ANSWER)
                outcome = lost if self.is_past_the_dot else requeue(delivery)
            self.is_past_the_dot = False
            context.buffer.record(outcome)
            if not client.is_open or context.prefetcher.is_closed or not context.lease.is_held:
                self._give_back_following()
        # A probe needs a free connection. If another message has begun, the review follows that.
        is_free = self._following is None and not context.prefetcher.is_closed
        if is_free and context.policy.has_doubts(delivery):
            probe = Probe(context.service.db, delivery.batch.campaign, self._connection_to_probe)
            await context.policy.review(delivery, probe)
        context.prefetcher.finish(outcome)

    async def _deliver(self, client: Transport, delivery: ClaimedDelivery) -> Outcome:
        context = self._context
        try:
            context.renderer.prepare(delivery)
        except UserError as error:
            context.policy.back_off(delivery, BackoffReason.of_content(error))
            return requeue(delivery)
        try:
            data = await context.renderer.render(delivery)
        except InputError as error:
            # Nothing else here lets the other connections run, and a whole list may fail like this.
            await asyncio.sleep(0)
            return Outcome(delivery, DeliveryState.FAILED, error.message)
        if (wait := delivery.not_before - time.time()) > 0:
            await asyncio.sleep(wait)
        delivery.begun_at = delivery.begun_at or time.monotonic()
        context.buffer.busy += 1
        try:
            return await self._transmit(client, delivery, data)
        except SmtpError as error:
            if is_too_many_connections(error) and not client.accepted and context.greeted > 1:
                self._disconnect()
                self._refused(error)
                return requeue(delivery)
            return context.policy.failed(delivery, error, connection_was_used=client.accepted > 0)
        finally:
            context.buffer.busy -= 1
            if not client.is_open:
                self._disconnect()

    async def _transmit(self, client: Transport, delivery: ClaimedDelivery, data: bytes) -> Outcome:
        context = self._context
        await client.send_without_terminator(*_envelope(delivery), data)
        # Before the attempt, since it may need a claim, and nothing slow may precede the dot.
        following = self._following = self._take_following(client, delivery)
        if await context.buffer.attempt(delivery):
            await client.check_before_terminator()
            if context.lease.is_held:
                self.is_past_the_dot = True
                asyncio.get_running_loop().call_soon(context.render_ahead)
                if following:
                    following.begun_at = time.monotonic()
                reply = await client.commit(_envelope(following) if following else None)
                return context.policy.accepted(delivery, reply)
        client.abort()
        # The campaign may have been paused, and then the rest would be denied one by one.
        context.prefetcher.withdraw(delivery.batch.campaign.id)
        return requeue(delivery)

    def _take_following(
        self, client: Transport, delivery: ClaimedDelivery
    ) -> ClaimedDelivery | None:
        """The next delivery, if nothing stands between it and the relay."""
        context = self._context
        needs_review = delivery.batch.is_probe or context.policy.has_doubts(delivery)
        pool = context.pool
        has_room = context.greeted <= pool.size and pool.allows_in_flight(2 * pool.size)
        if not client.can_pipeline or needs_review or not has_room:
            return None
        upcoming = context.prefetcher.peek_now()
        if upcoming is None or upcoming.batch.campaign.id != delivery.batch.campaign.id:
            return None
        # A connection that is being opened would be done with it sooner.
        if upcoming.not_before > time.time() or context.prefetcher.waiting <= context.opening:
            return None
        context.renderer.render_ahead([upcoming])
        return context.prefetcher.take() if upcoming.data else None

    def _give_back_following(self) -> None:
        if self._following:
            outcome, self._following = requeue(self._following), None
            self._disconnect()
            self._context.buffer.record(outcome)
            self._context.prefetcher.finish(outcome)

    async def _connection_to_probe(self) -> Transport:
        return await self._connection(PROBE_GREETING_SECONDS)

    async def _connection(self, timeout: float | None = None) -> Transport:
        if self._client and self._client.is_open:
            return self._client
        self._disconnect()
        self._context.opening += 1
        try:
            async with asyncio.timeout(timeout):
                self._client = await connect(self._context.endpoint)
        except TimeoutError:
            raise SmtpError(Stage.CONNECT, "the server did not answer in time") from None
        finally:
            self._context.opening -= 1
        self._context.greeted += 1
        return self._client

    def _disconnect(self) -> None:
        if self._client:
            self._client.abort()
            self._client = None
            self._context.greeted -= 1


def _envelope(delivery: ClaimedDelivery) -> tuple[str, str]:
    return delivery.batch.campaign.from_email, delivery.contact.email
