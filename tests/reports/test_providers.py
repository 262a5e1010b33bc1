import threading
from datetime import timedelta

import numpy as np
import pytest
from sqlalchemy import insert, update

from app.clock import now
from app.db.tables.audience import contacts
from app.db.tables.deliveries import deliveries
from app.db.tables.notifications import notices
from app.db.tables.responses import responses
from app.reports.days import Period
from app.reports.falling_behind import behind
from app.reports.mail import PROVIDERS, Mail, provider_report
from app.reports.parts import Counts
from app.reports.refresh import is_due, refresh
from tests.support.rows import add_campaign, add_deliveries, add_row, add_variant, all_rows

SHARES = np.array([0.4, 0.2, 0.1, 0.08, 0.03, 0.01, 0.18])


def mail_of(sizes, clicks):
    pairs = zip(PROVIDERS, sizes.tolist(), clicks.tolist(), strict=True)
    return {name: Mail(size, size, clicked) for name, size, clicked in pairs}


def alarms(size, rate, gmail=1.0, shops=40, campaigns=12):
    """The share of campaigns with a notice, at any of four looks as the clicks come in.

    Providers differ for good by about 20%, and from one campaign to the next by 15%.
    """
    rng, raised = np.random.default_rng(size), 0
    for _ in range(shops):
        own, past = rng.lognormal(0, 0.2, len(SHARES)), []
        for _ in range(campaigns):
            sizes = rng.multinomial(size, SHARES)
            rates = rate * own * rng.lognormal(0, 0.3) * rng.lognormal(0, 0.15, len(SHARES))
            seen = rates * np.where(np.arange(len(SHARES)), 1, gmail)
            looks = rng.binomial(sizes, seen / 4, (4, len(SHARES))).cumsum(axis=0)
            raised += any(any(behind(mail_of(sizes, look), past[-10:])) for look in looks)
            past.append(mail_of(sizes, rng.binomial(sizes, rates)))
    return raised / (shops * campaigns)


@pytest.mark.parametrize(("size", "rate"), [(500, 0.05), (10_000, 0.03), (1_000_000, 0.03)])
def test_under_one_healthy_campaign_in_a_hundred_gets_a_notice(size, rate):
    assert alarms(size, rate) < 0.01


def test_a_fall_to_a_fifth_is_nearly_always_noticed():
    assert alarms(3000, 0.088, gmail=0.2, shops=10) > 0.9


def two(gmail, others):
    return {"Gmail": Mail(5000, 5000, gmail), "Other": Mail(5000, 5000, others)}


@pytest.mark.parametrize(
    ("now_", "before", "is_behind"),
    [
        (two(85, 440), [], True),
        (two(85, 440), [two(400, 400)], True),
        (two(85, 440), [two(80, 400)], False),  # It always was low.
        (two(85, 90), [two(400, 400)], False),  # Everyone fell.
        (two(400, 2000), [two(400, 400)], False),  # The others rose.
        (two(440, 85), [], False),  # "Other" is no provider.
        (two(0, 0), [two(400, 400)], False),
    ],
)
def test_it_must_be_behind_both_the_others_and_its_past(now_, before, is_behind):
    assert any(behind(now_, before)) == is_behind


def send(conn, addresses, clickers, **values):
    rows = [{"email": each, "email_key": each} for each in addresses]
    people = sorted(conn.scalars(insert(contacts).returning(contacts.c.id), rows))
    at = now() - timedelta(hours=2)
    campaign = add_campaign(conn, **{"state": "done", "started_at": at, "finished_at": at} | values)
    arm = {"variant_id": add_variant(conn, campaign.id).id, "wave": 0}
    ids = add_deliveries(conn, campaign.id, people, state="sent", sent_at=at, **arm)
    for place in clickers:
        click = {"delivery_id": ids[place], "kind": "click", "at": at, "was_sent": True}
        add_row(conn, responses, campaign_id=campaign.id, **click, **arm)
    return ids


def test_providers_are_told_by_their_own_domains_and_the_untracked_have_no_rate(service):
    domains = "gmail.com googlemail.com gmail.com hotmail.co.uk gmail.com.example live.example"
    with service.db.write() as conn:
        ids = send(conn, [f"{n}@{domain}" for n, domain in enumerate(domains.split())], [0])
        conn.execute(
            update(deliveries).where(deliveries.c.id.in_(ids[2:4])).values(is_untracked=True)
        )
        conn.execute(update(deliveries).where(deliveries.c.id == ids[4]).values(bounce="hard"))
    with service.db.read() as conn:
        found = provider_report(Counts(service, conn), Period()).providers
    assert [(each.provider, each.sent, each.click_rate, each.bounced) for each in found] == [
        ("Gmail", 3, 0.5, 0),
        ("Microsoft", 1, None, 0),
        ("Other", 2, 0, 1),
    ]


GMAIL_IS_SILENT = [f"{n}@{'gmail.com' if n >= 100 else 'example.com'}" for n in range(200)]


def test_the_owner_is_told_once(service, let_pass):
    with service.db.write() as conn:
        send(conn, GMAIL_IS_SILENT, [*range(30), 100], notify=["owner@example.com"])
    for _ in range(2):
        assert is_due(service)
        refresh(service, threading.Event())
        assert not is_due(service)
        let_pass(seconds=601)
    (notice,) = all_rows(service, notices)
    assert notice.title == "Spring sale: Gmail is far behind"
    assert notice.body.startswith("At Gmail, 1.0% clicked, against 30.0% elsewhere.")


@pytest.mark.parametrize("why", ["untracked", "sandbox", "old", "just sent"])
def test_silence_that_proves_nothing_gets_no_notice(sqlite_service, why):
    values = {
        "sandbox": {"sandboxed": True},
        "old": {"finished_at": now() - timedelta(days=8)},
        "just sent": {"started_at": now()},
    }
    with sqlite_service.db.write() as conn:
        ids = send(conn, GMAIL_IS_SILENT, range(30), **values.get(why, {}))
        if why == "untracked":
            conn.execute(
                update(deliveries).where(deliveries.c.id >= ids[100]).values(is_untracked=True)
            )
    refresh(sqlite_service, threading.Event())
    assert all_rows(sqlite_service, notices) == []


def test_counting_waits_for_a_roll(sqlite_service):
    with sqlite_service.db.write() as conn:
        add_campaign(conn, state="rolling")
    assert not is_due(sqlite_service)
