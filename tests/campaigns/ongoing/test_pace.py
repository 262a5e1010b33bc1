"""How many are expected to arrive, where there are too many contacts to read them all."""

from datetime import timedelta

import pytest
from sqlalchemy import insert, update

from app.audience.arrivals import Trigger
from app.campaigns.ongoing import pace
from app.clock import now
from app.db.tables.audience import contacts, lists, memberships
from app.db.tables.responses import orders
from tests.support.rows import add_contacts, add_row


def add_list(conn, people):
    list_id = add_row(conn, lists, name=f"From {people[0]}").id
    conn.execute(insert(memberships).values(list_id=list_id), [{"contact_id": n} for n in people])
    return list_id


@pytest.mark.parametrize(("having", "error"), [(2400, 0.1), (30, 0)])
def test_buyers_and_birthdays_are_sampled_unless_they_are_rare(service, monkeypatch, having, error):
    monkeypatch.setattr(pace, "_SAMPLE", 300)
    with service.db.write() as conn:
        people = add_contacts(conn, 4000)
        list_id = add_list(conn, people)
        theirs = update(contacts).where(contacts.c.id <= having)
        conn.execute(theirs.values(fields={"birthday": "1990-05-01"}))
        same = {"is_refund": False, "source": "API", "value": 1, "refunded": 0}
        twice = [{"reference": str(n), "contact_id": 1 + n // 2} for n in range(2 * having)]
        conn.execute(insert(orders).values(occurred_at=now(), **same), twice)
        for trigger in ({"on": "date", "field": "birthday"}, {"on": "last_order"}):
            expected = pace.arrivals_in_a_year(conn, Trigger(delay_seconds=1, **trigger), [list_id])
            assert expected == pytest.approx(having, rel=error)


def test_the_newest_joins_are_taken_over_all_lists(service, monkeypatch):
    monkeypatch.setattr(pace, "_MAX_OBSERVED", 20)
    with service.db.write() as conn:
        people = add_contacts(conn, 60)
        for days, newer in ((80, 0), (10, 40)):
            joined = update(contacts).where(contacts.c.id > newer)
            conn.execute(joined.values(created_at=now() - timedelta(days=days)))
        both = [add_list(conn, people[start::2]) for start in (0, 1)]
        assert pace.arrivals_in_a_year(conn, Trigger(on="join"), both) == 20 * 365 / 10
