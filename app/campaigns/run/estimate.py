"""Estimates an audience that would take too long to count in a request, from a sample of ids."""

import random

from sqlalchemy import Connection, func, select

from app.audience.selection.query import contact_ids
from app.audience.selection.segments import get_segment
from app.campaigns.draft.reach import EstimatedSize, kept_from_test
from app.campaigns.draft.shown_to import check_comparable
from app.campaigns.schemas import Draft
from app.db.dialect import prefer_indexes
from app.db.tables.audience import memberships
from app.tracking import is_tracked

# Lists with no more members than this are counted in about half a second, with conditions.
COUNTED_LISTS = 1_000_000
SAMPLE_SIZE = 4000
_LEAST_FOUND = 30


def has_more_members(conn: Connection, draft: Draft, than: int) -> bool:
    members = select(memberships.c.contact_id).where(memberships.c.list_id.in_(draft.list_ids))
    return conn.scalar(members.offset(than).limit(1)) is not None


def estimate_audience(conn: Connection, draft: Draft) -> EstimatedSize | None:
    """None if it can be counted, or must be: where a check before launch could go either way."""
    if draft.trigger or not draft.list_ids:
        return None
    prefer_indexes(conn)
    if not has_more_members(conn, draft, COUNTED_LISTS):
        return None
    ends = [
        conn.scalar(select(end(memberships.c.contact_id)).where(memberships.c.list_id == list_id))
        for list_id in draft.list_ids
        for end in (func.min, func.max)
    ]
    span = range(min(filter(None, ends)), max(filter(None, ends)) + 1)
    sample = sorted(random.Random(0).sample(span, min(SAMPLE_SIZE, len(span))))
    chosen = contact_ids(conn, draft.audience, sample, is_sample=True).add_columns(is_tracked(conn))
    # A count would refuse these, where a sample does not.
    for criteria in (draft.audience, *(get_segment(conn, each) for each in draft.segment_ids)):
        for condition in criteria.conditions:
            check_comparable(conn, condition, draft.list_ids)
    found = [tracked for _, tracked in conn.execute(chosen)]
    size = EstimatedSize(len(found) * len(span) // len(sample))
    usable = len(found) if kept_from_test(conn, draft) is None else sum(map(bool, found))
    size.untracked = size * (len(found) - usable) // max(len(found), 1)
    least = len(draft.variants) * (draft.test_size or 1)
    is_ample = len(found) >= _LEAST_FOUND and 2 * usable >= len(found) and size >= 4 * least
    return size if is_ample else None
