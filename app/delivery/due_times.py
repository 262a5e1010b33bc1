"""Works out when a delivery is due on its reader's clock, and puts off those that may not go now.

A due time only says when to look at a row. Its claim looks at the reader's clock again, and its
attempt at `expires_at`, so nothing that makes a message late can push it into quiet hours.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime, time, timedelta, tzinfo
from functools import cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import ColumnElement, Connection, Select, func, select, update

from app.clock import now
from app.db.dialect import numbered
from app.db.records import all_as
from app.db.tables.audience import contacts
from app.db.tables.deliveries import DeliveryState, deliveries
from app.delivery.local_time import next_time, parse_zone, quiet_span, zone_text
from app.delivery.models import SendingCampaign, SendingVariant
from app.delivery.sender.leases import IS_UNCLAIMED

# A start at nine that takes a moment must not make the mail for nine wait a day.
GRACE = timedelta(minutes=15)
# A claim under a low rate cap is a few rows, and a whole zone may have to be put off.
_LOOK_AHEAD = 2000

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
        self._first = cache(self._first_allowed)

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
        hour = self.hour_of(reader)
        return self._first(hour, self.zone_of(reader), released_at - GRACE if hour else released_at)

    def allowed_at(self, reader: Reader, moment: datetime) -> datetime:
        """`moment` itself, if a delivery that has come due may go then."""
        if reader.zone is None:  # Its claim skips it.
            return moment
        zone, due_at, earliest = self.zone_of(reader), reader.due_at, moment
        hour = self.hour_of(reader) if reader.state == DeliveryState.PENDING else None
        if hour and due_at and not self._ends_quiet_hours(zone, due_at):
            # It is later only if their zone has changed during the wait.
            earliest = max(moment, self._first(hour, zone, due_at))
        return self._first(None, zone, earliest)

    def expires_at(self, zone: tzinfo, moment: datetime) -> datetime | None:
        """When the quiet hours next begin."""
        return quiet_span(*self._quiet, zone, moment)[0] if self._quiet else None

    def _ends_quiet_hours(self, zone: tzinfo, moment: datetime) -> bool:
        return self._first(None, zone, moment - timedelta(seconds=1)) == moment

    def _first_allowed(self, hour: str | None, zone: tzinfo, since: datetime) -> datetime:
        moment = next_time(time.fromisoformat(hour), zone, since) if hour else since
        if self._quiet is None:
            return moment
        start, end = quiet_span(*self._quiet, zone, moment)
        return end if start <= moment else moment


def store_due_times(conn: Connection, times: Mapping[int, datetime], **values: object) -> None:
    """`times` is by delivery id."""
    ids_at = defaultdict(list)
    for row_id, moment in times.items():
        ids_at[moment].append(row_id)
    for moment, ids in ids_at.items():
        conn.execute(update(deliveries).where(_is_among(conn, ids)).values(due_at=moment, **values))


def keep_allowed(
    conn: Connection,
    campaign: SendingCampaign,
    variants: Mapping[int, SendingVariant],
    ids: Sequence[int],
) -> dict[int, datetime | None]:
    """Gives back the claimed rows that may not go now. For the rest, returns when they expire."""
    if not (ids and (campaign.keeps_local_time or campaign.quiet_hours)):
        return dict.fromkeys(ids)
    timetable, moment = Timetable(campaign, variants), now()
    if not campaign.keeps_local_time:
        return dict.fromkeys(ids, timetable.expires_at(ZoneInfo(campaign.time_zone), moment))

    def put_off(rows: list[Reader]) -> set[int]:
        later = {row.id: at for row in rows if (at := timetable.allowed_at(row, moment)) > moment}
        store_due_times(conn, later, lease_id=None)
        return set(later)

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
    zones = {row.id: timetable.zone_of(row) for row in claimed if row.id not in given_back}
    expiries = {zone: timetable.expires_at(zone, moment) for zone in set(zones.values())}
    return {row_id: expiries[zone] for row_id, zone in zones.items()}


def _is_among(conn: Connection, ids: Sequence[int]) -> ColumnElement[bool]:
    return _ROW.id.in_(select(numbered(conn, ids)[0]))
