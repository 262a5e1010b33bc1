"""Moves each launched campaign through its states, one step at a time.

| State     | Waits for                    | Step              | Next state                        |
| --------- | ---------------------------- | ----------------- | --------------------------------- |
| draft     | A person to launch it        |                   | scheduled                         |
| scheduled | The start time               | `start`           | testing, rolling, review          |
| testing   | The wave to be sent          | `open_window`     | waiting                           |
| waiting   | The response window to end   | `close_window`    | testing, waiting, review, rolling |
| review    | A person to choose a variant |                   | rolling                           |
| rolling   | The roll to be sent          | `watch_roll`      | done                              |
| paused    | A person to resume it        |                   | The state it was paused in        |
| cancelled | Its queue to be emptied      | `clear_cancelled` |                                   |
| done      |                              |                   |                                   |

A person can also unschedule, pause, cancel or roll early (`controls`). A worker pauses a campaign
that is long overdue (`start`, `delays`), that fails its checks at the start (`launch`), or whose
roll draws too many bounces or complaints (`roll_guard`).

These are the steps of mail. `ongoing` has those that differ when recipients arrive over time, and
each of the other `channels` has its own.

A step reads and calculates first, and writes last. If the campaign changed in between, the write
raises `StaleRevisionError` and is rolled back, so two workers can safely try the same step.
"""

import logging
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import cache
from threading import Event
from typing import Any

from sqlalchemy import Connection, Select, or_, select, update

from app.audience.arrivals import IS_LISTENING
from app.campaigns import notices
from app.campaigns.channels import channel_of
from app.campaigns.models import Campaign, load_campaign, required
from app.campaigns.ongoing import steps
from app.campaigns.run import delays
from app.campaigns.run.controls import pause_and_notify
from app.campaigns.run.decision import (
    conclude,
    data_quality_reasons,
    decide,
    record_window,
    request_review,
    review_reasons,
)
from app.campaigns.run.launch import fix_audience
from app.campaigns.run.recipients import has_deliveries, release_wave
from app.campaigns.run.results import TestResults, count_results
from app.campaigns.run.roll_guard import pause_if_over_limits
from app.campaigns.run.schedule import at_measured_rate, last_window_end, scheduled_ends, window_end
from app.campaigns.run.timing import AWAITS_READERS
from app.campaigns.schemas import next_allowed
from app.campaigns.state import StaleRevisionError, update_campaign
from app.clock import now
from app.db.engine import explain_fault
from app.db.schema import NOW
from app.db.tables.campaigns import SENDING_STATES, SENDS_MAIL, CampaignState, campaigns, waves
from app.delivery.pending_imports import import_in_the_way
from app.delivery.progress import counts, outstanding
from app.delivery.queue import CANCELLED, skip_pending
from app.delivery.settings import RollSettings
from app.formatting import duration
from app.notifications.outbox import has_unsent
from app.responses.counts import is_settled
from app.service import Service
from app.stats.waves.sizes import next_scheduled_wave

_RETRY_TIMEOUT = timedelta(hours=1)
_BATCHES_IN_A_STEP = 10

log = logging.getLogger(__name__)


def start(service: Service, campaign: Campaign) -> None:
    """Releases the first wave, or goes to the decision if the plan has no test."""
    if campaign.enrolled is None and not _overdue_by(service, campaign):
        fix_audience(service, campaign)
        return
    sizes = campaign.plan.sizes
    delay = _overdue_by(service, campaign)
    if not has_deliveries(service, campaign.id, sum(sizes)):
        return
    # A deadline counts from the start, so it does not begin while nothing could be sent.
    if not (delay or campaign.is_ongoing) and _awaits_import(service, campaign):
        return
    with service.db.write() as conn:
        if delay:
            pause_and_notify(
                conn, campaign, f"It should have started {delay} ago, and may be stale."
            )
        elif any(sizes) and campaign.is_ongoing:
            steps.start_test(conn, campaign)
        elif any(sizes):
            explanation = notices.wave_plan(campaign, sizes)
            release_wave(conn, campaign, sizes, explanation, started_at=now())
        elif campaign.approval and campaign.is_test:
            request_review(
                conn,
                campaign,
                [notices.APPROVAL],
                started_at=now(),
                sends_in_review=campaign.is_ongoing,
            )
        else:
            decide(conn, TestResults(campaign, []))


def open_window(service: Service, campaign: Campaign) -> None:
    """Starts the response window once the wave is sent, or at the deadline if that is sooner."""
    deadline = last_window_end(campaign)
    with service.db.read() as conn:
        if not ((deadline and now() >= deadline) or _is_test_out(conn, campaign)):
            return
    with service.db.write() as conn:
        start_window(conn, campaign, now())


