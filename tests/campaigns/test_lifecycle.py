import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import update

from app.audience.suppression import suppress
from app.campaigns import lifecycle
from app.campaigns.lifecycle import advance
from app.campaigns.run import controls
from app.campaigns.run.recipients import release_wave
from app.campaigns.state import StaleRevisionError
from app.clock import now
from app.db.tables.deliveries import deliveries
from app.db.tables.history import past_tests
from app.delivery.settings import RollSettings
from tests.support.campaigns import OWNER, variant
from tests.support.rows import all_rows


def test_the_variant_with_more_clicks_goes_to_everyone_else(rehearsal, service):
    rehearsal.launch(size=50, window_seconds=3600)
    rehearsal.send_test(A=2, B=5)
    assert rehearsal.subjects == {"A": 10, "B": 10}
    rehearsal.end_window()
    rehearsal.run_until("done")

    assert rehearsal.subjects == {"A": 10, "B": 40}
    assert set(Counter(message.recipient for message in rehearsal.mail()).values()) == {1}
    assert rehearsal.events == ["created", "launched", "wave", "window", "decision", "done"]
    # A mean of 0.2 and a deviation of 0.05 are Beta(12.6, 50.4).
    means = [standing.mean for standing in rehearsal.campaign.decision.standings]
    assert means == pytest.approx([14.6 / 73, 17.6 / 73])
    told = [message.subject for message in rehearsal.smtp.to(OWNER)]
    assert [subject for subject in told if "won" in subject] == ["Spring sale: B won"]


def test_nothing_is_decided_before_the_window_ends(rehearsal):
    rehearsal.launch()
    rehearsal.send_test(B=5)
    rehearsal.let_pass(minutes=59)
    rehearsal.tick()
    assert rehearsal.campaign.state == "waiting"


def test_the_posterior_decides_and_not_the_raw_rate(rehearsal):
    trusted = variant("A", prior={"mean": 0.4, "sd": 0.02})
    rehearsal.launch(variants=[trusted, variant("B")])
    rehearsal.send_test(A=3, B=5)
    rehearsal.end_window()
    assert rehearsal.campaign.winner.name == "A"


def test_value_and_cost_decide_with_the_rate(rehearsal):
    rehearsal.launch(variants=[variant("A", value=3, cost=0.1), variant("B")])
    rehearsal.send_test(A=2, B=5)
    rehearsal.end_window()
    assert rehearsal.campaign.winner.name == "A"


def test_a_person_who_clicks_twice_counts_once(rehearsal):
    rehearsal.launch()
    rehearsal.send_test(B=2)
    rehearsal.click(rehearsal.mail("A")[:1] * 5)
    rehearsal.end_window()
    assert [sample.responders for sample in rehearsal.campaign.decision.samples[0]] == [1, 2]


def test_a_click_after_the_window_does_not_count_even_if_the_decision_is_late(rehearsal):
    rehearsal.launch()
    rehearsal.send_test(B=1)
    rehearsal.let_pass(hours=5)
    rehearsal.click(rehearsal.mail("A"))
    rehearsal.tick("advance")
    assert rehearsal.campaign.winner.name == "B"


def test_a_tie_is_reported_as_one(rehearsal):
    rehearsal.launch()
    rehearsal.send_test(A=2, B=2)
    rehearsal.end_window()
    assert rehearsal.campaign.decision.tied
    (notice,) = rehearsal.notices("winner_chosen")
    assert "tie" in notice.title


@pytest.mark.parametrize(("test_size", "state"), [(10, "rolling"), (25, "review")])
def test_silence_goes_to_review_only_where_it_is_implausible(rehearsal, test_size, state):
    # Under Beta(12.6, 50.4), 20 silent recipients have a chance of 1.5%, and 50 of 0.007%.
    rehearsal.launch(size=60, test_size=test_size, window_seconds=3600)
    rehearsal.send_test()
    rehearsal.end_window()
    assert rehearsal.campaign.state == state
    warnings = [notice.body for notice in rehearsal.notices("attention")]
    assert any("links are probably broken" in body for body in warnings) == (state == "review")


