"""Records who arrives at an ongoing campaign, by joining a list or by an event.

An arrival is only noted here, in the caller's transaction. `campaigns/ongoing/admission` gives
it a delivery when it is due.
"""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    JsonValue,
    field_validator,
    model_validator,
)
from pydantic_core import to_json
from sqlalchemy import (
    ColumnElement,
    Connection,
    bindparam,
    exists,
    func,
    literal,
    or_,
    select,
    update,
)

from app.audience.addresses import address_key
from app.audience.recent_events import remember_events
from app.clock import now
from app.db.dialect import insert, insert_new, is_among, numbered, rows_of, unindexed
from app.db.schema import NOW, Id, UtcTime
from app.db.series import Steps
from app.db.tables.arrivals import OPEN_STATES, ArrivalState, arrivals, events, exits
from app.db.tables.audience import contacts, memberships
from app.db.tables.campaigns import campaigns
from app.db.tables.deliveries import DeliveryState, deliveries
from app.service import Service
from app.validation import Name, RowId

MAX_DELAY_SECONDS = 365 * 86400
MAX_DAYS_BEFORE = 60
MAX_FIELDS_BYTES = 32 * 1024

_BATCH = 1000
_NEEDED = {
    "event": ("name", "the name of the event"),
    "campaign": ("campaign_id", "the campaign_id of the step before"),
    "date": ("field", "the field that holds the date"),
}
# Changing a birthday brings no second greeting.
_USUAL_GAPS = {"campaign": 0, "last_order": 0, "date": 300 * 86400}

EventName = Annotated[Name, AfterValidator(str.lower)]


class Trigger(BaseModel):
    """What makes a campaign ongoing: each member of its lists gets it after this."""

    model_config = ConfigDict(extra="forbid")

    on: Literal["join", "event", "campaign", "date", "last_order"]
    name: EventName | None = Field(default=None, description="The event's, in any letter case.")
    campaign_id: RowId | None = Field(
        default=None,
        description="The step before, in a series. The delay counts from when the person was sent "
        "its message.",
    )
    field: Name | None = Field(default=None, description="The date's, such as `birthday`.")
    days_before: int = Field(default=0, ge=0, le=MAX_DAYS_BEFORE, description="Of the anniversary.")
    delay_seconds: int = Field(default=0, ge=0, le=MAX_DELAY_SECONDS)
    skip_if_ordered: bool = Field(
        default=False, description="An order ends the series for that person, from this step on."
    )
    exit_events: list[EventName] = Field(
        default=[], max_length=20, description="Such an event ends the series for that person."
    )
    repeat_after_seconds: int | None = Field(
        default=None,
        ge=0,
        le=MAX_DELAY_SECONDS,
        description="The least gap between two messages to one person. If left out, an event mails "
        "each person once, an anniversary once a year, and a step or a last order each time.",
    )

    @model_validator(mode="after")
    def _suits_its_kind(self) -> Self:
        for kind, (key, what) in _NEEDED.items():
            if self.on == kind and not getattr(self, key):
                raise ValueError(f"give {what}")
            if self.on != kind and getattr(self, key):
                raise ValueError(f"{key} is only for a trigger on “{kind}”")
        if self.days_before and self.on != "date":
            raise ValueError("days_before is only for a trigger on “date”")
        if self.on == "join" and self.repeat_after_seconds is not None:
            raise ValueError("repeat_after_seconds is not for joining, which mails a person once")
        if self.on == "last_order" and not self.delay_seconds:
            raise ValueError("give a delay: how long after their last order")
        if self.name in self.exit_events:
            raise ValueError("the event that starts it cannot also end it")
        return self

    @property
    def cause(self) -> tuple[str, str | None]:
        """Which arrivals it takes, but for the step that it follows."""
        return self.on, self.name or self.field

    @property
    def gap_seconds(self) -> int | None:
        """Between two messages to one person. None if there is no second."""
        given = self.repeat_after_seconds
        return _USUAL_GAPS.get(self.on) if given is None else given


@dataclass(frozen=True)
class Listener:
    campaign_id: int
    trigger: Trigger
    list_ids: list[int]
    sandboxed: bool

    def is_for_joining(self, list_id: int) -> bool:
        return self.trigger.on == "join" and list_id in self.list_ids

    def due_at(self, occurred_at: datetime) -> datetime:
        return occurred_at + timedelta(seconds=self.trigger.delay_seconds)


# Of a campaign that takes arrivals, or will from its start. It does so while it is paused too.
IS_LISTENING = (
    campaigns.c.trigger.is_not(None)
    & campaigns.c.launched_at.is_not(None)
    & campaigns.c.finished_at.is_(None)
    & campaigns.c.replaced_by_id.is_(None)
)
HAS_BEGUN = or_(
    campaigns.c.scheduled_at.is_(None),
    campaigns.c.scheduled_at <= NOW,
    campaigns.c.started_at.is_not(None),
)
TRIGGERED_ON = campaigns.c.trigger["on"].as_string()
_ON_JOIN = TRIGGERED_ON.in_(["join"])
_LISTENERS = select(*campaigns.c["id", "trigger", "audience", "sandboxed"]).where(
    IS_LISTENING, HAS_BEGUN
)


