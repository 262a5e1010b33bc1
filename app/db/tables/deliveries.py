"""The tables of deliveries."""

from enum import StrEnum

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Index,
    Integer,
    Table,
    Text,
    UniqueConstraint,
    text,
)

from app.db.schema import Id, Json, UtcTime, metadata


class DeliveryState(StrEnum):
    PENDING = "pending"
    RETRYING = "retrying"
    # The final dot may have gone out.
    SENDING = "sending"
    SENT = "sent"
    # In a holdout, and so sent nothing.
    HOLDOUT = "held"
    FAILED = "failed"
    SKIPPED = "skipped"
    UNKNOWN = "unknown"


QUEUED_STATES = (DeliveryState.PENDING, DeliveryState.RETRYING)
# The relay has these, or may have.
HANDED_OVER = (DeliveryState.SENDING, DeliveryState.SENT, DeliveryState.UNKNOWN)
DELIVERY_STATES = tuple(DeliveryState)

# A query must spell these so, to use the partial indexes.
IS_UNTRACKED = text("is_untracked IS NOT NULL")
NAMES_OTHERS = text("names_others IS NOT NULL")
# Marks a first attempt whose due time is no longer its hour, but the end of the reader's night.
MISSED_DETAIL = "It waits for the reader's morning."

_IN_TEST = text("wave > 0")
_HAS_DUE_TIME = text("due_at IS NOT NULL")
_HAS_FEEDBACK = text(
    "bounce IS NOT NULL OR complained_at IS NOT NULL OR unsubscribed_at IS NOT NULL"
)

# No foreign keys: a launch writes a million rows at once, and a row outlives an erased contact.
deliveries = Table(
    "deliveries",
    metadata,
    Column("id", Id, primary_key=True),
    Column("campaign_id", Id, nullable=False),
    Column("contact_id", Id, nullable=False),
    # A campaign's positions have no gaps.
    Column("position", BigInteger, nullable=False),
    # From 1 in the test, 0 in the roll.
    Column("wave", Integer, nullable=False, server_default="0"),
    Column("variant_id", Id),
    Column("state", Text, nullable=False, server_default="pending"),
    # The row is claimed for as long as this lease exists.
    Column("lease_id", Id),
    Column("refusals", Integer, nullable=False, server_default="0"),
    # It is not claimed earlier. Every retry has one, and every first attempt in local time.
    Column("due_at", UtcTime),
    # The relay's last reply, or why nothing was sent. It may quote the address.
    Column("detail", Text),
    # Taken just before the final dot, so no response can be earlier.
    Column("sent_at", UtcTime),
    # When it failed or was skipped.
    Column("failed_at", UtcTime),
    Column("link_targets", Json),
    Column("bounce", Text),
    Column("complained_at", UtcTime),
    Column("unsubscribed_at", UtcTime),
    # The relay has refused this one for good while it accepted others.
    Column("refused_alone", Boolean),
    # The campaign's, when the row was claimed: it says which text was sent. Null voids a claim.
    Column("content_revision", Integer),
    # Above 0 only in an ongoing campaign, for a person's further arrivals.
    Column("occurrence", Integer, nullable=False, server_default="0"),
    # True if the message had no pixel, and plain links. Otherwise null.
    Column("is_untracked", Boolean),
    # True if `link_targets` has an address besides the recipient's, for erasure. Otherwise null.
    Column("names_others", Boolean),
    UniqueConstraint("campaign_id", "contact_id", "occurrence"),
    Index(
        "ix_deliveries_untracked",
        *("campaign_id", "state"),
        sqlite_where=IS_UNTRACKED,
        postgresql_where=IS_UNTRACKED,
    ),
    Index(None, "campaign_id", "state", "position"),
    Index(
        "ix_deliveries_due",
        *("campaign_id", "state", "due_at", "position"),
        sqlite_where=_HAS_DUE_TIME,
        postgresql_where=_HAS_DUE_TIME,
    ),
    Index(
        "ix_deliveries_test",
        *("campaign_id", "wave", "variant_id", "state"),
        sqlite_where=_IN_TEST,
        postgresql_where=_IN_TEST,
    ),
    Index(
        "ix_deliveries_feedback",
        *("campaign_id", "bounce", "complained_at", "unsubscribed_at"),
        sqlite_where=_HAS_FEEDBACK,
        postgresql_where=_HAS_FEEDBACK,
    ),
    Index("ix_deliveries_quoting", "id", sqlite_where=NAMES_OTHERS, postgresql_where=NAMES_OTHERS),
    # Links in sent mail hold the id, so it must never go to another row.
    sqlite_autoincrement=True,
)

# How many first attempts were given each due time, by block of positions. Until claims reach a
# block, its sum is the number who wait. Rows are only added, so that no sender waits for another.
due_counts = Table(
    "due_counts",
    metadata,
    Column("id", Id, primary_key=True),
    Column("campaign_id", Id, nullable=False),
    Column("due_at", UtcTime, nullable=False),
    Column("block", Integer, nullable=False),
    Column("people", Integer, nullable=False),
    Index(None, "campaign_id", "due_at"),
)
