"""A draft's "Show only to" rules: in words, what is wrong in them, and who meets them."""

from collections.abc import Iterator

from pydantic import ValidationError
from sqlalchemy import Connection

from app.audience.selection.conditions import OPERATORS, Condition, field_text
from app.audience.selection.query import (
    Audience,
    Criteria,
    check_references,
    condition_errors,
    contact_ids,
)
from app.campaigns.schemas import Draft
from app.db.tables.audience import contacts, memberships
from app.delivery.shown_blocks import first_members, meeting
from app.errors import InputError
from app.mail.visual import document as doc


def describe_rule(show_to: object) -> str:
    try:
        rule = Criteria.model_validate(show_to or {})
    except ValidationError:
        return "A condition that cannot be read"
    parts = [f"{c.field} {OPERATORS[c.operator]} {c.value}".strip() for c in rule.conditions]
    for each in rule.activity:
        parts.append(each.describe({each.campaign_id or 0: f"campaign {each.campaign_id}"}))
    return (" and " if rule.match == "all" else " or ").join(parts) or "Everyone"


def restricted_blocks(draft: Draft) -> Iterator[tuple[int, doc.Block]]:
    """Each block that has a rule, with its variant's position."""
    for position, variant in enumerate(draft.variants):
        if variant.format == "visual" and not variant.holdout:
            try:
                blocks = doc.parse_document(variant.body).walk()
            except InputError:  # Compiling it names the fault.
                continue
            yield from ((position, block) for block in blocks if block.show_to)


def rule_errors(conn: Connection, draft: Draft) -> Iterator[InputError]:
    for position, block in restricted_blocks(draft):
        if cause := _fault(conn, draft, block.show_to):
            message = f"{doc.name_of(block)}, under “Show only to”: {cause}"
            yield InputError(message, f"variants.{position}.body")


def _fault(conn: Connection, draft: Draft, show_to: object) -> str | None:
    """What would stop the launch if it were among the audience's conditions."""
    try:
        rule = Criteria.model_validate(show_to)
        check_references(conn, rule)
        if draft.list_ids:
            audience = Audience(list_ids=draft.list_ids, conditions=rule.conditions)
            for found in condition_errors(conn, audience, is_ongoing=bool(draft.trigger)):
                return found.message
            for condition in rule.conditions:
                check_comparable(conn, condition, draft.list_ids)
    except ValidationError as error:
        first = error.errors()[0]
        place = "" if first["type"] == "value_error" else ".".join(map(str, first["loc"])) + ": "
        return f"{place[:100]}{first['msg'].removeprefix('Value error, ')}."
    except InputError as error:
        return error.message
    return None


def check_comparable(conn: Connection, condition: Condition, list_ids: list[int]) -> None:
    """One value that can be compared is enough, so a long list is seldom read whole."""
    with_value = (
        first_members(list_ids)
        .join(contacts, contacts.c.id == memberships.c.contact_id)
        .where(field_text(condition.field_key) != "")
    )
    try:
        condition.as_sql(conn, contacts.c.id.in_(with_value.correlate(None)))
    except InputError:
        condition.as_sql(conn, contacts.c.id.in_(with_value.limit(None).correlate(None)))


def find_example(conn: Connection, draft: Draft, rule: Criteria, *, meets: bool) -> int | None:
    """One of the lists' first members who is in the audience, and meets the rule or does not."""
    members = conn.scalars(first_members(draft.list_ids)).all()
    ids = conn.scalars(contact_ids(conn, draft.audience, members)).all()
    met = meeting(conn, rule, draft.list_ids, ids)
    return min(met if meets else set(ids) - met, default=None)