def listeners(conn: Connection, *among: ColumnElement[bool]) -> list[Listener]:
    return [
        Listener(
            row.id, Trigger.model_validate(row.trigger), row.audience["list_ids"], row.sandboxed
        )
        for row in conn.execute(_LISTENERS.where(*among))
    ]


def count_arrivals(conn: Connection, campaign_id: int) -> Counter[str]:
    return count_arrivals_of(conn, [campaign_id])[campaign_id]


def count_arrivals_of(conn: Connection, campaign_ids: Sequence[int]) -> dict[int, Counter[str]]:
    """By `ArrivalState`, but for the admitted, whose number the campaign keeps.

    Those behind an earlier step count as waiting.
    """
    states = [state for state in ArrivalState if state != ArrivalState.ADMITTED]
    keys = arrivals.c.campaign_id, arrivals.c.state
    query = select(*keys, func.count()).where(
        arrivals.c.campaign_id.in_(campaign_ids), arrivals.c.state.in_(states)
    )
    counts = {each: Counter[str]() for each in campaign_ids}
    for campaign_id, state, count in conn.execute(query.group_by(*keys)):
        counts[campaign_id][ArrivalState.WAITING if state == ArrivalState.BEHIND else state] += (
            count
        )
    return counts


# Joining a list.


def started_by_joining(conn: Connection, list_id: int) -> int:
    """How many running campaigns someone gets by joining the list."""
    return sum(listener.is_for_joining(list_id) for listener in listeners(conn, _ON_JOIN))


def record_join(conn: Connection, list_id: int, contact_id: int) -> None:
    """Starts the list's campaigns for one person. A second call mails nobody twice."""
    record_joins(conn, list_id, contacts.c.id == contact_id)


def record_joins(conn: Connection, list_id: int, who: ColumnElement[bool]) -> None:
    """`who` is a condition on contacts."""
    moment = now()
    for listener in listeners(conn, _ON_JOIN):
        if listener.is_for_joining(list_id):
            values = {
                "campaign_id": literal(listener.campaign_id, Id),
                "contact_id": contacts.c.id,
                "occurred_at": literal(moment, UtcTime),
                "due_at": literal(listener.due_at(moment), UtcTime),
            }
            joining = select(*values.values()).where(who)
            conn.execute(insert(conn, arrivals).from_select(list(values), joining))


# Events.


class NewEvent(BaseModel):
    model_config = ConfigDict(str_strip_whitespace=True, coerce_numbers_to_str=True)

    id: Name = Field(description="An id that was sent before is a duplicate, and sends nothing.")
    email: str = Field(max_length=320, pattern=r"^[^\x00]*$")
    name: EventName
    fields: dict[Name, JsonValue] | None = Field(
        default=None, description="Merge fields. They win over the contact's, but for `email`."
    )
    occurred_at: datetime | None = Field(
        default=None, description="UTC unless it has an offset. By default, now."
    )

    @field_validator("fields")
    @classmethod
    def _fit(cls, fields: dict[str, JsonValue] | None) -> dict[str, JsonValue] | None:
        stored = to_json(fields, inf_nan_mode="null")
        if len(stored) > MAX_FIELDS_BYTES:
            raise ValueError(f"may be up to {MAX_FIELDS_BYTES // 1024} KB")
        if b"\\u0000" in stored or stored != to_json(fields):
            raise ValueError("contains a value that cannot be stored")
        return fields

    @field_validator("occurred_at")
    @classmethod
    def _in_utc(cls, moment: datetime | None) -> datetime | None:
        if moment is not None and not 1990 <= moment.year <= 2200:
            raise ValueError("must be between 1990 and 2200")
        return moment and moment.replace(tzinfo=moment.tzinfo or UTC)

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.id.encode()).hexdigest()[:32]


class EventReceipt(BaseModel):
    accepted: int = 0
    duplicates: int = 0
    unmatched: int = Field(
        default=0,
        description="Of the accepted, those that start and end nothing: no running campaign has "
        "this event's name and this person on its lists.",
    )


def record_events(
    service: Service, given: Sequence[NewEvent], max_delay: timedelta
) -> EventReceipt:
    """An event whose message was due more than `max_delay` ago is stale, and sends nothing."""
    receipt = EventReceipt()
    for start in range(0, len(given), _BATCH):
        with service.db.write() as conn:
            fresh = _store_unseen(conn, given[start : start + _BATCH])
            receipt.accepted += len(fresh)
            receipt.unmatched += len(fresh) - _store_arrivals(conn, fresh, max_delay)
    receipt.duplicates = len(given) - receipt.accepted
    return receipt


