"""Run imports in a worker.

A batch and its counts are committed together. After a crash the file is read and sorted again,
and as many rows are skipped as have been counted.
"""

import gc
from dataclasses import asdict
from tempfile import TemporaryFile
from threading import Event
from typing import IO, Any

from sqlalchemy import Row, exists, select

from app.audience import suppression
from app.audience.importing.applying import Destination, apply_batch, sample_keys
from app.audience.importing.batches import in_batches
from app.audience.importing.checking import CheckedFile, UnansweredError, check_file
from app.audience.importing.layout import lay_out
from app.audience.importing.lease import Lease, LeaseEndedError, claim, is_claimable
from app.audience.importing.mapping import Mapping
from app.audience.importing.pacing import in_pairs, one_ahead, tuned_interpreter
from app.audience.importing.uploads import rows_done, uploaded_file
from app.audience.lists import add_field_names
from app.audience.paging import all_pages
from app.audience.texts import storable
from app.clock import now
from app.db.tables.audience import contacts
from app.db.tables.imports import imports
from app.errors import UserError
from app.service import Service
from app.tabular.opening import open_sheets

MAX_ATTEMPTS = 5
# The share of the progress bar that reading the file takes.
_READING = 0.35
_ROWS_WORTH_A_VACUUM = 10_000


def has_work(service: Service) -> bool:
    with service.db.read() as conn:
        return bool(conn.scalar(select(exists().where(is_claimable()))))


def run_imports(service: Service, stopping: Event) -> None:
    while not stopping.is_set() and (claimed := claim(service)):
        run_import(service, claimed, stopping)


def run_import(service: Service, claimed: Row[Any], stopping: Event) -> None:
    lease = Lease(service, claimed, stopping)
    try:
        if claimed.attempts > MAX_ATTEMPTS:
            raise UserError(
                f"The import broke off {MAX_ATTEMPTS} times. The worker may be short of memory "
                "or disk space; its log says more. Starting again goes on where it stopped."
            )
        with lease.kept_alive(), tuned_interpreter(), TemporaryFile() as scratch:
            _apply(service, claimed, lease, _check(service, claimed, lease, scratch))
    except LeaseEndedError:
        lease.release(state="queued", attempts=0)
    except UserError as error:
        asked = error.questions if isinstance(error, UnansweredError) else []
        lease.release(
            state="failed",
            error=storable(error.message),
            questions=[asdict(question) for question in asked],
            finished_at=now(),
        )
    else:
        lease.release(state="done", progress=1, finished_at=now())


def _check(service: Service, claimed: Row[Any], lease: Lease, scratch: IO[bytes]) -> CheckedFile:
    mapping = Mapping.model_validate(claimed.mapping)
    suppressing = claimed.list_id is None
    with (
        uploaded_file(service, claimed) as file,
        open_sheets(file, claimed.filename, encoding=mapping.encoding) as sheets,
    ):
        layouts = lay_out(sheets, mapping, suppressing=suppressing)
        return check_file(
            layouts, scratch, lambda share: lease.report(share * _READING), suppressing=suppressing
        )


def _apply(service: Service, claimed: Row[Any], lease: Lease, checked: CheckedFile) -> None:
    with service.db.read() as conn:
        samples = sample_keys(conn)
    destination = Destination(claimed.id, claimed.list_id, checked.sheet_names, samples)
    with service.db.write() as conn:
        lease.write(conn, notes=checked.notes, field_names=list(checked.field_names))
        if claimed.list_id is not None:
            add_field_names(conn, claimed.list_id, checked.field_names)
    done = rows_done(claimed)
    batches = in_batches(checked.entries.blocks(), skip=done)
    # On SQLite every other writer waits for a batch, and has its turn between two of them.
    for batch in batches if service.db.is_sqlite else one_ahead(in_pairs(batches)):
        lease.report(_READING + (1 - _READING) * done / checked.entries.count)
        with service.db.write() as conn:
            counts = apply_batch(conn, destination, batch)
            lease.write(
                conn, attempts=1, **{name: imports.c[name] + counts[name] for name in counts}
            )
        done += counts.total()
        # A spent statement is a cycle, and holds the batch that it carried.
        gc.collect(0)
    if checked.erased_hashes:
        _block_erased(service, checked.erased_hashes)
    if done >= _ROWS_WORTH_A_VACUUM:
        _vacuum(service)


def _block_erased(service: Service, hashes: set[str]) -> None:
    """A hash cannot be looked up among the contacts, so each of them is hashed in turn."""
    for contact in all_pages(service, select(contacts.c.id, contacts.c.email_key), contacts.c.id):
        if suppression.address_hash(contact.email_key) in hashes:
            with service.db.write() as conn:
                suppression.suppress(conn, contact.email_key, "manual")


def _vacuum(service: Service) -> None:
    """Until autovacuum comes round, PostgreSQL would plan for a small list and count it slowly."""
    if not service.db.is_sqlite:
        with service.db.read() as conn:
            conn.execution_options(isolation_level="AUTOCOMMIT")
            conn.exec_driver_sql(
                "VACUUM (ANALYZE, SKIP_LOCKED) contacts, memberships, suppressions"
            )
