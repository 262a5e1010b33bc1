"""A restore repeats no message of a campaign that recurs, and bars nobody from its later ones."""

from datetime import timedelta

import pytest

from app import clock
from app.audience.contacts import NewContact, add_contact
from app.campaigns.draft.drafts import create_campaign
from app.campaigns.ongoing import series
from app.campaigns.run.launch import launch
from app.operations.backup import back_up
from app.operations.restore import restore
from tests.support.campaigns import draft_of, variant
from tests.support.lists import imported_list
from tests.support.local_time import ONE
from tests.support.ongoing import CART, readers, sent

pytestmark = pytest.mark.slow

EACH_CART = CART | {"repeat_after_seconds": 0}


def go_back(run, backup):
    replaced = restore(run.service, backup).replaced_data
    series.resume(run.service, run.id, by="Owner", send_stale=True)
    return replaced


@pytest.mark.parametrize("jobs", [["admit"], ["admit", "send"], ["admit", "send", "follow"]])
def test_a_step_is_not_sent_again_but_follows_the_next_cart(run, tmp_path, jobs):
    run.begin_series(EACH_CART, members=1)
    run.add_step()
    run.event(0)
    run.tick(*jobs)
    back_up(run.service, tmp_path / "backup")
    run.work()
    assert sent(run.work(minutes=61)) == [(0, "2")]
    go_back(run, tmp_path / "backup")
    assert run.work() + run.work(minutes=61) == []
    run.event(0)
    assert sent(run.work() + run.work(minutes=61)) == [(0, "1"), (0, "2")]


def test_a_cart_that_was_replaced_emptied_or_bought_since_gets_no_reminder(service, run, tmp_path):
    ends = {"delay_seconds": 3600, "exit_events": ["emptied"], "skip_if_ordered": True}
    run.begin_series(EACH_CART | ends, members=4)
    run.event(0)
    run.let_pass(minutes=40)
    run.event(1, 2, 3)
    back_up(service, tmp_path / "backup")
    run.event(0, occurred_at=clock.now() - timedelta(minutes=30))
    run.event(1, name="emptied")
    run.order(2)
    assert readers(run.work(minutes=31)) == [0]
    go_back(run, tmp_path / "backup")
    assert readers(run.work(minutes=30)) == [3]


def test_a_queued_reminder_of_a_cart_that_was_replaced_since_is_not_sent(service, run, tmp_path):
    run.begin_series(EACH_CART, members=1)
    run.event(0)
    run.tick("admit")
    back_up(service, tmp_path / "backup")
    run.event(0)
    assert readers(run.work() + run.work(minutes=1)) == [0]
    go_back(run, tmp_path / "backup")
    assert run.work() == []


def test_a_birthday_is_not_greeted_again_until_the_next_year(service, run, tmp_path):
    run.let_pass(hours=24 - clock.now().hour)
    imported_list(service, "email,birthday\nother@example.com,1990-02-28\n")
    run.begin({"on": "date", "field": "birthday"}, variants=[variant("A")])

    def join(number):
        born = {"birthday": f"1992-{clock.now():%m-%d}"}
        with service.db.write() as conn:
            person = NewContact(email=f"reader{number}@example.com", fields=born)
            add_contact(conn, run.list_id, person)

    join(0)
    back_up(service, tmp_path / "backup")
    join(1)
    assert readers(run.work(hours=10)) == [0, 1]
    go_back(run, tmp_path / "backup")
    join(2)
    join(1)
    assert readers(run.work(hours=1)) == [2]
    assert readers(run.work(days=364) + run.work(days=1) + run.work(days=1)) == [0, 1, 2]


@pytest.mark.parametrize(
    "trigger", [{"on": "join", "delay_seconds": 3600}, {"on": "date", "field": "born"}]
)
def test_mail_that_only_waited_for_its_hour_goes_out_once(service, world, tmp_path, trigger):
    world.set_clock("06-01 10:00")
    world.list_id = imported_list(service, "email,zone,born\nx@example.com,UTC,1990-01-01\n")
    timed = {"arrive_at": "09:00", "time_zone_field": "zone", "expected_recipients": 100}
    draft = draft_of(world.list_id, trigger=trigger, variants=ONE, **timed)
    world.id = create_campaign(service, draft, by="Owner")
    launch(service, world.id, by="Owner", seed=1)
    world.arrive({"paris": "Europe/Paris"}, born="1990-06-02")
    world.at("06-01 10:30")
    back_up(service, tmp_path / "backup")
    world.at("06-01 12:00")
    world.at("06-02 02:00")
    assert [row.state for row in world.deliveries] == ["pending"]
    while_pending = go_back(world, tmp_path / "backup")
    assert world.at("06-02 03:01") == []
    assert len(world.at("06-02 07:01")) == 1
    for backup in (while_pending, tmp_path / "backup", while_pending):
        go_back(world, backup)
        assert world.at() == []
    assert world.at("06-03 07:01") == []
