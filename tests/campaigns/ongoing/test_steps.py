"""Ongoing campaigns, through the real jobs and a real SMTP server, with a moved clock."""

import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import numpy as np
import pytest
from sqlalchemy import delete, select, update

from app import clock
from app.audience.arrivals import Trigger
from app.audience.contacts import NewContact, add_contact
from app.audience.erasure import erase
from app.audience.lists import delete_list
from app.audience.removals import remove_members
from app.audience.selection.query import Audience, count
from app.audience.suppression import lift, suppress
from app.campaigns.draft.checks import check_draft
from app.campaigns.draft.copies import duplicate_campaign
from app.campaigns.draft.drafts import create_campaign, save_draft
from app.campaigns.draft.plan import plan_draft
from app.campaigns.models import load_campaign
from app.campaigns.ongoing.admission import admit_arrivals
from app.campaigns.ongoing.pace import arrivals_in_a_year
from app.campaigns.ongoing.steps import draft_challenger
from app.campaigns.ongoing.turns import balanced_blocks
from app.campaigns.run import controls
from app.campaigns.run.corrections import Correction, LinkRepair, correct, repair_link
from app.campaigns.run.gains import gain_of
from app.campaigns.run.launch import launch
from app.campaigns.schemas import Draft
from app.db.tables.arrivals import arrivals
from app.db.tables.audience import contacts
from app.db.tables.campaigns import campaigns
from app.db.tables.deliveries import deliveries
from app.errors import ConflictError, InputError
from app.operations.backup import back_up
from app.operations.restore import restore
from app.reports.export import recipient_rows
from tests.support.campaigns import draft_of, readers_csv, variant
from tests.support.lists import import_file, imported_list
from tests.support.ongoing import CART, JOIN, challenge, names, of, readers
from tests.support.rows import all_rows
from tests.support.smtp_server import SmtpServer

pytestmark = pytest.mark.slow


class Relay(SmtpServer):
    async def handle_RCPT(self, server, session, envelope, address, options):  # noqa: N802
        if address.startswith("dead"):
            return "550 5.1.1 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"


@pytest.fixture
def smtp():
    with Relay() as server:
        yield server


def test_the_first_arrivals_are_the_test_and_later_ones_get_the_winner(service, run):
    run.begin(JOIN, members=2)
    early = run.welcome(4)
    assert readers(early) == [2, 3, 4, 5]
    assert names(early) == {"A": 2, "B": 2}
    run.click(of("B", early)[:1])
    # Three days without an arrival are no outage. Clicks so long after the message do not count.
    assert run.work(days=3) == []
    run.click(of("A", early))
    late = run.welcome(4)
    run.click(of("B", late)[:1])
    assert run.campaign.state == "waiting"

    between = run.welcome(2)
    assert names(between) == {"A": 1, "B": 1}
    run.click(of("A", between))
    run.work(minutes=59)
    assert run.campaign.state == "waiting"
    run.work(minutes=2)
    assert run.campaign.winner.name == "B"
    [samples] = run.campaign.decision.samples
    assert [(sample.size, sample.responders) for sample in samples] == [(4, 0), (4, 2)]
    assert "all later arrivals" in run.notices("winner_chosen")[0].body

    assert names(run.welcome(3)) == {"B": 3}
    assert run.work(days=30) == []
    assert run.campaign.state == "rolling"
    assert run.counts == {"sent": 13}
    assert [row.position for row in run.deliveries] == list(range(13))
    # Beta(12.6, 50.4) priors: B's mean is 2/67 above A's, and a random pick gets half of that.
    with service.db.read() as conn:
        assert gain_of(conn, run.campaign).mean == pytest.approx(3 * 1 / 67)


@pytest.mark.parametrize("sizes", [(50, 50), (30, 30, 30), (20, 80), (0, 9, 9)])
def test_blocks_are_balanced_and_random(sizes):
    draws = [np.frombuffer(balanced_blocks(sizes, seed), np.uint8) for seed in range(20)]
    for turns in draws:
        so_far = np.cumsum(np.eye(len(sizes))[turns], axis=0)
        fair = np.outer(np.arange(1, len(turns) + 1), sizes) / sum(sizes)
        assert tuple(so_far[-1]) == sizes
        assert np.abs(so_far - fair).max() <= 2
    assert len({turns[0] for turns in draws}) == np.count_nonzero(sizes)


