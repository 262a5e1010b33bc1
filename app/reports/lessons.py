"""What each test showed, and what testing has earned."""

from collections import defaultdict
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from typing import Any

from pydantic import TypeAdapter
from sqlalchemy import select

from app.campaigns.draft.differences import as_text, differences
from app.campaigns.models import Campaign, load_campaign, required
from app.campaigns.run.gains import TotalGain, has_evidence, total_gains
from app.campaigns.run.results import results_of
from app.currency import load_exchange, reporting_currency
from app.db.tables.campaigns import CampaignState, campaigns
from app.formatting import chance, responded
from app.reports.credits import credits_of
from app.reports.days import Period, day_of
from app.reports.effects import PartEffect, effects_of
from app.reports.mail import MAIL
from app.reports.parts import Counts, Kind
from app.reports.sales import sales_report
from app.stats.decision.beliefs import pooled

# The winner's least chance of being best, for each word.
_SURENESS = ((0.95, "Sure"), (0.8, "Likely"), (0, "Too close to call"))


@dataclass(frozen=True)
class Contender:
    """`differs` has its text for each part that was not the same in all.

    `lift` is how much better the winner is estimated to do than this one: 0.1 is 10%. The estimate
    allows for luck, so it is usually less than the counts suggest.
    """

    name: str
    subject: str
    holdout: bool
    is_winner: bool
    differs: dict[str, str]
    recipients: int
    responders: int
    revenue: float | None
    lift: float | None


@dataclass(frozen=True)
class Lesson:
    """The winner comes first. `lift` is over the best of the others."""

    id: int
    name: str
    decided_on: date
    metric: str
    variants: list[Contender]
    lift: float | None
    chance_best: float | None
    sureness: str
    parts: list[PartEffect] = field(default_factory=list)


def _differences(campaign: Campaign) -> dict[int, dict[str, str]]:
    """By the variant's position."""
    found: dict[int, dict[str, str]] = {v.position: {} for v in campaign.variants if not v.holdout}
    if len(found) > 1 and campaign.traits.sends_mail:
        for row in differences(campaign.draft.variants, campaign.from_name):
            for parts, cell in zip(found.values(), row.cells, strict=True):
                parts[row.part] = " · ".join(filter(None, (parts.get(row.part), as_text(cell))))
    return found


def _count(counts: Counts, campaign_id: int) -> dict[str, Any] | None:
    campaign = load_campaign(counts.conn, campaign_id)
    decision = campaign.decision
    if not (decision and decision.samples and campaign.is_test):
        return None
    is_known, differs = has_evidence(decision), _differences(campaign)
    best, samples = (
        decision.standings[decision.winner],
        pooled(decision.samples, len(campaign.names)),
    )
    contenders = [
        Contender(
            name=variant.name,
            subject="" if variant.holdout else variant.subject,
            holdout=variant.holdout,
            is_winner=standing is best,
            differs=differs.get(variant.position, {}),
            recipients=sample.size,
            responders=sample.responders,
            revenue=sample.total if campaign.metric == "revenue" else None,
            lift=best.mean / standing.mean - 1
            if is_known and standing is not best and standing.mean > 0
            else None,
        )
        for variant, sample, standing in zip(
            campaign.variants, samples, decision.standings, strict=True
        )
    ]
    word = next(word for least, word in _SURENESS if best.chance_best >= least)
    lesson = Lesson(
        id=campaign.id,
        # Not stored, since an erasure can change it.
        name="",
        decided_on=date.fromordinal(day_of(required(campaign.decided_at), counts.zone)),
        metric=campaign.metric,
        variants=sorted(contenders, key=lambda each: (not each.is_winner, each.lift or 0)),
        lift=min((each.lift for each in contenders if each.lift is not None), default=None),
        chance_best=best.chance_best if is_known else None,
        sureness=f"{word}: {chance(best.chance_best)} chance that it is the best"
        if is_known
        else f"No evidence: nobody {responded(campaign.metric)}"
        if decision.is_comparable
        else "No evidence: the test was cut short",
        parts=effects_of(results_of(counts.conn, campaign)),
    )
    return asdict(lesson) | {"decided_on": lesson.decided_on.isoformat()}


