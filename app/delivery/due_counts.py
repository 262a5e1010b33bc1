"""Counts the first attempts that wait in local time, without reading each of them."""

from collections import Counter
from collections.abc import Iterable
from datetime import datetime, timedelta

from sqlalchemy import Connection, delete, exists, func, insert, literal_column, select

from app.clock import now
from app.db.tables.deliveries import DeliveryState, deliveries, due_counts

# Positions in a block. The stored counts depend on it.
BLOCK_SIZE = 5000
# Claims go by due time and position, and all senders together hold far fewer than this.
CLAIMS_REACH = 10_000

_ROW, _COUNT = deliveries.c, due_counts.c
_IS_PENDING = _ROW.state == DeliveryState.PENDING


def add(conn: Connection, campaign_id: int, timed: Iterable[tuple[datetime, int]]) -> None:
    """`timed` has the due time and position of each."""
    counts = Counter((at, position // BLOCK_SIZE) for at, position in timed)
    if rows := [{"due_at": at, "block": block, "people": n} for (at, block), n in counts.items()]:
        conn.execute(insert(due_counts).values(campaign_id=campaign_id), rows)


def forget(conn: Connection, campaign_id: int) -> None:
    conn.execute(delete(due_counts).where(_COUNT.campaign_id == campaign_id))


def forget_past(conn: Connection) -> None:
    is_awaited = exists().where(
        _ROW.campaign_id == _COUNT.campaign_id, _IS_PENDING, _ROW.due_at == _COUNT.due_at
    )
    conn.execute(delete(due_counts).where(_COUNT.due_at < now() - timedelta(days=1), ~is_awaited))


def count_afresh(conn: Connection) -> None:
    """After rows were settled out of turn."""
    conn.execute(delete(due_counts))
    key = *_ROW["campaign_id", "due_at"], (_ROW.position // BLOCK_SIZE).label("block")
    timed = select(*key, func.count()).where(_IS_PENDING, _ROW.due_at.is_not(None))
    counted = timed.group_by(*key[:2], literal_column("block"))
    conn.execute(
        insert(due_counts).from_select(["campaign_id", "due_at", "block", "people"], counted)
    )


def coming_turns(conn: Connection, campaign_id: int) -> list[tuple[datetime, int]]:
    """Each due time that has not come, with the number who wait for it."""
    turns = select(_COUNT.due_at, func.sum(_COUNT.people)).where(
        _COUNT.campaign_id == campaign_id, _COUNT.due_at > now()
    )
    rows = conn.execute(turns.group_by(_COUNT.due_at).order_by(_COUNT.due_at))
    return [(at, people) for at, people in rows]


def count_timed(conn: Connection, campaign_id: int) -> int:
    """The pending rows that have a due time. It reads only those that claims may have reached."""
    at, pending = now(), (_ROW.campaign_id == campaign_id) & _IS_PENDING
    in_turn = select(*_ROW["due_at", "position"]).where(pending, _ROW.due_at <= at)
    far = conn.execute(in_turn.order_by("due_at", "position").offset(CLAIMS_REACH).limit(1)).first()
    rows = select(func.count()).where(pending)
    stored = select(func.coalesce(func.sum(_COUNT.people), 0)).where(
        _COUNT.campaign_id == campaign_id
    )
    if far is None:
        parts = [rows.where(_ROW.due_at <= at), stored.where(_COUNT.due_at > at)]
    else:
        at, block = far.due_at, far.position // BLOCK_SIZE + 1
        parts = [
            rows.where(_ROW.due_at < at),
            rows.where(_ROW.due_at == at, _ROW.position < block * BLOCK_SIZE),
            stored.where(_COUNT.due_at == at, _COUNT.block >= block),
            stored.where(_COUNT.due_at > at),
        ]
    return sum(conn.execute(select(*(part.scalar_subquery() for part in parts))).one())
