"""Whole campaigns through the pages in Chromium, with real workers and a real SMTP server."""

import asyncio
import csv
import re
from collections import Counter

import pytest
from playwright.sync_api import expect

from app.db.tables.campaigns import campaigns
from app.settings import GeneralSettings
from tests.support.campaigns import readers_csv
from tests.support.readers import fetch, tracked_links
from tests.support.rows import all_rows
from tests.support.smtp_server import SmtpServer
from tests.support.waiting import wait_for
from tests.support.web import PASSWORD, check_page, choose_file, sign_in

READERS = 400
PLAIN, URGENT = "Our spring newsletter", "Last day"

pytestmark = pytest.mark.usefixtures("editor_bundle")


class EagerReaders(SmtpServer):
    """Whoever gets the urgent subject clicks before it is accepted, so none misses the window."""

    async def handle_DATA(self, server, session, envelope):  # noqa: N802
        reply = await super().handle_DATA(server, session, envelope)
        received = self.messages[-1]
        if received.subject.startswith(URGENT) and (links := tracked_links(received.html)):
            await asyncio.to_thread(fetch, links[0])
        return reply

    @property
    def campaign_mail(self):
        return [message for message in self.messages if message.recipient.startswith("reader")]


@pytest.fixture
def smtp():
    with EagerReaders() as server:
        yield server


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def go_on(page, step):
    press(page, "Continue")
    page.wait_for_url(f"**/{step}")


def write_variants(page):
    page.get_by_role("textbox", name="Button text").click()
    page.get_by_label("Link", exact=True).fill("shop.example/spring")
    page.get_by_label("Subject lines").fill(f"{PLAIN}\n{URGENT}, {{{{ first_name }}}}")
    press(page, "Make the variants")
    expect(page.locator("#preview-1 .inbox-line")).to_contain_text(f"{URGENT}, Name0")


def plan_a_quick_test(page):
    """Returns the size that the page gives for each variant."""
    expect(page.locator("#forecast")).to_contain_text("send the winner to the rest after 4 hours")
    check_page(page, "edit-plan-default")
    page.get_by_label("Very").check()
    page.get_by_label("Your typical click rate").fill("60")
    page.get_by_text("one test with a fixed window").click()
    page.get_by_label("Use a fixed window").check()
    page.locator("#window").get_by_label("Another time").check()
    page.locator("#window").get_by_label("Unit", exact=True).select_option("seconds")
    page.get_by_label("Wait for", exact=True).fill("2")
    expect(page.locator("#save-state")).to_have_text("Saved")
    sentence = page.locator("#plan-sentence").inner_text()
    return int(re.search(r"(\d+) for each variant", sentence)[1])


def test_first_run_to_report(deploy, smtp, page):
    deployment = deploy(smtp_url=smtp.url)
    page.on("dialog", lambda dialog: dialog.accept())
    page.goto(wait_for(lambda: re.search(r"http\S+/setup/[\w-]+", deployment.log))[0])
    page.get_by_label("Your name").fill("Admin")
    page.get_by_label("Email address").fill("admin@example.com")
    page.get_by_label("Password").fill(PASSWORD)
    press(page, "Create account")
    page.get_by_label("Sender name").fill("Example Shop")
    page.get_by_label("Sender address").fill("news@example.com")
    page.get_by_label("Postal address").fill("1 High St\nSpringfield")
    go_on(page, "brand")
    go_on(page, "relay")
    go_on(page, "test")
    page.get_by_role("link", name="Continue").click()
    page.get_by_role("link", name="Finish").click()
    expect(page.get_by_role("button", name="Run the sample campaign")).to_be_visible()
    check_page(page, "home-empty")

    page.get_by_role("link", name="Upload a list").click()
    page.get_by_label("List name").fill("Customers")
    press(page, "Create list")
    expect(page.get_by_text("Drop a file here")).to_be_visible()
    choose_file(page, "list.csv", readers_csv(READERS).encode(), "text/csv")
    press(page, "Import")
    expect(page.get_by_text("The import is done")).to_be_visible()

    page.get_by_role("link", name="Campaigns").click()
    press(page, "New campaign")
    page.get_by_label("Campaign name").fill("Spring sale")
    expect(page.locator("#audience-size")).to_have_text(str(READERS))
    go_on(page, "variants")
    write_variants(page)
    check_page(page, "edit-variants")
    go_on(page, "plan")
    size = plan_a_quick_test(page)
    check_page(page, "edit-plan")
    go_on(page, "review")
    expect(page.locator("#checks")).to_contain_text("which recipients cannot reach")
    check_page(page, "edit-review")
    press(page, "Launch")

    expect(page.get_by_role("link", name="Report", exact=True)).to_be_visible(timeout=180_000)
    expect(page.locator("#headline")).to_have_text("B won")
    expect(page.locator("#roll-check")).to_contain_text("within the predicted range")
    expect(page.locator("#links tbody tr").first).to_contain_text(str(READERS - size))
    check_page(page, "report")
    assert len({message.recipient for message in smtp.campaign_mail}) == READERS
    subjects = Counter(message.subject.partition(",")[0] for message in smtp.campaign_mail)
    assert subjects == {PLAIN: size, URGENT: READERS - size}
    wait_for(lambda: any("sending is done" in n.subject for n in smtp.to("admin@example.com")))

    with page.expect_download() as download:
        page.get_by_role("link", name="Recipients (CSV)").click()
    rows = list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))
    assert Counter((row["variant"], row["part"], bool(row["clicked_at"])) for row in rows) == {
        ("A", "wave 1", False): size,
        ("B", "wave 1", True): size,
        ("B", "roll", True): READERS - 2 * size,
    }
    wait_for(lambda: all_rows(deployment.service, campaigns, campaigns.c.state == "done"))
    page.get_by_role("link", name="Home").click()
    expect(page.locator("#gains")).to_contain_text("From 1 campaign")
    check_page(page, "home")


def test_approval_with_an_override(deploy, smtp, page):
    deployment = deploy(smtp_url=smtp.url)
    sender = GeneralSettings(from_email="news@example.com", postal_address="1 High St")
    sender.save(deployment.service)
    deployment.upload_list(readers_csv(READERS))
    sign_in(page, deployment.url, deployment.service, "editor")
    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_role("link", name="Home").click()
    press(page, "New campaign")
    go_on(page, "variants")
    write_variants(page)
    go_on(page, "plan")
    plan_a_quick_test(page)
    page.get_by_label("Your own test size").fill("25")
    expect(page.get_by_text("Your sizes should earn")).to_be_visible()
    go_on(page, "review")
    page.get_by_label("Ask me first").check()
    press(page, "Launch")

    expect(page.get_by_role("button", name="Approve B")).to_be_visible(timeout=180_000)
    check_page(page, "live-approval")
    assert len(smtp.campaign_mail) == 50
    page.get_by_role("link", name="Home").click()
    expect(page.locator("#attention")).to_contain_text("You asked to approve the winner")
    check_page(page, "home-attention")
    page.locator("#attention").get_by_role("link").click()
    press(page, "Roll now: A")

    expect(page.get_by_role("link", name="Report", exact=True)).to_be_visible(timeout=180_000)
    expect(page.locator("#stage")).to_contain_text("Editor chose A")
    expect(page.locator("#stage .stat-value").first).to_contain_text("−")
    assert Counter(message.subject == PLAIN for message in smtp.campaign_mail) == {
        True: READERS - 25,
        False: 25,
    }
