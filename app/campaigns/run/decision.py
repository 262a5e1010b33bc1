"""Picks the winner, or gives the reasons why a person must."""

from dataclasses import asdict
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, update

from app.campaigns import notices
from app.campaigns.channels import channel_of
from app.campaigns.models import Campaign, Decision, load_campaign, required
from app.campaigns.run.recipients import count_unsent_test
from app.campaigns.run.results import TestResults
from app.campaigns.run.schedule import last_window_end
from app.campaigns.run.staggered import staggered_reason
from app.campaigns.state import update_campaign
from app.clock import now
from app.currency import reporting_currency
from app.db.tables.campaigns import CampaignState, waves
from app.formatting import duration, plural, responded
from app.planning.history import record_test
from app.responses.attribution import missing_rates
from app.responses.guard_rails import guard_rail_reasons as guard_rails
from app.responses.tracking.uptime import seconds_down
from app.service import Service
from app.stats.decision.beliefs import as_one_wave, signal_as_one_wave
from app.stats.paper.arms import Arm, BetaArm, Sample
from app.stats.paper.posterior import Estimate, chance_of_silence, is_too_few

_IMPLAUSIBLE = 1 / 1000
# With less of its first wave out by the deadline, a test is too small to decide on.
_MIN_SHARE_SENT = 0.25


def record_window(conn: Connection, results: TestResults, **times: datetime) -> None:
    """Stores the last wave's counts, and its `times`."""
    campaign = results.campaign
    # Locks the campaign before its wave, in the same order as every other change.
    load_campaign(conn, campaign.id, lock=True)
    last = (waves.c.campaign_id == campaign.id) & (waves.c.number == len(campaign.waves))
    samples = [asdict(sample) for sample in results.samples[-1]]
    conn.execute(update(waves).where(last).values(samples=samples, **times))


def conclude(
    conn: Connection, results: TestResults, reasons: list[str], *, sends_in_review: bool = False
) -> None:
    """Ends the test: rolls the leader, or asks a person if there is any reason to."""
    campaign = results.campaign
    if reasons := [*reasons, *([notices.APPROVAL] if campaign.approval else [])]:
        request_review(conn, campaign, reasons, sends_in_review=sends_in_review)
    else:
        decide(conn, results)


def decide(
    conn: Connection,
    results: TestResults,
    *,
    winner: int | None = None,
    by: str | None = None,
) -> None:
    """Starts the roll with the leader, or with the variant at position `winner`."""
    campaign = results.campaign
    roll_size, released, first_rolled = channel_of(campaign).end_test(conn, campaign, by)
    position = results.leader.winner if winner is None else winner
    is_leader = bool(results.signals) and position == results.leader.winner
    gain, by_spread = Estimate(0, 0, 0), None
    if campaign.is_test and results.has_evidence:
        gain = results.posterior.gain(position)
        by_spread = results.posterior.gain_by_spread(position)
    decision = Decision(
        winner=position,
        tied=winner is None and results.leader.tied,
        chosen_by=by,
        samples=results.samples,
        standings=results.standings,
        gain=gain.times(roll_size),
        gain_by_spread=by_spread and by_spread.times(roll_size),
        horizon=results.horizon,
        currency=reporting_currency(conn),
        roll_size=roll_size,
        exposure=results.exposure,
        ages=results.ages,
        first_rolled=first_rolled,
        signals=results.signals,
        leaders_without_signal=results.leaders_without_signal if is_leader else [],
        is_comparable=results.is_comparable,
    )
    update_campaign(
        conn,
        campaign,
        ("decision", notices.verdict(campaign, decision)),
        notices.winner_chosen(results, decision) if campaign.is_test else None,
        state=CampaignState.ROLLING,
        decision=decision.model_dump(),
        decided_at=now(),
        winner_id=campaign.variants[position].id,
        released=released,
        next_step_at=None,
        paused_from=None,
        review_reasons=None,
        started_at=campaign.started_at or now(),
    )
    decided = load_campaign(conn, campaign.id)
    _learn_from(conn, decided, results)
    channel_of(campaign).start_roll(conn, decided)


def request_review(conn: Connection, campaign: Campaign, reasons: list[str], **values: Any) -> None:
    """Stops the campaign until a person rolls a variant or cancels."""
    update_campaign(
        conn,
        campaign,
        ("review", " ".join(reasons)),
        notices.needs_choice(campaign, reasons, values.get("sends_in_review", False)),
        state=CampaignState.REVIEW,
        review_reasons=reasons,
        next_step_at=None,
        **values,
    )


