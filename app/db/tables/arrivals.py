"""The tables of events, and of the people whom they and sign-ups bring to ongoing campaigns."""

from enum import StrEnum

from sqlalchemy import Column, ForeignKey, Index, Table, Text

from app.db.schema import Id, Json, UtcTime, metadata, quoting_index


class ArrivalState(StrEnum):
    # The step before has yet to be sent to them.
    BEHIND = "behind"
    # For the delay, the quiet hours or a person.
    WAITING = "waiting"
    # It has a delivery, which says what became of it. The states below never get one.
    ADMITTED = "admitted"
    REPEAT = "repeat"
    NOT_IN_AUDIENCE = "not_in_audience"
    STALE = "stale"
    CANCELLED = "cancelled"
    REPLACED = "replaced"
    MISSING_FIELD = "missing_field"
    PREVIOUS_UNSENT = "previous_unsent"


OPEN_STATES = (ArrivalState.BEHIND, ArrivalState.WAITING)


arrivals = Table(
    "arrivals",
    metadata,
    Column("id", Id, primary_key=True),
    Column("campaign_id", Id, ForeignKey("campaigns.id", ondelete="CASCADE"), nullable=False),
    Column("contact_id", Id, nullable=False, index=True),
    Column("state", Text, nullable=False, server_default="waiting"),
    # At a later step, this stays the time at which they entered the series.
    Column("occurred_at", UtcTime, nullable=False),
    Column("due_at", UtcTime, nullable=False),
    # The event's merge fields.
    Column("fields", Json),
    Column("delivery_id", Id, index=True),
    # Their delivery in the step before.
    Column("follows_id", Id, index=True),
    Index(None, "campaign_id", "state", "due_at"),
    quoting_index("arrivals", "fields"),
    sqlite_autoincrement=True,
)

IS_OPEN = arrivals.c.state.in_(OPEN_STATES)

# For each event that ends a series: when the person last had it.
exits = Table(
    "exits",
    metadata,
    Column("contact_id", Id, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("occurred_at", UtcTime, nullable=False),
)

# Of an event's id only a hash is kept, since the id may hold an address.
events = Table(
    "events",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("received_at", UtcTime, nullable=False),
    Index(None, "name", "received_at"),
)
