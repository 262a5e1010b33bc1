"""A shop's installation after a year, with every feature in use.

The product's own code launches and decides the campaigns, on a clock that is put back. Sending is
written in SQL, and most past campaigns are copies, to save the wait.
"""

import io
import random
from contextlib import contextmanager
from datetime import datetime, timedelta
from itertools import product
from threading import Event
from unittest.mock import patch

from sqlalchemy import insert, select, update

from app import clock
from app.campaigns.models import load_campaign
from app.currency import CurrencySettings
from app.db.key_values import set_value
from app.db.tables.campaigns import campaigns, timeline, variants, waves
from app.db.tables.deliveries import deliveries
from app.db.tables.notifications import notices
from app.reports.refresh import refresh
from app.settings import GeneralSettings
from app.web.factory import create_app
from benchmarks.features.rows import DAY, Rows, address
from tests.support.batches import Mailing, customers_csv
from tests.support.furnishing import csv_file
from tests.support.visitors import Website, people
from tests.support.web import signed_in, with_token
from workers.tasks import JOBS

# For each campaign, list and running series there are so many contacts.
CONTACTS_FOR_EACH = {"campaign": 2000, "list": 2000, "series": 20_000}
ORDERS_FOR_EACH_CONTACT = 2
_ORIGINALS = 3
_IN_GENT = [{"field": "city", "value": "Gent"}]
_SERIES = ("welcome", "cart", "win-back", "welcome", "cart")
_DONE_IN_SQL = ("send", "count_reports", "follow", "admit", "watch_ongoing", "search_dates")


def draft(list_id=1, names="AB", **values):
    body = "Hello {{ first_name }}. [Shop](https://shop.example.com/sale)"
    arms = [{"name": name, "subject": f"Subject {name}", "markdown": body} for name in names]
    return {"name": "Weekend sale", "list_ids": [list_id], "variants": arms} | values


@contextmanager
def days_ago(days):
    class Earlier(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) - timedelta(days=days)

    with patch.object(clock, "datetime", Earlier):
        yield


