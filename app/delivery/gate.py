"""Decides whether a campaign may send now.

It may not in quiet hours, during an import, or when an outage has left its mail stale. Every claim
asks here, so no step can let mail out early. Nothing here changes a campaign: its own step tells
the owner.
"""

from collections.abc import Iterable
from datetime import datetime, timedelta

from sqlalchemy import Connection, bindparam, exists, func, select

from app.clock import now
from app.db.dialect import insert
from app.db.records import all_as
from app.db.tables.audience import removals
from app.db.tables.campaigns import campaigns, timeline, waves
from app.db.tables.deliveries import DeliveryState
from app.db.tables.relay import holds, sending_activity
from app.delivery import queue
from app.delivery.due_times import quiet_hours_of
from app.delivery.local_time import end_of_quiet_hours
from app.delivery.models import SendingCampaign
from app.delivery.pending_imports import awaited_import, pending_imports

_ACTIVITY_INTERVAL = timedelta(seconds=1)
_LONG_FAULT = timedelta(hours=1)

_ID = campaigns.c.id
_FACTS = {
    "active_at": select(sending_activity.c.at).where(sending_activity.c.campaign_id == _ID),
    "changed_at": select(func.max(timeline.c.at)).where(timeline.c.campaign_id == _ID),
    "first_retry_at": queue.first_due_at(DeliveryState.RETRYING),
    "first_due_at": queue.first_due_at(DeliveryState.PENDING),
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
    """The end of the quiet hours that hold the whole campaign. A reader's own hold one delivery."""
    hours = None if campaign.keeps_local_time else quiet_hours_of(campaign)
    return end_of_quiet_hours(now(), *hours, campaign.time_zone) if hours else None


def delay_of(campaign: SendingCampaign) -> timedelta:
    """How long the campaign has neither sent, nor had a planned reason to wait."""
    moments = [campaign.active_at, campaign.changed_at, campaign.started_at]
    # During a backoff, retries are renewed for as long as the relay's fault lasts.
    if not campaign.has_backoff and (campaign.keeps_local_time or not campaign.has_pending):
        due_times = filter(None, (campaign.first_retry_at, campaign.first_due_at))
        moments.append(min(due_times, default=None))
    return now() - max(filter(None, moments), default=now())


def is_stuck(campaign: SendingCampaign) -> bool:
    """Quiet hours do not excuse this. Or each night would keep a broken relay's mail fresh."""
    return campaign.has_backoff and delay_of(campaign) > _LONG_FAULT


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
