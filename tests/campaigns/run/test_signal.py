"""The step before the goal, from the plan to the report and the history."""

import re
from collections import Counter

import pytest
from sqlalchemy import text, update

from app.campaigns.draft.plan import plan_draft
from app.campaigns.run import controls
from app.campaigns.run import launch as launching
from app.campaigns.run.corrections import Correction, correct
from app.campaigns.run.results import results_of
from app.config import Config
from app.db import engine
from app.db.migrate import upgrade
from app.db.tables.campaigns import campaigns
from app.db.tables.history import past_tests
from app.planning.history import forget, record_test
from app.responses.signals import count_signals, count_untracked_in_test
from app.responses.tracking.bots import Verdict
from app.responses.tracking.recorder import wait_until_stored
from app.stats.decision.signal import FIRST_WEIGHT
from app.stats.paper.arms import Sample
from app.web.factory import create_app
from tests.campaigns.test_tracking import answer
from tests.responses.stage import Stage
from tests.support.campaigns import OWNER, PRIOR, draft_of, variant
from tests.support.readers import BROWSER
from tests.support.rows import BODY, add_campaign, all_rows
from tests.support.web import signed_in
from tests.web.editor.forms import text_of


def suggested(*changes):
    return [variant(name, prior=None) | its for name, its in zip("ABC", changes, strict=False)]


def signal_of(service, *changes, **values):
    draft = draft_of(1, variants=suggested(*changes), **values)
    with service.db.read() as conn:
        assumptions = plan_draft(conn, draft, 10_000).assumptions
    return assumptions and assumptions.signal


SAME, ORDERS = {"subject": "Sale"}, {"metric": "conversion"}
REWORDED = {"body": BODY.replace("Hello", "Dear").replace("/sale", "/sale?utm_content=b")}
VIDEO = '<a href="https://video.example.com/cats">Watch</a>'
PICTURE = '<a href="https://shop.example.com/sale"><img src="https://example.com/a.png" alt=""></a>'


@pytest.mark.parametrize(
    ("changes", "values", "expected"),
    [
        (({}, {}), {}, ("open", (0, 1))),
        ((SAME, SAME | {"body": "Other"}), {}, None),
        ((SAME, SAME | {"from_name": "Example"}), {}, None),
        ((SAME, SAME | {"from_name": "Ann"}), {}, ("open", (0, 1))),
        ((SAME, SAME, SAME | {"preheader": "Today"}), {}, ("open", (0, 0, 2))),
        ((SAME | {"arrive_at": "09:00"}, SAME | {"arrive_at": "17:00"}), {}, None),
        (({}, {}), {"metric": "open"}, None),
        ((SAME, SAME | REWORDED), ORDERS, ("click", (0, 1))),
        ((SAME, SAME), ORDERS, None),
        (({}, REWORDED), {}, ("open", (0, 1))),
        (({}, {"body": "{% if"}), ORDERS, None),
        (
            (SAME | {"arrive_at": "09:00"}, SAME | {"arrive_at": "17:00"}, {"arrive_at": "09:00"}),
            {},
            ("open", (0, 1, 2)),
        ),
        (({}, {"holdout": True}, {}), {"metric": "revenue"}, ("click", (0, None, 2))),
        (({}, {"holdout": True}), ORDERS, None),
        (({}, {"value": 0.8}), ORDERS, None),
        (({"prior": PRIOR}, {}), {}, None),
        (({}, {}), ORDERS | {"channel": "file"}, None),
        (({}, {}), {"trigger": {"on": "join"}}, ("open", (0, 1))),
        (({"prior": PRIOR}, {}), {"trigger": {"on": "join"}, "replaces_id": 1}, ("open", (0, 1))),
    ],
)
def test_which_plans_have_a_signal(sqlite_service, changes, values, expected):
    signal = signal_of(sqlite_service, *changes, **values)
    assert (signal and (signal.metric, signal.groups)) == expected


@pytest.mark.parametrize(
    ("body", "signals"),
    [
        (BODY + VIDEO, set()),
        (BODY * 2, set()),
        (VIDEO, {"open", "click"}),
        ("<p>Use the code SALE.</p>", set()),
        (PICTURE, {"click"}),
        (BODY + "Terms. " * 16_000, {"click"}),
    ],
    ids=["more links", "the link twice", "another page", "no link", "a picture", "clipped"],
)
def test_there_is_none_where_the_messages_measure_it_differently(sqlite_service, body, signals):
    goals = ("click", "conversion")
    found = (signal_of(sqlite_service, {}, {"body": body}, metric=goal) for goal in goals)
    assert {each.metric for each in found if each} == signals


def test_there_is_none_where_nobody_is_tracked(sqlite_service, monkeypatch):
    monkeypatch.setenv("TESTROLL_TRACKING", "nobody")
    assert signal_of(sqlite_service, {}, {}, **ORDERS) is None


