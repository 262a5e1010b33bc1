"""Whoever is not tracked gets plain mail, stays out of tests of clicks, and gets the winner."""

import re
from urllib.parse import urlsplit

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.audience.contacts import ContactChanges, edit_contact
from app.audience.selection.activity import Activity
from app.audience.selection.query import Audience, count
from app.campaigns.draft.checks import check_draft
from app.campaigns.draft.drafts import create_campaign
from app.campaigns.draft.reach import within_tracked
from app.campaigns.models import FrozenPlan, load_campaign
from app.campaigns.run.launch import launch
from app.campaigns.run.results import wave_samples
from app.db.tables.audience import contacts
from app.db.tables.responses import response_events
from app.errors import InputError
from app.settings import tracking_setting
from app.stats.waves.deadline import AT_ONCE, Schedule
from app.web.factory import create_app
from tests.support.campaigns import variant
from tests.support.ongoing import CART, Ongoing
from tests.support.readers import BROWSER
from tests.support.rows import all_rows
from tests.support.web import signed_in
from tests.web.editor.forms import text_of


def address(number):
    return f"reader{number}@example.com"


def answer(service, readers, tracking):
    ids = {row.email: row.id for row in all_rows(service, contacts)}
    with service.db.write() as conn:
        for reader in readers:
            edit_contact(conn, ids[reader], ContactChanges(tracking=tracking))


def is_tracked(message):
    marks = ["/m/c/" in message.html, "/m/c/" in message.text, "/m/o/" in message.html]
    assert len(set(marks)) == 1
    return marks[0]


def web_view(rehearsal, message):
    path = re.search(r"/m/v/[\w-]+", message.html)[0]
    return create_app(rehearsal.service).test_client().get(path, headers={"User-Agent": BROWSER})


@pytest.mark.parametrize(
    ("setting", "tracked"), [("everyone", {0, 1}), ("consenting", {1}), ("nobody", set())]
)
def test_the_setting_and_each_answer_decide(rehearsal, monkeypatch, setting, tracked):
    monkeypatch.setenv("TESTROLL_TRACKING", setting)
    body = '<a href="https://shop.example.com/?a=1&amp;b=2">Shop</a> <a href="{{ view_url }}">v</a>'
    body += '<a href="https://shop.example.com/{{ first_name }}">Yours</a>'
    rehearsal.create(3, variants=[variant("A", body=body)], utm={"utm_source": "mail"})
    answer(rehearsal.service, [address(1)], True)
    answer(rehearsal.service, [address(2)], False)
    launch(rehearsal.service, rehearsal.id, by="Owner")
    rehearsal.run_until("done")
    for number in range(3):
        [message] = rehearsal.smtp.to(address(number))
        page = web_view(rehearsal, message).text
        assert is_tracked(message) == ("/m/c/" in page) == (number in tracked)
        assert "/m/u/" in message.html
        assert urlsplit(str(message.message["List-Unsubscribe"]).strip("<> ")).path[:5] == "/m/u/"
        if number not in tracked:
            for html in (message.html, page):
                assert 'href="https://shop.example.com/?a=1&amp;b=2&amp;utm_source=mail"' in html
                assert f'href="https://shop.example.com/Name{number}?utm_source=mail"' in html


@pytest.mark.parametrize("timing", [{"window_seconds": 3600}, {"decide_within_seconds": 3600}])
def test_the_untracked_get_the_winner_and_count_in_no_rate(rehearsal, service, timing):
    rehearsal.create(60, **timing, test_size=10)
    untracked = {address(number) for number in range(30)}
    answer(service, untracked, False)
    launch(service, rehearsal.id, by="Owner", seed=1)
    rehearsal.tick("enrol")
    rehearsal.tick("advance")
    # One of the test says no after the launch, and before their turn.
    ids = {row.id: row.email for row in all_rows(service, contacts)}
    late = ids[next(row.contact_id for row in rehearsal.deliveries if row.wave)]
    answer(service, [late], False)
    rehearsal.send_test(B=6)
    assert len(rehearsal.mail()) == 19
    assert all(map(is_tracked, rehearsal.mail()))
    rehearsal.end_window()
    rehearsal.run_until("done")

    assert len({message.recipient for message in rehearsal.mail()}) == len(rehearsal.mail()) == 60
    plain = {m.recipient: m.subject for m in rehearsal.mail() if not is_tracked(m)}
    assert plain == dict.fromkeys(untracked | {late}, "Subject B")
    with service.db.read() as conn:
        sizes = [[s.size for s in wave_samples(conn, rehearsal.campaign, n)] for n in (1, 0)]
        silent = Activity(did="clicked", campaign_id=rehearsal.id, negate=True)
        audience = Audience(list_ids=[rehearsal.list_id], activity=[silent])
        assert (sizes, count(conn, audience)) == ([[9, 10], [0, 10]], 29 - 6)
    page = signed_in(create_app(service)).get(f"/campaigns/{rehearsal.id}")
    assert "20.7% of the 29 tracked" in text_of(page)
    # What they did with that message stays unknown, whatever they answer later.
    answer(service, untracked, True)
    with service.db.read() as conn:
        assert count(conn, audience) == 29 - 6


