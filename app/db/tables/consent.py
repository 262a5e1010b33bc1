"""The consent log, and what is derived from it for each list."""

from sqlalchemy import Column, Index, Table, Text, text

from app.db.schema import Id, UtcTime, metadata, quoting_index
from app.db.tables.audience import AddressKey

# A query must spell it so, to use the partial index.
IS_OWN_YES = text("kind = 'confirmed' AND actor = 'person'")

# Rows are never changed, and only erasure deletes them. `audience.standing.Fact` has the meanings.
consent_log = Table(
    "consent_log",
    metadata,
    Column("id", Id, primary_key=True),
    Column("email_key", AddressKey, nullable=False, index=True),
    Column("kind", Text, nullable=False),
    Column("actor", Text, nullable=False),
    Column("source", Text, nullable=False),
    Column("at", UtcTime, nullable=False),
    Column("recorded_at", UtcTime, nullable=False),
    # No foreign key: the proof outlives the list.
    Column("list_id", Id),
    Column("list_name", Text),
    Column("wording", Text),
    Column("requested_at", UtcTime),
    Column("delivery_id", Id),
    Column("campaign_id", Id),
    Column("cause", Text),
    Column("other_key", AddressKey),
    Index(
        "ix_consent_log_signups",
        *("list_id", "email_key"),
        sqlite_where=IS_OWN_YES,
        postgresql_where=IS_OWN_YES,
    ),
    quoting_index("consent_log", "source", "list_name"),
)
