"""The tables of campaigns, their variants, timelines and images."""

from enum import StrEnum
from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    UniqueConstraint,
    false,
    text,
)

from app.clock import now
from app.db.schema import Id, Json, JsonValue, UtcTime, metadata


class CampaignState(StrEnum):
    """`campaigns/lifecycle` has the table of these states and their steps."""

    DRAFT = "draft"
    SCHEDULED = "scheduled"
    TESTING = "testing"
    WAITING = "waiting"
    REVIEW = "review"
    ROLLING = "rolling"
    PAUSED = "paused"
    DONE = "done"
    CANCELLED = "cancelled"


# First attempts go out in these states. `IS_SENDING` has the one exception.
SENDING_STATES = (CampaignState.TESTING, CampaignState.WAITING, CampaignState.ROLLING)

_TRIGGERED = text('"trigger" IS NOT NULL')
_LINKED = text("replaces_id IS NOT NULL OR replaced_by_id IS NOT NULL")

campaigns = Table(
    "campaigns",
    metadata,
    Column("id", Id, primary_key=True),
    Column("name", Text, nullable=False),
    Column("state", Text, nullable=False, server_default="draft", index=True),
    # Counts edits and changes of state. Each change is conditional on it.
    Column("revision", Integer, nullable=False, server_default="0"),
    Column("is_sample", Boolean, nullable=False, server_default=false()),
    Column("created_at", UtcTime, nullable=False, default=now),
    # The draft.
    Column("channel", Text, nullable=False, server_default="email"),
    Column("key", Text),
    Column("audience", Json, nullable=False, server_default="{}"),
    Column("from_email", Text, nullable=False, server_default=""),
    Column("from_name", Text, nullable=False, server_default=""),
    Column("reply_to", Text, nullable=False, server_default=""),
    Column("postal_address", Text, nullable=False, server_default=""),
    Column("language", Text),
    Column("utm", Json, nullable=False, server_default="{}"),
    Column("fallbacks", Json, nullable=False, server_default="{}"),
    # For Markdown: the brand at the last save or the launch. Null is the plain look.
    Column("brand", Json),
    Column("notify", Json, nullable=False, server_default="[]"),
    Column("metric", Text, nullable=False, server_default="click"),
    Column("window_seconds", Integer, nullable=False, server_default="14400"),
    # Above 1 only on record of a campaign that ran in several fixed windows.
    Column("waves", Integer, nullable=False, server_default="1"),
    Column("decide_within_seconds", Integer),
    # Nobody chose the window or the deadline, so they follow the goal.
    Column("has_default_timing", Boolean, nullable=False, server_default=false()),
    Column("typical", Double),
    Column("difference", Text),
    Column("cautious", Boolean, nullable=False, server_default=false()),
    Column("test_size", BigInteger),
    Column("approval", Boolean, nullable=False, server_default=false()),
    Column("time_zone", Text, nullable=False, server_default="UTC"),
    Column("quiet_hours", Json),
    Column("local_quiet_hours", Boolean, nullable=False, server_default=false()),
    Column("time_zone_field", Text),
    Column("arrive_at", Text),
    Column("scheduled_at", UtcTime),
    # Set for an ongoing campaign. Its population, `enrolled` and `released` grow with arrivals.
    Column("trigger", Json),
    Column("expected_recipients", BigInteger),
    # Of a challenger's test: the campaign whose arrivals it takes over at its launch.
    Column("replaces_id", Id),
    # Frozen at launch.
    Column("launched_at", UtcTime),
    Column("sandboxed", Boolean, nullable=False, server_default=false()),
    Column("seed", BigInteger),
    Column("population", BigInteger),
    Column("plan", Json),
    # Progress. Of `enrolled` deliveries, those at a position below `released` may be sent.
    Column("enrolled", BigInteger),
    Column("released", BigInteger, nullable=False, server_default="0"),
    Column("started_at", UtcTime),
    # Null unless it keeps local time. Deliveries below this position have been given a due time.
    Column("timed_below", BigInteger),
    Column("next_step_at", UtcTime),
    Column("paused_from", Text),
    Column("review_reasons", Json),
    Column("decision", Json),
    Column("decided_at", UtcTime),
    Column("winner_id", Id),
    Column("finished_at", UtcTime),
    # Counts corrections. A message is sent only if it was claimed under the latest.
    Column("content_revision", Integer, nullable=False, server_default="0"),
    Column("replaced_by_id", Id),
    # An ongoing campaign goes on mailing arrivals in review, unless a guard rail has tripped.
    Column("sends_in_review", Boolean, nullable=False, server_default=false()),
    # Rows are wide, and every worker asks these twice a second.
    Index("ix_campaigns_triggered", "id", sqlite_where=_TRIGGERED, postgresql_where=_TRIGGERED),
    Index("ix_campaigns_linked", "id", sqlite_where=_LINKED, postgresql_where=_LINKED),
    Index(None, "is_sample"),
    Index(None, "sandboxed", "state", "channel"),
    sqlite_autoincrement=True,
)

