"""Opens the database, runs transactions, and explains its failures."""

import errno
import json
import re
import sqlite3
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import Any

from sqlalchemy import Connection, Engine, Executable, NullPool, Row, create_engine, event
from sqlalchemy.exc import DBAPIError, InterfaceError, OperationalError
from sqlalchemy.pool import ConnectionPoolEntry

LOCK_WAIT_SECONDS = 30
# A frozen process must not keep its row locks, or it would stop the others.
IDLE_WRITE_SECONDS = 10


DISK_FULL = "The disk is full, so the change was not saved. Free some space; no data is damaged."
_DAMAGED = (
    "The database file is damaged. Stop testroll, move the data folder away, and run "
    "`testroll restore` with your latest backup."
)
_POSTGRESQL_DISK_FULL = "53100"
# A failed connection has no SQLSTATE. These are answers of a server that is up.
_WRONG_SETTING = re.compile(r"password|authentication|does not exist|pg_hba|permission denied")


def read_engine(url: str) -> Engine:
    engine = _create(url, pool_size=8, max_overflow=64)
    if engine.name == "sqlite":
        _on_connect(engine, "PRAGMA foreign_keys = ON")
        event.listen(engine, "begin", lambda conn: conn.exec_driver_sql("BEGIN"))
    else:
        event.listen(engine, "connect", _without_jit)
    return engine


def autocommit_engine(url: str) -> Engine:
    return _create(
        url,
        pool_size=8,
        max_overflow=64,
        pool_pre_ping=False,
        isolation_level="AUTOCOMMIT",
        skip_autocommit_rollback=True,
    )


def is_writing(conn: Connection) -> bool:
    return "writes" in conn.get_execution_options()


def write_engine(url: str) -> Engine:
    engine = _create(url, pool_size=4, max_overflow=32, execution_options={"writes": True})
    if engine.name == "sqlite":
        # FULL: a record of sending that a power cut undid would mean a second message.
        _on_connect(
            engine,
            "PRAGMA foreign_keys = ON",
            "PRAGMA synchronous = FULL",
            "PRAGMA cache_size = -32000",
            "PRAGMA journal_size_limit = 67108864",
            "PRAGMA busy_timeout = 2",
        )
        event.listen(engine, "begin", _begin_immediate)
    else:
        event.listen(engine, "connect", _limit_idle_session)
        event.listen(engine, "begin", _limit_idle_transaction)
    return engine


def migrator(url: str) -> Engine:
    """Foreign keys stay off: Alembic rebuilds a SQLite table by dropping it, which cascades."""
    engine = _create(url, poolclass=NullPool)
    if engine.name == "sqlite":
        _on_connect(engine, "PRAGMA journal_mode = WAL")
        event.listen(engine, "begin", _begin_immediate)
    return engine


def _create(url: str, **options: Any) -> Engine:
    if url.startswith("sqlite"):
        arguments = {"timeout": LOCK_WAIT_SECONDS, "isolation_level": None}
    else:
        arguments = {"connect_timeout": 10}
        options.setdefault("pool_pre_ping", True)
    engine = create_engine(
        url,
        connect_args=arguments,
        # Parameters hold addresses, and errors are logged.
        hide_parameters=True,
        json_serializer=partial(json.dumps, ensure_ascii=False, separators=(",", ":")),
        **options,
    )
    if engine.name != "sqlite":
        event.listen(engine, "connect", _detect_pooler, insert=True)
    return engine


def is_pooled(conn: Connection) -> bool:
    """Whether each transaction may run in another session, so that none may leave anything set."""
    return bool(conn.info["is_pooled"])


def _detect_pooler(connection: Any, record: ConnectionPoolEntry) -> None:
    # A pooler greets a client with a process id of its own making, which it needs for cancelling.
    serving = connection.execute("SELECT pg_backend_pid()").fetchone()[0]
    connection.rollback()
    record.info["is_pooled"] = serving != connection.info.backend_pid
    if record.info["is_pooled"]:
        connection.prepare_threshold = None


def _limit_idle_session(connection: Any, record: ConnectionPoolEntry) -> None:
    if not record.info["is_pooled"]:
        connection.execute(f"SET idle_in_transaction_session_timeout = '{IDLE_WRITE_SECONDS}s'")
        connection.commit()


def _without_jit(connection: Any, record: ConnectionPoolEntry) -> None:
    # Look-ups for each row are priced so high that compiling starts, and takes longer than they do.
    if not record.info["is_pooled"]:
        connection.execute("SET jit = off")
        connection.commit()


def _keep_to_indexes(connection: Any, record: ConnectionPoolEntry) -> None:
    # Planning would cost more than the look-ups. So plans are kept, and one that was made for a
    # small table must suit it after a launch.
    if not record.info["is_pooled"]:
        connection.execute("SET plan_cache_mode = force_generic_plan")
        connection.execute("SET enable_seqscan = off; SET jit = off")
        connection.commit()


def _limit_idle_transaction(conn: Connection) -> None:
    if is_pooled(conn):
        conn.exec_driver_sql(
            f"SET LOCAL idle_in_transaction_session_timeout = '{IDLE_WRITE_SECONDS}s'"
        )


