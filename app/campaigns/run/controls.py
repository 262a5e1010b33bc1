"""A person's controls over a launched campaign: pause, resume, cancel, roll, reschedule, resend.

A delivery that did not arrive is sent again only when a person asks.
"""

from datetime import datetime

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import Connection, delete, update

from app.audience.suppression import lift_bounced
from app.campaigns import notices
from app.campaigns.models import Campaign, load_campaign
from app.campaigns.ongoing.handover import hand_back, lock_lineage
from app.campaigns.ongoing.sandbox import LEFT_IN_SANDBOX, is_left_in_sandbox
from app.campaigns.ongoing.stale import leave_out_stale
from app.campaigns.run.decision import decide
from app.campaigns.run.recipients import discard_deliveries
from app.campaigns.run.results import count_results
from app.campaigns.schemas import in_utc
from app.campaigns.state import record, update_campaign
from app.clock import now
from app.db.lineage import Lineages
from app.db.tables.campaigns import CampaignState, corrections, enrolment_parts, variants
from app.db.tables.selections import selections
from app.delivery.queue import CANCELLED, skip_pending
from app.delivery.resend import Resendable, queue_again
from app.delivery.settings import RollSettings
from app.errors import ConflictError, InputError
from app.formatting import local_time, plural
from app.relay.settings import is_sandboxed
from app.responses.bounces.lifting import BounceFilter, liftable, liftable_deliveries
from app.responses.tracking.recorder import wait_until_stored
from app.service import Service
from app.validation import RowId

RUNNING_STATES = (
    CampaignState.SCHEDULED,
    CampaignState.TESTING,
    CampaignState.WAITING,
    CampaignState.ROLLING,
)

MAX_IDS = 1000


def allowed_controls(campaign: Campaign) -> set[str]:
    state = campaign.state
    is_open = (
        state in (*RUNNING_STATES, CampaignState.REVIEW, CampaignState.PAUSED)
        and campaign.finished_at is None
    )
    allowed = {
        "pause": is_open
        and (
            state in RUNNING_STATES or (state == CampaignState.REVIEW and campaign.sends_in_review)
        ),
        "resume": state == CampaignState.PAUSED,
        "cancel": is_open,
        "roll": is_open and campaign.winner_id is None and campaign.enrolled is not None,
        "reschedule": is_open and CampaignState.SCHEDULED in (state, campaign.paused_from),
    }
    # A challenger has taken over another campaign's arrivals at its launch.
    allowed["reschedule"] = allowed["unschedule"] = (
        allowed["reschedule"] and campaign.traits.sends_mail and not campaign.replaces_id
    )
    return {control for control, possible in allowed.items() if possible}


def pause(service: Service, campaign_id: int, *, by: str) -> None:
    with service.db.write() as conn:
        for campaign in _lineage_for(conn, campaign_id, "pause"):
            event = ("paused", f"Paused by {by}.")
            update_campaign(
                conn, campaign, event, state=CampaignState.PAUSED, paused_from=campaign.state
            )


def pause_and_notify(conn: Connection, campaign: Campaign, reason: str) -> None:
    """Pauses a campaign automatically, and tells its owner why."""
    update_campaign(
        conn,
        campaign,
        ("paused", reason),
        notices.paused(campaign, reason),
        state=CampaignState.PAUSED,
        paused_from=campaign.state,
        review_reasons=[*(campaign.review_reasons or []), reason],
    )


def resume(service: Service, campaign_id: int, *, by: str, send_stale: bool = False) -> None:
    """An ongoing campaign leaves out the arrivals that have gone stale, unless `send_stale`."""
    max_delay, has_relay = RollSettings.load(service).max_delay, not is_sandboxed(service)
    with service.db.write() as conn:
        for campaign in _lineage_for(conn, campaign_id, "resume"):
            if is_left_in_sandbox(campaign, has_relay):
                raise ConflictError(LEFT_IN_SANDBOX)
            due = campaign.next_step_at
            is_for_review = campaign.paused_from == CampaignState.REVIEW
            update_campaign(
                conn,
                campaign,
                ("resumed", f"Resumed by {by}."),
                state=campaign.paused_from,
                paused_from=None,
                review_reasons=campaign.review_reasons if is_for_review else None,
                # A step that a person has just allowed is not overdue.
                next_step_at=due and max(due, now()),
            )
            if campaign.is_ongoing and not send_stale:
                leave_out_stale(conn, campaign, max_delay)


