"""Keeps the counts behind the reports, in parts that are counted again when their data changes.

Sending, imports and orders write nothing for reports. A part has a mark, which is cheap to read
and changes whenever its figures could. A small installation checks the marks for each page, and a
large one shows what a worker last stored.
"""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import Connection, delete, select, true

from app import clock
from app.campaigns.channels.traits import ChannelName
from app.db.dialect import insert
from app.db.key_values import get_value
from app.db.records import all_as
from app.db.tables.campaigns import IS_ONGOING, campaigns
from app.db.tables.consent import consent_log
from app.db.tables.deliveries import deliveries
from app.db.tables.reports import report_parts as stored
from app.db.tables.responses import orders
from app.reports.days import day_of
from app.service import Service
from app.settings import GeneralSettings

# A page may count so many rows of a table itself.
FEW_ROWS = 10_000
COUNTED_AT = "reports_counted_at"


class Started(NamedTuple):
    """What reports read of every campaign. Whole ones would take too long to load."""

    id: int
    name: str
    channel: ChannelName
    revision: int
    enrolled: int | None
    window_seconds: int
    started_at: datetime
    decided_at: datetime | None
    finished_at: datetime | None
    is_ongoing: bool
    is_practice: bool


@dataclass(frozen=True)
class Kind:
    """`marks` has an entry for each part that should exist. `count` returns JSON."""

    name: str
    marks: Callable[["Counts"], Mapping[int, object]]
    count: Callable[["Counts", int], Any]
    # Has the last word on the figures, in the transaction that stores them.
    on_storing: Callable[[Connection, Any], Any] | None = None


class Counts:
    """Reads the parts in one transaction."""

    def __init__(self, service: Service, conn: Connection, *, as_stored: bool = False) -> None:
        self.conn, self._as_stored = conn, as_stored
        self.zone = ZoneInfo(GeneralSettings.load(service).time_zone)
        self.today = day_of(clock.now(), self.zone)
        self._read: dict[str, dict[int, Any]] = {}

    @cached_property
    def is_live(self) -> bool:
        """Whether there is so little that what has changed is counted as it is read."""
        # Not by the highest id: a restore skips far ahead.
        tables = (deliveries, orders, consent_log)
        further = (select(true()).select_from(each).offset(FEW_ROWS).limit(1) for each in tables)
        return not self._as_stored and not any(map(self.conn.scalar, further))

    @property
    def is_practice(self) -> bool:
        return any(each.is_practice for each in self.campaigns.values())

    @property
    def counted_at(self) -> datetime | None:
        if self.is_live:
            return clock.now()
        moment = get_value(self.conn, COUNTED_AT)
        return datetime.fromisoformat(moment) if moment else None

    @cached_property
    def started(self) -> dict[int, Started]:
        row = campaigns.c
        query = select(
            *row[Started._fields[:-2]],
            IS_ONGOING.label("is_ongoing"),
            (row.sandboxed | row.is_sample).label("is_practice"),
        )
        found = self.conn.execute(query.where(row.started_at.is_not(None)).order_by(row.id))
        return {each.id: each for each in all_as(Started, found)}

    @cached_property
    def campaigns(self) -> dict[int, Started]:
        """Those reported. Sample and sandbox ones only stand in until a real one starts."""
        real = {id_: each for id_, each in self.started.items() if not each.is_practice}
        return real or self.started

    def of(self, kind: Kind) -> dict[int, Any]:
        """The figures of each part."""
        if kind.name not in self._read:
            query = select(*stored.c["number", "figures"]).where(stored.c.kind == kind.name)
            found = {row.number: row.figures for row in self.conn.execute(query)}
            if self.is_live:
                for number, mark in self.changed(kind):
                    found.pop(number, None)
                    if mark:
                        found[number] = kind.count(self, number)
            self._read[kind.name] = found
        return self._read[kind.name]

    def changed(self, kind: Kind) -> Iterator[tuple[int, str | None]]:
        """The parts that are not stored as they should be, newest first. None marks one to drop."""
        query = select(*stored.c["number", "mark"]).where(stored.c.kind == kind.name)
        known = {row.number: row.mark for row in self.conn.execute(query)}
        for number, basis in sorted(kind.marks(self).items(), reverse=True):
            mark = hashlib.sha256(repr((self.zone.key, basis)).encode()).hexdigest()[:32]
            if known.pop(number, None) != mark:
                yield number, mark
        yield from ((number, None) for number in known)


def store_part(conn: Connection, kind: Kind, number: int, mark: str, figures: object) -> None:
    if figures and kind.on_storing:
        figures = kind.on_storing(conn, figures)
    values = {"mark": mark, "figures": figures}
    new = insert(conn, stored).values(kind=kind.name, number=number, **values)
    conn.execute(new.on_conflict_do_update(index_elements=["kind", "number"], set_=values))


def drop_part(conn: Connection, kind: Kind, number: int) -> None:
    conn.execute(delete(stored).where(stored.c.kind == kind.name, stored.c.number == number))
