"""Stores single JSON values under a key."""

from typing import Any

from sqlalchemy import Connection, bindparam, select

from app.db.dialect import insert
from app.db.tables.installation import settings

_VALUE = select(settings.c.value).where(settings.c.key == bindparam("key"))
_VALUES = select(*settings.c["key", "value"]).where(settings.c.key.like(bindparam("pattern")))


def get_value(conn: Connection, key: str) -> Any:
    return conn.scalar(_VALUE, {"key": key})


def get_values(conn: Connection, pattern: str) -> dict[str, Any]:
    """By key, for the keys that are LIKE the pattern."""
    return dict(conn.execute(_VALUES, {"pattern": pattern}).all())


def set_value(conn: Connection, key: str, value: Any) -> None:
    statement = insert(conn, settings).values(key=key, value=value)
    conn.execute(statement.on_conflict_do_update(index_elements=["key"], set_={"value": value}))


def set_value_once(conn: Connection, key: str, value: Any) -> None:
    conn.execute(insert(conn, settings).values(key=key, value=value).on_conflict_do_nothing())
