import re
from datetime import UTC, datetime, time

import pytest

from app.audience.contacts import find_contact
from app.audience.selection.conditions import Condition
from app.audience.suppression import suppress
from app.campaigns.schemas import VariantPrior
from app.settings import GeneralSettings
from app.stats.paper.arms import BetaArm
from app.stats.paper.plans import best_plan
from app.web.editor import audience
from tests.support.campaigns import variant
from tests.support.lists import imported_list
from tests.support.web import signed_in
from tests.web.editor.forms import Editing, error_beside, filled_in, text_of

STEPS = ("audience", "variants", "plan", "review")


@pytest.fixture
def editing(client, rehearsal):
    return Editing(client, rehearsal.create(window_seconds=3600))


def test_a_new_draft_opens_every_step_without_a_list_or_a_sender(client):
    created = client.post("/campaigns")
    assert created.location == "/campaigns/1/edit/audience"
    editing = Editing(client, 1)
    assert "no list to send to yet" in text_of(editing.open("audience"))
    assert error_beside(editing.open("variants"), "variants.0.subject") is None
    assert "There is no plan yet" in text_of(editing.open("plan"))
    refused = editing.post("review", action="continue")
    assert refused.status_code == 422
    for gap in ("Choose a list", "Write a subject", "Give a postal address"):
        assert gap in text_of(refused)
    assert editing.campaign.state == "draft"


def test_a_new_draft_takes_the_only_list_and_the_settings(client, sqlite_service):
    list_id = imported_list(sqlite_service, "email\nkim@example.com\n")
    GeneralSettings(from_email="news@example.com", time_zone="Asia/Tokyo").save(sqlite_service)
    client.post("/campaigns")
    draft = Editing(client, 1).draft
    assert (draft.list_ids, draft.from_email) == ([list_id], "news@example.com")
    assert draft.time_zone == "Asia/Tokyo"


def test_posting_any_step_untouched_changes_nothing(client, rehearsal):
    own = {"body": "\n<p>One</p>\n\n<p>Two</p>\n", "value": 12.5, "cost": 0.01}
    campaign_id = rehearsal.create(
        conditions=[{"field": "first_name", "operator": "contains", "value": "name"}],
        variants=[variant("A", **own), variant("B", format="markdown")],
        utm={"source": "mail", "term": "kept"},
        typical=0.25,
        difference="large",
        cautious=True,
        window_seconds=90,
        test_size=7,
        approval=True,
        time_zone="Europe/Paris",
        quiet_hours={"start": "21:30", "end": "06:00"},
        scheduled_at="2099-07-01T09:00",
    )
    editing = Editing(client, campaign_id)
    before = editing.draft
    for step in STEPS:
        assert editing.post(step).status_code == 200
        assert editing.draft == before, step


def test_the_audience_is_counted_with_exclusions_and_conditions(editing, sqlite_service):
    buyers = imported_list(sqlite_service, "email\nreader1@example.com\nreader2@example.com\n")
    condition = {"field": "first_name", "operator": "starts_with", "value": "name1"}
    changes = {f"conditions.0.{part}": text for part, text in condition.items()}
    page = editing.post("audience", changes | {"excluded_list_ids": buyers})
    # Name1 and Name10 to Name19, less reader1.
    assert "10 people will get this campaign" in text_of(page)
    assert editing.draft.conditions == [Condition(**condition)]
    assert editing.post("audience", action="remove_condition:0").status_code == 303
    assert "38 people will get" in text_of(editing.open("audience"))


def test_an_unreadable_field_keeps_its_text_and_the_rest_is_saved(editing):
    changes = {"variants.1.cost": "ten cents", "variants.1.subject": "Last day"}
    page = editing.post("variants", changes, action="continue")
    assert page.status_code == 422
    assert error_beside(page, "variants.1.cost") == "This should be a number."
    assert filled_in(page)["variants.1.cost"] == ["ten cents"]
    assert (editing.draft.variants[1].subject, editing.draft.variants[1].cost) == ("Last day", 0)


