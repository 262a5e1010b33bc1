"""The metadata and column types that every table shares."""

import importlib
import pkgutil
from datetime import UTC, datetime

from sqlalchemy import (
    JSON,
    BigInteger,
    DateTime,
    Dialect,
    Index,
    Integer,
    MetaData,
    TextClause,
    TypeDecorator,
    bindparam,
    text,
)

from app.clock import now
from app.db import tables

# Named constraints let later migrations alter them, on SQLite too.
metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "ck": "ck_%(table_name)s_%(constraint_name)s",
    }
)

# SQLite numbers rows by itself only for a key declared INTEGER, which is 64 bits there.
Id = BigInteger().with_variant(Integer(), "sqlite")
Json = JSON(none_as_null=True)


class JsonValue(TypeDecorator[object]):
    """JSON that may be a bare number. It is kept in an array, or SQLite would turn 1.0 into 1."""

    impl = Json
    cache_ok = True

    def process_bind_param(self, value: object, dialect: Dialect) -> list[object] | None:
        return None if value is None else [value]

    def process_result_value(self, value: list[object] | None, dialect: Dialect) -> object:
        return None if value is None else value[0]


class UtcTime(TypeDecorator[datetime]):
    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        if value.tzinfo is None:
            raise ValueError("A stored time needs a time zone.")
        return value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


# The time at which a statement runs, so that it can be built once.
NOW = bindparam("clock", type_=UtcTime(), callable_=now)


def may_quote(*columns: str) -> TextClause:
    """Whether any may hold an address. A query must spell it so, to use `quoting_index`."""
    # Plain, percent-encoded, and encoded more than once.
    at_signs = ("'%@%'", "'%!%40%' ESCAPE '!'", "'%!%25%40%' ESCAPE '!'")
    either = " OR ".join(f"CAST({name} AS TEXT) LIKE {at}" for name in columns for at in at_signs)
    return text(f"({either})")


def quoting_index(table: str, *columns: str) -> Index:
    """The few rows that erasure must read, in a table that is too large to search."""
    where = may_quote(*columns)
    return Index(f"ix_{table}_quoting", "id", sqlite_where=where, postgresql_where=where)


def all_tables() -> MetaData:
    for module in pkgutil.iter_modules(tables.__path__):
        importlib.import_module(f"{tables.__name__}.{module.name}")
    return metadata
