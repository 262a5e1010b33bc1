"""When a date's or a step's message is due, so that it comes on the right day for its reader."""

from datetime import UTC, date, datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo

from app.campaigns.models import required
from app.campaigns.schemas import Draft
from app.delivery.local_time import parse_zone

SEND_AT = time(9)
# A day begins here first, up to two dates ahead of a campaign's own.
_FIRST_ZONE = timezone(timedelta(hours=14))
# An arrival is admitted so long before its hour, or a short outage would cost it a day.
_LEAD = timedelta(hours=6)
# Covers a change of the clocks, and an earlier step that went out an hour late.
_STEP_LEAD = timedelta(hours=2)


def last_day(draft: Draft, moment: datetime) -> date:
    """The latest date whose people may be due."""
    if draft.keeps_local_time:
        return moment.astimezone(_FIRST_ZONE).date()
    local = moment.astimezone(ZoneInfo(draft.time_zone))
    return local.date() - timedelta(days=local.time() < SEND_AT)


def due_on(draft: Draft, day: date, zone_text: str) -> datetime:
    """For a reader who has `zone_text` in the field of their zone."""
    zone = (draft.keeps_local_time and parse_zone(zone_text)) or ZoneInfo(draft.time_zone)
    if not (hours := _hours(draft)):
        return datetime.combine(day, SEND_AT, zone).astimezone(UTC)
    first = datetime.combine(day, time.fromisoformat(min(hours)), zone)
    return max(first - _LEAD, datetime.combine(day, time(), zone)).astimezone(UTC)


def step_lead(draft: Draft) -> timedelta:
    """How much before the end of its delay a step is due, so that it does not slip by a day."""
    is_days = required(draft.trigger).delay_seconds >= timedelta(days=1).total_seconds()
    return _STEP_LEAD if is_days and _hours(draft) else timedelta()


def _hours(draft: Draft) -> list[str]:
    return [each for each in (draft.arrive_at, *(v.arrive_at for v in draft.variants)) if each]
