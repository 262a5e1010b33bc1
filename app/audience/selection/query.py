"""Selects a campaign's audience: some lists, less others, narrowed by conditions."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import ColumnElement, Connection, Engine, Select, and_, func, or_, select, true

from app.audience.contacts import BUILT_IN_FIELDS, Contact
from app.audience.lists import count_members
from app.audience.members import is_clear_of, lapsed_ids
from app.audience.selection.activity import Activity
from app.audience.selection.conditions import Condition, field_text
from app.audience.standing_holdout import StandingHoldout, running_holdout
from app.db.dialect import is_postgres, numbered, prefer_indexes
from app.db.records import all_as
from app.db.tables.audience import contacts, lists, memberships, segments
from app.db.tables.campaigns import campaigns
from app.errors import InputError
from app.validation import MAX_ID, RowId

Match = Literal["all", "any"]

# A preview looks first among so many of a list's members.
_MAX_PREVIEW_SEARCH = 5000
_STYLE_SECONDS = 300
# Built once, since every claim of deliveries asks it.
_BARRED = select(segments.c.criteria).where(segments.c.always_excluded)


class Criteria(BaseModel):
    """Conditions on what contacts are, and on what they did."""

    model_config = ConfigDict(extra="forbid")

    conditions: list[Condition] = Field(default=[], max_length=20)
    activity: list[Activity] = Field(default=[], max_length=20)
    match: Match = Field(default="all", description="Of `conditions` and `activity` together.")

    def as_sql(
        self,
        conn: Connection,
        among: ColumnElement[bool],
        only: ColumnElement[bool] | None = None,
        styles: dict[str, dict[str, Any]] | None = None,
        list_ids: Sequence[int] = (),
    ) -> ColumnElement[bool]:
        parts = [condition.as_sql(conn, among, only, styles) for condition in self.conditions]
        parts += [activity.as_sql(conn, only, list_ids) for activity in self.activity]
        return (and_ if self.match == "all" else or_)(*parts) if parts else true()


class Audience(Criteria):
    list_ids: list[RowId] = Field(default=[], max_length=200)
    excluded_list_ids: list[RowId] = Field(default=[], max_length=200)
    segment_ids: list[RowId] = Field(default=[], max_length=20, description="All must hold.")
    excluded_campaign_ids: list[RowId] = Field(
        default=[], max_length=100, description="Leaves out whoever was sent one of these."
    )

    required_fields: list[str] = []

    is_for_mail: ClassVar[bool] = True

    @property
    def reads_history(self) -> bool:
        return bool(self.activity or self.segment_ids or self.excluded_campaign_ids)

    @property
    def is_one_whole_list(self) -> bool:
        return len(self.list_ids) == 1 and not (
            self.excluded_list_ids or self.conditions or self.required_fields or self.reads_history
        )


class Members(Audience):
    """For looking at a list or a segment, with those whom every campaign leaves out."""

    is_for_mail: ClassVar[bool] = False


def contact_ids(
    conn: Connection,
    audience: Audience,
    only: Sequence[int] | None = None,
    *,
    with_held_out: bool = False,
    is_sample: bool = False,
) -> Select[Any]:
    """Each sendable contact once, in no particular order.

    `only` these ids spares reading all the others. If they are a sample for an estimate, they
    alone also tell how the lists write dates and amounts.
    """
    _check_lists(conn, audience)
    member = memberships.c.contact_id
    few: list[ColumnElement[bool]] = []
    if only is not None and len(audience.list_ids) > 1:
        # Ids that lie close together are quicker read as a range than sought in every list.
        is_dense = only and max(only) - min(only) < len(only) * len(audience.list_ids)
        sought = select(numbered(conn, only)[0])
        few.append(member.between(min(only), max(only)) if is_dense else member.in_(sought))
    sendable = _sendable(audience, *few)
    if not with_held_out and (holdout := holdout_for(conn, audience)):
        sendable = sendable.where(~holdout.holds_contact)
    if only is None:
        return sendable.where(*_conditions(conn, audience))
    is_wanted = contacts.c.id.in_(select(numbered(conn, only)[0]))
    return sendable.where(is_wanted, *_conditions(conn, audience, is_wanted, is_sample))


def meeting_conditions(conn: Connection, audience: Audience) -> Select[Any]:
    """The subscribed contacts who meet the audience's conditions, on its lists or not."""
    is_subscribed = contacts.c.status == "subscribed"
    return select(contacts.c.id).where(is_subscribed, *_conditions(conn, audience))


def holdout_for(conn: Connection, audience: Audience) -> StandingHoldout | None:
    return running_holdout(conn) if audience.is_for_mail else None


def count_held_out(conn: Connection, audience: Audience) -> int:
    """Those who would be in the audience but for the standing holdout."""
    if not (holdout := holdout_for(conn, audience)):
        return 0
    held = contact_ids(conn, audience, with_held_out=True).where(holdout.holds_contact)
    return conn.execute(select(func.count()).select_from(held.subquery())).scalar_one()


