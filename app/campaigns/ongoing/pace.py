"""Estimates how many will arrive at an ongoing campaign, which sizes its test."""

from datetime import timedelta
from random import Random

from sqlalchemy import (
    ColumnElement,
    Connection,
    exists,
    func,
    literal,
    select,
    union_all,
)

from app.audience.arrivals import Trigger
from app.audience.selection.conditions import Condition, field_text
from app.clock import now
from app.db.dialect import numbered
from app.db.series import Steps
from app.db.tables.arrivals import events
from app.db.tables.audience import contacts, imports, lists, memberships
from app.db.tables.responses import orders

# Where too few have arrived to tell how many will.
DEFAULT_EXPECTED = 1000

_GROWTH_PERIOD = timedelta(days=90)
_MIN_GROWTH_PERIOD = timedelta(days=7)
_MIN_OBSERVED = 10
_MAX_OBSERVED = 20_000
_SAMPLE, _MIN_SAMPLED = 5000, 100
_YEAR = timedelta(days=365)


def arrivals_in_a_year(conn: Connection, trigger: Trigger, list_ids: list[int]) -> int | None:
    """At the pace of the last 90 days. None if too few arrived to tell."""
    if trigger.campaign_id:
        return _as_first_step(conn, trigger.campaign_id, list_ids)
    if trigger.on == "date":
        has_one = field_text(Condition(field=trigger.field or "").field_key) != ""
        on_lists = memberships.c.list_id.in_(list_ids)
        is_member = exists().where(on_lists, memberships.c.contact_id == contacts.c.id)
        return _estimate(conn, contacts.c.id, is_member & has_one)
    if trigger.on == "last_order":
        return _estimate(conn, orders.c.contact_id, orders.c.occurred_at > now() - _YEAR)
    if trigger.on == "event":
        came_at = events.c.received_at
        latest = select(came_at.label("at"), literal(True).label("counts"))
        latest = latest.where(events.c.name == trigger.name).order_by(came_at.desc())
    else:
        came_at = contacts.c.created_at
        is_imported = exists().where(came_at.between(imports.c.created_at, imports.c.finished_at))
        real = select(lists.c.id).where(lists.c.id.in_(list_ids), ~lists.c.is_sample)
        # List by list, since the index is in order only within one.
        newest = select(memberships.c.contact_id).order_by(memberships.c.contact_id.desc())
        each = [newest.where(memberships.c.list_id == id_) for id_ in conn.scalars(real)]
        if not each:
            return None
        members = union_all(
            *(select(one.limit(_MAX_OBSERVED).subquery()) for one in each)
        ).subquery()
        latest = (
            select(came_at.label("at"), (~is_imported).label("counts"))
            .join_from(members, contacts, contacts.c.id == members.c.contact_id)
            .order_by(members.c.contact_id.desc())
        )
    seen, since = latest.limit(_MAX_OBSERVED).subquery(), now() - _GROWTH_PERIOD
    recent = func.count().filter(seen.c.counts, seen.c.at > since)
    count, first = conn.execute(select(recent, func.min(seen.c.at))).one()
    if count < _MIN_OBSERVED:
        return None
    # A first day's rush says little, unless it is all that was read.
    shortest = timedelta(hours=1) if count == _MAX_OBSERVED else _MIN_GROWTH_PERIOD
    period = max(now() - max(first, since), shortest)
    return round(float(f"{count * _YEAR.total_seconds() / period.total_seconds():.2g}"))


def _estimate(
    conn: Connection, person: ColumnElement[int], which: ColumnElement[bool]
) -> int | None:
    """How many people `which` holds for. Of very many contacts, a random sample is asked."""
    people = select(func.count(person.distinct())).where(which)
    last = conn.scalar(select(func.max(contacts.c.id))) or 0
    if last > 10 * _SAMPLE:
        sample = select(numbered(conn, sorted(Random(0).sample(range(1, last + 1), _SAMPLE)))[0])
        found = conn.execute(people.where(person.in_(sample))).scalar_one()
        if found >= _MIN_SAMPLED:
            return round(float(f"{found * last / _SAMPLE:.2g}"))
    return conn.scalar(people) or None


def _as_first_step(conn: Connection, campaign_id: int, list_ids: list[int]) -> int | None:
    steps = Steps(conn)
    first = steps.trigger(steps.first(campaign_id))
    if not first or first["on"] == "campaign":
        return None
    return arrivals_in_a_year(conn, Trigger.model_validate(first), list_ids)
