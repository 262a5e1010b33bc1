import re

from dns.resolver import Resolver
from playwright.sync_api import expect
from sqlalchemy import update

from app.clock import now
from app.db.tables.campaigns import campaigns
from app.db.tables.notifications import dispatches
from app.notifications.outbox import NO_RELAY, notify
from app.operations import doctor
from app.relay.settings import RelaySettings
from app.responses.bounces.parser import read_feedback
from app.responses.bounces.settings import MailboxSettings
from app.responses.bounces.store import Recorder
from app.settings import GeneralSettings
from tests.delivery.harness import queue_campaign
from tests.operations.dns_server import serving
from tests.responses.bounces.samples import FULL, READER, UNKNOWN, Mailing, status_report
from tests.support.https_relays import mailgun  # noqa: F401
from tests.support.waiting import free_port
from tests.support.web import check_page, loaded


def test_an_admin_makes_and_removes_a_dkim_key(admin_page, site):
    page = admin_page
    page.goto(f"{site}/settings/dkim")
    page.get_by_label("Domain").fill("example.com")
    page.get_by_role("button", name="Make a key").click()
    expect(page.get_by_label("Name", exact=True)).to_have_value("testroll._domainkey.example.com")
    assert (
        loaded(page.get_by_label("Value", exact=True))
        .input_value()
        .startswith("v=DKIM1; k=rsa; p=")
    )
    check_page(page, "dkim")
    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Remove the key").click()
    expect(page.get_by_role("heading", name="Sign your mail with DKIM")).to_be_visible()


def test_an_admin_sees_recent_bounces_and_why_the_mailbox_fails(sqlite_service, admin_page, site):
    page, mailing = admin_page, Mailing(sqlite_service)
    for reply, original in [(FULL, mailing.message), (UNKNOWN, mailing.message), (UNKNOWN, "")]:
        feedback = read_feedback(status_report(reply, original=original))
        Recorder(sqlite_service, "imap").record(feedback)
    MailboxSettings(host="127.0.0.1", port=free_port()).save(sqlite_service)
    page.goto(f"{site}/settings/bounce-reports")
    page.get_by_role("button", name="Test the connection").click()
    expect(page.get_by_text("127.0.0.1 cannot be reached")).to_be_visible()
    expect(page.get_by_role("cell", name=READER)).to_have_count(2)
    check_page(page, "bounce-reports")


def test_an_admin_sets_up_a_provider(admin_page, site, mailgun, monkeypatch):  # noqa: F811
    page, resolver = admin_page, Resolver(configure=False)
    monkeypatch.setattr(doctor, "_resolver", lambda _: resolver)
    page.goto(f"{site}/settings/smtp")
    check_page(page, "relay-empty")
    page.get_by_role("link", name="Mailgun, over HTTPS").click()
    page.get_by_label("API server").fill(mailgun.place)
    page.get_by_label("Sending domain").fill("mg.example.com")
    page.get_by_label("API key").fill("dummy-key")
    page.get_by_label("Warm up a new domain").check()
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.get_by_label("Webhook address")).to_have_value(re.compile("/hooks/mailgun$"))
    expect(page.get_by_role("complementary", name="Relay")).to_contain_text("are lost")
    page.get_by_label("Public address").fill(site)
    page.get_by_label("Make a DKIM key").check()
    page.get_by_label("webhook signing key").fill("signing-key")
    page.get_by_label("Sender address").fill("news@example.com")
    with serving({"mg.example.com": ["v=spf1 mx -all"]}) as (host, resolver.port):
        resolver.nameservers = [host]
        page.get_by_role("button", name="Save and check").click()
        expect(page.get_by_text("v=spf1 mx -all")).to_be_visible()
    for finding in ("readers need a public https", "DNS has no such record", "The webhook is open"):
        expect(page.get_by_text(finding)).to_be_visible()
    expect(page.get_by_role("complementary", name="Relay")).to_have_count(0)
    expect(page.get_by_text("200 messages a day.")).to_be_visible()
    check_page(page, "relay")


def test_the_first_run_ends_with_the_checks(sqlite_service, admin_page, site, smtp, monkeypatch):
    page, resolver = admin_page, Resolver(configure=False)
    monkeypatch.setattr(doctor, "_resolver", lambda _: resolver)
    RelaySettings(url=smtp.url).save(sqlite_service)
    GeneralSettings(from_email="news@example.com").save(sqlite_service)
    page.goto(f"{site}/welcome/test")
    with serving({}) as (host, resolver.port):
        resolver.nameservers = [host]
        page.get_by_role("link", name="Continue").click()
        for finding in ("no campaign can be launched", "has no key", "are lost"):
            expect(page.get_by_text(finding)).to_be_visible()
        check_page(page, "setup-checks")
        page.get_by_label("Public address").fill(site)
        page.get_by_role("button", name="Save and check").click()
        expect(page.get_by_text(f"{site} answers")).to_be_visible()


def test_the_relays_form_asks_before_a_risky_change(sqlite_service, admin_page, site):
    page = admin_page
    RelaySettings(url="smtps://ann:dummy@smtp.example.com").save(sqlite_service)
    queue_campaign(sqlite_service, 1)
    with sqlite_service.db.write() as conn:
        conn.execute(update(campaigns).values(launched_at=now()))
    page.goto(f"{site}/settings/smtp")
    page.get_by_label("Encryption").select_option("smtp")
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.get_by_label("Send the password unencrypted")).not_to_be_checked()
    check_page(page, "relay-unencrypted")
    page.get_by_label("SMTP server").fill("")
    page.get_by_role("button", name="Save", exact=True).click()
    page.get_by_label("Remove the relay anyway").check()
    check_page(page, "relay-removal")
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.get_by_text("No relay is set, so mail goes")).to_be_visible()
    assert ["422" in error for error in page.errors] == [True, True]
    page.errors.clear()


def test_notices_say_where_each_mail_went(sqlite_service, admin_page, site):
    RelaySettings(url="smtps://ann:dummy@smtp.example.com").save(sqlite_service)
    outcomes = {
        "Sent": {"state": "sent", "via": "smtp.example.com:465"},
        "In the sandbox": {"state": "sent", "via": "sandbox"},
        "Waiting": {"error": NO_RELAY, "attempts": 1},
        "Failed": {"state": "failed", "error": "The relay refused it.", "attempts": 2},
    }
    emails = [f"owner{number}@example.com" for number in range(len(outcomes))]
    with sqlite_service.db.write() as conn:
        notify(conn, kind="attention", title="Stalled", body="Look.", key="one", emails=emails)
        for email, values in zip(emails, outcomes.values(), strict=True):
            conn.execute(update(dispatches).filter_by(target=email).values(values))
    admin_page.goto(f"{site}/notices")
    for badge in outcomes:
        expect(admin_page.get_by_text(badge, exact=True)).to_be_visible()
    check_page(admin_page, "notices-states")
