import json

from playwright.sync_api import expect

from app.brand import BrandSettings
from tests.subscribing.support import ANN, Form, first_link
from tests.subscribing.test_choices import send_campaign, unsubscribe_link
from tests.support.lists import imported_list
from tests.support.outbox import send_mail
from tests.support.web import check_page, loaded


def test_from_the_settings_through_the_form_to_the_choice_of_lists(
    admin_page, site, app, smtp, monkeypatch
):
    monkeypatch.setenv("TESTROLL_BASE_URL", site)
    page, form = admin_page, Form(app, enabled=False)
    Form(app, "Angebote", public=True, language="de", description="Jeden Freitag.")
    BrandSettings(colour="#0b6b4f", page_colour="#eef6f1", font="Georgia").save(form.service)
    page.goto(f"{site}/lists/{form.list_id}")
    page.get_by_role("link", name="Sign-up form").click()
    for label in ("Take sign-ups", "Public list", "Ask for a first name", "may be tracked"):
        page.get_by_label(label).check()
    page.get_by_label("Language", exact=True).select_option("German")
    page.get_by_role("button", name="Save form").click()
    snippet = loaded(page.get_by_label("HTML for your own site")).input_value()
    check_page(page, "signup-settings")

    page.get_by_role("link", name="Open the form").click()
    button = page.get_by_role("button", name="Anmelden")
    expect(button).to_have_css("background-color", "rgb(11, 107, 79)")
    check_page(page, "signup-form")

    page.route(f"{site}/shop", lambda route: route.fulfill(body=snippet, content_type="text/html"))
    page.route("**/favicon.ico", lambda route: route.fulfill(status=204))
    page.goto(f"{site}/shop")
    page.get_by_label("E-Mail-Adresse").fill(ANN)
    page.get_by_label("Vorname").fill("Jürgen")
    button.click()
    expect(page.get_by_role("heading")).to_have_text("Sehen Sie in Ihr Postfach")
    with monkeypatch.context() as relay:
        relay.setenv("TESTROLL_BASE_URL", site)
        relay.setenv("TESTROLL_SMTP_URL", smtp.url)
        send_mail(form.service)
    page.goto(first_link(smtp.to(ANN)[0].text))
    check_page(page, "signup-confirm")
    page.get_by_role("button", name="Bestätigen").click()
    expect(page.get_by_role("heading")).to_have_text("Sie sind angemeldet")
    assert (form.contact().first_name, form.lists()) == ("Jürgen", ["News"])

    page.goto(unsubscribe_link(send_campaign(form)))
    check_page(page, "signup-choices")
    page.get_by_label("News").uncheck()
    page.get_by_label("Angebote").check()
    page.get_by_role("button", name="Auswahl speichern").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Ihre Auswahl ist gespeichert")
    assert form.lists() == ["Angebote"]


def test_a_contact_who_came_back_is_shown_edited_and_downloaded(admin_page, site, app):
    page, form = admin_page, Form(app)
    imported_list(form.service, f"email,city\n{ANN},Oslo", "Trade")
    form.api.post("/api/v1/contacts/1/unsubscribe")
    form.join()
    page.goto(f"{site}/contacts/1")
    page.get_by_label("Their answer about tracking").select_option("Do not track")
    page.get_by_role("button", name="Save contact").click()
    expect(page.get_by_text("Tracking turned off by the team")).to_be_visible()
    check_page(page, "contact-came-back")
    page.get_by_role("button", name="Mail them again").click()
    expect(page.get_by_text("is on the list")).to_be_visible()
    page.goto(f"{site}/contacts/1")
    expect(page.get_by_text("Not mailed through this list")).to_have_count(0)
    with page.expect_download() as download:
        page.get_by_role("link", name="Download their data").click()
    assert json.loads(download.value.path().read_text())["contact"]["tracking"] is False
    page.goto(f"{site}/lists/{form.list_id}")
    check_page(page, "list-with-form")
