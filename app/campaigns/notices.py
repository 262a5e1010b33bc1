"""Writes the text of a campaign's timeline entries and of the notices to its owner."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import datetime

from app.campaigns.models import Campaign, Decision
from app.campaigns.run.gains import HORIZONS, MONEY_UNITS, has_evidence, unit_of
from app.campaigns.run.results import TestResults
from app.campaigns.run.schedule import last_window_end
from app.campaigns.state import Notice
from app.currency import format_money
from app.db.tables.deliveries import DeliveryState
from app.formatting import chance, duration, local_time, plural, responded
from app.planning.metrics import METRICS
from app.stats.paper.arms import Sample
from app.stats.paper.posterior import Standing

APPROVAL = "You asked to approve the winner before the roll."


def wave_plan(campaign: Campaign, sizes: Sequence[int], standings: Sequence[Standing] = ()) -> str:
    pairs = list(zip(campaign.names, sizes, strict=True))
    split = ", ".join(f"{name} to {size:,}" for name, size in pairs if size)
    sentences = [f"{_wave_name(campaign, len(campaign.waves) + 1)} goes out: {split}."]
    for position, (name, size) in enumerate(pairs):
        if not size and standings:
            best = chance(standings[position].chance_best)
            sentences.append(f"{name} is left out ({best} chance of being best).")
    return " ".join(sentences)


def window_opened(campaign: Campaign, window_ends_at: datetime) -> str:
    name, zone = _wave_name(campaign, len(campaign.waves)), campaign.time_zone
    if deadline := last_window_end(campaign):
        return f"{name} is out. Responses count until {local_time(deadline, zone)}."
    return f"{name} is out. Responses count until {local_time(window_ends_at, zone)}."


def test_sent(campaign: Campaign, window_ends_at: datetime) -> Notice | None:
    """Announces that a wave is sent. With a deadline waves are many, so only the first is."""
    wave = campaign.waves[-1]
    if wave.number > 1:
        return None
    name = _wave_name(campaign, wave.number)
    body = window_opened(campaign, window_ends_at)
    data = {"wave": wave.number, "sizes": wave.sizes, "window_ends_at": window_ends_at.isoformat()}
    return Notice("test_sent", f"{campaign.name}: {name.lower()} is out", body, data)


def test_of_arrivals(campaign: Campaign) -> str:
    pairs = zip(campaign.names, campaign.plan.sizes, strict=True)
    split = ", ".join(f"{name} to {size:,}" for name, size in pairs if size)
    return f"The first {campaign.traits.arrival}s are the test: {split}."


def test_filled(campaign: Campaign, window_ends_at: datetime) -> Notice:
    tested = plural(campaign.tested, campaign.traits.recipient)
    body = (
        f"The test has its {tested}. The responses of each count "
        f"for {duration(campaign.window_seconds)}, so the winner is chosen at about "
        f"{local_time(window_ends_at, campaign.time_zone)}. {arrivals_meanwhile(campaign)}"
    )
    data = {"wave": 1, "sizes": campaign.plan.sizes, "window_ends_at": window_ends_at.isoformat()}
    return Notice("test_sent", f"{campaign.name}: the test is full", body, data)


def arrivals_meanwhile(campaign: Campaign) -> str:
    *others, last = (variant.name for variant in campaign.variants_outside_test)
    how = "in turn" if campaign.traits.sends_mail else "at random"
    names = f"{', '.join(others)} and {last} {how}" if others else last
    return f"Until then, {campaign.traits.arrival}s get {names}."


def verdict(campaign: Campaign, decision: Decision) -> str:
    winner = campaign.variants[decision.winner]
    rest = plural(decision.roll_size, "recipient")
    hour = winner.arrive_at or campaign.arrive_at
    when = f", at {hour} local time" if hour else ""
    if not campaign.is_test:
        each = f"each {campaign.traits.arrival}"
        return f"Sending to {each if campaign.is_ongoing else rest}{when}."
    rest = f"all later {campaign.traits.arrival}s" if campaign.is_ongoing else f"the other {rest}"
    sequel = (
        f"It is the holdout, so nothing is sent to {rest}."
        if winner.holdout
        else f"It goes to {rest}{when}."
    )
    change = signal_change(campaign, decision)
    return " ".join(filter(None, (_why_it_won(campaign, decision), sequel, change)))


def outcome(decision: Decision) -> str:
    """What the winner did, in the words that follow its name."""
    if decision.tied:
        return "was drawn after a tie"
    return "won" if has_evidence(decision) and not decision.chosen_by else "was chosen"


def no_evidence(campaign: Campaign, decision: Decision) -> str:
    if not decision.is_comparable:
        return "No evidence: the test ended before every hour had had its time."
    return f"No evidence: nobody in the test {responded(campaign.metric)}."


def signal_change(campaign: Campaign, found: Decision | TestResults) -> str | None:
    """Says that the step before the goal changed the winner, or the leader where people choose."""
    assumptions, leaders_without = campaign.plan.assumptions, found.leaders_without_signal
    if not (leaders_without and assumptions and assumptions.signal):
        return None
    step, goal = METRICS[assumptions.signal.metric].noun, METRICS[campaign.metric].noun
    *others, last = (campaign.names[position] for position in leaders_without)
    alone = f"{', '.join(others)} and {last} tied" if others else f"{last} was ahead"
    what = "winner" if isinstance(found, Decision) and not found.chosen_by else "leader"
    return f"{step.capitalize()} changed the {what}: on {goal} alone, {alone}."


def winner_chosen(results: TestResults, decision: Decision) -> Notice:
    campaign = results.campaign
    name = campaign.names[decision.winner]
    title = f"{campaign.name}: {name} {outcome(decision)}"
    data = {
        "winner": name,
        "tied": decision.tied,
        "signal_changed_winner": bool(decision.leaders_without_signal),
        "gain": asdict(decision.gain),
        "variants": [
            {"name": name, "recipients": sample.size, "responses": sample.responders}
            for name, sample in zip(campaign.names, results.totals, strict=True)
        ],
    }
    sequel = "" if campaign.variants[decision.winner].holdout else campaign.traits.after_decision
    news = f"{verdict(campaign, decision)} {sequel}".strip()
    body = "\n".join([news, "", *_result_lines(results, decision)])
    return Notice("winner_chosen", title, body, data)


def delivery_summary(counts: Mapping[str, int]) -> str:
    tally = ", ".join(f"{number:,} {state}" for state, number in counts.items() if number)
    summary = f"Finished: {tally}."
    if counts[DeliveryState.UNKNOWN]:
        summary += " An unknown message may have arrived, so it is resent only if you ask."
    return summary


def roll_done(campaign: Campaign, counts: Mapping[str, int]) -> Notice:
    body = delivery_summary(counts)
    if campaign.is_test and (decision := campaign.decision):
        lines = _result_lines(TestResults(campaign, decision.samples), decision)
        why = (
            _why_it_won(campaign, decision),
            signal_change(campaign, decision),
        )
        body = "\n".join([body, "", *filter(None, why), *lines])
    data = {"winner": campaign.winner and campaign.winner.name, "deliveries": dict(counts)}
    return Notice("roll_done", f"{campaign.name}: sending is done", body, data)


def needs_choice(campaign: Campaign, reasons: Sequence[str], keeps_sending: bool = False) -> Notice:
    meanwhile = (
        f"Roll a variant, or cancel. {arrivals_meanwhile(campaign)}"
        if keeps_sending
        else "Nothing more is sent until you roll a variant or cancel."
    )
    body = "\n\n".join([*reasons, meanwhile])
    title = f"{campaign.name} needs your decision"
    return Notice("attention", title, body, {"reasons": list(reasons)})


def paused(campaign: Campaign, reason: str) -> Notice:
    body = f"{reason}\n\nNothing is sent until you resume it."
    return Notice("attention", f"{campaign.name} is paused", body, {"reasons": [reason]})


def _wave_name(campaign: Campaign, number: int) -> str:
    most = campaign.max_waves
    return "The test" if most == 1 else f"Wave {number} of up to {most}"


def _why_it_won(campaign: Campaign, decision: Decision) -> str:
    winner = campaign.variants[decision.winner]
    best = chance(decision.standings[decision.winner].chance_best)
    if decision.samples and not has_evidence(decision):
        how = "A seeded draw picked" if decision.tied else "What was expected beforehand favours"
        how = f"{decision.chosen_by} chose" if decision.chosen_by else how
        return f"{no_evidence(campaign, decision)} {how} {winner.name}."
    if decision.tied:
        return f"It was a tie, and a seeded draw picked {winner.name}."
    if decision.chosen_by:
        return f"{decision.chosen_by} chose {winner.name} (chance of being best: {best})."
    if not decision.samples:
        return f"No test was worth running: {winner.name} is expected to earn most."
    reason = f"{winner.name} won (chance of being best: {best})."
    if winner.holdout:
        reason += " Mailing would earn less than not mailing."
    return reason


def _result_lines(results: TestResults, decision: Decision) -> list[str]:
    campaign = results.campaign
    rows = zip(campaign.names, results.totals, decision.standings, strict=True)
    lines = [_result_line(campaign, decision, *row) for row in rows]
    return [*lines, _gain_line(campaign, decision)] if has_evidence(decision) else lines


def _gain_line(campaign: Campaign, decision: Decision) -> str:
    unit = unit_of(campaign.metric, campaign.variants)
    mean, low, high = (
        format_money(each, decision.currency, 0) if unit in MONEY_UNITS else f"{round(each):,}"
        for each in vars(decision.gain).values()
    )
    if campaign.is_ongoing:
        unit += f", over {plural(decision.roll_size, f'further {campaign.traits.arrival}')}"
    return (
        f"Estimated gain over picking at random ({unit}): {mean}, "
        f"with a 95% interval from {low} to {high}. {HORIZONS[decision.horizon]}."
    )


def _result_line(
    campaign: Campaign, decision: Decision, name: str, sample: Sample, standing: Standing
) -> str:
    metric = campaign.metric
    estimate = (
        f"estimated revenue {format_money(standing.mean, decision.currency, 2)} "
        f"a {campaign.traits.recipient}"
        if metric == "revenue"
        else f"estimated rate {standing.mean:.2%}"
    )
    counts = f"{sample.responders:,} of {sample.size:,} {responded(metric)}"
    return f"{name}: {counts}" + (f", {estimate} so far" if decision.is_comparable else "")
