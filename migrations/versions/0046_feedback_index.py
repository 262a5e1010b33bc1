"""Spare a campaign's page the rows of its bounces and opt-outs, and the search of orders."""

import sqlalchemy as sa
from alembic import op

revision = "0046"
down_revision = "0045"


def upgrade() -> None:
    kinds = ("bounce", "complained_at", "unsubscribed_at")
    where = sa.text(" OR ".join(f"{name} IS NOT NULL" for name in kinds))
    op.drop_index("ix_deliveries_feedback", "deliveries")
    op.create_index(
        "ix_deliveries_feedback",
        "deliveries",
        ["campaign_id", *kinds],
        sqlite_where=where,
        postgresql_where=where,
    )
    # A worker now stores these too, however few their orders.
    op.execute("DELETE FROM report_parts WHERE kind = 'buyers' AND figures IS NULL")
