"""Mail by each reader's clock. In June, Tokyo is at +9, Paris at +2 and New York at -4."""

import pytest
from sqlalchemy import select, update

from app.audience.contacts import ContactChanges, edit_contact
from app.audience.erasure import erase
from app.audience.lists import ListDraft, create_list
from app.audience.suppression import suppress
from app.campaigns.draft.drafts import create_campaign
from app.campaigns.run import controls, timing
from app.campaigns.run.launch import launch
from app.campaigns.run.roll_guard import pause_if_over_limits
from app.db.tables.audience import contacts
from app.db.tables.deliveries import deliveries
from app.db.tables.history import past_tests
from app.db.tables.responses import bounces
from app.delivery import gate, queue
from app.delivery.models import Batch
from app.delivery.resend import queue_again
from app.delivery.results import record_attempts_and_results, record_unsent
from app.delivery.sender.leases import Lease
from app.delivery.settings import FrequencyCap, RollSettings
from app.operations.backup import back_up
from app.operations.restore import restore
from app.relay.settings import RelaySettings
from app.responses.tracking import uptime
from tests.support.campaigns import draft_of, variant
from tests.support.local_time import NIGHT, ONE, ZONES, places, utc
from tests.support.ongoing import JOIN, names, of
from tests.support.rows import all_rows

BY_HOUR = [variant("A", arrive_at="09:00"), variant("B", arrive_at="18:00")]
OWN_NIGHT = {"quiet_hours": NIGHT, "local_quiet_hours": True}
PARIS = {"paris": "Europe/Paris"}


def test_everyone_gets_it_at_their_hour_across_a_change_of_the_clocks(service, world, monkeypatch):
    monkeypatch.setattr(timing, "PART_SIZE", 4)
    # Far less than the waits, which must not count.
    RollSettings(overdue_hours=1).save(service)
    zones = PARIS | {"line": "Pacific/Kiritimati", "delhi": "+05:30", "none": "", "bad": "Lyon"}
    values = {"variants": ONE, "arrive_at": "09:00", "time_zone": "America/New_York"}
    assert not world.start("03-27 14:00", zones, each=2, **values)
    turns = {
        "03-27 19:00": {"line": 2},
        "03-28 03:30": {"delhi": 2},
        "03-28 07:00": {"paris": 2},
        "03-28 13:00": {"none": 2, "bad": 2},
    }
    assert world.waiting == [(at, sum(who.values())) for at, who in turns.items()]
    assert "Pacific/Kiritimati" in world.page
    for at, who in turns.items():
        world.set_clock(at)
        world.let_pass(minutes=-1)
        assert not world.at()
        assert world.counts["sent"] == len(world.mail())
        assert places(world.at(at)) == who
    assert world.campaign.finished_at
    assert not world.notices("attention")


def test_a_start_on_the_hour_does_not_wait_a_day(world):
    mail = world.start("06-01 07:02", variants=ONE, arrive_at="09:00")
    assert places(mail) == {"paris": 1}


def test_a_pause_makes_mail_late_but_never_puts_it_in_the_night(service, world):
    world.start("06-01 06:00", each=30, variants=ONE, arrive_at="09:00", quiet_hours=NIGHT)
    controls.pause(service, world.id, by="Owner")
    assert not world.at("06-01 21:00")
    controls.resume(service, world.id, by="Owner")
    assert places(world.at()) == {"york": 30}
    assert world.waiting == [("06-02 00:00", 30), ("06-02 05:00", 30)]
    assert places(world.at("06-02 04:59")) == {"tokyo": 30}
    assert places(world.at("06-02 05:00")) == {"paris": 30}


def test_an_outage_past_the_hour_still_makes_mail_stale(world):
    world.start("06-01 06:00", variants=ONE, arrive_at="09:00")
    assert not world.at("06-02 08:00")
    assert world.campaign.state == "paused"


def claim(world, lease, size=10):
    with world.service.db.write() as conn:
        batch = Batch(gate.load(conn, world.id), queue.variants_of(conn, world.id))
        return queue.claim(conn, lease.id, batch, size)


def attempt(world, lease, claimed):
    with world.service.db.write() as conn:
        allowed = record_attempts_and_results(conn, lease.id, {}, claimed)
        record_unsent(conn, lease.id, [queue.requeue(c) for c in claimed if c.id not in allowed])
    return allowed


def test_a_message_that_a_slow_relay_holds_into_the_night_is_not_sent(service, world):
    world.start("06-01 19:00", PARIS, variants=ONE, arrive_at="21:59", quiet_hours=NIGHT)
    world.set_clock("06-01 19:59")
    claimed = claim(world, lease := Lease(service))
    world.set_clock("06-01 20:00")
    assert len(claimed) == 1
    assert not attempt(world, lease, claimed)
    assert not world.at()
    assert len(world.at("06-02 05:00")) == 1


