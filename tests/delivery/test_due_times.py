"""Rows that wait for their hour cost a claim nothing, and retries keep their time at an upgrade."""

from collections import Counter
from datetime import timedelta

import pytest
from sqlalchemy import select, text

from app.config import Config
from app.db import engine
from app.db.migrate import upgrade
from app.db.tables.deliveries import deliveries
from app.delivery import due_counts, due_times, gate, queue
from app.delivery.models import Batch
from app.delivery.progress import counts
from app.delivery.sender.leases import Lease
from tests.campaigns.run.test_timing import attempt, claim
from tests.db.test_dialect import rows_handled
from tests.support.local_time import NIGHT, ONE, utc

WAITING = 2000


def test_a_claim_and_a_status_read_no_row_that_is_not_due(service, world):
    zones = {f"tokyo{n}": "Asia/Tokyo" for n in range(WAITING // 10)} | {"paris": "Europe/Paris"}
    world.start("06-01 06:00", zones, each=10, variants=ONE, arrive_at="09:00", quiet_hours=NIGHT)
    world.set_clock("06-01 07:00")
    lease = Lease(service)

    def work(conn):
        [campaign] = gate.open_campaigns(conn, False, "", timedelta(days=1))
        batch = Batch(campaign, queue.variants_of(conn, world.id))
        assert len(queue.claim(conn, lease.id, batch, 50)) == 10
        assert counts(conn, world.id)["pending"] == WAITING + 10

    with service.db.write() as conn:
        if service.db.is_sqlite:
            steps, driver = [], conn.connection.driver_connection
            driver.set_progress_handler(lambda: steps.append(1), 1)
            work(conn)
            driver.set_progress_handler(None, 0)
            # Passing over a row takes at least three instructions.
            assert len(steps) < 3 * WAITING
        else:
            with rows_handled() as handled:
                work(conn)
            assert max(handled) < WAITING / 10


def test_counts_are_exact_while_zones_go_out_and_are_put_off(service, world, monkeypatch):
    monkeypatch.setattr(due_counts, "BLOCK_SIZE", 7)
    monkeypatch.setattr(due_counts, "CLAIMS_REACH", 5)
    monkeypatch.setattr(due_times, "_LOOK_AHEAD", 3)
    world.start("06-01 06:00", each=20, variants=ONE, arrive_at="09:00")
    # Paris is in its night by then, and Tokyo's hour has come too.
    world.set_clock("06-02 00:00")
    lease = Lease(service)
    for _ in range(14):
        claimed = claim(world, lease, size=4)
        world.check_counts()
        attempt(world, lease, claimed)
        with service.db.write() as conn:
            due_counts.forget_past(conn)
    assert world.waiting == [("06-02 05:00", 20)]
    assert Counter(row.state for row in world.deliveries) == {"sending": 40, "pending": 20}


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_a_retry_keeps_its_time_through_the_upgrade(request, tmp_path, kind):
    url = request.getfixturevalue("postgres").create_database() if kind == "postgres" else None
    config = Config(data_dir=tmp_path, database_url=url)
    offset = "+00" if url else ""
    with engine.migrator(config.sqlalchemy_url).begin() as conn:
        upgrade(conn, "0025")
        filling = (
            "INSERT INTO deliveries (campaign_id, contact_id, position, state, retry_at) "
            f"VALUES (1, 1, 0, 'retrying', '2027-06-01 07:00:00{offset}'), (1, 2, 1, 'sent', NULL)"
        )
        conn.execute(text(filling))
        upgrade(conn)
        found = conn.scalars(select(deliveries.c.due_at).order_by(deliveries.c.position))
        assert found.all() == [utc("06-01 07:00"), None]
