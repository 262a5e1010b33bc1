"""Lists the deliveries that are not known to have arrived, and queues them again."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, Literal, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    Select,
    case,
    exists,
    func,
    literal,
    select,
    update,
)

from app.clock import now
from app.db.dialect import unindexed
from app.db.lineage import lineage
from app.db.records import all_as
from app.db.tables.arrivals import ArrivalState, arrivals
from app.db.tables.audience import contacts
from app.db.tables.campaigns import variants
from app.db.tables.deliveries import HANDED_OVER, DeliveryState, deliveries
from app.db.tables.responses import bounces, response_events, responses
from app.delivery.arrivals import EXITED, ORDERED_SINCE, REPLACED

Resendable = Literal["failed", "unknown", "bounced", "skipped"]
Listed = Literal["failed", "unknown", "bounced", "retrying", "skipped"]


_ROW = deliveries.c
_HAS_ARRIVED = (
    _ROW.unsubscribed_at.is_not(None)
    | _ROW.complained_at.is_not(None)
    | exists().where(responses.c.delivery_id == _ROW.id)
    # A scanner's request proves it as well as a person's.
    | exists().where(response_events.c.delivery_id == _ROW.id)
)
_IS_REPORTED = exists().where(bounces.c.delivery_id == _ROW.id)
_MAY_BE_OTHER_MAIL = _IS_REPORTED & ~_IS_REPORTED.where(~bounces.c.by_address)
_LATER = deliveries.alias("later")
_WITH_CONTACT = deliveries.outerjoin(contacts, contacts.c.id == _ROW.contact_id)


class ListedDelivery(NamedTuple):
    id: int
    position: int
    refusals: int
    retry_at: datetime | None
    state: Listed
    detail: str | None
    at: datetime | None
    # These two are None once the contact is erased.
    contact_id: int | None
    email: str | None
    variant: str | None
    obstacle: str | None


def _obstacle(conn: Connection, campaign_id: int) -> ColumnElement[str | None]:
    """Why a delivery is not resent, even on request. Null if it can be."""
    # A later arrival of theirs has had its turn, perhaps under a challenger.
    has_later = exists().where(
        _LATER.c.campaign_id.in_(lineage(conn, campaign_id)),
        _LATER.c.contact_id == _ROW.contact_id,
        _LATER.c.id > _ROW.id,
    )
    has_next_step = exists().where(
        arrivals.c.follows_id == _ROW.id, arrivals.c.state == ArrivalState.ADMITTED
    )
    return case(
        (contacts.c.id.is_(None), "erased"),
        (contacts.c.status != "subscribed", "suppressed"),
        (_ROW.state.in_((DeliveryState.UNKNOWN, DeliveryState.SENT)) & _HAS_ARRIVED, "arrived"),
        ((_ROW.state == DeliveryState.SENT) & _MAY_BE_OTHER_MAIL, "unproven"),
        (has_later | has_next_step | _ROW.detail.in_((EXITED, REPLACED)), "superseded"),
        (_ROW.detail == ORDERED_SINCE, "ordered"),
    )


def listing(conn: Connection, campaign_id: int, state: Listed) -> Select[Any]:
    """To be ordered and paged by `position`."""
    return _described(conn, campaign_id, state).where(
        _ROW.campaign_id == campaign_id, _is_in(state)
    )


def _described(conn: Connection, campaign_id: int, state: Listed) -> Select[Any]:
    return select(
        *_ROW["id", "position", "refusals"],
        _ROW.due_at.label("retry_at"),
        literal(state).label("state"),
        (_ROW.bounce + " bounce" if state == "bounced" else _ROW.detail).label("detail"),
        func.coalesce(_ROW.failed_at, _ROW.sent_at).label("at"),
        contacts.c.id.label("contact_id"),
        contacts.c.email,
        variants.c.name.label("variant"),
        _obstacle(conn, campaign_id).label("obstacle"),
    ).select_from(_WITH_CONTACT.outerjoin(variants, variants.c.id == _ROW.variant_id))


def page_of(
    conn: Connection, campaign_id: int, state: Listed, after: int, limit: int
) -> tuple[list[ListedDelivery], int | None]:
    """The rows past the position `after`, and the `after` of the next page if there is one."""
    later = select(_ROW.id).where(_ROW.campaign_id == campaign_id, _is_in(state))
    # Chosen first: bounces are in no order, and PostgreSQL would join them all before it sorts.
    ids = conn.scalars(later.where(_ROW.position > after).order_by(_ROW.position).limit(limit + 1))
    chosen = _described(conn, campaign_id, state).where(_ROW.id.in_(ids.all()))
    rows = all_as(ListedDelivery, conn.execute(chosen.order_by(_ROW.position)))
    return rows[:limit], rows[limit - 1].position if len(rows) > limit else None


def count_resendable(conn: Connection, campaign_id: int, state: Resendable) -> int:
    rows = _resendable(conn, campaign_id, state).subquery()
    return conn.execute(select(func.count()).select_from(rows)).scalar_one()


def queue_again(
    conn: Connection, campaign_id: int, state: Resendable, ids: Sequence[int] | None
) -> int:
    chosen = _resendable(conn, campaign_id, state)
    if ids is not None:
        chosen = chosen.where(_ROW.id.in_(ids))
    # The state is named twice: on PostgreSQL a late "sent" can land while this waits for a row.
    rows = update(deliveries).where(_ROW.id.in_(chosen.correlate(None)), _is_in(state))
    # Without its lease, the sender that tried the row last can no longer write to it.
    fresh = {"lease_id": None, "refusals": 0, "failed_at": None, "bounce": None}
    count = conn.execute(
        rows.values(
            state=DeliveryState.RETRYING, due_at=now(), detail="Queued for a resend.", **fresh
        )
    ).rowcount
    # The next step of a series waits for it again.
    queued = select(_ROW.id).where(_ROW.campaign_id == campaign_id, _is_in("retrying"))
    was_read = arrivals.c.state.in_((ArrivalState.WAITING, ArrivalState.PREVIOUS_UNSENT))
    followers = update(arrivals).where(arrivals.c.follows_id.in_(queued), was_read)
    conn.execute(followers.values(state=ArrivalState.BEHIND))
    return count


def count_bounced(conn: Connection, campaign_id: int) -> int:
    query = select(func.count()).where(_ROW.campaign_id == campaign_id, _is_in("bounced"))
    return conn.execute(query).scalar_one()


def record_dropped(conn: Connection, delivery_id: int, detail: str) -> None:
    """Fails a delivery that the provider accepted and then did not send."""
    row = update(deliveries).where(
        _ROW.id == delivery_id, _ROW.state.in_(HANDED_OVER), ~_HAS_ARRIVED
    )
    # Without its lease, a sender that has yet to record "sent" cannot.
    conn.execute(
        row.values(
            state=DeliveryState.FAILED, detail=detail, failed_at=now(), sent_at=None, lease_id=None
        )
    )


def _is_in(state: Listed) -> ColumnElement[bool]:
    if state == "bounced":
        return (unindexed(_ROW.state) == DeliveryState.SENT) & _ROW.bounce.is_not(None)
    return _ROW.state == state


def _resendable(conn: Connection, campaign_id: int, state: Resendable) -> Select[int]:
    rows = select(_ROW.id).select_from(_WITH_CONTACT)
    can_go = _obstacle(conn, campaign_id).is_(None)
    return rows.where(_ROW.campaign_id == campaign_id, _is_in(state), can_go)
