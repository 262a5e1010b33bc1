"""The API for a campaign that its owner sends: its customers, batches and results."""

from datetime import datetime
from typing import Literal

from apiflask import APIBlueprint
from apiflask.fields import UploadFile
from flask import Response, request
from pydantic import BaseModel, Field

from app.campaigns.channels.file import batches, results
from app.campaigns.channels.file.customers import file_of, upload_customers
from app.campaigns.channels.file.reading import Columns
from app.campaigns.models import Campaign, load_campaign, required
from app.campaigns.run.selection import await_selection
from app.campaigns.schemas import Moment, Name, Part
from app.errors import InputError
from app.web.access import actor, requires
from app.web.api.campaign_schemas import CampaignOutput
from app.web.api.campaigns import described, optional_body
from app.web.context import current_service
from app.web.downloads import CSV_OR_XLSX_RESPONSE, BatchChoice, batch_file

blueprint = APIBlueprint(
    "batches", __name__, url_prefix="/campaigns/<int:campaign_id>", tag="Campaigns"
)


class PeopleUpload(Columns):
    file: UploadFile


class AudienceOutput(CampaignOutput):
    notes: list[str] = Field(description="On rows that were left out, and on the encoding.")


class Sent(Part):
    at: Moment | None = Field(
        default=None, description="By default, now. Without an offset, in the campaign's zone."
    )


class Totals(Part):
    variants: dict[Name, results.VariantTotal] = Field(description="By name.", max_length=100)


class BatchOutput(BaseModel):
    number: int
    part: Literal["test", "roll"]
    size: int = Field(description="How many are to be sent something.")
    variants: dict[str, int] = Field(description="The same, by the variant's name.")
    created_at: datetime
    downloaded_at: datetime | None
    sent_at: datetime | None
    results: batches.Source = Field(description="Where its results come from.")


class RespondersOutput(BatchOutput):
    note: str = Field(description="How many of the file's rows matched.")


class Batches(BaseModel):
    batches: list[BatchOutput]


@blueprint.post("/audience")
@requires("editor")
@blueprint.input(PeopleUpload, location="files", arg_name="given")
@blueprint.output(AudienceOutput)
def upload_audience(campaign_id: int, given: PeopleUpload) -> AudienceOutput:
    """Give a `file` draft its people, in place of lists or of an earlier file."""
    service, file = current_service(), given.file
    upload_customers(service, campaign_id, file.stream, file.filename or "file", given, by=actor())
    with service.db.read() as conn:
        notes = required(file_of(conn, campaign_id)).notes
    return AudienceOutput(**dict(described(campaign_id)), notes=notes)


@blueprint.get("/batches")
@requires("viewer")
@blueprint.output(Batches)
def index(campaign_id: int) -> Batches:
    """List a `file` campaign's batches: the test, then the roll."""
    await_selection(current_service(), campaign_id)
    with current_service().db.snapshot() as conn:
        campaign = load_campaign(conn, campaign_id)
        return Batches(batches=[_output(campaign, b) for b in batches.batches_of(conn, campaign)])


@blueprint.get("/batches/<int:number>/file")
@requires("editor")
@blueprint.input(BatchChoice, location="query", arg_name="choice")
@blueprint.doc(responses=CSV_OR_XLSX_RESPONSE)
def download(campaign_id: int, number: int, choice: BatchChoice) -> Response:
    """Download those who are to be sent something, with their columns and `variant`."""
    await_selection(current_service(), campaign_id)
    return batch_file(campaign_id, number, choice, for_excel=False)


@blueprint.post("/batches/<int:number>/sent")
@requires("editor")
@blueprint.doc(extensions={"requestBody": optional_body(Sent)})
@blueprint.output(BatchOutput)
def mark_sent(campaign_id: int, number: int) -> BatchOutput:
    """Say that the batch went out. The test's window opens, and the roll ends the campaign."""
    if request.args:
        raise InputError('Give the time in a JSON body, as {"at": "2027-03-01T09:00"}.', "at")
    at = Sent.model_validate_json(request.get_data().strip() or "{}").at
    await_selection(current_service(), campaign_id)
    batches.mark_sent(current_service(), campaign_id, number, at, by=actor())
    return _described(campaign_id, number)


@blueprint.post("/batches/<int:number>/responders")
@requires("editor")
@blueprint.input(PeopleUpload, location="files", arg_name="given")
@blueprint.output(RespondersOutput)
def upload_responders(campaign_id: int, number: int, given: PeopleUpload) -> RespondersOutput:
    """Add a file of those who responded, with any `revenue`. Orders or totals no longer count."""
    file, name = given.file.stream, given.file.filename or "file"
    note = results.give_responders(
        current_service(), campaign_id, number, file, name, given, by=actor()
    )
    return RespondersOutput(**dict(_described(campaign_id, number)), note=note)


@blueprint.post("/batches/<int:number>/totals")
@requires("editor")
@blueprint.input(Totals, arg_name="given")
@blueprint.output(BatchOutput)
def give_totals(campaign_id: int, number: int, given: Totals) -> BatchOutput:
    """Replace the batch's results by a total for each variant."""
    results.give_totals(current_service(), campaign_id, number, given.variants, by=actor())
    return _described(campaign_id, number)


@blueprint.delete("/batches/<int:number>/results")
@requires("editor")
@blueprint.output(BatchOutput)
def use_orders(campaign_id: int, number: int) -> BatchOutput:
    """Take back responders or totals, so that the batch's results come from orders again."""
    results.use_orders(current_service(), campaign_id, number, by=actor())
    return _described(campaign_id, number)


def _described(campaign_id: int, number: int) -> BatchOutput:
    with current_service().db.snapshot() as conn:
        campaign = load_campaign(conn, campaign_id)
        return _output(campaign, batches.load_batch(conn, campaign, number))


def _output(campaign: Campaign, batch: batches.Batch) -> BatchOutput:
    sizes = batch.to_send(campaign)
    derived = {"part": batch.part, "size": sum(sizes.values()), "variants": sizes}
    return BatchOutput.model_validate(batch._asdict() | derived)