def cancel(service: Service, campaign_id: int, *, by: str, keep_incumbent: bool = True) -> None:
    """A challenger's test that has no winner yet hands its arrivals back, if `keep_incumbent`."""
    settings = RollSettings.load(service)
    with service.db.write() as conn:
        members = lock_lineage(conn, campaign_id)
        campaign = _locked_for(conn, campaign_id, "cancel")
        if hands_back := keep_incumbent and campaign.replaces_id and campaign.winner_id is None:
            hand_back(conn, campaign, settings, by)
        _cancel(conn, campaign, by)
        if not (hands_back or campaign.replaced_by_id):
            # Those that it took over from may still have mail queued.
            for earlier in members:
                if earlier.id != campaign_id and "cancel" in allowed_controls(earlier):
                    _cancel(conn, earlier, by)


def _cancel(conn: Connection, campaign: Campaign, by: str) -> None:
    # Until its audience is fixed, a campaign has only an estimate of it.
    is_estimate = campaign.enrolled is None
    update_campaign(
        conn,
        campaign,
        ("cancelled", f"Cancelled by {by}."),
        state=CampaignState.CANCELLED,
        paused_from=None,
        review_reasons=None,
        finished_at=now(),
        next_step_at=now(),
        population=0 if is_estimate else campaign.population,
        enrolled=campaign.enrolled or 0,
    )
    skip_pending(conn, campaign.id, CANCELLED)


def roll(service: Service, campaign_id: int, variant: str | None = None, *, by: str) -> None:
    """Rolls now, with the named variant or else the leader."""
    wait_until_stored(service)
    max_delay = RollSettings.load(service).max_delay
    with service.db.write() as conn:
        campaign = _locked_for(conn, campaign_id, "roll")
        if variant is not None and variant not in campaign.names:
            names = ", ".join(campaign.names)
            raise InputError(f"There is no variant “{variant}”. There are: {names}.", "variant")
        winner = None if variant is None else campaign.names.index(variant)
        results = count_results(conn, campaign)
        if winner is None and not results.is_comparable:
            raise InputError("Name one: hours cannot be compared until the test ends.", "variant")
        # First, since the decision clears the due times that show who only waits for their hour.
        if campaign.is_ongoing and not campaign.is_sending:
            leave_out_stale(conn, campaign, max_delay)
        decide(conn, results, winner=winner, by=by)


def reschedule(service: Service, campaign_id: int, start: datetime | None, *, by: str) -> None:
    """Moves the start, or starts now if `start` is None.

    A time without an offset is in the campaign's time zone.
    """
    with service.db.write() as conn:
        campaign = _locked_for(conn, campaign_id, "reschedule")
        _refuse_if_taken_over(conn, campaign)
        zone = campaign.time_zone
        moment = in_utc(start, zone) if start else now()
        if start and moment < now():
            raise InputError("This time has passed.", "scheduled_at")
        event = ("rescheduled", f"{by} moved the start to {local_time(moment, zone)}.")
        update_campaign(conn, campaign, event, scheduled_at=moment, next_step_at=moment)


def unschedule(service: Service, campaign_id: int, *, by: str) -> None:
    """Makes a campaign that has not started a draft again, with its corrected text if any."""
    with service.db.write() as conn:
        # Before the campaign's lock too: workers hold these rows while they wait for that.
        _discard_selection(conn, campaign_id)
        campaign = _locked_for(conn, campaign_id, "unschedule")
        _refuse_if_taken_over(conn, campaign)
        _discard_selection(conn, campaign_id)
        frozen = ("launched_at", "seed", "population", "plan", "enrolled")
        update_campaign(
            conn,
            campaign,
            ("unscheduled", f"Unscheduled by {by}."),
            state=CampaignState.DRAFT,
            sandboxed=False,
            released=0,
            **dict.fromkeys((*frozen, "next_step_at", "paused_from", "review_reasons")),
        )
        ids = [variant.id for variant in campaign.variants]
        conn.execute(update(variants).where(variants.c.id.in_(ids)).values(links=[]))
        conn.execute(delete(corrections).where(corrections.c.variant_id.in_(ids)))
    discard_deliveries(service, campaign_id)


def _discard_selection(conn: Connection, campaign_id: int) -> None:
    for table in (selections, enrolment_parts):
        conn.execute(delete(table).where(table.c.campaign_id == campaign_id))


