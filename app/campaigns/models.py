"""Typed records for a campaign, its variants, waves and timeline, and the queries to load them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, TypeVar

from pydantic import BaseModel
from sqlalchemy import Connection, RowMapping, bindparam, select

from app.audience.arrivals import count_arrivals
from app.campaigns.channels.traits import TRAITS, ChannelName, Traits
from app.campaigns.schemas import CampaignOptions, Draft, Metric, VariantDraft
from app.db.records import all_as
from app.db.tables.arrivals import ArrivalState
from app.db.tables.campaigns import (
    SENDING_STATES,
    CampaignState,
    campaigns,
    timeline,
    variants,
    waves,
)
from app.db.tables.deliveries import DeliveryState
from app.delivery.progress import counts
from app.errors import NotFoundError
from app.mail.content import Format
from app.stats.decision.assumptions import Assumptions
from app.stats.decision.beliefs import Horizon
from app.stats.decision.spread import GainBySpread
from app.stats.paper.arms import BetaArm, NormalArm, Sample
from app.stats.paper.posterior import Estimate, Standing
from app.stats.waves.deadline import Schedule

FINISHED_STATES = (CampaignState.DONE, CampaignState.CANCELLED)

# These columns are renamed because `Campaign` uses their names for the loaded or parsed values.
_FIELD_NAMES = {"waves": "wave_limit", "plan": "stored_plan", "decision": "stored_decision"}

_Value = TypeVar("_Value")


class VariedPart(BaseModel):
    """Differences that always come together, such as a picture and its alt text."""

    names: list[str]
    # By variant: the number of its version. None for a holdout.
    versions: list[int | None]
    # By version.
    texts: list[str]
    pictures: list[str]


class FrozenPlan(BaseModel):
    """The priors and test sizes that are stored at launch."""

    population: int
    arms: list[BetaArm | NormalArm]
    # Of the first wave.
    sizes: list[int]
    # What the priors rest on, in a sentence.
    basis: str
    # Whether the responses set the campaign's level, and the priors only the variants' effects.
    shared_level: bool = False
    # For a campaign with a deadline.
    schedule: Schedule | None = None
    # Of suggested priors.
    assumptions: Assumptions | None = None
    # How many can be in a test of clicks or opens, where that is not everyone.
    tracked: int | None = None
    # Until a worker has selected the recipients, `population` is from a sample.
    is_estimate: bool = False
    # Variants that have the same version of a part share evidence.
    parts: list[VariedPart] = []


class Decision(BaseModel):
    """The choice of the winner, stored with the results that it rested on."""

    # The position of the variant that was rolled.
    winner: int
    tied: bool
    # Who chose. None when the service did.
    chosen_by: str | None
    # The counts that it rested on, by wave and then by variant.
    samples: list[list[Sample]]
    standings: list[Standing]
    # Profit over picking a variant at random, for the whole roll.
    gain: Estimate
    # The same, for the total over campaigns. Typed priors have none.
    gain_by_spread: GainBySpread | None = None
    horizon: Horizon = "deadline"
    currency: str | None = None
    roll_size: int
    # The share of the response by the deadline that the samples had had time to give.
    exposure: float = 1.0
    # The seconds that each wave had had to respond.
    ages: list[float] = []
    # Of an ongoing campaign: the position from which deliveries get the winner.
    first_rolled: int = 0
    # As `samples`, for the step before the goal.
    signals: list[list[Sample]] = []
    # If that step changed the winner: the position that led without it, or those that tied.
    leaders_without_signal: list[int] = []
    # False if a person cut a test of hours short. Then `samples` changed no belief.
    is_comparable: bool = True


@dataclass(frozen=True)
class Variant:
    id: int
    campaign_id: int
    position: int
    name: str
    holdout: bool
    subject: str
    from_name: str
    preheader: str
    format: Format
    body: str
    value: float
    cost: float
    prior: dict[str, float | None] | None
    links: list[str]
    compiler_version: int
    arrive_at: str | None
    payload: Any


@dataclass(frozen=True)
class Wave:
    """One batch of the test. `sizes` and `samples` are in the order of the variants."""

    campaign_id: int
    number: int
    sizes: list[int]
    explanation: str
    started_at: datetime
    # Both are set once the wave is out.
    sent_at: datetime | None
    window_ends_at: datetime | None
    # The fields of a `Sample` for each variant, stored as the window ends.
    samples: list[dict[str, Any]] | None


@dataclass(frozen=True)
class TimelineEntry:
    id: int
    campaign_id: int
    at: datetime
    kind: str
    text: str


@dataclass(frozen=True)
class CampaignFields:
    """A row of the `campaigns` table, where the columns are explained."""

    id: int
    name: str
    state: CampaignState
    revision: int
    is_sample: bool
    created_at: datetime
    # The draft.
    channel: ChannelName
    key: str | None
    audience: dict[str, Any]
    from_email: str
    from_name: str
    reply_to: str
    postal_address: str
    language: str | None
    utm: dict[str, str]
    fallbacks: dict[str, str]
    brand: dict[str, str] | None
    notify: list[str]
    metric: Metric
    window_seconds: int
    wave_limit: int
    decide_within_seconds: int | None
    has_default_timing: bool
    typical: float | None
    difference: str | None
    cautious: bool
    test_size: int | None
    approval: bool
    time_zone: str
    quiet_hours: dict[str, str] | None
    local_quiet_hours: bool
    time_zone_field: str | None
    arrive_at: str | None
    scheduled_at: datetime | None
    trigger: dict[str, Any] | None
    expected_recipients: int | None
    replaces_id: int | None
    # Frozen at launch.
    launched_at: datetime | None
    sandboxed: bool
    seed: int | None
    population: int | None
    stored_plan: dict[str, Any] | None
    # Progress.
    enrolled: int | None
    released: int
    timed_below: int | None
    started_at: datetime | None
    next_step_at: datetime | None
    paused_from: CampaignState | None
    review_reasons: list[str] | None
    stored_decision: dict[str, Any] | None
    decided_at: datetime | None
    winner_id: int | None
    finished_at: datetime | None
    content_revision: int
    replaced_by_id: int | None
    sends_in_review: bool

    @property
    def traits(self) -> Traits:
        return TRAITS[self.channel]

    @property
    def is_ongoing(self) -> bool:
        return self.trigger is not None or self.traits.is_ongoing

    @property
    def takes_arrivals(self) -> bool:
        return self.is_ongoing and not (self.finished_at or self.replaced_by_id)

    @property
    def can_be_challenged(self) -> bool:
        return self.takes_arrivals and self.winner_id is not None

    @property
    def is_sending(self) -> bool:
        """As `IS_SENDING` says in SQL."""
        is_in_review = self.state == CampaignState.REVIEW
        is_open = self.state in SENDING_STATES or (is_in_review and self.sends_in_review)
        return self.traits.sends_mail and is_open


@dataclass(frozen=True)
class ListedCampaign(CampaignFields):
    # The winning variant's name.
    winner: str | None


@dataclass(frozen=True)
class Campaign(CampaignFields):
    """A campaign with its variants and the waves released so far."""

    variants: Sequence[Variant]
    waves: Sequence[Wave]

    @property
    def names(self) -> list[str]:
        return [variant.name for variant in self.variants]

    @property
    def is_test(self) -> bool:
        return len(self.variants) > 1

    @property
    def has_own_windows(self) -> bool:
        """Whether each person's responses count for the window from their own message."""
        return self.is_ongoing or (self.timed_below is not None and self.draft.is_staggered)

    @property
    def tested(self) -> int:
        return sum(sum(wave.sizes) for wave in self.waves)

    @property
    def max_waves(self) -> int:
        """The most waves that the plan may send. Only after launch."""
        schedule = self.plan.schedule
        return len(schedule.window_ends) if schedule else self.wave_limit

    @property
    def test_sizes(self) -> list[int]:
        """Each variant's recipients in the waves so far, or its planned size before the first."""
        if self.waves:
            return [sum(sizes) for sizes in zip(*(wave.sizes for wave in self.waves), strict=True)]
        return [0] * len(self.variants) if self.decision else list(self.plan.sizes)

    @property
    def winner(self) -> Variant | None:
        return self.variants[self.decision.winner] if self.decision else None

    @property
    def variants_outside_test(self) -> Sequence[Variant]:
        """What arrivals who are no part of the test get, in turn."""
        if self.winner:
            return [self.winner]
        if self.replaces_id:
            return self.variants[:1]
        return [variant for variant in self.variants if not variant.holdout]

    @cached_property
    def plan(self) -> FrozenPlan:
        """The plan that was frozen at launch. A draft has none."""
        return FrozenPlan.model_validate(self.stored_plan)

    @cached_property
    def decision(self) -> Decision | None:
        return Decision.model_validate(self.stored_decision) if self.stored_decision else None

    @cached_property
    def draft(self) -> Draft:
        options = _pick(self, CampaignOptions) | self.audience
        # The columns always hold the times that apply, and a draft only the one that was chosen.
        if self.has_default_timing or self.decide_within_seconds:
            options["window_seconds"] = None
        if self.has_default_timing:
            options["decide_within_seconds"] = None
        drafts = [_pick(variant, VariantDraft) for variant in self.variants]
        return Draft.model_validate(options | {"variants": drafts, "brand": self.brand})


