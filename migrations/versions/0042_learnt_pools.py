"""Keep each sender's load with its lease."""

import sqlalchemy as sa
from alembic import op

revision = "0042"
down_revision = "0041"


def upgrade() -> None:
    op.add_column("leases", sa.Column("connections", sa.Integer()))
    op.add_column("leases", sa.Column("rate", sa.Double()))