def test_a_small_claim_puts_off_a_whole_zone(world):
    world.start("06-01 19:00", PARIS, each=50, variants=ONE, arrive_at="21:59", quiet_hours=NIGHT)
    world.set_clock("06-01 20:00")
    assert not claim(world, Lease(world.service), size=1)
    assert world.waiting == [("06-02 05:00", 50)]


def test_resends_and_retries_keep_the_readers_quiet_hours(service, world):
    assert places(world.start("06-01 12:00", variants=ONE, **OWN_NIGHT)).total() == 3
    world.set_clock("06-01 14:00")
    with service.db.write() as conn:
        conn.execute(update(deliveries).values(state="failed"))
        queue_again(conn, world.id, "failed", None)
    assert places(world.at()) == {"paris": 1, "york": 1}
    assert not world.at("06-01 21:59")
    assert places(world.at("06-01 22:00")) == {"tokyo": 1}


def test_what_changes_during_the_wait_counts(service, world):
    world.start("06-01 06:00", PARIS, each=4, variants=ONE, arrive_at="09:00")
    ids = {row.email[:7]: row.id for row in all_rows(service, contacts)}
    with service.db.write() as conn:
        suppress(conn, "paris.0@example.com", "unsubscribed")
        moved = update(contacts).where(contacts.c.id == ids["paris.2"])
        conn.execute(moved.values(fields={"zone": "America/New_York"}))
        erase(conn, "paris.1@example.com")
    assert [message.recipient for message in world.at("06-01 07:00")] == ["paris.3@example.com"]
    assert world.counts == {"sent": 1, "skipped": 2, "pending": 1}
    assert world.waiting == [("06-01 13:00", 1)]
    controls.cancel(service, world.id, by="Owner")
    assert not world.at("06-01 13:00")
    assert world.counts == {"sent": 1, "skipped": 3}


def test_the_test_goes_at_once_and_the_roll_at_the_hour_after_its_approval(world):
    test = world.start("06-01 02:00", each=10, test_size=5, arrive_at="09:00", approval=True)
    assert len(test) == 10
    assert world.campaign.plan.schedule
    world.click(of("B", test))
    assert not world.at("06-01 08:00")
    assert world.campaign.state == "review"
    controls.roll(world.service, world.id, by="Owner")
    assert not world.at()
    assert [at for at, _ in world.waiting] == ["06-01 13:00", "06-02 00:00", "06-02 07:00"]
    mail = [each for at in ("06-01 13:00", "06-02 00:00", "06-02 07:00") for each in world.at(at)]
    assert names(mail) == {"B": 20}


def test_variants_by_hour_have_the_same_time_and_the_winner_its_hour(service, world):
    RollSettings(overdue_hours=1).save(service)
    assert not world.start("06-01 06:00", each=20, test_size=15, variants=BY_HOUR)
    assert world.campaign.plan.schedule is None
    turns = {
        "06-01 07:00": ("A", "paris"),
        "06-01 09:00": ("B", "tokyo"),
        "06-01 13:00": ("A", "york"),
        "06-01 16:00": ("B", "paris"),
        "06-01 22:00": ("B", "york"),
        "06-02 00:00": ("A", "tokyo"),
    }
    for at, (name, place) in turns.items():
        assert world.campaign.state == "testing"
        mail = world.at(at)
        assert (set(names(mail)), set(places(mail))) == ({name}, {place})
        if name == "B":
            world.click(mail[:1])
    # Most of A's readers click too, but after their own four hours.
    world.click([each for each in world.mail("A") if not each.recipient.startswith("tokyo")])
    assert not world.at("06-02 03:59")
    assert world.campaign.state == "waiting"
    assert not world.at("06-02 04:01")
    decision = world.campaign.decision
    assert [(each.size, each.responders) for each in decision.samples[0]] == [(15, 0), (15, 3)]
    assert [test.window_seconds for test in all_rows(service, past_tests)] == [4 * 3600]
    assert "at 18:00 local time" in world.page
    for at, place in {"09:00": "tokyo", "16:00": "paris", "22:00": "york"}.items():
        mail = world.at(f"06-02 {at}")
        assert (set(names(mail)), set(places(mail))) == ({"B"}, {place})
    assert len({each.recipient for each in world.mail()}) == len(world.mail()) == 60


def test_rolling_early_moves_the_waiting_to_the_winners_hour(service, world):
    world.start("06-01 06:00", PARIS, each=30, test_size=5, variants=BY_HOUR)
    world.set_clock("06-01 07:00")
    claimed = claim(world, lease := Lease(service))
    controls.roll(service, world.id, "B", by="Owner")
    world.tick("time_deliveries")
    assert len(claimed) == 5
    assert not attempt(world, lease, claimed)
    assert world.waiting == [("06-01 16:00", 30)]
    assert names(world.at("06-01 16:00")) == {"B": 30}


