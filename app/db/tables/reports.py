"""The counts behind the reports. They hold no address, and can always be counted again."""

from typing import Any

from sqlalchemy import BigInteger, Column, Connection, Table, Text, select

from app.db.schema import Json, metadata

report_parts = Table(
    "report_parts",
    metadata,
    Column("kind", Text, primary_key=True),
    # A campaign's id or a week, as the kind has it.
    Column("number", BigInteger, primary_key=True),
    # A digest of what the figures were counted from.
    Column("mark", Text, nullable=False),
    Column("figures", Json),
)

# Lower layers read these kinds. The first ties orders to deliveries, so erasure prunes it.
BUYERS_PART = "buyers"
TIMING_PARTS = {kind: f"{kind}_timing" for kind in ("click", "open", "order")}


def stored_figures(conn: Connection, kind: str, number: int) -> Any:
    this = (report_parts.c.kind == kind) & (report_parts.c.number == number)
    return conn.scalar(select(report_parts.c.figures).where(this))
