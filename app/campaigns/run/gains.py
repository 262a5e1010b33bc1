"""What rolling the winner earns over picking a variant at random: for one campaign, and for all."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Protocol

from sqlalchemy import Connection, select

from app.campaigns.channels import channel_of
from app.campaigns.models import Campaign, Decision, load_campaign, required
from app.campaigns.ongoing.progress import count_rolled
from app.currency import reporting_currency
from app.db.tables.campaigns import IS_ONGOING, SENDS_MAIL, CampaignState, campaigns, variants
from app.planning.metrics import METRICS
from app.stats.decision.beliefs import Horizon
from app.stats.decision.spread import GainBySpread, total_gain
from app.stats.paper.posterior import Estimate

MONEY_UNITS = ("revenue", "profit")
# What each horizon means, to follow a figure.
HORIZONS: dict[Horizon, str] = {
    "so_far": "Counts responses only as far as the test had seen them",
    "deadline": "Counts the responses expected by the deadline",
    "eventual": "Eventual: counts the responses that are still to come",
}


@dataclass(frozen=True)
class Gain(Estimate):
    """For the whole roll, from the posterior. `share` is of what a random pick should earn.

    `horizon` says which responses are counted: those seen `so_far` in the test, those expected by
    the `deadline`, or the `eventual` ones.
    """

    unit: str
    share: float | None
    horizon: Horizon
    currency: str | None


@dataclass(frozen=True)
class TotalGain(Estimate):
    """Of so many finished `campaigns` that share a `unit`. `horizon` is their shortest."""

    unit: str
    campaigns: int
    horizon: Horizon = "so_far"
    currency: str | None = None


class Priced(Protocol):
    """A variant's profit from one response, and its cost for each recipient."""

    @property
    def value(self) -> float: ...
    @property
    def cost(self) -> float: ...


def is_priced(variants: Iterable[Priced]) -> bool:
    return any(variant.value != 1 or variant.cost for variant in variants)


def unit_of(metric: str, variants: Iterable[Priced]) -> str:
    """Names what a gain is measured in: profit if any variant is priced, or else responses."""
    return "profit" if is_priced(variants) else METRICS[metric].noun


def has_evidence(decision: Decision) -> bool:
    return decision.is_comparable and any(s.responders for wave in decision.samples for s in wave)


def gain_of(conn: Connection, campaign: Campaign) -> Gain | None:
    """None where nobody responded. An ongoing campaign's is over its arrivals so far."""
    decision = campaign.decision
    if decision is None or not campaign.is_test or not has_evidence(decision):
        return None
    at_random = decision.roll_size * fmean(standing.profit for standing in decision.standings)
    unit = unit_of(campaign.metric, campaign.variants)
    return Gain(
        **vars(decision.gain.times(_share_rolled(conn, campaign))),
        unit=unit,
        share=decision.gain.mean / at_random if at_random > 0 else None,
        horizon=decision.horizon,
        currency=(decision.currency or reporting_currency(conn)) if unit in MONEY_UNITS else None,
    )


def _share_rolled(conn: Connection, campaign: Campaign) -> float:
    roll_size = required(campaign.decision).roll_size
    if not campaign.is_ongoing:
        return 1
    return channel_of(campaign).count_rolled(conn, campaign) / roll_size


def total_gains(conn: Connection) -> list[TotalGain]:
    """Adds up the gains of finished tests to real recipients."""
    groups: dict[tuple[str, str], list[tuple[Decision, float]]] = defaultdict(list)
    currency = reporting_currency(conn)
    for unit, decision, share in _rolled_tests(conn):
        code = (decision.currency or currency) if unit in MONEY_UNITS else None
        if has_evidence(decision):
            groups[unit, code or ""].append((decision, share))
    return [_added_up(*key, group) for key, group in sorted(groups.items())]


def _rolled_tests(conn: Connection) -> Iterator[tuple[str, Decision, float]]:
    """Each test's unit and decision, and the share of its roll that has been sent."""
    row = campaigns.c
    is_done = (row.state == CampaignState.DONE) & ~row.is_sample & ~IS_ONGOING
    is_rolled = ~row.sandboxed & (is_done | (IS_ONGOING & row.winner_id.is_not(None)))
    prices = select(*variants.c["campaign_id", "value", "cost"]).join(campaigns).where(is_rolled)
    arms = defaultdict(list)
    for arm in conn.execute(prices):
        arms[arm.campaign_id].append(arm)
    query = select(row.id, row.metric, row.decision, IS_ONGOING, SENDS_MAIL).where(is_rolled)
    tests = [t for t in conn.execute(query.order_by(IS_ONGOING, row.id)) if len(arms[t.id]) > 1]
    rolled = count_rolled(conn, [id_ for id_, _, _, ongoing, mails in tests if ongoing and mails])
    for id_, metric, stored, is_ongoing, _ in tests:
        decision, share = Decision.model_validate(stored), 1.0
        if id_ in rolled:
            share = rolled[id_] / decision.roll_size
        elif is_ongoing:
            share = _share_rolled(conn, load_campaign(conn, id_))
        yield unit_of(metric, arms[id_]), decision, share


def _added_up(unit: str, currency: str, tests: Sequence[tuple[Decision, float]]) -> TotalGain:
    """Gains that rest on a typed σ would all be wrong together, so their intervals are added."""
    shared: list[GainBySpread] = []
    parts: list[Estimate] = []
    for decision, share in tests:
        if decision.gain_by_spread and len(tests) > 1:
            shared.append(decision.gain_by_spread.times(share))
        else:
            parts.append(decision.gain.times(share))
    parts += [total_gain(shared)] if shared else []
    mean, low, high = map(sum, zip(*(vars(part).values() for part in parts), strict=True))
    horizon = min((decision.horizon for decision, _ in tests), key=list(HORIZONS).index)
    return TotalGain(mean, low, high, unit, len(tests), horizon, currency or None)
