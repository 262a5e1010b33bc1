"""A page is used before its scripts have arrived: nothing is lost, and nothing is done twice."""

from contextlib import contextmanager

from playwright.sync_api import expect

from app.db.tables.audience import imports
from app.db.tables.campaigns import campaigns
from tests.support.campaigns import readers_csv
from tests.support.lists import imported_list
from tests.support.rows import all_rows
from tests.support.visual import press
from tests.support.web import NARROW, choose_file

PARSED = """new Promise((done) =>
  document.readyState === "loading" ? document.addEventListener("readystatechange", done) : done()
)"""
COMBINATION = [(subject, f"![]({picture})\nHi\nBye") for picture in "xy" for subject in "12"]


@contextmanager
def before_its_scripts(page, url, arrive=True):
    def is_module(address):
        return address.partition("?")[0].endswith(".js") and "/frame.js" not in address

    waiting = []
    page.route(is_module, lambda route: waiting.append(route))
    page.goto(url, wait_until="commit")
    page.evaluate(PARSED)
    yield
    if arrive:
        page.route(is_module, lambda route: route.continue_())
        for route in waiting:
            route.continue_()
        page.wait_for_load_state()


def variants_step(site, rehearsal, sources):
    rehearsal.create(variants=[{"subject": s, "format": "markdown", "body": b} for s, b in sources])
    return f"{site}/campaigns/{rehearsal.id}/edit/variants"


def write(page, variant, label, text):
    region = page.get_by_role("region", name=f"Variant {variant}")
    region.get_by_label(label, exact=True).fill(text)


def saved(page, rehearsal):
    expect(page.locator("#save-state")).to_have_text("Saved")
    return [(each.subject, each.body) for each in rehearsal.campaign.variants]


def test_early_edits_reach_the_variants_that_share_them(site, admin_page, page, rehearsal):
    with before_its_scripts(page, variants_step(site, rehearsal, COMBINATION)):
        write(page, "A", "Subject", "Lost to the later edit")
        write(page, "C", "Subject", "One")
        write(page, "A", "Message", "![](x)\nHello\nBye")
        write(page, "D", "Message", "![](y)\nHi\nFarewell")
        expect(page.locator("#save-state")).to_be_empty()
    assert saved(page, rehearsal) == [
        ("One", "![](x)\nHello\nBye"),
        ("2", "![](x)\nHello\nBye"),
        ("One", "![](y)\nHello\nBye"),
        ("2", "![](y)\nHi\nFarewell"),
    ]


def test_a_follower_keeps_its_own_text_and_the_last_press_counts(site, admin_page, page, rehearsal):
    with before_its_scripts(page, variants_step(site, rehearsal, [(s, "Hi") for s in "123"])):
        write(page, "A", "Message", "First")
        write(page, "B", "Message", "Second")
        press(page, "Duplicate")
        press(page, "Continue")
    page.wait_for_url("**/edit/plan")
    assert [each.body for each in rehearsal.campaign.variants] == ["First", "Second", "First"]
    assert len(all_rows(rehearsal.service, campaigns)) == 1


def test_scripts_that_never_arrive(site, admin_page, page, rehearsal):
    page.set_viewport_size(NARROW)
    with before_its_scripts(page, variants_step(site, rehearsal, [("1", "Hi")]), arrive=False):
        write(page, "A", "Subject", "One")
        page.get_by_role("button", name="Menu").click()
        expect(page.locator("#menu")).to_be_visible()
        page.keyboard.press("Escape")
        with page.expect_event("dialog") as asked:
            page.once("dialog", lambda dialog: dialog.dismiss())
            page.evaluate("location.reload()")
        assert asked.value.type == "beforeunload"
        # Playwright's own clock needs a script in each preview, which allows none.
        page.evaluate("{ const later = setTimeout; setTimeout = (act) => later(act); null }")
        press(page, "Continue")
        page.wait_for_url("**/edit/plan", wait_until="commit")
    assert rehearsal.campaign.variants[0].subject == "One"


def test_a_file_that_is_chosen_early_is_uploaded_once(site, admin_page, page, sqlite_service):
    list_id = imported_list(sqlite_service, readers_csv(1))
    with before_its_scripts(page, f"{site}/lists/{list_id}/imports/new"):
        choose_file(page, "early.csv", b"email\nzoe@example.com\n")
        press(page, "Preview")
    expect(page.get_by_role("cell", name="zoe@example.com").first).to_be_visible()
    assert [row.filename for row in all_rows(sqlite_service, imports)].count("early.csv") == 1
