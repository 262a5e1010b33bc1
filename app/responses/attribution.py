"""Attributes orders to a campaign's recipients.

An order counts for every campaign that reached its buyer shortly before, clicked or not. Giving it
only to the latest would take orders from mailed arms and holdouts unevenly.
"""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import ColumnElement, Connection, Engine, case, exists, func, literal, select, true

from app import clock
from app.currency import load_exchange
from app.db.dialect import OrderedJoin, numbered, seconds_between
from app.db.engine import is_writing
from app.db.order_changes import OrderChanges
from app.db.schema import UtcTime
from app.db.stored_matches import StoredMatches, pack
from app.db.tables.campaigns import campaigns, timeline
from app.db.tables.deliveries import DeliveryState, deliveries
from app.db.tables.reports import BUYERS_PART, stored_figures
from app.db.tables.responses import ORDER_LEEWAY_SECONDS, ORDER_PERIOD, orders
from app.delivery.progress import count_states
from app.responses.cohorts import IN_SAMPLE, CampaignFacts
from app.responses.spending import MATCH, Buyers

_FEW = 500
_COUNTS_KEPT = 16
# From when a sender takes a message's time until it has stored it, with room for other clocks.
_RECORDING_TIME = timedelta(minutes=2)
_IS_SENDING = deliveries.c.state == DeliveryState.SENDING
# Other steps change only the deliveries whose turn is still to come.
_REWRITE_DELIVERIES = ("resent", "restored")
_HAD_THEIR_TURN = (DeliveryState.SENT, DeliveryState.HOLDOUT, DeliveryState.FAILED)


class _Count(NamedTuple):
    """A campaign's buyers, with what tells which orders must be matched again."""

    buyers: Buyers
    # If this changes, all must.
    basis: str
    changes: OrderChanges
    # The deliveries that have had their turn, and the earliest order that a further one can have.
    reached: int
    open_from: datetime


_in_transaction: WeakKeyDictionary[Connection, dict[tuple[int, bool], Buyers]] = WeakKeyDictionary()
_in_process: WeakKeyDictionary[Engine, dict[tuple[int, bool], _Count]] = WeakKeyDictionary()


def buyers(
    conn: Connection,
    campaign: CampaignFacts,
    until: datetime | None,
    *conditions: ColumnElement[bool],
) -> Buyers:
    """`conditions` are on an order and its delivery."""
    return Buyers(_matches(conn, campaign, until, conditions), _start(campaign))


def _start(campaign: CampaignFacts) -> datetime:
    return campaign.launched_at or campaign.created_at


def order_amounts(conn: Connection) -> tuple[ColumnElement[Any], ...]:
    """An order's `value`, `kept`, `revenue` and `unconverted`, as `MATCH` holds them."""
    rate = load_exchange(conn).rate_of(orders.c.currency)
    kept = orders.c.value - orders.c.refunded
    unconverted = case((rate.is_(None) & (kept != 0), orders.c.currency), else_="")
    return orders.c.value, kept, func.coalesce(kept * rate, 0.0), unconverted


def _matches(
    conn: Connection,
    campaign: CampaignFacts,
    until: datetime | None,
    conditions: tuple[ColumnElement[bool], ...],
    order_ids: list[int] | None = None,
) -> NDArray[np.void]:
    *amounts, unconverted = order_amounts(conn)
    period = ORDER_PERIOD + timedelta(seconds=campaign.window_seconds)
    last = until or (campaign.finished_at or clock.now()) + period
    placed: ColumnElement[bool] = orders.c.occurred_at.between(_start(campaign), last)
    since_sending = seconds_between(conn, deliveries.c.sent_at, orders.c.occurred_at)
    reached = (deliveries.c.campaign_id == campaign.id) & IN_SAMPLE
    same_buyer = orders.c.contact_id == deliveries.c.contact_id
    if order_ids is None and _has_fewer(conn, reached, placed):
        source = OrderedJoin(deliveries, orders, same_buyer)
    else:
        source = OrderedJoin(orders, deliveries, same_buyer)
    if order_ids is not None:
        placed &= orders.c.id.in_(select(numbered(conn, order_ids)[0]))
    start = literal(_start(campaign), UtcTime)
    query = select(
        orders.c.id,
        deliveries.c.contact_id,
        func.coalesce(deliveries.c.variant_id, 0),
        *deliveries.c["wave", "position"],
        *amounts,
        seconds_between(conn, start, deliveries.c.sent_at),
        seconds_between(conn, start, orders.c.occurred_at),
        unconverted,
    ).select_from(source)
    in_period = since_sending.between(-ORDER_LEEWAY_SECONDS, period.total_seconds())
    rows = conn.execute(query.where(placed, reached, in_period, *conditions)).all()
    return np.array(list(map(tuple, rows)), MATCH)


