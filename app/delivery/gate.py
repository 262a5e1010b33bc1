"""Decides whether a campaign may send now.

It may not in quiet hours, during an import, or when an outage has left its mail stale. Every claim
asks here, so no step can let mail out early. Nothing here changes a campaign: its own step tells
the owner.
"""

from collections.abc import Iterable
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

from sqlalchemy import Connection, bindparam, exists, func, select

from app.clock import now
from app.db.dialect import insert
from app.db.records import all_as
from app.db.tables.audience import removals
from app.db.tables.campaigns import campaigns, timeline, waves
from app.db.tables.deliveries import DeliveryState
from app.db.tables.relay import holds, sending_activity
from app.delivery import queue
from app.delivery.models import SendingCampaign
from app.delivery.pending_imports import awaited_import, pending_imports

_ACTIVITY_INTERVAL = timedelta(seconds=1)

_ID = campaigns.c.id
_FACTS = {
    "active_at": select(sending_activity.c.at).where(sending_activity.c.campaign_id == _ID),
    "changed_at": select(func.max(timeline.c.at)).where(timeline.c.campaign_id == _ID),
    "first_retry_at": queue.first_due_at(DeliveryState.RETRYING),
    "last_wave": select(func.max(waves.c.number)).where(waves.c.campaign_id == _ID),
    # From any list. It spares most claims a look at the removals.
    "last_removal_at": select(func.max(removals.c.at)),
}
_COLUMNS = [
    *(query.scalar_subquery().label(name) for name, query in _FACTS.items()),
    exists().where(holds.c.campaign_id == _ID).label("has_backoff"),
]
_READY = queue.READY.add_columns(*_COLUMNS)
_ONE = queue.WITH_WORK.add_columns(*_COLUMNS).where(bindparam("campaign") == _ID)


def open_campaigns(
    conn: Connection, sandboxed: bool, settings_fingerprint: str, max_delay: timedelta
) -> list[SendingCampaign]:
    """Those that have deliveries to claim, and may send them now."""
    asked = {"now": now(), "sandboxed": sandboxed, "settings_mark": settings_fingerprint}
    ready = all_as(SendingCampaign, conn.execute(_READY, asked))
    ready = [each for each in ready if quiet_until(each) is None and delay_of(each) <= max_delay]
    pending = pending_imports(conn) if ready else []
    return [each for each in ready if not awaited_import(pending, each)]


def load(conn: Connection, campaign_id: int) -> SendingCampaign:
    row = conn.execute(_ONE, {"now": now(), "campaign": campaign_id}).one()
    return SendingCampaign(**row._asdict())


def quiet_until(campaign: SendingCampaign) -> datetime | None:
    """Quiet hours delay later waves and an automatic roll, but nothing that a person just sent.

    They delay all mail of an ongoing campaign.
    """
    if not campaign.quiet_hours or campaign.finished_at:
        return None
    decision = campaign.decision
    is_asked_for = decision["chosen_by"] if decision else (campaign.last_wave or 0) < 2
    if is_asked_for and not campaign.trigger:
        return None
    start, end = (time.fromisoformat(campaign.quiet_hours[edge]) for edge in ("start", "end"))
    return end_of_quiet_hours(now(), start, end, campaign.time_zone)


def end_of_quiet_hours(moment: datetime, start: time, end: time, zone: str) -> datetime | None:
    """None if `moment` is outside them."""
    local = ZoneInfo(zone)
    today = moment.astimezone(local).date()
    for day in (today - timedelta(days=1), today):
        last_day = day + timedelta(days=end <= start)
        until = datetime.combine(last_day, end, local).astimezone(UTC)
        if datetime.combine(day, start, local).astimezone(UTC) <= moment < until:
            return until
    return None


def delay_of(campaign: SendingCampaign) -> timedelta:
    """How long the campaign has neither sent, nor had a planned reason to wait."""
    moments = [campaign.active_at, campaign.changed_at, campaign.started_at]
    # During a backoff, retries are renewed for as long as the relay's fault lasts.
    if not (campaign.has_pending or campaign.has_backoff):
        moments.append(campaign.first_retry_at)
    return now() - max(filter(None, moments), default=now())


def note_sending(conn: Connection, ready: Iterable[SendingCampaign]) -> None:
    """Waiting for a turn or for the rate cap counts as sending. Trying a broken relay does not."""
    for campaign in sorted(ready, key=lambda each: each.id):
        is_fresh = campaign.active_at and abs(now() - campaign.active_at) < _ACTIVITY_INTERVAL
        if not (is_fresh or campaign.has_backoff):
            excuse_until(conn, campaign.id, now())


def excuse_until(conn: Connection, campaign_id: int, moment: datetime) -> None:
    """A delay is counted from `moment`."""
    row = insert(conn, sending_activity).values(campaign_id=campaign_id, at=moment)
    conn.execute(row.on_conflict_do_update(index_elements=["campaign_id"], set_={"at": moment}))
