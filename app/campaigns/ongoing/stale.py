"""Finds the arrivals whose message is long overdue, after an outage, a pause or a review."""

from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, Connection, exists, func, select, update

from app.campaigns.models import Campaign, required
from app.campaigns.state import record
from app.clock import now
from app.db.series import Steps
from app.db.tables.arrivals import ArrivalState, arrivals
from app.db.tables.campaigns import campaigns
from app.db.tables.deliveries import QUEUED_STATES, DeliveryState, deliveries
from app.delivery import gate
from app.delivery.arrivals import STALE
from app.formatting import duration, plural

# A welcome may come some days late. A reminder or a birthday greeting may not.
_PATIENCE = {"event": 1, "date": 1}
_USUAL_PATIENCE = 7


def why_stale(conn: Connection, campaign: Campaign, max_delay: timedelta) -> str | None:
    """None unless an outage has kept an arrival waiting for too long."""
    due_at = conn.scalar(select(func.min(arrivals.c.due_at)).where(_waiting(campaign)))
    if due_at is None or now() - due_at <= max_delay:
        return None
    # Time that a person let pass, by a pause or a review, is no outage.
    late = now() - max(due_at, required(gate.load(conn, campaign.id).changed_at))
    if late <= max_delay:
        return None
    return f"Arrivals have waited {duration(late.total_seconds())}, so the mail may be stale."


def count_stale(conn: Connection, campaign: Campaign, max_delay: timedelta) -> int:
    """How many `leave_out_stale` would leave out now."""
    before = _stale_before(conn, campaign, max_delay)
    both = _waiting(campaign) & (arrivals.c.due_at < before), _queued(campaign, before)
    return sum(conn.execute(select(func.count()).where(each)).scalar_one() for each in both)


def leave_out_stale(conn: Connection, campaign: Campaign, max_delay: timedelta) -> None:
    before = _stale_before(conn, campaign, max_delay)
    waiting = update(arrivals).where(_waiting(campaign), arrivals.c.due_at < before)
    count = conn.execute(waiting.values(state=ArrivalState.STALE, fields=None)).rowcount
    skipped = {"state": DeliveryState.SKIPPED, "detail": STALE, "failed_at": now(), "wave": 0}
    queued = update(deliveries).where(_queued(campaign, before))
    count += conn.execute(queued.values(lease_id=None, due_at=None, **skipped)).rowcount
    if count:
        late = duration((now() - before).total_seconds())
        text = f"Left out as stale: {plural(count, 'arrival')} that had been due for over {late}."
        record(conn, campaign.id, "stale", text)


def _stale_before(conn: Connection, campaign: Campaign, max_delay: timedelta) -> datetime:
    steps = Steps(conn)
    entry = steps.trigger(steps.first(campaign.id)).get("on", "")
    return now() - max_delay * _PATIENCE.get(entry, _USUAL_PATIENCE)


def _waiting(campaign: Campaign) -> ColumnElement[bool]:
    return (arrivals.c.campaign_id == campaign.id) & (arrivals.c.state == ArrivalState.WAITING)


def _queued(campaign: Campaign, before: datetime) -> ColumnElement[bool]:
    was_due = exists().where(arrivals.c.delivery_id == deliveries.c.id, arrivals.c.due_at < before)
    # Waiting for the reader's hour makes nothing stale.
    was_timed_later = exists().where(
        campaigns.c.id == deliveries.c.campaign_id,
        campaigns.c.timed_below.is_not(None),
        deliveries.c.state == DeliveryState.PENDING,
        deliveries.c.due_at >= before,
    )
    is_queued = deliveries.c.state.in_(QUEUED_STATES) & ~was_timed_later
    return (deliveries.c.campaign_id == campaign.id) & is_queued & was_due
