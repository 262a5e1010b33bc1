from datetime import UTC, datetime, timedelta, timezone

from sqlalchemy import update

from app.db.tables.deliveries import deliveries
from app.db.tables.responses import responses
from app.reports.export import recipient_table, with_header
from app.tabular.csv_writer import csv_lines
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
    text = "".join(csv_lines(with_header(recipient_table(service, rehearsal.campaign))))
    assert text.split("\r\n") == [
        "email,variant,part,state,sent_at,opened_at,clicked_at,revenue,bounce,complained_at,"
        "unsubscribed_at",
        f"reader0@example.com,{'AB'[row.position]},wave 1,sent,2025-12-31T20:59:59+00:00,"
        "2025-12-31T22:00:00+00:00,2025-12-31T22:01:01+00:00,,soft,2026-01-01T00:00:00+00:00,"
        "2026-01-01T13:00:00+00:00",
        f"reader1@example.com,{'BA'[row.position]},wave 1,pending,,,,,,,",
        "",
    ]
