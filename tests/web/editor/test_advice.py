"""The advice in the editor and the API, and what the plan says once it is taken."""

import re

import pytest
from sqlalchemy import update

from app.campaigns.draft.drafts import create_campaign
from app.campaigns.schemas import Draft
from app.db.tables.audience import contacts
from app.web.editor import audience
from app.web.editor.advice import Words
from tests.support.campaigns import draft_of, readers_csv, variant
from tests.support.lists import imported_list
from tests.web.editor.forms import Editing, text_of


@pytest.fixture
def editing(service, client):
    list_id = imported_list(service, readers_csv(400))
    variants = [variant(name, prior=None) for name in "AB"]
    draft = draft_of(list_id, variants=variants, typical=0.1, difference="large")
    return Editing(client, create_campaign(service, draft, by="Owner"))


def figure(pattern, response):
    return float(re.search(pattern.replace("#", r"([\d.]+)"), text_of(response))[1])


def test_advice_that_is_taken_becomes_the_plans_own_gain(service, editing, api):
    with service.db.write() as conn:
        conn.execute(update(contacts).where(contacts.c.id > 60).values(tracking=False))

    def plan():
        return api.get(f"/api/v1/campaigns/{editing.id}/plan").json

    before = plan()
    added = before["with_one_more_variant"]["gain"] - before["expected"]["gain"]
    said = figure("One more variant would add # clicks on 400", editing.open("variants"))
    assert said == pytest.approx(added, rel=0.05)
    editing.post("variants", action="add_variant")
    assert plan()["expected"] == before["with_one_more_variant"]

    in_a_day = plan()["by_deadline"][-1]
    offered = figure(r"Within 1 day Gains \+# clicks", editing.open("plan"))
    page = editing.post("plan", {"decide_within_seconds": "86400"})
    assert figure(r"This plan should gain \+# clicks", page) == offered
    assert plan()["expected"] | {"seconds": 86400} == in_a_day
    assert "Little can be gained on 400 recipients" in text_of(page)
    assert "4,000 recipients +" in text_of(page)

    api.post(f"/api/v1/campaigns/{editing.id}/launch")
    assert api.get(f"/api/v1/campaigns/{editing.id}/plan").status_code == 409


def test_the_plans_totals_differ_by_its_gain(editing):
    page = editing.post("plan", {"typical": "60"})
    total, untested = (figure(each, page) for each in ("Expected clicks #", "# with no test"))
    assert untested == 0.6 * 400
    assert total - untested == pytest.approx(figure(r"should gain \+# clicks", page), abs=1)


def plan_page(service, client, people, **values):
    values.setdefault("variants", [variant(name, prior=None) for name in "AB"])
    draft = draft_of(imported_list(service, readers_csv(people)), **values)
    editing = Editing(client, create_campaign(service, draft, by="Owner"))
    return text_of(editing.open("plan?counted=1"))


@pytest.mark.parametrize(
    "timing", [{"window_seconds": 3600}, {"trigger": {"on": "join"}, "expected_recipients": 400}]
)
def test_a_plan_without_waves_counts_the_late_responses_too(sqlite_service, client, timing):
    page = plan_page(sqlite_service, client, 400, typical=0.4, difference="large", **timing)
    total, untested = re.search(r"Expected clicks ([\d.]+) ([\d.]+) with no test", page).groups()
    gain = re.search(r"should gain \+([\d.]+) clicks", page)[1]
    assert float(untested) == 0.4 * 400
    assert float(total) - float(untested) == pytest.approx(float(gain), rel=0.05)
    assert re.search(rf"Test & Roll \S+ \S+ \S+ {total} ", page)


def test_no_plan_promises_more_clicks_than_people(sqlite_service, client):
    page = plan_page(sqlite_service, client, 400, typical=0.99, difference="large")
    assert float(re.search(r"Expected clicks ([\d.]+)", page)[1]) <= 400


def test_a_tiny_list_is_offered_only_what_helps(sqlite_service, client):
    page = plan_page(sqlite_service, client, 50)
    assert "This plan should gain next to nothing" in page
    assert re.search(r"The gain then 5,000 recipients \+[\d.]+ clicks \S+ What should", page)
    assert "0.00 clicks" not in page


def test_a_holdouts_price_is_called_a_cost(sqlite_service, client):
    variants = [variant("A", prior=None), {"name": "None", "holdout": True}]
    page = plan_page(sqlite_service, client, 400, variants=variants, metric="conversion")
    assert re.search(r"This plan should cost [\d.]+ orders", page)
    assert "Share of the possible gain None" in page
    assert re.search(r"Within 1 hour Costs [\d.]+ orders", page)