def start_window(conn: Connection, campaign: Campaign, sent_at: datetime) -> None:
    ends_at = window_end(campaign, sent_at)
    event = ("window", notices.window_opened(campaign, ends_at))
    notice = notices.test_sent(campaign, ends_at)
    update_campaign(
        conn, campaign, event, notice, state=CampaignState.WAITING, next_step_at=ends_at
    )
    update_last_wave(conn, campaign, sent_at=min(sent_at, ends_at), window_ends_at=ends_at)


def close_window(service: Service, campaign: Campaign) -> None:
    """Counts the responses, then sends another wave, waits on, asks for a review or decides."""
    moment, ends = now(), scheduled_ends(campaign)
    # A pause or an outage may have outlasted several windows.
    planned_end = required(campaign.waves[-1].window_ends_at)
    ends_at = max([planned_end, *(end for end in ends if end <= moment)])
    next_end = next((end for end in ends if end > ends_at), None)
    delay = _overdue_by(service, campaign)
    if not delay and (_wait_out_quiet_hours(service, campaign) or not is_settled(service, ends_at)):
        return
    with service.db.snapshot() as conn:
        results = count_results(conn, campaign, ends_at)
        data_problems = data_quality_reasons(conn, results, ends_at)
        # Responses may only be slow. So a data problem stops further waves at once, but calls for
        # a review only at the deadline.
        reasons = [*([] if next_end else data_problems), *review_reasons(conn, service, results)]
    if delay:
        reasons.append(f"The roll is {delay} overdue, so the message may be stale.")
    is_over = reasons or data_problems or not next_end
    sizes = None if is_over else _further_wave(service, results, moment)
    if sizes and not has_deliveries(service, campaign.id, campaign.tested + sum(sizes)):
        return
    if next_end and not (reasons or sizes):
        with service.db.write() as conn:
            update_campaign(conn, campaign, next_step_at=next_end)
            update_last_wave(conn, campaign, window_ends_at=next_end)
        return
    with service.db.write() as conn:
        record_window(conn, results, window_ends_at=ends_at)
        if sizes:
            explanation = notices.wave_plan(campaign, sizes, results.standings)
            release_wave(conn, campaign, sizes, explanation)
        else:
            conclude(conn, results, reasons)


