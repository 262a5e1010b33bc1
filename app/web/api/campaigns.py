"""The API for drafting, launching and controlling campaigns."""

from dataclasses import asdict

from apiflask import APIBlueprint
from apiflask.fields import UploadFile
from flask import request
from pydantic import BaseModel, Field

from app.brand import brand_style
from app.campaigns.draft import copies, drafts
from app.campaigns.draft.checks import check_draft, given_population, validation_errors
from app.campaigns.draft.drafts import image_urls, upload_image
from app.campaigns.draft.local_hours import count_zones, needs_zones, zone_warnings
from app.campaigns.draft.missing_fields import blank_warnings, find_missing_fields
from app.campaigns.draft.preview import (
    compile_draft,
    fields_of,
    preview_recipient,
    send_test,
    with_language,
)
from app.campaigns.models import Campaign, list_campaigns, load_campaign
from app.campaigns.ongoing.steps import draft_challenger
from app.campaigns.run import controls
from app.campaigns.run.launch import launch
from app.campaigns.run.selection import await_selection
from app.campaigns.schemas import Draft
from app.errors import ConflictError, InputError
from app.mail.content import Format
from app.mail.starters import STARTERS
from app.mail.visual.starters import VISUAL_STARTERS
from app.web.access import actor, requires
from app.web.api import campaign_schemas
from app.web.api.campaign_plans import DraftPlan, plan_of
from app.web.api.campaign_schemas import CampaignOutput, NewStart, RollChoice
from app.web.api.series import Resumption
from app.web.context import current_service

drafts_blueprint = APIBlueprint("campaigns", __name__, url_prefix="/campaigns", tag="Campaigns")


controls_blueprint = APIBlueprint(
    "campaign_controls", __name__, url_prefix="/campaigns/<int:campaign_id>", tag="Campaigns"
)


def optional_body(model: type[BaseModel]) -> dict[str, object]:
    return {
        "required": False,
        "content": {"application/json": {"schema": model.model_json_schema()}},
    }


starters_blueprint = APIBlueprint("starters", __name__, tag="Campaigns")


images_blueprint = APIBlueprint("images", __name__)


@drafts_blueprint.get("", endpoint="index")
@requires("viewer")
@drafts_blueprint.input(campaign_schemas.CampaignQuery, location="query", arg_name="query")
@drafts_blueprint.output(campaign_schemas.CampaignList)
def list_all(query: campaign_schemas.CampaignQuery) -> campaign_schemas.CampaignList:
    """List campaigns, newest first."""
    states = [query.state] if query.state else []
    with current_service().db.read() as conn:
        rows = list_campaigns(conn, states=states, limit=query.limit, before_id=query.before_id)
    return campaign_schemas.CampaignList.model_validate({"campaigns": [vars(row) for row in rows]})


@drafts_blueprint.post("")
@requires("editor")
@drafts_blueprint.input(campaign_schemas.NewCampaign, arg_name="given")
@drafts_blueprint.output(campaign_schemas.CampaignOutput, status_code=201)
def create(given: campaign_schemas.NewCampaign) -> campaign_schemas.CampaignOutput:
    """Create a draft."""
    draft = drafts.with_defaults(current_service(), given.applied_to(Draft()))
    _require_valid(draft)
    return described(drafts.create_campaign(current_service(), draft, by=actor()))


@drafts_blueprint.get("/<int:campaign_id>")
@requires("viewer")
@drafts_blueprint.output(campaign_schemas.CampaignOutput)
def show(campaign_id: int) -> campaign_schemas.CampaignOutput:
    """Get a campaign, with its plan, results and timeline."""
    return described(campaign_id)


@drafts_blueprint.patch("/<int:campaign_id>")
@requires("editor")
@drafts_blueprint.input(campaign_schemas.CampaignChanges, arg_name="changes")
@drafts_blueprint.output(campaign_schemas.CampaignOutput)
def edit(
    campaign_id: int, changes: campaign_schemas.CampaignChanges
) -> campaign_schemas.CampaignOutput:
    """Change a draft."""
    campaign = _load(campaign_id)
    draft = changes.applied_to(campaign.draft)
    _require_valid(draft)
    drafts.save_draft(current_service(), campaign_id, draft, revision=campaign.revision)
    return described(campaign_id)


@drafts_blueprint.delete("/<int:campaign_id>")
@requires("editor")
@drafts_blueprint.output({}, status_code=204)
def delete(campaign_id: int) -> str:
    """Delete a draft."""
    drafts.delete_draft(current_service(), campaign_id)
    return ""


