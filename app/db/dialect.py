"""SQL that differs between SQLite and PostgreSQL.

Many values or rows go to a statement as one parameter. Row by row, the driver would give up the
interpreter lock thousands of times while it holds the database's, and a busy worker would keep
both for seconds.
"""

import json
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import cache
from typing import Any

from pydantic_core import to_json
from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    Double,
    FromClause,
    Insert,
    Join,
    Select,
    Subquery,
    Table,
    TableClause,
    Text,
    any_,
    bindparam,
    cast,
    column,
    extract,
    func,
    literal,
    literal_column,
    select,
    true,
)
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.dialects.postgresql import ARRAY, JSON, JSONB
from sqlalchemy.exc import DBAPIError
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler

from app.db.schema import UtcTime

_SEPARATOR = "\x1f"
_ROWS_A_STATEMENT = 500
# The text format of COPY, in the order of replacing.
_COPY_SPELLINGS = {
    **{b"\\": b"\\\\", b"\t": b"\\t", b"\n": b"\\n", b"\r": b"\\r"},
    **{b"\0": b"\t", b"\xff": b"\n"},
}
SCANNING = ("enable_seqscan", "enable_hashjoin", "enable_mergejoin", "jit")
_PREFER_INDEXES = select(
    *(func.set_config(name, "off", True) for name in SCANNING),
    # Starting further processes takes longer than a batch does.
    func.set_config("max_parallel_workers_per_gather", "0", True),
)


def is_postgres(conn: Connection) -> bool:
    return conn.dialect.name == "postgresql"


def numbered(
    conn: Connection, values: Sequence[int]
) -> tuple[ColumnElement[int], ColumnElement[int]]:
    """Two columns to select from: each value, and its index from 0."""
    text = ",".join(map(str, values))
    value, key = column("value", BigInteger), column("key", BigInteger)
    if not is_postgres(conn):
        table = func.json_each(f"[{text}]").table_valued(value, key)
        return table.c.value, table.c.key
    array = cast(literal(f"{{{text}}}"), ARRAY(BigInteger))
    table = func.unnest(array).table_valued(value, with_ordinality="key").render_derived()
    return table.c.value, table.c.key - 1


def insert(conn: Connection, table: Table) -> postgresql.Insert | sqlite.Insert:
    """An INSERT that has `on_conflict_do_nothing` and `on_conflict_do_update`."""
    return postgresql.insert(table) if is_postgres(conn) else sqlite.insert(table)


def prefer_indexes(conn: Connection) -> None:
    """Keeps PostgreSQL's planner to the indexes, since a table scan for each batch is quadratic.

    PostgreSQL's statistics lag behind an import or a launch, so it takes a large table for a small
    one. It also takes a merge join for cheap when a page is far from the start of its table.
    """
    if is_postgres(conn):
        conn.execute(_PREFER_INDEXES)


def unindexed(text: ColumnElement[str]) -> ColumnElement[str]:
    """The same text, in a form that keeps a search off the indexes that hold it."""
    return text.concat("")


class OrderedJoin(Join):
    """A join of two tables that SQLite starts at the left one, which should be the smaller.

    SQLite has no statistics, and takes a campaign's deliveries for a handful of rows.
    """

    inherit_cache = True


@compiles(OrderedJoin, "sqlite")
def _as_cross_join(join: OrderedJoin, compiler: SQLCompiler, **options: Any) -> str:
    plain: str = compiler.visit_join(join, **options)  # type: ignore[no-untyped-call]
    return plain.replace(" JOIN ", " CROSS JOIN ", 1)


def is_among(
    conn: Connection, text: ColumnElement[str], values: Sequence[str], *, indexed: bool = True
) -> ColumnElement[bool]:
    """`text IN values`. If `indexed`, they are addresses or hashes, which hold no commas."""
    if is_postgres(conn) and indexed:
        return text == any_(func.string_to_array(literal(",".join(values), Text), ","))
    array = literal(to_json(values).decode(), Text)
    if is_postgres(conn):
        # IS TRUE keeps this a look-up in a hash table, where a join might be planned as two loops.
        return text.in_(select(func.json_array_elements_text(cast(array, JSON)))).is_(True)
    return text.in_(select(func.json_each(array).table_valued("value").c.value))


