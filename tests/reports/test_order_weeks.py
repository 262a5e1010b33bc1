"""The weekly sums that are kept equal those of all the orders, whatever has happened."""

import random
import threading
from datetime import timedelta

from app.reports import order_weeks
from app.reports.parts import Counts
from app.reports.refresh import refresh
from tests.reports.test_credits import at, order, readers
from tests.reports.test_recounts import forget, upload


def test_weeks_follow_new_changed_moved_and_undone_orders(service, monkeypatch):
    rng, undos, sums, whole = random.Random(5), [], order_weeks._sums, []

    def noting(conn, *which):
        whole.append(not which)
        return sums(conn, *which)

    def check():
        whole.clear()
        refresh(service, threading.Event())
        with service.db.snapshot() as conn:
            kept = order_weeks.weekly_sums(Counts(service, conn, as_stored=True))
            assert kept == {week: list(map(tuple, rows)) for week, rows in sums(conn).items()}

    monkeypatch.setattr(order_weeks, "_sums", noting)
    readers(service, 4)
    for step in range(30):
        for part in range(rng.randrange(1, 4)):
            reader, hours = rng.randrange(4), 168 * rng.randrange(4)
            if (choice := rng.random()) < 0.4:
                order(service, str(rng.randrange(6)), reader, 20, hours, refunded=rng.randrange(9))
            elif choice < 0.75 or not undos:
                moment = at(hours) - timedelta(microseconds=rng.randrange(2))
                undos.append(upload(service, f"{step}-{part}", reader, 5, moment))
            else:
                undos.pop(rng.randrange(len(undos)))()
        check()
    order(service, "new", 0, 20, 0)
    check()
    assert whole == [False]
    forget(service, "reader1@example.com")
    check()
