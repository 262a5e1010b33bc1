"""The table of campaigns whose recipients are being selected and shuffled."""

from sqlalchemy import Column, ForeignKey, Integer, Table, Text

from app.db.schema import Id, UtcTime, metadata

# While a campaign has a row here, its `enrolment_parts` are incomplete, and no import starts.
# A transaction locks this row before the campaign's.
selections = Table(
    "selections",
    metadata,
    Column("campaign_id", Id, ForeignKey("campaigns.id", ondelete="CASCADE"), primary_key=True),
    # Contacts above it were created after the audience was counted.
    Column("last_contact_id", Id, nullable=False),
    Column("lease", Text, nullable=False),
    Column("lease_ends_at", UtcTime, nullable=False),
    Column("attempts", Integer, nullable=False, server_default="0"),
)
