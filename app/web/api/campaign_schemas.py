"""The request and response bodies of the campaign API."""

import json
from datetime import datetime
from typing import Any, Self

from pydantic import BaseModel, Field, model_validator
from sqlalchemy import Connection

from app.audience.selection.query import count
from app.campaigns.channels import channel_of
from app.campaigns.channels.traits import ChannelName
from app.campaigns.draft.checks import given_population
from app.campaigns.models import Campaign, FrozenPlan, timeline_of
from app.campaigns.run.gains import Gain, gain_of
from app.campaigns.run.results import TestResults, results_of
from app.campaigns.schemas import (
    MAX_WINDOW_SECONDS,
    Body,
    CampaignOptions,
    Draft,
    Line,
    Moment,
    Name,
    Part,
    RowId,
    VariantDraft,
)
from app.errors import InputError
from app.mail.content import Format
from app.reports.campaign import Arrivals, arrivals_of
from app.stats.paper.plans import MAX_ARMS
from app.web.context import current_service

_FORMATS: tuple[Format, ...] = ("html", "markdown", "mjml", "visual")
_TIMING = ("window_seconds", "decide_within_seconds")
# A deadline with less for each wave has no room for them all.
_MIN_SECONDS_A_WAVE = 9


class NamedBody(BaseModel):
    """A body that is given under the name of its format."""

    html: Body | None = None
    markdown: Body | None = None
    mjml: Body | None = None
    visual: dict[str, Any] | None = None

    def named_body(self, *, has_plain_body: bool) -> tuple[Format, str] | None:
        """The format and the text, if one is given. Raises ValueError for more than one body."""
        given = [name for name in _FORMATS if getattr(self, name) is not None]
        if len(given) + has_plain_body > 1:
            raise ValueError("give only one of html, markdown, mjml, visual and body")
        if self.visual is not None:
            return "visual", json.dumps(self.visual, ensure_ascii=False)
        return (given[0], getattr(self, given[0])) if given else None


class VariantInput(NamedBody, VariantDraft):
    """The body is one of `html`, `markdown` and `mjml`, or `body` with its `format`.

    A visual document is given as the object `visual`, or as JSON text in `body`.
    A holdout without a `value` takes the highest among the other variants.
    """

    @model_validator(mode="after")
    def _take_the_body(self) -> Self:
        if named := self.named_body(has_plain_body=bool(self.body)):
            self.format, self.body = named
        return self


class CampaignChanges(CampaignOptions):
    """Fields that are left out keep their values. `variants` replaces all variants."""

    list_id: RowId | None = Field(default=None, description="Short for one of `list_ids`.")
    waves: int = Field(
        default=1, ge=1, le=3, description="Above 1: a deadline of so many `window_seconds`."
    )
    variants: list[VariantInput] = Field(default=[], max_length=MAX_ARMS)

    def applied_to(self, draft: Draft) -> Draft:
        changes = {name: getattr(self, name) for name in self.model_fields_set - {"waves"}}
        if list_id := changes.pop("list_id", None):
            changes["list_ids"] = list(dict.fromkeys([list_id, *self.list_ids]))
        if "variants" in changes:
            changes["variants"] = [self._as_draft(variant) for variant in self.variants]
        return draft.changed(changes | dict(zip(_TIMING, self._timing(draft), strict=True)))

    def _timing(self, draft: Draft) -> tuple[int | None, int | None]:
        """Returns the window and the deadline. Giving one removes the other."""
        if deadline := self.decide_within_seconds:
            # A campaign with a deadline is given out with these values, and may be sent back so.
            for name, implied in (("waves", 1), ("window_seconds", deadline)):
                if getattr(self, name) not in (None, implied):
                    raise InputError(
                        f"Give either decide_within_seconds or {name}, not both.", name
                    )
            return None, deadline
        if self.waves > 1:
            window = self.window_seconds or draft.window_seconds
            if window is None:
                return None, draft.decide_within_seconds
            return None, min(self.waves * max(window, _MIN_SECONDS_A_WAVE), MAX_WINDOW_SECONDS)
        if "window_seconds" in self.model_fields_set:
            return self.window_seconds, None
        if "waves" in self.model_fields_set:
            return draft.response_seconds, None
        if "decide_within_seconds" in self.model_fields_set and draft.decide_within_seconds:
            return None, None
        return draft.window_seconds, draft.decide_within_seconds

    def _as_draft(self, variant: VariantInput) -> VariantDraft:
        values = variant.model_dump(exclude=set(NamedBody.model_fields))
        if variant.holdout and "value" not in variant.model_fields_set:
            # An order is worth as much without the mail. Left at 1, this would pick the winner.
            values["value"] = max((v.value for v in self.variants if not v.holdout), default=1.0)
        return VariantDraft(**values)


