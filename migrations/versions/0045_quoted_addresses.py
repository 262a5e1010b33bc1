"""Index the few rows of large tables whose text may quote an address, for erasure."""

import sqlalchemy as sa
from alembic import op

revision = "0045"
down_revision = "0044"

_TEXTS = {
    "contacts": ("first_name", "last_name", "fields"),
    "consent_log": ("source", "list_name"),
    "arrivals": ("fields",),
    "order_facts": ("products",),
    "orders": ("products",),
}
_AT_SIGNS = ("'%@%'", "'%!%40%' ESCAPE '!'", "'%!%25%40%' ESCAPE '!'")


def upgrade() -> None:
    for table, names in _TEXTS.items():
        _index(table, _may_quote(*(f"CAST({name} AS TEXT)" for name in names)))
    op.add_column("deliveries", sa.Column("names_others", sa.Boolean(), nullable=True))
    links = "LOWER(CAST(link_targets AS TEXT))"
    for own in ("email", "REPLACE(email, '@', '%40')"):
        links = f"REPLACE({links}, '=' || {own}, '')"
    op.execute(
        sa.text(
            "UPDATE deliveries SET names_others = TRUE WHERE link_targets IS NOT NULL AND EXISTS "
            f"(SELECT 1 FROM contacts WHERE contacts.id = contact_id AND ({_may_quote(links)}))"
        )
    )
    _index("deliveries", "names_others IS NOT NULL")


def _may_quote(*texts: str) -> str:
    return " OR ".join(f"{text} LIKE {at}" for text in texts for at in _AT_SIGNS)


def _index(table: str, condition: str) -> None:
    where = sa.text(condition)
    name = f"ix_{table}_quoting"
    op.create_index(name, table, ["id"], sqlite_where=where, postgresql_where=where)
