"""Creates, starts and discards imports, stores their files, and deletes expired ones.

An import goes `draft → queued → running → done | failed`. A failed one can be started again with
answers. Files and rejected rows hold personal data, so they are kept only while they are of use.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial
from tempfile import TemporaryFile
from threading import Event
from typing import IO, Any, Literal, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    Table,
    delete,
    exists,
    func,
    insert,
    or_,
    select,
    update,
)

from app.audience.imports.mapping import Mapping
from app.audience.lists import get_real_list
from app.clock import now
from app.db.records import all_as, first_as
from app.db.tables.audience import OUTCOMES, imports, rejected_rows, upload_parts
from app.errors import ConflictError, NotFoundError
from app.service import Service
from app.tabular.sheets import check_file_size
from app.validation import MAX_ID, storable

# In these states an import waits for its user.
WAITING_STATES = ("draft", "failed")

_PART_BYTES = 1 << 20
# PostgreSQL's own method takes a second for 25 MB. Not every server has the other.
_COMPRESS_QUICKLY = """
    SELECT set_config(name, 'lz4', true) FROM pg_settings
    WHERE name = 'default_toast_compression' AND 'lz4' = ANY(enumvals)
"""


UPLOAD_KEPT = timedelta(days=1)
REJECTED_ROWS_KEPT = timedelta(days=30)

# Each table, the column that numbers an import's rows, and how many go in one write.
_EXPIRING_TABLES = {
    upload_parts: (upload_parts.c.number, 4),
    rejected_rows: (rejected_rows.c.serial, 3000),
}


class Import(NamedTuple):
    """A row of `imports`, where the columns are explained."""

    id: int
    list_id: int | None
    filename: str
    size: int
    state: Literal["draft", "queued", "running", "done", "failed"]
    mapping: dict[str, Any]
    progress: float
    added: int
    updated: int
    duplicates: int
    invalid: int
    suppressed: int
    last_row: str
    added_earlier: int
    error: str | None
    questions: list[dict[str, Any]]
    notes: list[str]
    field_names: list[str]
    lease: str | None
    lease_ends_at: datetime | None
    attempts: int
    created_at: datetime
    finished_at: datetime | None
    notifies: bool


def create_import(service: Service, list_id: int | None, file: IO[bytes], filename: str) -> int:
    """Stores the file as a draft. Without a list, it is for the suppression list."""
    size = file.seek(0, os.SEEK_END)
    check_file_size(size)
    name = storable(filename).replace("\\", "/").rpartition("/")[2][-200:] or "upload"
    with service.db.write() as conn:
        if list_id is not None:
            get_real_list(conn, list_id)
        draft = insert(imports).values(list_id=list_id, filename=name, size=size)
        import_id: int = conn.execute(draft.returning(imports.c.id)).scalar_one()
    file.seek(0)
    for number, data in enumerate(iter(partial(file.read, _PART_BYTES), b"")):
        with service.db.write() as conn:
            if not service.db.is_sqlite:
                conn.exec_driver_sql(_COMPRESS_QUICKLY)
            conn.execute(insert(upload_parts).values(import_id=import_id, number=number, data=data))
    return import_id


def save_mapping(conn: Connection, import_id: int, mapping: Mapping) -> None:
    chosen = mapping.model_dump(exclude_defaults=True)
    values: dict[str, Any] = {"mapping": chosen}
    if chosen != get_import(conn, import_id).mapping:
        # Any rows that are stored were read under the old mapping, and have to be read again.
        values["last_row"] = ""
    waiting = (imports.c.id == import_id) & imports.c.state.in_(WAITING_STATES)
    if not conn.execute(update(imports).where(waiting).values(values)).rowcount:
        raise ConflictError("This import has been started already.")


def start_import(
    conn: Connection, import_id: int, mapping: Mapping, *, notifies: bool = False
) -> None:
    """With `notifies`, the admins are told if it stops."""
    save_mapping(conn, import_id, mapping)
    afresh: dict[str, Any] = {
        "error": None,
        "questions": [],
        "progress": 0,
        "attempts": 0,
        "finished_at": None,
        "notifies": notifies,
    }
    conn.execute(update(imports).where(imports.c.id == import_id).values(state="queued", **afresh))


def discard_import(conn: Connection, import_id: int) -> None:
    get_import(conn, import_id)
    idle = imports.c.state.in_((*WAITING_STATES, "queued"))
    if not conn.execute(delete(imports).where(imports.c.id == import_id, idle)).rowcount:
        raise ConflictError("An import that is running or done cannot be discarded.")


def drop_idle_uploads(conn: Connection) -> None:
    """Drops every stored file but those that are still arriving or are being imported."""
    parts = upload_parts.alias()
    arrived = select(func.count()).where(parts.c.import_id == imports.c.id).scalar_subquery()
    is_arriving = (imports.c.state == "draft") & (arrived * _PART_BYTES < imports.c.size)
    in_use = select(imports.c.id).where(is_arriving | imports.c.state.in_(("queued", "running")))
    conn.execute(delete(upload_parts).where(upload_parts.c.import_id.not_in(in_use)))


def get_import(conn: Connection, import_id: int) -> Import:
    found = first_as(
        Import, conn.execute(select(imports).where(imports.c.id == min(import_id, MAX_ID)))
    )
    if found is None:
        raise NotFoundError("There is no such import.")
    return found


def recent_imports(conn: Connection, list_id: int | None, limit: int) -> list[Import]:
    query = select(imports).where(imports.c.list_id == list_id).order_by(imports.c.id.desc())
    return all_as(Import, conn.execute(query.limit(limit)))


def rows_done(found: Import) -> int:
    return sum(getattr(found, outcome) for outcome in OUTCOMES)


@contextmanager
def uploaded_file(service: Service, found: Import) -> Iterator[IO[bytes]]:
    part = select(upload_parts.c.data).where(upload_parts.c.import_id == found.id)
    with TemporaryFile() as file:
        for number in range(-(-found.size // _PART_BYTES)):
            with service.db.read() as conn:
                data = conn.scalar(part.where(upload_parts.c.number == number))
            if data is None:
                raise ConflictError(
                    "The uploaded file is no longer kept: files are deleted after a day, and "
                    "whenever a contact is erased. Upload it again."
                )
            file.write(data)
        yield file


def needs_tidying(service: Service) -> bool:
    with service.db.read() as conn:
        stale = conn.scalar(select(exists().where(_is_stale_draft())))
        return bool(stale) or any(_expired_imports(conn, table) for table in _EXPIRING_TABLES)


def tidy(service: Service, stopping: Event) -> None:
    with service.db.write() as conn:
        conn.execute(delete(imports).where(_is_stale_draft()))
    for table in _EXPIRING_TABLES:
        with service.db.read() as conn:
            expired = _expired_imports(conn, table)
        for import_id in expired:
            while _delete_some(service, table, import_id) and not stopping.is_set():
                service.db.give_way()


def _is_stale_draft() -> ColumnElement[bool]:
    return (imports.c.state == "draft") & (imports.c.created_at < now() - UPLOAD_KEPT)


def _expired_imports(conn: Connection, table: Table) -> list[int]:
    unfinished = imports.c.finished_at.is_(None)
    if table is upload_parts:
        may_retry = (imports.c.state == "failed") & (imports.c.finished_at > now() - UPLOAD_KEPT)
        is_kept = or_(unfinished, may_retry)
    else:
        is_kept = or_(unfinished, imports.c.finished_at > now() - REJECTED_ROWS_KEPT)
    # Hops from one import to the next along the index, instead of reading every row.
    lowest = select(func.min(table.c.import_id))
    present = [0]
    while following := conn.scalar(lowest.where(table.c.import_id > present[-1])):
        present.append(following)
    kept = set(conn.scalars(select(imports.c.id).where(is_kept)))
    return [import_id for import_id in present[1:] if import_id not in kept]


def _delete_some(service: Service, table: Table, import_id: int) -> bool:
    with service.db.write() as conn:
        return delete_some(conn, table, import_id)


def delete_some(conn: Connection, table: Table, import_id: int) -> bool:
    """Deletes as many of an import's rows as suit one short write. False if there were none."""
    number, step = _EXPIRING_TABLES[table]
    of_import = table.c.import_id == import_id
    first = select(number).where(of_import).order_by(number).limit(step).correlate(None)
    return conn.execute(delete(table).where(of_import, number.in_(first))).rowcount > 0
