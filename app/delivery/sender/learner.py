"""Starts a sender from what was learnt of the relay, and keeps what this one learns."""

import time
from dataclasses import dataclass

from app.db.dialect import advisory_lock
from app.delivery.sender.connection import SendContext
from app.delivery.sender.leases import count_senders, report_load
from app.delivery.sender.pool import MAX_CONNECTIONS, USUAL_CONNECTIONS
from app.relay import learnt
from app.relay.providers import max_connections
from app.relay.settings import RelaySettings

# The rate is sampled over this long, and over at least so many messages.
SAMPLE_SECONDS = 1.0
SAMPLE_MESSAGES = 10
# With fewer of the connections at work, a cap or a short queue sets the rate.
FLAT_OUT_BUSY = 0.7
# A rate limit has gone once the relay takes this many times as much without throttling.
LIMIT_GONE_FACTOR = 1.5
# Throttling shows a limit once it recurs so much later, in the same run or another.
HELD_SECONDS = 5.0


@dataclass
class _Sample:
    started_at: float
    accepted_before: int
    # None for a run's first, which includes connecting and any burst that the relay allows.
    pool_size: int | None
    looks: int = 0
    busy: int = 0


class Learner:
    def __init__(self, context: SendContext, settings: RelaySettings) -> None:
        self._context = context
        self._settings = settings
        self._pool = context.pool
        self._pace = context.prefetcher.learnt_rate
        self._sample = _Sample(time.monotonic(), 0, None)
        self._senders = 0
        self._rate = 0.0
        self._has_connection_limit = False
        self._stored = self._findings()
        self.share_limits()

    def share_limits(self) -> None:
        """Limits are on all workers together, so each one that joins makes the shares smaller."""
        with self._context.service.db.read() as conn:
            senders = max(count_senders(conn), 1)
            has_joined = senders > self._senders
            known = learnt.load(conn, self._settings, time.time()) if has_joined else None
        limit = max_connections(self._context.endpoint)
        share = (limit or MAX_CONNECTIONS) // senders
        self._pool.limit_to(share if limit else max(share, USUAL_CONNECTIONS))
        if known and known.connections and not self._senders:
            self._pool.resume(known.connections, (known.rate or 0.0) / senders)
        if known and known.connection_limit:
            age = max(time.time() - known.connection_limit_at, 0.0)
            self._pool.expect_limit(known.connection_limit // senders, time.monotonic() - age)
            self._has_connection_limit = self._pool.limit is not None
        if known and known.rate_limit:
            self._pace.expect_limit(known.rate_limit / senders, time.time())
        self._senders = senders

    def observe(self) -> None:
        """Takes a look, several times a second, and stores each sample that is complete."""
        sample, pool, now = self._sample, self._pool, time.monotonic()
        sample.looks += 1
        sample.busy += self._context.buffer.busy
        seconds, count = now - sample.started_at, pool.accepted - sample.accepted_before
        if seconds >= SAMPLE_SECONDS and count >= SAMPLE_MESSAGES:
            self._sample = _Sample(now, pool.accepted, pool.size)
            self._rate = count / seconds
            self._store(sample)

    def finish(self) -> None:
        """The last sample is dropped, since work ran out in it."""
        if self._findings() != self._stored:
            self._store(None)

    def _findings(self) -> tuple[int | None, float | None, float | None]:
        return self._pool.proven, self._pool.limit_met_at, self._pace.limit_met_at

    def _store(self, sample: _Sample | None) -> None:
        context, pool, now = self._context, self._pool, time.time()
        _, was_refused_at, was_throttled_at = self._stored
        is_throttled = self._pace.limit_met_at != was_throttled_at
        with context.service.db.write() as conn:
            advisory_lock(conn, "learnt of the relay")
            known = learnt.load(conn, self._settings, now)
            connections, rate = report_load(conn, context.lease.id, context.greeted, self._rate)
            if pool.proven and (not pool.was_held_back or pool.proven > (known.connections or 0)):
                known.connections = pool.proven
            if pool.limit and pool.limit_met_at != was_refused_at:
                known.connection_limit, known.connection_limit_at = pool.limit + connections, now
            elif self._has_connection_limit and pool.limit is None:
                known.connection_limit = None
            if sample and is_throttled:
                known.throttled_since = known.throttled_since or now
            elif sample and self._pace.rate(now) is None:
                known.throttled_since = None
            has_held = now - (known.throttled_since or now) >= HELD_SECONDS
            if is_throttled and self._pace.limit and sample and has_held:
                known.rate_limit, known.rate_limit_at = self._pace.limit + rate, now
                most = LIMIT_GONE_FACTOR * known.rate_limit
                known.samples = [earlier for earlier in known.samples if earlier <= most]
            if sample:
                self._add_sample(known, sample, self._rate + rate, is_throttled)
            learnt.store(conn, self._settings, known)
        self._stored, self._has_connection_limit = self._findings(), pool.limit is not None

    def _add_sample(
        self, known: learnt.Learnt, sample: _Sample, rate: float, is_throttled: bool
    ) -> None:
        if is_throttled:
            if sample.pool_size is not None:
                known.add_sample(rate, is_flat_out=True)
            return
        if known.rate_limit and rate > LIMIT_GONE_FACTOR * known.rate_limit:
            known.rate_limit = None
        size = self._pool.size
        is_busy = sample.pool_size == size and sample.busy > FLAT_OUT_BUSY * size * sample.looks
        is_cautious = self._pool.is_at_untried_limit or self._pace.rate(time.time()) is not None
        known.add_sample(rate, is_flat_out=is_busy and not is_cautious)
