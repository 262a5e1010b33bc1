"""Index the few rows of large tables whose text may quote an address, for erasure."""

import sqlalchemy as sa
from alembic import op

revision = "0045"
down_revision = "0044"

_TEXTS = {
    "contacts": ("first_name", "last_name", "fields"),
    "consent_log": ("source", "list_name"),
    "deliveries": ("link_targets",),
    "arrivals": ("fields",),
    "order_facts": ("products",),
    "orders": ("products",),
}
_AT_SIGNS = ("'%@%'", "'%!%40%' ESCAPE '!'", "'%!%25%40%' ESCAPE '!'")


def upgrade() -> None:
    for table, names in _TEXTS.items():
        tests = (f"CAST({name} AS TEXT) LIKE {at}" for name in names for at in _AT_SIGNS)
        where = sa.text(" OR ".join(tests))
        op.create_index(
            f"ix_{table}_quoting", table, ["id"], sqlite_where=where, postgresql_where=where
        )
