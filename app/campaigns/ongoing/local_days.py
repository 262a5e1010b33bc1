"""When a date's message is due, so that it comes on that date in its reader's calendar."""

from datetime import UTC, date, datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo

from app.campaigns.schemas import Draft
from app.delivery.local_time import parse_zone

SEND_AT = time(9)
# A day begins here first, up to two dates ahead of a campaign's own.
_FIRST_ZONE = timezone(timedelta(hours=14))
# An arrival is admitted so long before its hour, or a short outage would cost it a day.
_LEAD = timedelta(hours=6)


def last_day(draft: Draft, moment: datetime) -> date:
    """The latest date whose people may be due."""
    if draft.keeps_local_time:
        return moment.astimezone(_FIRST_ZONE).date()
    local = moment.astimezone(ZoneInfo(draft.time_zone))
    return local.date() - timedelta(days=local.time() < SEND_AT)


def due_on(draft: Draft, day: date, zone_text: str) -> datetime:
    """For a reader who has `zone_text` in the field of their zone."""
    zone = (draft.keeps_local_time and parse_zone(zone_text)) or ZoneInfo(draft.time_zone)
    hours = [each for each in (draft.arrive_at, *(v.arrive_at for v in draft.variants)) if each]
    if not hours:
        return datetime.combine(day, SEND_AT, zone).astimezone(UTC)
    first = datetime.combine(day, time.fromisoformat(min(hours)), zone)
    return max(first - _LEAD, datetime.combine(day, time(), zone)).astimezone(UTC)
