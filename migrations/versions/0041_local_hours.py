"""Store due times and local hours."""

import sqlalchemy as sa
from alembic import op

revision = "0041"
down_revision = "0040"

_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.drop_index("ix_deliveries_campaign_id_retry_at", "deliveries")
    op.execute("ALTER TABLE deliveries RENAME COLUMN retry_at TO due_at")
    has_due_time = sa.text("due_at IS NOT NULL")
    op.create_index(
        "ix_deliveries_due",
        "deliveries",
        ["campaign_id", "state", "due_at", "position"],
        sqlite_where=has_due_time,
        postgresql_where=has_due_time,
    )
    op.add_column("variants", sa.Column("arrive_at", sa.Text()))
    op.add_column("campaigns", sa.Column("arrive_at", sa.Text()))
    op.add_column("campaigns", sa.Column("time_zone_field", sa.Text()))
    op.add_column(
        "campaigns",
        sa.Column("local_quiet_hours", sa.Boolean(), nullable=False, server_default=sa.false()),
    )
    op.add_column("campaigns", sa.Column("timed_below", sa.BigInteger()))
    op.create_table(
        "due_counts",
        sa.Column("id", _ID, nullable=False),
        sa.Column("campaign_id", _ID, nullable=False),
        sa.Column("due_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("block", sa.Integer(), nullable=False),
        sa.Column("people", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_due_counts"),
    )
    op.create_index("ix_due_counts_campaign_id_due_at", "due_counts", ["campaign_id", "due_at"])
