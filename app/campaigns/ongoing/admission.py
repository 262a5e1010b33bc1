"""Gives each due arrival of an ongoing campaign a delivery and a variant.

A batch is admitted in one transaction that holds the campaign's lock. So positions stay without
gaps, two workers cannot admit one person twice, and a crash admits nobody by half.
"""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from threading import Event
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    bindparam,
    exists,
    func,
    insert,
    select,
    update,
)

from app.audience.arrivals import Trigger
from app.audience.selection.query import contact_ids
from app.audience.standing_holdout import held_out_among
from app.campaigns.models import Campaign, load_campaign, required
from app.campaigns.ongoing import sandbox, turns
from app.campaigns.ongoing.event_fields import lacking_fields, tell_owner
from app.campaigns.ongoing.following import awaiting_named
from app.campaigns.ongoing.handover import cancel_arrivals, move_arrivals
from app.campaigns.ongoing.stale import why_stale
from app.campaigns.run.controls import pause_and_notify
from app.campaigns.schemas import next_allowed
from app.clock import now
from app.db.dialect import numbered, prefer_indexes
from app.db.engine import explain_fault
from app.db.lineage import is_delivery_of
from app.db.records import all_as
from app.db.schema import NOW
from app.db.series import Steps
from app.db.tables.arrivals import IS_OPEN, ArrivalState, arrivals
from app.db.tables.audience import contacts
from app.db.tables.campaigns import IS_SENDING, CampaignState, campaigns
from app.db.tables.deliveries import DeliveryState, deliveries
from app.delivery import gate
from app.delivery.arrivals import REPLACED, ending
from app.delivery.pending_imports import awaited_import, import_in_the_way, pending_imports
from app.delivery.screening import CAPPED, HELD_OUT, UNSUBSCRIBED, at_the_cap
from app.delivery.settings import FrequencyCap, RollSettings
from app.errors import InputError, NotFoundError
from app.relay.settings import is_sandboxed
from app.service import Service
from app.tracking import TRACKED_METRICS, is_tracked

BATCH_SIZE = 500
# For an arrival that waits on another message to the same person.
_LOOK_AGAIN = timedelta(seconds=10)

_IS_WAITING = arrivals.c.state == ArrivalState.WAITING
_IS_CLOSED = campaigns.c.replaced_by_id.is_not(None) | campaigns.c.finished_at.is_not(None)
_HAS_ARRIVAL = exists().where(arrivals.c.campaign_id == campaigns.c.id)
WITH_WORK = select(*campaigns.c["id", "audience", "is_sample"]).where(
    campaigns.c.trigger.is_not(None),
    (IS_SENDING & _HAS_ARRIVAL.where(_IS_WAITING, arrivals.c.due_at <= NOW))
    | (_IS_CLOSED & _HAS_ARRIVAL.where(IS_OPEN)),
)

_LINK = (
    update(arrivals)
    .where(arrivals.c.id == bindparam("arrival"))
    .values(state=ArrivalState.ADMITTED)
)

log = logging.getLogger(__name__)


# The job.


def campaigns_to_admit(service: Service) -> list[int]:
    with service.db.read() as conn:
        due = conn.execute(WITH_WORK).all()
        pending = pending_imports(conn) if due else []
    return [campaign.id for campaign in due if not awaited_import(pending, campaign)]


def admit_arrivals(service: Service, stopping: Event) -> None:
    """A batch of each campaign in turn, so that a large import keeps no other waiting."""
    limits = _Limits(
        RollSettings.load(service).max_delay, FrequencyCap.load(service), not is_sandboxed(service)
    )
    failed: set[int] = set()
    while not stopping.is_set() and (due := set(campaigns_to_admit(service)) - failed):
        for campaign_id in sorted(due):
            try:
                with service.db.write() as conn:
                    _take_batch(conn, load_campaign(conn, campaign_id, lock=True), limits)
            except Exception as error:
                if explain_fault(error):
                    raise
                failed.add(campaign_id)
                log.exception("Arrivals could not be admitted", extra={"campaign": campaign_id})
            service.db.give_way()


@dataclass(frozen=True)
class _Limits:
    max_delay: timedelta
    cap: FrequencyCap
    has_relay: bool


@dataclass(frozen=True)
class _Arrival:
    id: int
    contact_id: int
    ending: str | None
    # None once the contact is erased.
    status: str | None
    is_tracked: bool | None


