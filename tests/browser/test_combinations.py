"""Two subjects by two pictures, and editing them afterwards."""

import pytest
from playwright.sync_api import expect

from app.campaigns.draft.drafts import save_draft
from app.settings import GeneralSettings
from tests.support.visual import box, button, document, documents, heading, picture, press, rewrite
from tests.support.web import check_page


def choose_pictures(page, *colours):
    files = [{"name": c, "mimeType": "image/png", "buffer": picture(colour=c)} for c in colours]
    with page.expect_file_chooser() as chooser:
        press(page, "Add pictures")
    chooser.value.set_files(files)


def add_pictures(page, *colours):
    choose_pictures(page, *colours)
    for number, colour in enumerate(colours):
        page.get_by_label("What the picture shows").nth(number).fill(colour)


def test_a_visual_combination(open_editor, page, rehearsal, stored):
    open_editor(document(heading("Sale"), button()))
    press(page, "Try several subjects or pictures")
    add_pictures(page, "teal", "orange")
    box(page, "Subject lines").fill("Two\nThree\nFour\nFive")
    press(page, "Make the variants")
    expect(page.locator("#combine")).to_contain_text("5 subjects with 2 messages would make 10")
    page.errors[:] = [error for error in page.errors if "422" not in error]
    box(page, "Subject lines").fill("Two")
    check_page(page, "combine-form")
    press(page, "Make the variants")

    press(page, "Variant D")
    rewrite(page, "Subject", "Hello again")
    rewrite(page, "Heading", "Big sale")
    page.get_by_label("Button block").hover()
    press(page, "Add Divider")
    press(page, "Variant C")
    rewrite(page, "Subject", "Hi")
    assert stored() == [["image", "Big sale", "divider", "Shop"]] * 4
    assert [v.subject for v in rehearsal.campaign.variants] == ["Hi", "Hello again"] * 2
    alts = [each.blocks[0].alt for each in documents(page, rehearsal)]
    assert alts == ["teal", "teal", "orange", "orange"]
    expect(page.locator("#differences")).to_contain_text("each part’s own effect")
    check_page(page, "combine-visual")

    press(page, "Change C alone")
    page.reload()
    press(page, "Variant C")
    expect(page.get_by_role("button", name="Share C’s changes again")).to_be_visible()
    check_page(page, "combine-alone")
    rewrite(page, "Heading", "Own")
    assert [each[1] for each in stored()] == ["Big sale", "Big sale", "Own", "Big sale"]
    press(page, "Share C’s changes again")
    rewrite(page, "Subject", "Ho")
    stored()
    assert [v.subject for v in rehearsal.campaign.variants] == ["Ho", "Hello again"] * 2


def test_a_markdown_combination(site, admin_page, page, rehearsal):
    GeneralSettings(base_url=site).save(rehearsal.service)
    rehearsal.create(variants=[{"format": "markdown", "body": "Helo"}] * 2)
    page.goto(f"{site}/campaigns/{rehearsal.id}/edit/variants")
    check_page(page, "combine-new")
    box(page, "Subject lines").fill("One\nTwo ")
    page.get_by_label("Insert a merge field in the subjects").select_option("email")
    add_pictures(page, "teal", "orange")
    press(page, "Continue")

    last = page.get_by_role("region", name="Variant D")
    last.get_by_label("Subject").press("End")
    page.keyboard.type("!")
    expect(page.locator("#save-state")).to_have_text("Saved")
    message = last.get_by_label("Message", exact=True)
    message.fill(message.input_value().replace("Helo", "Hello"))
    message.fill(message.input_value().replace("![orange]", "![amber]"))
    expect(page.locator("#save-state")).to_have_text("Saved")
    found = [(v.subject, v.body.split("]")[0], v.body[-5:]) for v in rehearsal.campaign.variants]
    subjects = ("One", "Two {{ email }}!")
    assert found == [(s, f"![{alt}", "Hello") for alt in ("teal", "amber") for s in subjects]
    check_page(page, "combine-markdown")


