from flask import Blueprint, flash, redirect, render_template, url_for
from flask.typing import ResponseReturnValue

from app.relay.settings import RelaySettings
from app.web.access import requires
from app.web.context import current_service
from app.web.forms.parsing import FORM_ERRORS, show_errors
from app.web.forms.relay import relay_context, save_posted_relay, send_posted_test
from app.web.forms.settings import controls

blueprint = Blueprint("relay", __name__, url_prefix="/settings/smtp")


@blueprint.get("")
@requires("admin")
def show() -> str:
    service = current_service()
    limits = controls(service, RelaySettings, leave_out={"url"})
    return render_template("settings/relay.html", limits=limits, **relay_context(service))


@blueprint.post("")
@requires("admin")
def save() -> ResponseReturnValue:
    try:
        save_posted_relay(current_service())
    except FORM_ERRORS as error:
        return show_errors(error, show)
    flash("The relay is saved. Send yourself a test to be sure of it.")
    return redirect(url_for(".show"), 303)


@blueprint.post("/test")
@requires("admin")
def send_test() -> ResponseReturnValue:
    try:
        flash(send_posted_test(current_service()))
    except FORM_ERRORS as error:
        return show_errors(error, show)
    return redirect(url_for(".show"), 303)
