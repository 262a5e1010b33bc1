from playwright.sync_api import expect

from app.campaigns.draft.drafts import create_campaign
from tests.support.campaigns import draft_of
from tests.support.lists import imported_list
from tests.support.local_time import ZONES, zoned_csv
from tests.support.web import check_page


def test_hours_are_chosen_at_the_review_and_the_live_page_says_who_waits(admin_page, site, world):
    page = admin_page
    list_id = imported_list(world.service, zoned_csv(ZONES | {"bad": "Lyon"}, 30))
    world.id = create_campaign(world.service, draft_of(list_id, test_size=20), by="Owner")
    page.goto(f"{site}/campaigns/{world.id}/edit/review")
    field = page.get_by_label("Field with the reader’s time zone")
    expect(field).to_be_hidden()
    page.get_by_label("At each variant’s own hour").check()
    page.get_by_label("Local time of B").fill("17:30")
    page.get_by_label("Keep quiet hours").check()
    field.select_option("zone")
    expect(page.locator("#checks")).to_contain_text("is used for 30 of 120 recipients")
    expect(page.locator("#summary")).to_contain_text("at 17:30 local time")
    check_page(page, "hours-review")

    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Launch").click()
    expect(page.locator("#headline")).to_be_visible()
    world.at()
    page.reload()
    expect(page.locator("#waiting")).to_contain_text("Asia/Tokyo")
    check_page(page, "hours-live")