@drafts_blueprint.post("/<int:campaign_id>/duplicate")
@requires("editor")
@drafts_blueprint.doc(extensions={"requestBody": optional_body(campaign_schemas.CopyChoice)})
@drafts_blueprint.output(campaign_schemas.CopyOutput, status_code=201)
def duplicate(campaign_id: int) -> campaign_schemas.CopyOutput:
    """Copy a campaign into a new draft, and warn if that would mail anyone twice."""
    service = current_service()
    choice = campaign_schemas.CopyChoice.model_validate_json(request.get_data().strip() or "{}")
    leave_out = choice.leave_out_recipients
    copy_id = copies.duplicate_campaign(service, campaign_id, by=actor(), leave_out=leave_out)
    warnings = [
        campaign_schemas.Finding(field=each.field, message=each.message)
        for each in copies.copy_warnings(service, _load(copy_id).draft)
    ]
    return campaign_schemas.CopyOutput(**dict(described(copy_id)), warnings=warnings)


@drafts_blueprint.post("/<int:campaign_id>/follow-up")
@requires("editor")
@drafts_blueprint.output(campaign_schemas.CampaignOutput, status_code=201)
def follow_up(campaign_id: int) -> campaign_schemas.CampaignOutput:
    """Draft a campaign for those who were sent this one and did not click."""
    return described(copies.follow_up(current_service(), campaign_id, by=actor()))


@drafts_blueprint.post("/<int:campaign_id>/challenger")
@requires("editor")
@drafts_blueprint.output(campaign_schemas.CampaignOutput, status_code=201)
def challenge(campaign_id: int) -> campaign_schemas.CampaignOutput:
    """Draft a test of an ongoing campaign's winner against a challenger.

    Rewrite the draft's second variant and launch it. It then takes over all further arrivals.
    """
    return described(draft_challenger(current_service(), campaign_id, by=actor()))


@drafts_blueprint.get("/<int:campaign_id>/plan")
@requires("viewer")
@drafts_blueprint.output(DraftPlan)
def plan(campaign_id: int) -> DraftPlan:
    """Get what a draft's plan should gain, and what more variants or more time would."""
    return plan_of(current_service(), _load(campaign_id))


@drafts_blueprint.get("/<int:campaign_id>/checks")
@requires("viewer")
@drafts_blueprint.output(campaign_schemas.ChecksOutput)
def checks(campaign_id: int) -> campaign_schemas.ChecksOutput:
    """Run the checks before launch."""
    draft = _load(campaign_id).draft
    with current_service().db.read() as conn:
        size = given_population(conn, campaign_id, draft)
    found = check_draft(current_service(), draft, size)
    with current_service().db.read() as conn:
        missing = find_missing_fields(conn, draft, found.messages)
        zones = count_zones(conn, draft) if needs_zones(draft) else None
    found.add([*blank_warnings(missing), *zone_warnings(draft, zones)])
    output = vars(found) | {"missing_fields": missing, "time_zones": zones and zones._asdict()}
    return campaign_schemas.ChecksOutput.model_validate(output, from_attributes=True)


@drafts_blueprint.get("/<int:campaign_id>/preview")
@requires("viewer")
@drafts_blueprint.input(campaign_schemas.PreviewQuery, location="query", arg_name="query")
@drafts_blueprint.output(campaign_schemas.Previews)
def preview(campaign_id: int, query: campaign_schemas.PreviewQuery) -> campaign_schemas.Previews:
    """See each variant as one contact of the audience would."""
    draft = _with_messages(campaign_id)
    with current_service().db.read() as conn:
        draft = with_language(conn, draft)
        fields = fields_of(preview_recipient(conn, draft, query.contact_id))
    previews = [
        {"name": variant.name} | asdict(compile_draft(draft, position).preview(fields))
        for position, variant in enumerate(draft.variants)
        if not variant.holdout
    ]
    return campaign_schemas.Previews.model_validate({"variants": previews})


@drafts_blueprint.post("/<int:campaign_id>/test-send")
@requires("editor")
@drafts_blueprint.input(campaign_schemas.TrialRecipients, arg_name="recipients")
@drafts_blueprint.output(campaign_schemas.TrialOutput)
def test_send(
    campaign_id: int, recipients: campaign_schemas.TrialRecipients
) -> campaign_schemas.TrialOutput:
    """Send every variant, untracked, to a few addresses."""
    sent = send_test(current_service(), _with_messages(campaign_id), recipients.to)
    return campaign_schemas.TrialOutput(sent=sent)


def described(campaign_id: int) -> campaign_schemas.CampaignOutput:
    with current_service().db.snapshot() as conn:
        return campaign_schemas.describe(conn, load_campaign(conn, campaign_id))


def _load(campaign_id: int) -> Campaign:
    with current_service().db.snapshot() as conn:
        return load_campaign(conn, campaign_id)


def _with_messages(campaign_id: int) -> Draft:
    draft = _load(campaign_id).draft
    if not draft.traits.sends_mail:
        raise ConflictError("testroll sends no mail for this campaign, so it has no messages.")
    return draft


def _require_valid(draft: Draft) -> None:
    with current_service().db.read() as conn:
        for error in validation_errors(conn, draft):
            raise error
    for position, variant in enumerate(draft.variants):
        if draft.from_email and variant.body and not variant.holdout:
            compile_draft(draft, position)


