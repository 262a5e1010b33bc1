"""Find refusals of tracking without a scan."""

import sqlalchemy as sa
from alembic import op

revision = "0040"
down_revision = "0039"


def upgrade() -> None:
    refused = sa.text("tracking IS FALSE")
    op.drop_index("ix_contacts_untracked", "contacts")
    op.create_index(
        "ix_contacts_untracked", "contacts", ["id"], sqlite_where=refused, postgresql_where=refused
    )