class Shop:
    """`ids` names the rows that the cases ask for."""

    def __init__(self, service, size):
        self.service, self.size, self.rows = service, size, Rows(service, size)
        self.app, self.ids = create_app(service), {}
        self.api = with_token(self.app)

    def count(self, kind):
        return max(self.size // CONTACTS_FOR_EACH[kind], _ORIGINALS)

    def fill(self):
        sender = {"from_email": "news@example.com", "postal_address": "1 High St, Springfield"}
        GeneralSettings(base_url="https://news.example.com", **sender).save(self.service)
        CurrencySettings(code="EUR", rates="USD = 0.9").save(self.service)
        self.rows.add_contacts()
        self.rows.add_lists(self.count("list"))
        self.rows.add_orders(self.size * ORDERS_FOR_EACH_CONTACT)
        self.rows.vacuum()
        self._add_past_campaigns()
        for number in range(self.count("series")):
            self.add_series(number)
        self._add_large_campaigns()
        self._add_parts_and_hours()
        self._add_other_channels()
        self._add_the_rest()
        self.rows.tally()
        self.rows.vacuum()
        refresh(self.service, Event())
        return self.ids

    def call(self, path, method="POST", **options):
        answer = self.api.open(f"/api/v1{path}", method=method, **options)
        assert answer.status_code < 300, f"{path}: {answer.text}"
        return answer.json if answer.data else None

    def load(self, campaign_id):
        with self.service.db.read() as conn:
            return load_campaign(conn, campaign_id)

    def work(self):
        for job in JOBS:
            if job.name not in _DONE_IN_SQL and job.is_due(self.service):
                job.run(self.service, Event())

    def work_until(self, campaign_id, *states):
        for _ in range(10):
            self.work()
            if (campaign := self.load(campaign_id)).state in states:
                return campaign
        raise AssertionError(f"{campaign.name} is {campaign.state}, and not {states}")

    def _test(self, days, salt, **values):
        with days_ago(days):
            campaign_id = self.call("/campaigns", json=draft(**values))["id"]
            self.call(f"/campaigns/{campaign_id}/launch")
            campaign = self.work_until(campaign_id, "testing")
            self.rows.send(campaign, 0, campaign.tested, salt)
            self.work_until(campaign_id, "waiting")
        return campaign_id

    def _roll(self, days, salt, share=1, **values):
        campaign_id = self._test(days, salt, **values)
        with days_ago(days - 0.1):
            self.call(f"/campaigns/{campaign_id}/roll")
            campaign = self.load(campaign_id)
            self.rows.send(campaign, campaign.tested, int(campaign.population * share), salt)
            if share == 1:
                self.work_until(campaign_id, "done")
            else:
                self.work()
                self.call(f"/campaigns/{campaign_id}/pause")
        return campaign_id

    def _add_past_campaigns(self):
        originals, count = [], self.count("campaign")
        for number in range(count):
            salt, days = 10 + 2 * (number % _ORIGINALS), 340 * number / count
            if number < _ORIGINALS:
                originals.append(self._roll(360, salt, list_id=2))
            else:
                list_id = 2 + number % (self.count("list") - 1)
                self.copy_campaign(
                    originals[number % _ORIGINALS], list_id, timedelta(days=days), salt
                )

    def copy_campaign(self, original, list_id, later, salt):
        """The same campaign, sent later to another list."""
        with self.service.db.write() as conn:

            def copy(table, which, changes):
                ids = []
                for row in conn.execute(select(table).where(which == original)).mappings().all():
                    new = {k: v + later if isinstance(v, datetime) else v for k, v in row.items()}
                    own = new.pop("id", None)
                    made = conn.execute(insert(table).values(new | changes(row)))
                    ids.append((own, made.inserted_primary_key[0]))
                return ids

            def own_list(row):
                return {"audience": row["audience"] | {"list_ids": [list_id]}}

            [(_, id_)] = copy(campaigns, campaigns.c.id, own_list)
            [(old, new), _] = copy(variants, variants.c.campaign_id, lambda _: {"campaign_id": id_})
            for table in (waves, timeline):
                copy(table, table.c.campaign_id, lambda _: {"campaign_id": id_})
            copy(
                notices,
                notices.c.campaign_id,
                lambda n: {"campaign_id": id_, "key": f"{id_} {n.id}"},
            )
            row = update(campaigns).where(campaigns.c.id == id_)
            moved = row.values(winner_id=campaigns.c.winner_id + new - old)
            at = conn.scalar(moved.returning(campaigns.c.decided_at))
        stride = self.rows.stride
        times = ("sent_at", "failed_at", "unsubscribed_at")
        self.rows.run(
            f"""INSERT INTO deliveries (campaign_id, contact_id, variant_id,
                position, wave, state, bounce, {", ".join(times)})
            SELECT {id_}, contact_id + {list_id % stride - 2 % stride}, variant_id + {new - old},
                position, wave, state, bounce,
                {", ".join(f"CASE WHEN {name} IS NOT NULL THEN :at END" for name in times)}
            FROM deliveries WHERE campaign_id = {original} ORDER BY position""",
            at=at,
        )
        self.rows.respond(f"campaign_id = {id_}", salt)

    def add_series(self, number):
        """The first welcomes a tenth of the contacts. A win-back has only just begun."""
        kind, list_id = _SERIES[number % len(_SERIES)], 1 + number
        wanted = {"starter": kind, "list_id": list_id, "site": "https://shop.example.com"}
        with days_ago(0 if kind == "win-back" else 100):
            steps = [each["id"] for each in self.call("/campaigns/series", json=wanted)["steps"]]
            sizes = {
                "expected_recipients": self.size,
                "test_size": self.size // self.rows.stride // 25,
            }
            for step in steps:
                self.call(f"/campaigns/{step}", "PATCH", json=sizes)
            self.call(f"/campaigns/{steps[0]}/series/launch")
            self.work_until(steps[-1], "testing")
        self.ids.setdefault(kind, steps[0])
        if kind != "win-back":
            count = self.size // self.rows.stride // 2 if number else self.size // 10
            for place, step in enumerate(steps):
                self._mail_arrivals(
                    step, steps[place - 1] if place else None, list_id, count, place
                )
                count = count * 19 // 20

    def _mail_arrivals(self, step, before, list_id, count, place):
        """Over the last 90 days. Whoever had only the step before is due in two days."""
        campaign, rows = self.load(step), self.rows
        first, sent_at = (
            campaign.variants[0].id,
            rows.time(f"{90 * DAY} * n / {count} - {91 * DAY}"),
        )
        arrival = "INSERT INTO arrivals (campaign_id, contact_id, state, occurred_at, due_at"
        rows.run(
            f"""INSERT INTO deliveries
                (campaign_id, contact_id, position, wave, variant_id, state, sent_at)
            SELECT {step}, contact_id, n, CASE WHEN n < {campaign.tested} THEN 1 ELSE 0 END,
                {first} + CASE WHEN n < {campaign.tested} THEN n % 2 ELSE 0 END, 'sent', {sent_at}
            FROM (SELECT contact_id, row_number() OVER (ORDER BY contact_id) - 1 AS n
                FROM memberships WHERE list_id = {list_id} ORDER BY 1 LIMIT {count}) AS m""",
            f"""{arrival}, delivery_id) SELECT {step}, contact_id, 'admitted', sent_at, sent_at, id
            FROM deliveries WHERE campaign_id = {step}""",
            f"""{arrival}, follows_id) SELECT {step}, contact_id, 'waiting', sent_at, :due, id
            FROM deliveries WHERE campaign_id = {before or 0} AND position >= {count}""",
            f"""UPDATE campaigns SET population = {count}, enrolled = {count}, released = {count}
            WHERE id = {step}""",
            due=clock.now() + timedelta(days=2),
        )
        rows.respond(f"campaign_id = {step}", 20 + place)
        if before:
            with self.service.db.write() as conn:
                read = load_campaign(conn, before).enrolled
                set_value(conn, f"followed_{step}_{before}", read)
        with days_ago(60):
            self.call(f"/campaigns/{step}/roll", json={"variant": campaign.variants[0].name})

    def _add_large_campaigns(self):
        """Each goes to everyone. The roll is paused halfway, so that a worker has nothing to do."""
        self.ids["finished"] = self._roll(10, 30)
        week = {"metric": "revenue", "window_seconds": 7 * DAY, "test_size": self.size // 10}
        self.ids["revenue test"] = self._test(4, 32, **week)
        self.ids["mid-roll"] = self._roll(0.15, 34, share=0.5)
        for label, values in {
            "draft": {},
            "draft with a condition": {"conditions": _IN_GENT},
            "draft by activity": {"activity": [{"did": "clicked", "within_days": 90}]},
            "revenue draft": {"metric": "revenue"},
            "draft of 8 variants": {"names": "ABCDEFGH"},
        }.items():
            self.ids[label] = self.call("/campaigns", json=draft(**values))["id"]
        sent = select(*deliveries.c["id", "contact_id"]).where(deliveries.c.state == "sent")
        with self.service.db.read() as conn:
            theirs = sent.where(deliveries.c.campaign_id == self.ids["finished"])
            self.ids["recipients"] = list(map(list, conn.execute(theirs.limit(100))))

    def _add_parts_and_hours(self):
        """A live test of two subjects by two preview texts, and a roll that waits for its hour."""
        arms = draft(names="ABCD")["variants"]
        for arm, (subject, text) in zip(arms, product(("Tea", "Coffee"), repeat=2), strict=True):
            arm.update(subject=subject, preheader=f"{text} is on sale")
        week = {"window_seconds": 7 * DAY, "test_size": self.size // 50}
        self.ids["combinations"] = self._test(1, 36, variants=arms, conditions=_IN_GENT, **week)
        hour = {
            "arrive_at": f"{clock.now() + timedelta(hours=22):%H}:00",
            "time_zone_field": "zone",
        }
        self.ids["local roll"] = self._roll(0.15, 38, share=0, **hour)
        local = draft(variants=arms, **hour)
        self.ids["draft in local time"] = self.call("/campaigns", json=local)["id"]

    def _add_other_channels(self):
        mailing = Mailing.launched(self.api, customers_csv(self.size // 10), test_size=None)
        mailing.rows(1)
        mailing.post("/batches/1/sent")
        self.ids["file"], self.ids["file draft"] = mailing.id, Mailing(self.api).id
        site = Website(self.app)
        self.ids["web"] = site.launch(expected_recipients=self.size, test_size=self.size // 10)[
            "id"
        ]
        site.convert(list(site.visit(people(self.size // 100)))[::20])

    def _add_the_rest(self):
        active = {"name": "Active", "activity": [{"did": "opened", "within_days": 90}]}
        self.call("/segments", json=active)
        self.call("/templates", json={"name": "Plain", "format": "markdown", "body": "Hello"})
        self.call("/lists/1/signup", "PUT", json={"public": True})
        rows = [["email"], *([address(n)] for n in range(1, 100)), ["no address"]]
        for start in (True, False):
            self.call("/lists/2/imports", data={"file": csv_file(rows, "new"), "start": start})
        self.work()
        with days_ago(80):
            self.call("/standing-holdouts", json={})
        self.call("/standing-holdouts/1/end")
        history = {"file": (io.BytesIO(past_tests(self.count("campaign"))), "history.csv")}
        assert signed_in(self.app).post("/planner/history", data=history).status_code < 400


def past_tests(count):
    rng = random.Random(1)
    rates = [rng.lognormvariate(-3.7, 0.3) for _ in range(count)]
    lines = [
        f"Test {number},{arm},5000,{round(5000 * rate * rng.lognormvariate(0, 0.15))}\n"
        for number, rate in enumerate(rates)
        for arm in "AB"
    ]
    return "".join(["test,arm,recipients,responses\n", *lines]).encode()
