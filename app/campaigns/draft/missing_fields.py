"""Counts the people who would get a blank where a message prints a field."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Connection, and_, case, func, or_, select, true

from app.audience.selection.conditions import field_text
from app.audience.selection.query import contact_ids, field_names
from app.campaigns.draft.events import event_name
from app.campaigns.models import required
from app.campaigns.schemas import Draft
from app.db.tables.audience import contacts
from app.delivery.shown_blocks import rules_of
from app.errors import InputError, UserError
from app.formatting import plural
from app.mail.message import CompiledMessage

# Within both databases' limits on the columns of a result.
_FIELDS_A_QUERY = 500


@dataclass(frozen=True)
class PrintedField:
    """A field that is printed with no default. `column` differs from `name` for an alias."""

    name: str
    column: str
    # Of the first variant that prints it.
    position: int
    # For each place: the keys of the "Show only to" rules that its readers meet.
    places: tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class MissingField:
    name: str
    column: str
    position: int
    people: int
    fallback: str
    is_left_out: bool
    # Not where only some see it: others who lack it would be left out for nothing.
    can_leave_out: bool


def printed_fields(
    conn: Connection, draft: Draft, messages: Mapping[int, CompiledMessage]
) -> list[PrintedField]:
    """None of a campaign that events start, since they may bring any field."""
    if event_name(conn, draft) or not draft.list_ids:
        return []
    known = set(field_names(conn, draft.audience))
    first: dict[str, tuple[str, int]] = {}
    places: dict[str, set[tuple[str, ...]]] = {}
    for position, message in messages.items():
        for name, rules in message.required_fields.items():
            column = name if name in known else message.aliases.get(name, name)
            if column != "email" and (column in known or draft.fallbacks.get(name)):
                first.setdefault(name, (column, position))
                places.setdefault(name, set()).update(tuple(sorted(keys)) for keys in rules)
    return [PrintedField(name, *first[name], tuple(sorted(places[name]))) for name in sorted(first)]


def count_lacking(conn: Connection, draft: Draft, printed: list[PrintedField]) -> list[int]:
    """In one pass over the audience, with those whom `required_fields` leaves out."""
    keys = {key for each in printed for place in each.places for key in place}
    counts: list[int] = []
    try:
        everyone = contact_ids(conn, draft.audience.model_copy(update={"required_fields": []}))
        among = contacts.c.id.in_(everyone.correlate(None))
        rules = rules_of(draft.variants).items()
        meets = {key: rule.as_sql(conn, among) for key, rule in rules if key in keys}
    except InputError:  # The checks name the fault.
        return [0] * len(printed)

    def lacks(field: PrintedField) -> ColumnElement[bool]:
        sees = (and_(true(), *(meets[key] for key in at if key in meets)) for at in field.places)
        return and_(field_text(field.column) == "", or_(*sees))

    for start in range(0, len(printed), _FIELDS_A_QUERY):
        some = printed[start : start + _FIELDS_A_QUERY]
        sums = select(*(func.count(case((lacks(each), 1))) for each in some))
        # First, so that the audience's conditions are tried only on the few who have a blank.
        has_blank = or_(*(field_text(each.column) == "" for each in some))
        theirs = sums.select_from(*everyone.get_final_froms()).where(has_blank)
        counts += conn.execute(theirs.where(required(everyone.whereclause))).one()
    return counts


def missing_fields(
    draft: Draft, printed: list[PrintedField], counts: list[int]
) -> list[MissingField]:
    """Those that someone lacks, and those that a choice was made for."""
    found = [
        MissingField(
            each.name,
            each.column,
            each.position,
            people,
            draft.fallbacks.get(each.name, ""),
            is_left_out=each.column in draft.required_fields,
            can_leave_out=() in each.places,
        )
        for each, people in zip(printed, counts, strict=True)
    ]
    return [each for each in found if each.people or each.fallback or each.is_left_out]


def find_missing_fields(
    conn: Connection, draft: Draft, messages: Mapping[int, CompiledMessage]
) -> list[MissingField]:
    printed = printed_fields(conn, draft, messages)
    return missing_fields(draft, printed, count_lacking(conn, draft, printed) if printed else [])


def blank_warnings(
    missing: list[MissingField], advice: str = "Give it a fallback, or leave them out."
) -> Iterator[UserError]:
    for each in missing:
        if not (each.fallback or each.is_left_out):
            yield UserError(
                f"“{each.name}” is empty for {plural(each.people, 'recipient')}, who would get a "
                f"blank in its place. {advice}",
                f"fallbacks.{each.name}",
            )
