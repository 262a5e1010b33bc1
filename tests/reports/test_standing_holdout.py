"""The standing holdout: who is drawn, what they are sent, and what the report concludes."""

import math
from collections import Counter

import numpy as np
import pytest
from sqlalchemy import select, update

from app import clock
from app.accounts import audit
from app.audience.selection.query import Audience, Members, count
from app.audience.standing_holdout import StandingHoldout, running_holdout
from app.campaigns.models import timeline_of
from app.currency import CurrencySettings
from app.db.tables.audience import contacts
from app.db.tables.standing_holdouts import standing_holdouts
from app.delivery.resend import queue_again
from app.delivery.screening import HELD_OUT, count_skipped
from app.shop.entries import Entry
from app.shop.store import record_entries
from app.stats.analysis.standing_holdout import Group, detectable, extra_revenue
from tests.support.campaigns import variant
from tests.support.ongoing import JOIN, Ongoing
from tests.support.rows import add_contacts
from tests.support.web import with_token

URL = "/api/v1/standing-holdouts"
KEY = [1_234_567_891, 2_147_483_646, 987_654_321, 555_555_555]


@pytest.fixture(autouse=True)
def several_parts(monkeypatch):
    monkeypatch.setattr("app.reports.standing_holdout._PART", 70)


def start(api, service, percent=30):
    answer = api.post(URL, json={"percent": percent, "days": 30})
    assert answer.status_code == 201
    with service.db.write() as conn:
        conn.execute(update(standing_holdouts).values(key=KEY))
    return f"{URL}/{answer.json['id']}"


def groups(service, percent=30):
    """The addresses of the mailed and of the held out, by Python's unbounded integers."""
    found = [], []
    with service.db.read() as conn:
        for number, email in conn.execute(select(*contacts.c["id", "email"]).order_by("id")):
            cubic = sum(each * number**power for power, each in enumerate(reversed(KEY)))
            found[cubic % (2**31 - 1) < (2**31 - 1) * percent / 100].append(email)
    return found


def add_people(service, size, prefix="reader"):
    with service.db.write() as conn:
        add_contacts(conn, size, prefix)


def order(service, emails, value, currency="EUR"):
    at = clock.now()
    entries = [Entry(id=f"{at} {e}", email=e, value=value, currency=currency) for e in emails]
    record_entries(service, entries, "api")


def test_the_share_varies_as_with_a_coin_for_each_person():
    rng, ids = np.random.default_rng(1), np.arange(1, 2001)
    keys = rng.integers(2**31 - 1, size=(500, 4)).tolist()
    sizes = [StandingHoldout(1, 10, key, None, None).draws(ids).sum() for key in keys]
    assert np.mean(sizes) == pytest.approx(200, abs=2)
    assert np.std(sizes) == pytest.approx(math.sqrt(2000 * 0.1 * 0.9), rel=0.1)


def test_a_campaign_leaves_them_out_with_a_full_test_and_says_so(service, api, rehearsal):
    start(api, service)
    rehearsal.launch(60)
    mailed, held = groups(service)
    rehearsal.send_test(A=5)
    assert rehearsal.subjects == {"A": 10, "B": 10}
    rehearsal.end_window()
    rehearsal.run_until("done")
    assert sorted(each.recipient for each in rehearsal.mail()) == sorted(mailed)
    with service.db.read() as conn:
        assert f"left out {len(held)} more" in str(timeline_of(conn, rehearsal.id))
        assert count(conn, Audience(list_ids=[rehearsal.list_id])) == len(mailed) < 60
        assert count(conn, Members(list_ids=[rehearsal.list_id])) == 60


def test_an_earlier_launch_and_a_resend_skip_them_until_it_ends(sqlite_service, api, rehearsal):
    def resend():
        with sqlite_service.db.write() as conn:
            assert queue_again(conn, rehearsal.id, "skipped", None) == len(held)
        rehearsal.tick("send")

    rehearsal.launch(variants=[variant("A")], test_size=None)
    url = start(api, sqlite_service)
    mailed, held = groups(sqlite_service)
    rehearsal.run_until("done")
    resend()
    assert sorted(each.recipient for each in rehearsal.mail()) == sorted(mailed)
    assert api.post(f"{url}/end").status_code == 204
    resend()
    assert sorted(each.recipient for each in rehearsal.mail()) == sorted(mailed + held)


def test_those_who_join_are_drawn_alike_and_take_no_place_in_a_test(service, api, smtp, let_pass):
    ongoing = Ongoing(service, smtp, let_pass)
    ongoing.begin(JOIN, test_size=8)
    start(api, service)
    mail = ongoing.welcome(40)
    mailed, held = groups(service)
    assert sorted(each.recipient for each in mail) == sorted(mailed)
    tested = Counter((row.variant_id, row.state) for row in ongoing.deliveries if row.wave)
    assert list(tested.values()) == [8, 8]
    with service.db.read() as conn:
        assert count_skipped(conn, ongoing.id) == {HELD_OUT: len(held)}


def test_a_series_that_is_under_way_stops_for_them(sqlite_service, api, smtp, let_pass):
    ongoing = Ongoing(sqlite_service, smtp, let_pass)
    ongoing.begin_series(JOIN)
    ongoing.add_step()
    assert len(ongoing.welcome(12)) == 12
    start(api, sqlite_service)
    mailed, held = groups(sqlite_service)
    assert held
    assert sorted(each.recipient for each in ongoing.work(minutes=61)) == sorted(mailed)


