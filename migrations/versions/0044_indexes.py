"""Index what large installations read."""

import sqlalchemy as sa
from alembic import op

revision = "0044"
down_revision = "0043"


def upgrade() -> None:
    for name, condition in (
        ("ix_campaigns_triggered", sa.text('"trigger" IS NOT NULL')),
        ("ix_campaigns_linked", sa.text("replaces_id IS NOT NULL OR replaced_by_id IS NOT NULL")),
    ):
        op.create_index(
            name, "campaigns", ["id"], sqlite_where=condition, postgresql_where=condition
        )
    op.create_index("ix_campaigns_is_sample", "campaigns", ["is_sample"])
    op.create_index(
        "ix_campaigns_sandboxed_state_channel", "campaigns", ["sandboxed", "state", "channel"]
    )