def _store_unseen(conn: Connection, batch: Sequence[NewEvent]) -> list[NewEvent]:
    by_digest: dict[str, NewEvent] = {}
    for event in batch:
        by_digest.setdefault(event.digest, event)
    given = rows_of(conn, [(key, event.name) for key, event in by_digest.items()], "digest", "name")
    # In order, so that two requests with the same ids cannot deadlock.
    rows = select(given, literal(now(), UtcTime)).where(given.c.digest != "").order_by("digest")
    statement = insert(conn, events).from_select(["digest", "name", "received_at"], rows)
    stored = set(conn.scalars(statement.on_conflict_do_nothing().returning(events.c.digest)))
    return [event for digest, event in by_digest.items() if digest in stored]


def _store_arrivals(conn: Connection, fresh: Sequence[NewEvent], max_delay: timedelta) -> int:
    """Returns how many of the events reached a campaign."""
    keys = [address_key(event.email) for event in fresh]
    known = select(contacts.c.email_key, contacts.c.id)
    ids = dict(conn.execute(known.where(is_among(conn, contacts.c.email_key, keys))).all())
    remember_events(
        conn, [(e.name, ids.get(key), e.fields) for e, key in zip(fresh, keys, strict=True)]
    )
    moment = now()
    # Of two in one request that give no time, the second is the later.
    times = (moment - timedelta(microseconds=left) for left in range(len(fresh), 0, -1))
    heard = [
        _Heard(event, ids[key], min(event.occurred_at or at, at))
        for event, key, at in zip(fresh, keys, times, strict=True)
        if key in ids
    ]
    running = listeners(conn)
    if not (heard and running):
        return 0
    steps, names = Steps(conn), {each.event.name for each in heard}
    ends = {name for each in running for name in steps.exit_events(each.campaign_id)}
    leaving = [each for each in heard if each.event.name in ends]
    _store_exits(conn, leaving)
    matched = {each.event.id for each in leaving}
    for listener in (each for each in running if each.trigger.name in names):
        members = _members_among(conn, listener.list_ids, list(ids.values()))
        named = (each for each in heard if each.event.name == listener.trigger.name)
        arrived = [each for each in named if each.contact_id in members]
        insert_new(
            conn, arrivals, [_arrival(listener, each, moment, max_delay) for each in arrived]
        )
        _refresh_fields(conn, steps.of_series(listener.campaign_id)[1:], arrived)
        matched.update(each.event.id for each in arrived)
    return len(matched)


class _Heard(NamedTuple):
    event: NewEvent
    contact_id: int
    at: datetime


def _arrival(
    listener: Listener, heard: _Heard, moment: datetime, max_delay: timedelta
) -> dict[str, Any]:
    due_at = listener.due_at(heard.at)
    is_stale = moment - due_at > max_delay
    return {
        "campaign_id": listener.campaign_id,
        "contact_id": heard.contact_id,
        "state": ArrivalState.STALE if is_stale else ArrivalState.WAITING,
        "occurred_at": heard.at,
        "due_at": max(due_at, moment),
        "fields": None if is_stale else heard.event.fields or None,
    }


def _store_exits(conn: Connection, leaving: list[_Heard]) -> None:
    by_time = sorted(leaving, key=lambda each: each.at)
    latest = {(each.contact_id, each.event.name): each.at for each in by_time}
    new = insert(conn, exits)
    statement = new.on_conflict_do_update(
        index_elements=["contact_id", "name"],
        set_={"occurred_at": new.excluded.occurred_at},
        where=exits.c.occurred_at < new.excluded.occurred_at,
    )
    if latest:
        keys = ("contact_id", "name", "occurred_at")
        conn.execute(
            statement, [dict(zip(keys, (*k, latest[k]), strict=True)) for k in sorted(latest)]
        )


def _refresh_fields(conn: Connection, later_steps: list[int], arrived: list[_Heard]) -> None:
    """The steps still to come show the newer cart, even if it does not begin the series again."""
    rows = [
        {"person": each.contact_id, "at": each.at, "fields": each.event.fields}
        for each in sorted(arrived, key=lambda each: (each.contact_id, each.at))
        if each.event.fields
    ]
    is_queued = exists().where(
        deliveries.c.id == arrivals.c.delivery_id,
        unindexed(deliveries.c.state) == DeliveryState.PENDING,
    )
    for step in later_steps if rows else ():
        theirs = update(arrivals).where(
            arrivals.c.contact_id == bindparam("person"),
            # The sum keeps the search on the index of contacts.
            arrivals.c.campaign_id + 0 == step,
            or_(*(arrivals.c.state == state for state in OPEN_STATES), is_queued),
            arrivals.c.occurred_at <= bindparam("at"),
        )
        conn.execute(theirs, rows)


def _members_among(conn: Connection, list_ids: list[int], contact_ids: list[int]) -> set[int]:
    query = select(memberships.c.contact_id).where(
        memberships.c.list_id.in_(list_ids),
        memberships.c.contact_id.in_(select(numbered(conn, contact_ids)[0])),
    )
    return set(conn.scalars(query))
