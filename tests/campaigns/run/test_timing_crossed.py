"""Local time where it meets the rest. In June, Tokyo is at +9, Paris at +2 and New York at -4."""

import re

import pytest
from sqlalchemy import update

from app.campaigns.draft.copies import duplicate_campaign
from app.campaigns.ongoing.steps import draft_challenger
from app.campaigns.run import controls, recipients, selection
from app.campaigns.run.corrections import Correction, correct
from app.campaigns.run.launch import launch
from app.clock import now
from app.db.tables.audience import contacts
from app.db.tables.responses import bounces
from app.delivery.sender.leases import Lease
from app.errors import InputError
from app.operations.backup import back_up
from app.operations.restore import restore
from app.relay.settings import RelaySettings
from app.responses.tracking.recorder import wait_until_stored
from app.shop.entries import Entry
from app.shop.store import record_entries
from tests.campaigns.run.test_timing import BY_HOUR, PARIS, attempt, claim
from tests.support.local_time import NIGHT, ONE, places
from tests.support.ongoing import JOIN, names
from tests.support.readers import BROWSER
from workers.runner import Runner
from workers.tasks import JOBS


@pytest.mark.parametrize(
    ("hour", "resumed", "goes"),
    [
        ("09:00", "06-01 21:59", "06-01 21:59"),
        ("09:00", "06-02 03:00", "06-02 07:00"),
        ("23:00", "06-02 00:59", "06-02 00:59"),
        ("23:00", "06-02 01:00", "06-02 07:00"),
        ("05:30", "06-01 23:00", "06-02 05:30"),
        ("03:00", "06-01 04:59", "06-01 04:59"),
    ],
)
def test_late_mail_keeps_the_night_with_no_quiet_hours(world, hour, resumed, goes):
    world.start("06-01 01:00", {"accra": "UTC"}, variants=ONE, arrive_at=hour)
    controls.pause(world.service, world.id, by="Owner")
    world.set_clock(resumed)
    controls.resume(world.service, world.id, by="Owner")
    if resumed != goes:
        assert not world.at()
        assert world.waiting == [(goes, 1)]
    assert len(world.at(goes)) == 1


def test_late_mail_that_is_given_back_does_not_wait_for_its_hour_again(service, world):
    world.start("06-01 06:00", PARIS, variants=ONE, arrive_at="21:00")
    assert not world.at("06-02 01:00")
    world.set_clock("06-02 05:00")
    claimed = claim(world, lease := Lease(service))
    controls.pause(service, world.id, by="Owner")
    assert claimed
    assert not attempt(world, lease, claimed)
    controls.resume(service, world.id, by="Owner")
    assert len(world.at()) == 1


def test_a_move_to_where_the_night_ends_then_does_not_bring_the_mail_early(service, world):
    world.start("06-01 06:00", PARIS, variants=ONE, arrive_at="09:00", quiet_hours=NIGHT)
    with service.db.write() as conn:
        conn.execute(update(contacts).values(fields={"zone": "UTC"}))
    assert not world.at("06-01 07:00")
    assert len(world.at("06-01 09:00")) == 1


def test_a_daily_cap_that_lifts_in_the_night_sends_nothing_then(world):
    relay = RelaySettings.load(world.service)
    relay.model_copy(update={"daily_cap": 2}).save(world.service)
    world.start("06-01 06:00", PARIS, each=3, variants=ONE, arrive_at="09:00")
    assert len(world.at("06-01 07:00")) == 2
    relay.save(world.service)
    assert not world.at("06-02 01:00")
    assert len(world.at("06-02 05:00")) == 1


def test_a_restore_counts_nobody_as_waiting_who_has_been_sent_it(world, tmp_path):
    world.start("06-01 06:00", PARIS, each=12, test_size=5, variants=BY_HOUR)
    back_up(world.service, tmp_path / "backup")
    controls.roll(world.service, world.id, "A", by="Owner")
    assert len(world.at("06-01 07:00")) == 12
    restore(world.service, tmp_path / "backup")
    assert not world.waiting
    controls.resume(world.service, world.id, by="Owner")
    assert not world.at("06-01 16:00")


@pytest.mark.parametrize("values", [{"variants": ONE, "arrive_at": "09:00"}, {"variants": BY_HOUR}])
def test_a_campaign_that_waits_for_its_readers_gives_a_worker_no_job(service, world, values):
    def due():
        return set(Runner(service, JOBS).due()) & {"advance", "time_deliveries", "send"}

    world.start("06-01 06:00", each=4, test_size=5, **values)
    assert not due()
    world.set_clock("06-01 07:00")
    assert due() == {"advance", "send"}
    world.at()
    assert not due()
    row = next(row for row in world.deliveries if row.state == "sent")
    with service.db.write() as conn:
        report = {"delivery_id": row.id, "contact_id": row.contact_id, "campaign_id": world.id}
        conn.execute(bounces.insert().values(cause="no_address", source="imap", **report))
    assert due() == {"advance"}
    world.let_pass(minutes=2)
    assert not due()


def test_a_correction_reaches_those_who_wait_at_their_hour(world):
    world.start("06-01 07:00", variants=ONE, arrive_at="09:00")
    correct(world.service, world.id, Correction(variant="A", subject="Mended"), by="Owner")
    assert not world.at("06-01 12:59")
    assert [(m.recipient[:4], m.subject) for m in world.at("06-01 13:00")] == [("york", "Mended")]