def _on_connect(engine: Engine, *statements: str) -> None:
    @event.listens_for(engine, "connect")
    def prepare(connection: Any, _record: object) -> None:
        for statement in statements:
            connection.execute(statement)
        connection.commit()


def _begin_immediate(conn: Connection) -> None:
    # SQLite's own wait backs off to 100 ms, and so loses every gap to a busy writer.
    deadline = time.monotonic() + LOCK_WAIT_SECONDS
    driver: Any = conn.connection.driver_connection
    while True:
        try:
            driver.execute("BEGIN IMMEDIATE")
        except sqlite3.OperationalError as error:
            busy = error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY
            if not busy or time.monotonic() > deadline:
                raise OperationalError("BEGIN IMMEDIATE", None, error) from error
            time.sleep(0.001)
        else:
            return


class Database:
    def __init__(self, url: str) -> None:
        self.is_sqlite = url.startswith("sqlite")
        self._reader = read_engine(url)
        self._writer = write_engine(url)
        self._autocommit = autocommit_engine(url)
        if not self.is_sqlite:
            event.listen(self._autocommit, "connect", _keep_to_indexes)
        self._sqlite_lock = threading.Lock()
        self._polling = threading.local()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        if shared := getattr(self._polling, "connection", None):
            try:
                yield shared()
            except DBAPIError:
                # The next read connects afresh.
                shared.cache_clear()
                raise
            return
        with self._reader.connect() as conn:
            yield conn

    @contextmanager
    def polling(self) -> Iterator[None]:
        """Within it, this thread's reads share one connection, with no ping and no transaction."""
        with ExitStack() as stack:
            self._polling.connection = cache(
                lambda: stack.enter_context(self._autocommit.connect())
            )
            try:
                yield
            finally:
                del self._polling.connection

    def look_up(self, query: Executable, values: Mapping[str, Any]) -> Sequence[Row[Any]]:
        """A query in one round trip, where `read` takes four: no ping and no transaction."""
        try:
            with self._autocommit.connect() as conn:
                return conn.execute(query, values).all()
        except DBAPIError as error:
            if not error.connection_invalidated:
                raise
        with self.read() as conn:
            return conn.execute(query, values).all()

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """A read in which every statement sees the same moment."""
        with self._reader.connect() as conn:
            if not self.is_sqlite:
                conn.execution_options(isolation_level="REPEATABLE READ")
            yield conn

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """Commits at the end, or rolls back on an error. SQLite has one writer: keep it short."""
        with self._write_lock(), self._writer.begin() as conn:
            yield conn

    def give_way(self) -> None:
        """Between the transactions of a long job, gives other writers their turn on SQLite."""
        if self.is_sqlite:
            time.sleep(0.005)

    def close(self) -> None:
        """Closes idle connections. The next transaction opens new ones."""
        self._reader.dispose()
        self._writer.dispose()
        self._autocommit.dispose()

    @contextmanager
    def _write_lock(self) -> Iterator[None]:
        # Threads queue here rather than poll SQLite's lock. After the timeout SQLite reports it.
        held = self.is_sqlite and self._sqlite_lock.acquire(timeout=LOCK_WAIT_SECONDS)
        try:
            yield
        finally:
            if held:
                self._sqlite_lock.release()


def explain_fault(error: BaseException) -> str | None:
    """None if the error is not a fault of the disk or the database server."""
    if isinstance(error, OSError):
        return DISK_FULL if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else None
    if isinstance(error, sqlite3.Error):
        return _explain_sqlite(error)
    if not isinstance(error, DBAPIError):
        return None
    if isinstance(error.orig, sqlite3.Error):
        return _explain_sqlite(error.orig)
    if getattr(error.orig, "sqlstate", None) == _POSTGRESQL_DISK_FULL:
        return DISK_FULL
    if isinstance(error, OperationalError | InterfaceError) or error.connection_invalidated:
        cause = str(error.orig).partition("\n")[0]
        return f"The database cannot be reached: {cause}"
    return None


def is_away(error: BaseException) -> bool:
    """Whether the database server is down or restarting, so that waiting may help."""
    if not isinstance(error, DBAPIError) or isinstance(error.orig, sqlite3.Error):
        return False
    is_lost = isinstance(error, OperationalError | InterfaceError) or error.connection_invalidated
    return is_lost and not _WRONG_SETTING.search(str(error.orig))


def _explain_sqlite(error: sqlite3.Error) -> str | None:
    return {
        sqlite3.SQLITE_FULL: DISK_FULL,
        sqlite3.SQLITE_IOERR: "The disk refused a write. It may be full. The change was not saved.",
        sqlite3.SQLITE_BUSY: "The database is busy with another change. Try again in a moment.",
        sqlite3.SQLITE_CANTOPEN: "The database file cannot be opened. Check TESTROLL_DATA_DIR.",
        sqlite3.SQLITE_READONLY: "The database file cannot be written. Check its permissions.",
        sqlite3.SQLITE_NOTADB: _DAMAGED,
        sqlite3.SQLITE_CORRUPT: _DAMAGED,
    }.get(getattr(error, "sqlite_errorcode", 0) & 0xFF)
