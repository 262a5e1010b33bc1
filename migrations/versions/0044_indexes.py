"""Index what large installations read."""

import sqlalchemy as sa
from alembic import op

revision = "0044"
down_revision = "0043"


def _partial_index(name: str, table: str, columns: list[str], condition: str) -> None:
    where = sa.text(condition)
    op.create_index(name, table, columns, sqlite_where=where, postgresql_where=where)


def upgrade() -> None:
    own_yes = "kind = 'confirmed' AND actor = 'person'"
    _partial_index("ix_consent_log_signups", "consent_log", ["list_id", "email_key"], own_yes)
    _partial_index("ix_campaigns_triggered", "campaigns", ["id"], '"trigger" IS NOT NULL')
    linked = "replaces_id IS NOT NULL OR replaced_by_id IS NOT NULL"
    _partial_index("ix_campaigns_linked", "campaigns", ["id"], linked)
    op.create_index("ix_campaigns_is_sample", "campaigns", ["is_sample"])
    op.create_index(
        "ix_campaigns_sandboxed_state_channel", "campaigns", ["sandboxed", "state", "channel"]
    )
