"""Takes an erased address out of text that is about something else, such as a relay's reply."""

import re
from collections.abc import Collection, Iterable, Iterator
from typing import Any
from urllib.parse import unquote

from sqlalchemy import (
    Column,
    ColumnElement,
    Connection,
    RowMapping,
    Text,
    TextClause,
    cast,
    exists,
    func,
    or_,
    select,
    true,
    update,
)

from app.audience.addresses import ADDRESS_IN_TEXT, address_key, spellings
from app.audience.removals import void_claims
from app.audience.suppression import status_of
from app.db.dialect import numbered, prefer_indexes
from app.db.schema import may_quote
from app.db.tables.accounts import audit_log, users
from app.db.tables.arrivals import arrivals
from app.db.tables.audience import contacts, imports, lists, rejected_rows, segments
from app.db.tables.batches import customer_files, customers
from app.db.tables.campaigns import campaigns, timeline
from app.db.tables.consent import consent_log
from app.db.tables.deliveries import NAMES_OTHERS, DeliveryState, deliveries
from app.db.tables.history import past_tests
from app.db.tables.imports import import_answers
from app.db.tables.notifications import dispatches, notices
from app.db.tables.recent_events import recent_events
from app.db.tables.relay import holds
from app.db.tables.responses import order_facts, order_uploads, orders

ERASED_ADDRESS = "[erased]"
# A delivery with this detail keeps it, since a reply that is still to come may quote the address.
ERASED_DETAIL = "Erased since."

# In a link any character may be percent-encoded, and once more for each link around that one.
_PERCENT = "%(?:25)*"
_ENCODED_AGAIN = re.compile(f"{_PERCENT}(?=[0-9a-fA-F]{{2}})")
_AT_SIGN = re.compile(f"@|{_PERCENT}40")
_LAST_PLUS = re.compile(rf"(?:\+|{_PERCENT}2[bB])\Z")
_LOCAL_PART = re.compile(r"(?<![\w.-])(?=([\w.!#$%&'*+/=?^`{|}~-]+)\Z)")
_DOMAIN = re.compile(r"@[\w-]+(?:\.[\w-]+)+")
_ADDRESS_END = re.compile(rf"(?<![\w.+-])[\w.+-]*{_DOMAIN.pattern}")
# Enough for the part before an @, or for two characters however they are encoded.
_NEAR = 100

_OF_CAMPAIGNS = campaigns.c["name", "audience", "review_reasons"]
_MAY_QUOTE = (
    contacts.c["first_name", "last_name", "fields"],
    lists.c["name",],
    segments.c["criteria",],
    imports.c["filename", "mapping", "notes"],
    rejected_rows.c["sheet", "reason", "record"],
    consent_log.c["source", "list_name"],
    _OF_CAMPAIGNS,
    timeline.c["text",],
    past_tests.c["filename", "name"],
    customer_files.c["filename", "notes"],
    customers.c["customer_id", "cells"],
    arrivals.c["fields",],
    recent_events.c["fields",],
    order_uploads.c["filename", "receipt"],
    order_facts.c["products",],
    orders.c["products",],
    import_answers.c["meanings",],
    holds.c["reason",],
    notices.c["title", "body", "data"],
    dispatches.c["error",],
)
# The tables that give messages their fields, each with its column of the contact.
_MERGED = {contacts: "id", arrivals: "contact_id"}
# Only a refusal can be the relay's word on another message.
_WAS_REFUSED = deliveries.c.campaign_id.in_(select(campaigns.c.id)) & deliveries.c.state.in_(
    [DeliveryState.RETRYING, DeliveryState.FAILED, DeliveryState.UNKNOWN]
)
_OF_DELIVERIES = ((deliveries.c.detail, _WAS_REFUSED), (deliveries.c.link_targets, NAMES_OTHERS))


def lock_quoting_campaigns(conn: Connection) -> None:
    """Comes before any other lock, and takes the newest first, as all work on campaigns does."""
    quoting = select(campaigns.c.id).where(may_quote(*_OF_CAMPAIGNS.keys()))
    conn.execute(quoting.order_by(campaigns.c.id.desc()).with_for_update(key_share=True))


def clear_mentions(conn: Connection, key: str, written: Collection[str]) -> None:
    prefer_indexes(conn)
    readers = set[int]()
    for columns in _MAY_QUOTE:
        changed = _clear(conn, list(columns), written, may_quote(*columns.keys()))
        if person := _MERGED.get(columns[0].table):
            readers.update(row[person] for row in changed)
    for column, among in _OF_DELIVERIES:
        _clear(conn, [column], written, among)
    if not _has_acted(conn, key):
        _clear(conn, [audit_log.c.text, audit_log.c.actor], written, true())
    if readers:
        # A sender may hold their old fields, and would store them again in its links.
        void_claims(conn, select(numbered(conn, sorted(readers))[0]))


def names_others(links: Iterable[str], own: str) -> bool:
    """Many campaigns put each reader's own address in a link, and erasure cannot read them all."""
    text = _decoded(" ".join(links)).lower()
    return "@" in text and any(found != own for found in _ADDRESS_END.findall(text))


