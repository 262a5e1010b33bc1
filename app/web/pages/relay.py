"""The settings pages for the relay and for DKIM."""

import time

from flask import Blueprint, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from app.audience.addresses import parse_address
from app.notifications.letters import Letter, send_letter
from app.operations.relay_setup import unfinished
from app.relay import dkim_keys, learnt
from app.relay.caps import current_caps
from app.relay.send import SANDBOX
from app.relay.settings import RelaySettings, is_sandboxed
from app.service import Service
from app.settings import GeneralSettings
from app.web.access import requires
from app.web.context import current_service
from app.web.forms import FORM_ERRORS, controls, show_errors
from app.web.relay_checks import checks_context, save_posted_checks
from app.web.relay_form import relay_context, save_posted_relay

blueprint = Blueprint("relay", __name__, url_prefix="/settings")


def send_posted_test(service: Service) -> str:
    """Sends a test to the posted address, and says where to look for it."""
    address = parse_address(request.form.get("email", ""))
    text = "It works: testroll can send mail with your settings."
    if send_letter(service, address.key, Letter("A test from testroll", text)) == SANDBOX:
        return "The test is in the sandbox inbox, since no relay is set."
    return f"The relay accepted the test. Look in the inbox of {address.email}, and in its spam."


@blueprint.app_template_global()
def unfinished_relay_setup() -> list[str]:
    return list(unfinished(current_service()).values())


@blueprint.get("/smtp")
@requires("admin")
def show_relay() -> str:
    service = current_service()
    settings = RelaySettings.load(service)
    with service.db.read() as conn:
        caps = current_caps(conn, settings, time.time())
        known = learnt.load(conn, settings, time.time())
        planned_rate = learnt.expected_rate(conn, settings, time.time())
    return render_template(
        "settings/relay.html",
        limits=controls(service, RelaySettings, leave_out={"url"}),
        # Only where the warm-up or the account's quota is lower than the settings.
        caps=None if caps == (settings.rate, settings.daily_cap) else caps,
        learnt=known if settings.url else None,
        planned_rate=planned_rate,
        checks=checks_context(service),
        **relay_context(service),
    )


@blueprint.post("/smtp")
@requires("admin")
def save_relay() -> ResponseReturnValue:
    try:
        save_posted_relay(current_service())
    except FORM_ERRORS as error:
        return show_errors(error, show_relay)
    if is_sandboxed(current_service()):
        flash("No relay is set. New campaigns go to the sandbox inbox.", "warn")
    else:
        flash("The relay is saved. Send yourself a test, and finish setting it up below.")
    return redirect(url_for("relay.show_relay"), 303)


@blueprint.post("/smtp/test")
@requires("admin")
def send_test() -> ResponseReturnValue:
    try:
        flash(send_posted_test(current_service()))
    except FORM_ERRORS as error:
        return show_errors(error, show_relay)
    return redirect(url_for("relay.show_relay"), 303)


@blueprint.post("/smtp/records")
@requires("admin")
def check_records() -> ResponseReturnValue:
    try:
        sender = save_posted_checks(current_service())
    except FORM_ERRORS as error:
        return show_errors(error, show_relay)
    return redirect(url_for("relay.show_relay", check=sender, _anchor="records"), 303)


@blueprint.get("/dkim")
@requires("admin")
def show_dkim() -> str:
    service = current_service()
    signers = dkim_keys.signers(service)
    own_domain = GeneralSettings.load(service).from_email.partition("@")[2]
    return render_template(
        "settings/dkim.html",
        signers=signers,
        suggested_domain="" if signers else own_domain,
        selector=dkim_keys.DEFAULT_SELECTOR,
    )


@blueprint.post("/dkim")
@requires("admin")
def create_dkim_key() -> ResponseReturnValue:
    try:
        signer = dkim_keys.create_key(
            current_service(), _domain(), request.form.get("selector", "")
        )
    except FORM_ERRORS as error:
        return show_errors(error, show_dkim)
    flash(f"Mail from {signer.domain} is now signed. Publish its record before you send.")
    return redirect(url_for("relay.show_dkim"), 303)


@blueprint.post("/dkim/check")
@requires("admin")
def check_dkim_key() -> ResponseReturnValue:
    state = dkim_keys.record_state(dkim_keys.find_signer(current_service(), _domain()))
    flash(state.value, "message" if state is dkim_keys.RecordState.PUBLISHED else "warn")
    return redirect(url_for("relay.show_dkim"), 303)


@blueprint.post("/dkim/remove")
@requires("admin")
def remove_dkim_key() -> ResponseReturnValue:
    dkim_keys.remove_key(current_service(), _domain())
    flash("The key is removed. Keep its record for a few days, for mail that is still on its way.")
    return redirect(url_for("relay.show_dkim"), 303)


def _domain() -> str:
    return request.form.get("domain", "")
