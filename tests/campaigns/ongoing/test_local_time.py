"""Arrivals that wait for their reader's hour. Paris is at +2 in June, and from 28 March."""

import pytest

from app.audience.lists import ListDraft, create_list
from app.campaigns.draft.drafts import create_campaign
from app.campaigns.ongoing.series import go_live
from app.campaigns.ongoing.steps import draft_challenger
from app.campaigns.run import controls
from app.campaigns.run.launch import launch
from app.delivery.settings import RollSettings
from app.operations.backup import back_up
from app.operations.restore import restore
from app.relay.settings import RelaySettings
from tests.campaigns.run.test_timing import BY_HOUR, PARIS
from tests.support.campaigns import draft_of
from tests.support.local_time import ONE
from tests.support.ongoing import CART, JOIN, names, readers


def launch_birthday(world, at, people=PARIS, **values):
    """Everyone's is on 2 June."""
    world.set_clock(at)
    with world.service.db.write() as conn:
        world.list_id = create_list(conn, ListDraft(name="Readers")).id
    world.arrive(people, born="1990-06-02")
    zones = {"time_zone_field": "zone", "time_zone": "Europe/Paris"}
    draft = draft_of(world.list_id, trigger={"on": "date", "field": "born"}, **zones | values)
    world.id = create_campaign(world.service, draft, by="Owner")
    launch(world.service, world.id, by="Owner", seed=1)
    return world.at()


def test_a_greeting_launched_after_its_hour_goes_that_day(service, world):
    assert len(launch_birthday(world, "06-02 07:30", variants=ONE, arrive_at="09:00")) == 1


def test_a_greeting_paused_past_its_hour_goes_that_day(world):
    assert not launch_birthday(world, "06-01 12:00", variants=ONE, arrive_at="09:00")
    controls.pause(world.service, world.id, by="Owner")
    world.at("06-02 07:30")
    controls.resume(world.service, world.id, by="Owner")
    assert len(world.at()) == 1


def test_a_greeting_whose_winning_hour_has_passed_goes_that_day(world):
    people = {f"reader{number}": "Europe/Paris" for number in range(8)}
    launch_birthday(world, "06-01 12:00", people, variants=BY_HOUR, test_size=4)
    assert names(world.at("06-02 07:00")) == {"A": 4}
    world.set_clock("06-02 10:00")
    controls.roll(world.service, world.id, "A", by="Owner")
    assert names(world.at()) == {"A": 4}


@pytest.mark.parametrize(
    ("sent_at", "delay_hours", "not_yet", "follows_at"),
    [
        ("03-20 08:50", 24, "03-21 08:49", "03-21 08:51"),
        ("03-27 08:00", 24, "03-28 07:59", "03-28 08:01"),
        ("03-20 10:30", 24, "03-21 10:31", "03-22 08:00"),
        ("03-20 08:00", 1, "03-20 09:01", "03-21 08:00"),
    ],
)
def test_a_step_at_the_same_hour_loses_no_day(world, sent_at, delay_hours, not_yet, follows_at):
    nine = {"time_zone_field": "zone", "arrive_at": "09:00"}
    world.set_clock(f"{sent_at[:5]} 06:00")
    world.begin_series(JOIN, **nine)
    world.add_step({"delay_seconds": 3600 * delay_hours}, **nine)
    world.arrive(PARIS)
    assert not world.at()
    assert len(world.at(sent_at)) == 1
    assert not world.at(not_yet)
    assert [message.subject for message in world.at(follows_at)] == ["2"]


def test_a_roll_during_a_pause_keeps_those_who_waited_for_their_hour(service, world):
    world.set_clock("06-01 18:30")
    world.begin(CART, members=20, variants=BY_HOUR)
    world.event(*range(8))
    world.at()
    assert len(world.at("06-02 09:00")) == 4
    controls.pause(service, world.id, by="Owner")
    world.set_clock("06-02 18:40")
    controls.roll(service, world.id, "A", by="Owner")
    assert not world.at()
    assert len(world.at("06-03 09:00")) == 4


@pytest.mark.parametrize(
    ("cancelled_at", "mailed"), [("06-01 20:00", [0, 1, 2, 3]), ("06-02 15:01", [])]
)
def test_a_cancelled_challenger_hands_back_by_their_hour(service, world, cancelled_at, mailed):
    RollSettings(overdue_hours=6).save(service)
    world.set_clock("06-01 10:00")
    world.begin_series(CART, members=20, arrive_at="09:00")
    challenger = challenge(world)
    world.event(*range(4))
    assert not world.at()
    world.set_clock(cancelled_at)
    controls.cancel(service, challenger, by="Owner")
    assert not world.at()
    world.at("06-02 09:00" if mailed else "06-03 09:00")
    assert readers(world.mail()) == mailed


def challenge(world):
    challenger = draft_challenger(world.service, world.id, by="Owner")
    launch(world.service, challenger, by="Owner")
    return challenger


def test_a_paused_challenger_hands_back_nobody_as_stale_before_their_hour(world):
    RollSettings(overdue_hours=6).save(world.service)
    world.set_clock("06-01 10:00")
    world.begin_series(CART, members=4, arrive_at="09:00")
    challenger = challenge(world)
    world.event(*range(4))
    world.at()
    controls.pause(world.service, challenger, by="Owner")
    controls.cancel(world.service, challenger, by="Owner")
    world.at("06-02 08:00")
    controls.resume(world.service, world.id, by="Owner")
    assert readers(world.at("06-02 09:00")) == [0, 1, 2, 3]


@pytest.mark.parametrize("is_challenged", [False, True])
def test_going_live_takes_those_who_wait_for_their_hour(service, world, is_challenged):
    relay = RelaySettings.load(service)
    RelaySettings().save(service)
    world.set_clock("06-01 10:00")
    world.begin_series(JOIN, arrive_at="09:00")
    world.join(2)
    assert not world.at()
    assert world.waiting == [("06-02 09:00", 2)]
    if is_challenged:
        challenge(world)
    relay.save(service)
    go_live(service, world.id, by="Owner")
    assert not world.at()
    assert readers(world.at("06-02 09:00")) == [0, 1]


@pytest.mark.parametrize("trigger", ["birthday", "cart"])
@pytest.mark.parametrize("goes_live", [False, True])
def test_a_restore_across_a_handover_mails_nobody_again(
    service, world, tmp_path, trigger, goes_live
):
    relay = RelaySettings.load(service)
    if goes_live:
        RelaySettings().save(service)
    if trigger == "birthday":
        people = {f"reader{number}": "UTC" for number in range(4)}
        launch_birthday(world, "06-01 12:00", people, variants=ONE, arrive_at="09:00")
    else:
        world.set_clock("06-01 12:00")
        world.begin_series(CART | {"repeat_after_seconds": 86400}, members=4, arrive_at="09:00")
    current = world.id if goes_live else challenge(world)
    if trigger == "cart":
        world.event(*range(4))
    world.at()
    world.at("06-02 04:00")
    relay.save(service)
    back_up(service, tmp_path / "backup")
    (go_live if goes_live else controls.cancel)(service, current, by="Owner")
    assert len(world.at("06-02 09:00")) == 4
    restore(service, tmp_path / "backup")
    (go_live if goes_live else controls.resume)(service, current, by="Owner")
    for moment in ("06-02 09:30", "06-02 11:00", "06-03 09:00"):
        assert not world.at(moment)
