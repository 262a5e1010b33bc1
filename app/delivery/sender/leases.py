"""Keeps a sender's lease on the rows that it has claimed, and recovers them if it dies.

The sender renews the lease from its own loop, not from a thread, so one that hangs loses it.
"""

import logging
import time
from datetime import timedelta

from sqlalchemy import ColumnElement, Connection, delete, exists, func, insert, select, update

from app.clock import now
from app.db.schema import NOW
from app.db.tables.campaigns import campaigns
from app.db.tables.deliveries import DeliveryState, deliveries
from app.db.tables.relay import leases
from app.service import Service

log = logging.getLogger(__name__)

LEASE_SECONDS = 10
RENEW_SECONDS = 2
# A sender gives up this long before the others would give up on it.
_MARGIN_SECONDS = 1

LOST_ANSWER = "The worker stopped before it could record the relay's answer."

IS_UNCLAIMED: ColumnElement[bool] = ~exists().where(leases.c.id == deliveries.c.lease_id)

_IS_ORPHANED = (deliveries.c.state == DeliveryState.SENDING) & IS_UNCLAIMED
# Ordered, and for each campaign, so that PostgreSQL does not scan the deliveries for it.
_FIRST_ORPHAN = (
    select(deliveries.c.position)
    .where(deliveries.c.campaign_id == campaigns.c.id, _IS_ORPHANED)
    .order_by(deliveries.c.position)
    .limit(1)
)
_WITH_ORPHANS = select(campaigns.c.id).where(_FIRST_ORPHAN.scalar_subquery().is_not(None))
HAS_EXPIRED = exists().where(leases.c.expires_at < NOW)


class Lease:
    def __init__(self, service: Service) -> None:
        self._service = service
        # Wall time, since the monotonic clock stops while a machine sleeps.
        self._renewed_at = time.time()
        with service.db.write() as conn:
            new = insert(leases).values(expires_at=now() + timedelta(seconds=LEASE_SECONDS))
            self.id: int = conn.execute(new.returning(leases.c.id)).scalar_one()

    @property
    def is_held(self) -> bool:
        return time.time() < self._renewed_at + LEASE_SECONDS - _MARGIN_SECONDS

    def renew_if_due(self) -> None:
        started = time.time()
        if self.is_held and abs(started - self._renewed_at) >= RENEW_SECONDS:
            renew = update(leases).values(expires_at=now() + timedelta(seconds=LEASE_SECONDS))
            with self._service.db.write() as conn:
                found = conn.execute(renew.where(leases.c.id == self.id)).rowcount
            self._renewed_at = started if found else 0.0

    def release(self) -> None:
        """Every row that is still claimed goes back to the queue by this alone."""
        with self._service.db.write() as conn:
            conn.execute(delete(leases).where(leases.c.id == self.id))


def count_senders(conn: Connection) -> int:
    live = select(func.count()).where(leases.c.expires_at >= now())
    return conn.execute(live).scalar_one()


def report_load(
    conn: Connection, lease_id: int, connections: int, rate: float
) -> tuple[int, float]:
    """Notes one sender's connections and messages a second, and returns those of the others."""
    mine = leases.c.id == lease_id
    conn.execute(update(leases).where(mine).values(connections=connections, rate=rate))
    others = select(func.sum(leases.c.connections), func.sum(leases.c.rate))
    found = conn.execute(others.where(~mine, leases.c.expires_at >= now())).one()
    return found[0] or 0, found[1] or 0.0


def has_expired(conn: Connection) -> bool:
    return bool(conn.scalar(select(HAS_EXPIRED)))


def needs_recovery(conn: Connection) -> bool:
    """A sender that gives up its lease can leave rows behind too."""
    return has_expired(conn) or conn.scalar(_WITH_ORPHANS) is not None


def recover(conn: Connection) -> None:
    conn.execute(delete(leases).where(leases.c.expires_at < now()))
    # `lease_id` stays, so a sender that was only frozen can still record what it knows.
    doubt = (
        update(deliveries)
        .where(deliveries.c.campaign_id.in_(conn.scalars(_WITH_ORPHANS).all()), _IS_ORPHANED)
        .values(state=DeliveryState.UNKNOWN, detail=LOST_ANSWER)
    )
    if count := conn.execute(doubt).rowcount:
        log.warning("A worker was lost, and left deliveries unknown", extra={"count": count})
