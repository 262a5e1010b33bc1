"""Brings people from one step of a series to the next.

The sender knows nothing of steps. This reads the earlier step's deliveries by position, and gives
each an arrival, which stays `behind` until its delivery is settled.
"""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from threading import Event
from typing import Any, NamedTuple

from sqlalchemy import (
    BigInteger,
    Connection,
    ScalarSelect,
    Text,
    bindparam,
    cast,
    exists,
    func,
    insert,
    literal,
    select,
    update,
)

from app.audience.arrivals import HAS_BEGUN, IS_LISTENING, TRIGGERED_ON, Listener, listeners
from app.audience.selection.segments import all_segments
from app.campaigns.models import Campaign, load_campaign, required
from app.clock import now
from app.db.dialect import prefer_indexes, seconds_between, unindexed
from app.db.key_values import get_values, set_value
from app.db.lineage import Lineages, may_have_lineage
from app.db.schema import Id, UtcTime
from app.db.series import Steps
from app.db.tables.arrivals import ArrivalState, arrivals
from app.db.tables.campaigns import SENDS_MAIL, campaigns
from app.db.tables.deliveries import DELIVERY_STATES, QUEUED_STATES, DeliveryState, deliveries
from app.db.tables.installation import settings
from app.service import Service

_BATCH = 5000
_ROW = deliveries.c
_UNSETTLED = (*QUEUED_STATES, DeliveryState.SENDING)
_SETTLED = [state for state in DELIVERY_STATES if state not in _UNSETTLED]
# A holdout goes on, so that its test measures that step alone.
_GO_ON = (DeliveryState.SENT, DeliveryState.UNKNOWN, DeliveryState.HOLDOUT)
_KEY = "followed_"

_ENDS = select(
    *(
        select(func.max(_ROW.position) + 1)
        .where(_ROW.campaign_id == bindparam("source"), _ROW.state == state)
        .scalar_subquery()
        for state in _SETTLED
    )
)
# Those behind a delivery that is settled by now.
_NO_LONGER_BEHIND = (
    select(arrivals.c.id, _ROW.state, _ROW.sent_at)
    .join_from(arrivals, deliveries, _ROW.id == arrivals.c.follows_id)
    .where(arrivals.c.state == ArrivalState.BEHIND, unindexed(_ROW.state).in_(_SETTLED))
)
_FIRST_SETTLED = (
    _NO_LONGER_BEHIND.with_only_columns(arrivals.c.id)
    .where(arrivals.c.campaign_id == campaigns.c.id)
    .limit(1)
    .scalar_subquery()
)
_EARLIER = campaigns.alias("earlier").c
_EARLIER_ID = campaigns.c.trigger["campaign_id"].as_integer()
_OWN_KEY = _KEY + cast(campaigns.c.id, Text) + "_" + cast(_EARLIER.id, Text)
_BOOKMARK = select(cast(cast(settings.c.value, Text), BigInteger)).where(settings.c.key == _OWN_KEY)
_HAS_MORE = _EARLIER.population > func.coalesce(
    _BOOKMARK.correlate_except(settings).scalar_subquery(), 0
)
_MAY_HAVE_MORE = select(_HAS_MORE | may_have_lineage(_EARLIER.id)).where(_EARLIER.id == _EARLIER_ID)
# Those that may have work. `_Bookmarks` has the last word.
STEPS = select(campaigns.c.id, _EARLIER_ID, campaigns.c.sandboxed, _FIRST_SETTLED).where(
    IS_LISTENING,
    HAS_BEGUN,
    TRIGGERED_ON.in_(["campaign"]),
    _FIRST_SETTLED.is_not(None) | _MAY_HAVE_MORE.correlate(campaigns).scalar_subquery(),
)
_SOURCES = select(*campaigns.c["id", "sandboxed", "population"]).where(
    SENDS_MAIL, campaigns.c.id.in_(bindparam("ids", literal_execute=True))
)


class _Unread(NamedTuple):
    """Positions of one member of the earlier step. `key` stores how far they have been read."""

    source_id: int
    start: int
    end: int
    key: str


class _Bookmarks:
    """How far every step has read, in a few queries however many steps there are."""

    def __init__(self, conn: Connection, earlier_ids: Iterable[int]) -> None:
        self._conn, self._lineages = conn, Lineages(conn)
        self._read = get_values(conn, f"{_KEY}%")
        ids = [member for each in earlier_ids for member in self._lineages.members(each)]
        sources = conn.execute(_SOURCES, {"ids": ids})
        self._sizes = {(id_, sandboxed): size or 0 for id_, sandboxed, size in sources}

    def unread(self, step_id: int, earlier_id: int, sandboxed: bool) -> Iterator[_Unread]:
        for source_id in self._lineages.members(earlier_id):
            key = f"{_KEY}{self._lineages.first(step_id)}_{source_id}"
            start = self._read.get(key, 0)
            # Real mail never follows a message in the sandbox.
            if start < self._sizes.get((source_id, sandboxed), 0):
                ends = self._conn.execute(_ENDS, {"source": source_id}).one()
                if (end := max(each or 0 for each in ends)) > start:
                    yield _Unread(source_id, start, min(end, start + _BATCH), key)


def steps_to_fill(service: Service) -> list[Listener]:
    with service.db.read() as conn:
        if not (steps := conn.execute(STEPS).all()):
            return []
        bookmarks = _Bookmarks(conn, (earlier_id for _, earlier_id, _, _ in steps))
        due = [
            step_id
            for step_id, earlier_id, sandboxed, settled in steps
            if settled or any(bookmarks.unread(step_id, earlier_id, sandboxed))
        ]
        return listeners(conn, campaigns.c.id.in_(due)) if due else []


