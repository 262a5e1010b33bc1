"""The past tests that priors rest on: what they say, and adding or removing them."""

from flask import Blueprint, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from app.errors import InputError
from app.planning import history
from app.planning.history_file import MOST_BYTES
from app.planning.metrics import METRICS
from app.planning.priors import RECENT_TESTS, learn
from app.web.access import requires
from app.web.context import current_service
from app.web.formats import plural
from app.web.forms.parsing import FORM_ERRORS, show_errors
from app.web.forms.planner import METRIC_OPTIONS, window_options

blueprint = Blueprint("planner_history", __name__, url_prefix="/planner/history")


@blueprint.get("")
@requires("viewer")
def show() -> str:
    with current_service().db.read() as conn:
        campaigns, uploads = history.recorded_campaigns(conn, RECENT_TESTS), history.uploads(conn)
        latest = campaigns[0].window_seconds if campaigns else 4 * 3600
        windows = window_options(row.window_seconds for row in campaigns)
        asked = request.args.get("window_seconds", type=int)
        window = asked if asked and asked in dict(windows) else latest
        learned = {metric: learn(conn, metric, window) for metric in METRICS}
    return render_template(
        "planner/history.html",
        campaigns=[(row, history.arms_of(row)) for row in campaigns],
        uploads=uploads,
        learned={metric: found for metric, found in learned.items() if found},
        metrics=METRICS,
        window=window,
        window_options=windows,
        metric_options=METRIC_OPTIONS,
        recent=RECENT_TESTS,
    )


@blueprint.post("")
@requires("editor")
def upload() -> ResponseReturnValue:
    file, metric = request.files.get("file"), request.form.get("metric", "click")
    try:
        if not file or not file.filename:
            raise InputError("Choose a file to upload.", "file")
        data = file.read(MOST_BYTES + 1)
        counts = history.upload_history(current_service(), data, file.filename, metric)
    except FORM_ERRORS as error:
        return show_errors(error, show)
    found = [f"{plural(count, 'test')} of {METRICS[key].noun}" for key, count in counts.items()]
    flash(f"The history now has this file’s {' and '.join(found)}.")
    return redirect(url_for(".show"), 303)


@blueprint.post("/<int:test_id>/forget")
@requires("editor")
def forget(test_id: int) -> ResponseReturnValue:
    with current_service().db.write() as conn:
        history.forget(conn, test_id)
    flash("Removed. New plans no longer rest on it.")
    return redirect(url_for(".show"), 303)
