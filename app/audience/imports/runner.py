"""Runs imports in a worker, each under a lease. If the worker dies, another takes over.

A batch, its counts and a digest of its last row are committed together. After a crash the file is
read and sorted again, and the import goes on after that row. If the row is not found, it goes
over all rows again, which changes nothing that is stored correctly.
"""

import secrets
from collections.abc import Iterator
from dataclasses import asdict
from datetime import timedelta
from tempfile import TemporaryFile
from threading import Event
from typing import IO

from sqlalchemy import Connection, exists, select, update

from app.audience import suppression
from app.audience.imports.answers import keep_answer, kept_answers
from app.audience.imports.batches import SortedEntries, in_batches, prefetched, rows_after
from app.audience.imports.checking import CheckedFile, UnansweredError, check_file
from app.audience.imports.facts import notes_on_unread, with_facts
from app.audience.imports.layout import lay_out
from app.audience.imports.mapping import Mapping
from app.audience.imports.uploads import Import, delete_some, get_import, rows_done, uploaded_file
from app.audience.imports.writer import Destination, apply_batch, demo_keys
from app.audience.lists import add_field_names
from app.audience.search import all_pages
from app.clock import now
from app.db.lease_renewal import claim_first, keep_renewed
from app.db.records import first_as
from app.db.schema import NOW
from app.db.tables.audience import OUTCOMES, contacts, imports, rejected_rows
from app.db.tables.selections import selections
from app.errors import UserError
from app.notifications.outbox import notify
from app.service import Service
from app.tabular.files import open_sheets
from app.validation import storable

LEASE = timedelta(seconds=10)
_RENEW_SECONDS = 0.5
MAX_ATTEMPTS = 5
# The share of the progress bar that reading the file takes.
_READING = 0.35
_ROWS_WORTH_A_VACUUM = 10_000

_IS_ABANDONED = (imports.c.state == "running") & (imports.c.lease_ends_at < NOW)
# A launch's audience is as it stood before the import.
_IS_CLAIMABLE = ((imports.c.state == "queued") & ~select(selections).exists()) | _IS_ABANDONED
HAS_CLAIMABLE = exists().where(_IS_CLAIMABLE)


class LeaseEndedError(Exception):
    """The worker is stopping, or another has taken the import over."""


def claim(service: Service) -> Import | None:
    lease = {"state": "running", "lease": secrets.token_hex(8), "lease_ends_at": now() + LEASE}
    with service.db.write() as conn:
        return first_as(Import, claim_first(conn, imports, _IS_CLAIMABLE, **lease))


class Lease:
    def __init__(self, service: Service, claimed: Import, stopping: Event) -> None:
        self._service = service
        self._is_held = (imports.c.id == claimed.id) & (imports.c.lease == claimed.lease)
        self._stopping = stopping
        self._progress: float = claimed.progress

    def report(self, progress: float) -> None:
        self._progress = max(self._progress, progress)
        if self._stopping.is_set():
            raise LeaseEndedError

    def write(self, conn: Connection, **values: object) -> None:
        """Raises, and so rolls back the whole transaction, unless the lease is still ours."""
        if not self.renew(conn, **values):
            raise LeaseEndedError

    def renew(self, conn: Connection, **values: object) -> bool:
        renewed = {"lease_ends_at": now() + LEASE, "progress": self._progress} | values
        return conn.execute(update(imports).where(self._is_held).values(renewed)).rowcount > 0

    def release(self, **values: object) -> None:
        released = update(imports).where(self._is_held).values(lease=None, **values)
        with self._service.db.write() as conn:
            ended = first_as(Import, conn.execute(released.returning(imports)))
            if ended and ended.state == "failed" and ended.notifies:
                _notify_of_stop(conn, ended)


def _notify_of_stop(conn: Connection, stopped: Import) -> None:
    """It quotes no cell, since one may hold an address."""
    subjects = dict.fromkeys(f"“{question['subject']}”" for question in stopped.questions)
    why = f"to ask about {', '.join(list(subjects)[:10])}" if subjects else "with an error"
    notify(
        conn,
        kind="attention",
        title=f"The import of {stopped.filename} has stopped",
        body=f"It stopped {why}. Until it is started again, any opt-outs in it are not applied. "
        f"Open it within a day, at /imports/{stopped.id}, or answer through the API.",
        key=f"import:{stopped.id}:{stopped.finished_at}",
        data={"import_id": stopped.id, "list_id": stopped.list_id},
    )


