"""Hands deliveries to the connections, and claims more as they run out."""

import asyncio
import time
from collections import Counter, deque
from collections.abc import Iterable
from datetime import timedelta
from itertools import islice

from sqlalchemy import Connection

from app.clock import now
from app.db.tables.deliveries import DeliveryState
from app.delivery import gate, queue
from app.delivery.failures import backoff
from app.delivery.models import (
    Batch,
    ClaimedDelivery,
    Outcome,
    SendingCampaign,
    SendingVariant,
)
from app.delivery.queue import CampaignScheduler, requeue
from app.delivery.sender.learnt_rate import LearntRate
from app.delivery.sender.leases import Lease
from app.delivery.sender.pool import PoolSize
from app.delivery.sender.write_buffer import WriteBuffer
from app.delivery.settings import FrequencyCap, RollSettings
from app.relay import caps, rate_limits
from app.relay.settings import RelaySettings
from app.service import Service

# A claim is about this much work, which is also how long a test can wait behind a roll.
CLAIM_SECONDS = 0.25
MAX_CLAIM_SIZE = 512
POLL_SECONDS = 0.1
# How long a claim waits for a first greeting, while other workers may have connections.
GREETING_SECONDS = 2


class Prefetcher:
    def __init__(
        self,
        service: Service,
        settings: RelaySettings,
        lease: Lease,
        buffer: WriteBuffer,
        pool: PoolSize,
    ) -> None:
        self._service = service
        self._settings = settings
        self._fingerprint = settings.fingerprint(service)
        self._max_delay = RollSettings.load(service).max_delay
        self._cap = FrequencyCap.load(service)
        self._lease = lease
        self._buffer = buffer
        self._pool = pool
        self.learnt_rate = LearntRate()
        self._scheduler = CampaignScheduler()
        # By campaign and content revision.
        self._variants: dict[tuple[int, int], dict[int, SendingVariant]] = {}
        self._claimed: deque[ClaimedDelivery] = deque()
        # By campaign.
        self._in_flight: Counter[int] = Counter()
        # Set while no connection is greeted and a claim has waited for one in vain.
        self.is_stalled = False
        self._size = pool.size
        self._claimed_at = 0.0
        self._ask_at = 0.0
        self._expects_more = False
        self.is_closed = False

    async def peek(self) -> ClaimedDelivery | None:
        """Waits for a delivery, and leaves it for `take`. None when nothing is left to do."""
        while not self.is_closed and self._lease.is_held:
            if delivery := self.peek_now():
                return delivery
            await asyncio.sleep(min(self._ask_at - time.time(), POLL_SECONDS))
        return None

    def peek_now(self) -> ClaimedDelivery | None:
        if not self._claimed and not self.is_closed and time.time() >= self._ask_at:
            self._refill()
        return self._claimed[0] if self._claimed else None

    def take(self) -> ClaimedDelivery:
        delivery = self._claimed.popleft()
        self._in_flight[delivery.batch.campaign.id] += 1
        return delivery

    @property
    def waiting(self) -> int:
        return len(self._claimed)

    def has_run_out(self, campaign_id: int) -> bool:
        """Whether the one delivery in flight is the last that this campaign can send for now."""
        is_next = self._claimed and self._claimed[0].batch.campaign.id == campaign_id
        if is_next or self._in_flight[campaign_id] > 1:
            return False
        self._buffer.flush()
        return all(campaign.id != campaign_id for campaign in self._read_open())

    def give_back_if_waiting(self) -> None:
        is_late = time.time() - self._claimed_at > GREETING_SECONDS
        if is_late and self._claimed and not self._claimed[0].batch.is_probe:
            self.is_stalled = True
            self.withdraw()

    def upcoming(self) -> Iterable[ClaimedDelivery]:
        """Those that the connections will take next."""
        return islice(self._claimed, self._pool.size)

    def finish(self, outcome: Outcome) -> None:
        """The delivery's outcome is with the write buffer, and its connection is free."""
        batch = outcome.delivery.batch
        self._in_flight[batch.campaign.id] -= 1
        if (
            outcome.state != DeliveryState.SENT
            or batch.is_probe
            or not self._in_flight[batch.campaign.id]
        ):
            self._ask_at = 0.0

    def withdraw(self, campaign_id: int | None = None) -> None:
        """Returns to the queue what has been claimed for one campaign, or for all."""
        if self._claimed and campaign_id in (None, self._claimed[0].batch.campaign.id):
            while self._claimed:
                self._buffer.record(requeue(self._claimed.popleft()))

    def close(self) -> None:
        self.is_closed = True
        self.withdraw()

    def _refill(self) -> None:
        self._buffer.flush()
        if self.is_stalled or not (self._expects_more or self._read_open()):
            is_idle = not self._in_flight.total()
            self.is_closed = is_idle and not (self.is_stalled and self._read_open())
            self._ask_at = time.time() + POLL_SECONDS
            return
        with self._service.db.write() as conn:
            ready = gate.open_campaigns(conn, False, self._fingerprint, self._max_delay)
            gate.note_sending(conn, ready)
            claimed = self._claim(conn, self._scheduler.choose(ready)) if ready else []
        self._claimed.extend(claimed)
        self._expects_more = bool(claimed)

    def _read_open(self) -> list[SendingCampaign]:
        """Only reads, so that an idle sender keeps no writer waiting."""
        with self._service.db.read() as conn:
            return gate.open_campaigns(conn, False, self._fingerprint, self._max_delay)

    def _claim(self, conn: Connection, campaign: SendingCampaign) -> list[ClaimedDelivery]:
        allowed = rate_limits.allowance(conn, self._settings, self._next_size(), time.time())
        if allowed.day_is_spent:
            wait = timedelta(seconds=rate_limits.seconds_until_room(conn, time.time()))
            gate.excuse_until(conn, campaign.id, now() + wait)
            backoff.start_backoff(
                conn, campaign, self._daily_cap_reason(conn, allowed), self._fingerprint
            )
            return []
        paced = self.learnt_rate.narrow(allowed, time.time())
        if paced.count == 0:
            self._ask_at = paced.start - rate_limits.HORIZON_SECONDS / 2
            return []
        key = campaign.id, campaign.content_revision
        if key not in self._variants:
            self._variants[key] = queue.variants_of(conn, campaign.id)
        is_probe = backoff.start_probe(conn, campaign.id, self._fingerprint)
        batch = Batch(campaign, self._variants[key], allowed.period, is_probe, self._cap)
        claimed = queue.claim(conn, self._lease.id, batch, 1 if is_probe else paced.count)
        # A probe that its reader's quiet hours put off has not shown that a long fault is over.
        if is_probe and not (claimed or (campaign.keeps_local_time and gate.is_stuck(campaign))):
            backoff.clear_backoff(conn, campaign.id)
        rate_limits.spend(conn, allowed, len(claimed))
        if self._settings.warm_up:
            caps.count_for_warm_up(conn, len(claimed), time.time())
        self.learnt_rate.spend(paced, len(claimed))
        for index, delivery in enumerate(claimed):
            delivery.not_before = paced.slot(index)
        self._scheduler.served(campaign.id)
        return claimed

    def _next_size(self) -> int:
        took, self._claimed_at = time.time() - self._claimed_at, time.time()
        fitting = int(self._size * min(2.0, CLAIM_SECONDS / max(took, 0.001)))
        self._size = max(self._pool.size, min(fitting, MAX_CLAIM_SIZE))
        return self._size

    def _daily_cap_reason(
        self, conn: Connection, allowed: rate_limits.Allowance
    ) -> backoff.BackoffReason:
        cap = caps.current_caps(conn, self._settings, time.time()).daily_cap
        if cap == self._settings.daily_cap:
            remedy = "at once if you raise it in the settings"
        elif self._settings.warm_up and cap == caps.warm_up(conn, time.time()).daily_cap:
            remedy = "at once if you switch the warm-up off"
        else:
            remedy = "once your provider raises the account's quota"
        reason = (
            f"The daily cap of {cap:,} messages has been reached. More go "
            f"out as earlier ones become a day old, or {remedy}."
        )
        until = now() + timedelta(seconds=allowed.period_end - time.time())
        return backoff.BackoffReason("daily cap", reason, needs_a_person=True, until=until)
