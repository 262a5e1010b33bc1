"""Store the step before the goal."""

import sqlalchemy as sa
from alembic import op

revision = "0039"
down_revision = "0038"


def upgrade() -> None:
    op.add_column("past_tests", sa.Column("signals", sa.JSON()))
