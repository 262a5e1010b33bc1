"""Keeps the suppression list: addresses that must never be mailed, whatever list they are on."""

from collections.abc import Collection, Iterable, Sequence

from sqlalchemy import ColumnElement, Connection, exists, func, select, update

from app.audience import consent_log
from app.audience.address_locks import lock_address as lock_address
from app.audience.address_locks import lock_all_addresses
from app.audience.addresses import address_key
from app.audience.standing import REASONS, Actor, Fact, Kind
from app.audience.standing_cache import address_hash as address_hash
from app.clock import now
from app.db import dialect
from app.db.tables.audience import contacts, suppressions
from app.db.tables.responses import bounces
from app.errors import ConflictError, NotFoundError

_BATCH = 5000
_KINDS: dict[str, Kind] = {reason: reason for reason in REASONS if reason != "erased"}


def suppress(conn: Connection, email: str, reason: str, actor: Actor = "staff") -> None:
    consent_log.record(conn, Fact(address_key(email), _KINDS[reason], actor))


def suppress_bounced(
    conn: Connection, email: str, campaign_id: int | None, cause: str = "no_address"
) -> None:
    """Also keeps the campaign and the cause, by which bounces can be lifted in bulk."""
    bounce = Fact(address_key(email), "bounced", "relay", campaign_id=campaign_id, cause=cause)
    consent_log.record(conn, bounce)


def lift_bounced(conn: Connection, *conditions: ColumnElement[bool]) -> int:
    """Lifts the bounce suppressions that meet the conditions, and counts them.

    The conditions are on `suppressions`. Any other reason goes on suppressing an address.
    """
    lock_all_addresses(conn)
    chosen = select(suppressions.c.email).where(suppressions.c.reason == "bounced", *conditions)
    lifted = conn.scalars(chosen).all()
    for start in range(0, len(lifted), _BATCH):
        keys = lifted[start : start + _BATCH]
        consent_log.record_all(conn, [Fact(key, "bounce_lifted", "staff") for key in keys])
        _forget_bounces(conn, dialect.is_among(conn, contacts.c.email_key, keys))
    return len(lifted)


def undo_bounce(conn: Connection, email: str, cause: str) -> None:
    """For a bounce of this cause that has proved to say nothing about the address."""
    key = address_key(email)
    lock_address(conn, key)
    bounce = consent_log.standing(conn, key).blocks.get("bounced")
    if bounce and bounce.cause == cause:
        consent_log.record(conn, Fact(key, "bounce_lifted", "relay"))


def lift(conn: Connection, email: str) -> None:
    """Take back a block made by hand or by a bounce. A person's own choice cannot be overruled."""
    key = address_key(email)
    if status_of(conn, key) == "subscribed":
        raise NotFoundError("That address is not suppressed.", "email")
    if consent_log.record(conn, Fact(key, "lifted", "staff")).status != "subscribed":
        raise ConflictError(
            "This person unsubscribed, complained or was erased, so they stay suppressed.", "email"
        )
    _forget_bounces(conn, contacts.c.email_key == key)


def status_of(conn: Connection, key: str) -> str:
    digest = address_hash(key)
    return reasons_by_hash(conn, [digest]).get(digest, "subscribed")


def reasons_by_hash(conn: Connection, hashes: Sequence[str]) -> dict[str, str]:
    """The strongest reason for each of the hashes that is suppressed."""
    column = suppressions.c.hash
    wanted = column == hashes[0] if len(hashes) == 1 else dialect.is_among(conn, column, hashes)
    pair = suppressions.c.hash + " " + suppressions.c.reason
    # One value instead of many rows, for the reason given in `db.dialect`.
    joined = conn.scalar(select(func.aggregate_strings(pair, ",")).where(wanted))
    pairs = [text.split() for text in joined.split(",")] if joined else []
    return dict(sorted(pairs, key=lambda pair: REASONS.index(pair[1])))


def possibly_suppressed(conn: Connection, keys: Collection[str]) -> Collection[str]:
    """Leaves out addresses that are surely not suppressed, which spares hashing them.

    It reads the suppressions between the first key and the last, so it suits a sorted run.
    """
    email = suppressions.c.email
    # Those who were erased are known only by their hash.
    if not keys or conn.scalar(select(exists().where(email.is_(None)))):
        return keys
    near = select(email).where(email >= min(keys), email <= max(keys)).limit(len(keys)).subquery()
    joined = conn.scalar(select(func.aggregate_strings(near.c.email, ",")))
    found = joined.split(",") if joined else []
    return keys if len(found) >= len(keys) else {key for key in found if key in keys}


def erased_hashes(conn: Connection) -> set[str]:
    return set(conn.scalars(select(suppressions.c.hash).where(suppressions.c.reason == "erased")))


def add_erased(conn: Connection, hashes: Iterable[str]) -> None:
    """Keeps out addresses that are known only by their hash."""
    rows = [{"hash": digest, "reason": "erased", "created_at": now()} for digest in hashes]
    dialect.insert_new(conn, suppressions, rows)


def _forget_bounces(conn: Connection, is_theirs: ColumnElement[bool]) -> None:
    """Or the next soft bounce would suppress these contacts again at once."""
    theirs = bounces.c.contact_id.in_(select(contacts.c.id).where(is_theirs))
    conn.execute(update(bounces).where(theirs).values(is_lifted=True))
