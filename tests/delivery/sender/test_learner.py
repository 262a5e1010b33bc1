import itertools
import threading
import time

import pytest

from app.db.tables.campaigns import campaigns
from app.delivery.sender import connection, learner, learnt_rate, pool
from app.delivery.sender.leases import Lease, report_load
from app.relay import learnt
from app.relay.learnt import Learnt
from app.relay.settings import RelaySettings
from tests.delivery.harness import (
    change,
    everyone_once,
    queue_campaign,
    run_due_jobs,
    send_everything,
    senders,
    use_relay,
)
from tests.support.faulty_relay import THROTTLED, TokenBucket
from tests.support.waiting import wait_for


@pytest.fixture(autouse=True)
def short_samples(monkeypatch):
    monkeypatch.setattr(learner, "SAMPLE_SECONDS", 0.15)


def known(service):
    settings = RelaySettings.load(service)
    with service.db.read() as conn:
        return learnt.load(conn, settings, time.time())


def remember(service, **values):
    settings = RelaySettings.load(service)
    with service.db.write() as conn:
        learnt.store(conn, settings, Learnt(**values))


def add_busy_worker(service, connections, rate):
    lease = Lease(service)
    with service.db.write() as conn:
        report_load(conn, lease.id, connections, rate)


def allow_connections(relay, count):
    admitted = []

    def script(step, session):
        if step == "CONNECT":
            admitted.append(session)
            return "421 Too many connections" if len(admitted) > count else None
        return None

    relay.script = script
    return admitted


def test_a_slow_relays_rate_is_learnt(sqlite_service, relay):
    use_relay(sqlite_service, relay, connections=2)
    queue_campaign(sqlite_service, 70, roll=True)
    relay.delay = 0.04
    run_due_jobs(sqlite_service)
    # Two connections carry at most one message each in 40 ms.
    assert 0 < known(sqlite_service).rate <= 2 / 0.04 * 1.25


@pytest.mark.parametrize(("size", "settings"), [(12, {}), (70, {"rate": 50})])
def test_a_small_or_capped_campaign_teaches_no_low_rate(sqlite_service, relay, size, settings):
    use_relay(sqlite_service, relay, **settings)
    remember(sqlite_service, connections=96, samples=[900.0])
    queue_campaign(sqlite_service, size, roll=True)
    run_due_jobs(sqlite_service)
    assert relay.copies() == everyone_once(size)
    assert (known(sqlite_service).connections, known(sqlite_service).rate) == (96, 900)


def test_the_next_run_starts_with_the_pool_that_was_learnt(sqlite_service, relay, monkeypatch):
    monkeypatch.setattr("app.delivery.sender.pool.MESSAGES_A_CONNECTION", 1000)
    use_relay(sqlite_service, relay)
    remember(sqlite_service, connections=20)
    queue_campaign(sqlite_service, 120, roll=True)
    relay.delay = 0.1
    run_due_jobs(sqlite_service)
    assert relay.copies() == everyone_once(120)
    assert 8 < len(relay.sessions) <= 20


@pytest.mark.parametrize(("others", "most"), [(0, 96), (1, 48), (2, 48)])
def test_only_a_lone_worker_passes_the_usual_pool(sqlite_service, relay, monkeypatch, others, most):
    monkeypatch.setattr(pool, "MESSAGES_A_CONNECTION", 1000)
    monkeypatch.setattr("app.delivery.sender.leases.LEASE_SECONDS", 600)
    use_relay(sqlite_service, relay)
    remember(sqlite_service, connections=96)
    queue_campaign(sqlite_service, 400, roll=True)
    for _ in range(others):
        add_busy_worker(sqlite_service, connections=48, rate=0)
    relay.delay = 0.25
    run_due_jobs(sqlite_service)
    assert most // 2 < len(relay.sessions) <= most


def test_a_limit_on_connections_is_summed_over_workers_and_then_shared(service, relay):
    use_relay(service, relay)
    add_busy_worker(service, connections=5, rate=0)
    relay.delay = 0.05
    allow_connections(relay, 3)
    queue_campaign(service, 20, roll=True)
    run_due_jobs(service)
    assert known(service).connection_limit == 3 + 5
    asked = allow_connections(relay, 4)
    queue_campaign(service, 20, prefix="next", roll=True)
    run_due_jobs(service)
    assert len(asked) == 8 // 2
    assert relay.copies() == everyone_once(20) | everyone_once(20, "next")


def test_a_passing_limit_on_connections_lowers_neither_the_pool_nor_plans(
    sqlite_service, relay, monkeypatch
):
    monkeypatch.setattr(pool, "KNOWN_LIMIT_SECONDS", 3600)
    use_relay(sqlite_service, relay)
    remember(sqlite_service, connections=48, samples=[900.0])
    relay.delay = 0.04
    allow_connections(relay, 1)
    queue_campaign(sqlite_service, 6, roll=True)
    run_due_jobs(sqlite_service)
    asked = allow_connections(relay, 100)
    queue_campaign(sqlite_service, 35, prefix="next", roll=True)
    run_due_jobs(sqlite_service)
    assert len(asked) == 1
    assert (known(sqlite_service).connections, known(sqlite_service).samples) == (48, [900])


