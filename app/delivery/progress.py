"""Counts a campaign's deliveries by state, and its sending rate, without reading every row."""

from collections import Counter
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from typing import Any

from sqlalchemy import ColumnElement, Connection, ScalarSelect, Select, bindparam, func, select

from app.clock import now
from app.db.schema import Id
from app.db.tables.campaigns import campaigns
from app.db.tables.deliveries import DELIVERY_STATES, IS_UNTRACKED, DeliveryState, deliveries
from app.delivery.due_counts import count_timed
from app.delivery.failures.backoff import current_reason

_ROW = deliveries.c
_SHOWN_AS: dict[str, str] = {
    DeliveryState.RETRYING: DeliveryState.PENDING,
    DeliveryState.SENDING: DeliveryState.PENDING,
    DeliveryState.HOLDOUT: DeliveryState.SKIPPED,
}
# The states that users see, in the order in which they are shown.
SHOWN_STATES: tuple[str, ...] = tuple(
    state.value for state in DeliveryState if state not in _SHOWN_AS
)
_RATE_ROWS = 5000
_RATE_SPAN = timedelta(seconds=60)


@dataclass(frozen=True)
class Outstanding:
    untried: bool
    retrying: int


def counts(conn: Connection, campaign_id: int) -> dict[str, int]:
    return as_shown(count_states(conn, campaign_id))


def as_shown(by_state: Counter[str]) -> dict[str, int]:
    shown = dict.fromkeys(SHOWN_STATES, 0)
    for state, count in by_state.items():
        shown[_SHOWN_AS.get(state, state)] += count
    return shown


def count_states(conn: Connection, campaign_id: int) -> Counter[str]:
    """Counts the deliveries in each state. It is exact, yet reads only the rare rows.

    Positions have no gaps and go out in order. So the rows end in an unbroken run of one state,
    whose length is a subtraction, and those sent are whatever is left. In local time they go out
    of order, so a roll's pending rows are counted by their due times.
    """
    timed_below, *found = conn.execute(_edges_query(), {"campaign": campaign_id}).one()
    every_span = zip(found[1::2], found[::2], DELIVERY_STATES, strict=True)
    spans = sorted((end, start, state) for end, start, state in every_span if end is not None)
    if not spans:
        return Counter()
    first, (last, _, last_state) = min(start for _, start, _ in spans), spans[-1]
    run_start = spans[-2][0] + 1 if len(spans) > 1 else first
    known: dict[str, int] = {}
    if last < (timed_below or 0):
        known[DeliveryState.PENDING], run_start = count_timed(conn, campaign_id), last + 1
    # Each state within its own span: given less, PostgreSQL expects many rows and scans the table.
    rare = {
        state: select(func.count())
        .where(_in_state(campaign_id, state), _ROW.position.between(start, min(end, run_start - 1)))
        .scalar_subquery()
        for end, start, state in spans
        if state not in (DeliveryState.SENT, *known) and start < run_start
    }
    counted = conn.execute(select(*rare.values())).one() if rare else ()
    total = Counter[str](known | dict(zip(rare, counted, strict=True)))
    total[DeliveryState.SENT] = run_start - first - total.total()
    total[last_state] += last + 1 - run_start
    return +total


@cache
def _edges_query() -> Select[*tuple[Any, ...]]:
    campaign_id = bindparam("campaign", type_=Id)
    edges = [_edge(campaign_id, s, last) for s in DELIVERY_STATES for last in (False, True)]
    timed = select(campaigns.c.timed_below).where(
        campaigns.c.id == campaign_id,
        campaigns.c.winner_id.is_not(None),
        campaigns.c.finished_at.is_(None),
    )
    return select(timed.scalar_subquery(), *edges)


def outstanding(
    conn: Connection, campaign_id: int, below_position: int, *, in_test: bool = False
) -> Outstanding:
    """With `in_test`, it leaves out those who were taken out of the test to wait for the winner."""
    # One statement, so that a row which changes state meanwhile is still seen.
    retrying = select(func.count()).where(
        _in_state(campaign_id, DeliveryState.RETRYING), _ROW.position < below_position
    )
    among = [_ROW.position < below_position, *([_ROW.variant_id.is_not(None)] if in_test else [])]
    firsts = [
        _edge(campaign_id, state, False, *among)
        for state in (DeliveryState.PENDING, DeliveryState.SENDING)
    ]
    waiting, *positions = conn.execute(select(retrying.scalar_subquery(), *firsts)).one()
    return Outstanding(any(position is not None for position in positions), waiting)


def has_untried_now(conn: Connection, campaign_id: int) -> bool:
    """Of a campaign in local time: `Outstanding.untried`, without those who wait for their hour."""
    has_come = _in_state(campaign_id, DeliveryState.PENDING) & (_ROW.due_at <= now())
    due = select(_ROW.position).where(has_come).order_by(_ROW.due_at).limit(1).scalar_subquery()
    found = conn.execute(select(due, _edge(campaign_id, DeliveryState.SENDING, False))).one()
    return any(position is not None for position in found)


def count_untracked(conn: Connection, campaign_id: int) -> int:
    """The messages that were sent without tracking, and so belong in no rate of clicks or opens."""
    sent = select(func.count()).where(_in_state(campaign_id, DeliveryState.SENT), IS_UNTRACKED)
    return conn.execute(sent).scalar_one()


def recent_rate(conn: Connection, campaign_id: int) -> float:
    """Messages a second, over the latest of the last minute."""
    latest = (
        select(_ROW.sent_at)
        .where(_in_state(campaign_id, DeliveryState.SENT))
        .order_by(_ROW.position.desc())
        .limit(_RATE_ROWS)
        .subquery()
    )
    recent = select(func.count(), func.min(latest.c.sent_at))
    count, since = conn.execute(recent.where(latest.c.sent_at > now() - _RATE_SPAN)).one()
    return count / max((now() - since).total_seconds(), 1.0) if count else 0.0


def backoff_reason(conn: Connection, campaign_id: int | None = None) -> str | None:
    """Why a campaign, or any campaign, is waiting for the relay."""
    return current_reason(conn, campaign_id)


def _in_state(campaign_id: int | ColumnElement[int], state: DeliveryState) -> ColumnElement[bool]:
    return (_ROW.campaign_id == campaign_id) & (_ROW.state == state)


def _edge(
    campaign_id: int | ColumnElement[int],
    state: DeliveryState,
    last: bool,
    *among: ColumnElement[bool],
) -> ScalarSelect[int]:
    order = _ROW.position.desc() if last else _ROW.position
    rows = select(_ROW.position).where(_in_state(campaign_id, state), *among)
    return rows.order_by(order).limit(1).scalar_subquery()
