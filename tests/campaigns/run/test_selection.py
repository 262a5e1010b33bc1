"""A large launch, whose recipients a worker selects. Here every list counts as large."""

import errno
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta

import pytest
from sqlalchemy import func, select, update

from app.audience.contacts import put_on_list
from app.audience.erasure import erase
from app.campaigns.draft.drafts import save_draft
from app.campaigns.run import controls, estimate, recipients, selection
from app.campaigns.run.launch import launch
from app.clock import now
from app.db.engine import Database
from app.db.tables.audience import contacts
from app.db.tables.campaigns import enrolment_parts
from app.db.tables.selections import selections
from app.errors import InputError
from app.operations.backup import back_up
from app.operations.restore import restore
from app.web.api.campaign_schemas import describe
from tests.support.campaigns import draft_of, readers_csv
from tests.support.lists import finish_import, queue_import
from tests.support.rows import all_rows
from tests.support.waiting import wait_for


@pytest.fixture(autouse=True)
def large_lists(monkeypatch):
    monkeypatch.setattr(selection, "SMALL_LISTS", 0)
    monkeypatch.setattr(recipients, "PART_SIZE", 7)


@pytest.fixture
def half_way(monkeypatch):
    """`half_way(action)` has it called once, when a selection has stored its second part."""

    def arrange(action):
        actions = iter([lambda: None, action])
        monkeypatch.setattr(Database, "give_way", lambda _: next(actions, lambda: None)())

    return arrange


def die():
    raise SystemExit


def enrolled(rehearsal):
    """The contact ids in order, once nothing is left to do."""
    rehearsal.tick("select", "enrol")
    rows = rehearsal.deliveries
    assert [row.position for row in rows] == list(range(rehearsal.campaign.population or 0))
    assert all_rows(rehearsal.service, selections) == []
    assert all_rows(rehearsal.service, enrolment_parts) == []
    return [row.contact_id for row in rows]


def test_a_worker_draws_the_order_that_the_request_would(rehearsal, service, monkeypatch):
    rehearsal.launch()
    launched = rehearsal.campaign
    rehearsal.tick("advance", "enrol")
    assert (launched.population, launched.plan.sizes, rehearsal.deliveries) == (40, [10, 10], [])
    by_worker = enrolled(rehearsal)
    assert (rehearsal.campaign.plan, rehearsal.events[-1]) == (launched.plan, "launched")
    monkeypatch.setattr(selection, "SMALL_LISTS", 40)
    rehearsal.launch()
    assert rehearsal.campaign.enrolled == 0
    assert enrolled(rehearsal) == by_worker


def test_a_test_too_large_for_the_audience_is_refused_at_once(rehearsal):
    with pytest.raises(InputError, match="at most 20"):
        rehearsal.launch(test_size=21)
    assert all_rows(rehearsal.service, selections) == []


def test_later_contacts_and_imports_stay_out_even_during_a_pause(rehearsal, service):
    rehearsal.create(45)
    rehearsal.launch(40)
    controls.pause(service, rehearsal.id, by="Owner")
    with service.db.write() as conn:
        put_on_list(conn, rehearsal.list_id, "late@example.com")
    known_people = queue_import(service, rehearsal.list_id, readers_csv(45))
    assert finish_import(service, known_people).state == "queued"
    assert len(enrolled(rehearsal)) == 40
    assert finish_import(service, known_people).state == "done"
    assert rehearsal.campaign.state == "paused"


def test_an_audience_that_shrinks_meanwhile_is_planned_again(rehearsal):
    rehearsal.launch()
    with rehearsal.service.db.write() as conn:
        erase(conn, "reader3@example.com")
    assert len(enrolled(rehearsal)) == rehearsal.campaign.plan.population == 39
    assert rehearsal.events[-1] == "audience"


def test_an_audience_that_becomes_too_small_for_its_test_pauses(rehearsal):
    rehearsal.launch(20)
    with rehearsal.service.db.write() as conn:
        erase(conn, "reader3@example.com")
    rehearsal.run_until("paused")
    assert "at most 9" in rehearsal.campaign.review_reasons[0]
    assert rehearsal.deliveries == []


def test_an_audience_that_is_fixed_at_the_start_takes_the_same_way(rehearsal):
    rehearsal.launch(scheduled_at=now() + timedelta(hours=1), audience_at="start")
    with rehearsal.service.db.write() as conn:
        put_on_list(conn, rehearsal.list_id, "late@example.com")
    rehearsal.let_pass(seconds=3605)
    for _ in range(2):
        rehearsal.tick("advance")
    assert len(enrolled(rehearsal)) == 41
    assert rehearsal.events.count("audience") == 1


