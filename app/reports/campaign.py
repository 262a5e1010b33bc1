"""A campaign's report: its status, totals and summary."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple, Self

from sqlalchemy import Connection, func, select

from app.audience.arrivals import count_arrivals
from app.campaigns import notices
from app.campaigns.channels import channel_of
from app.campaigns.models import Campaign, load_campaign
from app.campaigns.run.corrections import Change, changes_of
from app.campaigns.run.delays import import_reason
from app.campaigns.run.gains import Gain, gain_of
from app.campaigns.run.results import TestResults, count_results
from app.campaigns.run.schedule import last_window_end
from app.currency import reporting_currency
from app.db.tables.arrivals import ArrivalState
from app.db.tables.campaigns import CampaignState
from app.db.tables.deliveries import DeliveryState, deliveries
from app.db.tables.responses import response_tallies as tallies
from app.db.tables.responses import responses
from app.delivery.progress import backoff_reason, count_untracked, recent_rate
from app.errors import ConflictError
from app.reports.effects import PartEffect, effects_of
from app.reports.falling_behind import provider_notices
from app.reports.mail import HAS_FEEDBACK, ProviderResult, campaign_providers
from app.reports.roll_prediction import RollCheck, check_roll
from app.reports.signal import SignalReport, signal_report
from app.reports.waiting import Waiting, waiting_of
from app.responses import reports
from app.responses.attribution import missing_rates
from app.responses.tracking.bots import Verdict
from app.stats.paper.arms import Sample
from app.stats.paper.posterior import Standing
from app.tracking import TRACKED_METRICS

Stage = Literal["start", "test", "window", "decision", "roll", "done"]

_STAGES: dict[CampaignState, Stage] = {
    CampaignState.DRAFT: "start",
    CampaignState.SCHEDULED: "start",
    CampaignState.TESTING: "test",
    CampaignState.WAITING: "window",
    CampaignState.REVIEW: "decision",
    CampaignState.ROLLING: "roll",
}


@dataclass(frozen=True)
class Totals:
    """Numbers of people so far. Orders and revenue are counted whatever the goal.

    `revenue` lacks the orders in the currencies of `missing_rates`.
    """

    opened: int
    clicked: int
    bounced: int
    complained: int
    unsubscribed: int
    ordered: int
    revenue: float
    currency: str | None
    missing_rates: tuple[str, ...]


def totals_of(conn: Connection, campaign: Campaign) -> Totals:
    """Counts what recipients have done so far, over the test and the roll."""
    # Opens are too many to count each time. The tallies of clicks are by link, so do not add up.
    openers = select(func.sum(tallies.c.messages)).where(
        tallies.c.campaign_id == campaign.id,
        tallies.c.kind == "open",
        tallies.c.verdict == Verdict.PERSON,
    )
    clickers = select(func.count()).where(
        responses.c.campaign_id == campaign.id, responses.c.kind == "click"
    )
    opened, clicked = (int(conn.scalar(query) or 0) for query in (openers, clickers))
    row = deliveries.c
    feedback = select(
        func.count(row.bounce), func.count(row.complained_at), func.count(row.unsubscribed_at)
    )
    bounced, complained, unsubscribed = conn.execute(
        feedback.where(row.campaign_id == campaign.id, HAS_FEEDBACK)
    ).one()
    channel = channel_of(campaign)
    if campaign.metric in TRACKED_METRICS and (given := channel.responders(conn, campaign)):
        opened, clicked = (given.ordered, 0) if campaign.metric == "open" else (0, given.ordered)
    people = channel.buyers(conn, campaign)
    return Totals(
        *(opened, clicked, bounced, complained, unsubscribed),
        ordered=people.ordered,
        revenue=people.revenue,
        currency=reporting_currency(conn),
        missing_rates=tuple(missing_rates(people)),
    )


@dataclass(frozen=True)
class Sending:
    """Of the wave or the roll that is going out. `rate` is in messages a second."""

    done: int
    total: int
    rate: float
    seconds_left: float | None


@dataclass(frozen=True)
class Arrivals:
    """Of an ongoing campaign. Each of the `total` is `waiting`, `left_out` or has a delivery."""

    total: int
    waiting: int
    # By `ArrivalState`.
    left_out: dict[str, int]
    tested: int
    rolled: int

    @classmethod
    def of(cls, campaign: Campaign, counts: Counter[str], tested: int, rolled: int) -> Self:
        total, waiting = counts.total() + (campaign.population or 0), counts[ArrivalState.WAITING]
        left_out = {state: n for state, n in counts.items() if state != ArrivalState.WAITING}
        return cls(total, waiting, left_out, tested, rolled)


def arrivals_of(conn: Connection, campaign: Campaign) -> Arrivals | None:
    if not (campaign.is_ongoing and campaign.launched_at):
        return None
    counts = count_arrivals(conn, campaign.id)
    tested = channel_of(campaign).count_tested(conn, campaign)
    rolled = channel_of(campaign).count_rolled(conn, campaign) if campaign.decision else 0
    return Arrivals.of(campaign, counts, tested, rolled)


@dataclass(frozen=True)
class Status:
    """A paused campaign keeps its stage. `next_step_at` is when it goes on by itself."""

    stage: Stage
    deliveries: dict[str, int]
    sending: Sending | None
    next_step_at: datetime | None
    relay_trouble: str | None
    arrivals: Arrivals | None = None
    # Of those sent: the messages whose opens and clicks cannot be seen.
    untracked: int = 0
    # When the responses stop counting, for a campaign with a deadline that has no winner yet.
    winner_at: datetime | None = None
    awaited_import: str | None = None
    waiting: Waiting | None = None


class Counted(NamedTuple):
    """What a status reads from other tables."""

    deliveries: dict[str, int]
    relay_trouble: str | None
    arrivals: Arrivals | None
    untracked: int
    awaited_import: str | None


def status_of(conn: Connection, campaign: Campaign, counted: Counted | None = None) -> Status:
    """Returns the stage and progress of a launched campaign, and what it is waiting for."""
    stage = "done" if campaign.finished_at else _STAGES[campaign.paused_from or campaign.state]
    is_stopped = stage == "done" or campaign.state == CampaignState.PAUSED
    counted = counted or Counted(
        channel_of(campaign).delivery_counts(conn, campaign),
        backoff_reason(conn, campaign.id),
        arrivals_of(conn, campaign),
        count_untracked(conn, campaign.id),
        import_reason(conn, campaign) if campaign.traits.sends_mail or stage == "start" else None,
    )
    counts = counted.deliveries
    is_sending = stage in ("test", "roll") and campaign.traits.sends_mail and not campaign.trigger
    return Status(
        stage=stage,
        deliveries=counts,
        sending=_sending(conn, campaign, counts[DeliveryState.PENDING]) if is_sending else None,
        next_step_at=None if is_stopped else campaign.next_step_at,
        relay_trouble=counted.relay_trouble,
        arrivals=counted.arrivals,
        untracked=counted.untracked,
        waiting=waiting_of(conn, campaign),
        winner_at=None
        if is_stopped or stage in ("decision", "roll")
        else last_window_end(campaign),
        awaited_import=counted.awaited_import,
    )


def _sending(conn: Connection, campaign: Campaign, pending: int) -> Sending:
    if campaign.decision:
        total, left = campaign.decision.roll_size, pending
    else:
        total = sum(campaign.waves[-1].sizes)
        left = pending - (campaign.plan.population - campaign.tested)
    left = min(max(left, 0), total)
    is_waiting = campaign.state == CampaignState.PAUSED or campaign.next_step_at is not None
    # In local time the readers' clocks set the pace.
    is_waiting |= campaign.timed_below is not None
    rate = 0.0 if is_waiting or left == total else recent_rate(conn, campaign.id)
    return Sending(total - left, total, rate, left / rate if rate else None)


@dataclass(frozen=True)
class VariantResult:
    """`test` and `standing` stay as they were at the decision; `test_now` goes on counting."""

    name: str
    holdout: bool
    is_winner: bool
    test: Sample
    test_now: Sample
    standing: Standing


@dataclass(frozen=True)
class Report:
    status: Status
    verdict: str | None
    variants: list[VariantResult]
    parts: list[PartEffect]
    signal: SignalReport | None
    gain: Gain | None
    roll_check: RollCheck | None
    totals: Totals
    providers: list[ProviderResult]
    provider_notices: list[str]
    over_time: reports.OverTime
    links: list[reports.LinkClicks]
    left_out: list[reports.LeftOut]
    corrections: list[Change]


def report_of(conn: Connection, results: TestResults) -> Report:
    campaign = results.campaign
    return Report(
        status=status_of(conn, campaign),
        verdict=notices.verdict(campaign, campaign.decision) if campaign.decision else None,
        variants=variant_results(conn, results),
        parts=effects_of(results),
        signal=signal_report(results),
        gain=gain_of(conn, campaign),
        roll_check=check_roll(conn, campaign),
        totals=totals_of(conn, campaign),
        providers=campaign_providers(conn, campaign),
        provider_notices=provider_notices(conn, campaign.id),
        over_time=reports.over_time(
            conn, campaign, channel_of(campaign).responders(conn, campaign)
        ),
        links=reports.clicks_by_link(conn, campaign),
        left_out=reports.left_out(conn, campaign),
        corrections=changes_of(conn, campaign),
    )


def variant_results(conn: Connection, results: TestResults) -> list[VariantResult]:
    campaign = results.campaign
    latest = count_results(conn, campaign) if campaign.decision else results
    return [
        VariantResult(
            name=variant.name,
            holdout=variant.holdout,
            is_winner=variant.id == campaign.winner_id,
            test=results.totals[position],
            test_now=latest.totals[position],
            standing=results.standings[position],
        )
        for position, variant in enumerate(campaign.variants)
    ]


def load_launched(conn: Connection, campaign_id: int) -> Campaign:
    campaign = load_campaign(conn, campaign_id)
    if campaign.state == CampaignState.DRAFT:
        raise ConflictError("This campaign is a draft, so it has no report yet.")
    return campaign
