"""The home page, and starting and removing the demo."""

from flask import Blueprint, flash, redirect, render_template, url_for
from flask.typing import ResponseReturnValue

from app.audience.lists import all_lists
from app.campaigns.models import FINISHED_STATES, list_campaigns
from app.db.tables.campaigns import CampaignState
from app.demo import campaign
from app.operations.heartbeat import live_workers
from app.reports.overview import overview_of
from app.web.access import actor, requires
from app.web.context import current_service

blueprint = Blueprint("home", __name__)

_SHOWN = 5
_RUNNING_SHOWN = 12


@blueprint.get("/")
@requires("viewer")
def show() -> str:
    with current_service().db.snapshot() as conn:
        lists = all_lists(conn)
        return render_template(
            "home.html",
            overview=overview_of(conn, _RUNNING_SHOWN),
            has_worker=live_workers(conn) > 0,
            has_list=any(not each.is_sample for each in lists),
            has_sample=any(each.is_sample for each in lists),
            drafts=list_campaigns(conn, states=[CampaignState.DRAFT], limit=_SHOWN),
            finished=list_campaigns(conn, states=FINISHED_STATES, limit=_SHOWN),
        )


@blueprint.post("/sample")
@requires("editor")
def start_sample() -> ResponseReturnValue:
    campaign_id = campaign.start_demo(current_service(), by=actor())
    return redirect(url_for("campaigns.show", campaign_id=campaign_id), 303)


@blueprint.post("/sample/remove")
@requires("editor")
def remove_samples() -> ResponseReturnValue:
    campaign.remove_demos(current_service())
    flash("The sample data is removed.")
    return redirect(url_for(".show"), 303)
