"""Work in batches must not grow with the table, whatever PostgreSQL's statistics say."""

import re
from contextlib import contextmanager
from datetime import timedelta

import pytest
from sqlalchemy import Engine, event

from app.audience import search
from app.delivery import gate, queue
from app.delivery.models import Batch
from app.delivery.sender.leases import Lease
from app.reports.export import recipient_rows
from tests.delivery.harness import queue_campaign
from tests.support.rehearsal import Rehearsal

SIZE = 3000


def rows_in(node):
    removed = sum(count for name, count in node.items() if name.startswith("Rows Removed"))
    own = (node["Actual Rows"] + removed) * node["Actual Loops"]
    return own + sum(map(rows_in, node.get("Plans", [])))


@contextmanager
def rows_handled():
    """For each statement on a large table, the rows that pass through its plan."""
    counts = []

    def try_out(conn, cursor, statement, parameters, context, is_many):
        if re.search("deliveries|contacts", statement) and not is_many:
            driver = conn.connection.driver_connection
            driver.execute("SAVEPOINT trial")
            found = driver.execute(f"EXPLAIN (ANALYZE, FORMAT JSON) {statement}", parameters)
            counts.append(rows_in(found.fetchone()[0][0]["Plan"]))
            driver.execute("ROLLBACK TO trial")

    event.listen(Engine, "before_cursor_execute", try_out)
    try:
        yield counts
    finally:
        event.remove(Engine, "before_cursor_execute", try_out)


def execute(service, *statements):
    with service.db.write() as conn:
        for statement in statements:
            conn.exec_driver_sql(statement)


@pytest.fixture
def service(postgres_service):
    """Its statistics know an earlier campaign, and so take the next for an empty one."""
    queue_campaign(postgres_service, 500, prefix="earlier", state="done")
    execute(postgres_service, "ALTER TABLE deliveries SET (autovacuum_enabled = off)", "ANALYZE")
    return postgres_service


def test_assigning_a_wave(service, smtp, let_pass):
    rehearsal = Rehearsal(service, smtp, let_pass)
    rehearsal.launch(SIZE, test_size=500)
    rehearsal.tick("enrol")
    # On a large table PostgreSQL turns to a nested loop by itself.
    name = service.config.sqlalchemy_url.rpartition("/")[2]
    execute(
        service, *(f"ALTER DATABASE {name} SET enable_{j}join = off" for j in ("hash", "merge"))
    )
    service.db.close()
    with rows_handled() as counts:
        rehearsal.tick("advance")
    assert rehearsal.campaign.tested == 1000
    assert max(counts) < 3 * SIZE


def test_claiming(service):
    campaign_id, lease = queue_campaign(service, SIZE), Lease(service)
    with service.db.write() as conn:
        [campaign] = gate.open_campaigns(conn, False, "", timedelta(days=1))
        batch = Batch(campaign, queue.variants_of(conn, campaign_id))
        with rows_handled() as counts:
            assert len(queue.claim(conn, lease.id, batch, 50)) == 50
    assert max(counts) < 20 * 50


def test_exporting_recipients(service, smtp, let_pass, monkeypatch):
    monkeypatch.setattr(search, "_PAGE", 100)
    rehearsal = Rehearsal(service, smtp, let_pass)
    rehearsal.launch(SIZE)
    rehearsal.tick("enrol")
    execute(service, "ANALYZE")
    with rows_handled() as counts:
        assert len(list(recipient_rows(service, rehearsal.campaign))) == SIZE + 1
    assert max(counts) < 10 * 100