def test_a_test_that_missed_its_hour_asks_a_person(world):
    world.start("06-01 06:00", PARIS, each=30, test_size=5, variants=BY_HOUR)
    world.click(world.at("06-01 16:00"))
    world.at("06-01 20:01")
    [reason] = world.campaign.review_reasons
    assert "A went to 5 of its 5 more than an hour after 09:00" in reason


@pytest.mark.parametrize(("down", "state"), [("07:00", "review"), ("11:30", "rolling")])
def test_only_downtime_in_someones_window_counts(world, down, state):
    world.start("06-01 06:00", PARIS, each=30, test_size=5, variants=BY_HOUR)
    world.at("06-01 07:00")
    world.click(world.at("06-01 16:00"))
    with world.service.db.write() as conn:
        conn.execute(uptime.spans.delete())
        for key, (start, end) in enumerate([("00:00", down), ("16:00", "21:00")]):
            times = {"started_at": utc(f"06-01 {start}"), "seen_at": utc(f"06-01 {end}")}
            conn.execute(uptime.spans.insert().values(key=str(key), **times))
    world.at("06-01 20:01")
    assert world.campaign.state == state


def test_a_test_waits_for_the_zone_that_is_asleep(world):
    mail = world.start("06-01 14:00", each=10, test_size=9, **OWN_NIGHT)
    assert set(places(mail)) == {"paris", "york"}
    world.click(of("B", mail))
    assert not world.at("06-01 21:59")
    assert world.campaign.state == "testing"
    assert set(places(world.at("06-01 22:00"))) == {"tokyo"}
    # It is 04:01 in Paris and 22:01 in New York.
    assert set(places(world.at("06-02 02:01"))) == {"tokyo"}
    assert [each.size for each in world.campaign.decision.samples[0]] == [9, 9]


def test_a_holdout_has_its_share_of_each_hour(world):
    variants = [*BY_HOUR, {"name": "None", "holdout": True}]
    values = {"variants": variants, "metric": "conversion"}
    world.start("06-01 06:00", PARIS, each=40, test_size=10, **values)
    world.at("06-01 07:00")
    world.at("06-01 16:00")
    assert {row.sent_at.hour for row in world.deliveries if row.state == "held"} == {7, 16}
    assert world.campaign.state == "waiting"


def test_the_guard_counts_those_who_were_sent_it_and_not_those_who_wait(service, world):
    def pauses_after(moment, share):
        with service.db.write() as conn:
            theirs = deliveries.c.due_at == utc(moment)
            world.set_clock(moment)
            rows = conn.execute(select(deliveries).where(theirs)).all()[: int(200 * share)]
            sent = {"state": "sent", "sent_at": utc(moment), "due_at": None}
            conn.execute(update(deliveries).where(theirs).values(sent))
            report = {"cause": "no_address", "source": "imap", "campaign_id": world.id}
            reports = [{"delivery_id": row.id, "contact_id": row.contact_id} for row in rows]
            conn.execute(bounces.insert().values(report), reports)
        return pause_if_over_limits(service, world.campaign)

    world.start("06-01 06:00", each=200, variants=ONE, arrive_at="09:00")
    assert pauses_after("06-01 07:00", 0.12)
    assert "of 200" in world.campaign.review_reasons[0]
    controls.resume(service, world.id, by="Owner")
    assert not pauses_after("06-01 13:00", 0.12)
    assert pauses_after("06-02 00:00", 0.6)


def test_each_step_of_a_series_keeps_local_time(service, world):
    world.set_clock("06-01 14:00")
    world.begin_series(JOIN, time_zone_field="zone", **OWN_NIGHT)
    world.add_step(arrive_at="09:00")
    world.arrive()
    assert places(world.at()) == {"paris": 1, "york": 1}
    assert not world.at("06-01 15:01")
    assert [(m.recipient[:5], m.subject) for m in world.at("06-01 22:00")] == [("tokyo", "1")]
    assert not world.at("06-01 23:01")
    for at, place in zip(("00:00", "07:00", "13:00"), ZONES, strict=True):
        assert places(world.at(f"06-02 {at}")) == {place: 1}


def test_an_arrival_that_waits_for_its_hour_is_not_left_out_as_stale(world):
    RollSettings(overdue_hours=1).save(world.service)
    world.set_clock("06-01 08:00")
    world.begin_series(JOIN, time_zone_field="zone", arrive_at="09:00")
    world.arrive(PARIS)
    assert not world.at()
    controls.pause(world.service, world.id, by="Owner")
    world.set_clock("06-02 06:00")
    controls.resume(world.service, world.id, by="Owner")
    assert len(world.at("06-02 07:00")) == 1