def _conditions(
    conn: Connection,
    audience: Audience,
    only: ColumnElement[bool] | None = None,
    is_sample: bool = False,
) -> list[ColumnElement[bool]]:
    check_references(conn, audience)
    required = _saved(conn, segments.c.id.in_(audience.segment_ids)) if audience.segment_ids else {}
    barred = always_excluded(conn, audience)
    for name, criteria in (required | barred).items():
        try:
            check_references(conn, criteria)
        except InputError as error:
            raise InputError(f"Mend the segment “{name}”. {error.message}", "segment_ids") from None
    if is_postgres(conn) and (audience.reads_history or barred):
        # With less memory it gives up hashing, and compiling the plan takes longer than it saves.
        limits = func.set_config("work_mem", "128MB", True), func.set_config("jit", "off", True)
        conn.execute(select(*limits))
    among = _is_member(audience, by_lookup=only is not None)
    if is_sample and only is not None:
        among &= only
    as_sql = partial(Criteria.as_sql, conn=conn, among=among, list_ids=audience.list_ids)
    unmailed = [
        Activity(did="received", campaign_id=campaign_id, negate=True).as_sql(conn)
        for campaign_id in audience.excluded_campaign_ids
    ]
    return [
        *(as_sql(each, only=only) for each in (audience, *required.values())),
        # With `only`, a list whose values cannot be compared is no error.
        *(~as_sql(each, only=true() if only is None else only) for each in barred.values()),
        *unmailed,
        *(field_text(name) != "" for name in audience.required_fields),
    ]


def _is_member(audience: Audience, *, by_lookup: bool) -> ColumnElement[bool]:
    member = memberships.alias().c
    members = select(member.contact_id).where(member.list_id.in_(audience.list_ids))
    if by_lookup:
        return members.where(member.contact_id == contacts.c.id).exists()
    return contacts.c.id.in_(members)


def _saved(conn: Connection, which: ColumnElement[bool]) -> dict[str, Criteria]:
    rows = conn.execute(select(segments.c.name, segments.c.criteria).where(which))
    return {name: Criteria.model_validate(criteria) for name, criteria in rows.all()}


def always_excluded(conn: Connection, audience: Audience) -> dict[str, Criteria]:
    """By name, the segments that are left out of every campaign."""
    return _saved(conn, segments.c.always_excluded) if audience.is_for_mail else {}


def barred_among(
    conn: Connection, list_ids: list[int], claimed: Callable[[], Select[int]]
) -> Iterator[Select[int]]:
    """For each segment that is left out of every campaign, its members among those claimed."""
    for stored in conn.scalars(_BARRED).all():
        criteria = Criteria.model_validate(stored)
        try:
            check_references(conn, criteria)
        except InputError:
            # It stops a launch. Here it could take in everybody.
            continue
        among = _is_member(Audience(list_ids=list_ids), by_lookup=True)
        only = contacts.c.id.in_(claimed())
        styles = kept_styles(conn, list_ids)
        yield select(contacts.c.id).where(only, criteria.as_sql(conn, among, only, styles))


