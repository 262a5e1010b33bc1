"""Erases a person's data, keeping only a hash that goes on suppressing their address."""

import re

from sqlalchemy import Connection, Text, case, cast, delete, func, select, union, update

from app.audience import consent_log, suppression
from app.audience.addresses import parse_address, spellings
from app.audience.buyers import forget_buyer, forget_customer_id
from app.audience.contacts import find_contact, is_delivery_to
from app.audience.imports.rejected_rows import ERASED
from app.audience.imports.uploads import drop_idle_uploads
from app.audience.mentions import (
    ERASED_DETAIL,
    clear_mentions,
    lock_quoting_campaigns,
    quotes,
    texts_in,
)
from app.db.tables.arrivals import arrivals, exits
from app.db.tables.audience import (
    contacts,
    imports,
    lists,
    memberships,
    rejected_rows,
    removals,
    suppressions,
)
from app.db.tables.batches import customers
from app.db.tables.campaigns import campaigns
from app.db.tables.consent import consent_log as log
from app.db.tables.deliveries import QUEUED_STATES, DeliveryState, deliveries
from app.db.tables.imports import import_answers
from app.db.tables.recent_events import recent_events
from app.db.tables.relay import sandbox_messages
from app.db.tables.requests import forget_answers
from app.db.tables.responses import order_facts, response_events
from app.db.tables.signups import list_opt_outs, signups
from app.notifications import personal_data


def erase(conn: Connection, email: str) -> None:
    """Takes in the person's former addresses, and works for one that is no contact, too.

    Deliveries stay, as anonymous counts.
    """
    address = parse_address(email)
    lock_quoting_campaigns(conn)
    for key in consent_log.lock_person(conn, address.key):
        _erase_address(conn, key)


def _erase_address(conn: Connection, key: str) -> None:
    digest = suppression.address_hash(key)
    conn.execute(delete(suppressions).where(suppressions.c.hash == digest))
    suppression.add_erased(conn, [digest])
    contact = find_contact(conn, key)
    written = spellings(key) | ({contact.email} if contact else set())
    _clear_imports(conn, key, written)
    _clear_customers(conn, key, contact.id if contact else None)
    forget_buyer(conn, key, contact.id if contact else None)
    for table in (signups, log, list_opt_outs):
        conn.execute(delete(table).where(table.c.email_key == key))
    is_theirs = func.lower(sandbox_messages.c.recipient).in_(written)
    conn.execute(delete(sandbox_messages).where(is_theirs))
    personal_data.erase(conn, written)
    forget_answers(conn, key)
    _lock_in_flight(conn, contact.id if contact else 0)
    if contact:
        _clear_deliveries(conn, contact.id)
        for table in (memberships, removals):
            on_any_list = table.c.list_id.in_(select(lists.c.id))
            conn.execute(delete(table).where(on_any_list, table.c.contact_id == contact.id))
        conn.execute(delete(contacts).where(contacts.c.id == contact.id))
    clear_mentions(conn, key, written)


def _clear_customers(conn: Connection, key: str, contact_id: int | None) -> None:
    """What has no address is theirs if its id is on one of their rows or orders."""
    row, fact = customers.c, order_facts.c
    is_named = (row.email_key == key) | (row.contact_id == (contact_id or 0))
    on_rows = set(filter(None, conn.scalars(select(row.customer_id).where(is_named))))
    for customer_id in on_rows:
        forget_customer_id(conn, customer_id)
    on_orders = conn.scalars(select(fact.customer_id).where(fact.email_key == key).distinct())
    their_ids = on_rows.union(filter(None, on_orders))
    is_unnamed = row.email_key.is_(None) & row.contact_id.is_(None)
    nobody = dict.fromkeys(("contact_id", "customer_id", "email_key", "cells"))
    for theirs in (is_named, row.customer_id.in_(their_ids) & is_unnamed):
        conn.execute(update(customers).where(theirs).values(is_left_out=True, **nobody))


def _clear_imports(conn: Connection, key: str, written: set[str]) -> None:
    row = rejected_rows.c
    conn.execute(update(rejected_rows).where(row.email_key == key).values(ERASED))
    for spelling in written:
        _clear_mistyped_rows(conn, re.findall(r"[^\W_]+", spelling))
    quoting = quotes(imports.c.error + cast(imports.c.questions, Text), written)
    error = "The import stopped at the row of someone who has been erased since."
    conn.execute(update(imports).where(quoting).values(error=error, questions=[]))
    conn.execute(delete(import_answers).where(quotes(import_answers.c.header, written)))
    drop_idle_uploads(conn)


def _clear_mistyped_rows(conn: Connection, words: list[str]) -> None:
    """Those without a usable address that spell this one but for punctuation and spaces."""
    row = rejected_rows.c
    spelt = re.compile(r"(?<![^\W_])" + r"[\W_]*".join(words) + r"(?![^\W_])", re.IGNORECASE)
    alike = cast(row.record, Text).ilike(f"%{'%'.join(filter(str.isascii, words))}%")
    for found in conn.execute(select(rejected_rows).where(row.email_key.is_(None), alike)).all():
        if spelt.search(" ".join(texts_in(found.record))):
            this = (row.import_id == found.import_id) & (row.serial == found.serial)
            conn.execute(update(rejected_rows).where(this).values(ERASED))


def _lock_in_flight(conn: Connection, contact_id: int) -> None:
    """The deliveries that a sender may change too, in the order in which it locks them."""
    row = deliveries.c
    is_sending = row.campaign_id.in_(select(campaigns.c.id)) & (row.state == DeliveryState.SENDING)
    either = union(
        select(row.id).where(is_sending, row.names_others),
        select(row.id).where(is_delivery_to(contact_id)),
    )
    ids = conn.scalars(either).all()
    conn.execute(select(row.id).where(row.id.in_(ids)).order_by(row.id).with_for_update())


def _clear_deliveries(conn: Connection, contact_id: int) -> None:
    theirs = is_delivery_to(contact_id)
    may_get_reply = deliveries.c.state.in_([*QUEUED_STATES, DeliveryState.SENDING])
    detail = case((may_get_reply, ERASED_DETAIL))
    conn.execute(update(deliveries).where(theirs).values(detail=detail, link_targets=None))
    conn.execute(update(arrivals).where(arrivals.c.contact_id == contact_id).values(fields=None))
    conn.execute(exits.delete().where(exits.c.contact_id == contact_id))
    conn.execute(recent_events.delete().where(recent_events.c.contact_id == contact_id))
    of_theirs = response_events.c.delivery_id.in_(select(deliveries.c.id).where(theirs))
    conn.execute(update(response_events).where(of_theirs).values(agent=""))
