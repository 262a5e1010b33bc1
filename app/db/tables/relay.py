"""The tables of the relay: its limits, backoffs and the sandbox inbox."""

from sqlalchemy import (
    BigInteger,
    Column,
    Double,
    ForeignKey,
    Integer,
    LargeBinary,
    Table,
    Text,
)

from app.clock import now
from app.db.schema import Id, UtcTime, metadata

# One for each run of a sender. Its id fences the rows that it claims, so it is never reused.
leases = Table(
    "leases",
    metadata,
    Column("id", Id, primary_key=True),
    Column("expires_at", UtcTime, nullable=False),
    # Its open connections and its messages a second, since the relay's limits are on their sums.
    Column("connections", Integer),
    Column("rate", Double),
    sqlite_autoincrement=True,
)

# A campaign that waits for the relay. A hold ends early if `settings_mark` changes.
holds = Table(
    "holds",
    metadata,
    Column("campaign_id", Id, ForeignKey("campaigns.id", ondelete="CASCADE"), primary_key=True),
    Column("reason", Text, nullable=False),
    Column("settings_mark", Text, nullable=False),
    Column("since", UtcTime, nullable=False),
    Column("until", UtcTime, nullable=False),
)

# When a campaign last sent, or when its planned wait ends. A long time after it is an outage.
sending_activity = Table(
    "sending_activity",
    metadata,
    Column("campaign_id", Id, primary_key=True, autoincrement=False),
    Column("at", UtcTime, nullable=False),
)

# One row: the last moment, in Unix time, that the rate cap has given to a message.
relay_pace = Table(
    "relay_pace",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("last_slot", Double, nullable=False),
)

relay_usage = Table(
    "relay_usage",
    metadata,
    Column("period", BigInteger, primary_key=True, autoincrement=False),
    Column("messages", BigInteger, nullable=False),
)

sandbox_messages = Table(
    "sandbox_messages",
    metadata,
    Column("id", Id, primary_key=True),
    Column("campaign_id", Id, ForeignKey("campaigns.id", ondelete="CASCADE"), index=True),
    Column("recipient", Text, nullable=False),
    Column("received_at", UtcTime, nullable=False, default=now),
    Column("compressed", LargeBinary, nullable=False),
    sqlite_autoincrement=True,
)