def rows_of(conn: Connection, rows: Sequence[Sequence[object]], *names: str) -> Subquery:
    """Cast what is not text; objects need `as_json`."""
    payload = literal(to_json(rows).decode(), Text)
    cells: list[ColumnElement[Any]]
    if is_postgres(conn):
        source = func.jsonb_array_elements(cast(payload, JSONB)).table_valued("value")
        cells = [source.c.value.op("->>")(literal_column(str(i))) for i in range(len(names))]
    else:
        source = func.json_each(payload).table_valued("value")
        cells = [func.json_extract(source.c.value, f"$[{i}]") for i in range(len(names))]
    return select(*(cell.label(name) for cell, name in zip(cells, names, strict=True))).subquery()


def append_rows(
    conn: Connection,
    table: str,
    names: Sequence[str],
    rows: Sequence[bytes],
    meanwhile: Callable[[], object] = lambda: None,
) -> None:
    """The quickest way to insert many rows. Each is UTF-8, with a NUL between its cells.

    `meanwhile` is called if a server has the rows and is still at work on them.
    """
    target = f"{table} ({', '.join(names)})"
    if is_postgres(conn):
        _copy(conn, f"COPY {target} FROM STDIN (ENCODING 'UTF8')", rows, meanwhile)
        return
    values = f"({','.join('?' * len(names))})"
    for start in range(0, len(rows), _ROWS_A_STATEMENT):
        some = rows[start : start + _ROWS_A_STATEMENT]
        statement = f"INSERT INTO {target} VALUES {','.join([values] * len(some))}"
        conn.exec_driver_sql(statement, tuple(_cells(some)))


def _copy(
    conn: Connection, statement: str, rows: Sequence[bytes], meanwhile: Callable[[], object]
) -> None:
    # No UTF-8 text has the byte FF.
    data = b"\xff".join(rows)
    for special, written in _COPY_SPELLINGS.items():
        data = data.replace(special, written)
    driver: Any = conn.connection.driver_connection
    try:
        with driver.cursor() as cursor, cursor.copy(statement) as copy:
            copy.write(data)
            meanwhile()
    except driver.Error as error:
        raise DBAPIError.instance(statement, None, error, driver.Error) from error


def _cells(rows: Sequence[bytes]) -> list[str]:
    return b"\0".join(rows).decode().split("\0") if rows else []


def columns_of(names: Sequence[str], rows: Sequence[bytes]) -> dict[str, list[str]]:
    """The cells of rows as `append_rows` takes them, by column."""
    cells = _cells(rows)
    return {name: cells[index :: len(names)] for index, name in enumerate(names)}


def time_cell(conn: Connection, moment: datetime) -> bytes:
    """A time as `append_rows` takes it."""
    convert = UtcTime().dialect_impl(conn.dialect).bind_processor(conn.dialect)
    return str(convert(moment) if convert else moment).encode()


@contextmanager
def table_of(conn: Connection, names: Sequence[str], rows: Sequence[bytes]) -> Iterator[FromClause]:
    """Rows as `append_rows` takes them. They are read in under half the time of `rows_of`."""
    if is_postgres(conn):
        yield _unnested(conn, columns_of(names, rows))
        return
    staged = "_".join(["staged", *names])
    conn.exec_driver_sql(f"CREATE TEMP TABLE IF NOT EXISTS {staged} ({', '.join(names)})")
    append_rows(conn, staged, names, rows)
    # After an error, the rollback empties it.
    yield TableClause(staged, *(column(name, Text) for name in names))
    conn.exec_driver_sql(f"DELETE FROM {staged}")


def _unnested(conn: Connection, columns: Mapping[str, Sequence[str]]) -> Subquery:
    texts = [_SEPARATOR.join(cells) for cells in columns.values()]
    pairs = zip(texts, columns.values(), strict=True)
    if any(text.count(_SEPARATOR) != len(cells) - 1 for text, cells in pairs):
        return rows_of(conn, list(zip(*columns.values(), strict=True)), *columns)
    # An empty text would be read as no cell, where it is one empty cell.
    arrays = [
        func.string_to_array(literal(text, Text), _SEPARATOR) if text else postgresql.array([""])
        for text in texts
    ]
    named = zip(arrays, columns, strict=True)
    return select(*(func.unnest(array).label(name) for array, name in named)).subquery()


