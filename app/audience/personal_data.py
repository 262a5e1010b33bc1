"""Gathers all that is held about one person, for them to have."""

from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, Connection, Select, Table, func, or_, select

from app.audience import consent_log
from app.audience.addresses import spellings
from app.audience.contacts import Contact, is_delivery_to, lists_of
from app.db.schema import all_tables
from app.db.tables.audience import contacts
from app.db.tables.campaigns import campaigns, variants
from app.db.tables.deliveries import deliveries
from app.db.tables.relay import sandbox_messages
from app.db.tables.responses import orders, response_events, responses
from app.notifications.personal_data import export as export_mails

Rows = list[dict[str, Any]]

# These have their own part, or hold nothing but what another part has.
_SHOWN_ELSEWHERE = {"consent_log", "contacts", "deliveries", "responses", "memberships", "removals"}
# A key to one of their links, the bytes of a whole message, and which of the team acted from where.
_LEFT_OUT = {"token", "signup_token", "compressed", "actor", "user_id", "origin"}


class PersonalData(BaseModel):
    contact: dict[str, Any]
    addresses: list[str] = Field(description="Theirs, with those that it was changed from or to.")
    lists: Rows
    consent: Rows = Field(description="The consent log, the earliest first.")
    deliveries: Rows
    responses: Rows = Field(description="The first open and click of each message.")
    requests: Rows = Field(description="Each request for a link or pixel that is still kept.")
    records: dict[str, Rows] = Field(description="All else, such as orders and bounces, by kind.")


def personal_data(conn: Connection, contact: Contact) -> PersonalData:
    keys = sorted(consent_log.addresses_of(conn, contact.email_key))
    ids = conn.scalars(select(contacts.c.id).where(contacts.c.email_key.in_(keys))).all()
    theirs = or_(*map(is_delivery_to, ids))
    delivery_ids = select(deliveries.c.id).where(theirs)
    sent = (
        select(deliveries, campaigns.c.name.label("campaign"), variants.c.subject)
        .join(campaigns, campaigns.c.id == deliveries.c.campaign_id)
        .outerjoin(variants, variants.c.id == deliveries.c.variant_id)
    )
    written = {spelling for key in keys for spelling in spellings(key)}
    records = {
        "other_contacts": _rows_of(conn, contacts, contacts.c.id.in_({*ids} - {contact.id})),
        "sandbox_messages": _rows_of(
            conn, sandbox_messages, func.lower(sandbox_messages.c.recipient).in_(written)
        ),
        "single_mails": export_mails(conn, written),
        **_keyed_records(conn, keys, ids),
    }
    return PersonalData(
        contact=contact._asdict(),
        addresses=keys,
        lists=[{"id": row.id, "name": row.name} for row in lists_of(conn, contact.id)],
        consent=[fact._asdict() for fact in consent_log.facts_of(conn, contact.email_key)],
        deliveries=_rows(conn, sent.where(theirs).order_by(deliveries.c.id)),
        responses=_rows_of(conn, responses, responses.c.delivery_id.in_(delivery_ids)),
        requests=_rows_of(conn, response_events, response_events.c.delivery_id.in_(delivery_ids)),
        records={name: rows for name, rows in records.items() if rows},
    )


def _keyed_records(conn: Connection, keys: Sequence[str], ids: Sequence[int]) -> dict[str, Rows]:
    """From every table with a column for a contact or an address, so that none is forgotten."""
    wanted: dict[str, Sequence[object]] = {"contact_id": ids, "email_key": keys}
    found = {}
    for name, table in sorted(all_tables().tables.items()):
        is_theirs: list[ColumnElement[bool]] = [
            table.c[each].in_(wanted[each]) for each in wanted if each in table.c
        ]
        if table is orders:
            # The addresses of orders are indexed only until they have a contact.
            is_theirs[1] &= orders.c.contact_id.is_(None) & orders.c.email_key.is_not(None)
        if is_theirs and name not in _SHOWN_ELSEWHERE:
            found[name] = _rows_of(conn, table, or_(*is_theirs))
    return found


def _rows_of(conn: Connection, table: Table, condition: ColumnElement[bool]) -> Rows:
    columns = (column for column in table.c if column.name not in _LEFT_OUT)
    return _rows(conn, select(*columns).where(condition).order_by(*table.primary_key))


def _rows(conn: Connection, query: Select[*tuple[Any, ...]]) -> Rows:
    return [row._asdict() for row in conn.execute(query)]
