"""The first run, from the moment that the admin exists."""

from flask import Blueprint, redirect, render_template, url_for
from flask.typing import ResponseReturnValue

from app.settings import GeneralSettings
from app.web.access import requires
from app.web.context import current_service
from app.web.forms.parsing import FORM_ERRORS, show_errors
from app.web.forms.relay import relay_context, save_posted_relay, send_posted_test
from app.web.forms.settings import controls, save_posted

blueprint = Blueprint("welcome", __name__, url_prefix="/welcome")


@blueprint.get("/sender")
@requires("admin")
def sender() -> str:
    fields = controls(current_service(), GeneralSettings, leave_out={"base_url"})
    return render_template("setup/sender.html", controls=fields)


@blueprint.post("/sender")
@requires("admin")
def save_sender() -> ResponseReturnValue:
    try:
        save_posted(current_service(), GeneralSettings)
    except FORM_ERRORS as error:
        return show_errors(error, sender)
    return redirect(url_for(".relay"), 303)


@blueprint.get("/relay")
@requires("admin")
def relay() -> str:
    return render_template("setup/relay.html", **relay_context(current_service()))


@blueprint.post("/relay")
@requires("admin")
def save_relay() -> ResponseReturnValue:
    try:
        save_posted_relay(current_service())
    except FORM_ERRORS as error:
        return show_errors(error, relay)
    return redirect(url_for(".trial"), 303)


@blueprint.get("/test")
@requires("admin")
def trial(outcome: str | None = None) -> str:
    return render_template("setup/test.html", outcome=outcome)


@blueprint.post("/test")
@requires("admin")
def send_test() -> ResponseReturnValue:
    try:
        outcome = send_posted_test(current_service())
    except FORM_ERRORS as error:
        return show_errors(error, trial)
    return trial(outcome)
