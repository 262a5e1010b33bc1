"""Nothing that is typed is lost, whatever becomes of its save."""

import pytest
from playwright.sync_api import expect

from app.campaigns.draft.drafts import delete_draft, save_draft
from app.campaigns.models import load_campaign
from app.campaigns.run.launch import launch
from tests.support.visual import box, documents, press, rewrite
from tests.support.web import check_page, sign_in

STEP = "**/edit/variants"


@pytest.fixture
def editor(open_editor, page):
    open_editor()
    page.errors = OnlyScriptErrors()


class OnlyScriptErrors(list):
    """These tests make requests fail, which the browser logs."""

    def append(self, error):
        if "Failed to load resource" not in error:
            super().append(error)


def fail_saves(page, how):
    page.route(
        STEP, lambda route: how(route) if route.request.method == "POST" else route.fallback()
    )


def lose_answer(route):
    route.fetch()
    route.abort()


def saved_heading(page, rehearsal):
    return documents(page, rehearsal)[0].blocks[0].text[0].text


def change_elsewhere(rehearsal, old, new):
    draft = rehearsal.campaign.draft
    variants = [v.model_copy(update={"body": v.body.replace(old, new)}) for v in draft.variants]
    save_draft(rehearsal.service, rehearsal.id, draft.model_copy(update={"variants": variants}))


def reopen(page):
    """Closes the tab without a word, as a crash does."""
    url, fresh = page.url, page.context.new_page()
    page.close()
    fresh.goto(url)
    return fresh


def test_no_button_leaves_the_page_until_the_text_is_safe(editor, page, rehearsal):
    url = page.url
    fail_saves(page, lambda route: route.fulfill(status=502, body="Bad gateway"))
    rewrite(page, "Heading", "Mine")
    for cause in ("does not answer (502)", "no connection"):
        for name in ("Continue", "Duplicate", "Add a holdout"):
            with page.expect_request(STEP):
                press(page, name)
            expect(page.locator("#failure")).to_contain_text(cause)
        page.unroute(STEP)
        page.context.set_offline(True)
    page.get_by_role("link", name="Back").click()
    expect(page.get_by_role("button", name="Leave anyway")).to_be_in_viewport()
    press(page, "Send a test")
    expect(page.get_by_text("No test was sent")).to_be_in_viewport()
    check_page(page, "unsaved-offline")
    assert page.url == url

    page.context.set_offline(False)
    assert saved_heading(page, rehearsal) == "Mine"
    assert page.evaluate("localStorage.length") == 0
    assert rehearsal.smtp.messages == []
    press(page, "Continue")
    page.wait_for_url("**/plan")


def test_saving_goes_on_after_signing_in_again(editor, page, site, rehearsal):
    page.context.clear_cookies()
    rewrite(page, "Heading", "Mine")
    expect(page.get_by_role("button", name="Sign in, in a new tab")).to_be_in_viewport()
    sign_in(page.context.new_page(), site, rehearsal.service)
    with page.expect_navigation():
        press(page, "Add a holdout")
    assert saved_heading(page, rehearsal) == "Mine"
    assert rehearsal.campaign.variants[2].holdout


def test_a_lost_answer_is_no_conflict_even_after_the_tab_has_closed(editor, page, rehearsal):
    for words in ("First", "Second"):
        fail_saves(page, lose_answer)
        rewrite(page, "Heading", words)
        expect(page.locator("#save-state")).to_contain_text("no connection")
        assert words in rehearsal.campaign.variants[0].body
        page.keyboard.type(" and more")
        if words == "First":
            page.unroute(STEP)
            page.evaluate("dispatchEvent(new Event('online'))")
            assert saved_heading(page, rehearsal) == "First and more"

    page = reopen(page)
    expect(page.locator("#offer")).to_contain_text("Second and more")
    with page.expect_navigation():
        press(page, "Restore it")
    expect(box(page, "Heading")).to_have_text("Second and more")
    assert saved_heading(page, rehearsal) == "Second and more"
    assert page.evaluate("localStorage.length") == 0


def test_a_conflict_shows_both_versions_and_outlives_its_tab(editor, page, rehearsal):
    change_elsewhere(rehearsal, "Spring is here", "Theirs")
    rewrite(page, "Heading", "Mine")
    page.mouse.wheel(0, 900)
    cells = page.locator("#conflict tbody tr > *")
    expect(cells).to_have_text(["A, B: Heading", "Mine", "Theirs"])
    expect(cells.last).to_be_in_viewport()
    for name in ("Continue", "Duplicate", "Add a holdout"):
        press(page, name)
    check_page(page, "unsaved-conflict")

    page = reopen(page)
    with page.expect_navigation():
        press(page, "Restore it")
    expect(box(page, "Heading")).to_have_text("Mine")
    change_elsewhere(rehearsal, "Theirs", "Theirs again")
    press(page, "Keep my version")
    expect(page.locator("#conflict td")).to_have_text(["Mine", "Theirs again"])
    with page.expect_navigation():
        press(page, "Keep my version")
    assert saved_heading(page, rehearsal) == "Mine"

    change_elsewhere(rehearsal, "Mine", "Their last word")
    rewrite(page, "Heading", "Given up")
    page.get_by_role("link", name="Load the other version").click()
    expect(box(page, "Heading")).to_have_text("Their last word")
    assert page.evaluate("localStorage.length") == 0


def test_an_edit_that_missed_the_launch_is_kept(editor, page, rehearsal):
    launch(rehearsal.service, rehearsal.id, by="Owner")
    rewrite(page, "Heading", "Too late")
    expect(page.get_by_text("Your edit was not sent")).to_be_in_viewport()
    press(page, "See the campaign")
    expect(page.locator("#offer")).to_contain_text("Too late")
    check_page(page, "unsaved-launched")
    press(page, "Keep it as a new draft")
    expect(box(page, "Heading")).to_have_text("Too late")
    expect(page.get_by_text("This is a new draft with your edit")).to_be_visible()
    assert "Too late" not in rehearsal.campaign.variants[0].body
    with rehearsal.service.db.read() as conn:
        copy = load_campaign(conn, rehearsal.id + 1)
    assert copy.draft.excluded_campaign_ids == [rehearsal.id]

    delete_draft(rehearsal.service, copy.id)
    rewrite(page, "Heading", "Still mine")
    with page.expect_navigation():
        press(page, "Keep it as a new draft")
    expect(box(page, "Heading")).to_have_text("Still mine")


def test_a_correction_outlives_its_tab(editor, page, site, rehearsal):
    launch(rehearsal.service, rehearsal.id, by="Owner")
    page.goto(f"{site}/campaigns/{rehearsal.id}/correct/0")
    rewrite(page, "Heading", "Mended")
    page = reopen(page)
    press(page, "Restore it")
    expect(box(page, "Heading")).to_have_text("Mended")
    page.get_by_role("button", name="Check and show").click()
    with page.expect_navigation():
        page.get_by_role("button", name="Make this correction").click()
    page.goto(f"{site}/campaigns/{rehearsal.id}/correct/0")
    assert "Mended" in rehearsal.campaign.variants[0].body
    assert page.evaluate("localStorage.length") == 0
