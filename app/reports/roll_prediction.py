"""Compares the roll's response with what the test predicted.

The test's estimate is of the response within its window. So each recipient of the roll is given as
long to respond as those of the test had on average, however long the roll took to send.
"""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from statistics import fmean
from typing import Literal

from sqlalchemy import ColumnElement, Connection, and_, func, select

from app import clock
from app.campaigns.models import Campaign, required
from app.campaigns.run.results import results_of
from app.campaigns.run.schedule import seconds_to_respond
from app.db.dialect import seconds_between, unindexed
from app.db.tables.deliveries import deliveries
from app.db.tables.responses import responses
from app.responses.attribution import buyers_so_far
from app.responses.cohorts import IN_SAMPLE
from app.responses.counts import ORDER_METRICS
from app.stats.decision.beliefs import margin

# Positions are random, so the first are a fair sample of a long roll.
MAX_RECIPIENTS = 30_000
_Z_95 = 1.959964
# The roll goes out at another hour, which moves every variant's response: this much, in log.
_DRIFT = 0.25

Verdict = Literal["as_expected", "better", "worse"]


@dataclass(frozen=True)
class RollCheck:
    """`low` to `high` is where the test put `observed`, with 95% probability.

    That allows for chance, and for how much the hour of sending moves the response.
    """

    verdict: Verdict
    recipients: int
    seconds_to_respond: float
    observed: float
    expected: float
    low: float
    high: float


def time_to_respond(campaign: Campaign) -> timedelta | None:
    """Returns how long the test's recipients had on average, or None if there was no test."""
    decision, waves = campaign.decision, campaign.waves
    if (
        decision is None
        or campaign.is_ongoing
        or not decision.is_comparable
        or not any(wave[decision.winner].size for wave in decision.samples)
    ):
        return None
    if campaign.has_own_windows:
        return timedelta(seconds=decision.ages[0])
    end = campaign.decided_at if decision.chosen_by else waves[-1].window_ends_at
    sizes = [sum(sample.size for sample in wave) for wave in decision.samples]
    # Responses grow about as the square root of the time, and waves have had very different times.
    roots = map(math.sqrt, seconds_to_respond(campaign, required(end)))
    return timedelta(seconds=fmean(roots, sizes) ** 2)


def check_roll(conn: Connection, campaign: Campaign) -> RollCheck | None:
    """Compares roll and test. Returns None until some of the roll has had as long to respond."""
    span = time_to_respond(campaign)
    if campaign.decision is None or span is None:
        return None
    # In local time, those who have had as long are one zone at first, and no fair sample.
    is_out = campaign.finished_at and campaign.finished_at <= clock.now() - span
    if campaign.timed_below is not None and not is_out:
        return None
    cohort = _RollCohort(campaign, span.total_seconds(), clock.now() - span)
    extent = select(func.count(), func.min(deliveries.c.id), func.max(deliveries.c.id))
    size, first_id, last_id = conn.execute(extent.where(cohort.deliveries)).one()
    if not size:
        return None
    by_orders = campaign.metric in ORDER_METRICS
    total = cohort.orders(conn) if by_orders else cohort.responders(conn, first_id, last_id)
    results, position = results_of(conn, campaign), campaign.decision.winner
    expected = results.standings[position].mean
    chance = _Z_95 * margin(results.posterior, position, size)
    below, above = (math.hypot(chance, expected * math.expm1(z * _DRIFT)) for z in (-_Z_95, _Z_95))
    low, high = max(expected - below, min(expected, 0)), expected + above
    if campaign.metric != "revenue":
        high = min(high, 1)
    observed = total / size
    verdict: Verdict = "worse" if observed < low else "better" if observed > high else "as_expected"
    return RollCheck(verdict, size, cohort.seconds, observed, expected, low, high)


@dataclass(frozen=True)
class _RollCohort:
    """The roll's first recipients, as far as they have had `seconds` to respond.

    Its counts start from the responses or the orders, which are far fewer than the deliveries.
    """

    campaign: Campaign
    seconds: float
    sent_by: datetime

    @property
    def deliveries(self) -> ColumnElement[bool]:
        own = deliveries.c.campaign_id == self.campaign.id
        is_early = deliveries.c.position.between(*self._positions)
        if self.campaign.metric not in ORDER_METRICS:
            own &= deliveries.c.is_untracked.is_(None)
        return and_(own, IN_SAMPLE, is_early, deliveries.c.sent_at <= self.sent_by)

    def responders(self, conn: Connection, first_id: int, last_id: int) -> int:
        in_time = seconds_between(conn, deliveries.c.sent_at, responses.c.at) <= self.seconds
        counts = select(self.deliveries & in_time).where(deliveries.c.id == responses.c.delivery_id)
        query = select(func.count()).where(
            responses.c.delivery_id.between(first_id, last_id),
            unindexed(responses.c.kind) == self.campaign.metric,
            counts.correlate(responses).scalar_subquery(),
        )
        return conn.execute(query.select_from(responses)).scalar_one()

    def orders(self, conn: Connection) -> float:
        everyone = buyers_so_far(conn, self.campaign)
        people = everyone.within(self.seconds, *self._positions, self.sent_by)
        return people.revenue if self.campaign.metric == "revenue" else people.ordered

    @property
    def _positions(self) -> tuple[int, int]:
        return self.campaign.tested, self.campaign.tested + MAX_RECIPIENTS - 1
