"""The editor's first step: the campaign's name and its audience."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import NamedTuple

from flask import flash, request
from pydantic import ValidationError
from sqlalchemy import Connection, func, select

from app import clock
from app.audience.lists import ContactList, ListQuery, all_lists, count_members_of, find_lists
from app.audience.selection.query import (
    Audience,
    Criteria,
    Members,
    always_excluded,
    count,
    field_names,
    holdout_for,
)
from app.audience.selection.segments import SegmentDraft, all_segments, save_segment
from app.campaigns.draft.checks import given_population, validation_errors
from app.campaigns.draft.copies import copy_warnings
from app.campaigns.schemas import Draft
from app.db.tables.audience import contacts, imports
from app.errors import InputError, UserError
from app.web.context import current_service
from app.web.editor import criteria, trigger
from app.web.editor.form import TIME_UNITS, Posted, View, in_largest_unit
from app.web.errors import Problem

MANY_CONTACTS = 100_000
# Of up to so many, one whole list is counted in about 50 ms.
_QUICK_CONTACTS = 500_000
_KEPT_FOR = timedelta(minutes=5)
# Of more lists than this, the step shows the chosen ones, and a search for the others.
_OFFERED_LISTS = 12

_kept: dict[tuple[object, ...], tuple[list[int], datetime]] = {}


def audience_size(conn: Connection, audience: Audience) -> int | None:
    counts = kept_counts(conn, audience, lambda: [count(conn, audience)])
    return counts[0] if counts else None


def draft_size(conn: Connection, campaign_id: int, draft: Draft) -> int | None:
    if draft.trigger:  # Its plan is for those who will arrive.
        return 0
    given = given_population(conn, campaign_id, draft)
    return audience_size(conn, draft.audience) if given is None else given


def kept_counts(
    conn: Connection, audience: Audience, work: Callable[[], list[int]], of: object = None
) -> list[int] | None:
    """Counts the audience, or `of` within it. Returns None if the page should not wait for that.

    The editor asks at every pause in typing, and among many contacts a count takes up to a second.
    So it is cached for a few minutes, or until contacts are added or imported. The page's script
    asks again with `counted`. Launch always counts afresh.
    """
    if (state := _state_if_large(conn)) is None:
        return work()
    saved = [
        each.model_dump_json() for each in all_segments(conn) if each.id in audience.segment_ids
    ]
    barred = [each.model_dump_json() for each in always_excluded(conn, audience).values()]
    if holdout := holdout_for(conn, audience):
        barred.append(f"holdout {holdout.id}")
    key = (state, audience.model_dump_json(), of, *saved, *barred)
    entry = _kept.get(key)
    is_plain = not (barred or of)
    if entry is None and (
        "counted" in request.args or (is_plain and _can_wait_for(conn, audience))
    ):
        entry = _kept[key] = work(), clock.now() + _KEPT_FOR
    return entry[0] if entry else None


def _list_sizes(conn: Connection, ids: list[int]) -> dict[int, int]:
    """Kept as `audience_size` keeps that of one whole list, so that neither counts it again.

    Without those that the page should not wait for.
    """
    state = _state_if_large(conn)
    keys = {id_: (state, Members(list_ids=[id_]).model_dump_json(), None) for id_ in ids}
    sizes = {id_: entry[0][0] for id_, key in keys.items() if (entry := _kept.get(key))}
    missing = [id_ for id_ in ids if id_ not in sizes]
    if missing and (
        "counted" in request.args or request.method == "POST" or _are_lists_quick(conn)
    ):
        for id_, counts in count_members_of(conn, missing).items():
            sizes[id_] = counts.sendable
            if state:
                _kept[keys[id_]] = [counts.sendable], clock.now() + _KEPT_FOR
    return sizes


def has_many_contacts(conn: Connection) -> bool:
    return _newest_contact(conn) >= MANY_CONTACTS


def _newest_contact(conn: Connection) -> int:
    return conn.scalar(select(func.max(contacts.c.id))) or 0


def _state_if_large(conn: Connection) -> tuple[object, ...] | None:
    """What a kept count must have in common with the present. Drops those that are too old."""
    newest = _newest_contact(conn)
    if newest < MANY_CONTACTS:
        return None
    for key, (_, expiry) in list(_kept.items()):
        if expiry < clock.now():
            _kept.pop(key, None)
    return conn.engine.url, newest, conn.scalar(select(func.max(imports.c.finished_at)))


def _are_lists_quick(conn: Connection) -> bool:
    return _newest_contact(conn) <= _QUICK_CONTACTS


def _can_wait_for(conn: Connection, audience: Audience) -> bool:
    is_quick = audience.is_one_whole_list and _are_lists_quick(conn)
    # Counting by activity can take seconds, for which no save should wait.
    is_saving = request.method == "POST" and not audience.reads_history
    return is_quick or is_saving or not audience.list_ids


def read(posted: Posted) -> None:
    posted.text("name")
    trigger.read(posted)
    for name in ("list_ids", "excluded_list_ids", "excluded_campaign_ids", "segment_ids"):
        posted.put(name, posted.form.getlist(name), blame=name)
    criteria.read(posted)
    if posted.action == "save_segment" and not posted.errors:
        _save_as_segment(posted)


def _save_as_segment(posted: Posted) -> None:
    """The new segment takes the place of the draft's own conditions."""
    own = posted.draft.model_dump(include=set(Criteria.model_fields))
    try:
        draft = SegmentDraft(name=posted.typed("segment_name"), **own)
        with current_service().db.write() as conn:
            segment = save_segment(conn, draft)
    except (UserError, ValidationError) as error:
        posted.errors["segment_name"] = Problem.of(error).message
        return
    posted.put("segment_ids", [*posted.draft.segment_ids, segment.id], blame="segment_ids")
    if not posted.errors:
        posted.draft = posted.draft.model_copy(update=dict(Criteria()))
        posted.is_reshaped = True
    flash(f"The segment “{segment.name}” is saved.")