def test_the_weight_is_learnt_from_tests_of_the_same_step_that_counted_it(service):
    def record(metric, signals):
        arms = [("A", Sample.of_rate(9000, 260), False), ("B", Sample.of_rate(9000, 200), False)]
        test = {"name": "", "metric": metric, "window_seconds": 3600, "signals": signals}
        with service.db.write() as conn:
            record_test(conn, campaign_id=add_campaign(conn).id, arms=arms, **test)

    record("conversion", ())
    assert signal_of(service, {}, {}, **ORDERS).weight == FIRST_WEIGHT
    for _ in range(3):
        record("conversion", [[9000, 800], [9000, 1100]])
    assert signal_of(service, {}, {}, metric="revenue").weight < 0
    assert signal_of(service, {}, {}).weight == FIRST_WEIGHT
    with service.db.write() as conn:
        for row in all_rows(service, past_tests):
            forget(conn, row.id)
    assert signal_of(service, {}, {}, **ORDERS).weight == FIRST_WEIGHT


def test_opens_count_without_clicks_machines_or_the_roll(service):
    stage = Stage(service)
    stage.choose(stage.a)
    stage.change([20], state="sent", sent_at=stage.sent_at)
    stage.change([4, 5], state="sending")
    stage.store(*(stage.event(reader, 5, kind="open") for reader in (0, 1, 2, 4, 5, 10, 20)))
    stage.change([4], state="sent")
    stage.store(
        stage.event(11, 5, kind="open", verdict=Verdict.APPLE_PROXY),
        stage.event(12, 40, kind="open"),
        *(stage.event(0, 10), stage.event(1, 40), stage.event(13, 10)),
    )
    by_then = stage.read(count_signals, "open", stage.at(30))
    assert by_then == {(1, stage.a): 3, (1, stage.b): 1}
    assert stage.read(count_signals, "open", None) == {(1, stage.a): 2, (1, stage.b): 2}


@pytest.mark.parametrize(("trigger", "in_b"), [(None, 2), ({"on": "join"}, 1)])
def test_clicks_count_without_orders_and_in_the_goals_time(service, trigger, in_b):
    stage = Stage(service, metric="revenue", trigger=trigger, window_seconds=20)
    stage.store(*(stage.event(reader, 5) for reader in (0, 1, 2, 10)), stage.event(11, 30))
    stage.order("kept", 0, 10)
    stage.order("refunded", 1, 10, refunded=10)
    stage.order("unclicked", 12, 10)
    stage.change([8, 9], is_untracked=True)
    for until in (None, stage.at(50)):
        assert stage.read(count_signals, "click", until) == {(1, stage.a): 2, (1, stage.b): in_b}
    assert stage.read(count_untracked_in_test) == {(1, stage.a): 2}


def launch(rehearsal, **values):
    values = {"variants": suggested({}, {}), "window_seconds": 3600, "test_size": 40} | values
    rehearsal.launch(90, **values)


def respond(rehearsal, opens, clicks):
    """So many of A's and B's recipients. Those who click are among those who open."""
    rehearsal.send_test(**dict(zip("AB", clicks, strict=True)))
    reader = create_app(rehearsal.service).test_client()
    for name, count in zip("AB", opens, strict=True):
        for message in rehearsal.mail(name)[:count]:
            reader.get(re.search(r"/m/o/[\w-]+", message.html)[0], headers={"User-Agent": BROWSER})
    assert wait_until_stored(rehearsal.service, timeout=60)


def report_of(rehearsal):
    client = signed_in(create_app(rehearsal.service))
    page = text_of(client.get(f"/campaigns/{rehearsal.id}"))
    return page, client.get(f"/api/v1/campaigns/{rehearsal.id}/report").json


CHANGE = "Opens changed the winner: on clicks alone, A was ahead."
LEAD = CHANGE.replace("winner", "leader")


def test_opens_change_the_winner_and_everything_says_so(rehearsal, service):
    launch(rehearsal)
    respond(rehearsal, opens=(6, 38), clicks=(3, 2))
    with service.db.read() as conn:
        live = results_of(conn, rehearsal.campaign).standings
    rehearsal.end_window()
    rehearsal.run_until("done")
    assert rehearsal.subjects == Counter(A=40, B=50)
    decision = rehearsal.campaign.decision
    assert decision.standings[1].chance_best == pytest.approx(live[1].chance_best, abs=0.02)
    assert decision.gain.mean > 0
    page, report = report_of(rehearsal)
    assert CHANGE in page
    assert "36 of 40 opened without clicking" in page
    assert report["verdict"].endswith(CHANGE)
    counts = {"tracked": [40, 40], "responses": [3, 36], "change": CHANGE}
    assert report["signal"] == {"metric": "open", "weight": FIRST_WEIGHT} | counts
    assert sum(CHANGE in " ".join(m.text.split()) for m in rehearsal.smtp.to(OWNER)) == 2
    assert all_rows(service, past_tests)[0].signals == [[40, 3], [40, 36]]


