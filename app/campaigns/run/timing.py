"""Gives each released delivery of a campaign in local time its due time, a part at a time.

Until it has one, nothing claims it. The time follows from when the row was released, or from the
date that it greets, however late this runs. Any other arrival takes the next hour from now.
"""

from datetime import datetime, timedelta
from threading import Event
from zoneinfo import ZoneInfo

from sqlalchemy import Connection, bindparam, case, func, select, update

from app.audience.arrivals import Trigger
from app.campaigns.models import Campaign, load_campaign, required
from app.campaigns.ongoing.local_days import due_on
from app.clock import now
from app.db.dialect import numbered, prefer_indexes
from app.db.records import all_as
from app.db.schema import NOW, UtcTime
from app.db.tables.arrivals import arrivals
from app.db.tables.campaigns import CampaignState, campaigns, enrolment_parts
from app.db.tables.deliveries import DeliveryState, deliveries
from app.db.tables.responses import bounces
from app.delivery import due_counts, gate
from app.delivery.due_times import Reader, Timetable, readers, store_due_times
from app.delivery.queue import first_due_at, variants_of
from app.service import Service

PART_SIZE = 5000
# Covers a change of the clocks, and an earlier step that went out an hour late.
_STEP_LAG = timedelta(hours=2)

_ROW = deliveries.c
_IS_PENDING = _ROW.state == DeliveryState.PENDING
_STATES = [
    state
    for state in CampaignState
    if state not in (CampaignState.DRAFT, CampaignState.DONE, CampaignState.CANCELLED)
]
UNTIMED = select(campaigns.c.id).where(
    campaigns.c.state.in_(_STATES), campaigns.c.timed_below < campaigns.c.released
)

# The guard hears of a bounce at once, and not only when the next zone's turn comes.
_BOUNCES_WATCHED_FOR = timedelta(minutes=1)
_LAST_BOUNCE_AT = select(bounces.c.received_at).order_by(bounces.c.id.desc()).limit(1)
_A_MOMENT_AGO = bindparam("lately", type_=UtcTime(), callable_=lambda: now() - _BOUNCES_WATCHED_FOR)
# A campaign that has nothing to do until a reader's hour, and so needs no step. Never null.
AWAITS_READERS = case(
    (campaigns.c.timed_below.is_(None), False),
    (campaigns.c.state.not_in((CampaignState.TESTING, CampaignState.ROLLING)), False),
    (_LAST_BOUNCE_AT.scalar_subquery() > _A_MOMENT_AGO, False),
    (first_due_at(DeliveryState.RETRYING).scalar_subquery() <= NOW, False),
    (first_due_at(DeliveryState.PENDING).scalar_subquery() > NOW, True),
    else_=False,
)


def campaigns_to_time(service: Service) -> list[int]:
    with service.db.read() as conn:
        return list(conn.scalars(UNTIMED))


def time_deliveries(service: Service, stopping: Event) -> None:
    """A part of each campaign in turn, so that a large roll keeps no other waiting."""
    has_moved = True
    while has_moved and not stopping.is_set():
        has_moved = False
        for campaign_id in campaigns_to_time(service):
            with service.db.write() as conn:
                has_moved |= _time_part(conn, load_campaign(conn, campaign_id, lock=True))
            service.db.give_way()


def _time_part(conn: Connection, campaign: Campaign) -> bool:
    prefer_indexes(conn)
    parts = enrolment_parts.c
    missing = select(func.min(parts.first_position)).where(parts.campaign_id == campaign.id)
    start, not_enrolled = required(campaign.timed_below), conn.scalar(missing)
    end = campaign.released if not_enrolled is None else min(campaign.released, not_enrolled)
    if end <= start:
        return False
    query = readers(campaign.time_zone_field).where(
        _ROW.campaign_id == campaign.id, _IS_PENDING, _ROW.position.between(start, end - 1)
    )
    rows = all_as(Reader, conn.execute(query.order_by(_ROW.position).limit(PART_SIZE)))
    timetable = Timetable(gate.load(conn, campaign.id), variants_of(conn, campaign.id))
    untimed = [row for row in rows if not row.due_at and (row.variant_id or campaign.winner_id)]
    released = _released_at(conn, campaign, untimed)
    store_due_times(conn, campaign.id, {r: timetable.due_at(r, at) for r, at in released.items()})
    if len(rows) < PART_SIZE:
        due_counts.forget_past(conn)
    _set_progress(conn, campaign, rows[-1].position + 1 if len(rows) == PART_SIZE else end)
    return True


def _released_at(
    conn: Connection, campaign: Campaign, rows: list[Reader]
) -> dict[Reader, datetime]:
    draft = campaign.draft
    if not draft.trigger:
        return dict.fromkeys(rows, campaign.decided_at or campaign.waves[-1].started_at)
    if draft.trigger.on != "date":
        return dict.fromkeys(rows, now() - _lag_allowed(conn, campaign, draft.trigger))
    # A greeting that has missed its hour is late, and does not wait for the day after.
    theirs = arrivals.c.delivery_id.in_(select(numbered(conn, [row.id for row in rows])[0]))
    occasions = conn.execute(select(*arrivals.c["delivery_id", "occurred_at"]).where(theirs))
    days = {id_: at.astimezone(ZoneInfo(draft.time_zone)).date() for id_, at in occasions}
    delay = timedelta(seconds=draft.trigger.delay_seconds)
    return {
        row: due_on(draft, days[row.id], row.zone or "") + delay if row.id in days else now()
        for row in rows
    }


def _lag_allowed(conn: Connection, campaign: Campaign, trigger: Trigger) -> timedelta:
    """Whole days after a step at the same hour, a step that is a little late loses no day."""
    days, rest = divmod(timedelta(seconds=trigger.delay_seconds), timedelta(days=1))
    if not (trigger.campaign_id and campaign.arrive_at and days) or rest:
        return timedelta()
    its_hour = select(campaigns.c.arrive_at).where(campaigns.c.id == trigger.campaign_id)
    return _STEP_LAG if conn.scalar(its_hour) == campaign.arrive_at else timedelta()


def time_afresh(conn: Connection, campaign: Campaign) -> None:
    """At the decision: whoever is still waiting gets the winner, and so its hour."""
    keeps_its_hour = campaign.trigger and not campaign.draft.has_variant_hours
    if campaign.timed_below is None or keeps_its_hour:
        return
    # The campaign first, in the order in which the job locks.
    _set_progress(conn, campaign, 0)
    timed = (_ROW.campaign_id == campaign.id) & _IS_PENDING & _ROW.due_at.is_not(None)
    conn.execute(update(deliveries).where(timed).values(due_at=None, detail=None))
    due_counts.forget(conn, campaign.id)


def _set_progress(conn: Connection, campaign: Campaign, position: int) -> None:
    # No new revision: this must not keep a step or a person's control from being stored.
    conn.execute(
        update(campaigns).where(campaigns.c.id == campaign.id).values(timed_below=position)
    )