@pytest.mark.parametrize(
    ("step", "changes", "field"),
    [
        ("audience", {"list_ids": []}, "list_ids"),
        ("audience", {"list_ids": "99"}, "list_ids"),
        ("audience", {"list_ids": "x"}, "list_ids"),
        ("audience", {"name": "n" * 201}, "name"),
        ("audience", {"conditions.0.value": "Gent"}, "conditions.0.field"),
        (
            "audience",
            {"conditions.0.field": "email", "conditions.0.operator": "less_than"},
            "conditions.0.value",
        ),
        ("variants", {"variants.0.subject": " "}, "variants.0.subject"),
        ("variants", {"variants.1.body": "{% if %}"}, "variants.1.body"),
        ("variants", {"variants.1.subject": "Hi {{ frist_name }}"}, "variants.1"),
        ("variants", {"variants.1.name": "A"}, "variants.1.name"),
        ("variants", {"variants.0.value": "0"}, "variants.0.value"),
        ("variants", {"from_email": "news"}, "from_email"),
        ("plan", {"test_size": "21"}, "test_size"),
        ("plan", {"test_size": "2.5"}, "test_size"),
        ("plan", {"typical": "nan"}, "typical"),
        ("plan", {"window_seconds": "other", "window_length": "1e9"}, "window_length"),
        ("plan", {"variants.0.prior.sd": ""}, "variants.0.prior.sd"),
        ("plan", {"variants.0.prior.sd": "-1"}, "variants.0.prior.sd"),
        ("plan", {"variants.1.prior.sd": "60"}, "variants.1.prior.sd"),
        ("plan", {"variants.1.prior.mean": "120"}, "variants.1.prior.mean"),
        ("review", {"start": "later"}, "scheduled_at"),
        ("review", {"start": "later", "scheduled_at": "2020-01-01T09:00"}, "scheduled_at"),
        ("review", {"keep_quiet": "on", "quiet_hours.end": ""}, "quiet_hours"),
        ("review", {"notify": "owner@example.com, nobody"}, "notify"),
        ("review", {"time_zone": "Mars/Olympus"}, "time_zone"),
    ],
)
def test_a_mistake_stops_the_step_beside_its_field(editing, step, changes, field):
    page = editing.post(step, changes, action="continue")
    assert page.status_code == 422
    assert error_beside(page, field)
    assert editing.campaign.state == "draft"


def test_a_new_variant_is_a_copy_of_what_was_just_typed(editing):
    editing.post("variants", {"variants.1.subject": "Last day"}, action="add_variant")
    assert [(v.name, v.subject) for v in editing.draft.variants][1:] == [
        ("B", "Last day"),
        ("C", "Last day"),
    ]
    assert "C is the same as B" in text_of(editing.open("variants"))
    editing.post("variants", action="remove_variant:0")
    assert editing.campaign.names == ["B", "C"]


def test_a_holdout_moves_the_goal_to_orders(editing):
    editing.post("variants", action="add_holdout")
    assert (editing.draft.metric, editing.draft.variants[2].holdout) == ("conversion", True)
    editing.post("variants")
    assert editing.draft.variants[2].holdout
    editing.post("plan", {"metric": "click"})
    assert "no mail to click" in error_beside(editing.open("plan"), "metric")


def test_the_preview_is_a_real_contacts_and_runs_nothing(editing, client, sqlite_service):
    with sqlite_service.db.read() as conn:
        reader = find_contact(conn, "reader11@example.com").id
    page = editing.post(
        "variants", {"variants.0.subject": "For {{ first_name }}", "reader": reader}
    )
    assert "For Name11" in text_of(page)
    preview = client.get(f"/campaigns/{editing.id}/variants/0?reader={reader}")
    assert "Hello Name11" in preview.text
    assert preview.headers["Content-Security-Policy"].startswith("sandbox ")
    assert client.get(f"/campaigns/{editing.id}/variants/2").status_code == 404


def test_a_test_send_goes_out_only_when_asked_for(editing, smtp):
    editing.post("variants", {"trial_to": "me@example.com"})
    assert smtp.messages == []
    page = editing.post("variants", {"trial_to": "me@example.com", "send_trial": 1})
    assert "2 messages sent" in text_of(page)
    assert [message.subject for message in smtp.to("me@example.com")] == [
        "[Test A] Subject A",
        "[Test B] Subject B",
    ]


