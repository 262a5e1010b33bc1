"""The second pass: apply one batch, and say what became of each of its rows."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, select

from app.audience import suppression
from app.audience.importing import packing, storing
from app.audience.importing.batches import Batch
from app.audience.importing.checking import HASH_ONLY
from app.audience.importing.entries import Entry
from app.audience.importing.rejections import Rejections
from app.db.tables.audience import contacts, lists, memberships

_NO_OPT_OUT = ("subscribed", "no_consent")
_WHY_SUPPRESSED = {
    "unsubscribed": "Has unsubscribed.",
    "manual": "Is on the suppression list.",
    "bounced": "Mail to this address bounced.",
    "complained": "Reported mail as spam.",
    "no_consent": "Has not agreed to be mailed.",
}


@dataclass(frozen=True)
class Destination:
    import_id: int
    list_id: int | None
    sheet_names: list[str]
    sample_keys: frozenset[str]


def sample_keys(conn: Connection) -> frozenset[str]:
    of_sample = memberships.c.list_id.in_(select(lists.c.id).where(lists.c.is_sample))
    members = contacts.c.id.in_(select(memberships.c.contact_id).where(of_sample))
    return frozenset(conn.scalars(select(contacts.c.email_key).where(members)))


def apply_batch(conn: Connection, destination: Destination, batch: Batch) -> Counter[str]:
    suppression.lock_all_addresses(conn)
    storing.tune_transaction(conn)
    rejections = Rejections(destination.import_id, destination.sheet_names)
    for entry in batch.invalid:
        rejections.add("invalid", entry, entry.problem)
    for entry, first_line in batch.duplicates:
        rejections.add("duplicates", entry, f"Repeats the address of line {first_line}.")
    if destination.list_id is None:
        batch.single_out(batch.ordinary)
        counts = _suppress_all(conn, batch.people)
    else:
        _reject_samples(batch, destination.sample_keys, rejections)
        counts = _add_to_list(conn, destination.list_id, batch, rejections)
    rejections.save(conn)
    return counts + rejections.counts


def _reject_samples(batch: Batch, keys: frozenset[str], rejections: Rejections) -> None:
    batch.single_out(batch.ordinary.keys() & keys)
    for digest in [digest for digest, person in batch.people.items() if person.key in keys]:
        rejections.add("invalid", batch.people.pop(digest), "Belongs to the sample list.")


def _add_to_list(
    conn: Connection, list_id: int, batch: Batch, rejections: Rejections
) -> Counter[str]:
    suspects = suppression.suspects_among(conn, batch.ordinary)
    by_hash = {suppression.address_hash(key): key for key in suspects}
    statuses = suppression.reasons_by_hash(conn, [*by_hash, *batch.people])
    batch.single_out(by_hash[digest] for digest in statuses if digest in by_hash)
    opt_outs = {h: p.verdict for h, p in batch.people.items() if p.verdict not in _NO_OPT_OUT}
    statuses |= _record(conn, batch.people, opt_outs, statuses)
    sendable = list(batch.ordinary.values())
    blocked, unwilling = [], []
    for digest, person in batch.people.items():
        status: Any = statuses.get(digest, person.verdict)
        if status == "subscribed":
            sendable += packing.pack([person])
            continue
        person.verdict = status
        rejections.add("suppressed", person, _WHY_SUPPRESSED.get(status, ""))
        if status == "no_consent":
            unwilling.append(person.key)
        elif status != "erased":
            blocked.append(person)
    last_id = storing.last_contact_id(conn)
    # In order, so that a list's pages run from A to Z whatever each person's status.
    storing.save_contacts(conn, sorted(sendable + packing.pack(blocked)))
    added = storing.join_newcomers(conn, list_id, last_id)
    if added < len(sendable):
        added += storing.join_list(conn, list_id, packing.keys_of(sendable))
    storing.join_list(conn, list_id, [person.key for person in blocked])
    storing.leave_list(conn, list_id, unwilling)
    return Counter(added=added, updated=len(sendable) - added)


def _suppress_all(conn: Connection, people: dict[str, Entry]) -> Counter[str]:
    erased = [p.key[1:] for p in people.values() if p.key.startswith(HASH_ONLY)]
    reasons = {
        digest: "manual" if person.verdict in _NO_OPT_OUT else person.verdict
        for digest, person in people.items()
        if not person.key.startswith(HASH_ONLY)
    }
    known = suppression.reasons_by_hash(conn, [*reasons, *erased])
    statuses = _record(conn, people, reasons, known)
    storing.set_statuses(conn, {people[digest].key: status for digest, status in statuses.items()})
    suppression.add_suppressions(conn, [(digest, "erased", None) for digest in erased])
    return Counter(added=len(people) - len(known), updated=len(known))


def _record(
    conn: Connection, people: dict[str, Entry], reasons: dict[str, Any], known: dict[str, str]
) -> dict[str, str]:
    """Stores the reasons, but never an erased person's address. Returns the new statuses."""
    new = {digest: why for digest, why in reasons.items() if known.get(digest) != "erased"}
    suppression.add_suppressions(conn, [(h, why, people[h].key) for h, why in new.items()])
    return {h: suppression.weightiest([why, known.get(h, why)]) for h, why in new.items()}
