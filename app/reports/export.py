"""Exports a campaign's results as tables for a spreadsheet."""

from collections.abc import Iterator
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


def recipient_table(service: Service, campaign: Campaign) -> Table:
    """Yields a row for each recipient. That of an erased contact has no address."""
    if not campaign.traits.sends_mail:
        yield from channel_of(campaign).recipient_table(service, campaign)
        return
    names = {variant.id: variant.name for variant in campaign.variants}
    with service.db.read() as conn:
        revenue = {buyer.position: buyer.revenue for buyer in buyers_so_far(conn, campaign)}
        query = _recipients(conn, campaign)
    for row in all_pages(service, query, deliveries.c.contact_id, deliveries.c.occurrence):
        # By name, a row's columns take many times as long to read.
        email, variant_id, wave, state, position, bounce = row[:6]
        sent_at, opened_at, clicked_at, complained_at, unsubscribed_at = row[6:11]
        yield {
            "email": email,
            "variant": names.get(variant_id),
            "part": f"wave {wave}" if wave else "roll",
            "state": state,
            "sent_at": sent_at,
            "opened_at": opened_at,
            "clicked_at": clicked_at,
            "revenue": revenue.get(position),
            "bounce": bounce,
            "complained_at": complained_at,
            "unsubscribed_at": unsubscribed_at,
        }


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