def required(value: _Value | None) -> _Value:
    """Returns a field that is empty at first, but that the campaign's state says is set by now."""
    if value is None:
        raise ValueError("The campaign lacks a value that its state requires.")
    return value


_IDS = bindparam("ids", type_=campaigns.c.id.type, expanding=True)
_CAMPAIGNS = select(campaigns).where(campaigns.c.id.in_(_IDS))
_LOCKED = _CAMPAIGNS.with_for_update(key_share=True)
_VARIANTS = select(variants).where(variants.c.campaign_id.in_(_IDS)).order_by(variants.c.position)
_WAVES = select(waves).where(waves.c.campaign_id.in_(_IDS)).order_by(waves.c.number)


def load_campaign(conn: Connection, campaign_id: int, *, lock: bool = False) -> Campaign:
    if found := load_campaigns(conn, [campaign_id], lock=lock):
        return found[0]
    raise NotFoundError(f"There is no campaign {campaign_id}.")


def load_campaigns(conn: Connection, ids: Sequence[int], *, lock: bool = False) -> list[Campaign]:
    """Those that exist, in the order of `ids`."""
    asked = {"ids": ids}
    found = conn.execute(_LOCKED if lock else _CAMPAIGNS, asked).mappings()
    rows = {row["id"]: row for row in found}
    its_variants, its_waves = defaultdict(list), defaultdict(list)
    for variant in all_as(Variant, conn.execute(_VARIANTS, asked)):
        its_variants[variant.campaign_id].append(variant)
    for wave in all_as(Wave, conn.execute(_WAVES, asked)):
        its_waves[wave.campaign_id].append(wave)
    return [
        Campaign(**_as_fields(rows[id_]), variants=its_variants[id_], waves=its_waves[id_])
        for id_ in ids
        if id_ in rows
    ]