def test_a_typed_plan_that_loses_has_no_share_of_the_gain(sqlite_service, client):
    mailed = variant("A", prior={"mean": 0.05, "sd": 0.005})
    holdout = {"name": "None", "holdout": True, "prior": {"mean": 0.03, "sd": 0.005}}
    values = {"metric": "conversion", "window_seconds": 86400, "test_size": 40}
    page = plan_page(sqlite_service, client, 400, variants=[mailed, holdout], **values)
    assert "This plan should cost" in page
    assert "Share of the possible gain None" in page


def test_holdouts_alone_get_no_remedy(sqlite_service, client):
    variants = [{"name": name, "holdout": True} for name in "AB"]
    page = plan_page(sqlite_service, client, 20, variants=variants, metric="conversion")
    assert "What would help" not in page


def test_a_test_of_hours_shows_what_each_window_gains(sqlite_service, client):
    variants = [variant(f"At {at}", prior=None, arrive_at=at) for at in ("09:00", "17:00")]
    page = plan_page(sqlite_service, client, 400, variants=variants, typical=0.1)
    gains = dict(re.findall(r"(1 hour|1 day) Gains \+([\d.]+) clicks", page))
    assert float(gains["1 hour"]) < float(gains["1 day"])


def test_a_draft_without_an_audience_is_told_where_the_advice_is(client):
    address = client.post("/campaigns").location.rpartition("/")[0]
    assert "Choose yours to see how many pay" in text_of(client.get(f"{address}/variants"))


def test_an_invitation_that_is_left_empty_makes_no_variant(sqlite_service, client, api):
    list_id = imported_list(sqlite_service, readers_csv(5))
    variants = [variant(name, prior=None, subject="") for name in "AB"]
    draft = draft_of(list_id, variants=variants, trigger={"on": "join"}, expected_recipients=15_000)
    editing = Editing(client, create_campaign(sqlite_service, draft, by="Owner"))
    assert "Write 4 subjects" in editing.open("variants?counted=1").text
    # A browser does not post the fields of the template for a picture.
    lines = {"combine.subjects": "One\r\n\r\nTwo\r\nThree\r\n ", "combine.src": []}
    editing.post("variants", lines, "continue")
    assert [each.subject for each in editing.draft.variants] == ["One", "Two", "Three"]
    assert api.post(f"/api/v1/campaigns/{editing.id}/launch").status_code == 200


def test_the_advice_waits_for_an_audience_that_is_being_counted(
    sqlite_service, client, monkeypatch
):
    monkeypatch.setattr(audience, "MANY_CONTACTS", 1)
    condition = {"field": "first_name", "operator": "contains", "value": "1"}
    draft = draft_of(imported_list(sqlite_service, readers_csv(20)), conditions=[condition])
    editing = Editing(client, create_campaign(sqlite_service, draft, by="Owner"))
    first = editing.open("variants")
    assert "Working out what one more" in first.text
    assert "data-counted" in first.text
    counted = editing.open("variants?counted=1")
    assert "on 11 recipients" in text_of(counted)
    assert "data-counted" not in counted.text


@pytest.mark.parametrize("values", [(1, 1), (40, 30)])
def test_a_web_pages_plan_has_none_of_mails_words(sqlite_service, client, values):
    variants = [{"value": value} for value in values]
    draft = Draft(channel="web", key="button", metric="revenue", variants=variants)
    editing = Editing(client, create_campaign(sqlite_service, draft, by="Owner"))
    page = editing.open("plan?counted=1").text.partition('id="draft"')[2]
    words = re.sub(r"<[^>]+>", " ", page)
    assert "then show the winner" in words
    assert (
        re.findall(r"(?i)\b(?:send\w*|recipients?|e?mail\w*|subject|arrivals?|list)\b", words) == []
    )
    assert "on 1,000 visitors" in text_of(editing.open("audience"))


@pytest.mark.parametrize(
    ("gain", "unit", "text"),
    [
        (0.404, "clicks", "+0.40 clicks"),
        (7.74, "orders", "+7.7 orders"),
        (34_912, "opens", "+34,900 opens"),
        (-3.21, "profit", "\N{MINUS SIGN}€3.20 in profit"),
        (9.99, "profit", "+€10 in profit"),
        (1e-9, "clicks", "0.00 clicks"),
    ],
)
def test_a_gain_has_only_the_digits_that_a_forecast_knows(gain, unit, text):
    assert Words(Draft(), "EUR").amount(gain, unit) == text