def _refuse_if_taken_over(conn: Connection, campaign: Campaign) -> None:
    if Lineages(conn).first(campaign.id) != campaign.id:
        raise ConflictError("This has taken over another campaign's arrivals. Pause it instead.")


def _lineage_for(conn: Connection, campaign_id: int, control: str) -> list[Campaign]:
    """The members that allow the control. With none, it is refused as for the one named."""
    able = [each for each in lock_lineage(conn, campaign_id) if control in allowed_controls(each)]
    return able or [_locked_for(conn, campaign_id, control)]


def _locked_for(conn: Connection, campaign_id: int, control: str) -> Campaign:
    campaign = load_campaign(conn, campaign_id, lock=True)
    if control in allowed_controls(campaign):
        return campaign
    if control == "roll" and campaign.launched_at and campaign.enrolled is None:
        raise ConflictError(
            "The recipients are not chosen yet. Roll once the campaign has started."
        )
    if control == "roll" and campaign.winner:
        raise ConflictError(f"The decision has been made: {campaign.winner.name}.")
    if control in ("reschedule", "unschedule") and campaign.launched_at:
        _refuse_if_taken_over(conn, campaign)
    state = (
        CampaignState.DONE
        if campaign.state == CampaignState.ROLLING and campaign.finished_at
        else campaign.state
    )
    raise ConflictError(f"You cannot {control} a campaign whose state is “{state}”.")


class Resend(BaseModel):
    # A misspelt `ids` must not be taken for "all of them".
    model_config = ConfigDict(extra="forbid")

    state: Resendable = Field(description="An unknown delivery may have arrived already.")
    ids: list[RowId] | None = Field(
        default=None, max_length=MAX_IDS, description="Leave it out for all in that state."
    )


class Lift(BounceFilter):
    resend: bool = Field(default=False, description="Also send them the campaign again.")


class Lifted(BaseModel):
    lifted: int
    queued: int


def resend(service: Service, campaign_id: int, wanted: Resend, *, by: str) -> int:
    """Queues deliveries again, each with the variant it had, and returns how many."""
    with service.db.write() as conn:
        _lock_for_resend(conn, campaign_id)
        if count := queue_again(conn, campaign_id, wanted.state, wanted.ids):
            messages = plural(count, f"{wanted.state} message")
            record(conn, campaign_id, "resent", f"Resend of {messages} asked for by {by}.")
        return count


def lift_bounces(service: Service, wanted: Lift, *, by: str) -> Lifted:
    """Lifts the chosen bounce suppressions and, if asked, sends just those people the campaign."""
    campaign_id = wanted.campaign_id
    if wanted.resend and campaign_id is None:
        raise InputError("Choose the campaign to send again.", "campaign_id")
    with service.db.write() as conn:
        if campaign_id and wanted.resend:
            _lock_for_resend(conn, campaign_id)
        elif campaign_id:
            load_campaign(conn, campaign_id)
        ids = liftable_deliveries(conn, wanted) if wanted.resend else []
        lifted = lift_bounced(conn, *liftable(wanted))
        if campaign_id and lifted:
            text = f"{by} lifted {plural(lifted, 'bounce suppression')}."
            record(conn, campaign_id, "resent", text)
    # Apart from the lift, whose lock on all addresses a sender may wait for with a row in hand.
    queued = _resend_these(service, campaign_id, ids, by) if campaign_id and ids else 0
    return Lifted(lifted=lifted, queued=queued)


def _resend_these(service: Service, campaign_id: int, ids: list[int], by: str) -> int:
    states: tuple[Resendable, ...] = ("failed", "bounced")
    with service.db.write() as conn:
        _lock_for_resend(conn, campaign_id)
        count = sum(
            queue_again(conn, campaign_id, state, ids[start : start + MAX_IDS])
            for start in range(0, len(ids), MAX_IDS)
            for state in states
        )
        if count:
            messages = plural(count, "bounced message")
            record(conn, campaign_id, "resent", f"Resend of {messages} asked for by {by}.")
        return count


def _lock_for_resend(conn: Connection, campaign_id: int) -> None:
    states = {each.id: each.state for each in lock_lineage(conn, campaign_id)}
    current = Lineages(conn).current(campaign_id)
    if campaign_id not in states or CampaignState.CANCELLED in (
        states[campaign_id],
        states[current],
    ):
        raise ConflictError("A cancelled campaign sends nothing more.")
    if states[current] == CampaignState.PAUSED != states[campaign_id]:
        raise ConflictError("The challenger that has taken over is paused. Resume it first.")