@pytest.mark.parametrize(
    ("limit", "late", "state"), [(None, 23, "rolling"), (None, 25, "review"), (2, 3, "review")]
)
@pytest.mark.parametrize("timing", [{}, {"window_seconds": 3600}])
def test_an_overdue_roll_waits_for_a_person(rehearsal, limit, late, state, timing):
    if limit:
        RollSettings(overdue_hours=limit).save(rehearsal.service)
    rehearsal.launch(**timing)
    rehearsal.send_test(B=5)
    rehearsal.let_pass(hours=late)
    rehearsal.end_window()
    assert rehearsal.campaign.state == state
    assert len(rehearsal.notices("attention")) == (state == "review")


def test_a_scheduled_campaign_starts_at_its_time(rehearsal):
    rehearsal.launch(scheduled_at=now() + timedelta(hours=2))
    rehearsal.let_pass(minutes=119)
    rehearsal.tick()
    rehearsal.tick()
    assert (rehearsal.campaign.state, rehearsal.mail()) == ("scheduled", [])
    rehearsal.let_pass(minutes=2)
    rehearsal.run_until("waiting")
    assert len(rehearsal.mail()) == 20


def test_an_overdue_start_is_paused_until_a_person_resumes_it(rehearsal):
    rehearsal.launch()
    rehearsal.let_pass(days=3)
    rehearsal.run_until("paused")
    assert "3 days ago" in rehearsal.notices("attention")[0].body
    controls.resume(rehearsal.service, rehearsal.id, by="Owner")
    rehearsal.run_until("waiting")


def test_with_approval_nothing_is_rolled_until_a_person_says_so(rehearsal):
    rehearsal.launch(approval=True)
    rehearsal.send_test(B=5)
    rehearsal.end_window()
    rehearsal.tick()
    assert (rehearsal.campaign.state, len(rehearsal.mail())) == ("review", 20)
    controls.roll(rehearsal.service, rehearsal.id, by="Owner")
    rehearsal.run_until("done")
    assert rehearsal.subjects == {"A": 10, "B": 30}


def test_one_variant_is_a_plain_send(rehearsal):
    rehearsal.launch(size=5, variants=[variant("A", prior=None)])
    rehearsal.run_until("done")
    assert rehearsal.subjects == {"A": 5}
    assert rehearsal.notices("winner_chosen") == []


def test_where_no_test_is_worth_running_the_better_prior_goes_to_everyone(rehearsal):
    priors = [{"mean": 0.1, "sd": 0.001}, {"mean": 0.3, "sd": 0.001}]
    variants = [variant(name, prior=prior) for name, prior in zip("AB", priors, strict=True)]
    rehearsal.launch(size=12, variants=variants, test_size=None, window_seconds=3600)
    rehearsal.run_until("done")
    assert rehearsal.subjects == {"B": 12}


def test_a_test_of_the_whole_list_finishes(rehearsal):
    rehearsal.launch(size=20)
    rehearsal.send_test(B=3)
    rehearsal.end_window()
    rehearsal.run_until("done")
    assert rehearsal.counts == {"sent": 20}


def test_someone_who_unsubscribes_during_the_window_is_skipped(rehearsal, service):
    rehearsal.launch()
    rehearsal.send_test(B=5)
    tested = {message.recipient for message in rehearsal.mail()}
    leaver = min({f"reader{number}@example.com" for number in range(40)} - tested)
    with service.db.write() as conn:
        suppress(conn, leaver, "unsubscribed")
    rehearsal.end_window()
    rehearsal.run_until("done")
    assert rehearsal.smtp.to(leaver) == []
    assert rehearsal.counts == {"sent": 39, "skipped": 1}


