"""What a worker counts in advance, so that a page's first view need not."""

from functools import partial
from typing import Any

from sqlalchemy import Connection, func, select

from app.audience.buyers import lock_orders
from app.campaigns.models import load_campaign
from app.db.order_changes import OrderChanges
from app.db.stored_matches import StoredMatches
from app.db.tables.campaigns import SENDS_MAIL, campaigns
from app.db.tables.reports import BUYERS_PART, TIMING_PARTS
from app.db.tables.responses import response_tallies
from app.planning.window import HORIZON, count_timing, settled_campaigns
from app.reports.credits import order_sums
from app.reports.parts import FEW_ROWS, Counts, Kind
from app.responses.attribution import basis_of, count_to_store, part_number
from app.responses.counts import ORDER_METRICS
from app.responses.tracking.bots import Verdict
from app.tracking import TRACKED_METRICS

# A page catches up on about so many changed and new orders by itself.
_CHANGES_BEHIND, _ORDERS_BEHIND = 250, 2000


def _buyer_marks(counts: Counts) -> dict[int, object]:
    conn, changes = counts.conn, OrderChanges.load(counts.conn)
    shared = changes.number // _CHANGES_BEHIND, changes.last_id // _ORDERS_BEHIND
    large = select(campaigns.c.id).where(SENDS_MAIL, campaigns.c.enrolled > FEW_ROWS)
    marks: dict[int, object] = {}
    for id_ in conn.scalars(large.where(campaigns.c.started_at.is_not(None))).all():
        campaign = load_campaign(conn, id_)
        marks[part_number(id_, False)] = mark = basis_of(conn, id_), shared
        if campaign.has_own_windows and campaign.metric in ORDER_METRICS:
            marks[part_number(id_, True)] = mark
    return marks


def _count_buyers(counts: Counts, number: int) -> Any:
    campaign_id, in_window = divmod(number, 2)
    return count_to_store(counts.conn, load_campaign(counts.conn, campaign_id), bool(in_window))


def _without_changed(conn: Connection, counted: StoredMatches) -> StoredMatches | None:
    """Someone may have been erased during the count, and must not be stored again."""
    lock_orders(conn)
    return counted.without_changed(OrderChanges.load(conn))


def _order_timing_marks(counts: Counts) -> dict[int, object]:
    return {
        each.id: (
            each,
            order_sums(counts.conn, each.launched_at - HORIZON, each.finished_at + HORIZON),
        )
        for each in settled_campaigns(counts.conn)
    }


def _response_timing_marks(kind: str, counts: Counts) -> dict[int, object]:
    """A resend changes the times of sending and the basis, and its responses come afterwards."""
    conn, row = counts.conn, response_tallies.c
    made = select(func.sum(row.requests)).where(row.kind == kind, row.verdict == Verdict.PERSON)
    return {
        each.id: (
            each,
            basis_of(conn, each.id),
            conn.scalar(made.where(row.campaign_id == each.id)),
        )
        for each in settled_campaigns(conn)
    }


def _count_timing(kind: str, counts: Counts, campaign_id: int) -> Any:
    found = (each for each in settled_campaigns(counts.conn) if each.id == campaign_id)
    campaign = next(found, None)
    return campaign and count_timing(counts.conn, campaign, kind).tolist()


BUYERS = Kind(BUYERS_PART, _buyer_marks, _count_buyers, _without_changed)
ORDER_TIMING = Kind(TIMING_PARTS["order"], _order_timing_marks, partial(_count_timing, "order"))
RESPONSE_TIMINGS = [
    Kind(TIMING_PARTS[kind], partial(_response_timing_marks, kind), partial(_count_timing, kind))
    for kind in TRACKED_METRICS
]
