"""Suggests how long a test should wait for responses."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, Select, func, select

from app.clock import now
from app.db.records import all_as
from app.db.tables.campaigns import SENDS_MAIL, CampaignState, campaigns
from app.db.tables.deliveries import DeliveryState, deliveries
from app.db.tables.reports import TIMING_PARTS, report_parts
from app.db.tables.responses import orders, responses
from app.stats.decision.assumptions import HORIZON_SECONDS
from app.stats.paper.arms import Arm, NormalArm
from app.stats.paper.plans import best_plan
from app.stats.waves.deadline import AT_ONCE, ResponseCurve

HORIZON = timedelta(seconds=HORIZON_SECONDS)
RECENT_CAMPAIGNS = 6
# Positions are random, so the first are a fair sample of a long list.
MAX_RECIPIENTS_PER_CAMPAIGN = 10_000

HOUR = 3600
WEEK = HORIZON.total_seconds()
MIN_RESPONSES = 100

# GetResponse, 5.5 billion messages of 2019 and 2020. That a week sees all is our assumption.
_CLICKS = (HOUR, 3 * HOUR, 24 * HOUR, WEEK), (0.336, 0.514, 0.81, 1.0)
_OPENS = (HOUR, 6 * HOUR, 24 * HOUR, WEEK), (0.215, 0.506, 0.73, 1.0)
_OWN_SECONDS = (*(hours * HOUR for hours in (0.25, 0.5, 1, 2, 4, 8, 12, 24, 48, 96)), WEEK)

# A settled campaign's counts no longer change, and the plan step asks at every keystroke.
_counted: dict[tuple[int, datetime, str], NDArray[np.intp]] = {}

WINDOWS = (HOUR, 4 * HOUR, 24 * HOUR)
# The most of the possible gain that we give up to roll sooner.
MAX_GAIN_FORGONE = 0.05


@dataclass(frozen=True)
class SettledCampaign:
    id: int
    launched_at: datetime
    finished_at: datetime


def settled_campaigns(conn: Connection) -> list[SettledCampaign]:
    """Returns the latest real campaigns whose slowest recipients have had time to respond."""
    query = (
        select(campaigns.c.id, campaigns.c.launched_at, campaigns.c.finished_at)
        .where(campaigns.c.state == CampaignState.DONE, campaigns.c.finished_at <= now() - HORIZON)
        .where(~campaigns.c.is_sample, ~campaigns.c.sandboxed, campaigns.c.trigger.is_(None))
        .where(SENDS_MAIL)
        .order_by(campaigns.c.finished_at.desc())
        .limit(RECENT_CAMPAIGNS)
    )
    return all_as(SettledCampaign, conn.execute(query))


def _delays(
    conn: Connection, campaign: SettledCampaign, query: Select[datetime, datetime]
) -> list[float]:
    """Seconds between sending and each recipient's response, within the horizon."""
    times = conn.execute(
        query.where(
            deliveries.c.campaign_id == campaign.id, deliveries.c.state == DeliveryState.SENT
        )
    )
    spans = (abs(at - sent_at) for sent_at, at in times)
    return sorted(span.total_seconds() for span in spans if span <= HORIZON)


def _first_responses(kind: str) -> Select[datetime, datetime]:
    return (
        select(deliveries.c.sent_at, responses.c.at)
        .join(responses, responses.c.delivery_id == deliveries.c.id)
        .where(responses.c.kind == kind, deliveries.c.position < MAX_RECIPIENTS_PER_CAMPAIGN)
    )


def _nearest_orders(campaign: SettledCampaign, *, after: bool) -> Select[datetime, datetime]:
    """Each recipient's first order after sending, or their last before it."""
    at = orders.c.occurred_at
    is_after = at >= deliveries.c.sent_at
    return (
        select(deliveries.c.sent_at, func.min(at) if after else func.max(at))
        .join(orders, orders.c.contact_id == deliveries.c.contact_id)
        .where(at.between(campaign.launched_at - HORIZON, campaign.finished_at + HORIZON))
        .where(is_after if after else ~is_after, ~orders.c.is_refund)
        .group_by(deliveries.c.id, deliveries.c.sent_at)
    )


