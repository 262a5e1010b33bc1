"""Passes the arrivals from one member of a lineage to another."""

from typing import Any

from sqlalchemy import ColumnElement, Connection, Update, exists, select, update

from app.audience.arrivals import Trigger
from app.campaigns.models import Campaign, load_campaign, required
from app.campaigns.ongoing.stale import leave_out_stale
from app.campaigns.state import update_campaign
from app.clock import now
from app.db.lineage import Lineages, lineage
from app.db.tables.arrivals import IS_OPEN, ArrivalState, arrivals
from app.db.tables.campaigns import CampaignState, campaigns
from app.db.tables.deliveries import DeliveryState, deliveries
from app.delivery.arrivals import HANDLED
from app.delivery.queue import CANCELLED, skip_pending
from app.delivery.settings import RollSettings
from app.errors import ConflictError


def lock_lineage(conn: Connection, campaign_id: int) -> list[Campaign]:
    """Newest first, as a launch locks them. One that is launched meanwhile is included."""
    locked: dict[int, Campaign] = {}
    while new := set(lineage(conn, campaign_id)) - locked.keys():
        locked |= {each: load_campaign(conn, each, lock=True) for each in sorted(new, reverse=True)}
    return list(locked.values())


def require_incumbent(campaign: Campaign) -> None:
    if not campaign.can_be_challenged:
        raise ConflictError(
            f"“{campaign.name}” cannot take a challenger. That needs an ongoing campaign which "
            "has a winner, and has been neither cancelled nor replaced."
        )


def take_over(conn: Connection, campaign_id: int, roll: RollSettings, by: str) -> None:
    """At the launch of a challenger, or of a copy that takes its original out of the sandbox."""
    launched = load_campaign(conn, campaign_id)
    if launched.replaces_id:
        _challenge(conn, launched, by)
    elif original := _original_in_sandbox(conn, launched):
        _leave_sandbox(conn, original, launched, by)
        leave_out_stale(conn, launched, roll.max_delay)


def _challenge(conn: Connection, challenger: Campaign, by: str) -> None:
    """The incumbent sends what it has queued, and is then done."""
    incumbent = load_campaign(conn, required(challenger.replaces_id), lock=True)
    require_incumbent(incumbent)
    event = ("replaced", f"{by} launched a challenger's test, which takes all further arrivals.")
    update_campaign(conn, incumbent, event, replaced_by_id=challenger.id)
    move_arrivals(conn, incumbent.id, challenger.id)
    if incumbent.state == CampaignState.PAUSED:
        event = ("paused", "The campaign that it challenges is paused, and so is this.")
        update_campaign(conn, challenger, event, **_as_paused_as(incumbent, challenger.state))


def _as_paused_as(other: Campaign, state: CampaignState) -> dict[str, Any]:
    if other.state != CampaignState.PAUSED:
        return {"state": state, "paused_from": None, "review_reasons": None}
    reasons = None if other.paused_from == CampaignState.REVIEW else other.review_reasons
    return {"state": CampaignState.PAUSED, "paused_from": state, "review_reasons": reasons}


def hand_back(conn: Connection, challenger: Campaign, roll: RollSettings, by: str) -> None:
    """A test that is being cancelled before its decision leaves the incumbent as it found it."""
    incumbent = load_campaign(conn, required(challenger.replaces_id), lock=True)
    if incumbent.state == CampaignState.CANCELLED:
        return
    update_campaign(
        conn,
        incumbent,
        ("resumed", f"{by} cancelled the challenger's test, so this takes the arrivals again."),
        replaced_by_id=None,
        finished_at=None,
        next_step_at=None,
        **_as_paused_as(challenger, CampaignState.ROLLING),
    )
    _reopen_queued(conn, challenger.id)
    move_arrivals(conn, challenger.id, incumbent.id)
    if challenger.state != CampaignState.PAUSED:
        leave_out_stale(conn, incumbent, roll.max_delay)


def _reopen_queued(conn: Connection, campaign_id: int) -> None:
    """Skips its queue, and makes those people arrivals again."""
    row = deliveries.c

    def arrivals_of(*which: ColumnElement[bool]) -> Update:
        theirs = select(row.id).where(row.campaign_id == campaign_id, *which)
        return update(arrivals).where(arrivals.c.delivery_id.in_(theirs))

    # Waiting for the reader's hour makes nothing stale.
    hour = select(row.due_at).where(row.id == arrivals.c.delivery_id)
    timed = arrivals_of(row.state == DeliveryState.PENDING, row.due_at.is_not(None))
    conn.execute(timed.values(due_at=hour.scalar_subquery()))
    while skip_pending(conn, campaign_id, CANCELLED):
        pass
    unsent = arrivals_of(row.state == DeliveryState.SKIPPED, row.detail == CANCELLED)
    conn.execute(unsent.values(state=ArrivalState.WAITING, delivery_id=None))


def move_arrivals(conn: Connection, from_id: int, to_id: int) -> None:
    theirs = update(arrivals).where(arrivals.c.campaign_id == from_id, IS_OPEN)
    conn.execute(theirs.values(campaign_id=to_id))


def cancel_arrivals(conn: Connection, campaign_id: int) -> None:
    theirs = update(arrivals).where(arrivals.c.campaign_id == campaign_id, IS_OPEN)
    conn.execute(theirs.values(state=ArrivalState.CANCELLED, fields=None))


def _original_in_sandbox(conn: Connection, copy: Campaign) -> Campaign | None:
    trigger, copy_of = copy.draft.trigger, copy.draft.copy_of
    if copy.sandboxed or not (trigger and copy_of):
        return None
    is_it = campaigns.c.id == Lineages(conn).current(copy_of)
    found = conn.execute(select(*campaigns.c["id", "trigger"]).where(is_it, campaigns.c.sandboxed))
    row = found.first()
    if not (row and row.trigger and Trigger.model_validate(row.trigger).cause == trigger.cause):
        return None
    original = load_campaign(conn, row.id, lock=True)
    if original.replaced_by_id:
        raise ConflictError(f"“{original.name}” was taken out of the sandbox a moment ago.")
    return original


def _leave_sandbox(conn: Connection, original: Campaign, copy: Campaign, by: str) -> None:
    members = lock_lineage(conn, original.id)
    update_campaign(
        conn,
        original,
        ("replaced", f"{by} launched a copy outside the sandbox, which takes its place."),
        replaced_by_id=copy.id,
        state=CampaignState.CANCELLED,
        paused_from=None,
        review_reasons=None,
        finished_at=original.finished_at or now(),
        next_step_at=now(),
    )
    if required(copy.draft.trigger).on == "campaign":
        # They follow a message that reached nobody.
        cancel_arrivals(conn, original.id)
        return
    for member in members:
        if not member.finished_at:
            _reopen_queued(conn, member.id)
        move_arrivals(conn, member.id, copy.id)
    if required(copy.draft.trigger).on == "date":
        _keep_handled(conn, members, copy.id)


def _keep_handled(conn: Connection, members: list[Campaign], copy_id: int) -> None:
    """A restore may show that real mail went out for an occasion. The copy must not find it."""
    was_handled = exists().where(
        deliveries.c.id == arrivals.c.delivery_id, deliveries.c.detail == HANDLED
    )
    theirs = update(arrivals).where(
        arrivals.c.campaign_id.in_([member.id for member in members]),
        (arrivals.c.state == ArrivalState.REPEAT) | was_handled,
    )
    conn.execute(theirs.values(campaign_id=copy_id))
