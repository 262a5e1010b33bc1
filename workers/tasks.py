"""Every background job. Each is a Celery task of its own, `testroll.NAME`."""

from collections.abc import Callable
from functools import partial
from threading import Event

from sqlalchemy import ColumnElement, select

from app.accounts import password_links
from app.audience.imports import runner, uploads
from app.campaigns.channels.web import visitors
from app.campaigns.lifecycle import advance, due_query
from app.campaigns.ongoing import admission, dates, following, watching
from app.campaigns.run import delays, recipients, selection, timing
from app.delivery.gate import open_campaigns
from app.delivery.queue import has_queued
from app.delivery.sandbox import SANDBOX_FINGERPRINT, send_to_sandbox
from app.delivery.sender import leases
from app.delivery.sender.sender import send
from app.delivery.settings import RollSettings
from app.demo.simulator import RECENT, has_unread, read_some
from app.jobs import Job
from app.notifications.dispatch import CHANNELS, Renderer, dispatch_due, has_time_come, is_due
from app.notifications.letters import notice_letter
from app.relay.settings import RelaySettings
from app.reports import refresh
from app.responses.bounces import mailbox
from app.responses.tracking.recorder import has_stale_events, store_orphans
from app.responses.tracking.store import delete_expired_events, has_expired_events
from app.service import Service
from app.subscribing import confirmation as confirmation_mail
from app.subscribing import opt_in


def _whenever(
    name: str,
    condition: ColumnElement[bool],
    run: Callable[[Service, Event], object],
    leads_to: tuple[str, ...] = (),
) -> Job:
    """A job that is due exactly when the condition holds."""
    query = select(condition)

    def holds(service: Service) -> bool:
        with service.db.read() as conn:
            return bool(conn.scalar(query))

    return Job(name, holds, run, leads_to=leads_to, only_if=condition)


def _has_mail(sandboxed: bool, service: Service) -> bool:
    mark = SANDBOX_FINGERPRINT if sandboxed else RelaySettings.load(service).fingerprint(service)
    max_delay = RollSettings.load(service).max_delay
    with service.db.read() as conn:
        return bool(open_campaigns(conn, sandboxed, mark, max_delay))


def _needs_recovery(service: Service) -> bool:
    with service.db.read() as conn:
        return leases.needs_recovery(conn)


def _recover(service: Service, _stopping: Event) -> None:
    with service.db.write() as conn:
        leases.recover(conn)


# What writes each kind of mail in the outbox.
LETTERS: dict[str, Renderer] = {
    "notice": notice_letter,
    "confirmation": confirmation_mail.letter,
    "invitation": password_links.letter,
    "reset": password_links.letter,
}

_SENDERS = ("time_deliveries", "send", "send_to_sandbox")

JOBS = [
    Job("tidy_signups", opt_in.needs_tidying, opt_in.tidy, every=600),
    _whenever("run_imports", runner.HAS_CLAIMABLE, runner.run_imports),
    Job("tidy_imports", uploads.needs_tidying, uploads.tidy, every=5),
    _whenever("select", selection.HAS_FREE, selection.run_selections, leads_to=("enrol",)),
    _whenever("enrol", recipients.HAS_PARTS, recipients.create_deliveries, leads_to=("advance",)),
    _whenever("advance", due_query().exists(), advance, leads_to=_SENDERS),
    Job(
        "fail_stale_retries",
        lambda service: bool(delays.with_stale_retries(service)),
        delays.fail_stale_retries,
        every=5,
    ),
    Job(
        "follow",
        lambda service: bool(following.steps_to_fill(service)),
        following.fill_steps,
        leads_to=("admit",),
        only_if=following.STEPS.exists(),
    ),
    Job(
        "search_dates",
        lambda service: bool(dates.campaigns_to_search(service)),
        dates.search,
        every=5,
    ),
    Job(
        "admit",
        lambda service: bool(admission.campaigns_to_admit(service)),
        admission.admit_arrivals,
        leads_to=_SENDERS,
        only_if=admission.WITH_WORK.exists(),
    ),
    Job(
        "watch_ongoing",
        lambda service: bool(watching.campaigns_to_watch(service)),
        watching.watch,
        every=5,
    ),
    _whenever("time_deliveries", timing.UNTIMED.exists(), timing.time_deliveries),
    _whenever("expire_leases", leases.HAS_EXPIRED, _recover),
    Job("recover_deliveries", _needs_recovery, _recover, every=5),
    Job("send", partial(_has_mail, False), send, only_if=has_queued(sandboxed=False)),
    Job(
        "send_to_sandbox",
        partial(_has_mail, True),
        send_to_sandbox,
        only_if=has_queued(sandboxed=True),
    ),
    # A job for each channel, so that a slow webhook keeps no email waiting.
    *[
        Job(
            f"{channel}_notices",
            partial(is_due, channel),
            partial(dispatch_due, channel, LETTERS),
            only_if=has_time_come(channel),
        )
        for channel in CHANNELS
    ],
    Job("bounce_mailbox", mailbox.is_due, mailbox.poll, every=2),
    Job("recover_responses", has_stale_events, lambda service, _: store_orphans(service), every=1),
    Job("expire_responses", has_expired_events, delete_expired_events, every=600),
    Job("count_reports", refresh.is_due, refresh.refresh, every=5),
    Job(
        "expire_visitors",
        lambda service: bool(visitors.expired_campaigns(service)),
        visitors.delete_expired,
        every=600,
    ),
    Job("demo_recipients", has_unread, read_some, only_if=RECENT.exists()),
]
