"""Saves conditions under a name. A campaign reads a segment when its audience is fixed."""

from collections.abc import Iterator
from typing import Any

from pydantic import Field
from sqlalchemy import Connection, Row, delete, insert, select, update

from app.audience.contacts import Contact
from app.audience.lists import all_lists, campaigns_reading
from app.audience.search import EXPORTED, ContactPage, contact_table
from app.audience.selection.query import (
    Criteria,
    Members,
    check_references,
    condition_errors,
    contact_ids,
    meeting_conditions,
)
from app.db.dialect import advisory_lock, numbered, prefer_indexes
from app.db.records import all_as
from app.db.tables.audience import contacts, segments
from app.errors import ConflictError, InputError, NotFoundError
from app.service import Service
from app.validation import MAX_ID, Name

_EXPORT_PAGE = 2000
_MOST_CANDIDATES = 50_000


class SegmentDraft(Criteria):
    name: Name
    always_excluded: bool = Field(False, description="Its members are left out of every campaign.")


class Segment(SegmentDraft):
    id: int


def all_segments(conn: Connection) -> list[Segment]:
    rows = conn.execute(select(segments).order_by(segments.c.name))
    return list(map(_segment, rows))


def _segment(row: Row[Any]) -> Segment:
    return Segment(id=row.id, name=row.name, always_excluded=row.always_excluded, **row.criteria)


def get_segment(conn: Connection, segment_id: int) -> Segment:
    row = conn.execute(select(segments).where(segments.c.id == min(segment_id, MAX_ID))).first()
    if row is None:
        raise NotFoundError("There is no such segment.")
    return _segment(row)


def save_segment(conn: Connection, draft: SegmentDraft, segment_id: int | None = None) -> Segment:
    """Creates a segment, or replaces the one with that id."""
    if not (draft.conditions or draft.activity):
        raise InputError("A segment needs at least one condition.", "conditions")
    check_references(conn, draft)
    if draft.always_excluded:
        # No launch checks these conditions, since the campaign's own lists need not have the field.
        for error in condition_errors(conn, Members(conditions=draft.conditions), is_ongoing=True):
            raise error
    advisory_lock(conn, "segments")
    if conn.scalar(select(segments.c.id).where(segments.c.name == draft.name)) not in (
        None,
        segment_id,
    ):
        raise ConflictError("Another segment has this name.", "name")
    values = draft.model_dump(include={"name", "always_excluded"})
    values["criteria"] = draft.model_dump(include=set(Criteria.model_fields))
    if segment_id is None:
        created = conn.execute(insert(segments).values(values).returning(segments.c.id))
        return get_segment(conn, created.scalar_one())
    conn.execute(update(segments).where(segments.c.id == segment_id).values(values))
    return get_segment(conn, segment_id)


def delete_segment(conn: Connection, segment_id: int) -> None:
    get_segment(conn, segment_id)
    for name, audience in campaigns_reading(conn):
        if segment_id in audience.get("segment_ids", ()):
            raise ConflictError(f"The campaign “{name}” uses this segment. Change it first.")
    conn.execute(delete(segments).where(segments.c.id == segment_id))


def members_of(conn: Connection, segment_id: int | None) -> Members:
    """Those on any list who can be mailed, and are in the segment if one is given."""
    list_ids = [each.id for each in all_lists(conn) if not each.is_sample]
    segment_ids = [get_segment(conn, segment_id).id] if segment_id is not None else []
    # There may be more lists than a campaign can name.
    return Members.model_construct(list_ids=list_ids, segment_ids=segment_ids)


def member_page(conn: Connection, segment_id: int, after: int, limit: int) -> ContactPage:
    """Conditions go first, since SQLite reads all the memberships that it is asked about."""
    meeting = meeting_conditions(conn, members_of(conn, segment_id)).order_by(contacts.c.id)
    listed, rows, size = members_of(conn, None), list[Contact](), 2 * limit
    while len(rows) <= limit:
        ids = conn.scalars(meeting.where(contacts.c.id > after).limit(size)).all()
        query = contact_ids(conn, listed, ids).with_only_columns(contacts).order_by(contacts.c.id)
        rows += all_as(Contact, conn.execute(query.limit(limit + 1 - len(rows))))
        if len(ids) < size:
            break
        after, size = ids[-1], min(4 * size, _MOST_CANDIDATES)
    return ContactPage(rows[:limit], next=rows[limit - 1].id if len(rows) > limit else None)


def member_table(service: Service, segment_id: int) -> Iterator[list[object]]:
    """The members are chosen at once, so that an error comes before the download starts."""
    with service.db.read() as conn:
        ids = sorted(conn.scalars(contact_ids(conn, members_of(conn, segment_id))))

    def rows() -> Iterator[Row[*tuple[Any, ...]]]:
        for start in range(0, len(ids), _EXPORT_PAGE):
            with service.db.read() as conn:
                prefer_indexes(conn)
                these = contacts.c.id.in_(ids[start : start + _EXPORT_PAGE])
                page = conn.execute(EXPORTED.where(these).order_by(contacts.c.id)).all()
            yield from page

    with service.db.read() as conn:
        return contact_table(conn, contacts.c.id.in_(select(numbered(conn, ids)[0])), [], rows())