def _take_batch(conn: Connection, campaign: Campaign, limits: _Limits) -> None:
    prefer_indexes(conn)
    is_waiting = (arrivals.c.campaign_id == campaign.id) & _IS_WAITING
    waiting, moment = update(arrivals).where(is_waiting), now()
    steps = Steps(conn)
    if (current := steps.lineages.current(campaign.id)) != campaign.id:
        move_arrivals(conn, campaign.id, current)
        return
    if campaign.finished_at:
        cancel_arrivals(conn, campaign.id)
        return
    is_theirs = contacts.c.id == arrivals.c.contact_id
    status, tracked = (select(of).where(is_theirs) for of in (contacts.c.status, is_tracked(conn)))
    query = (
        select(*arrivals.c["id", "contact_id"], ending(steps, campaign.id).label("ending"))
        .add_columns(status.label("status"), tracked.label("is_tracked"))
        .where(is_waiting, arrivals.c.due_at <= moment)
    )
    batch = all_as(_Arrival, conn.execute(query.order_by(arrivals.c.due_at).limit(BATCH_SIZE)))
    if not (batch and campaign.is_sending) or import_in_the_way(conn, campaign):
        return
    if sandbox.is_left_in_sandbox(campaign, limits.has_relay):
        sandbox.hold(conn, campaign)
        return
    if reason := why_stale(conn, campaign, limits.max_delay):
        pause_and_notify(conn, campaign, reason)
        return
    if (allowed := next_allowed(moment, campaign.draft)) > moment:
        conn.execute(waiting.where(arrivals.c.due_at <= moment).values(due_at=allowed))
        return
    people = [each.contact_id for each in batch]
    try:
        audience = contact_ids(conn, campaign.draft.audience, people, with_held_out=True)
    except (InputError, NotFoundError) as error:
        pause_and_notify(conn, campaign, f"Its audience cannot be read. {error.message}")
        return
    sending = gate.load(conn, campaign.id)
    is_stuck = sending.has_backoff and sending.first_retry_at
    if not (sending.has_pending or sending.has_due or is_stuck):
        # With nothing to send, it has not been standing still.
        gate.excuse_until(conn, campaign.id, moment)
    capped = (
        at_the_cap(sending, select(numbered(conn, people)[0]), limits.cap)
        # By the reader's hour they may be under the cap again.
        if limits.cap.messages and campaign.timed_below is None
        else None
    )
    has_events = steps.trigger(steps.first(campaign.id)).get("on") == "event"
    ids = [each.id for each in batch]
    facts = _Facts(
        awaiting=awaiting_named(conn, steps, campaign, ids),
        in_audience=set(conn.scalars(audience)),
        held_out=held_out_among(conn, people),
        capped=set() if capped is None else set(conn.scalars(capped)),
        lacking=lacking_fields(conn, campaign, ids) if has_events else {},
    )
    _admit(conn, campaign, facts, sorted(batch, key=lambda arrival: arrival.id))


# Who gets a delivery.


@dataclass(frozen=True)
class _Facts:
    # By contact id.
    in_audience: set[int]
    held_out: set[int]
    capped: set[int]
    # By arrival id.
    awaiting: set[int]
    lacking: dict[int, list[str]]


@dataclass
class _History:
    """One person's deliveries in this campaign's lineage."""

    occurrences: int = 0
    tested_variant_id: int | None = None
    is_queued: bool = False
    last_at: datetime | None = None

    def is_repeat(self, trigger: Trigger) -> bool:
        if self.is_queued or self.last_at is None:
            return self.is_queued
        gap = trigger.gap_seconds
        return gap is None or now() < self.last_at + timedelta(seconds=gap)


