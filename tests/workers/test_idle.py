"""A worker with nothing to do asks little, and misses nothing for it."""

import pytest
from sqlalchemy import insert, text

from app.campaigns.ongoing.watching import campaigns_to_watch
from app.campaigns.run import controls
from app.currency import CurrencySettings
from app.db.tables.responses import bounces
from app.jobs import Job
from app.mail.links import Links
from app.responses.bounces.models import Cause, Feedback, Report
from app.responses.bounces.store import HARD_CAUSES, Recorder
from app.responses.settings import GuardRailSettings
from app.settings import GeneralSettings
from app.shop.entries import Entry
from app.shop.store import record_entries
from app.subscribing.unsubscribe import unsubscribe_by_link
from tests.reports.test_recounts import forget
from tests.support.ongoing import JOIN, Ongoing
from tests.support.queries import count_queries
from workers.runner import Runner
from workers.tasks import JOBS


@pytest.fixture
def run(service, smtp, let_pass):
    return Ongoing(service, smtp, let_pass)


def due(service):
    return Runner(service, JOBS).due()


def test_a_tick_takes_as_many_queries_for_several_series_as_for_one(run):
    counts = []
    for _ in range(2):
        run.begin_series({"on": "last_order", "delay_seconds": 86400})
        run.begin_series(JOIN)
        run.add_step()
        assert len(run.welcome(1)) == 1
        run.let_pass(minutes=11)
        run.tick()
        assert set(due(run.service)) <= {"search_dates"}
        counts.append(count_queries(lambda: due(run.service)))
    assert counts[0] == counts[1] < 50


def test_bounces_are_judged_again_only_if_they_or_the_limits_change(run):
    run.begin_series(JOIN)
    run.welcome(20)
    GuardRailSettings(bounce_percent=50).save(run.service)
    for first in (0, 4):
        rows = [
            {"delivery_id": each.id, "contact_id": each.contact_id, "campaign_id": run.id}
            for each in run.deliveries[first : first + 4]
        ]
        with run.service.db.write() as conn:
            conn.execute(insert(bounces).values(cause=HARD_CAUSES[0], source="mailbox"), rows)
        assert list(campaigns_to_watch(run.service)) == [run.id]
        run.tick("watch_ongoing")
        assert not campaigns_to_watch(run.service)
    assert run.campaign.state == "rolling"
    GuardRailSettings().save(run.service)
    run.tick("watch_ongoing")
    assert run.campaign.state == "paused"


def test_reports_are_counted_soon_after_a_change_and_seldom_without(run, monkeypatch):
    monkeypatch.setattr("app.reports.refresh._REST", 0)
    service, links = run.service, Links("", run.service.link_key)
    address = "reader1@example.com"

    def is_counted_after(seconds):
        run.let_pass(seconds=seconds)
        is_due = "count_reports" in due(service)
        run.tick("count_reports")
        return is_due

    def report(cause, digest):
        feedback = Feedback([Report(address, cause)], links.token("b", 2), digest)
        assert Recorder(service, "mailbox").record(feedback) == [True]

    def resend():
        assert controls.resend(service, run.id, controls.Resend(state="bounced"), by="Owner")
        run.work()

    def order(**values):
        record_entries(service, [Entry(id="1", email=address, value=9, **values)], "api")

    run.begin_series(JOIN)
    assert is_counted_after(0)
    changes = {
        "mail": lambda: run.welcome(3),
        "click": lambda: run.click(run.mail()[:1]),
        "order": order,
        "refund": lambda: order(refunded=4),
        "bounce": lambda: report(Cause.MAILBOX, "first"),
        "resend": resend,
        "bounce of the resend": lambda: report(Cause.MAILBOX, "second"),
        "complaint": lambda: report(Cause.COMPLAINT, "third"),
        "opt-out": lambda: unsubscribe_by_link(service, links.token("u", 1)),
        "erasure of someone who is no contact": lambda: forget(service, "guest@example.com"),
        "rate": lambda: CurrencySettings(code="EUR", rates="USD = 0.5").save(service),
        "zone": lambda: GeneralSettings(time_zone="Asia/Tokyo").save(service),
    }
    for name, change in changes.items():
        change()
        assert is_counted_after(11), name
        assert not is_counted_after(11), name
    assert is_counted_after(600)


def test_a_check_that_breaks_the_shared_connection_holds_up_no_other(service):
    cut = "SELECT pg_terminate_backend(pg_backend_pid())"

    def asking(statement):
        def is_due(service):
            with service.db.read() as conn:
                return conn.scalar(text(statement))

        return is_due

    statements = {"before": "SELECT 1", "broken": cut, "after": "SELECT 1"}
    jobs = [Job(name, asking(statement), print) for name, statement in statements.items()]
    assert Runner(service, jobs).due() == ["before", "after"]
