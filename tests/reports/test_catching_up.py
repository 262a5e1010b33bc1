"""A page that catches up from an earlier count shows what a count from nothing would."""

import random
from datetime import UTC
from threading import Event

import numpy as np
import pytest

from app.audience.contacts import ContactChanges, edit_contact
from app.audience.erasure import erase
from app.campaigns.models import load_campaign
from app.campaigns.state import record, update_campaign
from app.clock import now
from app.currency import CurrencySettings
from app.db.stored_matches import StoredMatches
from app.db.tables.audience import contacts
from app.db.tables.deliveries import deliveries
from app.db.tables.reports import report_parts
from app.delivery.resend import record_dropped
from app.operations.backup import back_up
from app.operations.restore import restore
from app.reports import refresh
from app.reports.head_starts import BUYERS
from app.responses import attribution
from app.responses.attribution import buyers_so_far
from app.responses.spending import MATCH
from app.shop.files import FileOptions, read_orders
from app.shop.uploads import store_file, undo_upload
from tests.responses.stage import Stage
from tests.support.rows import add_deliveries, add_row, all_rows


@pytest.fixture(autouse=True)
def everything_is_large(monkeypatch):
    monkeypatch.setattr("app.reports.head_starts.FEW_ROWS", 1)
    monkeypatch.setattr("app.reports.head_starts._ORDERS_BEHIND", 5)
    monkeypatch.setattr("app.reports.head_starts._CHANGES_BEHIND", 3)
    monkeypatch.setattr("app.db.order_changes._KEPT", 6)
    monkeypatch.setattr(attribution, "_FEW", 1)


class Shop(Stage):
    """Each step takes the number of a reader."""

    def __init__(self, service, folder):
        super().__init__(service, metric="revenue", enrolled=30)
        self.backup, self.uploads, self.erased, self.serial = folder / "backup", [], set(), 0
        self.upload(*(number % 20 for number in range(40)))
        self.uploads.clear()
        self.count()

    def count(self):
        refresh._bring_up_to_date(self.service, BUYERS, Event())

    def new(self):
        self.serial += 1
        return f"o{self.serial}"

    def delivery(self, reader):
        return all_rows(self.service, deliveries, deliveries.c.id == self.deliveries[reader])[0]

    def upload(self, *readers):
        rows = (f"{self.new()},reader{n}@example.com,10,{self.at(9).isoformat()}" for n in readers)
        data = "\n".join(["id,email,total,date", *rows]).encode()
        file = read_orders(data, "orders.csv", UTC, FileOptions())
        self.uploads.append(store_file(self.service, file, "orders.csv")[1])

    def undo(self, _):
        if self.uploads:
            undo_upload(self.service, self.uploads.pop())

    def buy(self, reader):
        self.order(self.new(), reader, 20, (now() - self.sent_at).total_seconds(), currency="USD")

    def refund(self, reader):
        self.order(self.new(), reader, -4, order_id=f"o{reader + 1}")

    def revalue(self, reader):
        CurrencySettings(code="EUR", rates=f"USD = {reader + 1}").save(self.service)

    def click(self, reader):
        self.store(self.event(reader % 20, 50))

    def move(self, _):
        """A contact takes an address that has ordered, and is then mailed."""
        other, position = 100 + self.serial, len(self.deliveries)
        self.order(self.new(), other, 6, (now() - self.sent_at).total_seconds())
        self.read(buyers_so_far)
        with self.service.db.write() as conn:
            email = f"{self.new()}@example.com"
            id_ = add_row(conn, contacts, email=email, email_key=email).id
            edit_contact(conn, id_, ContactChanges(email=f"reader{other}@example.com"))
            sent = {"state": "sent", "sent_at": now(), "variant_id": self.a}
            self.deliveries += add_deliveries(conn, self.id, [id_], position, **sent)

    def roll(self, reader):
        reader = 20 + reader % 10
        if self.delivery(reader).state == "pending":
            self.buy(reader)
            self.read(buyers_so_far)
            self.change([reader], state="sent", sent_at=now(), variant_id=self.a)

    def doubt(self, reader):
        if swapped := {"sent": "unknown", "unknown": "sent"}.get(self.delivery(reader).state):
            self.change([reader], state=swapped)

    def drop(self, reader):
        with self.service.db.write() as conn:
            record_dropped(conn, self.deliveries[reader], "Dropped.")

    def resend(self, reader):
        self.change([reader], state="sent", sent_at=self.at(reader), variant_id=self.a)
        with self.service.db.write() as conn:
            record(conn, self.id, "resent", "Resent.")

    def erase(self, reader):
        for row in all_rows(self.service, contacts, contacts.c.id == self.contact_ids[reader]):
            with self.service.db.write() as conn:
                erase(conn, row.email)
            self.erased.add(row.id)

    def stored_people(self):
        parts = (row.figures for row in all_rows(self.service, report_parts))
        found = [StoredMatches(*each).array(MATCH) for each in parts if each]
        return {contact_id for each in found for contact_id in each["contact_id"]}

    def check(self, step):
        with self.service.db.write() as conn:
            anew = np.sort(buyers_so_far(conn, load_campaign(conn, self.id)).matches).tolist()
        assert np.sort(self.read(buyers_so_far).matches).tolist() == anew, step
        assert not self.erased & self.stored_people(), step