@controls_blueprint.post("/launch", endpoint="launch")
@requires("editor")
@controls_blueprint.output(CampaignOutput)
def launch_draft(campaign_id: int) -> CampaignOutput:
    """Launch a draft. This freezes its content, plan and audience."""
    launch(current_service(), campaign_id, by=actor())
    return described(campaign_id)


@controls_blueprint.post("/unschedule")
@requires("editor")
@controls_blueprint.output(CampaignOutput)
def unschedule(campaign_id: int) -> CampaignOutput:
    """Make a campaign that has not started a draft again."""
    controls.unschedule(current_service(), campaign_id, by=actor())
    return described(campaign_id)


@controls_blueprint.post("/pause")
@requires("editor")
@controls_blueprint.output(CampaignOutput)
def pause(campaign_id: int) -> CampaignOutput:
    """Stop sending until resumed."""
    controls.pause(current_service(), campaign_id, by=actor())
    return described(campaign_id)


@controls_blueprint.post("/resume")
@requires("editor")
@controls_blueprint.input(Resumption, location="query", arg_name="wanted")
@controls_blueprint.output(CampaignOutput)
def resume(campaign_id: int, wanted: Resumption) -> CampaignOutput:
    """Go on from where it was paused."""
    controls.resume(current_service(), campaign_id, by=actor(), send_stale=wanted.send_stale)
    return described(campaign_id)


@controls_blueprint.post("/cancel")
@requires("editor")
@controls_blueprint.output(CampaignOutput)
def cancel(campaign_id: int) -> CampaignOutput:
    """Stop for good. Unsent deliveries are skipped."""
    controls.cancel(current_service(), campaign_id, by=actor())
    return described(campaign_id)


@controls_blueprint.post("/roll")
@requires("editor")
@controls_blueprint.doc(extensions={"requestBody": optional_body(RollChoice)})
@controls_blueprint.output(CampaignOutput)
def roll(campaign_id: int) -> CampaignOutput:
    """Roll now: the leader, or with `{"variant": NAME}` the variant of that name."""
    # Ignoring a choice would roll the wrong variant, so any content type is read as JSON.
    if request.args:
        raise InputError('Give the variant in a JSON body, such as {"variant": "B"}.', "variant")
    choice = RollChoice.model_validate_json(request.get_data().strip() or "{}")
    await_selection(current_service(), campaign_id)
    controls.roll(current_service(), campaign_id, choice.variant, by=actor())
    return described(campaign_id)


@controls_blueprint.post("/reschedule")
@requires("editor")
@controls_blueprint.input(NewStart, arg_name="start")
@controls_blueprint.output(CampaignOutput)
def reschedule(campaign_id: int, start: NewStart) -> CampaignOutput:
    """Move the start of a scheduled campaign."""
    controls.reschedule(current_service(), campaign_id, start.scheduled_at, by=actor())
    return described(campaign_id)


class StarterOutput(BaseModel):
    name: str
    description: str
    format: Format
    body: str


class Starters(BaseModel):
    starters: list[StarterOutput]
    visual_starters: list[StarterOutput]


@starters_blueprint.get("/starters", endpoint="index")
@requires("viewer")
@starters_blueprint.output(Starters)
def list_starters() -> Starters:
    """List the layouts that a variant can start from."""
    style = brand_style(current_service())
    visual = [
        vars(starter) | {"format": "visual", "body": starter.document(style).model_dump_json()}
        for starter in VISUAL_STARTERS
    ]
    listed = {"starters": STARTERS, "visual_starters": visual}
    return Starters.model_validate(listed, from_attributes=True)


_LIBRARY_PAGE_SIZE = 48


class ImageUpload(BaseModel):
    file: UploadFile


class Image(BaseModel):
    url: str


class ImageOptions(BaseModel):
    resize: bool = Field(default=False, description="To at most 1,200 pixels wide, as PNG or JPEG.")


class LibraryQuery(BaseModel):
    offset: int = Field(default=0, ge=0, le=10**9)


class Library(BaseModel):
    images: list[Image]
    next_offset: int | None


@images_blueprint.get("/images")
@requires("editor")
@images_blueprint.input(LibraryQuery, location="query", arg_name="query")
@images_blueprint.output(Library)
def library(query: LibraryQuery) -> Library:
    """List the uploaded images, newest first."""
    urls = image_urls(current_service(), query.offset, _LIBRARY_PAGE_SIZE + 1)
    return Library(
        images=[Image(url=url) for url in urls[:_LIBRARY_PAGE_SIZE]],
        next_offset=query.offset + _LIBRARY_PAGE_SIZE if len(urls) > _LIBRARY_PAGE_SIZE else None,
    )


@images_blueprint.post("/images", endpoint="upload")
@requires("editor")
@images_blueprint.input(ImageUpload, location="files")
@images_blueprint.input(ImageOptions, location="query", arg_name="options")
@images_blueprint.output(Image, status_code=201)
def add_image(files_data: ImageUpload, options: ImageOptions) -> Image:
    """Upload a PNG, JPEG, GIF or WebP image, and get its public URL. Its metadata is removed."""
    return Image(url=upload_image(current_service(), files_data.file.stream, resize=options.resize))
