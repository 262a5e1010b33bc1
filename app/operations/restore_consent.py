"""Carries into a backup what people have said since it was taken."""

from itertools import chain

from sqlalchemy import Connection, or_, select, union

from app.audience import consent_log, suppression
from app.audience.contacts import NewContact, fill_blanks, find_contact, put_on_list
from app.audience.erasure import erase
from app.audience.imports.uploads import drop_idle_uploads
from app.audience.members import mailed_list_ids
from app.audience.mentions import mentioned_keys
from app.audience.standing import Fact
from app.db.schema import all_tables
from app.db.tables.accounts import users
from app.db.tables.audience import lists
from app.db.tables.consent import consent_log as log

_BATCH = 5000
# These are the owner's work, which a restore takes back.
_NOT_CARRIED = ("agreed", "added", "removed")


def keep_consent(current: Connection, backup: Connection) -> None:
    """Whoever has opted out, bounced, been erased or signed up since the backup stays so."""
    # After an earlier restore, the id alone may stand for another list.
    identity = select(lists.c.id, lists.c.created_at)
    shared = [row.id for row in set(current.execute(identity)) & set(backup.execute(identity))]
    carried = select(*log.c[Fact._fields]).where(
        log.c.kind.not_in(_NOT_CARRIED), or_(log.c.list_id.is_(None), log.c.list_id.in_(shared))
    )
    last_id = backup.scalar(select(log.c.id).order_by(log.c.id.desc()).limit(1)) or 0
    rows = current.execute(carried.order_by(log.c.id).execution_options(yield_per=_BATCH))
    for part in rows.partitions():
        consent_log.record_all(backup, [Fact(*row) for row in part])
    _keep_erasures(current, backup)
    joins = select(log.c.email_key, log.c.list_id).where(log.c.kind == "confirmed")
    for key, list_id in backup.execute(joins.where(log.c.id > last_id)).all():
        contact = find_contact(current, key)
        if contact and list_id in mailed_list_ids(current, contact.id):
            names = contact._asdict()
            person = NewContact(**{n: names[n] for n in ("email", "first_name", "last_name")})
            fill_blanks(backup, put_on_list(backup, list_id, contact.email)[0], person)


def _keep_erasures(current: Connection, backup: Connection) -> None:
    if hashes := suppression.erased_hashes(current) - suppression.erased_hashes(backup):
        suppression.add_erased(backup, hashes)
        # Of an erased address only the hash is known, so every stored address is tried.
        tables = all_tables().tables.values()
        columns = [users.c.email, *(t.c.email_key for t in tables if "email_key" in t.c)]
        stored = union(*(select(column).where(column.is_not(None)) for column in columns))
        keys = chain(backup.scalars(stored), mentioned_keys(backup))
        for key in sorted({key for key in keys if suppression.address_hash(key) in hashes}):
            erase(backup, key)
        drop_idle_uploads(backup)
