"""The plan step as the goal changes, and what the pages then say of the start and the winner."""

import re

import pytest
from playwright.sync_api import expect

from app.audience.contacts import ContactChanges, edit_contact
from app.campaigns.draft.drafts import create_campaign
from app.campaigns.run.launch import launch
from tests.support.campaigns import draft_of, readers_csv, variant
from tests.support.lists import imported_list
from tests.support.visual import BODY
from tests.support.web import check_page, sign_in


def test_a_new_goal_clears_the_figure_and_moves_the_deadline(page, deploy):
    deployment = deploy(time_zone="Europe/Brussels")
    service = deployment.service
    list_id = deployment.upload_list(readers_csv(2000))
    with service.db.write() as conn:
        edit_contact(conn, 1, ContactChanges(tracking=False))
    variants = [variant(name, prior=None) for name in "AB"]
    draft = draft_of(list_id, variants=variants, typical=0.025)
    start = {"scheduled_at": "2099-01-05T09:00", "time_zone": "America/New_York"}
    later = create_campaign(service, draft_of(list_id, **start), by="Owner")
    launch(service, later, by="Owner")
    campaign_id = create_campaign(service, draft, by="Owner")
    sign_in(page, deployment.url, service)

    page.goto(f"{deployment.url}/campaigns/{campaign_id}/edit/plan")
    expect(page.get_by_text("Not tracked: 1 of 2,000")).to_be_visible()
    check_page(page, "plan-clicks")
    page.get_by_label("What they spend").check()
    expect(page.get_by_label("Your typical revenue")).to_have_value("")
    expect(page.locator("#forecast")).to_contain_text("after 1 day")
    expect(page.locator("#deadline").get_by_label("Suits the goal")).to_be_checked()
    check_page(page, "plan-revenue")

    deployment.post(f"/campaigns/{campaign_id}/launch")
    page.goto(deployment.url)
    expect(page.locator(f"#running-{campaign_id}")).to_contain_text(
        "The winner goes out in 23:5", timeout=60_000
    )
    check_page(page, "home-winner")
    page.goto(f"{deployment.url}/campaigns/{later}")
    expect(page.locator("#headline")).to_have_text("Starts on 5 Jan 2099, 09:00 (America/New_York)")
    check_page(page, "scheduled-zone")


def test_the_advice_follows_the_page_and_holds_when_taken(admin_page, site, sqlite_service):
    page, list_id = admin_page, imported_list(sqlite_service, readers_csv(20))
    variants = [variant(name, prior=None) for name in "AB"]
    many = {"trigger": {"on": "join"}, "expected_recipients": 150_000}
    large = create_campaign(
        sqlite_service, draft_of(list_id, variants=variants, **many), by="Owner"
    )
    page.goto(f"{site}/campaigns/{large}/edit/variants")
    expect(page.locator("#more-variants")).to_contain_text("One more variant would add")
    check_page(page, "advice-variants")
    promised = re.findall(r"should gain (.*?\))", page.locator("#more-variants").inner_text())[-1]
    while "Up to" in page.locator("#more-variants").inner_text():
        with page.expect_response(re.compile("counted=1")):
            page.get_by_role("button", name="Add a variant").click()
        expect(page.locator("#more-variants")).to_contain_text("gain")
    page.goto(f"{site}/campaigns/{large}/edit/plan")
    expect(page.locator("#expected-gain")).to_have_text(promised)
    expect(page.get_by_role("heading", name="Why this size")).to_be_visible()
    check_page(page, "advice-ongoing")


def test_figures_that_fail_to_load_leave_the_page_and_come_with_the_network(
    admin_page, site, sqlite_service
):
    page, list_id = admin_page, imported_list(sqlite_service, readers_csv(20))
    draft = draft_of(list_id, trigger={"on": "join"}, expected_recipients=15_000)
    campaign_id = create_campaign(sqlite_service, draft, by="Owner")
    page.route(re.compile("counted=1"), lambda route: route.fulfill(status=502), times=1)
    page.goto(f"{site}/campaigns/{campaign_id}/edit/variants")
    expect(page.locator("#save-state")).to_contain_text("the figures did not load")
    page.evaluate("dispatchEvent(new Event('online'))")
    expect(page.locator("#more-variants")).to_contain_text("One more variant would add")
    expect(page.locator("#save-state")).to_have_text("Saved")
    page.errors[:] = [error for error in page.errors if "502" not in error]


@pytest.mark.parametrize(
    ("format", "body"), [("markdown", "Hi"), ("visual", BODY)], ids=["md", "doc"]
)
def test_late_figures_leave_the_result_of_a_test(
    editor_bundle, admin_page, site, rehearsal, format, body
):
    page, held, counted = admin_page, [], re.compile("counted=1")
    variants = [variant(name, format=format, body=body) for name in "AB"]
    rehearsal.create(20, variants=variants, trigger={"on": "join"}, expected_recipients=15_000)
    url = f"{site}/campaigns/{rehearsal.id}/edit/variants"
    page.route(counted, lambda route: held.append(route), times=1)
    with page.expect_request(counted):
        page.goto(url)
    answer = page.request.get(f"{url}?counted=1")
    page.get_by_role("button", name="Send a test").click()
    expect(page.locator("#trial-result")).to_contain_text("sent to")
    with page.expect_request_finished(lambda request: "counted=1" in request.url):
        held[0].fulfill(response=answer)
    check_page(page)
    expect(page.locator("#trial-result")).to_contain_text("sent to")