def insertable(*columns: Any) -> Select[Any]:
    """SQLite can parse `INSERT … SELECT … ON CONFLICT` only if the SELECT has a WHERE."""
    return select(*columns).where(true())


def as_json(conn: Connection, text: ColumnElement[Any]) -> ColumnElement[Any]:
    return cast(text, JSON) if is_postgres(conn) else text


def merge_json(
    conn: Connection, old: ColumnElement[Any], new: ColumnElement[Any]
) -> tuple[ColumnElement[Any], ColumnElement[bool]]:
    """The merged object, and whether it differs from the old one."""
    if is_postgres(conn):
        before, after = cast(old, JSONB), cast(new, JSONB)
        return cast(before.concat(after), JSON), ~before.contains(after)
    return func.json_patch(old, new), func.json_patch(old, new) != old


def position(conn: Connection, text: ColumnElement[str], sought: str) -> ColumnElement[int]:
    """Where `sought` first stands in `text`, from 1, or else 0."""
    return func.strpos(text, sought) if is_postgres(conn) else func.instr(text, sought)


def advisory_lock(conn: Connection, key: str | int) -> None:
    """Waits until no other transaction holds `key`. SQLite has only one writer anyway."""
    if is_postgres(conn):
        number = key if isinstance(key, int) else zlib.crc32(key.encode())
        conn.execute(select(func.pg_advisory_xact_lock(number)))


def insert_new(conn: Connection, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Leaves out a row whose key is taken."""
    if not rows:
        return
    if is_postgres(conn):
        # One document costs a fraction of a statement for each row.
        document = json.dumps(rows, default=datetime.isoformat)
        conn.execute(_insert_from_json(table, tuple(rows[0])), {"rows": document})
    elif any(each.default is not None and each.name not in rows[0] for each in table.c):
        conn.execute(insert(conn, table).on_conflict_do_nothing(), rows)
    else:
        # Converting column by column takes a third of the time.
        names = list(rows[0])
        columns = [_converted(conn, table.c[name], [row[name] for row in rows]) for name in names]
        quoted = ", ".join(map(conn.dialect.identifier_preparer.quote, names))
        values = f"VALUES ({','.join('?' * len(names))}) ON CONFLICT DO NOTHING"
        statement = f"INSERT INTO {table.name} ({quoted}) {values}"
        conn.exec_driver_sql(statement, list(zip(*columns, strict=True)))


def _converted(conn: Connection, to: ColumnElement[Any], values: list[Any]) -> list[Any]:
    convert = to.type.dialect_impl(conn.dialect).bind_processor(conn.dialect)
    return list(map(convert, values)) if convert else values


@cache
def _insert_from_json(table: Table, names: tuple[str, ...]) -> Insert:
    records = (
        func.json_to_recordset(cast(bindparam("rows", type_=Text), JSON))
        .table_valued(*(column(name, table.c[name].type) for name in names))
        .render_derived(with_types=True)
    )
    return postgresql.insert(table).from_select(names, select(records)).on_conflict_do_nothing()


def seconds_between(
    conn: Connection, start: ColumnElement[datetime], end: ColumnElement[datetime]
) -> ColumnElement[float]:
    if is_postgres(conn):
        return cast(extract("epoch", end - start), Double)
    return (func.julianday(end) - func.julianday(start)) * 86400.0


def iso_time(conn: Connection, at: ColumnElement[datetime]) -> ColumnElement[str]:
    """As `isoformat(timespec="seconds")` writes it in UTC, for a fraction of the cost."""
    if is_postgres(conn):
        pattern = 'YYYY-MM-DD"T"HH24:MI:SS"+00:00"'
        return func.to_char(func.timezone("UTC", at), pattern, type_=Text)
    # Not strftime, which would round the last half millisecond up.
    return func.replace(func.substr(at, 1, 19), " ", "T", type_=Text).concat("+00:00")
