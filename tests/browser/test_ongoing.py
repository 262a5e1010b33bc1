"""A welcome mail from the form to its winner, in Chromium, with a worker killed on the way."""

import os
import signal
from collections import Counter

import pytest
import requests
from playwright.sync_api import expect

from app.settings import GeneralSettings
from tests.subscribing.support import first_link
from tests.support.readers import fetch, tracked_links
from tests.support.waiting import wait_for
from tests.support.web import check_page, sign_in

EACH = 4

pytestmark = pytest.mark.usefixtures("editor_bundle")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def go_on(page, step):
    press(page, "Continue")
    page.wait_for_url(f"**/{step}")


def launch_welcome(page):
    press(page, "New campaign")
    page.get_by_label("Campaign name").fill("Welcome")
    page.get_by_label("When they join").check()
    expect(page.get_by_text("only those who join after the launch")).to_be_visible()
    check_page(page, "ongoing-audience")
    go_on(page, "variants")
    page.get_by_role("textbox", name="Button text").click()
    page.get_by_label("Link", exact=True).fill("shop.example/welcome")
    page.get_by_label("Subject lines").fill("Welcome A\nWelcome B")
    press(page, "Make the variants")
    page.get_by_text("That makes 2 variants").wait_for()
    go_on(page, "plan")
    page.get_by_label("How many people will get it").fill("5000")
    page.get_by_label("Another time").check()
    page.get_by_label("Unit", exact=True).select_option("seconds")
    page.get_by_label("Count for").fill("3")
    page.get_by_label("Your own test size").fill(str(EACH))
    expect(page.locator("#action-bar")).to_contain_text(f"Test {2 * EACH} of 5,000")
    check_page(page, "ongoing-plan")
    go_on(page, "review")
    expect(page.locator("#summary")).to_contain_text("right after someone joins")
    press(page, "Launch")


def test_from_the_form_to_the_winner(deploy, smtp, page):
    deployment = deploy(start=False, smtp_url=smtp.url, smtp_connections=1)
    sender = {"from_email": "news@example.com", "postal_address": "1 High St"}
    GeneralSettings(**sender).save(deployment.service)
    worker = deployment.start_worker()
    deployment.start_web()
    list_id = deployment.post("/lists", {"name": "Readers"})["id"]
    form_url = deployment.request("PUT", f"/lists/{list_id}/signup", json={}).json()["url"]

    def welcomes():
        return [message for message in smtp.messages if message.subject.startswith("Welcome ")]

    def link_for(email):
        return first_link(wait_for(lambda: smtp.to(email))[0].text)

    def join_in_the_browser(email):
        """Returns the welcome mail."""
        with page.context.browser.new_context() as context:
            visitor = context.new_page()
            visitor.goto(form_url)
            visitor.get_by_label("Email address").fill(email)
            press(visitor, "Subscribe")
            visitor.goto(link_for(email))
            press(visitor, "Confirm")
            return wait_for(lambda: [m for m in welcomes() if m.recipient == email])[0]

    def read(message):
        if message.subject == "Welcome B":
            fetch(tracked_links(message.html)[0])
        if len(welcomes()) == 3 and message in welcomes():
            # After the final dot, and before the answer.
            os.killpg(worker.pid, signal.SIGKILL)

    smtp.on_arrival = read
    page.on("dialog", lambda dialog: dialog.accept())
    sign_in(page, deployment.url, deployment.service)
    page.goto(f"{deployment.url}/campaigns")
    launch_welcome(page)
    expect(page.locator("#headline")).to_have_text(f"Testing on the first {2 * EACH} arrivals")

    join_in_the_browser("first@example.com")
    others = [f"reader{number}@example.com" for number in range(2 * EACH)]
    for email in others:
        requests.post(form_url, data={"email": email}, timeout=60).raise_for_status()
    # The last of them never confirms.
    *links, _ = map(link_for, others)
    for link in links:
        requests.post(link, timeout=60).raise_for_status()
    worker.wait(60)
    deployment.start_worker()
    expect(page.locator("#headline")).to_have_text("B won, and goes to every arrival")
    assert join_in_the_browser("late@example.com").subject == "Welcome B"
    for email in ("first@example.com", "added@example.com"):
        deployment.post(f"/lists/{list_id}/contacts", {"email": email})
    wait_for(lambda: len(welcomes()) == 2 * EACH + 2)
    assert Counter(message.subject[-1] for message in welcomes()) == {"A": EACH, "B": EACH + 2}
    joined = ["added@example.com", "first@example.com", "late@example.com", *others[:-1]]
    assert sorted(message.recipient for message in welcomes()) == joined
    wait_for(lambda: any(message.subject == "Welcome: B won" for message in smtp.messages))
    expect(page.locator("#stage")).to_contain_text("from 2 arrivals")
    expect(page.locator("#alerts")).to_contain_text("1 message may or may not have arrived")
    check_page(page, "ongoing-live")

    press(page, "Add a challenger")
    expect(page.get_by_text("Changes here are for Challenger alone")).to_be_visible()
    go_on(page, "plan")
    # So small a test leaves the incumbent as uncertain as a new variant.
    expect(page.get_by_role("region", name="The plan")).to_contain_text("for each variant")
    expect(page.get_by_role("group", name="Incumbent", exact=True)).to_be_visible()
    page.goto(deployment.url)
    expect(page.locator("#attention")).to_contain_text("1 message may or may not have arrived")
    expect(page.locator("#running")).to_contain_text(f"{2 * EACH + 2} arrivals so far")