def test_the_plan_reads_rates_in_percent_and_launch_keeps_its_size(editing):
    priors = {f"variants.{row}.prior.mean": "30" for row in (0, 1)}
    priors |= {f"variants.{row}.prior.sd": "12,5 %" for row in (0, 1)}
    page = editing.post("plan", priors)
    assert editing.draft.variants[0].prior == VariantPrior(mean=0.3, sd=0.125)
    sizes = best_plan(40, [BetaArm.from_moments(0.3, 0.125)] * 2, balanced=True).sizes
    assert f"({sizes[0]} for each variant)" in text_of(page)
    assert editing.post("review", action="continue").location == f"/campaigns/{editing.id}"
    assert editing.campaign.plan.sizes == list(sizes)


def test_the_plan_explains_opens_and_windows(editing):
    editing.post("plan", {"metric": "open", "use_window": "on"})
    text = text_of(editing.open("plan"))
    assert "Apple Mail fetches images" in text
    assert text.count("Recommended Gains") == 1
    assert "Your sizes" not in text


def test_a_schedule_is_read_in_the_chosen_zone(editing):
    changes = {"start": "later", "scheduled_at": "2099-07-01T09:00", "time_zone": "Europe/Paris"}
    editing.post("review", changes | {"keep_quiet": "on"}, action="continue")
    assert editing.campaign.next_step_at == datetime(2099, 7, 1, 7, tzinfo=UTC)
    assert (editing.draft.quiet_hours.start, editing.campaign.state) == (time(22), "scheduled")


def test_a_stale_tab_overwrites_nothing_until_told_to(editing):
    old_tab = editing.open("variants")
    editing.post("variants", {"variants.0.subject": "Theirs"}, action="add_variant")
    refused = editing.post("variants", {"variants.0.subject": "Mine"}, page=old_tab)
    assert "changed somewhere else" in text_of(refused)
    assert "changed somewhere else" in text_of(editing.post("variants", page=refused))
    assert editing.draft.variants[0].subject == "Theirs"
    editing.post("variants", action="overwrite", page=refused)
    assert [each.subject for each in editing.draft.variants] == ["Mine", "Subject B"]


@pytest.mark.parametrize("action", ["remove_variant:0", "combine", "add_holdout"])
def test_a_stale_button_does_nothing_and_the_version_on_show_is_kept(editing, action):
    editing.post("variants", action="add_variant")
    old_tab, mine = editing.open("variants"), editing.draft
    editing.post("variants", {"from_name": "Theirs"})
    lines = {"combine.subjects": "New", "combine.src": []}
    refused = editing.post("variants", lines, action, page=old_tab)
    assert "press your button again" in text_of(refused)
    assert not re.search("That makes|goal is now orders", text_of(refused))
    assert filled_in(refused)["combine.subjects"] == ["New"]
    editing.post("variants", action="overwrite", page=refused)
    assert editing.draft == mine


def test_only_the_draft_that_was_reviewed_is_launched(editing):
    reviewed = editing.open("review")
    editing.post("variants", {"variants.0.subject": "Unseen"})
    assert editing.post("review", action="continue", page=reviewed).status_code == 422
    assert editing.campaign.state == "draft"


def test_a_launched_campaign_can_only_be_duplicated(editing, client):
    old_tab = editing.open("variants")
    editing.post("review", action="continue")
    late = editing.post("variants", {"variants.0.subject": "Too late"}, page=old_tab)
    assert late.location == f"/campaigns/{editing.id}"
    assert editing.draft.variants[0].subject == "Subject A"
    assert client.post(f"/campaigns/{editing.id}/delete").status_code == 409
    assert (
        client.post(f"/campaigns/{editing.id}/duplicate").location == "/campaigns/2/edit/audience"
    )
    assert Editing(client, 2).draft.variants == editing.draft.variants


def test_a_viewer_reads_a_draft_but_gets_no_editor(editing, app):
    viewer = signed_in(app, "viewer")
    page = viewer.get(f"/campaigns/{editing.id}", follow_redirects=True)
    assert "Subject B" in text_of(page)
    assert "Duplicate" not in text_of(page)
    assert viewer.get(editing.url("audience")).status_code == 403


