"""The checks before launch that only mail needs: of its sender, messages, links and relay."""

import math
import time
from collections.abc import Iterator, Mapping
from datetime import timedelta

from sqlalchemy import Connection

from app.audience.selection.query import condition_errors, count, field_names
from app.campaigns.channels.interface import Checks
from app.campaigns.draft.checks import goes_to_demo, is_reachable_by_recipients
from app.campaigns.draft.copies import copy_warnings, repaired_link_warnings
from app.campaigns.draft.events import event_name
from app.campaigns.draft.link_fields import link_field_errors
from app.campaigns.draft.local_hours import hour_errors
from app.campaigns.draft.message_checks import (
    content_warnings,
    field_findings,
    foreign_tag_findings,
    link_errors,
)
from app.campaigns.draft.preview import compile_draft
from app.campaigns.draft.reach import is_being_imported, plan_for_audience
from app.campaigns.draft.readiness import address_errors, import_warnings
from app.campaigns.draft.shown_to import rule_errors
from app.campaigns.draft.visual import draft_findings
from app.campaigns.models import FrozenPlan
from app.campaigns.ongoing.checks import (
    challenger_errors,
    challenger_warnings,
    launch_errors,
    overlap_warnings,
    step_errors,
)
from app.campaigns.run.staggered import LATE
from app.campaigns.schemas import Draft
from app.clock import now
from app.errors import InputError, UserError
from app.formatting import duration
from app.mail.message import CompiledMessage
from app.mail.visual.document import parse_document
from app.relay.caps import DAY_SECONDS, days_to_send
from app.relay.learnt import expected_rate
from app.relay.settings import RelaySettings, is_sandboxed
from app.service import Service
from app.settings import GeneralSettings

# Time to read the last page before a start that was set for "right now".
_SCHEDULE_GRACE = timedelta(minutes=10)


def validation_errors(conn: Connection, draft: Draft) -> Iterator[InputError]:
    yield from _in_trigger(conn, draft)
    yield from document_errors(draft)
    if draft.key:
        yield InputError("Only a test on a web page has a key.", "key")


def check_mail(
    service: Service, draft: Draft, population: int | None, *, with_plan: bool, with_links: bool
) -> Checks:
    checks = Checks()
    with service.db.read() as conn:
        checks.errors += [*_missing_fields(draft), *launch_errors(service, conn, draft)]
        checks.errors += hour_errors(draft)
        _compile(draft, checks)
        checks.add(foreign_tag_findings(draft, checks.messages))
        _check_documents(draft, checks)
        if with_links:
            checks.add(link_errors(service, checks.messages))
        if not goes_to_demo(conn, draft):
            checks.errors += address_errors(service)
        # An import may still bring the fields. The checks are made again once it has ended.
        is_provisional = with_plan and not draft.trigger and is_being_imported(conn, draft)
        if draft.list_ids and not is_provisional:
            checks.errors += rule_errors(conn, draft)
            checks.errors += condition_errors(conn, draft.audience, is_ongoing=bool(draft.trigger))
            known = set(field_names(conn, draft.audience))
            checks.add(field_findings(draft, checks.messages, known, bool(event_name(conn, draft))))
        if draft.list_ids and with_plan:
            _plan(conn, draft, population, RelaySettings.load(service), checks)
        if checks.plan and with_links:
            checks.errors += link_field_errors(conn, draft, checks.messages)
    checks.warnings += launch_warnings(service, draft, checks.messages, checks.plan)
    return checks


def launch_warnings(
    service: Service, draft: Draft, messages: Mapping[int, CompiledMessage], plan: FrozenPlan | None
) -> Iterator[UserError]:
    """Yields what does not stop a launch, but would probably spoil it."""
    yield from import_warnings(service, draft)
    yield from copy_warnings(service, draft)
    yield from overlap_warnings(service, draft)
    yield from challenger_warnings(service, draft)
    yield from content_warnings(draft, messages)
    yield from repaired_link_warnings(service, draft, messages)
    if draft.metric == "open" and len(draft.variants) > 1:
        yield UserError(
            "Apple Mail fetches images whether or not anyone looks. Those opens are left out, so "
            "its users count for nothing. Clicks are the better goal.",
            "metric",
        )
    if not is_sandboxed(service):
        if url := GeneralSettings.load(service).base_url:
            yield from _about_base_url(url)
        if plan and any(plan.sizes):
            yield from _about_speed(service, draft, plan)