def test_an_event_is_merged_and_mails_a_person_once(service, run):
    body = "<p>{% for item in items %}{{ item.name }};{% endfor %} {{ email }}</p>"
    run.begin(CART, members=2, variants=[variant("A", subject="{{ total }} left", body=body)])
    fields = {"total": 12, "items": [{"name": "<Tea>"}], "email": "other@example.com"}
    receipt = run.event(0, 0, 7, fields=fields)
    assert (receipt.accepted, receipt.duplicates, receipt.unmatched) == (3, 0, 1)
    [message] = run.work()
    assert (message.recipient, message.subject) == ("reader0@example.com", "12 left")
    assert "&lt;Tea&gt;; reader0@example.com" in message.html

    assert run.event(1, id=1).duplicates == 1
    assert run.event(1, name="other").unmatched == 1
    run.event(1, occurred_at=clock.now() - timedelta(days=2))
    run.event(0)
    assert run.work(hours=1) == []
    assert run.arrivals.left_out == {"replaced": 1, "repeat": 1, "stale": 1}
    with service.db.write() as conn:
        erase(conn, "reader0@example.com")
    assert {row.fields for row in all_rows(service, arrivals)} == {None}


def test_repeats_keep_their_gap_and_are_in_the_test_and_the_totals_once(service, run):
    run.begin(CART | {"repeat_after_seconds": 7200}, members=1, metric="conversion")
    for hours, mailed in ((0, 1), (1, 0), (1.1, 1)):
        run.let_pass(hours=hours)
        run.event(0)
        assert len(run.work()) == mailed
    run.order(0, 25)
    header, *cells = recipient_rows(service, run.campaign)
    rows = [dict(zip(header, each, strict=True)) for each in cells]
    assert [(row["part"], row["revenue"]) for row in rows] == [("wave 1", None), ("roll", 25)]


def test_whoever_orders_or_leaves_during_the_delay_is_skipped(service, run):
    run.begin(CART | {"delay_seconds": 3600, "skip_if_ordered": True}, members=4)
    run.order(0)
    run.event(0, 1, 2, 3)
    assert run.work(minutes=59) == []
    assert run.counts == {"pending": 4}
    run.order(1)
    with service.db.write() as conn:
        suppress(conn, "reader2@example.com", "unsubscribed")
    run.let_pass(minutes=2)
    run.tick("admit")
    run.order(3)
    assert readers(run.work()) == [0]
    assert run.counts == {"sent": 1, "skipped": 3}
    assert controls.resend(service, run.id, controls.Resend(state="skipped"), by="Owner") == 0
    # Being skipped does not use up a person's one message.
    run.event(1)
    assert readers(run.work(minutes=61)) == [1]


def test_two_workers_admit_each_person_once(service, run):
    run.begin(CART, members=30)
    run.event(*range(30), *range(30))
    with ThreadPoolExecutor() as pool:
        list(pool.map(admit_arrivals, [service] * 3, [threading.Event()] * 3))
    assert readers(run.work()) == list(range(30))


def test_a_pause_keeps_arrivals_and_an_outage_asks_first(run):
    run.begin(JOIN)
    controls.pause(run.service, run.id, by="Owner")
    assert run.welcome(1) == run.work(days=3) == []
    controls.resume(run.service, run.id, by="Owner")
    assert readers(run.work()) == [0]

    run.join()
    assert run.work(hours=25) == []
    assert run.campaign.state == "paused"
    assert "stale" in run.notices("attention")[0].body
    controls.resume(run.service, run.id, by="Owner")
    assert readers(run.work()) == [1]

    run.join()
    controls.cancel(run.service, run.id, by="Owner")
    assert run.work() == run.welcome(1) == []
    assert run.arrivals.left_out == {"cancelled": 1}
    assert "Nobody who arrives gets it" in run.page


def test_mail_that_a_broken_relay_kept_for_a_day_is_stale_though_people_keep_arriving(run):
    run.begin(JOIN, test_size=50)
    for _ in range(4):
        run.let_pass(hours=9)
        run.join()
        run.tick("admit", "watch_ongoing")
    assert run.work() == []
    assert run.campaign.state == "paused"