def list_campaigns(
    conn: Connection, *, states: Sequence[str] = (), limit: int = 50, before_id: int | None = None
) -> list[ListedCampaign]:
    """Lists campaigns, newest first."""
    query = select(campaigns, variants.c.name.label("winner")).outerjoin(
        variants, variants.c.id == campaigns.c.winner_id
    )
    if states:
        query = query.where(campaigns.c.state.in_(states))
    if before_id:
        query = query.where(campaigns.c.id < before_id)
    found = conn.execute(query.order_by(campaigns.c.id.desc()).limit(limit))
    return [ListedCampaign(**_as_fields(row)) for row in found.mappings()]


def timeline_of(conn: Connection, campaign_id: int) -> list[TimelineEntry]:
    query = select(timeline).where(timeline.c.campaign_id == campaign_id)
    return all_as(TimelineEntry, conn.execute(query.order_by(timeline.c.id)))


def _as_fields(row: RowMapping) -> dict[str, Any]:
    fields = {_FIELD_NAMES.get(column, column): value for column, value in row.items()}
    fields["state"] = CampaignState(row["state"])
    fields["paused_from"] = row["paused_from"] and CampaignState(row["paused_from"])
    return fields


def _pick(record: Campaign | Variant, model: type[BaseModel]) -> dict[str, Any]:
    return {name: value for name, value in vars(record).items() if name in model.model_fields}


def delivery_counts(conn: Connection, campaign: Campaign) -> dict[str, int]:
    """Counts deliveries by state. Those not yet created count as pending."""
    found = dict(counts(conn, campaign.id))
    found[DeliveryState.PENDING] += max(0, (campaign.population or 0) - sum(found.values()))
    if campaign.is_ongoing:
        found[DeliveryState.PENDING] += count_arrivals(conn, campaign.id)[ArrivalState.WAITING]
    return found