def test_the_window_is_stretched_to_the_end_of_the_quiet_hours(rehearsal):
    rehearsal.let_pass(seconds=(datetime(2031, 5, 1, 21, 30, tzinfo=UTC) - now()).total_seconds())
    rehearsal.launch(quiet_hours={"start": "22:00", "end": "07:00"})
    rehearsal.send_test(B=5)
    rehearsal.end_window()
    assert rehearsal.campaign.state == "waiting"
    assert rehearsal.campaign.next_step_at == datetime(2031, 5, 2, 7, tzinfo=UTC)
    rehearsal.let_pass(hours=9)
    rehearsal.run_until("done")


def test_workers_that_close_the_window_together_decide_once(rehearsal, service):
    rehearsal.launch()
    rehearsal.send_test(B=5)
    rehearsal.let_pass(hours=5)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(advance, [service] * 4, [threading.Event()] * 4))
    assert rehearsal.events.count("decision") == 1
    assert len(rehearsal.notices("winner_chosen")) == 1
    assert len(all_rows(service, past_tests)) == 1


def test_a_step_begun_before_a_pause_changes_nothing(rehearsal, service):
    rehearsal.launch()
    rehearsal.send_test(B=5)
    rehearsal.let_pass(hours=2)
    as_read = rehearsal.campaign
    controls.pause(service, rehearsal.id, by="Owner")
    with pytest.raises(StaleRevisionError):
        lifecycle.close_window(service, as_read)
    assert rehearsal.campaign.decision is None
    assert rehearsal.campaign.waves[0].samples is None


def defer(rehearsal, positions):
    later = {"state": "retrying", "due_at": now() + timedelta(days=9)}
    with rehearsal.service.db.write() as conn:
        conn.execute(update(deliveries).where(deliveries.c.position.in_(positions)).values(later))


@pytest.mark.parametrize(
    ("deferred", "at_once", "after_two_hours"),
    [(3, "waiting", "waiting"), (8, "testing", "waiting"), (11, "testing", "testing")],
)
def test_only_a_few_retries_let_the_window_open(rehearsal, deferred, at_once, after_two_hours):
    rehearsal.launch(window_seconds=86400)
    rehearsal.tick("enrol", "advance")
    defer(rehearsal, range(deferred))
    rehearsal.tick("send")
    rehearsal.tick("advance")
    assert rehearsal.campaign.state == at_once
    rehearsal.let_pass(hours=2)
    rehearsal.tick("advance")
    assert rehearsal.campaign.state == after_two_hours


def test_retries_of_an_earlier_wave_do_not_hold_up_a_later_one(rehearsal):
    rehearsal.launch()
    rehearsal.send_test()
    defer(rehearsal, range(3))
    with rehearsal.service.db.write() as conn:
        release_wave(conn, rehearsal.campaign, [1, 1], "A small wave.")
    rehearsal.tick("send")
    rehearsal.tick("advance")
    assert rehearsal.campaign.state == "waiting"


def test_a_campaign_is_not_done_until_its_owner_has_been_told(rehearsal):
    rehearsal.launch(window_seconds=3600)
    rehearsal.send_test(B=5)
    rehearsal.end_window()
    for _ in range(4):
        rehearsal.tick("send", "advance")
    assert (rehearsal.counts, rehearsal.campaign.state) == ({"sent": 40}, "rolling")
    rehearsal.run_until("done")
    notice = rehearsal.smtp.to(OWNER)[-1].text
    assert "Finished: 40 sent." in notice
    assert "B: 5 of 10 clicked, estimated rate 24.11%" in notice


def test_a_roll_that_runs_into_the_quiet_hours_waits_for_their_end(rehearsal):
    rehearsal.let_pass(seconds=(datetime(2031, 5, 1, 20, 30, tzinfo=UTC) - now()).total_seconds())
    rehearsal.launch(window_seconds=3600, quiet_hours={"start": "22:00", "end": "07:00"})
    rehearsal.send_test(B=5)
    rehearsal.end_window()
    rehearsal.let_pass(hours=1)
    rehearsal.tick("advance")
    rehearsal.tick()
    assert (rehearsal.campaign.state, len(rehearsal.mail())) == ("rolling", 20)
    rehearsal.let_pass(hours=9)
    rehearsal.run_until("done")
    assert len(rehearsal.mail()) == 40