def test_another_worker_begins_again_after_a_crash(rehearsal, service, half_way):
    rehearsal.launch()
    half_way(die)
    with pytest.raises(SystemExit):
        rehearsal.tick("select")
    rehearsal.tick()
    assert (len(all_rows(service, enrolment_parts)), rehearsal.deliveries) == (2, [])
    rehearsal.let_pass(seconds=11)
    assert len(set(enrolled(rehearsal))) == 40


def test_a_frozen_worker_that_wakes_changes_nothing(rehearsal, service, half_way):
    def take_over():
        rehearsal.let_pass(seconds=11)
        rehearsal.tick("select")

    rehearsal.launch()
    half_way(take_over)
    assert len(set(enrolled(rehearsal))) == 40


def test_a_stopping_worker_hands_over_at_once(rehearsal, half_way):
    stopping = threading.Event()
    rehearsal.launch()
    half_way(stopping.set)
    selection.run_selections(rehearsal.service, stopping)
    assert rehearsal.campaign.enrolled is None
    assert len(set(enrolled(rehearsal))) == 40


def test_workers_at_once_enrol_everyone_once(rehearsal, service):
    rehearsal.launch()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: rehearsal.tick("select", "enrol"), range(4)))
    assert len(set(enrolled(rehearsal))) == 40


@pytest.mark.parametrize("control", [controls.cancel, controls.unschedule])
def test_stopping_the_campaign_half_way_leaves_nothing(rehearsal, service, half_way, control):
    def stop():
        control(service, rehearsal.id, by="Owner")
        rehearsal.tick("enrol")

    rehearsal.launch()
    half_way(stop)
    assert enrolled(rehearsal) == []


def test_a_second_launch_gets_nothing_of_the_first(rehearsal, service, half_way):
    def launch_again():
        controls.unschedule(service, rehearsal.id, by="Owner")
        launch(service, rehearsal.id, by="Owner", seed=2)

    rehearsal.launch(seed=2)
    expected = enrolled(rehearsal)
    rehearsal.launch(seed=1)
    half_way(launch_again)
    assert enrolled(rehearsal) == expected


def test_a_backup_from_half_way_mails_nobody_twice(rehearsal, half_way, tmp_path):
    service, backup = rehearsal.service, tmp_path / "backup"
    rehearsal.launch()
    half_way(lambda: back_up(service, backup))
    rehearsal.send_test()
    restore(service, backup)
    rehearsal.let_pass(seconds=11)
    assert len(enrolled(rehearsal)) == 20
    controls.resume(service, rehearsal.id, by="Owner")
    rehearsal.run_until("waiting")
    assert len({each.recipient for each in rehearsal.mail()}) == len(rehearsal.mail()) == 40


def test_a_huge_audience_is_estimated_and_then_planned_exactly(rehearsal, service, monkeypatch):
    def population():
        with service.db.read() as conn:
            described = describe(conn, rehearsal.campaign)
        return described.population, described.is_estimate

    monkeypatch.setattr(estimate, "COUNTED_LISTS", 100)
    monkeypatch.setattr(estimate, "SAMPLE_SIZE", 120)
    # Name1, Name10 to Name19, and Name100 to Name199.
    some = [{"field": "first_name", "operator": "contains", "value": "Name1"}]
    rehearsal.launch(200, conditions=some, test_size=5)
    assert population() == (pytest.approx(111, abs=25), True)
    assert (len(enrolled(rehearsal)), population()) == (111, (111, False))
    assert rehearsal.events[-2:] == ["launched", "audience"]
    with pytest.raises(InputError, match="With 111 recipients"):
        rehearsal.launch(200, conditions=some, test_size=56)


def test_an_estimate_of_the_tracked_gives_way_to_their_number(rehearsal, service, monkeypatch):
    monkeypatch.setattr(estimate, "COUNTED_LISTS", 100)
    monkeypatch.setattr(estimate, "SAMPLE_SIZE", 120)
    rehearsal.create(200)
    with service.db.write() as conn:
        first = conn.scalar(select(func.min(contacts.c.id)))
        for number in range(200):
            # The 25th shows that the day comes first, so half are after 5 March.
            day = ("25/01", "03/04")[number % 2]
            values = {"fields": {"born": f"{day}/1990"}, "tracking": number % 10 != 1}
            conn.execute(update(contacts).where(contacts.c.id == first + number).values(values))
    later = [{"field": "born", "operator": "greater_than", "value": "1990-03-05"}]
    rehearsal.launch(200, conditions=later, test_size=5)
    plan = rehearsal.campaign.plan
    assert plan.is_estimate
    assert (plan.population, plan.tracked) == pytest.approx((100, 80), abs=15)
    order = enrolled(rehearsal)
    assert (len(order), rehearsal.campaign.plan.tracked) == (100, 80)
    assert sorted(order[80:]) == list(range(first + 1, first + 200, 10))