def _about_base_url(url: str) -> Iterator[UserError]:
    if not is_reachable_by_recipients(url):
        yield UserError(
            f"Links in the mail will point to {url}, which recipients cannot reach: they could "
            "neither click nor unsubscribe. Set the public address in the settings.",
            "base_url",
        )
    elif not url.startswith("https://"):
        yield UserError("One-click unsubscribe needs a public address with https.", "base_url")


def _about_speed(service: Service, draft: Draft, plan: FrozenPlan) -> Iterator[UserError]:
    # Waves with a deadline already fit the relay, and arrivals come one by one.
    if plan.schedule or draft.trigger:
        return
    pairs = zip(plan.sizes, draft.variants, strict=True)
    sizes = [size for size, variant in pairs if not variant.holdout]
    mailed = sum(sizes)
    relay = RelaySettings.load(service)
    with service.db.read() as conn:
        rate = expected_rate(conn, relay, time.time(), otherwise=math.inf)
        days = days_to_send(conn, relay, mailed, time.time())
    seconds = max(mailed / rate, days * DAY_SECONDS)
    longest = seconds * max(sizes, default=0) / max(mailed, 1)
    if draft.has_variant_hours and longest > LATE.total_seconds():
        yield UserError(
            f"At the relay's pace a variant takes {duration(longest)} to send, so much of it may "
            "miss its hour. Raise the relay's cap or test fewer.",
            "test_size",
        )
    elif seconds > max(draft.response_seconds / 2, 60):
        yield UserError(
            f"At the relay's pace the test takes {duration(seconds)} to send, and only then does "
            f"the window of {duration(draft.response_seconds)} open. Raise its cap or test fewer.",
            "test_size",
        )


def document_errors(draft: Draft) -> Iterator[InputError]:
    for position, variant in enumerate(draft.variants):
        try:
            if variant.format == "visual" and variant.body:
                parse_document(variant.body)
        except InputError as error:
            yield InputError(error.message, f"variants.{position}.body")


def _in_trigger(conn: Connection, draft: Draft) -> Iterator[InputError]:
    if draft.trigger is None:
        for name in ("expected_recipients", "replaces_id"):
            if getattr(draft, name):
                yield InputError("This is only for a campaign with a trigger.", name)
        return
    if draft.deadline:
        yield InputError(
            "An ongoing campaign has one test, which ends when enough people have arrived. Give "
            "window_seconds: how long each person's responses count.",
            "decide_within_seconds",
        )
    yield from challenger_errors(conn, draft)
    yield from step_errors(conn, draft)
    if draft.replaces_id and draft.scheduled_at:
        yield InputError("A challenger's test starts at its launch.", "scheduled_at")
    if goes_to_demo(conn, draft):
        yield InputError("Nobody arrives at the sample list. Choose one of your own.", "list_ids")


def _missing_fields(draft: Draft) -> Iterator[InputError]:
    if not draft.list_ids:
        yield InputError("Choose a list to send to.", "list_ids")
    if not draft.from_email:
        yield InputError("Give the sender's address.", "from_email")
    if not draft.postal_address:
        yield InputError("Give a postal address: anti-spam law requires one.", "postal_address")
    for position, variant in enumerate(draft.variants):
        for part in ("subject", "body"):
            if not variant.holdout and not getattr(variant, part).strip():
                yield InputError(f"Write a {part}.", f"variants.{position}.{part}")
    if draft.starts_at and draft.starts_at < now() - _SCHEDULE_GRACE:
        yield InputError("This time has passed. Choose a later one, or send now.", "scheduled_at")


def _compile(draft: Draft, checks: Checks) -> None:
    for position, variant in enumerate(draft.variants):
        try:
            if not variant.holdout:
                checks.messages[position] = compile_draft(draft, position)
        except InputError as error:
            checks.errors.append(error)


def _check_documents(draft: Draft, checks: Checks) -> None:
    for shared in draft_findings(draft):
        message, path = shared.finding.message, f"variants.{shared.position}.body"
        if shared.finding.is_error:
            checks.errors.append(InputError(message, path))
        else:
            checks.warnings.append(UserError(f"{', '.join(shared.names)}: {message}", path))


def _plan(
    conn: Connection, draft: Draft, population: int | None, relay: RelaySettings, checks: Checks
) -> None:
    try:
        if population is None:
            population = 0 if draft.trigger else count(conn, draft.audience)
        checks.plan = plan_for_audience(conn, draft, population, relay)
    except InputError as error:
        checks.errors.append(error)