def _is_test_out(conn: Connection, campaign: Campaign) -> bool:
    """Whether the wave counts as sent. A few retries must not delay the window."""
    left = outstanding(conn, campaign.id, campaign.released, in_test=True)
    wave = campaign.waves[-1]
    size = sum(wave.sizes)
    retrying = left.retrying - outstanding(conn, campaign.id, campaign.tested - size).retrying
    if left.untried or retrying > size / 2:
        return False
    few = max(3, size // 20)
    # In a staggered test, those who are left may be a whole zone that its quiet hours hold.
    has_timed_out = not campaign.has_own_windows and now() > wave.started_at + _RETRY_TIMEOUT
    return retrying <= few or has_timed_out


def _further_wave(
    service: Service, results: TestResults, moment: datetime
) -> tuple[int, ...] | None:
    """Returns the sizes of the next wave, or None if no wave would pay."""
    campaign, plan = results.campaign, results.campaign.plan
    schedule = at_measured_rate(service, campaign, required(plan.schedule))
    elapsed = (moment - required(campaign.started_at)).total_seconds()
    return next_scheduled_wave(
        plan.population, campaign.tested, results.posterior, results.exposure, schedule, elapsed
    )


def _awaits_import(service: Service, campaign: Campaign) -> bool:
    with service.db.read() as conn:
        return import_in_the_way(conn, campaign) is not None


def _overdue_by(service: Service, campaign: Campaign) -> str | None:
    # A count that was missed before the deadline has not delayed the roll.
    late = now() - max(filter(None, (campaign.next_step_at, last_window_end(campaign))))
    limit = timedelta(hours=RollSettings.load(service).overdue_hours)
    return duration(late.total_seconds()) if late > limit else None


def _wait_out_quiet_hours(service: Service, campaign: Campaign) -> bool:
    moment = now()
    allowed = next_allowed(moment, campaign.draft)
    if allowed > moment:
        with service.db.write() as conn:
            update_campaign(conn, campaign, next_step_at=allowed)
    return allowed > moment


def update_last_wave(conn: Connection, campaign: Campaign, **values: Any) -> None:
    last = (waves.c.campaign_id == campaign.id) & (waves.c.number == len(campaign.waves))
    conn.execute(update(waves).where(last).values(values))


def watch_roll(service: Service, campaign: Campaign) -> None:
    """Checks the roll for bounces and complaints, and finishes the campaign once it is sent."""
    if campaign.finished_at:
        _finish_once_notified(service, campaign)
    elif _is_queue_empty(service, campaign):
        _report(service, campaign)
    else:
        pause_if_over_limits(service, campaign)


def clear_cancelled(service: Service, campaign: Campaign) -> None:
    """Skips the unsent deliveries of a cancelled campaign, a few batches at a time."""
    for _ in range(_BATCHES_IN_A_STEP):
        with service.db.write() as conn:
            if not skip_pending(conn, campaign.id, CANCELLED):
                break
    if _is_queue_empty(service, campaign):
        with service.db.write() as conn:
            update_campaign(conn, campaign, next_step_at=None)


def _is_queue_empty(service: Service, campaign: Campaign) -> bool:
    population = required(campaign.population)
    if required(campaign.enrolled) < population:
        return False
    with service.db.snapshot() as conn:
        left = outstanding(conn, campaign.id, population)
    return not (left.untried or left.retrying)


def _report(service: Service, campaign: Campaign) -> None:
    with service.db.read() as conn:
        totals = counts(conn, campaign.id)
    event = ("done", notices.delivery_summary(totals))
    notice = notices.roll_done(campaign, totals)
    with service.db.write() as conn:
        update_campaign(
            conn, campaign, event, notice, finished_at=now(), released=campaign.population
        )


def _finish_once_notified(service: Service, campaign: Campaign) -> None:
    with service.db.read() as conn:
        if has_unsent(conn, campaign.id):
            return
    with service.db.write() as conn:
        update_campaign(conn, campaign, state=CampaignState.DONE, next_step_at=None)


_STEPS: dict[CampaignState, Callable[[Service, Campaign], None]] = {
    CampaignState.SCHEDULED: start,
    CampaignState.TESTING: open_window,
    CampaignState.WAITING: close_window,
    CampaignState.ROLLING: watch_roll,
    CampaignState.CANCELLED: clear_cancelled,
}
# Arrivals move an ongoing campaign through its test and its roll.
_WITHOUT_STEP_IF_ONGOING = (CampaignState.TESTING, CampaignState.ROLLING)


@cache
def due_query() -> Select[int]:
    due_at = campaigns.c.next_step_at
    # A roll is watched even while the quiet hours hold it.
    is_watched = or_(due_at.is_(None), campaigns.c.state == CampaignState.ROLLING)
    due = (due_at <= NOW) | (SENDS_MAIL & is_watched)
    cleared = (campaigns.c.state == CampaignState.CANCELLED) & campaigns.c.next_step_at.is_(None)
    idle = IS_LISTENING & campaigns.c.state.in_(_WITHOUT_STEP_IF_ONGOING)
    query = select(campaigns.c.id).where(campaigns.c.state.in_(_STEPS), due, ~cleared, ~idle)
    return query.where(~AWAITS_READERS).order_by(campaigns.c.id)


def due_campaigns(service: Service) -> list[int]:
    with service.db.read() as conn:
        return list(conn.scalars(due_query()))


def take_step(service: Service, campaign_id: int) -> None:
    with service.db.snapshot() as conn:
        campaign = load_campaign(conn, campaign_id)
    # Another worker may have moved it on since it was found due.
    due_at = campaign.next_step_at
    is_watched = due_at is None or campaign.state == CampaignState.ROLLING
    is_due = (due_at and due_at <= now()) or (campaign.traits.sends_mail and is_watched)
    if campaign.state in _STEPS and is_due:
        channel_of(campaign).take_step(service, campaign)


def take_mail_step(service: Service, campaign: Campaign) -> None:
    if campaign.takes_arrivals and campaign.state in SENDING_STATES:
        if campaign.state == CampaignState.WAITING:
            steps.close_window(service, campaign)
        return
    if campaign.state not in SENDING_STATES or not delays.explain_delay(service, campaign):
        _STEPS[campaign.state](service, campaign)


def advance(service: Service, stopping: Event) -> None:
    """Takes one step for each campaign that is due."""
    for campaign_id in due_campaigns(service):
        if stopping.is_set():
            return
        try:
            take_step(service, campaign_id)
        except StaleRevisionError:
            continue
        except Exception as error:
            if explain_fault(error):
                raise
            # One campaign's error must not hold up the others.
            log.exception("A step failed and will be tried again", extra={"campaign": campaign_id})
