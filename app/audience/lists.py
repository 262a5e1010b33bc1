"""Creates, counts, renames and deletes lists, which are named sets of contacts."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from pydantic import BaseModel, Field
from sqlalchemy import (
    ColumnElement,
    Connection,
    any_,
    delete,
    exists,
    func,
    insert,
    literal_column,
    select,
    update,
)

from app.db.dialect import is_postgres
from app.db.records import all_as, first_as, one_as
from app.db.tables.audience import contacts, imports, lists, memberships
from app.db.tables.campaigns import CampaignState, campaigns
from app.db.tables.signups import IS_ENABLED, list_opt_outs, signup_forms, signups
from app.errors import ConflictError, InputError, NotFoundError
from app.formatting import plural
from app.service import Service
from app.tabular.sheets import MAX_COLUMNS
from app.validation import MAX_ID, Name, RowId, ShortText

# Starts the name of a list that a restore makes, to keep a draft from going out twice.
ALREADY_SENT = "Already sent: "

_DELETE_BATCH = 20_000
# Spelled as in the partial index, which a bound parameter would not match.
IS_BLOCKED = contacts.c.status != literal_column("'subscribed'")


class ContactList(NamedTuple):
    id: int
    name: str
    field_names: list[str]
    is_sample: bool
    created_at: datetime
    is_name_unchecked: bool


class ListDraft(BaseModel):
    name: Name


class ListQuery(BaseModel):
    search: ShortText = Field("", description="Words in the name.")
    before_id: RowId | None = Field(None, description="The last id of the page before.")
    limit: int | None = Field(None, ge=1, le=500, description="If left out, all of them.")


@dataclass(frozen=True)
class MemberCounts:
    contacts: int
    sendable: int


def create_list(conn: Connection, draft: ListDraft, *, is_checked: bool = True) -> ContactList:
    new = insert(lists).values(name=draft.name, is_name_unchecked=not is_checked)
    return one_as(ContactList, conn.execute(new.returning(lists)))


def get_list(conn: Connection, list_id: int) -> ContactList:
    found = first_as(
        ContactList, conn.execute(select(lists).where(lists.c.id == min(list_id, MAX_ID)))
    )
    if found is None:
        raise NotFoundError("There is no such list.")
    return found


def get_real_list(conn: Connection, list_id: int) -> ContactList:
    found = get_list(conn, list_id)
    if found.is_sample:
        raise ConflictError("The sample list takes no real contacts. Make a list of your own.")
    return found


def all_lists(conn: Connection) -> list[ContactList]:
    return all_as(ContactList, conn.execute(select(lists).order_by(lists.c.id.desc())))


def find_lists(rows: Iterable[ContactList], query: ListQuery) -> list[ContactList]:
    words, end = query.search.casefold().split(), query.before_id or MAX_ID
    found = (row for row in rows if all(word in row.name.casefold() for word in words))
    return [row for row in found if row.id < end][: query.limit]


def rename_list(
    conn: Connection, list_id: int, draft: ListDraft, *, is_checked: bool = True
) -> None:
    if draft.name != get_list(conn, list_id).name:
        this = update(lists).where(lists.c.id == list_id)
        conn.execute(this.values(name=draft.name, is_name_unchecked=not is_checked))


def count_members(conn: Connection, list_id: int) -> MemberCounts:
    return count_members_of(conn, [list_id])[list_id]


def count_members_of(conn: Connection, list_ids: Sequence[int]) -> dict[int, MemberCounts]:
    """Subtracts the few who are blocked, which is far quicker than looking at every contact."""
    member, lapse = memberships.c, list_opt_outs.c
    everyone = select(func.count()).where(member.list_id == lists.c.id).scalar_subquery()
    query = select(lists.c.id, everyone).where(lists.c.id.in_(list_ids))
    totals = Counter(dict(conn.execute(query).all()))
    blocked, left_out = select(contacts.c.id).where(IS_BLOCKED), Counter[int]()
    # The smaller side is looked up in the larger. The sum keeps a search off the index.
    turning_point = conn.execute(blocked.with_only_columns(func.count())).scalar_one()
    looked_up: ColumnElement[bool] = member.contact_id.in_(blocked)
    if is_postgres(conn):  # Given a join, it reads the whole list again.
        looked_up = member.contact_id == any_(func.array(blocked.scalar_subquery()))
    for is_large, is_blocked in ((True, looked_up), (False, (member.contact_id + 0).in_(blocked))):
        if ids := [id_ for id_, total in totals.items() if (total > turning_point) == is_large]:
            theirs = select(member.list_id, func.count()).group_by(member.list_id)
            theirs = theirs.where(member.list_id.in_(ids), is_blocked)
            left_out.update(dict(conn.execute(theirs).all()))
    is_member = exists().where(member.list_id == lapse.list_id, member.contact_id == contacts.c.id)
    lapsed = (
        select(lapse.list_id, func.count())
        .join_from(list_opt_outs, contacts, contacts.c.email_key == lapse.email_key)
        .where(lapse.list_id.in_(list_ids), ~lapse.is_final, ~IS_BLOCKED, is_member)
    )
    left_out.update(dict(conn.execute(lapsed.group_by(lapse.list_id)).all()))
    return {id_: MemberCounts(totals[id_], totals[id_] - left_out[id_]) for id_ in list_ids}


def add_field_names(conn: Connection, list_id: int, names: Iterable[str]) -> None:
    this_list = lists.c.id == list_id
    locked = select(lists.c.field_names).where(this_list).with_for_update(key_share=True)
    known = conn.scalar(locked) or []
    if new := [name for name in dict.fromkeys(names) if name not in known]:
        if len(known + new) > MAX_COLUMNS:
            raise InputError(
                f"A list can have at most {MAX_COLUMNS:,} fields, and this would make "
                f"{len(known + new):,}. Leave some of the new ones out.",
                "fields",
            )
        conn.execute(update(lists).where(this_list).values(field_names=known + new))


def delete_list(service: Service, list_id: int, *, closes_form: bool = True) -> None:
    """Contacts stay known, with their history and suppressions.

    Without `closes_form`, a live form or a waiting sign-up stands in the way.
    """
    on_list = memberships.c.list_id == list_id
    while True:
        with service.db.write() as conn:
            get_list(conn, list_id)
            _refuse_if_in_use(conn, list_id, closes_form)
            batch = select(memberships.c.contact_id).where(on_list)
            end = conn.scalar(batch.order_by("contact_id").offset(_DELETE_BATCH).limit(1))
            if end is None:
                conn.execute(delete(memberships).where(on_list))
                conn.execute(delete(lists).where(lists.c.id == list_id))
                return
            conn.execute(delete(memberships).where(on_list, memberships.c.contact_id < end))


def _refuse_if_in_use(conn: Connection, list_id: int, closes_form: bool) -> None:
    if obstacles := obstacles_to_deleting(conn, list_id):
        raise ConflictError(" ".join([*obstacles, *_effects_on_signups(conn, list_id)]))
    if not closes_form and _effects_on_signups(conn, list_id):
        advice = "To delete it all the same, add ?close_form=true."
        raise ConflictError(" ".join([*effects_of_deleting(conn, list_id), advice]))


def obstacles_to_deleting(conn: Connection, list_id: int) -> list[str]:
    obstacles = [
        f"The campaign “{name}” uses this list. Change, cancel or delete it first."
        for name, audience in campaigns_reading(conn)
        if _names_list(audience, list_id)
    ]
    busy = exists().where(imports.c.list_id == list_id, imports.c.state == "running")
    if conn.scalar(select(busy)):
        obstacles.append("An import into this list is running. Wait until it is done.")
    return obstacles


def effects_of_deleting(conn: Connection, list_id: int) -> list[str]:
    """What depends on the list, without standing in the way."""
    live = select(campaigns.c.name, campaigns.c.audience).where(
        campaigns.c.launched_at.is_not(None), campaigns.c.finished_at.is_(None)
    )
    effects = [
        f"This list is in use by “{name}”. Deleting it stops no mail: cancel the campaign for that."
        for name, audience in conn.execute(live.order_by(campaigns.c.id))
        if _names_list(audience, list_id)
    ]
    return effects + _effects_on_signups(conn, list_id)


def _effects_on_signups(conn: Connection, list_id: int) -> list[str]:
    effects = []
    if conn.scalar(select(IS_ENABLED).where(signup_forms.c.list_id == list_id)):
        effects.append("Its sign-up form is on. Deleting the list closes it, on your own site too.")
    waiting = select(func.count(signups.c.email_key.distinct())).where(~signups.c.is_confirmed)
    if people := conn.scalar(waiting.where(signups.c.list_id == list_id)):
        effects.append(f"{plural(people, 'sign-up')} not yet confirmed will be lost.")
    return effects


def _names_list(audience: dict[str, Any], list_id: int) -> bool:
    return list_id in (*audience.get("list_ids", ()), *audience.get("excluded_list_ids", ()))


def campaigns_reading(conn: Connection) -> list[tuple[str, dict[str, Any]]]:
    """The name and audience of each campaign that has yet to choose recipients."""
    # Once a campaign has its deliveries, it no longer reads its lists, unless it is ongoing.
    # A batch reads them at each download.
    takes_arrivals = campaigns.c.trigger.is_not(None) & campaigns.c.replaced_by_id.is_(None)
    waiting = select(campaigns.c.name, campaigns.c.audience).where(
        campaigns.c.enrolled.is_(None) | takes_arrivals | (campaigns.c.channel == "file"),
        campaigns.c.state.not_in((CampaignState.CANCELLED, CampaignState.DONE)),
    )
    return [(name, audience) for name, audience in conn.execute(waiting)]
