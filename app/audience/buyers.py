"""Ties orders to contacts, and unties them. An order is a fact about an address."""

import hashlib
import re
import secrets
from collections.abc import Mapping

from sqlalchemy import ColumnElement, Connection, delete, exists, or_, select, update

from app.audience.addresses import spellings
from app.db.dialect import advisory_lock
from app.db.order_changes import note_changed_orders
from app.db.stored_matches import forget_changed_orders
from app.db.tables.audience import contacts
from app.db.tables.responses import order_facts, orders, shop_customers

_UNMATCHED = orders.c.contact_id.is_(None) & orders.c.email_key.is_not(None)


def lock_orders(conn: Connection) -> None:
    """Of an order and its refund or buyer that arrive at once, one must see the other.

    Take it after any lock on addresses.
    """
    advisory_lock(conn, "orders")


def match_orders(conn: Connection, who: ColumnElement[bool]) -> None:
    """Gives contacts the orders that came before them. `who` is a condition on contacts."""
    lock_orders(conn)
    if conn.scalar(select(exists().where(_UNMATCHED))):
        is_theirs = orders.c.email_key.in_(select(contacts.c.email_key).where(who))
        buyer = select(contacts.c.id).where(contacts.c.email_key == orders.c.email_key)
        _change(conn, _UNMATCHED & is_theirs, {"contact_id": buyer.scalar_subquery()})


def forget_buyer(conn: Connection, key: str, contact_id: int | None) -> None:
    """An order's number leads back to its buyer, so it must not lead on to their deliveries."""
    lock_orders(conn)
    for address in _addresses(conn, key, contact_id):
        conn.execute(delete(shop_customers).where(shop_customers.c.email_key == address))
        theirs = order_facts.c.email_key == address
        stated = conn.execute(select(*order_facts.c["reference", "order_reference"]).where(theirs))
        for reference in {each for row in stated for each in row if each}:
            _rename(conn, reference, anonymous_reference(reference, address))
        # Their orders and refunds must go on offsetting one another.
        nobody = {"email_key": f"erased-{secrets.token_hex(8)}", "customer_id": None}
        conn.execute(update(order_facts).where(theirs).values(nobody))
        _change(conn, _UNMATCHED & (orders.c.email_key == address), nobody)
    if contact_id:
        anonymous = {"contact_id": None, "email_key": None, "customer_id": None}
        _change(conn, orders.c.contact_id == contact_id, anonymous)
        forget_changed_orders(conn)


def forget_customer_id(conn: Connection, customer_id: str) -> None:
    """For orders that name their buyer by nothing else."""
    lock_orders(conn)
    nobody = {"customer_id": f"erased-{secrets.token_hex(8)}"}
    fact = order_facts.c
    is_theirs = (fact.customer_id == customer_id) & fact.email_key.is_(None)
    conn.execute(update(order_facts).where(is_theirs).values(nobody))
    _change(conn, (orders.c.customer_id == customer_id) & orders.c.email_key.is_(None), nobody)


def _change(conn: Connection, which: ColumnElement[bool], values: Mapping[str, object]) -> None:
    changed = update(orders).where(which).values(**values).returning(orders.c.id)
    note_changed_orders(conn, conn.scalars(changed).all())


def anonymous_reference(reference: str, key: str) -> str:
    """An order's id without the address in it. It is the same whenever the order is sent."""
    return re.sub(
        "|".join(map(re.escape, spellings(key))),
        lambda found: f"erased-{hashlib.sha256(reference.encode()).hexdigest()[:16]}",
        reference,
        flags=re.IGNORECASE,
    )


def _addresses(conn: Connection, key: str, contact_id: int | None) -> set[str]:
    """With those that the contact ordered under before a change of address."""
    earlier = select(orders.c.email_key).where(orders.c.contact_id == (contact_id or 0))
    return {key, *filter(None, conn.scalars(earlier.distinct()))}


def _rename(conn: Connection, old: str, new: str) -> None:
    if old == new:
        return
    if conn.scalar(select(exists().where(orders.c.reference == new))):
        new += secrets.token_hex(4)
    for table in (order_facts, orders):
        naming = or_(table.c.reference == old, table.c.order_reference == old)
        for row in conn.execute(
            select(*table.c["id", "reference", "order_reference"]).where(naming)
        ).all():
            renamed = {
                "reference": row.reference.replace(old, new),
                "order_reference": row.order_reference and row.order_reference.replace(old, new),
            }
            conn.execute(update(table).where(table.c.id == row.id).values(renamed))
