"""Stores the people of a campaign that its owner sends: an uploaded file, or contacts of lists.

Rows go in by parts, so that a large file blocks nobody. They count only once `adopt` has run.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from typing import IO, Any, NamedTuple

from pydantic_core import to_json
from sqlalchemy import (
    ColumnElement,
    Connection,
    ScalarSelect,
    delete,
    func,
    insert,
    literal,
    select,
    update,
)

from app.audience.address_locks import lock_all_addresses
from app.audience.selection.conditions import field_text
from app.audience.suppression import address_hash, erased_hashes
from app.campaigns.channels.file.reading import (
    Columns,
    PeopleTable,
    Person,
    find_column,
    open_people,
)
from app.campaigns.channels.interface import Selected
from app.campaigns.draft.drafts import require_draft
from app.campaigns.models import Campaign, load_campaign, required
from app.campaigns.run import recipients
from app.campaigns.state import update_campaign
from app.db.dialect import append_rows, is_postgres, numbered, prefer_indexes
from app.db.records import all_as
from app.db.tables.audience import contacts, suppressions
from app.db.tables.batches import customer_files, customers
from app.errors import ConflictError, InputError
from app.formatting import plural
from app.service import Service

_ROWS_A_PART = 50_000
_LINES_NAMED = 5
_REPEATED = "with a customer who is on an earlier line"
_NAMELESS = "with neither a customer id nor a valid address"
_ERASED = "of someone who has been erased"
_OPTED_OUT = "whose address has opted out"

# A batch may go to another mailer. A bounce is nobody's wish, and says nothing of their post.
OPT_OUTS = select(suppressions.c.email).where(suppressions.c.reason.not_in(("bounced", "erased")))


class CustomerFile(NamedTuple):
    id: int
    filename: str | None
    header: list[str]
    size: int
    notes: list[str]


def file_of(conn: Connection, campaign_id: int) -> CustomerFile | None:
    query = select(*customer_files.c[CustomerFile._fields]).where(
        customer_files.c.campaign_id == campaign_id, customer_files.c.size.is_not(None)
    )
    return next(iter(all_as(CustomerFile, conn.execute(query))), None)


def number_with(file_id: int, name: str, value: ColumnElement[Any]) -> ScalarSelect[int]:
    """The first customer with this value in the column `name`."""
    row = customers.alias().c
    # Adding 0 keeps the search off the primary key, which would read the whole file.
    first = select(func.min(row.number + 0)).where(row[name] == value, row.file_id + 0 == file_id)
    return first.scalar_subquery()


def upload_customers(
    service: Service, campaign_id: int, file: IO[bytes], filename: str, columns: Columns, *, by: str
) -> None:
    """Makes the file a draft's audience, in place of its lists or an earlier file."""
    with service.db.read() as conn:
        _require_file_draft(load_campaign(conn, campaign_id))
        sieve = _Sieve(erased_hashes(conn), set(conn.scalars(OPT_OUTS)))
    with open_people(file, filename, columns) as table, _new_file(service, campaign_id) as file_id:
        if find_column(table.header, ["variant"]) is not None:
            raise InputError("The batches add a column “variant”. Rename the file's own.", "file")
        people = sieve.distinct(table)
        while part := _encoded(file_id, islice(people, _ROWS_A_PART)):
            with _part_of(service, file_id) as conn:
                for names, rows in part.items():
                    append_rows(conn, customers.name, ["file_id", "number", *names, "cells"], rows)
        if not sieve.kept:
            raise InputError(" ".join(["The file holds no customer.", *sieve.notes()]), "file")
        header = table.header + [""] * (sieve.width - len(table.header))
        notes = [*sieve.notes(), *_about_encoding(table)]
        with service.db.write() as conn:
            campaign = load_campaign(conn, campaign_id, lock=True)
            _require_file_draft(campaign)
            lock_all_addresses(conn)
            if sieve.has_passed_any(erased_hashes(conn) - sieve.erased):
                raise ConflictError("Someone in the file was erased meanwhile. Upload it again.")
            event = ("audience", f"{by} uploaded {plural(sieve.kept, 'customer')}.")
            # Lists and conditions choose among contacts, so none applies to a file.
            update_campaign(conn, campaign, event, audience={})
            adopt(conn, campaign_id, CustomerFile(file_id, filename, header, sieve.kept, notes))


def _require_file_draft(campaign: Campaign) -> None:
    require_file_channel(campaign)
    require_draft(campaign)


def require_file_channel(campaign: Campaign) -> None:
    if campaign.channel != "file":
        raise ConflictError("This is only for a campaign that you send yourself: channel `file`.")


