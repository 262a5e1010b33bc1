"""The API for standing holdouts."""

from apiflask import APIBlueprint
from pydantic import BaseModel

from app.audience.standing_holdout import HoldoutTerms, all_holdouts, get_holdout
from app.reports.parts import Counts
from app.reports.standing_holdout import (
    HoldoutPlan,
    HoldoutReport,
    HoldoutSummary,
    holdout_report,
    plan_holdout,
    summary_of,
)
from app.web.access import requires
from app.web.context import current_service
from app.web.standing_holdout import end_audited, start_audited

blueprint = APIBlueprint(
    "standing_holdouts", __name__, url_prefix="/standing-holdouts", tag="Campaigns"
)


class StandingHoldouts(BaseModel):
    holdouts: list[HoldoutSummary]


@blueprint.get("")
@requires("viewer")
@blueprint.output(StandingHoldouts)
def index() -> StandingHoldouts:
    """List the standing holdouts, the latest first."""
    with current_service().db.read() as conn:
        return StandingHoldouts(holdouts=list(map(summary_of, all_holdouts(conn))))


@blueprint.get("/plan")
@requires("viewer")
@blueprint.input(HoldoutTerms, location="query", arg_name="terms")
@blueprint.output(HoldoutPlan)
def plan(terms: HoldoutTerms) -> HoldoutPlan:
    """Say what a standing holdout would cost, and what it could show."""
    with current_service().db.snapshot() as conn:
        return plan_holdout(Counts(current_service(), conn), terms)


@blueprint.post("")
@requires("admin")
@blueprint.input(HoldoutTerms, arg_name="terms")
@blueprint.output(HoldoutSummary, status_code=201)
def start(terms: HoldoutTerms) -> HoldoutSummary:
    """Keep all campaign mail from a random share of contacts, from now on."""
    return summary_of(start_audited(terms))


@blueprint.get("/<int:holdout_id>")
@requires("viewer")
@blueprint.output(HoldoutReport)
def show(holdout_id: int) -> HoldoutReport:
    """Get the extra revenue that mail brought for each person."""
    with current_service().db.snapshot() as conn:
        return holdout_report(Counts(current_service(), conn), get_holdout(conn, holdout_id))


@blueprint.post("/<int:holdout_id>/end")
@requires("admin")
@blueprint.output({}, status_code=204)
def end(holdout_id: int) -> str:
    """End a standing holdout early."""
    end_audited(holdout_id)
    return ""
