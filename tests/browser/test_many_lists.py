"""Choosing among more lists than a page shows."""

import pytest
from playwright.sync_api import expect

from tests.support.web import check_page
from tests.web.pages.test_many import add_lists


def test_a_list_is_found_by_its_name(site, admin_page, rehearsal):
    page = admin_page
    rehearsal.create()
    add_lists(rehearsal.service, range(2, 40))
    page.goto(f"{site}/campaigns/{rehearsal.id}/edit/audience")
    send_to = page.get_by_role("group", name="Send to")
    expect(send_to.get_by_role("checkbox")).to_have_count(13)
    check_page(page, "edit-audience-many")
    send_to.get_by_label("Find a list by name").press_sequentially("all 7")
    expect(send_to).to_contain_text("4 lists found")
    expect(send_to.get_by_label("Find a list by name")).to_be_focused()
    send_to.get_by_label("Überall 7").check()
    send_to.get_by_label("Find a list by name").fill("nothing")
    expect(send_to.get_by_role("checkbox")).to_have_count(2)
    expect(send_to.get_by_role("checkbox", checked=True)).to_have_count(2)
    expect(page.locator("#save-state")).to_have_text("Saved")
    assert sorted(rehearsal.campaign.draft.list_ids) == [1, 7]

    page.goto(f"{site}/lists")
    check_page(page, "lists-many")
    page.get_by_role("link", name="Older").click()
    page.get_by_role("link", name="Überall 7").click()
    expect(page.get_by_role("heading", name="Überall 7")).to_be_visible()


@pytest.fixture
def send_to(site, admin_page, rehearsal):
    rehearsal.create()
    add_lists(rehearsal.service, range(2, 40))
    admin_page.goto(f"{site}/campaigns/{rehearsal.id}/edit/audience")
    return admin_page.get_by_role("group", name="Send to")


def test_a_tick_outlasts_the_answer_to_an_earlier_search(admin_page, rehearsal, send_to):
    page, held = admin_page, []
    page.route("**/edit/audience", lambda route: held.append(route), times=1)
    with page.expect_request("**/edit/audience"):
        send_to.get_by_label("Find a list by name").fill("all 7")
    send_to.get_by_label("Überall 30").check()
    send_to.get_by_label("Readers").uncheck()
    held[0].continue_()
    expect(page.locator("#save-state")).to_have_text("Saved")
    assert rehearsal.campaign.draft.list_ids == [30]
    expect(send_to.get_by_role("checkbox")).to_have_count(5)
    expect(send_to.get_by_label("Überall 30")).to_be_checked()
