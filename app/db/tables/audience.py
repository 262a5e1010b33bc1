"""The tables of lists, contacts, suppressions and imports."""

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
    false,
    text,
)

from app.clock import now
from app.db.schema import Id, Json, UtcTime, metadata, quoting_index

# PostgreSQL would otherwise order these by the rules of a language, which is far slower.
AddressKey = Text().with_variant(Text(collation="C"), "postgresql")
_BLOCKED = text("status <> 'subscribed'")
# With NOT, PostgreSQL would expect all who gave no answer in the index, and scan the table.
_UNTRACKED = text("tracking IS FALSE")

lists = Table(
    "lists",
    metadata,
    Column("id", Id, primary_key=True),
    Column("name", Text, nullable=False),
    # The merge fields that its contacts have, in the order in which they were first met.
    Column("field_names", Json, nullable=False, server_default="[]"),
    Column("is_sample", Boolean, nullable=False, server_default=false()),
    Column("created_at", UtcTime, nullable=False, default=now),
    # A token that may not write mail chose the name, which a form takes for its title.
    Column("is_name_unchecked", Boolean, nullable=False, server_default=false()),
    sqlite_autoincrement=True,
)

contacts = Table(
    "contacts",
    metadata,
    Column("id", Id, primary_key=True),
    Column("email", Text, nullable=False),
    Column("email_key", AddressKey, nullable=False, unique=True),
    Column("first_name", Text, nullable=False, server_default=""),
    Column("last_name", Text, nullable=False, server_default=""),
    Column("fields", Json, nullable=False, server_default="{}"),
    # "subscribed", or the strongest reason in `suppressions`.
    Column("status", Text, nullable=False, server_default="subscribed"),
    Column("is_sample", Boolean, nullable=False, server_default=false()),
    Column("created_at", UtcTime, nullable=False, default=now),
    # Their own answer about tracking. Like `status`, it is derived from the consent log.
    Column("tracking", Boolean),
    Index("ix_contacts_blocked", "id", sqlite_where=_BLOCKED, postgresql_where=_BLOCKED),
    Index("ix_contacts_untracked", "id", sqlite_where=_UNTRACKED, postgresql_where=_UNTRACKED),
    quoting_index("contacts", "first_name", "last_name", "fields"),
    # Deliveries outlive an erased contact, so its id must never go to someone else.
    sqlite_autoincrement=True,
)

# No foreign keys: PostgreSQL would check them row by row, which doubles the cost of an import.
memberships = Table(
    "memberships",
    metadata,
    Column("list_id", Id, primary_key=True),
    Column("contact_id", Id, primary_key=True),
    sqlite_with_rowid=False,
)

# When someone was last taken off a list, by hand or by an import that withdrew their consent.
removals = Table(
    "removals",
    metadata,
    Column("list_id", Id, primary_key=True),
    Column("contact_id", Id, primary_key=True),
    Column("at", UtcTime, nullable=False, index=True),
)

# Conditions that are saved under a name.
segments = Table(
    "segments",
    metadata,
    Column("id", Id, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    Column("criteria", Json, nullable=False),
    Column("always_excluded", Boolean, nullable=False, server_default=false()),
    sqlite_autoincrement=True,
)

# One row for each reason, derived from the consent log. An erased address has no `email`.
suppressions = Table(
    "suppressions",
    metadata,
    Column("hash", AddressKey, primary_key=True),
    Column("reason", Text, primary_key=True),
    Column("email", AddressKey),
    Column("created_at", UtcTime, nullable=False, default=now),
    # Of a bounce: the campaign that it came from, and its cause. An imported one has neither.
    Column("campaign_id", Id),
    Column("cause", Text),
    Index(None, "email", "reason"),
)


# Every row of a file ends up under exactly one of these.
OUTCOMES = ("added", "updated", "duplicates", "invalid", "suppressed")

# The uploaded file, in parts so that no write is long.
upload_parts = Table(
    "upload_parts",
    metadata,
    Column("import_id", Id, primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("data", LargeBinary, nullable=False),
)

rejected_rows = Table(
    "rejected_rows",
    metadata,
    Column("import_id", Id, primary_key=True),
    Column("serial", BigInteger, primary_key=True),
    Column("sheet", Text, nullable=False),
    Column("line", BigInteger, nullable=False),
    Column("reason", Text, nullable=False),
    Column("email_key", Text, index=True),
    # What the row said: email, status, names and fields.
    Column("record", Json, nullable=False),
)


imports = Table(
    "imports",
    metadata,
    Column("id", Id, primary_key=True),
    # Without a list, the file goes to the suppression list.
    Column("list_id", Id, ForeignKey("lists.id", ondelete="CASCADE"), index=True),
    Column("filename", Text, nullable=False),
    Column("size", BigInteger, nullable=False),
    Column("state", Text, nullable=False, server_default="draft", index=True),
    Column("mapping", Json, nullable=False, server_default="{}"),
    Column("progress", Double, nullable=False, server_default="0"),
    *(Column(outcome, BigInteger, nullable=False, server_default="0") for outcome in OUTCOMES),
    # The digest of the last row that was stored, in the order of addresses.
    Column("last_row", Text, nullable=False, server_default=""),
    # People whom a run added before the import began again, and who are still to be counted.
    Column("added_earlier", BigInteger, nullable=False, server_default="0"),
    Column("error", Text),
    Column("questions", Json, nullable=False, server_default="[]"),
    Column("notes", Json, nullable=False, server_default="[]"),
    Column("field_names", Json, nullable=False, server_default="[]"),
    Column("lease", Text),
    Column("lease_ends_at", UtcTime),
    # Starts since the import last got further.
    Column("attempts", Integer, nullable=False, server_default="0"),
    Column("created_at", UtcTime, nullable=False, default=now),
    Column("finished_at", UtcTime),
    # A program started it, so nobody is watching if it stops.
    Column("notifies", Boolean, nullable=False, server_default=false()),
    sqlite_autoincrement=True,
)
