import pytest
from sqlalchemy import update

from app.campaigns.run.gains import TotalGain, total_gains
from app.db.tables.deliveries import deliveries
from app.reports.campaign import status_of
from app.reports.overview import overview_of
from tests.support.ongoing import JOIN, Ongoing, of
from tests.support.rows import add_campaign, add_variant


def add_test(conn, mean, margin, variants=2, value=1, responders=5, **values):
    gain = {"mean": mean, "low": mean - margin, "high": mean + margin}
    decision = {"winner": 0, "tied": False, "chosen_by": None, "standings": [], "roll_size": 900}
    decision |= {"gain": gain, "samples": [[{"size": 50, "responders": responders}]]}
    campaign = add_campaign(conn, **{"state": "done", "decision": decision} | values)
    for position in range(variants):
        add_variant(conn, campaign.id, position, value=value)


def test_gains_add_up_by_unit_and_errors_that_rest_on_typed_priors_do_not_cancel(service):
    with service.db.write() as conn:
        add_test(conn, 100, 30)
        add_test(conn, -20, 40, variants=3)
        add_test(conn, 7, 2, metric="open")
        add_test(conn, 500, 9, value=12)
        assert total_gains(conn) == [
            TotalGain(80, 10, 150, "clicks", 2, "deadline"),
            TotalGain(7, 5, 9, "opens", 1, "deadline"),
            TotalGain(500, 491, 509, "profit", 1, "deadline"),
        ]


@pytest.mark.parametrize(
    "unreal",
    [
        {"sandboxed": True},
        {"is_sample": True},
        {"state": "cancelled"},
        {"variants": 1},
        {"responders": 0},
    ],
)
def test_only_a_test_that_was_rolled_to_real_readers_counts(sqlite_service, unreal):
    with sqlite_service.db.write() as conn:
        add_test(conn, 100, 30, **unreal)
        assert total_gains(conn) == []


def test_unknown_deliveries_need_attention_for_some_days(rehearsal):
    def reasons():
        with rehearsal.service.db.read() as conn:
            return [item.reason for item in overview_of(conn).attention]

    rehearsal.launch()
    rehearsal.send_test(B=4)
    rehearsal.end_window()
    rehearsal.run_until("done")
    assert reasons() == []
    with rehearsal.service.db.write() as conn:
        conn.execute(update(deliveries).where(deliveries.c.position < 2).values(state="unknown"))
    assert reasons() == ["2 messages may or may not have arrived."]
    rehearsal.let_pass(days=4)
    assert reasons() == []


def test_ongoing_campaigns_counted_together_are_as_each_counted_alone(service, smtp, let_pass):
    run = Ongoing(service, smtp, let_pass)
    run.begin(JOIN)
    run.click(of("B", run.welcome(8)))
    run.work(minutes=61)
    run.welcome(7)
    states = {8: "failed", 9: "unknown", 10: "skipped", 11: "retrying", 12: "held"}
    with service.db.write() as conn:
        for position, state in states.items():
            conn.execute(
                update(deliveries).where(deliveries.c.position == position).values(state=state)
            )
        conn.execute(
            update(deliveries).where(deliveries.c.position == 13).values(is_untracked=True)
        )
    run.begin_series(JOIN)
    run.add_step()
    run.welcome(3)
    with service.db.snapshot() as conn:
        step, _, decided = running = overview_of(conn).running
        assert [each.status for each in running] == [status_of(conn, r.campaign) for r in running]
    assert step.status.deliveries["pending"] == 3
    assert (decided.status.arrivals.tested, decided.status.arrivals.rolled) == (8, 3)
    assert (decided.status.deliveries["sent"], decided.status.untracked) == (10, 1)
