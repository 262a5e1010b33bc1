"""What sending reads of the arrival behind a delivery of an ongoing campaign."""

from collections.abc import Mapping, Sequence

from sqlalchemy import ColumnElement, Connection, case, exists, false, select, tuple_

from app.db.dialect import unindexed
from app.db.series import Steps
from app.db.tables.arrivals import OPEN_STATES, ArrivalState, arrivals, exits
from app.db.tables.responses import orders

ORDERED_SINCE = "Had ordered by the time their turn came."
EXITED = "An event had ended the series for them."
REPLACED = "A newer arrival of theirs took its place."
STALE = "Was stale by the time the campaign went on."
HANDLED = "It had had its turn in the data that a restore replaced."

_HAS_ORDERED = exists().where(
    orders.c.contact_id == arrivals.c.contact_id,
    orders.c.occurred_at >= arrivals.c.occurred_at,
    ~orders.c.is_refund,
)
_OTHER = arrivals.alias("other").c


def ending(steps: Steps, campaign_id: int) -> ColumnElement[str | None]:
    """Of an arrival: why its message is no longer wanted, or null.

    It is read from the facts and their own times, so the order in which they came does not matter.
    """
    has_exited = exists().where(
        exits.c.contact_id == arrivals.c.contact_id,
        exits.c.name.in_(sorted(steps.exit_events(campaign_id))),
        exits.c.occurred_at >= arrivals.c.occurred_at,
    )
    return case(
        (_is_replaced(steps, campaign_id), REPLACED),
        (_HAS_ORDERED if steps.ends_on_order(campaign_id) else false(), ORDERED_SINCE),
        (has_exited, EXITED),
    )


def _is_replaced(steps: Steps, campaign_id: int) -> ColumnElement[bool]:
    """By a newer arrival at the same step, or because the series has begun again for them."""
    first = steps.first(campaign_id)
    if steps.trigger(first).get("on") == "join":
        return false()
    # The sum keeps the search on the index of contacts.
    campaign, state = _OTHER.campaign_id + 0, unindexed(_OTHER.state)
    is_admitted = state == ArrivalState.ADMITTED
    is_newer = (
        campaign.in_(steps.lineages.members(campaign_id))
        & (is_admitted | state.in_(OPEN_STATES))
        & (tuple_(_OTHER.occurred_at, _OTHER.id) > tuple_(arrivals.c.occurred_at, arrivals.c.id))
    )
    has_begun_again = (
        campaign.in_(steps.lineages.members(first))
        & is_admitted
        & (_OTHER.occurred_at > arrivals.c.occurred_at)
    )
    return exists().where(_OTHER.contact_id == arrivals.c.contact_id, is_newer | has_begun_again)


def endings(conn: Connection, campaign_id: int, delivery_ids: Sequence[int]) -> dict[int, str]:
    """By delivery id, for those that have one."""
    query = select(arrivals.c.delivery_id, ending(Steps(conn), campaign_id))
    rows = conn.execute(query.where(arrivals.c.delivery_id.in_(delivery_ids)))
    return {delivery_id: reason for delivery_id, reason in rows if reason}


def event_fields(conn: Connection, delivery_ids: Sequence[int]) -> dict[int, Mapping[str, object]]:
    """By delivery id, for those that have any."""
    query = select(arrivals.c.delivery_id, arrivals.c.fields).where(
        arrivals.c.delivery_id.in_(delivery_ids), arrivals.c.fields.is_not(None)
    )
    return dict(conn.execute(query).all())
