"""The table of past tests."""

from sqlalchemy import Column, ForeignKey, Index, Integer, Table, Text

from app.clock import now
from app.db.schema import Id, Json, UtcTime, metadata

# Finished tests that priors are learned from: our own campaigns, and rows of uploaded files.
past_tests = Table(
    "past_tests",
    metadata,
    Column("id", Id, primary_key=True),
    # The same test has the same key, so that recording or uploading it twice counts it once.
    Column("key", Text, nullable=False, unique=True),
    Column("campaign_id", Id, ForeignKey("campaigns.id", ondelete="CASCADE"), index=True),
    Column("filename", Text),
    Column("name", Text, nullable=False),
    Column("metric", Text, nullable=False),
    # Null where the counts are final, as another tool's report gives them.
    Column("window_seconds", Integer),
    Column("arms", Json, nullable=False),
    # For each arm, the people tracked and those who took only the step before the goal.
    Column("signals", Json),
    Column("recorded_at", UtcTime, nullable=False, default=now),
    Index("ix_past_tests_metric_id", "metric", "id"),
)
