"""Counts the step before the goal: who opened and did not click, or clicked and did not order.

Rows are looked up by their keys in subqueries. On a new campaign, of which PostgreSQL has no
statistics yet, it would run a join as two loops over the whole test.
"""

from collections import Counter
from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, Connection, FromClause, and_, func, select, true

from app.db.tables.deliveries import IS_UNTRACKED, DeliveryState, deliveries
from app.db.tables.responses import responses
from app.responses.attribution import within_own_window
from app.responses.cohorts import IN_SAMPLE, CampaignFacts
from app.responses.counts import ORDER_METRICS, buyers_in_time

# By wave and variant id.
Counts = Counter[tuple[int, int]]

_Arm = tuple[ColumnElement[int], ColumnElement[int]]
_ARM = responses.c.wave, responses.c.variant_id
_STEP = responses.alias("step")


def count_signals(
    conn: Connection, campaign: CampaignFacts, kind: str, until: datetime | None
) -> Counts:
    """Each counts as long as the goal does. Machines' requests are no responses."""
    row = responses.c
    in_test = and_(
        row.campaign_id == campaign.id, row.wave > 0, _is_in_time(conn, campaign, responses, until)
    )
    took_step = in_test & (row.kind == kind)
    if campaign.metric in ORDER_METRICS:
        ordered = {b.position for b in buyers_in_time(conn, campaign, 1, until) if b.converted}
        found = select(*_ARM, _of_delivery(responses, deliveries.c.position)).where(took_step)
        return Counter((wave, id_) for wave, id_, at in conn.execute(found) if at not in ordered)
    # Far fewer meet the goal, so the search for those who did both starts with them.
    their_step = select(_is_in_time(conn, campaign, _STEP, until)).where(
        _STEP.c.delivery_id == row.delivery_id, _STEP.c.kind == kind
    )
    did_both = and_(in_test, row.kind == campaign.metric, their_step.scalar_subquery())
    return _by_arm(conn, _ARM, took_step) - _by_arm(conn, _ARM, did_both)


def count_untracked_in_test(conn: Connection, campaign: CampaignFacts) -> Counts:
    """A test of orders has people whose clicks cannot be seen."""
    row = deliveries.c
    unseen = and_(row.campaign_id == campaign.id, row.state == DeliveryState.SENT, IS_UNTRACKED)
    return _by_arm(conn, (row.wave, row.variant_id), unseen)


def _is_in_time(
    conn: Connection, campaign: CampaignFacts, table: FromClause, until: datetime | None
) -> ColumnElement[bool]:
    if campaign.has_own_windows:
        counts = _of_delivery(table, IN_SAMPLE & within_own_window(conn, campaign, table.c.at))
    else:
        counts = table.c.was_sent | _of_delivery(table, IN_SAMPLE)
    return and_(table.c.at <= until if until else true(), counts)


def _of_delivery(table: FromClause, value: ColumnElement[Any]) -> ColumnElement[Any]:
    its = select(value).where(deliveries.c.id == table.c.delivery_id)
    return its.correlate(table).scalar_subquery()


def _by_arm(conn: Connection, arm: _Arm, condition: ColumnElement[bool]) -> Counts:
    rows = conn.execute(select(*arm, func.count()).where(condition).group_by(*arm))
    return Counter({(wave, variant_id): count for wave, variant_id, count in rows})