SENDS_MAIL = campaigns.c.channel == "email"
IS_ONGOING = campaigns.c.trigger.is_not(None) | (campaigns.c.channel == "web")
IS_SENDING = SENDS_MAIL & (
    campaigns.c.state.in_(SENDING_STATES)
    | ((campaigns.c.state == CampaignState.REVIEW) & campaigns.c.sends_in_review)
)


def _campaign_id(primary_key: bool = False, index: bool = False) -> Column[int]:
    parent = ForeignKey("campaigns.id", ondelete="CASCADE")
    return Column("campaign_id", Id, parent, nullable=False, primary_key=primary_key, index=index)


variants = Table(
    "variants",
    metadata,
    Column("id", Id, primary_key=True),
    _campaign_id(),
    Column("position", Integer, nullable=False),
    Column("name", Text, nullable=False),
    Column("holdout", Boolean, nullable=False, server_default=false()),
    Column("subject", Text, nullable=False, server_default=""),
    Column("from_name", Text, nullable=False, server_default=""),
    Column("preheader", Text, nullable=False, server_default=""),
    Column("format", Text, nullable=False, server_default="html"),
    Column("body", Text, nullable=False, server_default=""),
    Column("value", Double, nullable=False, server_default="1"),
    Column("cost", Double, nullable=False, server_default="0"),
    Column("prior", Json),
    Column("arrive_at", Text),
    Column("payload", JsonValue),
    # Link targets by index, from launch on. A correction adds to them, and never renumbers.
    Column("links", Json, nullable=False, server_default="[]"),
    # Of the rules that numbered them.
    Column("compiler_version", Integer, nullable=False, server_default="1"),
    UniqueConstraint("campaign_id", "position"),
    sqlite_autoincrement=True,
)


def _variant_change(name: str, *columns: Column[Any]) -> Table:
    parent = ForeignKey("variants.id", ondelete="CASCADE")
    return Table(
        name,
        metadata,
        Column("id", Id, primary_key=True),
        Column("variant_id", Id, parent, nullable=False, index=True),
        Column("at", UtcTime, nullable=False, default=now),
        Column("by", Text, nullable=False),
        *columns,
    )


# A variant holds its latest text. Deliveries from before `content_revision` got `earlier`.
corrections = _variant_change(
    "corrections",
    Column("content_revision", Integer, nullable=False),
    Column("earlier", Json, nullable=False),
    Column("earlier_link_count", Integer, nullable=False),
    Column("link_count", Integer, nullable=False),
    Column("summary", Text, nullable=False),
)

# Where a variant's link leads instead, in all of its mail. The latest for a link holds.
link_repairs = _variant_change(
    "link_repairs", Column("link", Integer, nullable=False), Column("target", Text, nullable=False)
)

# `sizes` and `samples` are in the order of the variants. Samples are frozen as the window ends.
waves = Table(
    "waves",
    metadata,
    _campaign_id(primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("sizes", Json, nullable=False),
    Column("explanation", Text, nullable=False, server_default=""),
    Column("started_at", UtcTime, nullable=False),
    Column("sent_at", UtcTime),
    Column("window_ends_at", UtcTime),
    Column("samples", Json),
)

timeline = Table(
    "timeline",
    metadata,
    Column("id", Id, primary_key=True),
    _campaign_id(index=True),
    Column("at", UtcTime, nullable=False, default=now),
    Column("kind", Text, nullable=False),
    Column("text", Text, nullable=False),
)

# The shuffled contact ids of a campaign, in parts, until each part has become deliveries.
enrolment_parts = Table(
    "enrolment_parts",
    metadata,
    _campaign_id(primary_key=True),
    Column("first_position", BigInteger, primary_key=True),
    Column("contact_ids", LargeBinary, nullable=False),
)

images = Table(
    "images",
    metadata,
    # A hash of the data and an extension, so an image's URL can be cached for ever.
    Column("name", Text, primary_key=True),
    Column("data", LargeBinary, nullable=False),
    Column("created_at", UtcTime, nullable=False, default=now),
)
