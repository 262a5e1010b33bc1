from datetime import UTC, datetime, timedelta, timezone

from sqlalchemy import update

from app.audience import search
from app.audience.erasure import erase
from app.db.tables.audience import contacts
from app.db.tables.deliveries import deliveries
from app.db.tables.responses import responses
from app.reports.export import recipient_rows
from app.tabular.csv_writer import csv_lines
from tests.support.campaigns import variant
from tests.support.rows import add_row


def test_a_recipients_times_are_in_utc_and_cut_to_the_second(rehearsal, service):
    rehearsal.launch(2, test_size=1)
    rehearsal.tick("enrol", "advance")
    row = min(rehearsal.deliveries, key=lambda each: each.contact_id)
    new_year = datetime(2026, 1, 1, tzinfo=timezone(timedelta(hours=2)))
    times = {
        "sent_at": datetime(2025, 12, 31, 20, 59, 59, 999_999, UTC),
        "complained_at": new_year + timedelta(hours=2),
        "unsubscribed_at": new_year + timedelta(hours=15),
    }
    with service.db.write() as conn:
        sent = update(deliveries).values(state="sent", bounce="soft", **times)
        conn.execute(sent.where(deliveries.c.id == row.id))
        theirs = {"campaign_id": rehearsal.id, "wave": 1, "variant_id": row.variant_id}
        theirs |= {"delivery_id": row.id, "was_sent": True}
        add_row(conn, responses, kind="open", at=new_year, **theirs)
        add_row(conn, responses, kind="click", at=new_year + timedelta(seconds=61), **theirs)
    text = "".join(csv_lines(recipient_rows(service, rehearsal.campaign)))
    assert text.split("\r\n") == [
        "email,variant,part,state,sent_at,opened_at,clicked_at,revenue,bounce,complained_at,"
        "unsubscribed_at",
        f"reader0@example.com,{'AB'[row.position]},wave 1,sent,2025-12-31T20:59:59+00:00,"
        "2025-12-31T22:00:00+00:00,2025-12-31T22:01:01+00:00,,soft,2026-01-01T00:00:00+00:00,"
        "2026-01-01T13:00:00+00:00",
        f"reader1@example.com,{'BA'[row.position]},wave 1,pending,,,,,,,",
        "",
    ]


def test_awkward_recipients_stay_text_across_pages(rehearsal, service, monkeypatch):
    def lines():
        return "".join(csv_lines(recipient_rows(service, rehearsal.campaign))).split("\r\n")[:-1]

    monkeypatch.setattr(search, "_PAGE", 2)
    rehearsal.launch(4, test_size=2, variants=[variant('=A "1", é'), variant("-B")])
    assert [line[:14] for line in lines()] == ["email,variant,"]
    rehearsal.tick("enrol", "advance")
    rows = sorted(rehearsal.deliveries, key=lambda each: each.contact_id)
    with service.db.write() as conn:
        first = contacts.c.id == rows[0].contact_id
        conn.execute(update(contacts).where(first).values(email="+o'neil@example.com"))
        erase(conn, "reader1@example.com")
    people = ["'+o'neil@example.com", "", "reader2@example.com", "reader3@example.com"]
    names = ['"\'=A ""1"", é"', "'-B"]
    assert [line.partition(",wave 1,")[0] for line in lines()[1:]] == [
        f"{person},{names[row.position % 2]}" for person, row in zip(people, rows, strict=True)
    ]
