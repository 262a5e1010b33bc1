"""Reads a contact's time zone, and finds the moments at which its clocks show a time of day."""

import re
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

from sqlalchemy import ColumnElement, Text, literal

from app.audience.selection.conditions import field_text

# The sign is needed: a bare number may be some other program's code for a zone.
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+−-])([0-9]{1,2})(?::?([0-5][0-9]))?")
_OFFSETS_IN_USE = timedelta(hours=-12), timedelta(hours=14)
# Files among the zones that name no place.
_NO_ZONES = {"localtime", "Factory"}


def zone_text(field: str | None) -> ColumnElement[str]:
    """What a contact has in the field that holds the zone."""
    return field_text(field) if field else literal("", Text)


@lru_cache(maxsize=4096)
def parse_zone(text: str) -> tzinfo | None:
    """An IANA name in any case, or an offset such as +05:30 or UTC-8. None for all else."""
    text = text.strip().lower()
    if name := _names().get(text):
        return ZoneInfo(name)
    if not (found := _OFFSET.fullmatch(text)):
        return None
    offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
    offset *= 1 if found[1] == "+" else -1
    return timezone(offset) if _OFFSETS_IN_USE[0] <= offset <= _OFFSETS_IN_USE[1] else None


@cache
def _names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() - _NO_ZONES}


def next_time(hour: time, zone: tzinfo, since: datetime) -> datetime:
    """The first moment from `since` on at which it is this time of day.

    A time that a change of the clocks skips falls that much later. A repeated one is the first.
    """
    moments = (_both_readings(day, hour, zone)[0] for day in _days_around(since, zone))
    return next(moment for moment in moments if moment >= since)


def quiet_span(start: time, end: time, zone: tzinfo, moment: datetime) -> tuple[datetime, datetime]:
    """The quiet hours that `moment` is in, or else the next. In doubt, a moment is quiet."""
    spans = (
        (
            min(_both_readings(day, start, zone)),
            max(_both_readings(day + timedelta(days=end <= start), end, zone)),
        )
        for day in _days_around(moment, zone)
    )
    return next(span for span in spans if span[1] > moment)


def end_of_quiet_hours(moment: datetime, start: time, end: time, zone: str) -> datetime | None:
    """None if `moment` is outside them."""
    since, until = quiet_span(start, end, ZoneInfo(zone), moment)
    return until if since <= moment else None


def _days_around(moment: datetime, zone: tzinfo) -> Iterator[date]:
    today = moment.astimezone(zone).date()
    return (today + timedelta(days=days) for days in range(-1, 3))


def _both_readings(day: date, hour: time, zone: tzinfo) -> list[datetime]:
    """By the clocks before a change and after it. On most days they are the same."""
    return [datetime.combine(day, hour.replace(fold=fold), zone).astimezone(UTC) for fold in (0, 1)]
