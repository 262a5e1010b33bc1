"""The page of a series, the series to start from, and what a step's own pages say of them."""

from dataclasses import dataclass

from flask import Blueprint, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from sqlalchemy import select

from app.audience.lists import all_lists
from app.campaigns.models import Campaign
from app.campaigns.ongoing import series
from app.campaigns.ongoing.sandbox import is_left_in_sandbox
from app.campaigns.ongoing.stale import count_stale
from app.campaigns.ongoing.starters import STARTERS, NewSeries, create_series
from app.campaigns.run.controls import allowed_controls
from app.db.lineage import Lineages
from app.db.series import Steps
from app.db.tables.campaigns import CampaignState, campaigns
from app.delivery.settings import RollSettings
from app.errors import ConflictError, InputError
from app.relay.settings import is_sandboxed
from app.reports.series import series_report
from app.web import audit
from app.web.access import actor, can, requires
from app.web.context import current_service
from app.web.forms import FORM_ERRORS, parse_form, show_errors

blueprint = Blueprint("series", __name__, url_prefix="/campaigns")

_CONTROLS = {
    "pause": series.pause,
    "cancel": series.cancel,
    "launch": series.launch_all,
    "go-live": series.go_live,
}


@dataclass(frozen=True)
class Place:
    """Of a campaign in its series."""

    number: int
    steps: int
    stale: int
    can_go_live: bool


@blueprint.app_template_global()
def place_in_series(campaign: Campaign) -> Place:
    service = current_service()
    max_delay, has_relay = RollSettings.load(service).max_delay, not is_sandboxed(service)
    with service.db.read() as conn:
        steps = Steps(conn)
        is_held = campaign.is_ongoing and campaign.state == CampaignState.PAUSED
        return Place(
            number=len(steps.up_to(campaign.id)),
            steps=len(steps.of_series(campaign.id)),
            stale=count_stale(conn, campaign, max_delay) if is_held else 0,
            can_go_live=is_left_in_sandbox(campaign, has_relay),
        )


@blueprint.app_template_global()
def campaign_name(campaign_id: int) -> str:
    with current_service().db.read() as conn:
        is_it = campaigns.c.id == Lineages(conn).current(campaign_id)
        return conn.scalar(select(campaigns.c.name).where(is_it)) or "a deleted draft"


@blueprint.get("/series")
@requires("editor")
def new() -> str:
    with current_service().db.read() as conn:
        lists = [(row.id, row.name) for row in all_lists(conn) if not row.is_sample]
    starters = [(key, each.name, each.description) for key, each in STARTERS.items()]
    return render_template("series/new.html", lists=lists, starters=starters)


@blueprint.post("/series")
@requires("editor")
def create() -> ResponseReturnValue:
    try:
        first = create_series(current_service(), parse_form(NewSeries), by=actor())
    except FORM_ERRORS as error:
        return show_errors(error, new)
    flash("Each step is a draft. Rewrite its messages, then launch the series.")
    return _to_series(first)


@blueprint.get("/<int:campaign_id>/series")
@requires("viewer")
def show(campaign_id: int) -> str:
    with current_service().db.snapshot() as conn:
        report = series_report(conn, campaign_id)
    steps = [each.campaign for each in report.steps]
    places = list(map(place_in_series, steps))
    allowed = {control for step in steps for control in allowed_controls(step)}
    if any(step.state == CampaignState.DRAFT for step in steps):
        allowed.add("launch")
    if any(place.can_go_live for place in places):
        allowed = allowed - {"resume", "launch"} | {"go-live"}
    return render_template(
        "series/show.html",
        report=report,
        first=steps[0],
        places=places,
        allowed=allowed if can("editor") else set(),
    )


@blueprint.post("/<int:campaign_id>/series/<any(pause, resume, cancel, launch, 'go-live'):control>")
@requires("editor")
def steer(campaign_id: int, control: str) -> ResponseReturnValue:
    service = current_service()
    try:
        if control == "resume":
            series.resume(service, campaign_id, by=actor(), send_stale="send_stale" in request.form)
        else:
            _CONTROLS[control](service, campaign_id, by=actor())
        if control in ("launch", "go-live"):
            audit.record("campaign", "Launched the series of {campaign_id}")
    except (ConflictError, InputError) as error:
        flash(error.message, "warn")
    return _to_series(campaign_id)


@blueprint.post("/<int:campaign_id>/series/steps")
@requires("editor")
def add_step(campaign_id: int) -> ResponseReturnValue:
    step_id = series.add_step(current_service(), campaign_id, by=actor())
    return redirect(url_for("campaign_editor.show", campaign_id=step_id, key="audience"), 303)


@blueprint.post("/<int:campaign_id>/series/duplicate")
@requires("editor")
def duplicate(campaign_id: int) -> ResponseReturnValue:
    copy_id = series.duplicate(current_service(), campaign_id, by=actor())
    flash("This is the copy. The original is unchanged.")
    return _to_series(copy_id)


def _to_series(campaign_id: int) -> ResponseReturnValue:
    return redirect(url_for("series.show", campaign_id=campaign_id), 303)