def fill_steps(service: Service, stopping: Event) -> None:
    while not stopping.is_set() and (steps := steps_to_fill(service)):
        for step in steps:
            with service.db.write() as conn:
                # The lock keeps two workers from reading the same positions.
                if load_campaign(conn, step.campaign_id, lock=True).takes_arrivals:
                    prefer_indexes(conn)
                    earlier_id = required(step.trigger.campaign_id)
                    bookmarks = _Bookmarks(conn, [earlier_id])
                    for unread in bookmarks.unread(step.campaign_id, earlier_id, step.sandboxed):
                        _read(conn, step, unread)
                    _start_delays(conn, step)
            service.db.give_way()


def _read(conn: Connection, step: Listener, unread: _Unread) -> None:
    """Whoever's moment had passed when the step began is not made to catch up."""
    since = _began_at(conn, step) - timedelta(seconds=step.trigger.delay_seconds)
    moment, known = literal(now(), UtcTime), arrivals.alias("known").c
    # A restore notes those who have had this step since its backup.
    is_followed = exists().where(
        known.follows_id == _ROW.id,
        (known.campaign_id + 0).in_(Lineages(conn).members(step.campaign_id)),
    )
    values = {
        "campaign_id": literal(step.campaign_id, Id),
        "contact_id": _ROW.contact_id,
        "follows_id": _ROW.id,
        "state": literal(ArrivalState.BEHIND.value),
        # Orders and exits count from when they entered the series.
        "occurred_at": func.coalesce(arrivals.c.occurred_at, _ROW.sent_at, moment),
        "due_at": moment,
        "fields": func.coalesce(_newer_fields(conn, step), arrivals.c.fields),
    }
    rows = (
        select(*values.values())
        .select_from(deliveries.outerjoin(arrivals, arrivals.c.delivery_id == _ROW.id))
        .where(_ROW.campaign_id == unread.source_id, _ROW.state.in_(DELIVERY_STATES))
        .where(_ROW.position >= unread.start, _ROW.position < unread.end, ~is_followed)
        .where(_ROW.state.in_(_UNSETTLED) | (func.coalesce(_ROW.sent_at, _ROW.failed_at) >= since))
    )
    conn.execute(insert(arrivals).from_select(list(values), rows.order_by(_ROW.position)))
    set_value(conn, unread.key, unread.end)


def _newer_fields(conn: Connection, step: Listener) -> ScalarSelect[Any]:
    """Of an event that came before this step had an arrival for it to refresh."""
    steps, newer = Steps(conn), arrivals.alias("newer").c
    query = select(newer.fields).where(
        newer.contact_id == arrivals.c.contact_id,
        (newer.campaign_id + 0).in_(steps.lineages.members(steps.first(step.campaign_id))),
        newer.occurred_at > arrivals.c.occurred_at,
        newer.fields.is_not(None),
    )
    return query.order_by(newer.occurred_at.desc()).limit(1).correlate(arrivals).scalar_subquery()


def _began_at(conn: Connection, step: Listener) -> datetime:
    first = load_campaign(conn, Lineages(conn).first(step.campaign_id))
    return max(filter(None, (first.launched_at, first.scheduled_at)))


def _start_delays(conn: Connection, step: Listener) -> None:
    own = _NO_LONGER_BEHIND.where(arrivals.c.campaign_id == step.campaign_id)
    changes = [
        {
            "arrival": arrival_id,
            "state": ArrivalState.WAITING if state in _GO_ON else ArrivalState.PREVIOUS_UNSENT,
            "due_at": step.due_at(sent_at or now()),
        }
        for arrival_id, state, sent_at in conn.execute(own.limit(_BATCH))
    ]
    if changes:
        conn.execute(update(arrivals).where(arrivals.c.id == bindparam("arrival")), changes)


def awaiting_named(
    conn: Connection, steps: Steps, campaign: Campaign, arrival_ids: Sequence[int]
) -> set[int]:
    """The arrivals whose conditions ask about a message that is theirs, due earlier, and held up.

    So campaigns that only a condition ties together keep their order too.
    """
    own, delay = steps.lineages.first(campaign.id), required(campaign.draft.trigger).delay_seconds
    saved = (each for each in all_segments(conn) if each.id in campaign.draft.segment_ids)
    asked = [*campaign.draft.activity, *(rule for each in saved for rule in each.activity)]
    named = {steps.lineages.first(each.campaign_id) for each in asked if each.campaign_id}
    theirs, found = arrivals.alias("theirs").c, set[int]()
    is_unsent = exists().where(_ROW.id == theirs.delivery_id, unindexed(_ROW.state).in_(_UNSETTLED))
    for other in named - {own}:
        if steps.trigger(other).get("on") in (None, "campaign"):
            continue
        lead = seconds_between(conn, theirs.occurred_at, arrivals.c.occurred_at)
        lead += delay - steps.trigger(other)["delay_seconds"]
        is_held_up = exists().where(
            theirs.contact_id == arrivals.c.contact_id,
            (theirs.campaign_id + 0).in_(steps.lineages.members(other)),
            (unindexed(theirs.state) == ArrivalState.WAITING)
            | is_unsent.correlate_except(deliveries),
            # Of two that are due together the older goes first, so they cannot wait for each other.
            lead >= 0 if other < own else lead > 0,
        )
        query = select(arrivals.c.id).where(arrivals.c.id.in_(arrival_ids), is_held_up)
        found.update(conn.scalars(query))
    return found
