"""Credits each order once: to the last message that its buyer was sent before it.

The order must be one that counts in that campaign's own report. A holdout was sent nothing, and
a web page sends nothing, so neither is credited. Typed or uploaded results name no orders, so
they count for what they have beyond the orders that are known of the same people.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, func, select

from app.campaigns.channels import channel_of
from app.campaigns.channels.traits import TRAITS
from app.campaigns.models import Campaign, load_campaign, load_campaigns, required
from app.clock import now
from app.currency import load_exchange
from app.db.dialect import numbered
from app.db.tables.audience import suppressions
from app.db.tables.batches import batches
from app.db.tables.deliveries import deliveries
from app.db.tables.responses import ORDER_LEEWAY_SECONDS, ORDER_PERIOD, orders, responses
from app.reports.days import QUARTER, Day, day_of, day_of_quarter
from app.reports.mail import MAIL, Mail
from app.reports.order_weeks import WEEK, span_of, start_of, week_of, weekly_sums
from app.reports.parts import Counts, Kind
from app.responses.attribution import buyers, missing_rates
from app.responses.spending import Buyers

_ROUNDING_ERROR = 1e-6


class Credit(NamedTuple):
    """What one week's orders add to the messages that a campaign sent on one day."""

    campaign_id: int
    day: Day
    orders: int
    revenue: float
    missing_rates: list[str]
    # The part of `revenue` from those who clicked in the message.
    from_clickers: float = 0.0


def _mailed(campaign: Campaign, people: Buyers) -> NDArray[np.void]:
    held = [variant.id for variant in campaign.variants if variant.holdout]
    return people.matches[~np.isin(people.matches["variant_id"], held)]


def credited(found: Iterable[tuple[Campaign, Buyers]]) -> Iterator[tuple[Campaign, Buyers]]:
    """Of each campaign's orders, those that followed no later message of these campaigns."""
    campaigns, starts, mailed = [], [], []
    for campaign, people in found:
        mailed.append(_mailed(campaign, people))
        campaigns.append(campaign)
        starts.append(people.start)
    if not campaigns:
        return
    matches = np.concatenate(mailed)
    whose = np.repeat(np.arange(len(mailed)), list(map(len, mailed)))
    waited = (matches["at"] - matches["sent_at"]).round(3)
    ranked = np.lexsort((-np.array([each.id for each in campaigns])[whose], waited))
    last = ranked[np.unique(matches["order_id"][ranked], return_index=True)[1]]
    for number, (campaign, start) in enumerate(zip(campaigns, starts, strict=True)):
        yield campaign, Buyers(matches[last[whose[last] == number]], start)


def _senders(counts: Counts, week: int) -> dict[int, list[object]]:
    """The campaigns whose messages this week's orders can follow, with their sends and clicks."""
    start, found = start_of(week), defaultdict[int, list[object]](list)
    last = day_of(span_of(week)[1] + timedelta(seconds=ORDER_LEEWAY_SECONDS), counts.zone)
    for id_, campaign in counts.campaigns.items():
        traits = TRAITS[campaign.channel]
        earliest = start - ORDER_PERIOD - timedelta(seconds=campaign.window_seconds)
        if traits.is_ongoing or (campaign.finished_at or start) < earliest - ORDER_PERIOD:
            continue
        first = day_of(earliest, counts.zone) if traits.sends_mail else 0
        for day, provider, numbers in counts.of(MAIL).get(id_, ()):
            if first <= day <= (last if traits.sends_mail else last + 1):
                mail = Mail(*numbers)
                found[id_].append((day, mail.sent, mail.clicked, provider or campaign.revision))
    return found


def count_erased(conn: Connection) -> int:
    """A file's customer need be no contact, so their erasure changes none of the orders' sums."""
    return conn.execute(select(func.count()).where(suppressions.c.email.is_(None))).scalar_one()


def order_sums(conn: Connection, first: datetime, last: datetime) -> tuple[object, ...]:
    """A mark of the orders of a period."""
    row = orders.c
    kept = func.round((row.value - row.refunded) * 100)
    sums = select(func.count(row.contact_id), *map(func.sum, (row.id, row.contact_id, kept)))
    return tuple(conn.execute(sums.where(row.occurred_at.between(first, last))).one())


def _marks(counts: Counts) -> dict[int, object]:
    exchange, erased = load_exchange(counts.conn), count_erased(counts.conn)
    by_file = {id_ for id_, each in counts.campaigns.items() if each.channel == "file"}
    return {
        number: (rows, senders, exchange, erased if senders.keys() & by_file else 0)
        for number, rows in weekly_sums(counts).items()
        if (senders := dict(_senders(counts, number)))
    }


