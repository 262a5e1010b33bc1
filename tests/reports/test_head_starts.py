"""What a worker stores for first views saves their work, and follows the orders."""

import threading
from datetime import timedelta

import pytest
from sqlalchemy import update

from app.campaigns.models import load_campaign
from app.clock import now
from app.currency import CurrencySettings
from app.db.tables.campaigns import campaigns
from app.db.tables.responses import orders
from app.planning import window
from app.reports import head_starts, parts
from app.reports.refresh import _bring_up_to_date
from app.reports.standing_holdout import HOLDOUTS, PAST_SPENDING
from app.responses import attribution
from app.responses.attribution import buyers_so_far
from tests.reports.test_standing_holdout import URL, add_people, order, start
from tests.responses.stage import Stage


def store(service, kind):
    _bring_up_to_date(service, kind, threading.Event())


@pytest.fixture(autouse=True)
def everything_is_large(monkeypatch):
    monkeypatch.setattr(parts, "FEW_ROWS", 1)
    monkeypatch.setattr(head_starts, "FEW_ROWS", 1)
    monkeypatch.setattr(attribution, "_FEW", 1)


@pytest.fixture
def stage(service):
    stage = Stage(service, metric="revenue", enrolled=30)
    for reader in range(10):
        stage.order(f"old-{reader}", reader, 10)
    store(service, head_starts.BUYERS)
    return stage


def test_a_first_view_matches_only_the_orders_since_the_stored_count(stage, monkeypatch):
    stage.order("new", 11, 7)
    stage.order("old-0", 0, -4)
    with monkeypatch.context() as patched:
        patched.delattr(attribution, "buyers")
        assert stage.read(buyers_so_far).revenue == 103


def test_a_transaction_that_could_decide_ignores_the_stored_count(stage):
    with stage.service.db.write() as conn:
        conn.execute(orders.update().values(value=20))
        assert buyers_so_far(conn, load_campaign(conn, stage.id)).revenue == 200


def test_a_window_closes_on_a_new_count(stage, monkeypatch):
    monkeypatch.delattr(attribution, "_earlier_counts")
    assert stage.samples(until=now())[0].total == 100


def test_the_timing_of_orders_follows_a_late_upload(stage, let_pass):
    with stage.service.db.write() as conn:
        conn.execute(update(campaigns).values(state="done", finished_at=now()))
    let_pass(days=8)

    def basis():
        store(stage.service, head_starts.ORDER_TIMING)
        with stage.service.db.read() as conn:
            return window.response_curve(conn, "revenue").basis

    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(window, "MIN_RESPONSES", 5)
        assert "of 10 responses" in basis()
        stage.order("late", 12, 10)
        assert "of 11 responses" in basis()


def test_the_timing_of_clicks_and_of_opens_is_read_from_the_store(stage, let_pass, monkeypatch):
    stage.store(*(stage.event(reader, 10) for reader in range(3)))
    stage.store(*(stage.event(reader, 10, kind="open") for reader in range(5)))
    with stage.service.db.write() as conn:
        conn.execute(update(campaigns).values(state="done", finished_at=now()))
    let_pass(days=8)
    for kind in head_starts.RESPONSE_TIMINGS:
        store(stage.service, kind)
    monkeypatch.setattr(window, "MIN_RESPONSES", 1)
    monkeypatch.delattr(window, "count_timing")
    with stage.service.db.read() as conn:
        assert "of 3 responses" in window.response_curve(conn, "click").basis
        assert "of 5 responses" in window.response_curve(conn, "open").basis


def test_the_timing_of_clicks_follows_those_on_a_late_resend(stage, let_pass, monkeypatch):
    monkeypatch.setattr(window, "MIN_RESPONSES", 1)
    stage.store(*(stage.event(reader, 10) for reader in range(3)))
    with stage.service.db.write() as conn:
        conn.execute(update(campaigns).values(state="done", finished_at=now()))
    let_pass(days=8)

    def basis():
        store(stage.service, head_starts.RESPONSE_TIMINGS[0])
        with stage.service.db.read() as conn:
            return window.response_curve(conn, "click").basis

    stage.sent_at = now()
    stage.change([3], sent_at=stage.sent_at)
    assert "of 3 responses" in basis()
    stage.store(stage.event(3, 60))
    assert "of 4 responses" in basis()


def test_a_stored_holdout_is_dated_and_never_outlives_its_run_or_its_rates(service, api, client):
    add_people(service, 40)
    path = start(api, service)

    def shown():
        report = api.get(path).json
        total = report["mailed"]["revenue"] + report["held_out"]["revenue"]
        return total, report["counted_at"] is not None

    order(service, ["reader1@example.com", "reader2@example.com"], 10)
    store(service, HOLDOUTS)
    order(service, ["reader3@example.com"], 5)
    assert shown() == (20, True)
    assert "Counted just now." in client.get("/reports/holdout/1").text
    store(service, HOLDOUTS)
    assert shown() == (25, True)
    order(service, ["reader4@example.com"], 8, "USD")
    store(service, HOLDOUTS)
    CurrencySettings(code="EUR", rates="USD = 0.5").save(service)
    assert shown() == (29, False)
    store(service, HOLDOUTS)
    order(service, ["reader5@example.com"], 1)
    api.post(f"{path}/end")
    assert shown() == (30, False)


def test_a_forecast_is_scaled_from_the_nearest_stored_period(service, api, let_pass):
    add_people(service, 200)
    order(service, [f"reader{number}@example.com" for number in range(20)], 1000)
    let_pass(days=33)
    order(service, [f"reader{number}@example.com" for number in range(20, 50)], 50)
    store(service, PAST_SPENDING)

    def forecast(days):
        return api.get(f"{URL}/plan?days={days}").json["forecast"]["revenue_per_person"]

    assert forecast(36) == pytest.approx(30 * 50 / 200 * 36 / 30)
    seen = timedelta(days=33)
    assert forecast(66) == pytest.approx(21_500 / 200 * timedelta(days=66) / seen, rel=1e-3)
