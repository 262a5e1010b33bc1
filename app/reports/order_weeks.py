"""Sums of each week's orders, which tell the weeks whose credits must be counted again.

Summing every order takes seconds, so only the weeks of new and changed orders are read.
"""

from collections import defaultdict
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, Connection, func, select

from app.db.order_changes import OrderChanges
from app.db.tables.reports import stored_figures
from app.db.tables.responses import orders
from app.reports.days import slot_of
from app.reports.parts import Counts, Kind

WEEK = 7 * 86400
# The sum of `week_of` rounds a week's last instant into the next.
_SLACK = timedelta(seconds=1)
# With more, reading them all at once is as quick.
_MOST_WEEKS = 10

# By week, for each currency: its code, the number of orders, and their sums.
Weeks = dict[int, list[list[Any]]]


def start_of(week: int) -> datetime:
    return datetime.fromtimestamp(week * WEEK, UTC)


def span_of(week: int) -> tuple[datetime, datetime]:
    return start_of(week) - _SLACK, start_of(week + 1) + _SLACK


def week_of(conn: Connection) -> ColumnElement[int]:
    return slot_of(conn, orders.c.occurred_at, 1) // WEEK


def _sums(conn: Connection, *which: ColumnElement[bool]) -> Weeks:
    row = orders.c
    each = select(
        week_of(conn).label("week"),
        *row["currency", "id", "contact_id"],
        func.round((row.value - row.refunded) * 100).label("kept"),
        slot_of(conn, row.occurred_at, 1).label("second"),
    )
    week, currency, *numbers = each.where(*which).subquery().c
    query = select(week, currency, func.count(), *map(func.sum, numbers)).group_by(week, currency)
    found: Weeks = defaultdict(list)
    for number, code, *sums in conn.execute(query):
        found[number].append([code or "", *(int(total or 0) for total in sums)])
    return {number: sorted(rows) for number, rows in found.items()}


def _caught_up(conn: Connection, weeks: Weeks, before: OrderChanges) -> Weeks | None:
    """None if every order must be read."""
    ids = OrderChanges.load(conn).since(before)
    # SQLite goes on from the highest id that is left, so new orders may have lower ones.
    if ids is None or before.last_id in ids:
        return None
    touched = {
        week
        for which in (orders.c.id > before.last_id, orders.c.id.in_(ids))
        for week in conn.scalars(select(week_of(conn)).where(which).distinct())
    }
    if len(touched) > _MOST_WEEKS:
        return None
    for week in touched:
        weeks[week] = _sums(conn, orders.c.occurred_at.between(*span_of(week))).get(week, [])
    # Any other week can only have lost orders, which shows in their number.
    known = sum(count for rows in weeks.values() for _, count, *_ in rows)
    return weeks if known == conn.scalar(select(func.count()).select_from(orders)) else None


def _count(counts: Counts, _number: int) -> list[Any]:
    conn, weeks = counts.conn, None
    changes = OrderChanges.load(conn)
    if stored := stored_figures(conn, ORDER_WEEKS.name, 0):
        weeks = _caught_up(conn, dict(stored[1]), OrderChanges(*stored[0]))
    return [changes, list((weeks or _sums(conn)).items())]


def _marks(counts: Counts) -> dict[int, object]:
    return {0: OrderChanges.load(counts.conn)}


ORDER_WEEKS = Kind("order_weeks", _marks, _count)


def weekly_sums(counts: Counts) -> dict[int, list[tuple[Any, ...]]]:
    _, weeks = counts.of(ORDER_WEEKS).get(0, (None, []))
    return {week: list(map(tuple, rows)) for week, rows in weeks}