def mentioned_keys(conn: Connection) -> Iterator[str]:
    """All that `clear_mentions` or `quotes` could find, among much that is nobody's address."""
    others = (audit_log.c["text", "actor"], imports.c["error", "questions"])
    queries = [select(column).where(among) for column, among in _OF_DELIVERIES] + [
        select(*columns).where(may_quote(*columns.keys()))
        for columns in (*_MAY_QUOTE, *others, import_answers.c["header",])
    ]
    for query in queries:
        for row in conn.execute(query):
            for text in texts_in(list(row)):
                for reading in {text, unquote(text), _decoded(text)}:
                    yield from _keys_in(reading)


def _keys_in(text: str) -> Iterator[str]:
    """An address may hold such as = and /, so it may begin after each of them, or before."""
    for domain in _DOMAIN.finditer(text):
        before = text[max(domain.start() - _NEAR, 0) : domain.start()]
        for local in _LOCAL_PART.findall(before):
            yield address_key(local + domain[0])


def texts_in(value: object) -> list[str]:
    if isinstance(value, dict | list):
        parts = [*value, *value.values()] if isinstance(value, dict) else value
        return [text for part in parts for text in texts_in(part)]
    return [str(value)]


def without_erased(conn: Connection, text: str, *, keep_team: bool = False) -> str:
    """For text that is about to be stored, and may name someone who was erased a moment ago."""

    def unless_erased(found: re.Match[str]) -> str:
        key = address_key(found[0])
        is_gone = status_of(conn, key) == "erased" and not (keep_team and _has_acted(conn, key))
        return ERASED_ADDRESS if is_gone else found[0]

    return ADDRESS_IN_TEXT.sub(unless_erased, text)


def quotes(text: ColumnElement[str], written: Collection[str]) -> ColumnElement[bool]:
    spelt = or_(*(text.icontains(spelling, autoescape=True) for spelling in sorted(written)))
    # Few texts hold any address, and that is seen without changing their case.
    return text.contains("@") & spelt


def _may_name(text: ColumnElement[str], written: Collection[str]) -> ColumnElement[bool]:
    """Goes by the part up to the @, which is ASCII and so the same in stored JSON."""
    starts = {spelling[: spelling.rfind("@") + 1] for spelling in written}
    # The pattern is slow, and most links encode nothing but the @.
    plain = func.replace(text, "%40", "@", type_=Text)
    is_encoded = plain.contains("%", autoescape=True)
    plain_starts = {start.replace("%40", "@") for start in starts}
    return quotes(plain, plain_starts) | (is_encoded & text.regexp_match(_in_any_encoding(starts)))


def _in_any_encoding(texts: Collection[str]) -> str:
    """A pattern that Python and PostgreSQL read alike."""

    def forms(char: str) -> str:
        cases = dict.fromkeys((char, char.upper()))
        encoded = ("".join(f"{_PERCENT}{byte:02x}" for byte in case.encode()) for case in cases)
        return f"(?:{'|'.join((re.escape(char), *encoded))})"

    return "(?i)" + "|".join("".join(map(forms, text)) for text in sorted(texts))


def _decoded(text: str) -> str:
    return unquote(_ENCODED_AGAIN.sub("%", text))


def _unless_within_another(found: re.Match[str]) -> str:
    """Spares a longer address, such as jo.ann@, jo%2Bann%40 or example.com.au."""
    before = found.string[max(found.start() - _NEAR, 0) : found.start()]
    after = found.string[found.end() : found.end() + _NEAR]
    # A plus that is encoded less often than the @ stands for a space.
    plus = _LAST_PLUS.search(before)
    is_space = plus and len(plus[0]) < len(_AT_SIGN.findall(found[0])[-1])
    starts_earlier = not is_space and re.match(r"[\w.+-]", _decoded(before)[-1:])
    goes_on = re.match(r"[\w-]|\.\w", _decoded(after))
    return found[0] if starts_earlier or goes_on else ERASED_ADDRESS


def _has_acted(conn: Connection, key: str) -> bool:
    """The audit log must go on saying what a member of the team did, and what was done to them."""
    entry, written = audit_log.c, spellings(key)
    as_member = entry.user_id.in_(select(users.c.id).where(func.lower(users.c.email).in_(written)))
    as_former_member = entry.user_id.is_not(None) & func.lower(entry.actor).in_(written)
    return bool(conn.scalar(select(exists().where(as_member | as_former_member))))


def _clear(
    conn: Connection,
    columns: list[Column[Any]],
    written: Collection[str],
    among: ColumnElement[bool] | TextClause,
) -> list[RowMapping]:
    """Returns the rows that it changed, as they were."""
    table, changed = columns[0].table, []
    mention = re.compile(_in_any_encoding(written))
    quoting = or_(*(_may_name(cast(column, Text), written) for column in columns))
    for row in conn.execute(select(table).where(among, quoting)).mappings().all():
        values = {column.name: _cleared(row[column.name], mention) for column in columns}
        this = (column == row[column.name] for column in table.primary_key)
        if any(value != row[name] for name, value in values.items()):
            conn.execute(update(table).where(*this).values(values))
            changed.append(row)
    return changed


def _cleared(value: object, mention: re.Pattern[str]) -> object:
    if isinstance(value, dict):
        return {_cleared(name, mention): _cleared(part, mention) for name, part in value.items()}
    if isinstance(value, list):
        return [_cleared(part, mention) for part in value]
    return mention.sub(_unless_within_another, value) if isinstance(value, str) else value