def open_sources(site, page, rehearsal, *variants):
    rehearsal.create(
        variants=[{"subject": s, "format": "markdown", "body": b} for s, b in variants]
    )
    page.goto(f"{site}/campaigns/{rehearsal.id}/edit/variants")
    return [page.get_by_role("region", name=f"Variant {name}") for name in "ABCDE"]


def test_what_is_typed_waits_until_the_variants_are_made(site, admin_page, page, rehearsal):
    GeneralSettings(base_url=site).save(rehearsal.service)
    open_sources(site, page, rehearsal, ("", "Hi"))
    box(page, "Subject lines").fill("One\nTwo")
    add_pictures(page, "teal")
    expect(page.locator("#save-state")).to_have_text("Variants not made")
    check_page(page, "combine-unmade")
    page.get_by_role("link", name="Back").click()
    page.wait_for_url("**/edit/audience")
    page.get_by_role("link", name="Review").click()
    page.wait_for_url("**/edit/review")
    expect(page.locator("#unmade")).to_contain_text("are not variants yet")
    check_page(page, "combine-unmade-review")
    press(page, "Go to Variants")
    expect(page.get_by_label("What the picture shows")).to_have_value("teal")
    page.get_by_role("link", name="Review").click()
    expect(page.get_by_text("That makes 2 variants.")).to_be_visible()
    page.wait_for_load_state()
    expect(page.locator("#combine textarea")).to_have_value("")


def test_a_combination_by_hand_and_a_copy_in_it(site, admin_page, page, rehearsal):
    cards = open_sources(site, page, rehearsal, ("1", "x"), ("2", "x"), ("1", "y"), ("3", "y"))
    cards[3].get_by_label("Subject").fill("2")
    expect(page.locator("#differences")).to_contain_text("each part’s own effect")
    expect(cards[2].get_by_label("Same message as A")).not_to_be_checked()
    press(page, "Add a variant")
    expect(cards[4].get_by_label("Changes reach")).not_to_be_checked()
    cards[4].get_by_label("Subject").fill("New")
    expect(page.locator("#save-state")).to_have_text("Saved")
    assert [each.subject for each in rehearsal.campaign.variants] == [*"1212", "New"]


def test_the_variants_wait_for_pictures_that_are_on_their_way(site, admin_page, page, rehearsal):
    GeneralSettings(base_url=site).save(rehearsal.service)
    open_sources(site, page, rehearsal, ("", "Hi"))
    box(page, "Subject lines").fill("One\nTwo")
    held = []
    page.route("**/api/v1/images*", lambda route: held.append(route), times=1)
    with page.expect_request("**/api/v1/images*"):
        choose_pictures(page, "teal", "orange")
    press(page, "Make the variants")
    expect(page.locator("#combine")).to_contain_text("Uploading teal")
    check_page(page, "combine-uploading")
    held[0].continue_()
    expect(page.get_by_text("That makes 4 variants.")).to_be_visible()


def test_an_empty_form_is_refused_and_the_draft_is_still_saved(site, admin_page, page, rehearsal):
    rehearsal.create(20, trigger={"on": "join"}, expected_recipients=15_000)
    page.goto(f"{site}/campaigns/{rehearsal.id}/edit/variants")
    page.get_by_text("Try several subjects or pictures").click()
    with page.expect_navigation():
        press(page, "Make the variants")
    expect(page.locator("#save-state")).to_have_text("Saved")
    expect(page.locator("#more-variants")).to_contain_text("One more variant would add")
    expect(page.get_by_text("Write a subject on each line")).to_be_visible()
    check_page(page, "combine-refused")
    page.get_by_role("link", name="Goal and plan").click()
    page.wait_for_url("**/edit/plan")
    page.errors[:] = [error for error in page.errors if "422" not in error]


