"""Leave a launch's shuffle to a worker."""

import sqlalchemy as sa
from alembic import op

revision = "0043"
down_revision = "0042"

_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "selections",
        sa.Column("campaign_id", _ID, primary_key=True),
        sa.Column("last_contact_id", _ID, nullable=False),
        sa.Column("lease", sa.Text(), nullable=False),
        sa.Column("lease_ends_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False, server_default="0"),
        sa.ForeignKeyConstraint(
            ["campaign_id"],
            ["campaigns.id"],
            name=op.f("fk_selections_campaign_id"),
            ondelete="CASCADE",
        ),
    )