def _has_fewer(conn: Connection, one: ColumnElement[bool], other: ColumnElement[bool]) -> bool:
    """A search starts at the fewer rows, so that a busy shop cannot slow a small test."""

    def has_more(condition: ColumnElement[bool], than: int) -> bool:
        return conn.scalar(select(true()).where(condition).offset(than).limit(1)) is not None

    size = _FEW
    while has_more(other, size):
        if not has_more(one, size):
            return True
        size *= 2
    return False


def missing_rates(people: Buyers) -> list[str]:
    """The currencies that need a rate before these buyers' revenue can be trusted."""
    codes = people.matches["unconverted"]
    return sorted(set(codes[codes != ""].tolist()))


def within_own_window(
    conn: Connection, campaign: CampaignFacts, at: ColumnElement[datetime]
) -> ColumnElement[bool]:
    """Arrivals are mailed at different times, so each gets the window from their own message."""
    return seconds_between(conn, deliveries.c.sent_at, at) <= campaign.window_seconds


def buyers_so_far(conn: Connection, campaign: CampaignFacts, *, in_window: bool = False) -> Buyers:
    """Counted once for each transaction, since every part of a report asks for them.

    Many are kept between transactions too, so that a live page reads only what has changed. A
    first view does the same with the count that a worker has stored.
    A transaction that writes, as a decision does, counts anew.
    """
    matched, key = _in_transaction.setdefault(conn, {}), (campaign.id, in_window)
    if key not in matched:
        counts = {} if is_writing(conn) else _in_process.setdefault(conn.engine, {})
        count = _count(conn, campaign, in_window, counts.get(key))
        matched[key] = count.buyers
        counts.pop(key, None)
        if len(count.buyers.matches) > _FEW:
            counts[key] = count
        for oldest in list(counts)[:-_COUNTS_KEPT]:
            counts.pop(oldest, None)
    return matched[key]


def part_number(campaign_id: int, in_window: bool) -> int:
    return 2 * campaign_id + in_window


def count_to_store(conn: Connection, campaign: CampaignFacts, in_window: bool) -> StoredMatches:
    """Even with few matches, since finding them took a look at each of the period's orders."""
    found, basis, changes, reached, open_from = _count(conn, campaign, in_window, None)
    rows = pack(found.matches)
    return StoredMatches(rows, basis, changes, reached, open_from.isoformat(), MATCH.itemsize)


def _earlier_counts(
    conn: Connection, campaign: CampaignFacts, in_window: bool, kept: _Count | None, basis: str
) -> Iterator[_Count]:
    if kept and kept.basis == basis:
        yield kept
    if is_writing(conn):
        return
    figures = stored_figures(conn, BUYERS_PART, part_number(campaign.id, in_window))
    if figures and figures[1] == basis:
        stored = StoredMatches(*figures)
        found, changes = Buyers(stored.array(MATCH), _start(campaign)), stored.changes
        open_from = datetime.fromisoformat(stored.open_from)
        yield _Count(found, basis, OrderChanges(*changes), stored.reached, open_from)


