"""Finds the arrivals that the calendar brings: an anniversary, or time since the last order.

A search is safe to repeat, since whoever has an arrival for that occasion is passed over.
"""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import cache, partial
from threading import Event
from zoneinfo import ZoneInfo

from sqlalchemy import ColumnElement, Connection, exists, func, select

from app.audience.arrivals import TRIGGERED_ON, Listener, listeners
from app.audience.selection.conditions import has_anniversary
from app.campaigns.models import Campaign, load_campaign, required
from app.campaigns.ongoing.local_days import SEND_AT, due_on, last_day
from app.campaigns.schemas import Draft
from app.clock import now
from app.db.dialect import insert_new, numbered
from app.db.key_values import get_value, get_values, set_value
from app.db.lineage import Lineages, lineage
from app.db.tables.arrivals import ArrivalState, arrivals
from app.db.tables.audience import contacts, memberships
from app.db.tables.responses import orders
from app.delivery.local_time import zone_text
from app.delivery.settings import RollSettings
from app.service import Service

# An anniversary's search reads the whole list.
_SEARCH_EVERY = {"date": timedelta(hours=1), "last_order": timedelta(minutes=5)}
# After a longer outage, the earlier days are not even recorded as stale.
_MAX_DAYS_BACK = 31
_BATCH = 1000
_KEY = "dates_searched_"

# A contact's id, when the occasion was, and when its message is due.
_Occasion = tuple[int, datetime, datetime]


def campaigns_to_search(service: Service) -> list[Listener]:
    with service.db.read() as conn:
        lineages, searched = Lineages(conn), get_values(conn, f"{_KEY}%")

        def is_due(listener: Listener) -> bool:
            every, stored = (
                _SEARCH_EVERY[listener.trigger.on],
                searched.get(_key(lineages, listener)),
            )
            return not stored or _turn(datetime.fromisoformat(stored), every) != _turn(now(), every)

        return list(filter(is_due, listeners(conn, TRIGGERED_ON.in_(_SEARCH_EVERY))))


def _turn(moment: datetime, every: timedelta) -> float:
    """Searches keep to the clock, so that mail for nine o'clock goes out then."""
    return moment.timestamp() // every.total_seconds()


def search(service: Service, stopping: Event) -> None:
    max_delay = RollSettings.load(service).max_delay
    for listener in campaigns_to_search(service):
        moment = now()
        with service.db.snapshot() as conn:
            found = list(_occasions(conn, listener, moment, max_delay))
        for start in range(0, len(found), _BATCH):
            with service.db.write() as conn:
                campaign = load_campaign(conn, listener.campaign_id, lock=True)
                if stopping.is_set() or not campaign.takes_arrivals:
                    return
                _store(conn, campaign, found[start : start + _BATCH], max_delay)
        with service.db.write() as conn:
            set_value(conn, _key(Lineages(conn), listener), moment.isoformat())


def _key(lineages: Lineages, listener: Listener) -> str:
    return f"{_KEY}{lineages.members(listener.campaign_id)[0]}"


def _occasions(
    conn: Connection, listener: Listener, until: datetime, max_delay: timedelta
) -> Iterator[_Occasion]:
    lineages = Lineages(conn)
    first = load_campaign(conn, lineages.first(listener.campaign_id))
    began = max(filter(None, (first.launched_at, first.scheduled_at)))
    searched_at = get_value(conn, _key(lineages, listener))
    since = datetime.fromisoformat(searched_at) if searched_at else began
    if listener.trigger.on == "date":
        draft = load_campaign(conn, listener.campaign_id).draft
        return _anniversaries(conn, listener, draft, since, until)
    # It looks back, for orders that were reported late.
    return _last_orders(conn, listener, max(began, since - max_delay), until)


def _is_member(listener: Listener, contact_id: ColumnElement[int]) -> ColumnElement[bool]:
    on_a_list = memberships.c.list_id.in_(listener.list_ids)
    return exists().where(on_a_list, memberships.c.contact_id == contact_id)


def _anniversaries(
    conn: Connection, listener: Listener, draft: Draft, since: datetime, until: datetime
) -> Iterator[_Occasion]:
    trigger, among = listener.trigger, _is_member(listener, contacts.c.id)
    zone, last = ZoneInfo(draft.time_zone), last_day(draft, until)
    days = min((last - since.astimezone(zone).date()).days, _MAX_DAYS_BACK)
    people = select(contacts.c.id, zone_text(draft.time_zone_field)).where(among)
    for day in (last - timedelta(days=back) for back in range(days, -1, -1)):
        # The same for everyone, so that a change of their zone is no second occasion.
        at = datetime.combine(day, SEND_AT, zone).astimezone(UTC)
        anniversary = day + timedelta(days=trigger.days_before)
        has_it = has_anniversary(conn, required(trigger.field), among, anniversary)
        due_in = cache(partial(due_on, draft, day))
        for contact_id, their_zone in conn.execute(people.where(has_it)):
            yield contact_id, at, listener.due_at(due_in(their_zone))


def _last_orders(
    conn: Connection, listener: Listener, since: datetime, until: datetime
) -> Iterator[_Occasion]:
    delay, later = timedelta(seconds=listener.trigger.delay_seconds), orders.alias("later").c
    has_later = exists().where(
        later.contact_id == orders.c.contact_id,
        later.occurred_at > orders.c.occurred_at,
        ~later.is_refund,
    )
    query = select(orders.c.contact_id, orders.c.occurred_at).where(
        orders.c.occurred_at.between(since - delay, until - delay),
        ~orders.c.is_refund & ~has_later,
        _is_member(listener, orders.c.contact_id),
    )
    for contact_id, at in conn.execute(query.distinct()):
        # Or the order itself would count as one that was placed since.
        yield contact_id, at + timedelta(microseconds=1), at + delay


def _store(
    conn: Connection, campaign: Campaign, found: list[_Occasion], max_delay: timedelta
) -> None:
    people = select(numbered(conn, list({each[0] for each in found}))[0])
    query = select(arrivals.c.contact_id, func.max(arrivals.c.occurred_at)).where(
        arrivals.c.contact_id.in_(people),
        (arrivals.c.campaign_id + 0).in_(lineage(conn, campaign.id)),
    )
    latest = dict(conn.execute(query.group_by(arrivals.c.contact_id)).all())
    rows = [
        {
            "campaign_id": campaign.id,
            "contact_id": contact_id,
            "state": ArrivalState.STALE if now() - due_at > max_delay else ArrivalState.WAITING,
            "occurred_at": at,
            "due_at": max(due_at, now()),
        }
        for contact_id, at, due_at in found
        if contact_id not in latest or at > latest[contact_id]
    ]
    insert_new(conn, arrivals, rows)