class NewCampaign(CampaignChanges):
    """The sender and the time zone default to those in the settings."""

    variants: list[VariantInput] = Field(min_length=1, max_length=MAX_ARMS)


class CampaignQuery(Part):
    state: Name | None = None
    before_id: RowId | None = Field(default=None, description="The last id of the page before.")
    limit: int = Field(default=50, ge=1, le=500)


class PreviewQuery(Part):
    contact_id: RowId | None = Field(default=None, description="Or else the audience's first.")


class RollChoice(Part):
    variant: Name | None = Field(default=None, description="A name. If left out, the leader.")


class CopyChoice(BaseModel):
    leave_out_recipients: bool | None = Field(
        default=None, description="Those sent the original. By default, if it was cancelled."
    )


class NewStart(Part):
    scheduled_at: Moment | None = Field(description="Null starts it now.")


class TrialRecipients(Part):
    to: list[Line]


class VariantOutput(VariantDraft):
    """Results are those of the test, and stay as they were at the decision."""

    test_size: int | None = Field(default=None, description="As planned, over the waves so far.")
    sample_size: int = Field(default=0, description="Those whom the test reached.")
    responses: int = Field(default=0, description="People who responded.")
    total: float = Field(default=0, description="Their revenue, or for a rate their number.")
    posterior_mean: float | None = None
    posterior_interval: list[float] | None = Field(default=None, description="Central 95%.")
    chance_best: float | None = None
    expected_loss: float | None = None


class WaveOutput(BaseModel):
    number: int
    sizes: list[int]
    responses: list[int]
    explanation: str
    started_at: datetime
    sent_at: datetime | None
    window_ends_at: datetime | None


class DeliveryCounts(BaseModel):
    pending: int
    sent: int
    failed: int
    skipped: int
    unknown: int


class TimelineEntry(BaseModel):
    at: datetime
    kind: str
    text: str


class CampaignSummary(BaseModel):
    id: int
    name: str
    channel: ChannelName
    state: str
    winner: str | None
    is_sample: bool
    sandboxed: bool
    population: int | None
    created_at: datetime
    launched_at: datetime | None
    decided_at: datetime | None
    finished_at: datetime | None


class CampaignList(BaseModel):
    campaigns: list[CampaignSummary]


class CampaignOutput(CampaignSummary, CampaignOptions):
    is_estimate: bool = Field(description="A worker has yet to count `population` exactly.")
    window_seconds: int = Field(description="With a deadline, the deadline.")
    waves: int = Field(description="1, unless it ran in several fixed windows.")
    tracked: int | None = Field(
        description="How many can be in a test of clicks or opens, where that is not everyone."
    )
    seed: int | None
    prior_basis: str | None
    review_reasons: list[str]
    tied: bool
    chosen_by: str | None
    gain: Gain | None = Field(description="The roll's profit over picking at random.")
    variants: list[VariantOutput]
    max_waves: int | None = Field(description="The most waves that the plan may send.")
    sent_waves: list[WaveOutput]
    deliveries: DeliveryCounts
    arrivals: Arrivals | None = Field(description="Once an ongoing campaign is launched.")
    replaced_by_id: int | None = Field(description="The challenger's test that has taken over.")
    timeline: list[TimelineEntry]


