"""SQLite has no statistics, and takes a campaign's deliveries for a handful of rows."""

import pytest
from sqlalchemy import select

from app.audience.erasure import erase
from app.audience.lists import delete_list
from app.audience.selection import segments as saved_segments
from app.audience.selection.activity import Activity
from app.audience.selection.query import Audience, barred_among, contact_ids
from app.campaigns.models import load_campaign
from app.db.dialect import numbered
from app.db.tables.audience import contacts, segments
from app.responses.attribution import buyers_so_far
from app.responses.bounces.models import Cause, Report
from app.responses.bounces.store import match_by_address
from app.responses.cohorts import sample_sizes
from app.shop.entries import Entry
from app.shop.store import record_entries
from tests.responses.stage import Stage
from tests.support.campaigns import readers_csv
from tests.support.lists import imported_list

SIZE = 2000


def empty_wave(conn, stage):
    return sum(sample_sizes(conn, stage, wave=2).values())


def buyers(conn, stage):
    return buyers_so_far(conn, load_campaign(conn, stage.id)).ordered


def ordered(conn, stage, **more):
    did = Activity(did="ordered", campaign_id=stage.id, **more).as_sql(conn)
    return len(conn.execute(contacts.select().where(did)).all())


def ordered_lately(conn, stage):
    return ordered(conn, stage, within_days=7)


def bounced(conn, stage):
    report = Report("reader3@example.com", Cause.NO_ADDRESS)
    return stage.deliveries.index(match_by_address(conn, report, stage.contact_ids[3]).delivery.id)


@pytest.mark.parametrize(
    ("query", "expected"),
    [(empty_wave, 0), (buyers, 2), (ordered, 2), (ordered_lately, 2), (bounced, 3)],
)
def test_sqlite_finds_a_few_deliveries_without_reading_the_rest(sqlite_service, query, expected):
    stage, steps = Stage(sqlite_service, size=SIZE), []
    for reader in (0, SIZE):
        stage.order(f"order-{reader}", reader, 10)
    with sqlite_service.db.read() as conn:
        conn.connection.driver_connection.set_progress_handler(lambda: steps.append(1), 1)
        assert query(conn, stage) == expected
    assert 0 < len(steps) < SIZE


@pytest.mark.parametrize(
    ("activity", "expected"),
    [
        ({"did": "ordered", "min_count": 1}, 2),
        ({"did": "received"}, 2),
        ({"did": "clicked", "negate": True}, 1),
    ],
)
def test_screening_a_claim_reads_only_its_own_people(sqlite_service, activity, expected):
    stage, steps = Stage(sqlite_service, size=SIZE // 4, sandboxed=False), []
    stage.change(range(1, SIZE // 2), is_untracked=True)
    buying = range(SIZE // 4)
    entries = [Entry(id=str(n), email=f"reader{n}@example.com", value=5) for n in buying]
    record_entries(sqlite_service, entries, "API")
    with sqlite_service.db.write() as conn:
        saved = {"name": "Out", "criteria": {"activity": [activity]}, "always_excluded": True}
        conn.execute(segments.insert().values(saved))
        conn.connection.driver_connection.set_progress_handler(lambda: steps.append(1), 1)
        [barred] = barred_among(conn, [], lambda: select(numbered(conn, stage.contact_ids[:2])[0]))
        assert len(conn.scalars(barred).all()) == expected
    assert 0 < len(steps) < SIZE // 2


def test_a_few_members_of_several_lists_are_found_without_reading_the_rest(sqlite_service):
    ids = [imported_list(sqlite_service, readers_csv(SIZE, prefix)) for prefix in "ab"]
    steps = []
    with sqlite_service.db.write() as conn:
        named = {
            "name": "Named",
            "conditions": [{"field": "first_name", "operator": "is_not_empty"}],
        }
        segment = saved_segments.save_segment(conn, saved_segments.SegmentDraft(**named))

        def page(after, limit):
            found = saved_segments.member_page(conn, segment.id, after, limit)
            return [each.id for each in found.contacts], found.next

        assert page(2, 6) == ([3, 4, 5, 6, 7, 8], 8)
        assert page(2 * SIZE - 5, 5) == (list(range(2 * SIZE - 4, 2 * SIZE + 1)), None)
        conn.connection.driver_connection.set_progress_handler(lambda: steps.append(1), 1)
        assert page(2, 3) == ([3, 4, 5], 5)
        arrived = contact_ids(conn, Audience(list_ids=ids), [1, 2 * SIZE, 3 * SIZE])
        assert sorted(conn.scalars(arrived)) == [1, 2 * SIZE]
    assert 0 < len(steps) < SIZE


def test_a_segment_s_page_passes_over_those_who_are_on_no_list(service):
    first, *_ = (imported_list(service, readers_csv(60, prefix)) for prefix in "abc")
    delete_list(service, first)
    with service.db.write() as conn:
        for value, expected in (("0@", ["b0", "b10", "b20"]), ("59@", ["b59", "c59"])):
            condition = {"field": "email", "operator": "contains", "value": value}
            draft = saved_segments.SegmentDraft(name=value, conditions=[condition])
            segment = saved_segments.save_segment(conn, draft)
            found = saved_segments.member_page(conn, segment.id, 0, 3)
            assert [each.email.split("@")[0] for each in found.contacts] == expected


def test_erasure_reads_only_the_contacts_and_orders_that_quote_an_address(sqlite_service):
    def steps_among(count, prefix):
        imported_list(sqlite_service, readers_csv(count, prefix))
        emails = [f"{prefix}{n}@example.com" for n in range(count)]
        entries = [Entry(id=f"{prefix}{n}", email=each, value=5) for n, each in enumerate(emails)]
        record_entries(sqlite_service, entries, "API")
        steps = []
        with sqlite_service.db.write() as conn:
            conn.connection.driver_connection.set_progress_handler(lambda: steps.append(1), 1)
            erase(conn, emails[1])
        return len(steps)

    few = steps_among(2, "a")
    assert 0 < steps_among(SIZE // 2, "b") < few + SIZE // 2