def run_imports(service: Service, stopping: Event) -> None:
    while not stopping.is_set() and (claimed := claim(service)):
        run_import(service, claimed, stopping)


def run_import(service: Service, claimed: Import, stopping: Event) -> None:
    lease = Lease(service, claimed, stopping)
    try:
        if claimed.attempts > MAX_ATTEMPTS:
            raise UserError(
                f"The import broke off {MAX_ATTEMPTS} times. The worker may be short of memory "
                "or disk space; its log says more. Starting again goes on where it stopped."
            )
        with keep_renewed(service.db, lease.renew, _RENEW_SECONDS), TemporaryFile() as scratch:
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


def _check(service: Service, claimed: Import, lease: Lease, scratch: IO[bytes]) -> CheckedFile:
    mapping = Mapping.model_validate(claimed.mapping)
    with service.db.read() as conn:
        kept = kept_answers(conn)
    with (
        uploaded_file(service, claimed) as file,
        open_sheets(file, claimed.filename, encoding=mapping.encoding) as sheets,
    ):
        layouts = lay_out(sheets, mapping, kept, suppressing=claimed.list_id is None)
        return check_file(layouts, scratch, lambda share: lease.report(share * _READING))


def _apply(service: Service, claimed: Import, lease: Lease, checked: CheckedFile) -> None:
    with service.db.read() as conn:
        demo = demo_keys(conn)
    starts_campaigns = Mapping.model_validate(claimed.mapping).starts_campaigns
    destination = Destination(
        *(claimed.id, claimed.list_id, claimed.filename, checked.sheet_names, demo),
        field_count=len(checked.field_names),
        starts_campaigns=starts_campaigns,
    )
    with service.db.write() as conn:
        lease.write(conn, notes=checked.notes, field_names=list(checked.field_names))
        if claimed.list_id is not None:
            add_field_names(conn, claimed.list_id, checked.field_names)
        for answer in checked.answers:
            keep_answer(conn, answer)
    batches = in_batches(_rows_to_store(service, claimed, lease, checked.entries))
    with service.db.read() as conn:
        start = get_import(conn, claimed.id)
    done, added_earlier = rows_done(start), start.added_earlier
    for batch in prefetched(with_facts(batches, checked.facts)):
        with service.db.write() as conn:
            counts = apply_batch(conn, destination, batch)
            recounted = min(added_earlier, counts["updated"])
            counts.update(added=recounted, updated=-recounted)
            added_earlier -= recounted
            done += counts.total()
            progress = _READING + (1 - _READING) * done / checked.entries.count
            lease.write(
                conn,
                last_row=batch.last_row,
                added_earlier=added_earlier,
                progress=max(progress, claimed.progress),
                attempts=1 if progress > claimed.progress else claimed.attempts,
                **{name: imports.c[name] + counts[name] for name in counts},
            )
            # SQLite's long wait is for the commit.
            batch.prefetch_next()
        lease.report(progress)
        service.db.give_way()
    if unread := notes_on_unread(checked.facts):
        with service.db.write() as conn:
            lease.write(conn, notes=checked.notes + unread)
    if checked.erased_hashes:
        _block_erased(service, checked.erased_hashes)
    if done >= _ROWS_WORTH_A_VACUUM:
        _vacuum(service)


def _rows_to_store(
    service: Service, claimed: Import, lease: Lease, entries: SortedEntries
) -> Iterator[list[bytes]]:
    # PostgreSQL lets other writers in meanwhile, and gains from fewer statements.
    scale = 1 if service.db.is_sqlite else 2
    stored = rows_done(claimed)
    if stored and (rest := rows_after(entries.blocks(scale), stored, claimed.last_row)):
        return rest
    if stored:
        _forget_counts(service, claimed, lease)
    return entries.blocks(scale)


def _forget_counts(service: Service, claimed: Import, lease: Lease) -> None:
    """Every row is about to be counted again. Those who were added will look updated then."""
    has_rejections = True
    while has_rejections:
        with service.db.write() as conn:
            has_rejections = delete_some(conn, rejected_rows, claimed.id)
            lease.write(conn, last_row="")
    with service.db.write() as conn:
        earlier = claimed.added_earlier + claimed.added
        lease.write(conn, added_earlier=earlier, **dict.fromkeys(OUTCOMES, 0))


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