@dataclass
class _Sieve:
    """Passes each customer once. With an id they are known by it: two may share an address."""

    erased: set[str]
    opted_out: set[str]
    kept: int = 0
    width: int = 0
    sharing: int = 0
    left_out: defaultdict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    # Whether the address came with an id.
    addresses: dict[str, bool] = field(default_factory=dict)

    def distinct(self, people: Iterable[Person]) -> Iterator[Person]:
        ids: set[str] = set()
        for person in people:
            line, customer_id, key, cells = person
            had_id = self.addresses.get(key) if key else None
            if not (customer_id or key):
                self.left_out[_NAMELESS].append(line)
            elif customer_id in ids or had_id is False or (had_id and not customer_id):
                self.left_out[_REPEATED].append(line)
            elif key and (barred := self._why_barred(key)):
                self.left_out[barred].append(line)
                if customer_id:
                    ids.add(customer_id)
            else:
                if customer_id:
                    ids.add(customer_id)
                if key:
                    self.addresses[key] = bool(customer_id)
                self.kept += 1
                self.sharing += bool(had_id)
                if len(cells) > self.width and any(cells[self.width :]):
                    self.width = max(at for at, cell in enumerate(cells, 1) if cell)
                yield person

    def has_passed_any(self, hashes: set[str]) -> bool:
        return bool(hashes) and not hashes.isdisjoint(map(address_hash, self.addresses))

    def _why_barred(self, key: str) -> str | None:
        if self.erased and address_hash(key) in self.erased:
            return _ERASED
        return _OPTED_OUT if key in self.opted_out else None

    def notes(self) -> Iterator[str]:
        for reason, lines in self.left_out.items():
            named = ", ".join(map(str, lines[:_LINES_NAMED])) + "…" * (len(lines) > _LINES_NAMED)
            yield f"Left out {plural(len(lines), 'row')} {reason} (line {named})."
        if _OPTED_OUT in self.left_out:
            yield "If you send by post and may still write to them, upload ids without addresses."
        if self.sharing:
            yield (
                f"{plural(self.sharing, 'customer')} with an id of their own and another's address "
                "stayed in. If you send by email, that address gets it more than once."
            )


def _about_encoding(table: PeopleTable) -> Iterator[str]:
    if cells := table.sheet.accented_cells(3):
        yield (
            f"The file is not Unicode, and was read so: {', '.join(cells)}. If that is wrong, "
            "save it as UTF-8 or xlsx and upload it again."
        )


def _encoded(file_id: int, people: Iterable[Person]) -> dict[tuple[str, ...], list[bytes]]:
    """Rows by the columns that they fill, as `append_rows` has no NULL.

    Each is encoded as it is read. Kept as objects, they would keep the garbage collector busy.
    """
    groups: defaultdict[tuple[str, ...], list[bytes]] = defaultdict(list)
    for line, customer_id, key, cells in people:
        names = ("customer_id",) * bool(customer_id) + ("email_key",) * bool(key)
        known = f"{customer_id}\0{key}" if customer_id and key else customer_id or key
        groups[names].append(f"{file_id}\0{line}\0{known}\0".encode() + to_json(cells))
    return groups


def store_contacts(selected: Selected) -> None:
    """Fills the campaign's file. A contact's own field “customer_id” matches orders too."""
    names = ["file_id", "number", "contact_id", "customer_id"]
    for ids in selected.everyone.parts(recipients.PART_SIZE):
        with selected.write() as conn:
            # An erasure that is under way would not see these rows.
            lock_all_addresses(conn)
            file = required(file_of(conn, selected.campaign.id))
            named = (name for name in file.header if find_column([name], ["customer_id"]) == 0)
            customer_id = func.nullif(field_text(next(named, "customer_id")), "")
            prefer_indexes(conn)
            rows = select(literal(file.id), contacts.c.id, contacts.c.id, customer_id)
            rows = rows.where(contacts.c.id.in_(select(numbered(conn, ids.tolist())[0])))
            conn.execute(insert(customers).from_select(names, rows))


def discard_contacts(conn: Connection, campaign_id: int) -> bool:
    """Deletes a part of what `store_contacts` wrote. Returns False if nothing was left."""
    own = customers.c.file_id == required(file_of(conn, campaign_id)).id
    prefer_indexes(conn)
    first = conn.scalar(select(func.min(customers.c.number)).where(own))
    if first is not None:
        conn.execute(delete(customers).where(own, customers.c.number < first + _ROWS_A_PART))
    return first is not None


def create_file(conn: Connection, campaign_id: int) -> int:
    created = insert(customer_files).values(campaign_id=campaign_id, header=[])
    return int(conn.execute(created.returning(customer_files.c.id)).scalar_one())


@contextmanager
def _new_file(service: Service, campaign_id: int) -> Iterator[int]:
    """Yields the id of an empty file, which is deleted again after an error."""
    with service.db.write() as conn:
        file_id = create_file(conn, campaign_id)
    try:
        yield file_id
    except BaseException:
        with service.db.write() as conn:
            conn.execute(delete(customer_files).where(customer_files.c.id == file_id))
        raise


@contextmanager
def _part_of(service: Service, file_id: int) -> Iterator[Connection]:
    with service.db.write() as conn:
        _lock_file(conn, file_id)
        yield conn
    service.db.give_way()


def _lock_file(conn: Connection, file_id: int) -> None:
    found = select(customer_files.c.id).where(customer_files.c.id == file_id)
    if conn.scalar(found.with_for_update(key_share=True)) is None:
        raise ConflictError("The draft was deleted, or given another audience, a moment ago.")


def adopt(conn: Connection, campaign_id: int, file: CustomerFile) -> None:
    """Makes a stored file the campaign's only one. The campaign must be locked."""
    _lock_file(conn, file.id)
    row = customer_files.c
    conn.execute(delete(customer_files).where(row.campaign_id == campaign_id, row.id != file.id))
    conn.execute(update(customer_files).where(row.id == file.id).values(file._asdict()))
    if is_postgres(conn) and file.size:
        # Otherwise the query planner takes the new file for an empty one.
        conn.exec_driver_sql("ANALYZE (SKIP_LOCKED) customers (file_id, number, variant_id)")
