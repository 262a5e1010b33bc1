import time

import pytest

from app.campaigns.run.schedule import plan_schedule
from app.relay import learnt
from app.relay.learnt import Learnt
from app.relay.settings import RelaySettings
from app.stats.paper.arms import NormalArm

URL = "smtp://user:secret@127.0.0.1:2525"


def remember(service, known, **settings):
    RelaySettings(url=URL, **settings).save(service)
    with service.db.write() as conn:
        learnt.store(conn, RelaySettings(url=URL, **settings), known)


def recall(service, now=0):
    settings = RelaySettings.load(service)
    with service.db.read() as conn:
        return learnt.load(conn, settings, now)


def rate_after(*spells):
    known = Learnt()
    for count, rate, is_flat_out in spells:
        for _ in range(count):
            known.add_sample(rate, is_flat_out)
    return known.rate


@pytest.mark.parametrize(
    ("spells", "rate"),
    [
        ([(50, 3, False)], None),
        ([(2, 3, True)], None),
        ([(3, 14, True)], 14),
        ([(1, 400, False)], 400),
        ([(5, 900, True), (50, 200, False)], 900),
        ([(50, 900, True), (10, 2, True)], 900),
        ([(50, 900, True), (20, 14, True)], 14),
        ([(500, 2, True), (5, 900, False)], 900),
    ],
)
def test_only_lasting_slowness_at_full_effort_lowers_the_rate(spells, rate):
    assert rate_after(*spells) == rate


@pytest.mark.parametrize(
    "change", [{"url": URL.replace("secret", "other")}, {"connections": 4}, {"rate": 5}]
)
def test_a_change_of_the_settings_forgets_it(sqlite_service, change):
    remember(sqlite_service, Learnt(connections=32))
    RelaySettings(url=URL).save(sqlite_service)
    assert recall(sqlite_service).connections == 32
    RelaySettings(**{"url": URL} | change).save(sqlite_service)
    assert recall(sqlite_service) == Learnt()


def test_another_relay_in_the_environment_is_unknown(sqlite_service, monkeypatch):
    remember(sqlite_service, Learnt(connections=32))
    monkeypatch.setenv("TESTROLL_SMTP_URL", URL.replace("2525", "2526"))
    assert recall(sqlite_service) == Learnt()


def test_limits_lapse(sqlite_service):
    remember(sqlite_service, Learnt(connection_limit=5, rate_limit=14))
    soon, later = recall(sqlite_service, 29 * 86_400), recall(sqlite_service, 31 * 86_400)
    assert (soon.connection_limit, soon.rate_limit) == (5, 14)
    assert (later.connection_limit, later.rate_limit) == (None, None)


@pytest.mark.parametrize(
    ("samples", "cap", "rate"),
    [([], None, 100), ([], 500, 100), ([900], None, 900), ([900], 500, 500), ([14] * 3, 500, 14)],
)
def test_plans_count_on_the_learnt_rate_within_the_cap(sqlite_service, samples, cap, rate):
    remember(sqlite_service, Learnt(samples=samples), rate=cap)
    settings, arms = RelaySettings.load(sqlite_service), [NormalArm(0.02, 0.002, 0.14)] * 2
    with sqlite_service.db.read() as conn:
        assert plan_schedule(conn, settings, "clicks", 3600, 10_000, arms).rate == rate


def test_the_relays_page_shows_it(service, client):
    remember(service, Learnt())
    assert "not known yet. Plans count on 100 a second" in client.get("/settings/smtp").text
    remember(service, Learnt(48, [1012.3], 50, time.time(), 1100, time.time()))
    page = client.get("/settings/smtp").text
    for words in ("about 1,012 a second", "worker: 48", "connections than 50", "at 1,100 a second"):
        assert words in page
