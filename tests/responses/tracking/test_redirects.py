from sqlalchemy import update

from app.db.tables.campaigns import campaigns, variants
from app.db.tables.deliveries import deliveries
from app.responses.tracking.redirects import FallbackTargets, LinkTargets
from tests.responses.stage import LINKS, Stage


def set_links(stage, variant_id, links):
    with stage.service.db.write() as conn:
        conn.execute(update(variants).where(variants.c.id == variant_id).values(links=links))


def test_each_message_has_its_variants_links_across_blocks(service):
    stage = Stage(service, size=1100)
    set_links(stage, stage.b, ["https://example.org/b"])
    targets = LinkTargets(service.db)
    found = [targets.find(delivery_id, 0) for delivery_id in stage.deliveries[:2201]]
    assert found == [LINKS[0]] * 1100 + ["https://example.org/b"] * 1100 + [None]
    assert targets.find(stage.deliveries[1100], 1) is None


def test_a_personal_link_is_forgotten_with_its_contact(service):
    stage, targets = Stage(service), LinkTargets(service.db)
    set_links(stage, stage.a, ["{{ profile_url }}"])
    stage.change([0], link_targets={"0": "https://example.org/kim"})
    assert targets.find(stage.deliveries[0], 0) == "https://example.org/kim"
    stage.change([0], link_targets=None)
    assert targets.find(stage.deliveries[0], 0) is None


def test_links_work_after_the_database_has_cut_its_connections(postgres_service):
    stage, targets = Stage(postgres_service), LinkTargets(postgres_service.db)
    stage.choose(stage.a)
    assert targets.find(stage.deliveries[20], 0) == LINKS[0]
    with postgres_service.db.read() as conn:
        conn.exec_driver_sql(
            "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity "
            "WHERE datname = current_database() AND pid <> pg_backend_pid()"
        )
    assert targets.find(stage.deliveries[21], 0) == LINKS[0]


def test_the_spare_copy_spans_ids_whatever_their_positions(service):
    stage = Stage(service)
    stage.choose(stage.a)
    with service.db.write() as conn:
        conn.execute(update(deliveries).values(position=-deliveries.c.position - 1))
        conn.execute(update(campaigns).values(population=1, enrolled=1))
        conn.execute(
            update(deliveries).where(deliveries.c.id == stage.deliveries[22]).values(campaign_id=0)
        )
    spare = FallbackTargets(service.db)
    spare.refresh()
    found = [spare.find(delivery_id, 0) for delivery_id in stage.deliveries[21:24]]
    assert found == [LINKS[0], None, LINKS[0]]
    assert [len(each.spans) for each in spare._campaigns.values()] == [2]