def kept_styles(conn: Connection, list_ids: Sequence[int]) -> dict[str, dict[str, Any]]:
    """How these lists write their dates and amounts, so that it is not read for each batch."""
    return _styles(conn.engine, tuple(list_ids), time.monotonic() // _STYLE_SECONDS)


@lru_cache(maxsize=32)
def _styles(engine: Engine, list_ids: tuple[int, ...], period: float) -> dict[str, dict[str, Any]]:
    """The conditions fill it in, by field."""
    return {}


def condition_errors(
    conn: Connection, audience: Audience, *, is_ongoing: bool = False
) -> Iterator[InputError]:
    """Conditions that would quietly choose everyone or nobody. They stop a launch."""
    own = [(f"conditions.{row}.field", "", c) for row, c in enumerate(audience.conditions)]
    saved = [
        ("segment_ids", f" The segment “{name}” has a condition on it.", condition)
        for name, criteria in _saved(conn, segments.c.id.in_(audience.segment_ids)).items()
        for condition in criteria.conditions
    ]
    # Those who are yet to arrive may come from any list.
    whose = true() if is_ongoing else _is_member(audience, by_lookup=True)
    for path, where, condition in own + saved:
        key = condition.field_key
        if key not in BUILT_IN_FIELDS and not conn.scalar(
            select(contacts.c.id).where(field_text(key) != "", whose).limit(1)
        ):
            nobody = "No contact" if is_ongoing else "Nobody on these lists"
            yield InputError(f"{nobody} has the field “{condition.field}”.{where}", path)
        elif day := condition.ambiguous_date:
            message = f"“{day}” could have the day or the month first. Write it as 2026-03-31."
            yield InputError(message + where, path)


def check_references(conn: Connection, criteria: Criteria) -> None:
    """A missing campaign or segment must not quietly widen the audience."""
    wanted = [
        (f"activity.{row}.campaign_id", "campaign", campaigns, [activity.campaign_id])
        for row, activity in enumerate(criteria.activity)
        if activity.campaign_id
    ]
    if isinstance(criteria, Audience):
        wanted.append(
            ("excluded_campaign_ids", "campaign", campaigns, criteria.excluded_campaign_ids)
        )
        wanted.append(("segment_ids", "segment", segments, criteria.segment_ids))
    for field, noun, table, ids in wanted:
        known = conn.scalars(select(table.c.id).where(table.c.id.in_(ids))).all() if ids else []
        if missing := sorted(set(ids) - set(known)):
            raise InputError(f"There is no {noun} {missing[0]}.", field)


def _sendable(audience: Audience, *of_memberships: ColumnElement[bool]) -> Select[Any]:
    query = select(contacts.c.id).where(contacts.c.status == "subscribed")
    if len(audience.list_ids) == 1:
        query = query.join_from(memberships, contacts, contacts.c.id == memberships.c.contact_id)
        query = query.where(memberships.c.list_id == audience.list_ids[0], *of_memberships)
    else:
        included = and_(memberships.c.list_id.in_(audience.list_ids), *of_memberships)
        query = query.where(contacts.c.id.in_(select(memberships.c.contact_id).where(included)))
    if audience.excluded_list_ids:
        query = query.where(is_clear_of(audience.excluded_list_ids))
    return query.where(contacts.c.id.not_in(lapsed_ids(audience.list_ids)))


def count(conn: Connection, audience: Audience) -> int:
    chosen = contact_ids(conn, audience)
    is_narrowed = always_excluded(conn, audience) or holdout_for(conn, audience)
    if audience.is_one_whole_list and not is_narrowed:
        return count_members(conn, audience.list_ids[0]).sendable
    return conn.execute(select(func.count()).select_from(chosen.subquery())).scalar_one()


def field_names(conn: Connection, audience: Audience) -> list[str]:
    """The merge fields that a message to this audience may use."""
    names = dict.fromkeys(BUILT_IN_FIELDS)
    chosen = select(lists.c.field_names).where(lists.c.id.in_(audience.list_ids))
    for of_list in conn.scalars(chosen.order_by(lists.c.id)):
        names |= dict.fromkeys(of_list)
    # A contact keeps the fields that it got on other lists.
    some = select(memberships.c.contact_id).where(memberships.c.list_id.in_(audience.list_ids))
    for fields in conn.scalars(select(contacts.c.fields).where(contacts.c.id.in_(some.limit(50)))):
        names |= dict.fromkeys(fields)
    return list(names)


def preview_contacts(conn: Connection, audience: Audience, limit: int) -> list[Contact]:
    found: dict[int, Contact] = {}
    _check_lists(conn, audience)
    reads_history = audience.reads_history or bool(always_excluded(conn, audience))
    if reads_history:
        prefer_indexes(conn)
    # The start of each list first, so that a page seldom waits for a pass over all of them.
    for is_brief in (True,) if reads_history else (True, False):
        for list_id in audience.list_ids:
            one = _sendable(audience.model_copy(update={"list_ids": [list_id]}))
            only = _first_members(conn, list_id) if is_brief else true()
            one = one.where(only, *_conditions(conn, audience, only))
            query = one.with_only_columns(contacts).order_by(memberships.c.contact_id).limit(limit)
            found |= {contact.id: contact for contact in all_as(Contact, conn.execute(query))}
            if len(found) >= limit:
                return list(found.values())[:limit]
    if not found and reads_history:
        return preview_contacts(conn, Members(list_ids=audience.list_ids), limit)
    return list(found.values())


def _first_members(conn: Connection, list_id: int) -> ColumnElement[bool]:
    member = memberships.c.contact_id
    ids = select(member).where(memberships.c.list_id == list_id).order_by(member)
    first, last = (conn.scalar(ids.offset(skip).limit(1)) for skip in (0, _MAX_PREVIEW_SEARCH))
    return contacts.c.id.between(first or 0, last or MAX_ID)


def _check_lists(conn: Connection, audience: Audience) -> None:
    """A missing excluded list must not quietly widen the audience."""
    wanted = {"list_ids": audience.list_ids, "excluded_list_ids": audience.excluded_list_ids}
    named = lists.c.id.in_([*audience.list_ids, *audience.excluded_list_ids])
    known = set(conn.scalars(select(lists.c.id).where(named)))
    for field, ids in wanted.items():
        if missing := sorted(set(ids) - known):
            raise InputError(f"List {missing[0]} does not exist, or was deleted.", field)
