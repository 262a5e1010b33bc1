from flask import Blueprint, flash, redirect, render_template, url_for
from flask.typing import ResponseReturnValue
from pydantic import BaseModel, Field

from app.notifications import destinations
from app.notifications.message import ChannelError
from app.notifications.settings import Destination, NoticeSettings
from app.web.access import requires
from app.web.context import current_service
from app.web.forms.parsing import FORM_ERRORS, parse_form, show_errors

blueprint = Blueprint("destinations", __name__, url_prefix="/settings/notices")


class NewDestination(BaseModel):
    channel: str
    url: str
    name: str = Field(default="", max_length=100)


@blueprint.get("")
@requires("admin")
def show(added: Destination | None = None) -> str:
    present = NoticeSettings.load(current_service()).destinations
    return render_template("settings/destinations.html", destinations=present, added=added)


@blueprint.post("")
@requires("admin")
def add() -> ResponseReturnValue:
    try:
        new = parse_form(NewDestination)
        added = destinations.add_destination(current_service(), new.channel, new.url, new.name)
    except FORM_ERRORS as error:
        return show_errors(error, show)
    return show(added)


@blueprint.post("/<destination_id>/test")
@requires("admin")
def send_test(destination_id: str) -> ResponseReturnValue:
    try:
        destinations.send_test(current_service(), destination_id)
    except ChannelError as error:
        flash(f"The test did not get through. {error}", "bad")
    else:
        flash("The test got through.")
    return redirect(url_for(".show"), 303)


@blueprint.post("/<destination_id>/remove")
@requires("admin")
def remove(destination_id: str) -> ResponseReturnValue:
    destinations.remove_destination(current_service(), destination_id)
    flash("The destination is removed.")
    return redirect(url_for(".show"), 303)
