"""Works out when a delivery is due on its reader's clock, and puts off those that may not go now.

A due time only says when to look at a row. Its claim looks at the reader's clock again, and its
attempt at `expires_at`, so nothing that makes a message late can push it into quiet hours.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import ColumnElement, Connection, Select, func, select, update

from app.clock import now
from app.db.dialect import numbered
from app.db.records import all_as
from app.db.tables.audience import contacts
from app.db.tables.deliveries import MISSED_DETAIL, DeliveryState, deliveries
from app.delivery import due_counts
from app.delivery.local_time import next_time, parse_zone, quiet_span, zone_text
from app.delivery.models import SendingCampaign, SendingVariant
from app.delivery.sender.leases import IS_UNCLAIMED

# A start at nine that takes a moment must not make the mail for nine wait a day.
GRACE = timedelta(minutes=15)
# A claim under a low rate cap is a few rows, and a whole zone may have to be put off.
_LOOK_AHEAD = 2000
# With no quiet hours, mail that has missed its hour keeps these. Its first two hours are exempt.
_NIGHT = time(22), time(7)
_ON_TIME = timedelta(hours=2)

_ROW = deliveries.c


class Reader(NamedTuple):
    """A delivery, with what decides its time."""

    id: int
    contact_id: int
    position: int
    wave: int
    state: str
    due_at: datetime | None
    sent_at: datetime | None
    variant_id: int | None
    detail: str | None
    # None once the contact is erased.
    zone: str | None


def readers(field: str | None) -> Select[*tuple[Any, ...]]:
    zone = select(zone_text(field)).where(contacts.c.id == _ROW.contact_id).scalar_subquery()
    return select(*_ROW[Reader._fields[:-1]], zone.label("zone"))


def quiet_hours_of(campaign: SendingCampaign) -> tuple[time, time] | None:
    """Those that hold its mail now. The readers' own hold all of it, as do an ongoing campaign's.

    Any others delay later waves and an automatic roll, but nothing that a person just sent.
    """
    if not campaign.quiet_hours:
        return None
    decision = campaign.decision
    is_asked_for = decision["chosen_by"] if decision else (campaign.last_wave or 0) < 2
    is_exempt = campaign.finished_at or (is_asked_for and not campaign.trigger)
    if is_exempt and not campaign.keeps_local_time:
        return None
    start, end = (time.fromisoformat(campaign.quiet_hours[edge]) for edge in ("start", "end"))
    return start, end


class Timetable:
    """Serves one batch of rows, in which few zones and times recur."""

    def __init__(self, campaign: SendingCampaign, variants: Mapping[int, SendingVariant]) -> None:
        self._campaign, self._variants = campaign, variants
        self._hours = sorted(each.arrive_at for each in variants.values() if each.arrive_at)
        self._quiet = quiet_hours_of(campaign)
        self._own_zone = ZoneInfo(campaign.time_zone)
        self._next_time = cache(lambda hour, *args: next_time(time.fromisoformat(hour), *args))
        self._quiet_span = cache(self._find_quiet_span)

    def zone_of(self, reader: Reader) -> tzinfo:
        return parse_zone(reader.zone or "") or self._own_zone

    def hour_of(self, reader: Reader) -> str | None:
        campaign = self._campaign
        variant = self._variants[reader.variant_id or campaign.winner_id or 0]
        if variant.holdout and not reader.wave:
            return None
        if variant.holdout and self._hours:
            # It is compared with every variant, so it has its share of each hour.
            return self._hours[reader.contact_id % len(self._hours)]
        is_sent_at_once = reader.wave and not campaign.trigger
        return variant.arrive_at or (None if is_sent_at_once else campaign.arrive_at)

    def due_at(self, reader: Reader, released_at: datetime) -> datetime:
        hour, zone = self.hour_of(reader), self.zone_of(reader)
        moment = self._next_time(hour, zone, released_at - GRACE) if hour else released_at
        return self._outside_quiet_hours(hour, zone, moment)

    def hour_at(self, reader: Reader, moment: datetime) -> datetime:
        """For a delivery that has come due: `moment`, unless their zone changed during the wait."""
        hour = self.hour_of(reader) if reader.state == DeliveryState.PENDING else None
        if not (hour and reader.due_at) or reader.detail == MISSED_DETAIL:
            return moment
        return max(moment, self._next_time(hour, self.zone_of(reader), reader.due_at))

    def allowed_at(self, reader: Reader, moment: datetime) -> datetime:
        return self._outside_quiet_hours(self.hour_of(reader), self.zone_of(reader), moment)

    def expires_at(self, reader: Reader, moment: datetime) -> datetime | None:
        """When their quiet hours next begin."""
        span = self._quiet_span(self.hour_of(reader), self.zone_of(reader), moment)
        return span[0] if span else None

    def _outside_quiet_hours(self, hour: str | None, zone: tzinfo, moment: datetime) -> datetime:
        span = self._quiet_span(hour, zone, moment)
        return span[1] if span and span[0] <= moment else moment

    def _find_quiet_span(
        self, hour: str | None, zone: tzinfo, moment: datetime
    ) -> tuple[datetime, datetime] | None:
        hours = self._quiet or (_night_around(time.fromisoformat(hour)) if hour else None)
        return quiet_span(*hours, zone, moment) if hours else None


def _night_around(hour: time) -> tuple[time, time]:
    """The night, less what mail for this hour needs of it."""
    start, end = _NIGHT
    late = (datetime.combine(date.min, hour) + _ON_TIME).time()
    if hour < end <= late:
        return start, hour
    return start if end < late <= start else late, end


def store_due_times(
    conn: Connection, campaign_id: int, times: Mapping[Reader, datetime], **values: object
) -> None:
    """For rows that have no due time, or one that has come."""
    ids_at = defaultdict(list)
    for row, moment in times.items():
        ids_at[moment].append(row.id)
    for moment, ids in ids_at.items():
        conn.execute(update(deliveries).where(_is_among(conn, ids)).values(due_at=moment, **values))
    first = ((at, row.position) for row, at in times.items() if row.state == DeliveryState.PENDING)
    due_counts.add(conn, campaign_id, first)


def keep_allowed(
    conn: Connection,
    campaign: SendingCampaign,
    variants: Mapping[int, SendingVariant],
    ids: Sequence[int],
) -> dict[int, datetime | None]:
    """Gives back the claimed rows that may not go now. For the rest, returns when they expire."""
    moment = now()
    if not (ids and campaign.keeps_local_time):
        hours, zone = quiet_hours_of(campaign), campaign.time_zone
        return dict.fromkeys(ids, quiet_span(*hours, ZoneInfo(zone), moment)[0] if hours else None)
    timetable = Timetable(campaign, variants)

    def put_off(rows: list[Reader]) -> set[int]:
        later, missed = dict[Reader, datetime](), dict[Reader, datetime]()
        for row in rows:
            hour_at = timetable.hour_at(row, moment)
            # An erased contact's row is left for its claim to skip.
            if row.zone is not None and (at := timetable.allowed_at(row, hour_at)) > moment:
                is_missed = at > hour_at and row.state == DeliveryState.PENDING
                (missed if is_missed else later)[row] = at
        store_due_times(conn, campaign.id, later, lease_id=None)
        store_due_times(conn, campaign.id, missed, lease_id=None, detail=MISSED_DETAIL)
        return {row.id for row in (*later, *missed)}

    query = readers(campaign.time_zone_field)
    claimed = all_as(Reader, conn.execute(query.where(_is_among(conn, ids))))
    if given_back := put_off(claimed):
        following = query.where(
            _ROW.campaign_id == campaign.id,
            _ROW.state == claimed[0].state,
            _ROW.due_at <= moment,
            IS_UNCLAIMED,
            func.coalesce(_ROW.variant_id, campaign.winner_id).is_not(None),
        )
        following = following.order_by(_ROW.due_at, _ROW.position).limit(_LOOK_AHEAD)
        locked = following.with_for_update(skip_locked=True, of=deliveries)
        put_off(all_as(Reader, conn.execute(locked)))
    return {r.id: timetable.expires_at(r, moment) for r in claimed if r.id not in given_back}


def _is_among(conn: Connection, ids: Sequence[int]) -> ColumnElement[bool]:
    return _ROW.id.in_(select(numbered(conn, ids)[0]))
