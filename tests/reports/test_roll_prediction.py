import math

import pytest
from sqlalchemy import update

from app import clock
from app.campaigns.run import controls
from app.db.tables.deliveries import deliveries
from app.reports import roll_prediction
from app.reports.export import recipient_rows
from app.reports.roll_prediction import check_roll, time_to_respond
from app.shop.entries import Entry
from app.shop.store import record_entries
from tests.support.campaigns import variant

# The prior Beta(12.6, 50.4), and then 6 clicks in 10.
MEAN = 18.6 / 73
VARIANCE = MEAN * (1 - MEAN) / 74


def checked(rehearsal):
    with rehearsal.service.db.read() as conn:
        return check_roll(conn, rehearsal.campaign)


def roll_of_b(rehearsal):
    """The roll's 60 messages, sent at the present time of the moved clock."""
    rehearsal.run_until("done")
    with rehearsal.service.db.write() as conn:
        conn.execute(update(deliveries).where(deliveries.c.wave == 0).values(sent_at=clock.now()))
    return rehearsal.mail()[20:]


@pytest.mark.parametrize(
    ("clicks", "verdict"), [(1, "worse"), (15, "as_expected"), (20, "as_expected"), (33, "better")]
)
def test_the_roll_is_held_against_the_winners_posterior(rehearsal, clicks, verdict):
    rehearsal.launch(80, window_seconds=3600)
    rehearsal.send_test(A=1, B=6)
    rehearsal.end_window()
    rehearsal.click(roll_of_b(rehearsal)[:clicks])
    assert checked(rehearsal) is None
    rehearsal.let_pass(hours=2)
    check = checked(rehearsal)
    margin = 1.96 * math.sqrt(VARIANCE + (MEAN * (1 - MEAN) - VARIANCE) / 60)
    assert (check.verdict, check.recipients, check.observed) == (verdict, 60, clicks / 60)
    # The hour may move the rate by a factor of exp(1.96 × 0.25).
    below, above = (math.hypot(margin, MEAN * (factor - 1)) for factor in (1 / 1.632, 1.632))
    assert (check.low, check.high) == pytest.approx((MEAN - below, MEAN + above), abs=1e-3)


def test_orders_count_only_within_the_time_that_the_test_had(rehearsal, service):
    def order(message, value):
        entry = Entry(
            id=message.recipient, email=message.recipient, value=value, occurred_at=clock.now()
        )
        record_entries(service, [entry], "API")

    prior = {"mean": 1, "sd": 0.5, "response_sd": 5}
    variants = [variant(name, prior=prior) for name in "AB"]
    rehearsal.launch(80, window_seconds=3600, metric="revenue", variants=variants)
    rehearsal.send_test()
    order(rehearsal.mail("B")[0], 50)
    rehearsal.end_window()
    prompt, late, *_ = roll_of_b(rehearsal)
    rehearsal.let_pass(minutes=50)
    order(prompt, 90)
    rehearsal.let_pass(minutes=20)
    order(late, 1000)
    assert checked(rehearsal).observed == 90 / 60
    header, *rows = recipient_rows(service, rehearsal.campaign)
    exported = {row[0]: row[header.index("revenue")] for row in rows}
    assert (exported[prompt.recipient], exported[late.recipient]) == (90, 1000)


def test_a_long_roll_is_judged_by_its_first_recipients(rehearsal, service, monkeypatch):
    monkeypatch.setattr(roll_prediction, "MAX_RECIPIENTS", 25)
    rehearsal.launch(80, window_seconds=3600)
    rehearsal.send_test(B=6)
    rehearsal.end_window()
    rehearsal.click(roll_of_b(rehearsal))
    rehearsal.let_pass(hours=2)
    assert (checked(rehearsal).recipients, checked(rehearsal).observed) == (25, 1)


def test_a_roll_before_any_test_has_nothing_to_bear_out(rehearsal):
    rehearsal.launch(scheduled_at="2099-07-01T09:00", audience_at="launch")
    controls.roll(rehearsal.service, rehearsal.id, "A", by="Owner")
    rehearsal.run_until("done")
    assert time_to_respond(rehearsal.campaign) is None
    assert checked(rehearsal) is None