def test_a_later_start_takes_nothing_from_an_unscheduled_launch(rehearsal, service, half_way):
    def narrow_and_schedule():
        controls.unschedule(service, rehearsal.id, by="Owner")
        one = [{"field": "first_name", "operator": "contains", "value": "Name1"}]
        start = {"scheduled_at": now() + timedelta(hours=1), "audience_at": "start"}
        draft = draft_of(rehearsal.list_id, conditions=one, test_size=2, **start)
        save_draft(service, rehearsal.id, draft)
        launch(service, rehearsal.id, by="Owner")

    rehearsal.launch()
    half_way(narrow_and_schedule)
    rehearsal.tick("select", "enrol")
    assert (rehearsal.campaign.enrolled, rehearsal.deliveries) == (None, [])
    rehearsal.let_pass(seconds=3605)
    rehearsal.tick("advance")
    assert len(enrolled(rehearsal)) == 11


def test_a_selection_that_keeps_failing_pauses_and_lets_imports_go_on(rehearsal, monkeypatch):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    service = rehearsal.service
    rehearsal.launch()
    waiting = queue_import(service, rehearsal.list_id, readers_csv(45))
    with monkeypatch.context() as patch:
        patch.setattr(selection, "shuffle_into", full_disk)
        for _ in range(6):
            with suppress(OSError):
                selection.run_selections(service, threading.Event())
            rehearsal.let_pass(seconds=11)
    assert finish_import(service, waiting).state == "done"
    assert rehearsal.campaign.state == "paused"
    assert "broke off 5 times" in rehearsal.campaign.review_reasons[0]
    controls.resume(service, rehearsal.id, by="Owner")
    rehearsal.tick("advance")
    assert len(enrolled(rehearsal)) == 45


def test_a_backup_from_during_enrolment_mails_nobody_twice(rehearsal, service, tmp_path):
    rehearsal.launch()
    rehearsal.tick("select")
    with service.db.write() as conn:
        recipients.create_part(conn)
    back_up(service, tmp_path / "backup")
    rehearsal.send_test()
    restore(service, tmp_path / "backup")
    controls.resume(service, rehearsal.id, by="Owner")
    controls.roll(service, rehearsal.id, "A", by="Owner")
    rehearsal.run_until("done")
    assert len({each.recipient for each in rehearsal.mail()}) == len(rehearsal.mail()) == 40


def test_an_estimate_lets_no_condition_pass_that_cannot_be_compared(rehearsal, monkeypatch):
    monkeypatch.setattr(estimate, "COUNTED_LISTS", 10)
    conditions = [
        {"field": "first_name", "operator": "contains", "value": "Name"},
        {"field": "first_name", "operator": "greater_than", "value": "5"},
    ]
    with pytest.raises(InputError, match="can be compared"):
        rehearsal.launch(conditions=conditions, match="any", test_size=2)


def test_a_program_can_roll_straight_after_the_launch(rehearsal, api):
    rehearsal.launch()
    rolled = api.post(f"/api/v1/campaigns/{rehearsal.id}/roll", json={"variant": "B"})
    assert (rolled.status_code, rolled.json["winner"]) == (200, "B")
    rehearsal.run_until("done")
    assert len({each.recipient for each in rehearsal.mail("B")}) == 40


def test_a_request_stops_waiting_and_leaves_the_rest_to_a_worker(rehearsal, half_way, monkeypatch):
    monkeypatch.setattr(selection, "_PATIENCE_SECONDS", 1)
    rehearsal.launch()
    answered = threading.Event()
    half_way(lambda: answered.wait(30))
    selection.await_selection(rehearsal.service, rehearsal.id)
    answered.set()
    wait_for(lambda: not any(row.attempts for row in all_rows(rehearsal.service, selections)))
    assert rehearsal.campaign.enrolled is None
    assert len(set(enrolled(rehearsal))) == 40
