import csv
import io
import re

import pytest

from app.reports import parts
from app.shop.entries import Entry
from app.shop.store import record_entries
from tests.audience.test_erasure import tables_naming
from tests.support.batches import Mailing
from tests.support.web import with_token


@pytest.fixture
def newsletter(rehearsal):
    """Its goal is clicks. B wins, and one of its readers then spends 5,250."""
    rehearsal.launch(name="=Spring <b>sale</b>")
    rehearsal.send_test(A=1, B=6)
    rehearsal.end_window()
    rehearsal.run_until("done")
    entry = Entry(id="1", email=rehearsal.mail("B")[0].recipient, value=5250, currency="EUR")
    record_entries(rehearsal.service, [entry], "API")
    return rehearsal


def test_a_newsletter_shows_its_revenue_everywhere(newsletter, app, client):
    api = with_token(app, "viewer", scopes=("reports",))
    own = api.get(f"/api/v1/campaigns/{newsletter.id}/report").json
    assert (own["totals"]["ordered"], own["totals"]["revenue"]) == (1, 5250)
    assert [(p["provider"], p["sent"], p["clicked"]) for p in own["providers"]] == [
        ("Other", 40, 7)
    ]
    page = client.get(f"/campaigns/{newsletter.id}").text
    assert "€5,250.00 in revenue" in page
    assert "By mailbox provider" in page

    (row,) = api.get("/api/v1/reports/campaigns").json["campaigns"]
    assert (row["id"], row["sent"], row["clicked"], row["revenue"]) == (newsletter.id, 40, 7, 5250)
    assert api.get("/api/v1/reports/campaigns?to=2001-01-01T10:00:00Z").json["campaigns"] == []
    assert api.get("/api/v1/reports/growth").json["total"]["joined"] == 40
    assert api.get("/api/v1/reports/providers").json["weeks"][0]["provider"] == "Other"

    learnt = api.get("/api/v1/reports/tests?q=SUBJECT+spring").json
    (test,), (earned,) = learnt["tests"], learnt["earned"]
    assert [(v["differs"], v["responders"]) for v in test["variants"]] == [
        ({"Subject": "Subject B"}, 6),
        ({"Subject": "Subject A"}, 1),
    ]
    a, b = (variant["standing"] for variant in own["variants"])
    assert test["lift"] == pytest.approx(b["mean"] / a["mean"] - 1)
    assert test["chance_best"] == b["chance_best"]
    assert earned["in_money"]["mean"] == pytest.approx(own["gain"]["mean"] * 5250 / 7)
    assert api.get("/api/v1/reports/tests?q=autumn").json["tests"] == []

    page = client.get("/reports").text
    assert "=Spring &lt;b&gt;sale" in page
    assert "€5,250.00" in page
    assert not re.search("[\u0370-\u03ff]", page)
    for table, name, cell in [
        ("campaigns", "name", "'=Spring <b>sale</b>"),
        ("campaigns", "revenue", "5250.0"),
        ("growth", "joined_imported", "40"),
        ("providers", "clicked", "7"),
        ("tests", "differs", "Subject: Subject B"),
    ]:
        text = api.get(f"/api/v1/reports/csv?table={table}").text
        assert next(csv.DictReader(io.StringIO(text)))[name] == cell
        assert client.get(f"/reports/csv?table={table}").text == f"\ufeff{text}"


def test_a_click_is_not_worth_what_others_spent(newsletter, api):
    entry = Entry(id="2", email=newsletter.mail("A")[-1].recipient, value=900, currency="EUR")
    record_entries(newsletter.service, [entry], "API")
    assert api.get("/api/v1/reports/campaigns").json["total"]["revenue"] == 6150
    assert api.get("/api/v1/reports/tests").json["earned"][0]["worth"] == 5250 / 7


def test_a_large_installation_shows_what_the_worker_counted(newsletter, client, monkeypatch):
    monkeypatch.setattr(parts, "FEW_ROWS", 10)
    assert "€5,250.00" not in client.get("/reports").text
    newsletter.let_pass(seconds=601)
    newsletter.tick("count_reports")
    page = client.get("/reports").text
    assert "€5,250.00" in page
    assert "Counted just now." in page


def test_a_tests_name_loses_an_erased_address_at_once(service, rehearsal, api, monkeypatch):
    monkeypatch.setattr(parts, "FEW_ROWS", 10)
    rehearsal.launch(name="For annabel@example.com")
    rehearsal.send_test(A=6)
    rehearsal.end_window()
    rehearsal.run_until("done")
    rehearsal.tick("count_reports")
    api.post("/api/v1/suppressions/erase", json={"email": "annabel@example.com"})
    [test] = api.get("/api/v1/reports/tests").json["tests"]
    assert (test["name"], tables_naming(service, "annabel")) == ("For [erased]", set())


@pytest.mark.parametrize(
    ("query", "error"),
    [
        ("from=03/04/2026", "written as 2026-03-31"),
        ("to=2026-02-30", "written as 2026-03-31"),
        ("from=2026-03-02&to=2026-03-01", "before the first"),
    ],
)
def test_a_bad_period_is_explained(client, api, query, error):
    for answer in (client.get(f"/reports?{query}"), api.get(f"/api/v1/reports/campaigns?{query}")):
        assert answer.status_code == 422
        assert error in answer.text


def test_an_empty_installation_has_a_page(client):
    assert "No campaign was sent" in client.get("/reports?from=&to=9999-12-31").text


@pytest.mark.parametrize("goal", ["click", "conversion"])
def test_a_batch_that_its_owner_sent_is_credited_whatever_its_goal(api, client, goal):
    mailing = Mailing.launched(api, metric=goal)
    buyer = mailing.group("A")[0]
    mailing.post("/batches/1/sent", json={})
    mailing.order({"id": "1", "customer_id": buyer, "value": 70})
    totals = mailing.get("/report")["totals"]
    assert (totals["clicked"], totals["ordered"], totals["revenue"]) == (0, 1, 70)
    (row,) = api.get("/api/v1/reports/campaigns").json["campaigns"]
    assert (row["sent"], row["orders"], row["revenue"]) == (20, 1, 70)
    assert "70.00" in client.get("/reports").text