def send_after_a_limit_of_one(service, relay, size):
    use_relay(service, relay)
    met_at = time.time() - pool.KNOWN_LIMIT_SECONDS
    remember(
        service, connections=48, samples=[900.0], connection_limit=1, connection_limit_at=met_at
    )
    relay.delay = 0.04
    queue_campaign(service, size, roll=True)
    run_due_jobs(service)
    assert relay.copies() == everyone_once(size)


def test_a_short_run_finds_that_a_limit_on_connections_has_gone(sqlite_service, relay):
    send_after_a_limit_of_one(sqlite_service, relay, 60)
    assert (known(sqlite_service).connection_limit, known(sqlite_service).connections) == (None, 48)


def test_a_limit_on_connections_that_holds_is_tried_once_and_counts(
    sqlite_service, relay, monkeypatch
):
    monkeypatch.setattr(pool, "KNOWN_LIMIT_SECONDS", 3600)
    asked = allow_connections(relay, 1)
    send_after_a_limit_of_one(sqlite_service, relay, 60)
    assert (len(asked), known(sqlite_service).connection_limit) == (2, 1)
    assert min(known(sqlite_service).samples) < 50


@pytest.mark.parametrize("size", [4, 30])
def test_passing_throttling_is_not_kept(sqlite_service, relay, size):
    arrivals = itertools.count()
    relay.script = lambda step, _: (
        THROTTLED if step == "MAIL" and next(arrivals) in (size // 2, size // 2 + 1) else None
    )
    use_relay(sqlite_service, relay, connections=1)
    remember(sqlite_service, samples=[900.0] * learnt.KEPT_SAMPLES)
    queue_campaign(sqlite_service, size, roll=True)
    send_everything(sqlite_service)
    assert (known(sqlite_service).rate_limit, known(sqlite_service).rate) == (None, 900)


def test_a_spell_of_throttling_is_not_kept_though_it_fills_several_samples(
    sqlite_service, relay, monkeypatch
):
    monkeypatch.setattr(learner, "HELD_SECONDS", 3600)
    send_while_throttled(
        sqlite_service, relay, lambda: 900 not in known(sqlite_service).samples[-3:]
    )
    assert (known(sqlite_service).rate_limit, known(sqlite_service).rate) == (None, 900)


def send_while_throttled(service, relay, is_enough, throttled_since=None):
    bucket = TokenBucket(20, 20, time.time())
    relay.script = lambda step, _: (
        THROTTLED if step == "MAIL" and not bucket.allows(time.time()) else None
    )
    use_relay(service, relay, connections=1)
    remember(service, samples=[900.0] * learnt.KEPT_SAMPLES, throttled_since=throttled_since)
    campaign = queue_campaign(service, 1000, roll=True)
    with pytest.MonkeyPatch.context() as patch:
        # So that the limit is met every second or two.
        patch.setattr(learnt_rate, "RISE_SECONDS", 2)
        with senders(service):
            wait_for(is_enough)
    change(service, campaigns, campaign, state="done")


def test_throttling_that_recurs_in_another_run_is_kept(sqlite_service, relay, monkeypatch):
    monkeypatch.setattr(learner, "HELD_SECONDS", 600)
    send_while_throttled(
        sqlite_service, relay, lambda: known(sqlite_service).rate_limit, time.time() - 600
    )
    assert known(sqlite_service).rate_limit <= 40


def test_the_next_run_starts_at_the_pace_that_the_relay_asked_for(sqlite_service, relay):
    send_while_throttled(sqlite_service, relay, lambda: known(sqlite_service).rate_limit)
    limit = known(sqlite_service).rate_limit
    assert 0 < limit <= 40
    assert 900 not in known(sqlite_service).samples
    relay.mend()
    queue_campaign(sqlite_service, 16, prefix="next", roll=True)
    started = time.time()
    run_due_jobs(sqlite_service)
    assert time.time() - started > 0.7 * 15 / limit


def test_a_rate_limit_that_has_gone_is_forgotten(sqlite_service, relay, monkeypatch):
    monkeypatch.setattr(learnt_rate, "RISE_SECONDS", 0.3)
    use_relay(sqlite_service, relay)
    remember(sqlite_service, rate_limit=2, rate_limit_at=time.time())
    queue_campaign(sqlite_service, 100, roll=True)
    relay.delay = 0.05
    run_due_jobs(sqlite_service)
    assert known(sqlite_service).rate_limit is None


def test_connections_that_are_never_greeted_are_given_up(sqlite_service, relay, monkeypatch):
    monkeypatch.setattr(connection, "SILENCE_SECONDS", 0.2)
    arrivals, over = itertools.count(), threading.Event()

    def greet_eight(step, _):
        if step == "CONNECT" and next(arrivals) >= 8:
            over.wait(30)

    use_relay(sqlite_service, relay)
    remember(sqlite_service, connections=20)
    queue_campaign(sqlite_service, 120, roll=True)
    relay.script, relay.delay = greet_eight, 0.1
    run_due_jobs(sqlite_service)
    over.set()
    assert relay.copies() == everyone_once(120)
    assert known(sqlite_service).connections < 20


def test_a_slow_pace_opens_only_the_connections_that_it_needs(sqlite_service, relay):
    use_relay(sqlite_service, relay, rate=40)
    remember(sqlite_service, connections=96)
    queue_campaign(sqlite_service, 60, roll=True)
    relay.delay = 0.02
    run_due_jobs(sqlite_service)
    assert relay.copies() == everyone_once(60)
    assert len(relay.sessions) <= 12
