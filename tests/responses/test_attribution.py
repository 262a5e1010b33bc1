import random
from collections import defaultdict

import pytest

from app.currency import CurrencySettings
from app.db.tables.responses import orders
from app.responses.attribution import buyers_so_far, missing_rates
from app.stats.paper.arms import Sample
from tests.responses.stage import Stage

DAY = 86_400


def test_a_holdout_is_measured_like_a_mailed_arm_without_any_click(service):
    stage = Stage(service, holdout=True, metric="revenue")
    for reader in (0, 10):
        stage.order(f"first-{reader}", reader, 30)
        stage.order(f"second-{reader}", reader, 10)
        stage.order(f"other-{reader}", reader + 1, 5)
    stage.order("not mailed yet", 20, 99)
    assert stage.samples() == [Sample.of_amounts(10, 2, [40, 5])] * 2


def test_only_orders_between_sending_and_the_end_of_the_window_count(service):
    stage = Stage(service, metric="conversion", window_seconds=20)
    for reader, seconds in enumerate([-3600, -10, 0.5, 20, 21, 7 * DAY, 8 * DAY]):
        stage.order(f"order-{reader}", reader, 10, seconds)
    assert stage.samples(until=stage.at(20))[0] == Sample.of_rate(10, 2)
    assert stage.samples(until=stage.at(30 * DAY))[0] == Sample.of_rate(10, 4)


def test_an_order_counts_for_each_campaign_that_reached_its_buyer(service):
    first = Stage(service, metric="revenue")
    second = Stage(service, metric="revenue", contact_ids=first.contact_ids[::-1])
    first.order("1", 10, 25)
    assert [sample.total for sample in first.samples() + second.samples()] == [0, 25, 0, 25]


def test_a_free_order_converts_and_one_refunded_in_full_does_not(service):
    stage = Stage(service, metric="conversion")
    stage.order("sign-up", 0, 0)
    stage.order("returned", 10, 30, refunded=30)
    assert stage.responders() == [1, 0]


def test_another_currency_is_converted_or_reported_as_missing(service):
    stage = Stage(service, metric="revenue")
    for reader, currency in enumerate(["eur", "EUR", "JPY", None]):
        stage.order(f"order-{reader}", reader, 100, currency=currency)
    assert missing_rates(stage.read(buyers_so_far)) == ["JPY"]
    CurrencySettings(code="eur", rates="JPY = 0.25").save(service)
    assert missing_rates(stage.read(buyers_so_far)) == []
    assert stage.samples()[0] == Sample.of_amounts(10, 4, [100, 100, 100, 25])


def test_random_orders_add_up_as_they_do_by_hand(service):
    stage, draw, spent = Stage(service, metric="revenue"), random.Random(6), defaultdict(float)
    for number in range(80):
        reader, value = draw.randrange(30), round(draw.uniform(-20, 90), 2)
        seconds = draw.choice([-20, 1, 30, 50])
        stage.order(str(number), reader, value, seconds)
        spent[reader] += value if seconds in (1, 30) else 0
    for arm, sample in enumerate(stage.samples(until=stage.at(40))):
        amounts = [spent[10 * arm + reader] for reader in range(10)]
        assert sample.total == pytest.approx(sum(amounts))
        assert sample.sum_of_squares == pytest.approx(sum(amount**2 for amount in amounts))


@pytest.mark.parametrize("seconds", [-DAY, 10])
def test_a_small_test_reads_few_of_a_busy_shops_orders(sqlite_service, seconds):
    stage, steps = Stage(sqlite_service, metric="revenue"), []
    stage.order("theirs", 0, 10)
    other = {"is_refund": False, "source": "API", "value": 1, "refunded": 0}
    rows = [{"reference": str(number), "contact_id": number} for number in range(100, 20_100)]
    with sqlite_service.db.write() as conn:
        conn.execute(orders.insert().values(**other, occurred_at=stage.at(seconds)), rows)

    def revenues(conn, campaign):
        conn.connection.driver_connection.set_progress_handler(lambda: steps.append(1), 1)
        return [buyer.revenue for buyer in buyers_so_far(conn, campaign)]

    assert stage.read(revenues) == [10]
    assert 0 < len(steps) < len(rows) / 4


def test_a_further_look_reads_only_the_orders_that_have_changed(sqlite_service):
    stage, steps = Stage(sqlite_service, metric="revenue"), []
    theirs = {"is_refund": False, "source": "API", "value": 1, "refunded": 0}
    rows = [{"reference": str(n), "contact_id": stage.contact_ids[n % 20]} for n in range(5000)]
    with sqlite_service.db.write() as conn:
        conn.execute(orders.insert().values(**theirs, occurred_at=stage.at(9)), rows)
    stage.order("refunded", 0, 100)
    for _ in range(2):
        stage.read(buyers_so_far)
    stage.order("refunded", 0, -40)
    stage.order("new", 0, 7)

    def revenue(conn, campaign):
        conn.connection.driver_connection.set_progress_handler(lambda: steps.append(1), 1)
        return buyers_so_far(conn, campaign).revenue

    assert stage.read(revenue) == 5067
    assert 0 < len(steps) < len(rows)
