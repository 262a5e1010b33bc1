"""Selects the recipients of a campaign whose audience has been sized, and shuffles them.

Whoever counts a small audience selects it at once. A large one is left to a worker, so that a
launch answers quickly. No import starts meanwhile, and contacts created since are left out.

The channel stores them in parts under a lease, and they count only once the last step has set
`enrolled`. After a crash, another worker deletes them and begins again. Imports wait, and all
sending with them, so the attempts are limited.
"""

import logging
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from threading import Event, Thread
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import (
    ColumnElement,
    Connection,
    Select,
    Text,
    and_,
    cast,
    delete,
    exists,
    func,
    insert,
    select,
    update,
)

from app.audience.selection.query import contact_ids, count_held_out
from app.campaigns.channels import channel_of
from app.campaigns.channels.interface import Selected
from app.campaigns.draft.reach import kept_from_test
from app.campaigns.models import Campaign, FrozenPlan, load_campaign, required
from app.campaigns.run.controls import pause_and_notify
from app.campaigns.run.estimate import has_more_members
from app.campaigns.run.shuffle import Pile, shuffle_into
from app.campaigns.schemas import Draft
from app.campaigns.state import update_campaign
from app.clock import now
from app.db.lease_renewal import keep_renewed
from app.db.schema import NOW
from app.db.tables.audience import contacts
from app.db.tables.campaigns import SENDS_MAIL, CampaignState, campaigns
from app.db.tables.selections import selections
from app.delivery.pending_imports import awaited_import, pending_imports
from app.errors import InputError
from app.formatting import plural
from app.service import Service

# Lists with no more members than this are selected from in a fraction of a second.
SMALL_LISTS = 100_000
LEASE = timedelta(seconds=10)
MAX_ATTEMPTS = 5
_RENEW_SECONDS = 2
_PATIENCE_SECONDS, _POLL_SECONDS = 100, 0.1
_IDS_A_ROW, _ROWS_A_FETCH = 4096, 25

_AWAITS_RECIPIENTS = and_(
    campaigns.c.launched_at.is_not(None),
    campaigns.c.enrolled.is_(None),
    # Any other campaign starts as its selection ends, which a paused one must not.
    SENDS_MAIL | (campaigns.c.state == CampaignState.SCHEDULED),
)
_IS_FREE = selections.c.lease_ends_at <= NOW
HAS_FREE = exists().where(_IS_FREE)

log = logging.getLogger(__name__)


class Selection(NamedTuple):
    campaign_id: int
    last_contact_id: int
    lease: str
    attempts: int = 0


class _Result(NamedTuple):
    campaign: Campaign
    plan: FrozenPlan
    # For the timeline, unless it has the size already.
    event: tuple[str, str] | None = None


class _StoppingError(Exception):
    """The worker is stopping, or the request has waited for long enough."""


class _ObsoleteError(Exception):
    """The campaign no longer wants this selection, or another worker has taken it over."""


def last_contact_id(conn: Connection) -> int:
    return conn.scalar(select(func.max(contacts.c.id))) or 0


def is_being_selected(conn: Connection, campaign_id: int) -> bool:
    return bool(conn.scalar(select(exists().where(selections.c.campaign_id == campaign_id))))


def is_small(conn: Connection, draft: Draft, size: int) -> bool:
    return size <= SMALL_LISTS and not has_more_members(conn, draft, SMALL_LISTS)


def left_out(held_out: int) -> str:
    if not held_out:
        return ""
    return f" The standing holdout, which gets no campaign mail, left out {held_out:,} more."


def fixed_event(size: int, held_out: int) -> tuple[str, str]:
    return "audience", f"The audience was fixed at {plural(size, 'recipient')}.{left_out(held_out)}"


def queue_selection(
    conn: Connection, campaign_id: int, last_contact: int, *, for_caller: bool
) -> Selection | None:
    """With `for_caller` it is returned, and workers leave it alone unless the caller fails."""
    selection = Selection(campaign_id, last_contact, secrets.token_hex(8))
    ends_at = now() + LEASE if for_caller else now()
    conn.execute(insert(selections).values(**selection._asdict(), lease_ends_at=ends_at))
    return selection if for_caller else None


