"""Finds why a test that went out by its readers' clocks may not tell the variants apart."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from functools import cache

from sqlalchemy import Connection

from app.campaigns.models import Campaign, required
from app.db.tables.deliveries import DeliveryState, deliveries
from app.delivery import gate
from app.delivery.due_times import Reader, Timetable, readers
from app.delivery.local_time import next_time
from app.delivery.queue import variants_of
from app.responses.cohorts import in_test
from app.responses.tracking.uptime import seconds_down

# A message that is later than this says little about its hour.
LATE = timedelta(hours=1)
_MAX_SHARE_LATE = 0.25
# Some variants' people may have had an outage in their windows, and the others' none.
_MAX_SHARE_DOWN = 0.25


def staggered_reason(conn: Connection, campaign: Campaign) -> str | None:
    """Only each person's own time counts. What happened while they waited for it does not."""
    timetable = Timetable(gate.load(conn, campaign.id), variants_of(conn, campaign.id))
    window = timedelta(seconds=campaign.window_seconds)
    share_down = cache(lambda at: seconds_down(conn, at, at + window) / campaign.window_seconds)
    sent, late = Counter[int](), Counter[int]()
    down = dict.fromkeys((variant.id for variant in campaign.variants), 0.0)
    for reader in _sent_in_test(conn, campaign):
        variant_id, sent_at = required(reader.variant_id), required(reader.sent_at)
        sent[variant_id] += 1
        late[variant_id] += _is_late(timetable, reader, sent_at)
        down[variant_id] += share_down(sent_at.replace(second=0, microsecond=0))
    for variant in campaign.variants:
        size = sent[variant.id]
        if variant.arrive_at and late[variant.id] > _MAX_SHARE_LATE * size:
            return (
                f"{variant.name} went to {late[variant.id]:,} of its {size:,} more than an hour "
                f"after {variant.arrive_at}, so the test says little about that hour. The relay "
                "was too slow, or sending was held up."
            )
        if down[variant.id] > _MAX_SHARE_DOWN * size:
            return (
                f"The web process was down for {down[variant.id] / size:.0%} of the time that "
                f"{variant.name}’s recipients had to respond. Links did not work and responses "
                "were not counted, so the leader may not be the best."
            )
    return None


def _sent_in_test(conn: Connection, campaign: Campaign) -> Iterator[Reader]:
    is_sent = in_test(conn, campaign) & (deliveries.c.state == DeliveryState.SENT)
    query = readers(campaign.time_zone_field).where(is_sent).execution_options(yield_per=5000)
    return map(Reader._make, conn.execute(query))


def _is_late(timetable: Timetable, reader: Reader, sent_at: datetime) -> bool:
    hour = timetable.hour_of(reader)
    # An erased contact's zone is not known.
    if hour is None or reader.zone is None:
        return False
    return next_time(time.fromisoformat(hour), timetable.zone_of(reader), sent_at - LATE) > sent_at
