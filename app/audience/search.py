"""Searches, pages through and exports lists and the suppression list.

The export of a list or of the suppressions is a table that can be imported again.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from itertools import chain
from threading import Event
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, Field
from sqlalchemy import (
    Column,
    ColumnElement,
    Connection,
    Row,
    Select,
    case,
    func,
    select,
    true,
    tuple_,
)

from app.audience.addresses import address_key
from app.audience.contacts import Contact
from app.audience.lists import ContactList
from app.audience.members import has_lapsed
from app.audience.selection.conditions import folded
from app.db.dialect import prefer_indexes
from app.db.records import all_as
from app.db.tables.audience import contacts, memberships, suppressions
from app.service import Service
from app.tabular.words import fold
from app.validation import MAX_ID, ShortText

SEARCH_SECONDS = 0.07
STRETCH = 4000
EXPORTED = select(*contacts.c["email", "status", "first_name", "last_name", "fields", "tracking"])

_PAGE = 2000
_HEAD_START_SECONDS = 0.01
# A header that an import reads as the person's answer.
_TRACKING = "tracking_consent"


class ContactQuery(BaseModel):
    search: ShortText = Field("", description="Part of an address or a name.")
    status: Literal["", "subscribed", "suppressed"] = ""
    after: int = Field(0, ge=0, le=MAX_ID, description="`next` of the page before.")
    before: int = Field(0, ge=0, le=MAX_ID, description="`previous` of the page after.")
    limit: int = Field(50, ge=1, le=1000)


class SuppressionQuery(BaseModel):
    search: ShortText = Field("", description="Part of an address.")
    after: ShortText = Field("", description="`next` of the page before.")
    limit: int = Field(50, ge=1, le=1000)


class SuppressedAddress(NamedTuple):
    email: str
    # Joined by spaces.
    reasons: str
    since: datetime


@dataclass(frozen=True)
class ContactPage:
    """A search of a long list stops after a moment, so a page may be short and yet have a next."""

    contacts: Sequence[Contact]
    previous: int | None = None
    next: int | None = None


def contact_page(conn: Connection, list_id: int, query: ContactQuery) -> ContactPage:
    members = (
        select(contacts)
        .join_from(memberships, contacts, contacts.c.id == memberships.c.contact_id)
        .where(memberships.c.list_id == list_id)
    )
    if query.status:
        is_subscribed = contacts.c.status == "subscribed"
        members = members.where(is_subscribed if query.status == "subscribed" else ~is_subscribed)
    if query.search:
        exactly = members.where(contacts.c.email_key == address_key(query.search))
        if found := all_as(Contact, conn.execute(exactly)):
            return ContactPage(found)
        members = members.where(_matches(conn, query.search))
    if query.before:
        rows, stop = _ListScan(conn, list_id, members, -1).collect(query.before, query.limit)
        return ContactPage(rows[::-1], previous=stop, next=query.before - 1)
    rows, stop = _ListScan(conn, list_id, members, 1).collect(query.after, query.limit)
    return ContactPage(rows, previous=query.after + 1 if query.after else None, next=stop)


@dataclass(frozen=True)
class _ListScan:
    """Scans a list in chunks of members, up or down, until it has a page or time is up."""

    conn: Connection
    list_id: int
    wanted: Select[Any]
    direction: Literal[1, -1]

    def collect(self, start: int, limit: int) -> tuple[list[Contact], int | None]:
        """The rows beyond `start`, and where to go on from, if anywhere."""
        deadline = time.monotonic() + SEARCH_SECONDS
        rows: list[Contact] = []
        while True:
            end = self._end_of_chunk(start)
            chunk = self.wanted.where(self._beyond(start))
            if end is not None:
                chunk = chunk.where(~self._beyond(end))
            chunk = chunk.order_by(self._order).limit(limit + 1 - len(rows))
            rows += all_as(Contact, self.conn.execute(chunk))
            if len(rows) > limit:
                return rows[:limit], rows[limit - 1].id
            if end is None or time.monotonic() > deadline:
                return rows, end
            start = end

    def _end_of_chunk(self, start: int) -> int | None:
        ids = select(memberships.c.contact_id).where(memberships.c.list_id == self.list_id)
        last = ids.where(self._beyond(start)).order_by(self._order).offset(STRETCH - 1).limit(1)
        end: int | None = self.conn.scalar(last)
        return end

    def _beyond(self, position: int) -> ColumnElement[bool]:
        member = memberships.c.contact_id
        return member > position if self.direction == 1 else member < position

    @property
    def _order(self) -> ColumnElement[int]:
        member = memberships.c.contact_id
        return member.asc() if self.direction == 1 else member.desc()


def _matches(conn: Connection, search: str) -> ColumnElement[bool]:
    text = contacts.c.email + "\n" + contacts.c.first_name + " " + contacts.c.last_name
    return folded(conn, text, search).contains(fold(search), autoescape=True)


def suppression_page(
    conn: Connection, query: SuppressionQuery
) -> tuple[list[SuppressedAddress], str | None]:
    """A page of addresses, and the cursor of the next page."""
    email = suppressions.c.email
    page = select(
        email,
        func.aggregate_strings(suppressions.c.reason, " ").label("reasons"),
        func.min(suppressions.c.created_at).label("since"),
    ).group_by(email)
    if query.search:
        key = address_key(query.search)
        if found := all_as(SuppressedAddress, conn.execute(page.where(email == key))):
            return found, None
        page = page.where(email.contains(key, autoescape=True))
    page = page.where(email > query.after).order_by(email).limit(query.limit + 1)
    rows = all_as(SuppressedAddress, conn.execute(page))
    return rows[: query.limit], rows[-2].email if len(rows) > query.limit else None


def count_erased(conn: Connection) -> int:
    erased = select(func.count()).select_from(suppressions).where(suppressions.c.email.is_(None))
    return conn.execute(erased).scalar_one()


def all_pages(
    service: Service, query: Select[*tuple[Any, ...]], *key: Column[Any]
) -> Iterator[Row[*tuple[Any, ...]]]:
    """Every row in the order of `key`, without holding a transaction open for a slow reader."""
    ordered = query.order_by(*key).limit(_PAGE)

    def read(page_query: Select[*tuple[Any, ...]], asking: Event) -> Sequence[Any]:
        with service.db.read() as conn:
            prefer_indexes(conn)
            asking.set()
            return conn.execute(page_query).all()

    page = read(ordered, Event())
    with ThreadPoolExecutor(1, thread_name_prefix="pages") as thread:
        while len(page) == _PAGE:
            last, asking = tuple(page[-1]._mapping[part] for part in key), Event()
            following = partial(read, ordered.where(tuple_(*key) > last), asking)
            # A server finds the next page meanwhile. SQLite would only compete for the interpreter.
            coming = None if service.db.is_sqlite else thread.submit(following)
            if coming:
                # Or its round trips would wait for the interpreter until this page is used up.
                asking.wait(_HEAD_START_SECONDS)
            yield from page
            page = coming.result() if coming else following()
    yield from page


def list_table(service: Service, of_list: ContactList) -> Iterator[list[object]]:
    member = memberships.c
    # Whoever the list does not mail must not be mailed through a copy of it.
    is_unmailed = (contacts.c.status == "subscribed") & has_lapsed(of_list.id)
    email, status, *rest = EXPORTED.selected_columns
    members = select(email, case((is_unmailed, "no_consent"), else_=status), *rest)
    members = members.add_columns(member.contact_id).where(
        member.list_id == of_list.id, member.contact_id == contacts.c.id
    )
    is_member = contacts.c.id.in_(select(member.contact_id).where(member.list_id == of_list.id))
    with service.db.read() as conn:
        rows = all_pages(service, members, member.contact_id)
        return contact_table(conn, is_member, of_list.field_names, rows)


def contact_table(
    conn: Connection,
    who: ColumnElement[bool],
    first_fields: list[str],
    rows: Iterable[Row[*tuple[Any, ...]]],
) -> Iterator[list[object]]:
    """`rows` are those of `EXPORTED` that `who` picks. A field may have come from any list."""
    keys = func.json_each(contacts.c.fields).table_valued("key")
    found = conn.scalars(select(keys.c.key).join_from(contacts, keys, true()).where(who).distinct())
    names = list(dict.fromkeys([*first_fields, *sorted(found)]))
    if conn.scalar(select(contacts.c.id).where(contacts.c.tracking.is_not(None), who).limit(1)):
        names = [*(name for name in names if name != _TRACKING), _TRACKING]

    def cells(row: Row[*tuple[Any, ...]]) -> list[object]:
        email, status, first_name, last_name, fields, tracking = row[:6]
        if tracking is not None:
            fields[_TRACKING] = "yes" if tracking else "no"
        return [email, status, first_name, last_name, *map(fields.get, names)]

    header: list[object] = ["email", "status", "first_name", "last_name", *names]
    return chain([header], map(cells, rows))


def suppression_table(service: Service) -> Iterator[list[object]]:
    yield ["email", "status", "since", "sha256"]
    c = suppressions.c
    for row in all_pages(service, select(suppressions), c.hash, c.reason):
        yield [row.email, row.reason, row.created_at.isoformat(timespec="seconds"), row.hash]