def _admit(conn: Connection, campaign: Campaign, facts: _Facts, batch: Sequence[_Arrival]) -> None:
    trigger, first = required(campaign.draft.trigger), required(campaign.enrolled)
    histories = _histories(conn, campaign, [arrival.contact_id for arrival in batch])
    test_turns = turns.free_turns(conn, campaign)
    other_turns = turns.other_turns(campaign, first)
    left_out: defaultdict[ArrivalState, list[int]] = defaultdict(list)
    admitted: dict[int, dict[str, Any]] = {}
    for arrival in batch:
        history = histories[arrival.contact_id]
        if state := _without_delivery(arrival, history, trigger, facts):
            left_out[state].append(arrival.id)
            continue
        reason = _reason_to_skip(arrival, facts)
        is_measured = arrival.is_tracked or campaign.metric not in TRACKED_METRICS
        can_be_tested = is_measured and not (reason or history.tested_variant_id)
        turn = next(test_turns, None) if can_be_tested else None
        if history.tested_variant_id and not campaign.winner:
            # Another variant's message would add to the orders that count for theirs.
            variant_id = history.tested_variant_id
        else:
            # A skipped delivery has one too, since it could not be resent without.
            variant_id = campaign.variants[next(other_turns) if turn is None else turn].id
        admitted[arrival.id] = {
            "campaign_id": campaign.id,
            "contact_id": arrival.contact_id,
            "occurrence": history.occurrences,
            "position": first + len(admitted),
            "wave": int(turn is not None),
            "variant_id": variant_id,
            "state": DeliveryState.SKIPPED if reason else DeliveryState.PENDING,
            "detail": reason,
            "failed_at": now() if reason else None,
        }
        history.occurrences += 1
        history.is_queued = not reason
    for state, ids in left_out.items():
        theirs = update(arrivals).where(_is_among(conn, arrivals.c.id, ids))
        if state == ArrivalState.WAITING:
            conn.execute(theirs.values(due_at=now() + _LOOK_AGAIN))
        elif state == ArrivalState.REPEAT and len(Steps(conn).of_series(campaign.id)) > 1:
            # The later steps show its fields.
            conn.execute(theirs.values(state=state))
        else:
            conn.execute(theirs.values(state=state, fields=None))
    if admitted:
        _store(conn, campaign, admitted)
    if campaign.state == CampaignState.TESTING and next(test_turns, None) is None:
        turns.open_window(conn, campaign)
    if incomplete := left_out[ArrivalState.MISSING_FIELD]:
        tell_owner(conn, campaign.id, {path for each in incomplete for path in facts.lacking[each]})


def _without_delivery(
    arrival: _Arrival, history: _History, trigger: Trigger, facts: _Facts
) -> ArrivalState | None:
    if arrival.ending == REPLACED:
        return ArrivalState.REPLACED
    if history.is_queued and trigger.on != "join":
        # Its claim skips the older message, unless that is already on its way.
        return ArrivalState.WAITING
    if history.is_repeat(trigger):
        return ArrivalState.REPEAT
    if arrival.id in facts.awaiting:
        return ArrivalState.WAITING
    if arrival.status == "subscribed" and arrival.contact_id not in facts.in_audience:
        return ArrivalState.NOT_IN_AUDIENCE
    if arrival.id in facts.lacking and arrival.status == "subscribed" and not arrival.ending:
        return ArrivalState.MISSING_FIELD
    return None


def _reason_to_skip(arrival: _Arrival, facts: _Facts) -> str | None:
    """The claim asks again. Asking here as well keeps the test from seeming full too early."""
    if arrival.status != "subscribed":
        return UNSUBSCRIBED
    if arrival.contact_id in facts.held_out:
        return HELD_OUT
    return arrival.ending or (CAPPED if arrival.contact_id in facts.capped else None)


def _histories(conn: Connection, campaign: Campaign, people: list[int]) -> dict[int, _History]:
    query = select(
        *deliveries.c["campaign_id", "contact_id", "occurrence", "wave", "variant_id", "state"],
        func.coalesce(deliveries.c.sent_at, deliveries.c.failed_at).label("at"),
    ).where(
        is_delivery_of(conn, campaign.id),
        _is_among(conn, deliveries.c.contact_id, people),
    )
    histories = {contact_id: _History() for contact_id in people}
    for row in conn.execute(query):
        history = histories[row.contact_id]
        if row.campaign_id == campaign.id:
            history.occurrences = max(history.occurrences, row.occurrence + 1)
            if row.wave > 0:
                history.tested_variant_id = row.variant_id
        if row.state in (DeliveryState.PENDING, DeliveryState.RETRYING):
            history.is_queued = True
        elif row.state != DeliveryState.SKIPPED:
            at = row.at or campaign.created_at
            history.last_at = max(at, history.last_at or at)
    return histories


def _store(conn: Connection, campaign: Campaign, admitted: dict[int, dict[str, Any]]) -> None:
    """`admitted` holds each delivery by its arrival's id."""
    statement = insert(deliveries).returning(deliveries.c.position, deliveries.c.id)
    ids: dict[int, int] = dict(conn.execute(statement, list(admitted.values())).all())
    conn.execute(
        _LINK,
        [{"arrival": key, "delivery_id": ids[row["position"]]} for key, row in admitted.items()],
    )
    # No new revision: a stream of arrivals must not keep the decision from being stored.
    total = required(campaign.enrolled) + len(admitted)
    grown = {"population": total, "enrolled": total, "released": total}
    conn.execute(update(campaigns).where(campaigns.c.id == campaign.id).values(grown))


def _is_among(conn: Connection, column: ColumnElement[int], ids: list[int]) -> ColumnElement[bool]:
    return column.in_(select(numbered(conn, ids)[0]))