@pytest.mark.parametrize("values", [{"arrive_at": "09:00"}, OWN_NIGHT])
def test_a_birthday_is_greeted_on_its_date_on_both_sides_of_the_date_line(world, values):
    world.set_clock("05-30 12:00")
    with world.service.db.write() as conn:
        world.list_id = create_list(conn, ListDraft(name="Readers")).id
    world.arrive({"east": "Pacific/Kiritimati", "west": "Pacific/Pago_Pago"}, born="1990-06-02")
    birthday = {"trigger": {"on": "date", "field": "born"}, "time_zone_field": "zone"}
    draft = draft_of(world.list_id, variants=ONE, **birthday | values)
    world.id = create_campaign(world.service, draft, by="Owner")
    launch(world.service, world.id, by="Owner")
    assert not world.at()
    for quiet_at, at, place in [
        ("06-01 18:59", "06-01 19:00", "east"),
        ("06-02 19:59", "06-02 20:00", "west"),
    ]:
        assert not world.at(quiet_at)
        assert places(world.at(at)) == {place: 1}


def test_a_relay_that_stays_broken_is_not_excused_by_the_night(world, relay):
    world.start("06-01 06:00", PARIS, variants=ONE, arrive_at="09:00", quiet_hours=NIGHT)
    RelaySettings(url=relay.url).save(world.service)
    relay.refuse("MAIL", "550 5.7.1 Sender not allowed")
    for moment in ("06-01 07:00", "06-01 21:00", "06-02 05:00"):
        world.at(moment)
        assert world.campaign.state == "rolling"
    world.at("06-02 08:00")
    assert world.campaign.state == "paused"


def test_an_untracked_reader_leaves_the_test_and_gets_the_winner_at_its_hour(world):
    world.start("06-01 06:00", PARIS, each=12, test_size=5, variants=BY_HOUR)
    first = world.campaign.variants[0].id
    leaver = next(row for row in world.deliveries if row.variant_id == first)
    with world.service.db.write() as conn:
        edit_contact(conn, leaver.contact_id, ContactChanges(tracking=False))
    assert len(world.at("06-01 07:00")) == 4
    world.click(world.at("06-01 16:00"))
    assert not world.at("06-01 20:01")
    assert world.waiting == [("06-02 16:00", 3)]


def test_the_sandbox_keeps_the_hour_after_an_unscheduling(world):
    RelaySettings().save(world.service)
    world.start("06-01 01:00", variants=ONE, arrive_at="09:00", scheduled_at=utc("06-01 06:00"))
    controls.unschedule(world.service, world.id, by="Owner")
    launch(world.service, world.id, by="Owner")
    world.at("06-01 06:00")
    assert world.counts == {"pending": 3}
    world.at("06-01 07:00")
    assert world.campaign.sandboxed
    assert world.counts == {"sent": 1, "pending": 2}


def test_a_retry_waits_for_the_readers_morning(world, relay):
    RelaySettings(url=relay.url).save(world.service)
    relay.refuse("RCPT", "450 4.2.0 Greylisted", to=["paris.0@example.com"])
    world.start("06-01 19:58", PARIS, each=2, variants=ONE, **OWN_NIGHT)
    relay.mend()
    world.at("06-01 20:30")
    assert {row.state: row.due_at for row in world.deliveries} == {
        "sent": None,
        "retrying": utc("06-02 05:00"),
    }
    world.at("06-02 05:00")
    assert world.counts == {"sent": 2}


def test_the_frequency_cap_is_judged_at_the_hour(world):
    FrequencyCap(messages=1, days=1).save(world.service)
    world.start("06-01 08:00", variants=ONE)
    world.set_clock("06-01 23:00")
    draft = draft_of(world.list_id, variants=ONE, arrive_at="09:00")
    world.id = create_campaign(world.service, draft, by="Owner")
    launch(world.service, world.id, by="Owner")
    for moment in (None, "06-02 00:00", "06-02 07:00"):
        assert not world.at(moment)
    assert places(world.at("06-02 13:00")) == {"york": 1}


def test_a_restore_repeats_no_zone_and_keeps_the_others_hours(world, tmp_path):
    world.start("06-01 06:00", variants=ONE, arrive_at="09:00")
    back_up(world.service, tmp_path / "backup")
    assert places(world.at("06-01 07:00")) == {"paris": 1}
    restore(world.service, tmp_path / "backup")
    controls.resume(world.service, world.id, by="Owner")
    assert not world.at()
    assert world.waiting == [("06-01 13:00", 1), ("06-02 00:00", 1)]