def test_quiet_hours_hold_even_the_test(run):
    start, end = (clock.now() + timedelta(hours=hours) for hours in (-1, 2))
    run.begin(JOIN, quiet_hours={"start": f"{start:%H:%M}", "end": f"{end:%H:%M}"})
    assert run.welcome(1) == []
    assert readers(run.work(hours=2, minutes=1)) == [0]


def test_arrivals_are_mailed_while_approval_is_awaited(service, run):
    run.begin(JOIN, approval=True)
    run.click(run.welcome(8)[:2])
    assert "The test is full" in run.page
    run.work(minutes=61)
    assert run.campaign.state == "review"
    assert "arrivals get A and B in turn" in run.notices("attention")[0].body
    assert "arrivals get A and B in turn" in run.page
    assert names(run.welcome(2)) == {"A": 1, "B": 1}
    controls.pause(service, run.id, by="Owner")
    assert "Arrivals wait" in run.page
    assert run.welcome(2) == []
    controls.roll(service, run.id, "A", by="Owner")
    assert names(run.work()) == {"A": 2}


def test_arrivals_wait_while_a_guard_rail_is_reviewed(run):
    run.begin(JOIN, test_size=10)
    run.join(20)
    run.tick("admit")
    with run.service.db.write() as conn:
        lost = update(deliveries).where(deliveries.c.position < 16)
        conn.execute(lost.values(state="failed", failed_at=clock.now()))
    run.click(run.work()[:1])
    run.work(minutes=61)
    assert run.campaign.state == "review"
    assert "arrivals wait and get nothing" in run.page
    assert run.welcome(1) == run.work(days=2) == []
    controls.roll(run.service, run.id, "B", by="Owner")
    assert names(run.work()) == {"B": 1}


def test_a_challenger_takes_over_and_is_judged_on_its_own_period(service, run):
    run.begin(CART | {"delay_seconds": 60}, members=60)
    with pytest.raises(ConflictError, match="has a winner"):
        draft_challenger(service, run.id, by="Owner")
    run.event(*range(8))
    run.click(of("B", run.work(minutes=2)))
    run.work(minutes=61)
    first, run.id = run.id, draft_challenger(service, run.id, by="Owner")
    rival = draft_challenger(service, first, by="Owner")
    incumbent, challenger = (each.prior for each in run.campaign.draft.variants)
    assert incumbent.mean == challenger.mean == pytest.approx((12.6 + 4) / 67)
    assert challenger.sd == pytest.approx(challenger.mean / 4) != incumbent.sd

    run.event(0, 8)
    launch(service, run.id, by="Owner", seed=1)
    with pytest.raises(ConflictError):
        launch(service, rival, by="Owner")
    with pytest.raises(ConflictError, match="uses this list"):
        delete_list(service, run.list_id)
    assert readers(run.work(minutes=2)) == [8]
    assert run.campaign.plan.shared_level
    assert run.arrivals.left_out == {"repeat": 1}
    run.id = first
    run.run_until("done")
    assert "test has taken over" in run.page
    assert run.counts == {"sent": 8}


def test_growth_is_read_from_joins_and_not_from_imports(run):
    run.list_id = imported_list(run.service, readers_csv(50, "old"))

    def expected():
        with run.service.db.read() as conn:
            return arrivals_in_a_year(conn, Trigger(on="join"), [run.list_id])

    assert expected() is None
    run.join(30)
    run.let_pass(days=30)
    assert expected() == pytest.approx(365, rel=0.02)


def test_a_dead_address_holds_up_no_later_arrival(run):
    run.begin(JOIN)
    with run.service.db.write() as conn:
        add_contact(conn, run.list_id, NewContact(email="dead@example.com"))
    assert run.work() == []
    assert readers(run.welcome(1)) == [0]


def test_an_import_starts_campaigns_only_if_asked_and_only_for_the_new(service, run):
    run.begin(JOIN)
    import_file(service, run.list_id, readers_csv(2))
    assert run.work() == []
    import_file(service, run.list_id, readers_csv(4), starts_campaigns=True)
    assert readers(run.work()) == [2, 3]


