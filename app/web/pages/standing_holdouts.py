"""The pages that plan a standing holdout and report on one."""

from flask import Blueprint, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from app.audience.standing_holdout import HoldoutTerms, all_holdouts, get_holdout, running_holdout
from app.errors import ConflictError
from app.reports.parts import Counts
from app.reports.standing_holdout import holdout_report, plan_holdout
from app.web.access import requires
from app.web.context import current_service
from app.web.forms import FORM_ERRORS, parse_form, show_errors
from app.web.standing_holdout import end_audited, start_audited

blueprint = Blueprint("standing_holdouts", __name__, url_prefix="/reports/holdout")


@blueprint.app_template_global()
def held_out_percent() -> int:
    with current_service().db.read() as conn:
        return holdout.percent if (holdout := running_holdout(conn)) else 0


@blueprint.get("")
@requires("viewer")
def index() -> ResponseReturnValue:
    with current_service().db.read() as conn:
        if holdout := running_holdout(conn):
            return _to_report(holdout.id)
    given = {name: value for name in HoldoutTerms.model_fields if (value := request.args.get(name))}
    try:
        terms = HoldoutTerms.model_validate(given)
    except FORM_ERRORS as error:
        return show_errors(error, _plan_page)
    return _plan_page(terms)


def _plan_page(terms: HoldoutTerms | None = None) -> str:
    with current_service().db.snapshot() as conn:
        plan, earlier = (
            plan_holdout(Counts(current_service(), conn), terms) if terms else None,
            all_holdouts(conn),
        )
    return render_template(
        "reports/standing_holdout_plan.html",
        terms=terms or HoldoutTerms(),
        plan=plan,
        earlier=earlier,
    )


@blueprint.post("")
@requires("admin")
def start() -> ResponseReturnValue:
    try:
        return _to_report(start_audited(parse_form(HoldoutTerms)).id)
    except ConflictError as error:
        flash(error.message, "warn")
        return redirect(url_for(".index"), 303)
    except FORM_ERRORS as error:
        return show_errors(error, _plan_page)


@blueprint.get("/<int:holdout_id>")
@requires("viewer")
def show(holdout_id: int) -> str:
    with current_service().db.snapshot() as conn:
        report = holdout_report(Counts(current_service(), conn), get_holdout(conn, holdout_id))
        earlier = [each for each in all_holdouts(conn) if each.id < holdout_id]
    return render_template("reports/standing_holdout.html", report=report, earlier=earlier)


@blueprint.post("/<int:holdout_id>/end")
@requires("admin")
def end(holdout_id: int) -> ResponseReturnValue:
    try:
        end_audited(holdout_id)
        flash("The holdout has ended. New campaigns go to everyone again.")
    except ConflictError as error:
        flash(error.message, "warn")
    return _to_report(holdout_id)


def _to_report(holdout_id: int) -> ResponseReturnValue:
    return redirect(url_for(".show", holdout_id=holdout_id), 303)
