"""Counts the step before the goal: who opened and did not click, or clicked and did not order."""

from collections import Counter
from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, Connection, Select, and_, exists, func, select, true

from app.db.dialect import OrderedJoin, numbered
from app.db.tables.deliveries import IS_UNTRACKED, DeliveryState, deliveries
from app.db.tables.responses import responses
from app.responses.attribution import within_own_window
from app.responses.cohorts import IN_SAMPLE, CampaignFacts
from app.responses.counts import ORDER_METRICS, buyers_in_time

# By wave and variant id.
Counts = Counter[tuple[int, int]]


def count_signals(
    conn: Connection, campaign: CampaignFacts, kind: str, until: datetime | None
) -> Counts:
    """Each counts as long as the goal does. Machines' requests are no responses."""
    took_step = _in_time(conn, campaign, responses, kind, until)
    in_waves = took_step & (responses.c.wave > 0)
    by_arm = select(*responses.c["wave", "variant_id"], func.count()).group_by(
        *responses.c["wave", "variant_id"]
    )
    # The goal's responders are far fewer, so the search for those who did both starts with them.
    if campaign.metric in ORDER_METRICS:
        ordered = [b.position for b in buyers_in_time(conn, campaign, 1, until) if b.converted]
        met_goal = select(deliveries.c.id).where(
            deliveries.c.campaign_id == campaign.id,
            IN_SAMPLE,
            deliveries.c.position.in_(select(numbered(conn, ordered)[0])),
        )
        source = met_goal.subquery()
    else:
        goal = responses.alias("goal")
        clicked = _in_time(conn, campaign, goal, campaign.metric, until) & (goal.c.wave > 0)
        source = select(goal.c.delivery_id.label("id")).where(clicked).subquery()
    both = by_arm.select_from(
        OrderedJoin(source, responses, responses.c.delivery_id == source.c.id)
    )
    return _counts(conn, by_arm.where(in_waves)) - _counts(conn, both.where(in_waves))


def count_untracked_in_test(conn: Connection, campaign: CampaignFacts) -> Counts:
    """A test of orders has people whose clicks cannot be seen."""
    row = deliveries.c
    sent = (row.campaign_id == campaign.id) & (row.state == DeliveryState.SENT)
    query = select(row.wave, row.variant_id, func.count()).where(sent, IS_UNTRACKED)
    return _counts(conn, query.group_by(row.wave, row.variant_id))


def _in_time(
    conn: Connection, campaign: CampaignFacts, table: Any, kind: str, until: datetime | None
) -> ColumnElement[bool]:
    row = table.c
    sent = exists().where(deliveries.c.id == row.delivery_id, IN_SAMPLE).correlate(table)
    counts = row.was_sent | sent
    if campaign.has_own_windows:
        counts = sent.where(within_own_window(conn, campaign, row.at))
    own = (row.campaign_id == campaign.id) & (row.kind == kind)
    return and_(own, row.at <= until if until else true(), counts)


def _counts(conn: Connection, query: Select[*tuple[Any, ...]]) -> Counts:
    return Counter({(wave, variant_id): count for wave, variant_id, count in conn.execute(query)})