_STEPS = ["upload", "undo", "buy", "refund", "revalue", "click", "move", "roll"]
_STEPS += ["doubt", "drop", "resend", "erase"]


@pytest.mark.parametrize("is_first_view", [False, True])
def test_after_any_steps_the_orders_are_those_of_a_new_count(service, tmp_path, is_first_view):
    shop, draw = Shop(service, tmp_path), random.Random(is_first_view)
    # A new basis would hide what the steps before it left behind.
    often = [step for step in _STEPS if step not in ("revalue", "doubt", "resend")]
    for step in [*_STEPS, *draw.choices(_STEPS + 2 * often, k=40)]:
        if draw.random() < 0.4:
            shop.count()
        getattr(shop, step)(draw.randrange(20))
        if is_first_view:
            attribution._in_process.clear()
        shop.check(step)


def test_a_restore_brings_back_neither_an_erased_buyer_nor_lost_orders(service, tmp_path):
    shop = Shop(service, tmp_path)
    back_up(service, shop.backup)
    shop.erase(3)
    shop.buy(4)
    shop.count()
    restore(service, shop.backup)
    shop.check("restore")
    shop.upload(5)
    assert shop.read(buyers_so_far).revenue == 390


def test_erasure_finds_an_order_that_was_removed_after_the_count(sqlite_service, tmp_path):
    shop = Shop(sqlite_service, tmp_path)
    shop.change([20], state="sent", sent_at=shop.sent_at, variant_id=shop.a)
    shop.upload(*[20] * 5)
    shop.resend(0)
    shop.count()
    shop.undo(20)
    assert shop.contact_ids[20] in shop.stored_people()
    shop.erase(20)
    assert shop.stored_people() == set(shop.contact_ids[:20])


def test_a_count_that_an_erasure_overtakes_does_not_store_them(service, tmp_path, monkeypatch):
    shop, count = Shop(service, tmp_path), attribution.count_to_store

    def overtaken(*arguments):
        counted = count(*arguments)
        shop.erase(3)
        return counted

    monkeypatch.setattr("app.reports.head_starts.count_to_store", overtaken)
    shop.revalue(0)
    shop.count()
    assert shop.stored_people() == set(shop.contact_ids[:20]) - {shop.contact_ids[3]}


def test_steps_failures_and_erasures_need_no_new_count(sqlite_service, tmp_path, monkeypatch):
    shop = Shop(sqlite_service, tmp_path)
    with sqlite_service.db.write() as conn:
        update_campaign(conn, load_campaign(conn, shop.id), ("corrected", "."), finished_at=now())
    shop.drop(0)
    shop.erase(1)
    monkeypatch.delattr(attribution, "buyers")
    assert shop.read(buyers_so_far).revenue == 360