def _known_orders(counts: Counts, campaign: Campaign) -> Buyers:
    """As for a goal of clicks, where typed or uploaded results do not take the orders' place."""
    return channel_of(campaign).buyers(counts.conn, replace(campaign, metric="click"))


def _orders_in(counts: Counts, campaign: Campaign, week: int) -> Buyers:
    start, end = span_of(week)
    if campaign.traits.sends_mail:
        # Orders are sought from the launch on, which for an ongoing campaign is years of them.
        since = replace(campaign, launched_at=max(start, required(campaign.launched_at)))
        return buyers(counts.conn, since, end, week_of(counts.conn) == week)
    people = _known_orders(counts, campaign)
    at = (people.start.timestamp() + people.matches["at"]).round(3)
    return Buyers(people.matches[at // WEEK == week], people.start)


def _days_sent(counts: Counts, campaign: Campaign, people: Buyers) -> NDArray[np.int64]:
    if not campaign.traits.sends_mail:
        return np.full(len(people.matches), day_of(required(campaign.started_at), counts.zone))
    sent_at = (people.start.timestamp() + people.matches["sent_at"]).round(3)
    quarters, which = np.unique(sent_at // QUARTER, return_inverse=True)
    return np.array([day_of_quarter(int(each), counts.zone) for each in quarters], int)[which]


def _placed(matches: NDArray[np.void]) -> int:
    """Not a refund, nor an order that has been refunded in full."""
    value, kept = matches["value"], matches["kept"]
    return int(((kept > _ROUNDING_ERROR) | ((value == 0) & (kept == 0))).sum())


def _clickers(counts: Counts, campaign: Campaign, people: Buyers) -> list[int]:
    """The positions of these buyers who clicked, if that was the goal."""
    if campaign.metric != "click" or not len(people.matches):
        return []
    if given := channel_of(campaign).responders(counts.conn, campaign):
        return list(given.matches["position"])
    ids = numbered(counts.conn, np.unique(people.matches["contact_id"]).tolist())[0]
    click = responses.c
    query = select(deliveries.c.position).join(responses, click.delivery_id == deliveries.c.id)
    theirs = (click.campaign_id == campaign.id) & click.contact_id.in_(select(ids))
    return list(counts.conn.scalars(query.where(click.kind == "click", theirs)))


def _count(counts: Counts, week: int) -> list[Credit]:
    senders = load_campaigns(counts.conn, list(_senders(counts, week)))
    found = []
    for campaign, people in credited((each, _orders_in(counts, each, week)) for each in senders):
        days, clickers = _days_sent(counts, campaign, people), _clickers(counts, campaign, people)
        for day in np.unique(days).tolist():
            theirs = Buyers(people.matches[days == day], people.start)
            each = theirs.matches
            clicked = float(each["revenue"][np.isin(each["position"], clickers)].sum())
            found.append(
                Credit(
                    campaign.id, day, _placed(each), theirs.revenue, missing_rates(theirs), clicked
                )
            )
    return found


CREDITS = Kind("credits", _marks, _count)


def _given_marks(counts: Counts) -> dict[int, object]:
    has_given = select(batches.c.campaign_id).where(batches.c.results != "orders")
    found: dict[int, object] = {}
    for id_ in counts.campaigns.keys() & set(counts.conn.scalars(has_given)):
        campaign = counts.campaigns[id_]
        period = timedelta(seconds=campaign.window_seconds) + ORDER_PERIOD
        first, last = campaign.started_at - ORDER_PERIOD, (campaign.finished_at or now()) + period
        known = order_sums(counts.conn, first, last)
        found[id_] = (
            campaign.revision,
            known,
            load_exchange(counts.conn),
            count_erased(counts.conn),
        )
    return found


def _count_given(counts: Counts, campaign_id: int) -> list[Credit]:
    campaign = load_campaign(counts.conn, campaign_id)
    stated = _mailed(campaign, channel_of(campaign).buyers(counts.conn, campaign))
    known = _mailed(campaign, _known_orders(counts, campaign))
    placed = max(_placed(stated) - _placed(known), 0)
    revenue = max(float(stated["revenue"].sum() - known["revenue"].sum()), 0.0)
    day = day_of(required(campaign.started_at), counts.zone)
    return [Credit(campaign_id, day, placed, revenue, [])]


GIVEN = Kind("given", _given_marks, _count_given)


def credits_of(counts: Counts) -> Iterator[Credit]:
    parts = (rows for kind in (CREDITS, GIVEN) for rows in counts.of(kind).values())
    return (Credit(*row) for rows in parts for row in rows)
