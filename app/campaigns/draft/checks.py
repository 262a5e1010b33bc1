"""Checks a draft before launch. Errors stop the launch; warnings are for the marketer to judge."""

import ipaddress
from collections.abc import Iterator
from urllib.parse import urlsplit

from sqlalchemy import Connection, select

from app.audience.addresses import parse_address
from app.audience.selection.query import check_references
from app.campaigns.channels import channel_of
from app.campaigns.channels.interface import Checks
from app.campaigns.draft.drafts import variant_names
from app.campaigns.draft.plan import given_arms
from app.campaigns.models import FrozenPlan
from app.campaigns.schemas import Draft
from app.db.tables.audience import lists
from app.errors import InputError, UserError
from app.service import Service

_ONLY_FOR_MAIL = ("trigger", "quiet_hours", "scheduled_at", "arrive_at")
_PRIVATE_SUFFIXES = (".localhost", ".local", ".internal", ".lan", ".home.arpa")


def check_draft(
    service: Service,
    draft: Draft,
    population: int | None = None,
    *,
    with_plan: bool = True,
    with_links: bool = True,
) -> Checks:
    """`population` is the size of the audience, if that is known."""
    with service.db.read() as conn:
        errors = list(validation_errors(conn, draft))
    channel = channel_of(draft)
    checks = channel.check(service, draft, population, with_plan=with_plan, with_links=with_links)
    errors += checks.errors
    if not draft.variants:
        errors.append(InputError("Add at least one variant.", "variants"))
    checks.errors = _first_for_each_field(errors)
    checks.warnings += [*_about_holdout(draft), *_about_plan(draft, checks.plan)]
    return checks


def validation_errors(conn: Connection, draft: Draft) -> Iterator[InputError]:
    """Yields what is given wrongly in a draft. What is only missing is not reported here."""
    yield from _in_lists(conn, draft)
    try:
        check_references(conn, draft.audience)
    except InputError as error:
        yield error
    yield from _in_addresses(draft)
    yield from _in_variants(draft)
    yield from _in_channel(draft)
    yield from channel_of(draft).validation_errors(conn, draft)
    if draft.quiet_hours and draft.quiet_hours.start == draft.quiet_hours.end:
        yield InputError("The quiet hours start and end at the same time.", "quiet_hours")


def _in_channel(draft: Draft) -> Iterator[InputError]:
    if draft.metric not in draft.traits.metrics:
        goals = " or ".join(draft.traits.metrics)
        yield InputError(f"In this channel the goal is {goals}.", "metric")
    if draft.traits.sends_mail:
        return
    given = {name: getattr(draft, name) for name in _ONLY_FOR_MAIL}
    given |= {f"variants.{at}.arrive_at": each.arrive_at for at, each in enumerate(draft.variants)}
    for name in filter(given.get, given):
        yield InputError("This is only for mail that testroll sends.", name)
    if draft.decide_within_seconds:
        yield InputError(
            "This channel has one test. Give window_seconds: how long responses count.",
            "decide_within_seconds",
        )


def given_population(conn: Connection, campaign_id: int, draft: Draft) -> int | None:
    """How many people the channel has for a draft that takes none from lists."""
    return None if draft.list_ids else channel_of(draft).given_population(conn, campaign_id)


def is_reachable_by_recipients(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_global
    except ValueError:
        return "." in host and not host.endswith(_PRIVATE_SUFFIXES)


def goes_to_demo(conn: Connection, draft: Draft) -> bool:
    return any(_demo_flags(conn, draft.list_ids).values())


def _demo_flags(conn: Connection, list_ids: list[int]) -> dict[int, bool]:
    query = select(lists.c.id, lists.c.is_sample).where(lists.c.id.in_(list_ids))
    return {row.id: row.is_sample for row in conn.execute(query)}


def _in_lists(conn: Connection, draft: Draft) -> Iterator[InputError]:
    for field_name in ("list_ids", "excluded_list_ids"):
        wanted = getattr(draft, field_name)
        for list_id in sorted(set(wanted) - set(_demo_flags(conn, wanted))):
            yield InputError(f"There is no list {list_id}.", field_name)
    if len(set(_demo_flags(conn, draft.list_ids).values())) > 1:
        yield InputError("The sample list cannot be mailed together with a real one.", "list_ids")


def _in_addresses(draft: Draft) -> Iterator[InputError]:
    given = [(field_name, getattr(draft, field_name)) for field_name in ("from_email", "reply_to")]
    for field_name, address in [*filter(all, given), *(("notify", each) for each in draft.notify)]:
        try:
            parse_address(address)
        except InputError as error:
            yield InputError(error.message, field_name)


def _in_variants(draft: Draft) -> Iterator[InputError]:
    names = variant_names(draft)
    holdouts = [position for position, variant in enumerate(draft.variants) if variant.holdout]
    for position, name in enumerate(names):
        if name in names[:position]:
            yield InputError(f"Two variants are named “{name}”.", f"variants.{position}.name")
    if holdouts and draft.metric in ("click", "open"):
        yield InputError(
            "A holdout gets no mail to click or open. Use it with conversion or revenue as the "
            "metric.",
            f"variants.{holdouts[0]}.holdout",
        )
    if len(holdouts) > 1:
        yield InputError("A campaign can have one holdout.", f"variants.{holdouts[1]}.holdout")
    elif holdouts and len(names) == 1:
        yield InputError("Add a variant that sends something, beside the holdout.", "variants")
    try:
        given_arms(draft)
    except InputError as error:
        yield error


def _about_holdout(draft: Draft) -> Iterator[UserError]:
    mailed = [variant.value for variant in draft.variants if not variant.holdout]
    for position, variant in enumerate(draft.variants):
        if variant.holdout and mailed and variant.value != max(mailed):
            favoured = "not mailing" if variant.value > max(mailed) else "mailing"
            yield UserError(
                f"The holdout's value is {variant.value:g} and the mail's is {max(mailed):g}, "
                f"which favours {favoured}. Unless the mail has a discount, make them the same.",
                f"variants.{position}",
            )


def _about_plan(draft: Draft, plan: FrozenPlan | None) -> Iterator[UserError]:
    if plan and len(plan.sizes) > 1 and not any(plan.sizes):
        yield UserError(
            "No test is worth running here: the variant that is expected to earn most goes to "
            "everyone. Set a test size to test anyway.",
            "test_size",
        )
    elif plan and len(plan.sizes) > 1 and not all(plan.sizes):
        sizes = zip(variant_names(draft), plan.sizes, strict=True)
        unseen = " and ".join(name for name, size in sizes if not size)
        yield UserError(
            f"The plan tests {unseen} on nobody, as the priors say that would not pay. A variant "
            "can then win or lose on its prior alone. Set a test size to test them all.",
            "test_size",
        )


def _first_for_each_field(errors: list[InputError]) -> list[InputError]:
    first: dict[str | None, InputError] = {}
    for error in errors:
        first.setdefault(error.field, error)
    return list(first.values())