def test_an_unticked_variant_is_still_alone_after_a_reload(site, admin_page, page, rehearsal):
    cards = open_sources(site, page, rehearsal, ("1", "x"), ("2", "x"), ("1", "y"), ("2", "y"))
    page.wait_for_load_state()
    cards[3].get_by_label("Changes reach").uncheck()
    page.reload()
    cards[3].get_by_label("Subject").fill("Own")
    expect(page.locator("#save-state")).to_have_text("Saved")
    assert [each.subject for each in rehearsal.campaign.variants] == [*"121", "Own"]


def test_an_edit_of_one_offer_never_reaches_the_other(site, admin_page, page, rehearsal):
    offers = [(subject, f"{off}% off\nBye") for off in (5, 15) for subject in "12"]
    cards = open_sources(site, page, rehearsal, *offers)
    expect(cards[2]).to_contain_text("Edits to this message reach D.")
    # On its way, this passes through the other offer.
    for text in "5% off\nBye", "25% off\nBye", "25% off":
        cards[2].get_by_label("Message", exact=True).fill(text)
    expect(page.locator("#save-state")).to_have_text("Saved")
    assert [v.body for v in rehearsal.campaign.variants] == ["5% off\nBye"] * 2 + ["25% off"] * 2
    check_page(page, "combine-offers")


def test_a_new_variant_is_not_alone_for_having_an_old_name(site, admin_page, page, rehearsal):
    GeneralSettings(base_url=site).save(rehearsal.service)
    cards = open_sources(site, page, rehearsal, ("1", "x"), ("2", "x"), ("1", "y"), ("2", "y"))
    page.on("dialog", lambda dialog: dialog.accept())
    cards[3].get_by_label("Changes reach").uncheck()
    for card in cards[3], cards[2]:
        with page.expect_navigation():
            card.get_by_role("button", name="Remove").click()
    page.get_by_text("Try several subjects or pictures").click()
    add_pictures(page, "teal", "orange")
    press(page, "Make the variants")
    expect(cards[0]).to_contain_text("Edits to this message reach B, C and D.")


@pytest.mark.parametrize("form", ["markdown", "visual"])
def test_a_second_tab_leaves_a_variant_alone(editor_bundle, site, admin_page, rehearsal, form):
    bodies = [document(heading(text)) if form == "visual" else text for text in "xy"]
    variants = [{"subject": s, "format": form, "body": b} for b in bodies for s in "12"]
    rehearsal.create(variants=variants)
    page, other = admin_page, admin_page.context.new_page()
    for tab in page, other:
        tab.goto(f"{site}/campaigns/{rehearsal.id}/edit/variants")
    for tab, name in (page, "D"), (other, "B"):
        if form == "visual":
            press(tab, f"Variant {name}")
            press(tab, f"Change {name} alone")
        else:
            tab.get_by_role("region", name=f"Variant {name}").get_by_label("Changes reach").click()
    other.reload()
    for name in "BD":
        if form == "visual":
            press(other, f"Variant {name}")
            expect(other.get_by_text(f"Changes here are for {name} alone")).to_be_visible()
        else:
            card = other.get_by_role("region", name=f"Variant {name}")
            expect(card.get_by_label("Changes reach")).not_to_be_checked()


def test_the_form_stays_open_beside_a_conflict(site, admin_page, page, rehearsal):
    open_sources(site, page, rehearsal, ("One", "Hi"))
    page.get_by_text("Try several subjects or pictures").click()
    box(page, "Subject lines").fill("Two")
    expect(page.locator("#save-state")).to_have_text("Variants not made")
    save_draft(rehearsal.service, rehearsal.id, rehearsal.campaign.draft.changed({"name": "Other"}))
    press(page, "Make the variants")
    expect(page.locator("#conflict")).to_contain_text("press your button again")
    expect(page.get_by_role("button", name="Make the variants")).to_be_visible()
    page.errors[:] = [error for error in page.errors if "422" not in error]