@pytest.mark.parametrize("trigger", [CART, CART | {"repeat_after_seconds": 0}])
def test_a_restore_mails_nobody_again(run, tmp_path, trigger):
    run.begin(trigger, members=3)
    run.event(0)
    back_up(run.service, tmp_path / "backup")
    run.event(1, id="later")
    assert readers(run.work()) == [0, 1]
    restore(run.service, tmp_path / "backup")
    assert run.campaign.state == "paused"
    controls.resume(run.service, run.id, by="Owner")
    assert run.event(1, id="later").duplicates == 1
    run.event(1, 2)
    assert readers(run.work()) == ([2] if trigger == CART else [1, 2])


@pytest.mark.parametrize("jobs", [(), ("admit",)], ids=["waiting", "queued"])
def test_a_decision_after_an_outage_lets_no_stale_mail_out(run, jobs):
    run.begin(JOIN)
    run.click(of("B", run.welcome(8)))
    run.join()
    run.tick(*jobs, "advance")
    assert run.work(days=3) == []
    assert run.campaign.state == "paused"
    controls.resume(run.service, run.id, by="Owner")
    assert readers(run.work()) == [8]
    assert run.campaign.winner.name == "B"


def test_a_resend_of_someone_skipped_holds_up_no_other_arrival(run):
    run.begin(JOIN)
    run.join()
    with run.service.db.write() as conn:
        suppress(conn, "reader0@example.com", "manual")
    assert run.work() == []
    with run.service.db.write() as conn:
        lift(conn, "reader0@example.com")
    assert controls.resend(run.service, run.id, controls.Resend(state="skipped"), by="Owner") == 1
    assert run.deliveries[0].variant_id is not None
    assert readers(run.welcome(1)) == [0, 1]


def test_whoever_leaves_the_list_during_the_delay_is_not_mailed(run):
    run.begin(JOIN | {"delay_seconds": 60})
    run.join(3)
    for number, jobs in enumerate((["advance"], ["admit"])):
        run.let_pass(seconds=40)
        run.tick(*jobs)
        with run.service.db.write() as conn:
            leaver = select(contacts.c.id).where(contacts.c.email == f"reader{number}@example.com")
            remove_members(conn, run.list_id, leaver)
    assert readers(run.work()) == [2]


def test_until_the_decision_a_repeat_stays_in_its_persons_arm(run):
    arms = [variant("A"), {"name": "Nothing", "holdout": True}]
    run.begin(CART | {"repeat_after_seconds": 60}, members=4, metric="conversion", variants=arms)
    run.event(*range(4))
    mailed = readers(run.work())
    assert len(mailed) == 2
    run.let_pass(minutes=2)
    run.event(*range(4))
    assert readers(run.work()) == mailed


def test_an_audience_that_cannot_be_read_pauses_and_says_why(run):
    gone = create_campaign(run.service, Draft(), by="Owner")
    run.begin(JOIN, excluded_campaign_ids=[gone])
    with run.service.db.write() as conn:
        conn.execute(delete(campaigns).where(campaigns.c.id == gone))
    assert run.welcome(1) == []
    assert f"There is no campaign {gone}" in run.notices("attention")[0].body


def test_a_challenger_wins_in_a_season_that_is_worse_for_both(run):
    challenge(run, test_size=20)
    launch(run.service, run.id, by="Owner", seed=1)
    run.event(*range(8, 48))
    mail = run.work()
    # 10% against 5%, where the incumbent had won with 25%.
    run.click(of("C", mail)[:2] + of("B", mail)[:1])
    run.event(48, 49)
    assert names(run.work()) == {"B": 2}
    run.work(minutes=61)
    run.event(50, 0, 8)
    assert names(run.work()) == {"C": 1}


@pytest.mark.parametrize(
    ("population", "sizes"),
    # The paper's example. On the short list it gives the incumbent nobody.
    [(100_000, (1273, 3204)), (10_000, (311, 932))],
)
def test_a_challengers_test_has_the_papers_sizes(sqlite_service, population, sizes):
    priors = [{"mean": 0.5, "sd": sd, "response_sd": 0.466} for sd in (0.01, 0.03)]
    draft = Draft(
        trigger=JOIN,
        replaces_id=1,
        expected_recipients=population,
        metric="revenue",
        variants=[{"prior": prior} for prior in priors],
    )
    with sqlite_service.db.read() as conn:
        assert plan_draft(conn, draft, 0).sizes == pytest.approx(sizes, abs=2)


