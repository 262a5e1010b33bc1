"""Who has received mail, by every way of searching for it, against a count in Python."""

import random
from datetime import timedelta
from itertools import product

from sqlalchemy import insert

from app.audience.selection.query import Audience, contact_ids
from app.clock import now
from app.db.tables.audience import lists, memberships
from app.db.tables.deliveries import DELIVERY_STATES, deliveries
from tests.support.rows import add_campaign, add_contacts, add_row

# Large ones are searched for each member, and small ones are read whole.
SIZES = (100, 90, 60, 40, 20, 12, 8, 5, 3, 1)


def add_mail(conn, rng, people, size):
    """Returns the campaign, and who may have had it how many days ago."""
    began = rng.choice((1, 4, 9, 30))
    ended = rng.choice((None, began - 0.8))
    campaign = add_campaign(
        conn,
        started_at=now() - timedelta(days=began),
        finished_at=ended and now() - timedelta(days=ended),
        sandboxed=size == 12,
    )
    rows, reached = [], []
    for position, person in enumerate(rng.sample(people, size)):
        state = rng.choice(("sent",) * 5 + DELIVERY_STATES)
        days = rng.choice((began - 0.2, ended or 0.5))
        row = {"campaign_id": campaign.id, "contact_id": person, "position": position}
        rows.append(row | {"state": state, "sent_at": now() - timedelta(days=days)})
        if state in ("sending", "sent", "unknown"):
            reached.append((person, days))
    conn.execute(insert(deliveries), rows)
    return campaign, reached


def test_received_agrees_with_the_deliveries(service):
    rng = random.Random(1)
    with service.db.write() as conn:
        people = add_contacts(conn, 200)
        members = {add_row(conn, lists, name="List").id: rng.sample(people, n) for n in (190, 6)}
        rows = [{"list_id": id_, "contact_id": each} for id_ in members for each in members[id_]]
        conn.execute(insert(memberships), rows)
        mail = [add_mail(conn, rng, people, size) for size in SIZES]
    named = (None, mail[0][0].id, mail[5][0].id)
    for list_id, campaign_id, within, negate in product(members, named, (None, 2, 6), (0, 1)):
        had = {
            person
            for campaign, reached in mail
            if (campaign.id == campaign_id if campaign_id else not campaign.sandboxed)
            for person, days in reached
            if days < (within or 99)
        }
        expected = sorted(each for each in members[list_id] if (each in had) != negate)
        asked = {"campaign_id": campaign_id, "within_days": within, "negate": negate}
        audience = Audience(list_ids=[list_id], activity=[{"did": "received", **asked}])
        with service.db.read() as conn:
            for only in (None, people):
                assert sorted(conn.scalars(contact_ids(conn, audience, only))) == expected, asked
