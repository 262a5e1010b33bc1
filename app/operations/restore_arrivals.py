"""Keeps a restored ongoing campaign from mailing again for what has happened since the backup."""

from collections.abc import Sequence

from sqlalchemy import Connection, bindparam, exists, or_, select, update

from app.audience.arrivals import IS_LISTENING
from app.clock import now
from app.db.dialect import insert_new, is_among, numbered, unindexed
from app.db.lineage import is_delivery_of, lineage
from app.db.series import Steps
from app.db.tables.arrivals import IS_OPEN, ArrivalState, arrivals, events
from app.db.tables.audience import contacts
from app.db.tables.campaigns import campaigns
from app.db.tables.deliveries import QUEUED_STATES, DeliveryState, deliveries
from app.delivery.arrivals import HANDLED, ending, endings

_BATCH = 5000
_ROW = arrivals.c
# It may be waiting for the reader's hour. A retry does not count, as it may be a resend.
_IS_UNTRIED = exists().where(
    deliveries.c.id == _ROW.delivery_id, unindexed(deliveries.c.state) == DeliveryState.PENDING
)
# An earlier restore has left the admitted as repeats.
_HAD_TURN = _ROW.state.in_((ArrivalState.ADMITTED, ArrivalState.REPEAT)) & ~_IS_UNTRIED
_OCCASIONS = select(contacts.c.email_key, *_ROW["occurred_at", "delivery_id"]).join_from(
    arrivals, contacts, contacts.c.id == _ROW.contact_id
)


def keep_handled(current: Connection, backup: Connection) -> None:
    """Keeps the ids of later events, and settles the arrivals that have had their turn."""
    seen = current.execute(select(events).execution_options(yield_per=_BATCH))
    for part in seen.partitions():
        insert_new(backup, events, [row._asdict() for row in part])
    steps = Steps(current)
    for campaign in backup.execute(select(*campaigns.c["id", "trigger"]).where(IS_LISTENING)).all():
        _settle_open(current, backup, steps, campaign.id)
        _skip_ended(current, backup, campaign.id)
        if campaign.trigger["on"] not in ("join", "event"):
            _keep_occasions(current, backup, campaign.id)


def _settle_open(current: Connection, backup: Connection, steps: Steps, campaign_id: int) -> None:
    """Also those that a newer arrival, an order or an event has ended, which the backup lacks."""
    # After an earlier restore, the id alone may stand for another arrival.
    is_same = (_ROW.id == bindparam("row")) & (_ROW.occurred_at == bindparam("at"))
    settle = update(arrivals).where(is_same).values(state=ArrivalState.REPEAT, fields=None)
    is_over = or_(_HAD_TURN, ending(steps, campaign_id).is_not(None))
    its = _ROW.campaign_id.in_(lineage(backup, campaign_id))
    waiting = backup.scalars(select(_ROW.id).where(its, IS_OPEN)).all()
    for start in range(0, len(waiting), _BATCH):
        ids = select(numbered(current, waiting[start : start + _BATCH])[0])
        over = select(_ROW.id.label("row"), _ROW.occurred_at.label("at")).where(
            _ROW.id.in_(ids), is_over
        )
        if rows := [row._asdict() for row in current.execute(over)]:
            backup.execute(settle, rows)


def _skip_ended(current: Connection, backup: Connection, campaign_id: int) -> None:
    """The same, for messages that the backup has queued."""
    is_queued = is_delivery_of(backup, campaign_id) & deliveries.c.state.in_(QUEUED_STATES)
    queued = backup.scalars(select(deliveries.c.id).where(is_queued)).all()
    skip = update(deliveries).values(
        state=DeliveryState.SKIPPED, failed_at=now(), wave=0, lease_id=None, due_at=None
    )
    for start in range(0, len(queued), _BATCH):
        ids = queued[start : start + _BATCH]
        handled = dict.fromkeys(_handled_anew(current, backup, campaign_id, ids), HANDLED)
        for key, reason in (handled | endings(current, campaign_id, ids)).items():
            backup.execute(skip.where(deliveries.c.id == key).values(detail=reason))


def _handled_anew(
    current: Connection, backup: Connection, campaign_id: int, delivery_ids: Sequence[int]
) -> list[int]:
    """Those that a restore or a handover took back, and whose occasion has had its turn since."""
    kept = current.scalars(select(_ROW.delivery_id).where(_ROW.delivery_id.in_(delivery_ids)))
    lost = backup.execute(_OCCASIONS.where(_ROW.delivery_id.in_({*delivery_ids} - {*kept}))).all()
    theirs = _OCCASIONS.where(
        contacts.c.email_key.in_([row.email_key for row in lost]),
        (_ROW.campaign_id + 0).in_(lineage(current, campaign_id)),
    )
    handled = {row[:2] for row in current.execute(theirs.where(_HAD_TURN))}
    return [row.delivery_id for row in lost if row[:2] in handled]


def _keep_occasions(current: Connection, backup: Connection, campaign_id: int) -> None:
    """Notes the dates and steps that have had their turn, which would otherwise be found again.

    People go by address, because a contact added since the backup may be imported again.
    """
    person = contacts.c["email", "email_key", "status"]
    handled = (
        select(*person, *_ROW["occurred_at", "due_at", "follows_id"])
        .join_from(arrivals, contacts, contacts.c.id == _ROW.contact_id)
        .where(_ROW.campaign_id.in_(lineage(current, campaign_id)), _HAD_TURN)
    )
    its = (_ROW.campaign_id + 0).in_(lineage(backup, campaign_id))
    for part in current.execute(handled.execution_options(yield_per=_BATCH)).partitions():
        people = {row.email_key: dict(zip(person.keys(), row, strict=False)) for row in part}
        insert_new(backup, contacts, list(people.values()))
        are_they = is_among(backup, contacts.c.email_key, list(people))
        ids = dict(
            backup.execute(select(contacts.c.email_key, contacts.c.id).where(are_they)).all()
        )
        theirs = _ROW.contact_id.in_(select(contacts.c.id).where(are_they))
        occasions = select(*_ROW["contact_id", "occurred_at"]).where(its, theirs)
        known = set(map(tuple, backup.execute(occasions)))
        rows = [
            {
                "campaign_id": campaign_id,
                "contact_id": ids[row.email_key],
                "state": ArrivalState.REPEAT,
                "occurred_at": row.occurred_at,
                "due_at": row.due_at,
                "follows_id": row.follows_id,
            }
            for row in part
            if (ids[row.email_key], row.occurred_at) not in known
        ]
        insert_new(backup, arrivals, rows)