def test_the_report_compares_people_as_they_were_drawn(service, api, let_pass):
    def unsubscribe(emails):
        with service.db.write() as conn:
            theirs = update(contacts).where(contacts.c.email.in_(emails))
            conn.execute(theirs.values(status="unsubscribed"))

    add_people(service, 100)
    gone = "reader0@example.com"
    unsubscribe([gone])
    order(service, ["reader1@example.com"], 999)
    url = start(api, service)
    order(service, ["joiner1@example.com"], 999)
    add_people(service, 100, "joiner")
    assert api.get(url).json["extra_per_person"] is None
    mailed, held = ([each for each in group if each != gone] for group in groups(service))
    order(service, [gone, *mailed[-60:], *held[:5]], 10)
    order(service, mailed[:1], 100, "USD")
    unsubscribe(mailed[-30:])
    let_pass(days=31)
    order(service, held, 999)
    add_people(service, 10, "late")
    report = api.get(url).json
    assert (report["missing_rates"], report["extra_per_person"]) == (["USD"], None)
    CurrencySettings(code="EUR", rates="USD = 0.5").save(service)
    report = api.get(url).json
    assert (report["is_running"], report["currency"]) == (False, "EUR")
    for name, expected in (("mailed", (len(mailed), 61, 650)), ("held_out", (len(held), 5, 50))):
        assert tuple(report[name][key] for key in ("people", "buyers", "revenue")) == expected
    extra = report["extra_per_person"]
    assert extra["value"] == pytest.approx(650 / len(mailed) - 50 / len(held))
    assert 0 < extra["low"] < extra["value"] < extra["high"]


def test_the_plan_scales_past_orders_to_the_period(service, api, let_pass):
    add_people(service, 200)
    assert api.get(f"{URL}/plan").json["forecast"] is None
    order(service, [f"reader{number}@example.com" for number in range(20)], 50)
    let_pass(days=30)
    order(service, [f"reader{number}@example.com" for number in range(20, 40)], 50)
    plan = api.get(f"{URL}/plan?percent=20&days=60").json
    assert (plan["people"], plan["held_out"]) == (200, 40)
    least = 2.8 * math.sqrt(2 * 50**2 * 0.2 * 0.8 * (1 / 40 + 1 / 160))
    expected = {"revenue_per_person": 20, "most_cost": 800, "detectable": least}
    assert plan["forecast"] == pytest.approx(expected, rel=0.01)


def test_only_an_admin_starts_and_ends_one_and_both_are_audited(app, sqlite_service, api):
    assert api.get(URL).json == {"holdouts": []}
    assert with_token(app, "editor").post(URL, json={}).status_code == 403
    for wrong in ({"percent": 0}, {"percent": 51}, {"days": 366}, {"share": 5}):
        assert api.post(URL, json=wrong).status_code == 422
    url = start(api, sqlite_service)
    assert api.post(URL, json={}).status_code == 409
    assert [api.post(f"{url}/end").status_code for _ in range(2)] == [204, 409]
    assert api.get(f"{URL}/9").status_code == 404
    with sqlite_service.db.read() as conn:
        assert running_holdout(conn) is None
        assert [entry.text for entry in audit.latest(conn, 9, 2**62, "campaign")] == [
            "Ended standing holdout no. 1 early",
            "Started standing holdout no. 1: 30% of contacts for 30 days",
        ]


def test_the_page_offers_no_start_on_terms_that_it_refuses(client):
    assert "Hold out 10% for 90 days" in client.get("/reports/holdout").text
    refused = client.get("/reports/holdout?percent=80")
    assert refused.status_code == 422
    assert "aria-invalid" in refused.text
    assert "Hold out" not in refused.text


def spending(rng, people, rate, spread):
    """A buyer spends 1 on average."""
    return Group(people, rng.lognormal(-(spread**2) / 2, spread, rng.binomial(people, rate)))


def test_a_group_counts_the_zeros_that_it_leaves_out():
    group = Group(5, np.array([3.0, -1.0]))
    assert (group.mean, group.variance) == pytest.approx((0.4, np.var([3, -1, 0, 0, 0])))


@pytest.mark.parametrize("spread", [0.5, 2])
@pytest.mark.parametrize("lift", [0, 0.4])
def test_the_interval_covers_the_true_extra_revenue(spread, lift):
    rng, covered = np.random.default_rng(1), 0
    for _ in range(300):
        mailed = spending(rng, 4500, 0.05 * (1 + lift), spread)
        found = extra_revenue(mailed, spending(rng, 500, 0.05, spread))
        covered += found.low <= 0.05 * lift <= found.high
    assert 0.90 <= covered / 300 <= 0.98


def test_what_the_plan_calls_detectable_is_mostly_detected():
    rng = np.random.default_rng(1)
    gap = detectable(0.2 * math.exp(0.25) - 0.2**2, 5000, 0.1)
    # The list as a whole spends 0.2 for each person.
    mailed, held_out = 0.2 + 0.1 * gap, 0.2 - 0.9 * gap
    found = [
        extra_revenue(spending(rng, 4500, mailed, 0.5), spending(rng, 500, held_out, 0.5))
        for _ in range(150)
    ]
    assert 0.7 <= np.mean([each.low > 0 for each in found]) <= 0.92
