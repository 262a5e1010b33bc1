"""Acts when sending is delayed: records quiet hours, pauses stale campaigns, fails stale retries.

`delivery.gate` stops the sending itself. This module tells the owner and the timeline why.
"""

from threading import Event

from sqlalchemy import Connection, select

from app.campaigns.models import Campaign, load_campaign, required
from app.campaigns.run.controls import pause_and_notify
from app.campaigns.state import Notice, update_campaign
from app.clock import now
from app.db.tables.campaigns import CampaignState, campaigns
from app.delivery import gate
from app.delivery.pending_imports import import_in_the_way
from app.delivery.queue import HAS_RETRIES, fail_retries
from app.delivery.settings import RollSettings
from app.formatting import duration, local_time, plural
from app.service import Service


def explain_delay(service: Service, campaign: Campaign) -> bool:
    """Pauses a stale campaign, and notes quiet hours. True if it changed the campaign."""
    max_delay = RollSettings.load(service).max_delay
    with service.db.read() as conn:
        row = gate.load(conn, campaign.id)
    delay, until = gate.delay_of(row), gate.quiet_until(row)
    has_work = row.has_pending or row.has_due
    if (
        delay > max_delay
        and has_work
        and campaign.state == CampaignState.WAITING
        and not row.has_pending
    ):
        with service.db.write() as conn:
            fail_retries_and_notify(conn, campaign)
        return True
    # A test that went out before an outage must not lead to a roll after it.
    is_test_out = campaign.state == CampaignState.TESTING and not campaign.is_ongoing
    if delay > max_delay and (has_work or is_test_out):
        stood = duration(delay.total_seconds())
        with service.db.write() as conn:
            reason = f"Sending has stood still for {stood}, so the message may be stale."
            pause_and_notify(conn, campaign, reason)
        return True
    is_roll = campaign.state == CampaignState.ROLLING
    is_noted = row.active_at == until and (row.next_step_at or not is_roll)
    if until and has_work and not (is_noted or gate.is_stuck(row)):
        end = local_time(until, row.time_zone)
        text = f"The {'roll' if is_roll else 'wave'} waits for the quiet hours to end, at {end}."
        with service.db.write() as conn:
            due_at = until if is_roll else row.next_step_at
            update_campaign(conn, campaign, ("paused", text), next_step_at=due_at)
            gate.excuse_until(conn, campaign.id, until)
        return True
    if is_roll and row.next_step_at and not until:
        with service.db.write() as conn:
            event = ("resumed", "The quiet hours are over, and the roll goes on.")
            update_campaign(conn, campaign, event, next_step_at=None)
        return True
    return False


def import_reason(conn: Connection, campaign: Campaign) -> str | None:
    """Names the import that holds up what the campaign would do now, or does next by itself."""
    is_due = campaign.state == CampaignState.SCHEDULED and required(campaign.next_step_at) <= now()
    is_running = (is_due or campaign.is_sending) and not campaign.finished_at
    awaited = import_in_the_way(conn, campaign) if is_running else None
    return awaited.reason if awaited else None


def with_stale_retries(service: Service) -> list[int]:
    """Finds campaigns with stale retries that cannot be paused, or that have no step due."""
    max_delay = RollSettings.load(service).max_delay
    resting = campaigns.c.state.in_(
        (CampaignState.WAITING, CampaignState.REVIEW, CampaignState.DONE)
    )
    with service.db.read() as conn:
        ids = conn.scalars(select(campaigns.c.id).where(resting, HAS_RETRIES)).all()
        rows = [gate.load(conn, campaign_id) for campaign_id in ids]
    return [row.id for row in rows if row.has_due and gate.delay_of(row) > max_delay]


def fail_stale_retries(service: Service, _stopping: Event) -> None:
    for campaign_id in with_stale_retries(service):
        with service.db.write() as conn:
            fail_retries_and_notify(conn, load_campaign(conn, campaign_id, lock=True))


def fail_retries_and_notify(conn: Connection, campaign: Campaign) -> None:
    if count := fail_retries(conn, campaign.id, "An outage made this retry stale."):
        text = (
            f"An outage held up {plural(count, 'message')} for too long. They are listed as "
            "failed, and go out only if you resend them."
        )
        notice = Notice("attention", f"{campaign.name} has stale messages", text)
        update_campaign(conn, campaign, ("stale", text), notice)
