"""Exports a campaign's results as tables for a spreadsheet."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, Select, func, select

from app.audience.search import all_pages
from app.campaigns.channels import channel_of
from app.campaigns.models import Campaign
from app.campaigns.run.results import results_of
from app.db.dialect import iso_time
from app.db.tables.audience import contacts
from app.db.tables.deliveries import deliveries
from app.db.tables.responses import responses
from app.reports.campaign import variant_results
from app.responses.attribution import buyers_so_far
from app.service import Service

Table = Iterator[dict[str, object]]

_RECIPIENT_HEADER = (
    *("email", "variant", "part", "state", "sent_at", "opened_at", "clicked_at", "revenue"),
    *("bounce", "complained_at", "unsubscribed_at"),
)
_ROWS_A_PART = 1000
_UTC = "+00:00"


def with_header(table: Table) -> Iterator[list[object]]:
    for number, row in enumerate(table):
        if number == 0:
            yield list(row)
        yield list(row.values())


def variant_table(conn: Connection, campaign: Campaign) -> Table:
    results = variant_results(conn, results_of(conn, campaign))
    for variant, result in zip(campaign.variants, results, strict=True):
        yield {
            "variant": variant.name,
            "subject": variant.subject,
            "metric": campaign.metric,
            "winner": "yes" if result.is_winner else "no",
            "test_recipients": result.test.size,
            "test_responses": result.test.responders,
            "test_total": result.test.total,
            "posterior_mean": result.standing.mean,
            "posterior_low": result.standing.low,
            "posterior_high": result.standing.high,
            "chance_best": result.standing.chance_best,
            "test_responses_now": result.test_now.responders,
        }


def recipient_rows(service: Service, campaign: Campaign) -> Iterator[Sequence[object]]:
    """Yields a header, and a row for each recipient. That of an erased contact has no address."""
    if not campaign.traits.sends_mail:
        yield from with_header(channel_of(campaign).recipient_table(service, campaign))
        return
    names = {variant.id: variant.name for variant in campaign.variants}
    with service.db.read() as conn:
        revenue = {buyer.position: buyer.revenue for buyer in buyers_so_far(conn, campaign)}
        query = _recipients(conn, campaign)
        opens, clicks = (_Responses(conn, campaign, kind) for kind in ("open", "click"))
    yield _RECIPIENT_HEADER
    rows = all_pages(service, query, deliveries.c.contact_id, deliveries.c.occurrence)
    while some := list(islice(rows, _ROWS_A_PART)):
        ids = np.array([row[0] for row in some])
        opened_at, clicked_at = opens.times_of(ids), clicks.times_of(ids)
        # By name, a row's columns take many times as long to read.
        for id_, email, arm, wave, state, position, bounce, sent, spam, left, _, _ in some:
            variant, spent = names.get(arm), revenue.get(position)
            opened, clicked = opened_at.get(id_), clicked_at.get(id_)
            part = f"wave {wave}" if wave else "roll"
            yield email, variant, part, state, sent, opened, clicked, spent, bounce, spam, left


def _recipients(conn: Connection, campaign: Campaign) -> Select[*tuple[Any, ...]]:
    row = deliveries.c
    query = select(
        row.id,
        contacts.c.email,
        *row["variant_id", "wave", "state", "position", "bounce"],
        *(iso_time(conn, at) for at in row["sent_at", "complained_at", "unsubscribed_at"]),
        *row["contact_id", "occurrence"],
    )
    query = query.outerjoin_from(deliveries, contacts, contacts.c.id == row.contact_id)
    return query.where(row.campaign_id == campaign.id)


class _Responses:
    """A campaign's opens or clicks, in 16 bytes each. A search for each recipient is far slower."""

    def __init__(self, conn: Connection, campaign: Campaign, kind: str) -> None:
        row = responses.c
        query = select(row.delivery_id, func.replace(iso_time(conn, row.at), _UTC, ""))
        query = query.where(row.campaign_id == campaign.id, row.kind == kind)
        # The sum keeps the search off the primary key, which holds every campaign's.
        query = query.order_by(row.delivery_id + 0).execution_options(yield_per=10_000)
        found = np.fromiter(map(tuple, conn.execute(query)), [("id", "i8"), ("at", "M8[s]")])
        self._ids, self._times = found["id"].copy(), found["at"].copy()

    def times_of(self, delivery_ids: NDArray[np.int64]) -> dict[int, str]:
        places = self._ids.searchsorted(delivery_ids)
        places = places[places < self._ids.searchsorted(delivery_ids, "right")]
        times = np.datetime_as_string(self._times[places]).tolist()
        return {id_: at + _UTC for id_, at in zip(self._ids[places].tolist(), times, strict=True)}
