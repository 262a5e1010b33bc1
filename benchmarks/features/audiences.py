"""Counts of audiences by activity and spend, each checked against a count in Python."""

from collections import Counter
from datetime import datetime, timedelta
from functools import cache, partial
from unittest.mock import patch

from sqlalchemy import select

from app import clock
from app.db.tables.audience import contacts
from app.db.tables.deliveries import deliveries
from app.db.tables.responses import orders, responses
from benchmarks.features.measuring import Case


def cases(clients):
    moment = clock.now()

    # A count and its check are seconds apart, and must see the same period.
    class Stopped(datetime):
        @classmethod
        def now(cls, tz=None):
            return moment

    def ago(days):
        return moment - timedelta(days=days)

    def people(column, *conditions):
        with clients.service.db.read() as conn:
            return set(conn.scalars(select(column).where(*conditions).distinct()))

    def responded(kind, *conditions):
        return people(responses.c.contact_id, responses.c.kind == kind, *conditions)

    def received(*conditions):
        return people(deliveries.c.contact_id, deliveries.c.state == "sent", *conditions)

    @cache
    def everyone():
        return people(contacts.c.id, contacts.c.status == "subscribed")

    @cache
    def spending():
        counts, totals = Counter(), Counter()
        with clients.service.db.read() as conn:
            for who, value, code in conn.execute(
                select(*orders.c["contact_id", "value", "currency"])
            ):
                counts[who] += 1
                totals[who] += value * (0.9 if code == "USD" else 1)
        return counts, totals

    def spent():
        return {who for who, total in spending()[1].items() if total > 200 - 1e-6}

    def clicked():
        return responded("click", responses.c.at >= ago(100))

    last = clients.ids["finished"]
    click, spend = {"did": "clicked", "within_days": 100}, {"did": "ordered", "min_total": 200}
    for name, activity, expected in (
        ("clicked in 100 days", [click], clicked),
        (
            "did not open in 100 days",
            [{"did": "opened", "within_days": 100, "negate": True}],
            lambda: everyone() - responded("open", responses.c.at >= ago(100)),
        ),
        (
            "received in 2 days",
            [{"did": "received", "within_days": 2}],
            lambda: received(deliveries.c.sent_at >= ago(2)),
        ),
        (
            "did not receive in 120 days",
            [{"did": "received", "within_days": 120, "negate": True}],
            lambda: everyone() - received(deliveries.c.sent_at >= ago(120)),
        ),
        (
            "a follow-up",
            [
                {"did": "received", "campaign_id": last},
                {"did": "clicked", "campaign_id": last, "negate": True},
            ],
            lambda: (
                received(deliveries.c.campaign_id == last)
                - responded("click", responses.c.campaign_id == last)
            ),
        ),
        (
            "ordered after a campaign",
            [{"did": "ordered", "campaign_id": last}],
            partial(_buyers, clients, last),
        ),
        ("spent 200 in 400 days", [spend | {"within_days": 400}], spent),
        ("did not spend 200", [spend | {"negate": True}], lambda: everyone() - spent()),
        (
            "3 orders",
            [{"did": "ordered", "min_count": 3}],
            lambda: {who for who, count in spending()[0].items() if count >= 3},
        ),
        (
            "a product",
            [{"did": "ordered", "product": "no. 7"}],
            lambda: people(orders.c.contact_id, orders.c.products == "green tea no. 7"),
        ),
        ("spent 200 or clicked", [spend, click], lambda: spent() | clicked()),
    ):
        criteria = {
            "list_ids": [1],
            "activity": activity,
            "match": "any" if " or " in name else "all",
        }

        def count(_, criteria=criteria):
            with patch.object(clock, "datetime", Stopped):
                return clients.call("POST", "/api/v1/audiences/count", json=criteria)["sendable"]

        def check(found, expected=expected):
            wanted = len(expected() & everyone())
            assert found == wanted, f"It counted {found:,} of {wanted:,}."

        yield Case(f"POST /api/v1/audiences/count, {name}", count, check=check, is_bulk=True)


def _buyers(clients, campaign_id):
    """Within a week and the default deadline of their message."""
    sent = select(deliveries.c.contact_id, deliveries.c.sent_at).where(
        deliveries.c.campaign_id == campaign_id, deliveries.c.state == "sent"
    )
    with clients.service.db.read() as conn:
        times = dict(conn.execute(sent).all())
        since = orders.c.occurred_at > min(times.values()) - timedelta(hours=1)
        placed = conn.execute(select(orders.c.contact_id, orders.c.occurred_at).where(since))
        return {
            who
            for who, at in placed
            if who in times and -5 <= (at - times[who]).total_seconds() <= 7 * 86400 + 4 * 3600
        }