def response_curve(conn: Connection, metric: str, channel: str = "email") -> ResponseCurve:
    """Returns the share of the response that has come, by the time since sending.

    The curve is the account's own once it has enough responses, and until then a published one.
    Only mail's is known. In another channel, the window is taken to see the whole response.
    """
    if channel != "email":
        return AT_ONCE
    counts = list(_cumulative_counts(conn, metric if metric in TIMING_PARTS else "order"))
    after, before = np.sum(counts, axis=0) if counts else np.zeros((2, 1))
    # As many orders as in the week before would have come anyway, and evenly.
    own = np.maximum.accumulate(after - before[-1] * np.array(_OWN_SECONDS) / WEEK)
    total = round(after[-1] - before[-1])
    # That difference must be as sure as so many responses would be.
    if total <= 0 or total**2 < MIN_RESPONSES * (after[-1] + before[-1]):
        return published_curve(metric)
    shares = (own / total).clip(0, 1).tolist()
    basis = f"the timing of {total:,} responses to your own campaigns"
    return ResponseCurve(_OWN_SECONDS, tuple(shares), basis)


def published_curve(metric: str) -> ResponseCurve:
    if metric == "open":
        return ResponseCurve(*_OPENS, "GetResponse’s published timing of opens")
    return ResponseCurve(*_CLICKS, "GetResponse’s published timing of clicks")


def _cumulative_counts(conn: Connection, kind: str) -> Iterator[NDArray[np.intp]]:
    """By each of `_OWN_SECONDS`: a row for the responses after sending, and one for before it."""
    settled, part = settled_campaigns(conn), report_parts.c
    query = select(part.number, part.figures).where(part.kind == TIMING_PARTS[kind])
    stored = dict(conn.execute(query).all()) if settled else {}
    for campaign in settled:
        if figures := stored.get(campaign.id):
            yield np.array(figures)
            continue
        key = (campaign.id, campaign.finished_at, kind)
        if key not in _counted:
            _counted[key] = count_timing(conn, campaign, kind)
        yield _counted[key]


def count_timing(conn: Connection, campaign: SettledCampaign, kind: str) -> NDArray[np.intp]:
    """Too slow for a page, so a worker stores it. That of orders can take seconds."""
    if kind != "order":
        return _by_time([_delays(conn, campaign, _first_responses(kind)), []])
    queries = (_nearest_orders(campaign, after=after) for after in (True, False))
    return _by_time([_delays(conn, campaign, query) for query in queries])


def _by_time(delays: list[list[float]]) -> NDArray[np.intp]:
    return np.array([np.searchsorted(each, _OWN_SECONDS, "right") for each in delays])


@dataclass(frozen=True)
class WindowOption:
    seconds: int
    share_seen: float
    share_of_gain: float


@dataclass(frozen=True)
class WindowAdvice:
    options: tuple[WindowOption, ...]
    recommended_seconds: int
    basis: str


def window_options(
    conn: Connection, metric: str, population: int, arms: Sequence[Arm], window_seconds: int
) -> WindowAdvice:
    """Compares the usual windows, and recommends the shortest that loses little of the gain.

    `arms` describe the response by `window_seconds`. Each window gets its own best test.
    """
    curve = response_curve(conn, metric)
    options = []
    for seconds in WINDOWS:
        seen = curve.share_at(seconds)
        growth = seen / curve.share_at(window_seconds)
        plan = best_plan(population, [_after_growth(arm, growth) for arm in arms], balanced=True)
        options.append(WindowOption(seconds, seen, plan.share_of_gain))
    enough = max(option.share_of_gain for option in options) - MAX_GAIN_FORGONE
    recommended = next(option for option in options if option.share_of_gain >= enough)
    return WindowAdvice(tuple(options), recommended.seconds, curve.basis)


def _after_growth(arm: Arm, growth: float) -> NormalArm:
    """The same profit at stake, measured on `growth` times as many responses."""
    return NormalArm(arm.mean, arm.sd, arm.response_sd / math.sqrt(growth), arm.value, arm.cost)
