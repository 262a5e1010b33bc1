"""The API for a campaign's report and deliveries."""

from dataclasses import asdict
from datetime import datetime
from typing import Literal

from apiflask import APIBlueprint
from flask import Response
from pydantic import BaseModel, Field

from app.campaigns.models import load_campaign
from app.campaigns.run.controls import Resend, resend
from app.campaigns.run.corrections import Change
from app.campaigns.run.gains import Gain, TotalGain
from app.campaigns.run.results import results_of
from app.delivery.resend import Listed, page_of
from app.delivery.screening import count_skipped
from app.operations.heartbeat import live_workers
from app.reports.campaign import Status, Totals, VariantResult, load_launched, report_of
from app.reports.effects import PartEffect
from app.reports.mail import ProviderResult
from app.reports.overview import Attention, overview_of
from app.reports.roll_prediction import RollCheck
from app.reports.signal import SignalReport
from app.responses.reports import LeftOut, LinkClicks
from app.validation import MAX_ID
from app.web.access import actor, requires
from app.web.context import current_service
from app.web.downloads import CSV_RESPONSE, recipients_csv, variants_csv

reports_blueprint = APIBlueprint("campaign_reports", __name__, tag="Campaigns")


deliveries_blueprint = APIBlueprint(
    "deliveries", __name__, url_prefix="/campaigns/<int:campaign_id>/deliveries"
)


class ResponsesOverTime(BaseModel):
    """How many people had responded by each of `times`."""

    times: list[datetime]
    test: dict[str, list[int]] = Field(description="By the variant's name.")
    roll: list[int]


class ReportOutput(BaseModel):
    status: Status
    verdict: str | None = Field(description="What won and why, once that is decided.")
    variants: list[VariantResult]
    parts: list[PartEffect] = Field(description="Where the variants vary more than one.")
    signal: SignalReport | None
    gain: Gain | None
    roll_check: RollCheck | None
    totals: Totals
    providers: list[ProviderResult] = Field(description="By mailbox provider.")
    provider_notices: list[str] = Field(description="About any that has fallen far behind.")
    over_time: ResponsesOverTime
    links: list[LinkClicks]
    left_out: list[LeftOut]
    corrections: list[Change]
    skipped: dict[str, int] = Field(description="By reason, without the holdout.")


class RunningCampaign(BaseModel):
    id: int
    name: str
    state: str
    is_sample: bool
    status: Status


class OverviewOutput(BaseModel):
    workers: int = Field(description="With none alive, nothing is imported or sent.")
    running: list[RunningCampaign]
    attention: list[Attention]
    gains: list[TotalGain]


@reports_blueprint.get("/overview")
@requires("viewer")
@reports_blueprint.output(OverviewOutput)
def overview() -> OverviewOutput:
    """What is running, what needs a person, and the gain over all campaigns."""
    with current_service().db.snapshot() as conn:
        found, workers = overview_of(conn), live_workers(conn)
    running = [
        RunningCampaign.model_validate(vars(each.campaign) | {"status": each.status})
        for each in found.running
    ]
    return OverviewOutput(
        workers=workers, running=running, attention=found.attention, gains=found.gains
    )


@reports_blueprint.get("/campaigns/<int:campaign_id>/report")
@requires("viewer")
@reports_blueprint.output(ReportOutput)
def report(campaign_id: int) -> ReportOutput:
    """Get the progress and results of a launched campaign."""
    with current_service().db.snapshot() as conn:
        campaign = load_launched(conn, campaign_id)
        found = report_of(conn, results_of(conn, campaign))
        skipped = count_skipped(conn, campaign_id)
    by_name = {variant.name: found.over_time.test[variant.id] for variant in campaign.variants}
    over_time = asdict(found.over_time) | {"test": by_name}
    return ReportOutput.model_validate(vars(found) | {"over_time": over_time, "skipped": skipped})


@reports_blueprint.get("/campaigns/<int:campaign_id>/report/variants")
@requires("viewer")
@reports_blueprint.doc(responses=CSV_RESPONSE)
def export_variants(campaign_id: int) -> Response:
    """Export the test's results, a row for each variant."""
    return variants_csv(campaign_id, for_excel=False)


@reports_blueprint.get("/campaigns/<int:campaign_id>/report/recipients")
@requires("editor")
@reports_blueprint.doc(responses=CSV_RESPONSE)
def export_recipients(campaign_id: int) -> Response:
    """Export what each recipient got and did."""
    return recipients_csv(campaign_id, for_excel=False)


class DeliveryQuery(BaseModel):
    state: Listed = "failed"
    after: int = Field(-1, ge=-1, le=MAX_ID, description="`next` of the page before.")
    limit: int = Field(50, ge=1, le=1000)


class Delivery(BaseModel):
    id: int
    state: Listed
    email: str | None = Field(description="Null once the contact is erased.")
    variant: str | None
    detail: str | None = Field(description="The relay's last reply, or why nothing was sent.")
    at: datetime | None = Field(description="When it failed, or was handed to the relay.")
    refusals: int
    retry_at: datetime | None
    obstacle: (
        Literal["erased", "suppressed", "arrived", "unproven", "superseded", "ordered"] | None
    ) = Field(description="Why a resend would leave it out.")


class Deliveries(BaseModel):
    deliveries: list[Delivery]
    next: int | None


class Resent(BaseModel):
    queued: int


@deliveries_blueprint.get("", endpoint="index")
@requires("viewer")
@deliveries_blueprint.input(DeliveryQuery, location="query", arg_name="query")
@deliveries_blueprint.output(Deliveries)
def list_deliveries(campaign_id: int, query: DeliveryQuery) -> Deliveries:
    """List a campaign's failed, unknown, bounced, retrying or skipped deliveries."""
    with current_service().db.read() as conn:
        load_campaign(conn, campaign_id)
        rows, after = page_of(conn, campaign_id, query.state, query.after, query.limit)
    return Deliveries(deliveries=[Delivery(**row._asdict()) for row in rows], next=after)


@deliveries_blueprint.post("/resend")
@requires("editor")
@deliveries_blueprint.input(Resend, arg_name="wanted")
@deliveries_blueprint.output(Resent)
def send_again(campaign_id: int, wanted: Resend) -> Resent:
    """Queue the deliveries in a state again, but for those with an `obstacle`."""
    return Resent(queued=resend(current_service(), campaign_id, wanted, by=actor()))