def _marks(counts: Counts) -> dict[int, object]:
    """With the name, so that a part which an earlier release stored with one is replaced."""
    decided = (each for each in counts.campaigns.values() if each.decided_at)
    return {each.id: (each.revision, each.name) for each in decided}


LESSONS = Kind("lessons", _marks, _count)
_LESSON_LIST = TypeAdapter(list[Lesson])


def lessons_of(counts: Counts, period: Period, search: str = "") -> list[Lesson]:
    """The newest first. Every word of `search` must be in a name, a subject or a difference."""
    stored = [
        each | {"name": counts.campaigns[id_].name}
        for id_, each in counts.of(LESSONS).items()
        if each and id_ in counts.campaigns
    ]
    days, words = period.days, search.casefold().split()
    found = [
        lesson
        for lesson in _LESSON_LIST.validate_python(stored)
        if lesson.decided_on.toordinal() in days and (not words or _mentions(lesson, words))
    ]
    return sorted(found, key=lambda lesson: (lesson.decided_on, lesson.id), reverse=True)


def _mentions(lesson: Lesson, words: list[str]) -> bool:
    texts = [lesson.name]
    for each in lesson.variants:
        texts += [each.name, each.subject, *each.differs, *each.differs.values()]
    for part in lesson.parts:
        texts += [*part.names, *(version.text for version in part.versions)]
    whole = "\n".join(texts).casefold()
    return all(word in whole for word in words)


@dataclass(frozen=True)
class Earned:
    """Over all tests so far. `in_money` values a gain in clicks or orders at `worth` for each."""

    gain: TotalGain
    worth: float | None = None
    in_money: TotalGain | None = None


def _earnings(counts: Counts, _number: int) -> list[dict[str, Any]]:
    """A response is worth what the responders of the tests with that goal spent, on average.

    What people spend without a click is no part of a click's worth.
    """
    gains = total_gains(counts.conn)
    rows = sales_report(counts, Period()).campaigns if gains else []
    tests = {id_ for id_, lesson in counts.of(LESSONS).items() if lesson}
    rolled = select(*campaigns.c["id", "metric"]).where(
        campaigns.c.state != CampaignState.CANCELLED
    )
    goals = {id_: goal for id_, goal in counts.conn.execute(rolled) if id_ in tests}
    from_clickers = defaultdict[int, float](float)
    for credit in credits_of(counts):
        from_clickers[credit.campaign_id] += credit.from_clickers
    clicks = [row for row in rows if goals.get(row.id) == "click"]
    orders = [row for row in rows if goals.get(row.id) == "conversion"]
    brought: dict[str, list[tuple[float, float]]] = {
        "clicks": [(from_clickers[row.id], row.clicked) for row in clicks],
        "orders": [(row.revenue, row.orders) for row in orders],
    }
    currency = reporting_currency(counts.conn)
    return [asdict(_valued(gain, brought.get(gain.unit, []), currency)) for gain in gains]


def _valued(gain: TotalGain, brought: list[tuple[float, float]], currency: str | None) -> Earned:
    revenue, responses = sum(row[0] for row in brought), sum(row[1] for row in brought)
    if revenue <= 0 or not responses:
        return Earned(gain)
    each = gain.times(revenue / responses)
    money = replace(
        gain, mean=each.mean, low=each.low, high=each.high, unit="revenue", currency=currency
    )
    return Earned(gain, revenue / responses, money)


def _earnings_marks(counts: Counts) -> dict[int, object]:
    """A web page's gain grows with its visitors, who leave no mark, so it is counted daily."""
    inputs = (counts.campaigns, sorted(counts.of(MAIL).items()), sorted(credits_of(counts)))
    return {0: (inputs, load_exchange(counts.conn), counts.today)}


EARNINGS = Kind("earnings", _earnings_marks, _earnings)
_EARNED_LIST = TypeAdapter(list[Earned])


def earned(counts: Counts) -> list[Earned]:
    return _EARNED_LIST.validate_python(counts.of(EARNINGS).get(0, []))
