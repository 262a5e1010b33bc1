"""Checks a draft's local hours, and counts the people whose time zone is not known."""

from collections.abc import Iterator
from datetime import time
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from app.audience.selection.query import contact_ids
from app.campaigns.schemas import Draft
from app.delivery.local_time import parse_zone, zone_text
from app.errors import InputError, UserError
from app.formatting import plural
from app.responses.counts import ORDER_METRICS


class ZoneCounts(NamedTuple):
    """Of an audience. All but the `known` get the campaign's zone."""

    known: int
    empty: int
    unreadable: int


def hour_errors(draft: Draft) -> Iterator[InputError]:
    """What stops a launch. A draft may have these on its way."""
    hours = {"arrive_at": draft.arrive_at}
    for position, variant in enumerate(draft.variants):
        field = f"variants.{position}.arrive_at"
        hours[field] = variant.arrive_at
        if variant.holdout and variant.arrive_at:
            yield InputError("A holdout is sent nothing, so it has no hour.", field)
        elif draft.has_variant_hours and not (variant.holdout or variant.arrive_at):
            yield InputError("Give every variant an hour, or none of them.", field)
    if draft.arrive_at and draft.has_variant_hours:
        yield InputError(
            "The winner goes out at its own hour. Give hours to the variants or to the campaign, "
            "not to both.",
            "arrive_at",
        )
    follows_an_act = draft.trigger and draft.trigger.on in ("join", "event", "campaign")
    if follows_an_act and draft.metric in ORDER_METRICS and draft.compares_hours:
        yield InputError(
            "People who have just arrived often order anyway, and those orders would count only "
            "for the hour that reaches them first. Test the hours on clicks, or use one hour.",
            "metric",
        )
    for field, hour in hours.items():
        if hour and _is_quiet(draft, time.fromisoformat(hour)):
            yield InputError(f"{hour} is in the quiet hours. Change one of the two.", field)


def _is_quiet(draft: Draft, hour: time) -> bool:
    if draft.quiet_hours is None:
        return False
    start, end = draft.quiet_hours.start, draft.quiet_hours.end
    return start <= hour < end if start <= end else not end <= hour < start


def needs_zones(draft: Draft) -> bool:
    return draft.keeps_local_time and bool(draft.list_ids)


def count_zones(conn: Connection, draft: Draft) -> ZoneCounts:
    try:
        everyone = contact_ids(conn, draft.audience)
    except InputError:  # The checks name the fault.
        return ZoneCounts(0, 0, 0)
    zone = zone_text(draft.time_zone_field).label("zone")
    each = everyone.with_only_columns(zone, maintain_column_froms=True).subquery()
    counts = dict.fromkeys(ZoneCounts._fields, 0)
    for text, people in conn.execute(select(each.c.zone, func.count()).group_by(each.c.zone)):
        kind = "known" if parse_zone(text) else "unreadable" if text.strip() else "empty"
        counts[kind] += people
    return ZoneCounts(**counts)


def zone_warnings(draft: Draft, counts: ZoneCounts | None) -> Iterator[UserError]:
    field, zone = draft.time_zone_field, draft.time_zone
    if counts is None:
        return
    if not field:
        message = f"No field is chosen for the readers' time zones, so everyone gets {zone}."
    elif lacking := counts.empty + counts.unreadable:
        faults = {
            "empty": counts.empty,
            "no zone such as Europe/Paris or +05:30": counts.unreadable,
        }
        why = ", and ".join(f"{fault} for {people:,}" for fault, people in faults.items() if people)
        among = plural(sum(counts), "recipient")
        message = f"The campaign's zone, {zone}, is used for {lacking:,} of {among}: "
        message += f"“{field}” is {why}."
    else:
        return
    yield UserError(message, "time_zone_field")