def test_a_large_audience_is_counted_again_after_an_import_or_a_while(
    editing, rehearsal, monkeypatch
):
    def size():
        return int(re.search(r"(\d+) people will get", text_of(editing.open("audience")))[1])

    monkeypatch.setattr(audience, "MANY_CONTACTS", 10)
    assert size() == 40
    for number, change in enumerate(
        (
            lambda: rehearsal.let_pass(minutes=6),
            lambda: imported_list(rehearsal.service, "email\nreader9@example.com\n"),
        )
    ):
        with rehearsal.service.db.write() as conn:
            suppress(conn, f"reader{number}@example.com", "unsubscribed")
        assert size() == 40 - number
        change()
        assert size() == 39 - number


@pytest.mark.parametrize(
    ("step", "counted"),
    [("audience", "11 people will get"), ("plan", "of 11"), ("review", "(11 recipients)")],
)
def test_a_page_does_not_wait_for_a_slow_count(client, rehearsal, monkeypatch, step, counted):
    monkeypatch.setattr(audience, "MANY_CONTACTS", 10)
    narrowed = [{"field": "first_name", "operator": "starts_with", "value": "name1"}]
    editing = Editing(client, rehearsal.create(conditions=narrowed, test_size=2))
    at_first = text_of(editing.open(step))
    assert "Counting the audience" in at_first
    assert not re.search("Nobody|All is in order", at_first)
    for page in client.get(f"{editing.url(step)}?counted=1"), editing.open(step):
        assert counted in text_of(page)
        assert "Counting" not in text_of(page)


def test_among_very_many_contacts_even_a_whole_list_is_counted_afterwards(
    client, rehearsal, monkeypatch
):
    monkeypatch.setattr(audience, "MANY_CONTACTS", 10)
    monkeypatch.setattr(audience, "_QUICK_CONTACTS", 10)
    editing = Editing(client, rehearsal.create())
    for step in ("audience", "plan"):
        page = editing.open(step)
        assert "data-counted" in page.text
        assert not re.search(r"Nobody|40 (can|people|recipients)|of 40", text_of(page))
    for page in editing.open("audience?counted=1"), editing.open("audience"):
        assert re.search("40 can be mailed.*40 people will get", text_of(page))
        assert "data-counted" not in page.text


def test_a_new_draft_has_two_variants_and_a_deadline_that_an_expert_can_replace(client, rehearsal):
    rehearsal.create(size=400)
    editing = Editing(client, int(client.post("/campaigns").location.split("/")[2]))
    assert (len(editing.draft.variants), editing.draft.deadline) == (2, 14400)
    own = {"decide_within_seconds": "other", "deadline_length": "90", "deadline_unit": "minutes"}
    text = text_of(editing.post("plan", own))
    assert "send the winner to the rest after 1 hour 30 minutes" in text
    assert "a 20% test with the same deadline" in text
    editing.post("plan", {"use_window": "on", "window_seconds": 3600})
    assert (editing.draft.deadline, editing.draft.window_seconds) == (None, 3600)


@pytest.mark.parametrize("timing", [{"window_seconds": 3600}, {"decide_within_seconds": 3600}])
def test_the_plan_with_a_holdout_shows_the_test_that_will_be_sent(client, rehearsal, timing):
    variants = [variant("A", prior=None), {"name": "None", "holdout": True}]
    campaign_id = rehearsal.create(400, metric="revenue", variants=variants, **timing)
    text = text_of(Editing(client, campaign_id).open("plan"))
    assert "Test 40 " in text
    assert "No test" not in text


def test_a_rescued_edit_has_the_subjects_that_were_not_variants_yet(editing, client):
    form = filled_in(editing.open("variants")) | {"combine.subjects": "New", "combine.src": []}
    client.post(editing.url("variants/rescue"), data=form)
    assert "New" in [each.subject for each in Editing(client, editing.id + 1).draft.variants]


@pytest.mark.parametrize(
    ("typed", "told"),
    [
        ({"combine.subjects": "\n".join("1234567")}, "9 variants"),
        ({"combine.subjects": "New", "variants.0.cost": "x"}, "subjects and pictures were not"),
    ],
)
def test_a_rescue_says_that_waiting_subjects_are_left_behind(editing, client, typed, told):
    form = filled_in(editing.open("variants")) | typed | {"combine.src": []}
    address = client.post(editing.url("variants/rescue"), data=form).location
    assert re.search(f"could not be taken over: [^.]*{told}", text_of(client.get(address)))
