"""What changes while a batch is out: opt-outs, lists, and results that come in parts."""

import io
from importlib import import_module

import openpyxl
import pytest

from app.audience.suppression import suppress
from app.db.tables.batches import customers
from app.db.tables.responses import order_facts, orders
from tests.support.batches import Mailing, customers_csv
from tests.support.campaigns import readers_csv
from tests.support.lists import imported_list, queue_import
from tests.support.rows import all_rows


def _suppress(service, email, reason):
    with service.db.write() as conn:
        suppress(conn, email, reason)


def test_an_uploaded_address_that_has_opted_out_is_in_no_batch(service, api):
    for number, reason in enumerate(("unsubscribed", "complained", "manual", "bounced")):
        _suppress(service, f"C{number}@example.com", reason)
    mailing = Mailing(api, test_size=10)
    answer = mailing.upload("/audience", customers_csv(43) + "C0,,Again\n")
    assert answer["population"] == 40
    assert "3 rows whose address has opted out (line 2, 3, 4)" in answer["notes"][0]
    mailing.post("/launch")
    first = mailing.rows(1)
    _suppress(service, first[0]["email"], "unsubscribed")
    assert mailing.rows(1) == first[1:]
    assert mailing.post("/batches/1/sent")["size"] == 19
    mailing.post("/roll")
    roll = mailing.rows(2)
    assert sorted(int(row["customer_id"][1:]) for row in first + roll) == list(range(3, 43))
    _suppress(service, roll[0]["email"], "complained")
    assert mailing.rows(2) == roll[1:]
    list_id = imported_list(service, readers_csv(1))
    queue_import(service, list_id, f"email,status\n{roll[1]['email']},unsubscribed")
    assert api.get(f"{mailing.url}/batches/2/file").status_code == 409


def test_files_of_responders_add_up_and_count_each_person_once(service, api):
    mailing = Mailing.launched(api, metric="click")
    mailing.post("/batches/1/sent")
    a, b = mailing.group("A"), mailing.group("B")
    for people in (a[:5], b[:2], a[:5], a[4:6]):
        answer = mailing.upload("/batches/1/responders", "\n".join(["customer_id", *people]))
    assert "that makes 8" in answer["note"]
    everyone = "\n".join(["customer_id", *b])
    assert "whole batch of B" in mailing.upload("/batches/1/responders", everyone, 422)
    assert mailing.results("responses") == [(6,), (2,)]
    api.delete(f"{mailing.url}/batches/1/results")
    mailing.upload("/batches/1/responders", f"customer_id\n{b[0]}")
    assert mailing.results("responses") == [(0,), (1,)]


def test_a_responders_revenue_is_that_of_their_last_file(api):
    mailing = Mailing.launched(api, metric="revenue")
    mailing.post("/batches/1/sent")
    a = mailing.group("A")
    totals = {"A": {"responses": 2, "revenue": 900}, "B": {"responses": 1, "revenue": 9}}
    mailing.post("/batches/1/totals", json={"variants": totals})
    for rows in (f"{a[0]},10\n{a[1]},20\n{a[2]},40", f"{a[0]},15\n{a[1]},0"):
        mailing.upload("/batches/1/responders", f"customer_id,revenue\n{rows}")
    assert mailing.results("responses", "total") == [(2, 55), (0, 0)]


def test_a_list_cannot_be_deleted_while_batches_are_screened_by_it(service, api):
    list_id = imported_list(service, readers_csv(40))
    mailing = Mailing.launched(api, list_id=list_id)
    assert api.delete(f"/api/v1/lists/{list_id}").status_code == 409
    assert len(mailing.rows(1)) == 20
    mailing.post("/cancel")
    assert api.delete(f"/api/v1/lists/{list_id}").status_code == 204


def test_a_contacts_own_variant_is_not_taken_for_the_batchs(sqlite_service, api):
    list_id = imported_list(sqlite_service, "email,variant\nann@example.com,old")
    mailing = Mailing.launched(api, list_id=list_id, variants=[{"name": "A"}], test_size=None)
    [row] = mailing.rows(1)
    assert (row["contact's variant"], row["variant"]) == ("old", "A")


def test_a_shops_apostrophes_and_dashes_come_back_as_they_were(api):
    cells = ["'123456", "'02138", "'+1555", "-"]
    data = "Customer ID,Zip,Phone,Note\n" + ",".join(cells)
    mailing = Mailing.launched(api, data, variants=[{"name": "A"}], test_size=None)
    assert list(mailing.rows(1)[0].values()) == [*cells, "A"]
    workbook = api.get(f"{mailing.url}/batches/1/file?format=xlsx").data
    assert [cell.value for cell in openpyxl.load_workbook(io.BytesIO(workbook)).active[2]] == [
        *cells,
        "A",
    ]


def test_erasure_reaches_what_names_a_customer_by_their_id_alone(service, api):
    one = {"variants": [{"name": "A"}], "test_size": None}
    Mailing.launched(api, "customer_id,email\nK77,ann@example.com", **one)
    by_post = Mailing.launched(api, "customer_id,street\nK77,Elm St\nK78,Oak St", **one)
    by_post.order(*({"id": c[1:], "customer_id": c, "value": 5} for c in ("K77", "K78")))
    api.post("/api/v1/suppressions/erase", json={"email": "ann@example.com"})
    assert [row["street"] for row in by_post.rows(1)] == ["Oak St"]
    for table in (orders, order_facts, customers):
        stored = {row.customer_id for row in all_rows(service, table)}
        assert stored & {"K77", "K78"} == {"K78"}


def test_a_total_under_the_table_is_no_customer(api):
    answer = Mailing(api).upload("/audience", "customer_id,spent\n1,5\nAB,7\nTotal,12")
    assert answer["population"] == 2
    assert "line 4" in answer["notes"][0]


def test_the_page_takes_back_files_of_clickers(api, client):
    mailing = Mailing.launched(api, metric="click")
    mailing.post("/batches/1/sent")
    mailing.upload("/batches/1/responders", f"customer_id\n{mailing.group('A')[0]}")
    url = f"/campaigns/{mailing.id}/batches/1"
    assert f'action="{url}/orders"' in client.get(f"{url}/results").text
    assert client.post(f"{url}/orders").status_code == 303
    assert mailing.results("responses") == [(0,), (0,)]


@pytest.mark.parametrize(("erased", "status", "stored"), [("c5", 409, 0), ("other", 200, 9)])
def test_an_erasure_during_an_upload_holds(service, api, monkeypatch, erased, status, stored):
    def erase(_):
        api.post("/api/v1/suppressions/erase", json={"email": f"{erased}@example.com"})

    monkeypatch.setattr(import_module("app.campaigns.channels.file.customers"), "_ROWS_A_PART", 3)
    steps = iter([erase])
    monkeypatch.setattr("app.db.engine.Database.give_way", lambda db: next(steps, id)(db))
    Mailing(api).upload("/audience", customers_csv(9), status)
    assert len(all_rows(service, customers)) == stored
