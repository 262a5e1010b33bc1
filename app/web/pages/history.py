"""The pages for past tests and their replay."""

import threading

from flask import Blueprint, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from pydantic import BaseModel

from app.campaigns.channels.traits import TRAITS
from app.errors import ConflictError, InputError
from app.formatting import plural
from app.planning import history
from app.planning.history_file import MAX_BYTES, read_history
from app.planning.metrics import METRICS
from app.planning.priors import RECENT_TESTS, learn
from app.planning.replay_options import ReplayOptions, replay_options
from app.stats.analysis.replay import Replay, replay
from app.stats.decision.prior_fit import History
from app.web.access import requires
from app.web.context import current_service
from app.web.forms import FORM_ERRORS, show_errors
from app.web.pages.planner import METRIC_OPTIONS, Amount, filled_in
from app.web.redirects import redirect_to_result

blueprint = Blueprint("history", __name__, url_prefix="/planner")


# A reverse proxy commonly gives up after 60 s.
TIME_LIMIT = 50
# A replay keeps a core busy, in a process that also answers recipients' clicks.
_running = threading.Lock()


@blueprint.get("/history")
@requires("viewer")
def show_history() -> str:
    with current_service().db.read() as conn:
        campaigns, uploads = history.recorded_campaigns(conn, RECENT_TESTS), history.uploads(conn)
        learned = {
            (channel, metric): learn(conn, metric, None, channel=channel)
            for channel, traits in TRAITS.items()
            for metric in traits.metrics
        }
        seen = history.as_seen(conn, campaigns)
    return render_template(
        "planner/history.html",
        campaigns=list(zip(campaigns, seen, strict=True)),
        uploads=uploads,
        learned={key: found for key, found in learned.items() if found},
        channels=TRAITS,
        metrics=METRICS,
        metric_options=METRIC_OPTIONS,
        recent=RECENT_TESTS,
    )


@blueprint.post("/history")
@requires("editor")
def upload() -> ResponseReturnValue:
    file, metric = request.files.get("file"), request.form.get("metric", "click")
    try:
        if not file or not file.filename:
            raise InputError("Choose a file to upload.", "file")
        data = file.read(MAX_BYTES + 1)
        counts = history.upload_history(current_service(), data, file.filename, metric)
    except FORM_ERRORS as error:
        return show_errors(error, show_history)
    found = [f"{plural(count, 'test')} of {METRICS[key].noun}" for key, count in counts.items()]
    flash(f"The history now has this file’s {' and '.join(found)}.")
    return redirect(url_for("history.show_history"), 303)


@blueprint.post("/history/<int:test_id>/forget")
@requires("editor")
def forget(test_id: int) -> ResponseReturnValue:
    with current_service().db.write() as conn:
        history.forget(conn, test_id)
    flash("Removed. New plans no longer rest on it.")
    return redirect(url_for("history.show_history"), 303)


class Conditions(BaseModel):
    hours: Amount | None = None
    no_history: bool = False
    variants: int | None = None


@blueprint.get("/replay")
@requires("viewer")
def show_replay() -> str:
    return render_template("replay.html", result=None, asked=None)


@blueprint.post("/replay")
@requires("editor")
def run_replay() -> ResponseReturnValue:
    upload = request.files.get("file")
    try:
        if not (upload and upload.filename):
            raise InputError("Choose a history file.", "file")
        metric = request.form.get("metric", "click")
        asked = Conditions.model_validate(filled_in(request.form))
        history = read_history(upload.read(MAX_BYTES + 1), upload.filename, metric)
        options = replay_options(history, metric, asked.hours, asked.no_history, asked.variants)
        result = _replay_alone(history, options)
    except FORM_ERRORS as error:
        return show_errors(error, show_replay)
    page = render_template("replay.html", result=result, filename=upload.filename, asked=asked)
    return redirect_to_result(url_for(".show_replay"), page)


def _replay_alone(history: History, options: ReplayOptions) -> Replay:
    if not _running.acquire(blocking=False):
        raise ConflictError("Another replay is running. Try again in a minute.")
    try:
        return replay(history, time_limit=TIME_LIMIT, **options)
    except TimeoutError:
        raise InputError(
            f"This file takes over {TIME_LIMIT} seconds. Upload fewer tests, or run "
            "“testroll replay FILE” on the server, which has no time limit.",
            "file",
        ) from None
    finally:
        _running.release()