def _learn_from(conn: Connection, campaign: Campaign, results: TestResults) -> None:
    """Adds the test to the history that priors are learned from.

    Only a test that went to real recipients and ran for its whole time is added.
    """
    if campaign.sandboxed or not campaign.waves or not campaign.waves[0].samples:
        return
    if campaign.trigger:  # People who have just acted respond far more than a list does.
        return
    first, deadline = campaign.waves[0], last_window_end(campaign)
    if deadline is None:
        samples = [Sample(**sample) for sample in required(first.samples)]
        seconds = round((required(first.window_ends_at) - required(first.sent_at)).total_seconds())
    elif now() >= deadline:
        samples = as_one_wave(results.samples, results.posterior, results.exposure)
        seconds = campaign.window_seconds
    else:
        return
    arms = [
        (variant.name, sample, variant.holdout)
        for variant, sample in zip(campaign.variants, samples, strict=True)
        if sample.size
    ]
    if len(arms) > 1 and any(sample.responders for sample in samples):
        signals = signal_as_one_wave(results.signals, campaign.plan.assumptions)
        record_test(
            conn,
            campaign_id=campaign.id,
            name=campaign.name,
            metric=campaign.metric,
            window_seconds=seconds,
            arms=arms,
            signals=[each for each, sample in zip(signals, samples, strict=False) if sample.size],
        )


def review_reasons(conn: Connection, service: Service, results: TestResults) -> list[str]:
    """Lists the guard rails that the test has breached, so that more mail could do harm."""
    campaign = results.campaign
    ids = [variant.id for variant in campaign.variants]
    unsent = count_unsent_test(conn, campaign)
    planned = {id_: size - unsent[id_] for id_, size in zip(ids, campaign.test_sizes, strict=True)}
    return guard_rails(conn, service, campaign, ids[results.leader.winner], planned)


def data_quality_reasons(conn: Connection, results: TestResults, until: datetime) -> list[str]:
    """Lists the reasons why the responses up to `until` may not tell the variants apart."""
    reason = None
    if results.campaign.draft.is_staggered:
        reason = staggered_reason(conn, results.campaign)
    elif results.campaign.traits.sends_mail:
        reason = _about_sending(conn, results) or _about_downtime(conn, results, until)
    reason = reason or _about_few_responses(results)
    return [each for each in (reason, _about_currencies(conn, results, until)) if each]


def _about_currencies(conn: Connection, results: TestResults, until: datetime) -> str | None:
    if results.campaign.metric != "revenue":
        return None
    people = channel_of(results.campaign).responders(conn, results.campaign, until)
    codes = missing_rates(people) if people else []
    if not codes:
        return None
    return (
        f"Orders in {' and '.join(codes)} could not be converted, so the variants' revenue is not "
        "complete. Add a rate under Settings, Currency, and the results are counted again."
    )


def _about_sending(conn: Connection, results: TestResults) -> str | None:
    campaign = results.campaign
    planned = sum(campaign.waves[0].sizes)
    reached = sum(sample.size for sample in results.totals)
    is_cut_short = campaign.plan.schedule and count_unsent_test(conn, campaign).total()
    if not is_cut_short or reached >= _MIN_SHARE_SENT * planned:
        return None
    return (
        f"By the deadline the test had reached only {reached:,} of its "
        f"{plural(planned, 'recipient')}. The relay was too slow, or sending was held up."
    )


def _about_downtime(conn: Connection, results: TestResults, until: datetime) -> str | None:
    campaign = results.campaign
    start = campaign.waves[0 if campaign.plan.schedule else -1].started_at
    down, whole = seconds_down(conn, start, until), (until - start).total_seconds()
    if down <= whole / 2:
        return None
    return (
        f"The web process was down for {duration(down)} of the test's {duration(whole)}. "
        "Links did not work and responses were not counted, so the leader may not be the best."
    )


def _about_few_responses(results: TestResults) -> str | None:
    plan, metric = results.campaign.plan, results.campaign.metric
    rates = [_as_rate(arm) for arm in plan.arms]
    sizes = [round(sample.size * results.exposure) for sample in results.totals]
    responses = sum(sample.responders for sample in results.totals)
    pairs = zip(rates, sizes, strict=True)
    expected = sum(arm.mean * size for arm, size in pairs if isinstance(arm, BetaArm))
    # A level that was only guessed may be far off, so it takes more silence to mean a fault.
    is_silent = (
        not (responses or plan.shared_level) and chance_of_silence(rates, sizes) < _IMPLAUSIBLE
    )
    if not (is_silent or is_too_few(responses, expected)):
        return None
    cause = results.campaign.traits.silence or (
        "The links are probably broken: check that recipients can reach the public address."
        if metric in ("click", "open")
        else "Orders are probably not reaching testroll, or the links are broken."
    )
    who = f"Only {responses:,}" if responses else "Nobody"
    among = plural(sum(sample.size for sample in results.totals), results.campaign.traits.recipient)
    return (
        f"{who} {responded(metric)} among {among}, where about {expected:,.0f} were expected. "
        f"{cause}"
    )


def _as_rate(arm: Arm) -> Arm:
    """Converts a revenue prior to a prior on the lowest order rate that could give it.

    Revenue with mean m and deviation s needs at least m²/(m² + s²) of recipients to order.
    """
    if isinstance(arm, BetaArm) or arm.mean <= 0:
        return arm
    alpha = (arm.mean / arm.sd) ** 2
    beta = (arm.response_sd / arm.sd) ** 2
    return BetaArm(*(min(max(shape, 1e-9), 1e12) for shape in (alpha, beta)))
