"""Exports a campaign's results as tables for a spreadsheet."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, ScalarSelect, Select, select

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
    yield _RECIPIENT_HEADER
    for row in all_pages(service, query, deliveries.c.contact_id, deliveries.c.occurrence):
        # By name, a row's columns take many times as long to read.
        email, arm, wave, state, position, bounce, sent, opened, clicked, spam, left, _, _ = row
        variant, spent = names.get(arm), revenue.get(position)
        part = f"wave {wave}" if wave else "roll"
        yield email, variant, part, state, sent, opened, clicked, spent, bounce, spam, left


def _recipients(conn: Connection, campaign: Campaign) -> Select[*tuple[Any, ...]]:
    row = deliveries.c
    times = (row.sent_at, _first("open"), _first("click"), row.complained_at, row.unsubscribed_at)
    query = select(
        contacts.c.email,
        *row["variant_id", "wave", "state", "position", "bounce"],
        *(iso_time(conn, at) for at in times),
        *row["contact_id", "occurrence"],
    )
    query = query.outerjoin_from(deliveries, contacts, contacts.c.id == row.contact_id)
    return query.where(row.campaign_id == campaign.id)


def _first(kind: str) -> ScalarSelect[datetime]:
    theirs = (responses.c.delivery_id == deliveries.c.id) & (responses.c.kind == kind)
    return select(responses.c.at).where(theirs).scalar_subquery()