def select_now(service: Service, selection: Selection, stopping: Event | None = None) -> None:
    """The campaign is launched already, so an error here is not the caller's."""
    try:
        _run(service, selection, stopping or Event())
    except Exception:
        log.exception(
            "A selection failed, and is left to a worker", extra={"campaign": selection.campaign_id}
        )


def await_selection(service: Service, campaign_id: int) -> None:
    """Waits for the campaign's recipients, and selects them here if no worker has begun."""
    until, stopping = time.monotonic() + _PATIENCE_SECONDS, Event()
    while time.monotonic() < until:
        with service.db.read() as conn:
            if not is_being_selected(conn, campaign_id):
                return
        if selection := _claim(service, selections.c.campaign_id == campaign_id):
            # In a thread, because a long step cannot be stopped half-way.
            thread = Thread(target=select_now, args=(service, selection, stopping), daemon=True)
            thread.start()
            thread.join(until - time.monotonic())
        else:
            time.sleep(_POLL_SECONDS)
    stopping.set()


def run_selections(service: Service, stopping: Event) -> None:
    while not stopping.is_set() and (selection := _claim(service)):
        _run(service, selection, stopping)


def _claim(service: Service, *which: ColumnElement[bool]) -> Selection | None:
    row_of = selections.c
    first = select(row_of.campaign_id).where(_IS_FREE, *which).order_by(row_of.lease_ends_at)
    take = update(selections).where(
        row_of.campaign_id == first.limit(1).correlate(None).scalar_subquery(), _IS_FREE
    )
    take = take.values(
        lease=secrets.token_hex(8), lease_ends_at=now() + LEASE, attempts=row_of.attempts + 1
    )
    with service.db.write() as conn:
        row = conn.execute(take.returning(*selections.c[Selection._fields])).first()
    return Selection(*row) if row else None


def _run(service: Service, selection: Selection, stopping: Event) -> None:
    if selection.attempts > MAX_ATTEMPTS:
        _give_up(service, selection)
        return
    if selection.attempts and not _discard_parts(service, selection):
        return
    try:
        with (
            keep_renewed(service.db, lambda conn: _renew(conn, selection), _RENEW_SECONDS),
            Pile() as everyone,
            Pile() as order,
        ):
            result = _select_into(everyone, order, service, selection, stopping)
            write = partial(_held, service, selection, stopping)
            selected = Selected(result.campaign, everyone, order, write)
            channel_of(result.campaign).store_selected(selected)
            with write() as conn:
                _finish(conn, selection, result, order)
    except _StoppingError:
        with service.db.write() as conn:
            _renew(conn, selection, timedelta(), attempts=selection.attempts - 1)
    except (_ObsoleteError, InputError):
        _give_up(service, selection)


def _select_into(
    everyone: Pile, order: Pile, service: Service, selection: Selection, stopping: Event
) -> _Result:
    """The plan is made afresh only if it was for an estimate, or for another size."""
    was_known = contacts.c.id <= selection.last_contact_id
    with Pile() as untracked:
        with service.db.snapshot() as conn:
            campaign = _unless_obsolete(conn, selection)
            draft, plan, event, channel = campaign.draft, campaign.plan, None, channel_of(campaign)
            if (people := channel.given_people(conn, campaign)) is None:
                people = contact_ids(conn, draft.audience).where(was_known)
            _read_into(everyone, conn, people, stopping)
            if (is_untracked := kept_from_test(conn, draft)) is not None:
                _read_into(untracked, conn, people.where(is_untracked), stopping)
            if plan.is_estimate or everyone.size != plan.population:
                event = fixed_event(everyone.size, count_held_out(conn, draft.audience))
                plan = channel.plan(service, conn, draft, everyone.size)
        if everyone.size != plan.population:  # Too few, and an import is to bring more.
            raise _ObsoleteError
        # The test takes the first positions, and cannot use the untracked.
        shuffle_into(order, everyone, untracked, required(campaign.seed))
    return _Result(campaign, plan, event)