class Finding(BaseModel):
    field: str | None
    message: str


class CopyOutput(CampaignOutput):
    warnings: list[Finding]


class MissingFieldOutput(BaseModel):
    name: str = Field(description="As it is printed, and as `fallbacks` names it.")
    column: str = Field(description="As `required_fields` names it.")
    people: int = Field(description="How many would see it and lack it.")
    fallback: str
    is_left_out: bool


class TimeZoneCounts(BaseModel):
    """Of the audience. All but the `known` get the campaign's zone."""

    known: int
    empty: int
    unreadable: int


class ChecksOutput(BaseModel):
    errors: list[Finding]
    warnings: list[Finding]
    missing_fields: list[MissingFieldOutput]
    time_zones: TimeZoneCounts | None = Field(description="For a campaign in local time.")


class PreviewOutput(BaseModel):
    name: str
    subject: str
    html: str
    text: str


class Previews(BaseModel):
    variants: list[PreviewOutput]


class TrialOutput(BaseModel):
    sent: int


def describe(conn: Connection, campaign: Campaign) -> CampaignOutput:
    decision = campaign.decision
    results = results_of(conn, campaign) if campaign.stored_plan else None
    given = None if results else given_population(conn, campaign.id, campaign.draft)
    plan = campaign.plan if results else _plan_so_far(conn, campaign, given)
    stored = {name: getattr(campaign, name) for name in (*CampaignSummary.model_fields, *_TIMING)}
    return CampaignOutput.model_validate(
        campaign.draft.model_dump(exclude={"brand"})
        | stored
        | {
            "winner": campaign.winner and campaign.winner.name,
            "population": plan.population if plan else given,
            "is_estimate": bool(plan and plan.is_estimate and not campaign.finished_at),
            "waves": campaign.wave_limit,
            "tracked": plan and plan.tracked,
            "seed": campaign.seed,
            "prior_basis": plan and plan.basis,
            "review_reasons": campaign.review_reasons or [],
            "tied": bool(decision and decision.tied),
            "chosen_by": decision and decision.chosen_by,
            "gain": gain_of(conn, campaign),
            "variants": [
                variant.model_dump() | _variant_results(position, plan, results)
                for position, variant in enumerate(campaign.draft.variants)
            ],
            "max_waves": plan
            and (len(plan.schedule.window_ends) if plan.schedule else campaign.wave_limit),
            "sent_waves": _waves(results) if results else [],
            "deliveries": channel_of(campaign).delivery_counts(conn, campaign),
            "arrivals": arrivals_of(conn, campaign),
            "replaced_by_id": campaign.replaced_by_id,
            "timeline": [vars(entry) for entry in timeline_of(conn, campaign.id)],
        }
    )


def _plan_so_far(conn: Connection, campaign: Campaign, given: int | None) -> FrozenPlan | None:
    draft, channel = campaign.draft, channel_of(campaign)
    try:
        size = count(conn, draft.audience) if draft.list_ids else given or 0
        return channel.plan(current_service(), conn, draft, size)
    except InputError:
        return None


def _variant_results(
    position: int, plan: FrozenPlan | None, results: TestResults | None
) -> dict[str, Any]:
    if plan is None:
        return {}
    if results is None:
        return {"test_size": plan.sizes[position], "posterior_mean": plan.arms[position].mean}
    sample, standing = results.totals[position], results.standings[position]
    counts = {
        "test_size": results.campaign.test_sizes[position],
        "sample_size": sample.size,
        "responses": sample.responders,
        "total": sample.total,
    }
    if not results.is_comparable:
        return counts
    return counts | {
        "posterior_mean": standing.mean,
        "posterior_interval": [standing.low, standing.high],
        "chance_best": standing.chance_best,
        "expected_loss": standing.expected_loss,
    }


def _waves(results: TestResults) -> list[dict[str, Any]]:
    return [
        vars(wave) | {"responses": [sample.responders for sample in samples]}
        for wave, samples in zip(results.campaign.waves, results.samples, strict=True)
    ]
