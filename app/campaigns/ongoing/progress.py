"""Counts the deliveries of many ongoing campaigns of mail at once.

Positions have no gaps, so those who were sent their message are a subtraction, and are not read.
"""

from collections import Counter
from collections.abc import Collection

from sqlalchemy import ColumnElement, Connection, TextClause, func, select, text

from app.db.tables.campaigns import campaigns
from app.db.tables.deliveries import DELIVERY_STATES, IS_UNTRACKED, DeliveryState, deliveries

_ROW = deliveries.c
_UNSENT = [state for state in DELIVERY_STATES if state != DeliveryState.SENT]
_UNSAMPLED = [state for state in _UNSENT if state != DeliveryState.HOLDOUT]


def count_states(conn: Connection, ids: Collection[int]) -> dict[int, Counter[str]]:
    """By campaign and state."""
    sizes = select(campaigns.c.id, campaigns.c.enrolled).where(campaigns.c.id.in_(ids))
    found = {
        id_: Counter[str]({DeliveryState.SENT: size or 0}) for id_, size in conn.execute(sizes)
    }
    query = select(_ROW.campaign_id, _ROW.state, func.count())
    query = query.where(_ROW.campaign_id.in_(ids), _ROW.state.in_(_UNSENT))
    for campaign_id, state, count in conn.execute(query.group_by(_ROW.campaign_id, _ROW.state)):
        found[campaign_id][state] = count
        found[campaign_id][DeliveryState.SENT] -= count
    return found


def count_rolled(conn: Connection, ids: Collection[int]) -> dict[int, int]:
    """Those who have had the winner since the decision. A campaign without one has 0."""
    first = func.coalesce(campaigns.c.decision["first_rolled"].as_integer(), 0)
    since = select(campaigns.c.id, campaigns.c.enrolled, first.label("first"))
    rows = since.where(campaigns.c.id.in_(ids), campaigns.c.decision.is_not(None)).subquery().c
    unsampled = select(func.count()).where(
        _ROW.campaign_id == rows.id, _ROW.state.in_(_UNSAMPLED), _ROW.position >= rows.first
    )
    query = select(rows.id, rows.enrolled - rows.first - unsampled.scalar_subquery())
    return dict.fromkeys(ids, 0) | dict(conn.execute(query).all())


def count_tested(conn: Connection, ids: Collection[int]) -> dict[int, int]:
    # Spelled as in the partial index.
    return _count(conn, ids, text("deliveries.wave > 0"))


def count_untracked(conn: Connection, ids: Collection[int]) -> dict[int, int]:
    return _count(conn, ids, _ROW.state == DeliveryState.SENT, IS_UNTRACKED)


def _count(
    conn: Connection, ids: Collection[int], *which: ColumnElement[bool] | TextClause
) -> dict[int, int]:
    count = select(func.count()).where(_ROW.campaign_id == campaigns.c.id, *which)
    query = select(campaigns.c.id, count.scalar_subquery()).where(campaigns.c.id.in_(ids))
    return dict(conn.execute(query).all())