def basis_of(conn: Connection, campaign_id: int) -> str:
    """When this changes, all of the campaign's orders must be matched again."""
    row = deliveries.c
    last_entry = select(func.max(timeline.c.id)).where(
        timeline.c.campaign_id == campaign_id, timeline.c.kind.in_(_REWRITE_DELIVERIES)
    )
    # One of these can prove to have been sent, long after its time.
    in_doubt = select(func.sum(row.position + 1)).where(
        row.campaign_id == campaign_id, row.state == DeliveryState.UNKNOWN
    )
    marks = select(
        *campaigns.c["launched_at", "window_seconds"],
        last_entry.scalar_subquery(),
        in_doubt.scalar_subquery(),
    )
    found = conn.execute(marks.where(campaigns.c.id == campaign_id)).one()
    return repr((tuple(map(str, found)), load_exchange(conn), MATCH.descr))


def _count(
    conn: Connection, campaign: CampaignFacts, in_window: bool, kept: _Count | None
) -> _Count:
    """The marks are read before the orders, so what changes meanwhile is read again next time."""
    conditions = (_is_latest_message(),) if campaign.is_ongoing else ()
    if in_window:
        conditions = (within_own_window(conn, campaign, orders.c.occurred_at),)
    is_sending = (deliveries.c.campaign_id == campaign.id) & _IS_SENDING
    times = [clock.now(), conn.scalar(select(func.min(deliveries.c.sent_at)).where(is_sending))]
    open_from = min(filter(None, times)) - _RECORDING_TIME
    basis, changes = basis_of(conn, campaign.id), OrderChanges.load(conn)
    states = count_states(conn, campaign.id)
    reached = sum(states[each] for each in _HAD_THEIR_TURN)
    for before in _earlier_counts(conn, campaign, in_window, kept, basis):
        if (stale := _stale(conn, before, changes, reached)) is None:
            continue
        found, old = before.buyers, before.buyers.matches
        if states[DeliveryState.FAILED]:
            stale += _dropped(conn, campaign, old)
        fresh = _matches(conn, campaign, None, conditions, stale) if stale else old[:0]
        is_stale = np.isin(old["order_id"], stale)
        if not np.array_equal(old[is_stale], fresh):
            found = Buyers(np.concatenate([old[~is_stale], fresh]), found.start)
        break
    else:
        found = buyers(conn, campaign, None, *conditions)
    return _Count(found, basis, changes, reached, open_from)


def _stale(
    conn: Connection, before: _Count, changes: OrderChanges, reached: int
) -> list[int] | None:
    """The ids of the orders to match again. None if it is as quick, or needed, to match all."""
    ids, most = changes.since(before.changes), max(len(before.buyers.matches), _FEW)
    if ids is None or reached < before.reached:
        return None
    last_id = before.changes.last_id
    if last_id in ids:
        # SQLite goes on from the highest id that is left, so new orders may have lower ones.
        known = before.buyers.matches["order_id"]
        last_id = int(known[~np.isin(known, ids)].max(initial=0))
    # An upload of past years has many new orders, and none of them counts.
    start = literal(before.buyers.start, UtcTime)
    is_since_start = seconds_between(conn, start, orders.c.occurred_at) > -1
    kinds: list[ColumnElement[bool]] = [(orders.c.id > last_id) & is_since_start]
    if reached != before.reached:
        kinds.append(orders.c.occurred_at >= before.open_from)
    for kind in kinds:
        ids += conn.scalars(select(orders.c.id).where(kind).limit(most + 1))
    return ids if len(ids) <= most else None


def _dropped(conn: Connection, campaign: CampaignFacts, matches: NDArray[np.void]) -> list[int]:
    """The orders of those whose message a provider took, and has since said it did not send."""
    failed = select(deliveries.c.position).where(
        deliveries.c.campaign_id == campaign.id, deliveries.c.state == DeliveryState.FAILED
    )
    is_theirs = np.isin(matches["position"], conn.scalars(failed).all())
    return list(map(int, matches["order_id"][is_theirs]))


def _is_latest_message() -> ColumnElement[bool]:
    """An order must be in a campaign's totals once, however often its buyer was mailed."""
    later = deliveries.alias("later")
    return ~exists().where(
        later.c.campaign_id == deliveries.c.campaign_id,
        later.c.contact_id == deliveries.c.contact_id,
        later.c.occurrence > deliveries.c.occurrence,
        later.c.sent_at <= orders.c.occurred_at,
    )