class _Offer(NamedTuple):
    shown: list[ContactList]
    # None if all are shown, so that there is nothing to search for.
    search: str | None
    matches: int


def _offer(rows: list[ContactList], chosen: list[int], search_field: str) -> _Offer:
    if len(rows) <= _OFFERED_LISTS:
        return _Offer(rows, None, len(rows))
    search = request.values.get(search_field, "")
    found = find_lists(rows, ListQuery.model_construct(search=search))
    if search.strip():
        # Or a list whose name is part of many newer ones could never be chosen.
        found.sort(key=lambda row: len(row.name))
    ids = {*chosen, *(row.id for row in found[:_OFFERED_LISTS])}
    return _Offer([row for row in rows if row.id in ids], search, len(found))


def view(campaign_id: int, draft: Draft) -> View:
    with current_service().db.read() as conn:
        errors = list(validation_errors(conn, draft))
        rows = [row for row in all_lists(conn) if not row.is_sample or row.id in draft.list_ids]
        included = _offer(rows, draft.list_ids, "find_list")
        sizes = _list_sizes(conn, [row.id for row in included.shown])
        options = criteria.options(conn, draft.audience, field_names(conn, draft.audience))
        options["step_options"] = trigger.step_options(conn, campaign_id, draft)
        try:
            size = audience_size(conn, draft.audience)
        except InputError:
            size = 0
    if not draft.list_ids:
        errors.append(InputError("Choose a list to send to.", "list_ids"))
    elif size == 0 and not draft.trigger:
        errors.append(InputError("Nobody in this audience can be mailed.", "list_ids"))
    context: dict[str, object] = {
        "lists": rows,
        "included": included,
        "excluded": _offer(rows, draft.excluded_list_ids, "find_excluded"),
        "list_sizes": sizes,
        "searches": {name: request.values.get(name) for name in ("find_list", "find_excluded")},
        "size": size,
        "time_units": [(name, name) for name in TIME_UNITS],
        "in_largest_unit": in_largest_unit,
        "criteria": draft.audience,
        "copy_warnings": list(copy_warnings(current_service(), draft)),
        **options,
    }
    unwritten = {"list_ids"} if size == 0 else set()
    return View(
        context, errors, unwritten, is_counting=size is None or len(sizes) < len(included.shown)
    )