@pytest.mark.parametrize(("chosen", "change"), [("B", LEAD), ("A", None)], ids="BA")
def test_whoever_approves_is_told_and_may_choose_otherwise(rehearsal, chosen, change):
    launch(rehearsal, approval=True)
    respond(rehearsal, opens=(6, 38), clicks=(3, 2))
    rehearsal.end_window()
    assert LEAD in report_of(rehearsal)[0]
    controls.roll(rehearsal.service, rehearsal.id, chosen, by="Owner")
    assert report_of(rehearsal)[1]["signal"]["change"] == change


def test_a_campaign_that_was_planned_without_a_signal_decides_without(rehearsal):
    launch(rehearsal)
    plan = rehearsal.campaign.stored_plan
    del plan["assumptions"]["signal"]
    with rehearsal.service.db.write() as conn:
        conn.execute(update(campaigns).values(plan=plan))
    respond(rehearsal, opens=(6, 38), clicks=(3, 2))
    rehearsal.end_window()
    assert rehearsal.campaign.winner.name == "A"
    assert report_of(rehearsal)[1]["signal"] is None


def shop(rehearsal, clicks, orders, **values):
    """So many of A's and B's recipients click. The last of each order, without a click."""
    launch(rehearsal, metric="conversion", **values)
    rehearsal.send_test(**dict(zip("AB", clicks, strict=True)))
    client = signed_in(create_app(rehearsal.service))
    buyers = [m for n, count in zip("AB", orders, strict=True) for m in rehearsal.mail(n)[-count:]]
    bought = [{"id": f"o{n}", "email": m.recipient, "value": 30} for n, m in enumerate(buyers)]
    assert client.post("/api/v1/conversions", json=bought).status_code == 200


@pytest.mark.parametrize(
    ("body", "winner"), [(BODY, "B"), (VIDEO + BODY, "A")], ids=["same", "more"]
)
def test_clicks_on_a_further_link_win_no_test_of_orders(rehearsal, body, winner):
    shop(rehearsal, (4, 30), (4, 3), variants=suggested({}, {"body": body}))
    rehearsal.end_window()
    assert rehearsal.campaign.winner.name == winner
    page, _ = report_of(rehearsal)
    assert ("Clicks changed the winner: on orders alone, A was ahead." in page) == (winner == "B")


def test_a_correction_ends_the_signal(rehearsal, sqlite_service):
    shop(rehearsal, (4, 30), (4, 3))
    correct(sqlite_service, rehearsal.id, Correction(variant="B", body=VIDEO + BODY), by="Owner")
    rehearsal.end_window()
    assert rehearsal.campaign.winner.name == "A"
    assert report_of(rehearsal)[1]["signal"] is None
    assert all_rows(sqlite_service, past_tests)[0].signals is None


def test_a_correction_after_the_window_leaves_the_leader(rehearsal, sqlite_service):
    shop(rehearsal, (4, 30), (4, 3), approval=True)
    rehearsal.end_window()
    correct(sqlite_service, rehearsal.id, Correction(variant="B", body=VIDEO + BODY), by="Owner")
    controls.roll(sqlite_service, rehearsal.id, by="Owner")
    assert rehearsal.campaign.winner.name == "B"


def test_opens_do_not_hide_broken_links(rehearsal):
    launch(rehearsal, typical=0.8, window_seconds=86400)
    respond(rehearsal, opens=(6, 38), clicks=(0, 0))
    rehearsal.end_window()
    assert rehearsal.campaign.state == "review"
    assert "links are probably broken" in rehearsal.campaign.review_reasons[0]
    assert report_of(rehearsal)[1]["signal"]["change"] is None


def test_the_untracked_are_in_a_test_of_orders_and_not_in_its_signal(rehearsal):
    rehearsal.create(40, variants=suggested({}, {}), metric="conversion", test_size=20)
    answer(rehearsal.service, [f"reader{number}@example.com" for number in range(15)], False)
    launching.launch(rehearsal.service, rehearsal.id, by="Owner", seed=1)
    rehearsal.send_test()
    with rehearsal.service.db.read() as conn:
        results = results_of(conn, rehearsal.campaign)
    tracked = [sum("/m/c/" in message.html for message in rehearsal.mail(name)) for name in "AB"]
    assert [each.size for each in results.totals] == [20, 20]
    assert [each.size for each in results.signals[0]] == tracked
    assert sum(tracked) == 25


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_earlier_tests_stay_in_the_history_with_no_signal(request, tmp_path, kind):
    url = request.getfixturevalue("postgres").create_database() if kind == "postgres" else None
    config = Config(data_dir=tmp_path, database_url=url)
    with engine.migrator(config.sqlalchemy_url).begin() as conn:
        upgrade(conn, "0038")
        columns = "past_tests (key, name, metric, arms, recorded_at)"
        conn.execute(
            text(f"INSERT INTO {columns} VALUES ('k', 'Old', 'click', '[]', '2026-01-01')")
        )
        upgrade(conn)
        assert conn.execute(text("SELECT name, signals FROM past_tests")).all() == [("Old", None)]