def test_a_copy_of_a_cancelled_test_takes_the_rest_at_the_same_hours(world):
    world.start("06-01 06:00", PARIS, each=20, test_size=5, variants=BY_HOUR)
    assert names(world.at("06-01 07:00")) == {"A": 5}
    controls.cancel(world.service, world.id, by="Owner")
    world.id = duplicate_campaign(world.service, world.id, by="Owner")
    launch(world.service, world.id, by="Owner")
    assert not world.at("06-01 08:00")
    assert not world.at()
    assert world.waiting == [("06-01 16:00", 5), ("06-02 07:00", 5)]
    assert world.counts == {"pending": 15}


def test_a_challenger_keeps_the_hour_and_the_incumbent_those_who_wait(world):
    world.set_clock("06-01 08:00")
    world.begin_series(JOIN, time_zone_field="zone", arrive_at="09:00")
    world.arrive(PARIS)
    assert not world.at()
    incumbent, world.id = world.id, draft_challenger(world.service, world.id, by="Owner")
    launch(world.service, world.id, by="Owner")
    world.arrive({"york": "America/New_York"})
    assert not world.at()
    assert places(world.at("06-01 13:00")) == {"york": 1}
    assert places(world.at("06-02 07:00")) == {"paris": 1}
    world.id = incumbent
    assert world.campaign.finished_at


def test_recipients_that_a_worker_selects_get_their_hours(world, monkeypatch):
    monkeypatch.setattr(selection, "SMALL_LISTS", 0)
    monkeypatch.setattr(recipients, "PART_SIZE", 4)
    assert not world.start("06-01 06:00", each=3, variants=ONE, arrive_at="09:00")
    world.tick("select")
    assert not world.at()
    assert world.waiting == [("06-01 07:00", 3), ("06-01 13:00", 3), ("06-02 00:00", 3)]


def test_orders_and_the_clicks_before_them_count_in_each_persons_own_window(world):
    def order(message, value):
        entry = Entry(id=str(now()), email=message.recipient, value=value)
        record_entries(world.service, [entry], "api")

    variants = [each | {"prior": None} for each in BY_HOUR]
    values = {"variants": variants, "metric": "revenue", "window_seconds": 7200}
    world.start("06-01 06:00", PARIS, each=30, test_size=5, **values)
    morning = world.at("06-01 07:00")
    world.click(morning[:1])
    order(morning[1], 10)
    evening = world.at("06-01 16:00")
    world.click(morning[2:] + evening[:2])
    order(morning[0], 900)
    order(evening[0], 20)
    order(evening[2], 20)
    world.at("06-01 18:01")
    decision = world.campaign.decision
    assert [(each.responders, each.total) for each in decision.samples[0]] == [(1, 10), (2, 40)]
    assert [each.responders for each in decision.signals[0]] == [1, 1]


def test_opens_count_in_each_persons_own_window(world):
    def read(mail):
        for message in mail:
            path = re.search(r"/m/o/[\w-]+", message.html)[0]
            world._reader.get(path, headers={"User-Agent": BROWSER})
        assert wait_until_stored(world.service, timeout=60)

    variants = [each | {"prior": None} for each in BY_HOUR]
    world.start("06-01 06:00", PARIS, each=30, test_size=5, variants=variants)
    morning = world.at("06-01 07:00")
    world.let_pass(minutes=5)
    read(morning[:1])
    evening = world.at("06-01 16:00")
    world.let_pass(minutes=5)
    read(morning + evening[:3])
    world.click(evening[4:])
    world.at("06-01 20:01")
    assert [each.responders for each in world.campaign.decision.signals[0]] == [1, 3]


def test_hours_are_not_compared_until_the_test_ends(world):
    variants = [each | {"prior": None} for each in BY_HOUR]
    world.start("06-01 06:00", PARIS, each=90, test_size=40, variants=variants)
    world.click(world.at("06-01 07:00")[:20])
    world.click(world.at("06-01 16:00")[:1])
    assert "Send B to everyone else at 18:00 local time?" in world.page
    with pytest.raises(InputError, match="hours cannot be compared"):
        controls.roll(world.service, world.id, by="Owner")
    controls.roll(world.service, world.id, "A", by="Owner")
    decision = world.campaign.decision
    assert [(each.size, each.responders) for each in decision.samples[0]] == [(40, 20), (40, 1)]
    assert decision.standings[0].chance_best == pytest.approx(0.5, abs=0.03)
    assert decision.gain.high == 0
    assert "the test ended before every hour had had its time" in world.page


def test_hours_are_compared_in_the_review_after_the_test(world):
    variants = [each | {"prior": None} for each in BY_HOUR]
    world.start("06-01 06:00", PARIS, each=90, test_size=40, variants=variants, approval=True)
    world.at("06-01 07:00")
    world.click(world.at("06-01 16:00")[:20])
    world.at("06-01 20:01")
    assert "Roll B to everyone else at 18:00 local time?" in world.page
    controls.roll(world.service, world.id, by="Owner")
    assert world.campaign.winner.name == "B"
    assert world.campaign.decision.gain.mean > 0