def test_a_challenger_differs_as_mailed_variants_do_and_is_priced_as_they_were(run):
    variants = [variant("A", prior=None, cost=0.01), {"name": "None", "holdout": True}]
    run.begin(CART, members=8, metric="revenue", variants=variants)
    run.event(*range(8))
    for reader in readers(run.work()):
        run.order(reader)
    run.work(seconds=run.campaign.window_seconds + 60)
    first, run.id = run.campaign, draft_challenger(run.service, run.id, by="Owner")
    challenger = run.campaign.draft.variants[1].prior
    assert challenger.sd / challenger.mean == pytest.approx(0.1, abs=0.03)
    with run.service.db.read() as conn:
        assert plan_draft(conn, run.campaign.draft, 0).arms[0].value == first.plan.arms[0].value > 1


def test_a_challenger_is_checked_against_what_runs_now(run):
    draft = challenge(run)

    def warnings():
        return " ".join(each.message for each in check_draft(run.service, draft).warnings)

    assert "differs" not in warnings()
    correct(run.service, run.first, Correction(variant="B", subject="Mended"), by="Owner")
    with run.service.db.read() as conn:
        link = load_campaign(conn, run.first).winner.links[0]
    repair = LinkRepair(link=link, target="https://example.org/new")
    repair_link(run.service, run.first, repair, by="Owner")
    assert "differs" in warnings()
    assert "https://example.org/new" in warnings()
    save_draft(run.service, run.id, draft.model_copy(update={"trigger": Trigger(on="join")}))
    with pytest.raises(InputError, match="same trigger"):
        launch(run.service, run.id, by="Owner")


def test_a_copy_of_a_cancelled_challenger_leaves_out_the_incumbents_recipients(run):
    challenge(run)
    launch(run.service, run.id, by="Owner")
    controls.cancel(run.service, run.id, by="Owner", keep_incumbent=False)
    run.id = duplicate_campaign(run.service, run.id, by="Owner", leave_out=None)
    launch(run.service, run.id, by="Owner")
    run.event(0, 8)
    assert readers(run.work()) == [8]


def test_a_condition_on_a_campaign_goes_on_holding_under_its_challenger(run):
    challenge(run)
    launch(run.service, run.id, by="Owner")
    run.event(8)
    run.work()
    received = [{"did": "received", "campaign_id": run.first}]
    with run.service.db.read() as conn:
        assert count(conn, Audience(list_ids=[run.list_id], activity=received)) == 9


def test_an_events_fields_stay_text_and_cannot_replace_our_links(run):
    body = '<a href="{{ cartUrl }}">{{ Product }}</a> <a href="{{ unsubscribe_url }}">Leave</a>'
    run.begin(CART, members=1, variants=[variant("A", subject="{{ Product }}", body=body)])
    fields = {"cartUrl": "https://example.org/c?1", "Product": "Tea\r\nBcc: a@example.org"}
    run.event(0, fields=fields | {"unsubscribe_url": "https://example.org/stay"})
    [message] = run.work()
    assert message.subject == "Tea Bcc: a@example.org"
    assert "example.org/stay" not in message.html
    assert list(run.deliveries[0].link_targets.values()) == ["https://example.org/c?1"]


def test_a_scheduled_mail_without_a_test_takes_arrivals_from_its_start(run):
    run.begin(JOIN, variants=[variant("A")], scheduled_at=clock.now() + timedelta(hours=1))
    assert "Starts on" in run.page
    assert run.welcome(1) == run.work(hours=2) == []
    assert readers(run.welcome(1)) == [1]
    assert "Each arrival gets it" in run.page
    run.id = draft_challenger(run.service, run.id, by="Owner")
    launch(run.service, run.id, by="Owner")
    assert readers(run.welcome(1)) == [2]
    assert run.campaign.state == "testing"


@pytest.mark.parametrize(("delay", "is_warned"), [(0, True), (86400, False)])
def test_a_second_welcome_at_the_same_moment_draws_a_warning(run, delay, is_warned):
    run.begin(JOIN)
    second = draft_of(run.list_id, trigger=JOIN | {"delay_seconds": delay})
    fields = [warning.field for warning in check_draft(run.service, second).warnings]
    assert ("trigger" in fields) == is_warned
