"""Keeps PostgreSQL's query planner to the indexes."""

from sqlalchemy import Connection, func, select

_SCANNING = ("enable_seqscan", "enable_hashjoin", "enable_mergejoin", "jit")


def prefer_indexes(conn: Connection, *, for_session: bool = False) -> None:
    """For work in batches, where a scan of the table for each batch is quadratic.

    PostgreSQL's statistics lag behind an import or a launch, so it takes a large table for a small
    one. It also takes a merge join for cheap when a page is far from the start of its table.
    """
    if conn.dialect.name == "postgresql":
        conn.execute(select(*(func.set_config(name, "off", not for_session) for name in _SCANNING)))