def _unless_obsolete(conn: Connection, selection: Selection) -> Campaign:
    if not conn.scalar(_if_waiting(selection)):
        raise _ObsoleteError
    campaign = load_campaign(conn, selection.campaign_id)
    # One that began before the selection was queued would be caught half-way.
    if awaited_import([each for each in pending_imports(conn) if each.state != "queued"], campaign):
        raise _ObsoleteError
    return campaign


def _read_into(pile: Pile, conn: Connection, query: Select[Any], stopping: Event) -> None:
    # One string is far quicker to fetch than thousands of rows.
    contact_id = query.subquery().c[0]
    joined = select(func.aggregate_strings(cast(contact_id, Text), ","))
    joined = joined.group_by(contact_id // _IDS_A_ROW).execution_options(yield_per=_ROWS_A_FETCH)
    with conn.execute(joined) as rows:
        for ids in rows.scalars():
            if stopping.is_set():
                raise _StoppingError
            pile.add(np.fromstring(ids, np.int64, sep=","))


@contextmanager
def _held(service: Service, selection: Selection, stopping: Event) -> Iterator[Connection]:
    """Locks the campaign, so that it cannot be cancelled or unscheduled during the transaction."""
    if stopping.is_set():
        raise _StoppingError
    with service.db.write() as conn:
        if not (_renew(conn, selection) and _lock_if_waiting(conn, selection)):
            raise _ObsoleteError
        yield conn
    service.db.give_way()


def _finish(conn: Connection, selection: Selection, result: _Result, order: Pile) -> None:
    campaign, plan = load_campaign(conn, selection.campaign_id), result.plan.model_dump()
    update_campaign(conn, campaign, result.event, population=order.size, enrolled=0, plan=plan)
    channel_of(campaign).start_selected(conn, load_campaign(conn, campaign.id), order)
    conn.execute(delete(selections).where(selections.c.lease == selection.lease))


def _give_up(service: Service, selection: Selection) -> None:
    """A campaign that still has no recipients counts its audience again, or pauses and says why."""
    if not _discard_parts(service, selection):
        return
    with service.db.write() as conn:
        ours = conn.execute(delete(selections).where(selections.c.lease == selection.lease))
        if not (ours.rowcount and _lock_if_waiting(conn, selection)):
            return
        update_campaign(conn, load_campaign(conn, selection.campaign_id), next_step_at=now())
        campaign = load_campaign(conn, selection.campaign_id)
        if selection.attempts > MAX_ATTEMPTS and campaign.state != CampaignState.PAUSED:
            reason = (
                f"Choosing the recipients broke off {MAX_ATTEMPTS} times, so nothing was sent. The "
                "worker may be short of memory or disk space; its log says more. Resume to retry."
            )
            pause_and_notify(conn, campaign, reason)


def _discard_parts(service: Service, selection: Selection) -> bool:
    """Returns False if the lease was lost."""
    while True:
        with service.db.write() as conn:
            if not _renew(conn, selection):
                return False
            campaign = load_campaign(conn, selection.campaign_id)
            if not channel_of(campaign).discard_selected(conn, campaign):
                return True
        service.db.give_way()


def _lock_if_waiting(conn: Connection, selection: Selection) -> bool:
    return bool(conn.scalar(_if_waiting(selection).with_for_update(key_share=True)))


def _if_waiting(selection: Selection) -> Select[int]:
    return select(campaigns.c.id).where(campaigns.c.id == selection.campaign_id, _AWAITS_RECIPIENTS)


def _renew(conn: Connection, selection: Selection, lease: timedelta = LEASE, **values: int) -> bool:
    ours = update(selections).where(selections.c.lease == selection.lease)
    return conn.execute(ours.values(lease_ends_at=now() + lease, **values)).rowcount > 0