def test_older_mail_records_nothing_after_a_no(rehearsal, service):
    rehearsal.launch(2, variants=[variant("A")])
    rehearsal.run_until("done")
    refuser, other = rehearsal.mail()
    answer(service, [refuser.recipient], False)
    reader = create_app(service).test_client()
    for message in (refuser, other):
        pixel = re.search(r"/m/o/[\w-]+", message.html)[0]
        assert reader.get(pixel, headers={"User-Agent": BROWSER}).status_code == 200
    assert "/m/c/" not in web_view(rehearsal, refuser).text
    rehearsal.click([refuser, other])
    events = all_rows(service, response_events)
    assert sorted(event.kind for event in events) == ["click", "open"]
    assert len({event.delivery_id for event in events}) == 1


@pytest.mark.parametrize("setting", ["nobody", "consenting"])
def test_with_nobody_tracked_only_orders_can_be_tested(rehearsal, monkeypatch, setting):
    monkeypatch.setenv("TESTROLL_TRACKING", setting)
    for metric in ("click", "open"):
        with pytest.raises(InputError, match="Nobody in this audience can be tracked") as refusal:
            rehearsal.launch(metric=metric)
        assert refusal.value.field == "metric"
    rehearsal.launch(metric="conversion")
    rehearsal.send_test()
    assert rehearsal.subjects == {"A": 10, "B": 10}
    assert not any(map(is_tracked, rehearsal.mail()))


def test_no_wave_goes_beyond_the_tracked(rehearsal, monkeypatch):
    monkeypatch.setenv("TESTROLL_TRACKING", "consenting")
    rehearsal.create(600)
    answer(rehearsal.service, map(address, range(14)), True)
    too_many = rehearsal.campaign.draft.model_copy(update={"test_size": 8})
    assert "at most 7" in check_draft(rehearsal.service, too_many).errors[0].message
    launch(rehearsal.service, rehearsal.id, by="Owner", seed=1)
    rehearsal.send_test(A=1, B=1)
    rehearsal.end_wave()
    rehearsal.send_test()
    rehearsal.end_wave()
    assert len(rehearsal.campaign.waves) > 1
    assert 12 <= rehearsal.campaign.tested == len(rehearsal.mail()) <= 14


def test_untracked_arrivals_are_mailed_at_once_outside_the_test(service, smtp, let_pass):
    ongoing = Ongoing(service, smtp, let_pass)
    ongoing.begin(CART, members=12)
    answer(service, map(address, (0, 1, 2, 11)), False)
    ongoing.event(*range(11))
    mail = ongoing.work()
    assert [row.wave for row in ongoing.deliveries] == [0] * 3 + [1] * 8
    ongoing.click([m for m in mail if is_tracked(m) and m.subject == "Subject B"])
    ongoing.work(days=2)
    ongoing.event(11)
    [last] = ongoing.work()
    assert (last.subject, is_tracked(last)) == ("Subject B", False)


def test_arrivals_are_expected_to_be_tracked_as_the_members_are(sqlite_service, smtp, let_pass):
    ongoing = Ongoing(sqlite_service, smtp, let_pass)
    ongoing.begin(CART, members=12)
    answer(sqlite_service, map(address, range(3)), False)
    draft = ongoing.campaign.draft
    assert check_draft(sqlite_service, draft).plan.tracked == 750
    copy_id = create_campaign(sqlite_service, draft, by="Owner")
    launch(sqlite_service, copy_id, by="Owner")
    with sqlite_service.db.read() as conn:
        assert load_campaign(conn, copy_id).plan.tracked == 750


@settings(max_examples=200, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(1, 10**6), min_size=2, max_size=8), st.integers(8, 10**6), st.booleans()
)
def test_a_cut_plan_fits_the_tracked_and_tests_every_variant(sizes, tracked, has_waves):
    schedule = Schedule(9, (4, 9), AT_ONCE) if has_waves else None
    plan = FrozenPlan(population=10**7, arms=[], sizes=sizes, basis="", schedule=schedule)
    cut = within_tracked(plan, tracked, is_chosen=False).sizes
    assert sum(cut) <= tracked
    assert all(1 <= after <= before for after, before in zip(cut, sizes, strict=True))


def test_the_first_run_asks(client, sqlite_service):
    assert "Whose opens and clicks are tracked?" in text_of(client.get("/welcome/sender"))
    assert client.post("/welcome/sender", data={"tracking": "consenting"}).status_code == 303
    with sqlite_service.db.read() as conn:
        assert tracking_setting(conn) == "consenting"
