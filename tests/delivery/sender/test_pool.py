import itertools

import pytest

from app.delivery.sender.pool import FIRST_CONNECTIONS, MAX_CONNECTIONS, USUAL_CONNECTIONS, PoolSize
from tests.delivery.harness import (
    everyone_once,
    notices_of,
    queue_campaign,
    run_due_jobs,
    send_everything,
    states,
    trouble,
    use_relay,
)


def sizes_over(seconds, pool, rate_with, busy_share=1.0, refused_share=0.0, allowed=1000, start=0):
    sizes = []
    for tick in range(10 * start, 10 * (start + seconds)):
        if pool.size > allowed:
            pool.refused(allowed, tick / 10, is_limit=True)
        pool.accepted += rate_with(pool.size) // 10
        pool.late_refusals = int(refused_share * pool.accepted)
        pool.observe(pool.size, int(busy_share * pool.size), tick / 10)
        sizes.append(pool.size)
    return sizes


def test_it_reaches_the_ceiling_in_a_second_if_every_connection_to_a_distant_relay_helps():
    sizes = sizes_over(10, PoolSize(None), lambda size: 25 * size)
    assert set(sizes[10:]) == {MAX_CONNECTIONS}


def test_a_short_stall_after_growing_does_not_shrink_it():
    ticks = itertools.count()
    sizes = sizes_over(10, PoolSize(None), lambda size: 0 if 6 <= next(ticks) < 9 else 250 * size)
    assert sizes == sorted(sizes)
    assert sizes[-1] == USUAL_CONNECTIONS


def test_it_stays_where_more_stop_helping():
    sizes = sizes_over(300, PoolSize(None), lambda size: 250 * min(size, 16))
    assert max(sizes) == 32
    assert sizes.count(16) > 0.95 * len(sizes)


@pytest.mark.parametrize(("helping", "kept", "most"), [(16, 32, 48), (48, 48, 96)])
def test_it_keeps_no_more_than_usual_unless_they_help(helping, kept, most):
    sizes = sizes_over(300, PoolSize(None), lambda size: 25 * min(size, helping))
    assert max(sizes) == most
    assert sizes.count(kept) > 0.95 * len(sizes)


def test_a_relay_that_allows_fifty_is_asked_for_more_only_once():
    sizes = sizes_over(2000, PoolSize(None), lambda size: 25 * size, allowed=50)
    assert sizes.count(MAX_CONNECTIONS) == 1
    assert set(sizes[10:]) == {USUAL_CONNECTIONS}


def test_an_earlier_size_returns_as_soon_as_the_relay_takes_mail():
    pool = PoolSize(None)
    pool.resume(MAX_CONNECTIONS)
    assert set(sizes_over(5, pool, lambda size: 0)) == {FIRST_CONNECTIONS}
    assert sizes_over(1, pool, lambda size: 25 * size, start=5)[1] == MAX_CONNECTIONS


def test_a_known_limit_is_tried_late_with_one_connection_and_left_once_it_has_gone():
    pool = PoolSize(None)
    pool.resume(MAX_CONNECTIONS)
    pool.expect_limit(5, met_at=0)
    sizes = sizes_over(100, pool, lambda size: 25 * size, allowed=5)
    assert (set(sizes[:300]), sizes.count(6), max(sizes)) == ({5}, 2, 6)
    assert sizes_over(130, pool, lambda size: 25 * size, start=100)[-1] == MAX_CONNECTIONS
    assert pool.limit is None


@pytest.mark.parametrize("size", [1, 12, USUAL_CONNECTIONS])
def test_a_size_from_a_bad_spell_is_outgrown(size):
    pool = PoolSize(None)
    pool.resume(size)
    sizes_over(40, pool, lambda size: 25 * size)
    assert pool.proven == MAX_CONNECTIONS


def test_an_earlier_size_is_given_up_if_it_now_slows_the_relay():
    pool = PoolSize(None)
    pool.resume(MAX_CONNECTIONS, rate=2000)
    sizes = sizes_over(60, pool, lambda size: 2400 // size)
    assert sizes.count(MAX_CONNECTIONS) < 200
    assert pool.proven == FIRST_CONNECTIONS


def test_an_earlier_size_is_kept_while_it_carries_its_rate():
    pool = PoolSize(None)
    pool.resume(MAX_CONNECTIONS, rate=3000)
    assert set(sizes_over(20, pool, lambda size: 25 * size)[2:]) == {MAX_CONNECTIONS}


def test_a_pool_that_never_fills_shrinks_too():
    pool = PoolSize(None)
    pool.resume(MAX_CONNECTIONS)
    for tick in range(100):
        pool.accepted += 10
        pool.observe(min(pool.size, 60), 2, tick / 10)
    assert pool.size == FIRST_CONNECTIONS


def test_idle_connections_prove_no_size():
    pool = PoolSize(None)
    pool.resume(MAX_CONNECTIONS)
    assert sizes_over(20, pool, lambda size: 100, busy_share=0.1)[-1] == FIRST_CONNECTIONS
    assert pool.proven is None


@pytest.mark.parametrize("reason", [{"busy_share": 0.3}, {"refused_share": 0.1}])
def test_it_does_not_grow_while_idle_or_often_refused(reason):
    sizes = sizes_over(10, PoolSize(None), lambda size: 25 * size, **reason)
    assert set(sizes) == {FIRST_CONNECTIONS}


def test_a_providers_limit_holds_unless_a_number_is_set():
    unset, fixed = PoolSize(None), PoolSize(20)
    for pool in (unset, fixed):
        pool.limit_to(3)
    fixed.refused(others=1, now=0)
    assert set(sizes_over(10, unset, lambda size: 25 * size)) == {3}
    assert set(sizes_over(10, fixed, lambda size: 25 * size)) == {20}


def test_a_slow_relay_gets_more_connections(sqlite_service, relay):
    use_relay(sqlite_service, relay)
    queue_campaign(sqlite_service, 150, roll=True)
    relay.delay = 0.25
    run_due_jobs(sqlite_service)
    assert relay.copies() == everyone_once(150)
    assert len(relay.sessions) > FIRST_CONNECTIONS


@pytest.mark.parametrize("step", ["CONNECT", "MAIL"])
def test_a_relay_that_objects_keeps_the_connections_that_it_allows(sqlite_service, relay, step):
    arrivals, numbers = itertools.count(), {}

    def allow_three(at, session):
        if at == "CONNECT":
            numbers[session] = next(arrivals)
        is_extra = at == step and numbers[session] >= 3
        return "421 Too many concurrent SMTP connections" if is_extra else None

    use_relay(sqlite_service, relay)
    queue_campaign(sqlite_service, 30, roll=True)
    relay.script, relay.delay = allow_three, 0.05
    send_everything(sqlite_service)
    assert (states(sqlite_service), relay.copies()) == ({"sent": 30}, everyone_once(30))
    assert (trouble(sqlite_service), notices_of(sqlite_service)) == (None, [])
    assert len(relay.sessions) <= 2 * FIRST_CONNECTIONS
