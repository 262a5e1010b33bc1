"""Two real workers hold a zone's mail until its quiet hours end, by the real clock."""

from datetime import timedelta

from app.clock import now
from app.db.tables.audience import contacts
from app.db.tables.deliveries import deliveries
from tests.support.campaigns import OWNER
from tests.support.local_time import ONE, places, zoned_csv
from tests.support.rows import all_rows
from tests.support.waiting import wait_for


def test_each_zone_is_sent_it_once_and_in_its_own_day(deploy, smtp):
    deployment = deploy(scaled=True, smtp_url=smtp.url)
    zones = {"awake": "+05:30", "waking": "UTC", "asleep": "-1"}
    list_id = deployment.upload_list(zoned_csv(zones, 20))
    morning = now().replace(microsecond=0) + timedelta(seconds=6)
    draft = {
        "list_id": list_id,
        "from_email": "news@example.com",
        "postal_address": "1 High St, Springfield",
        "notify": [OWNER],
        "variants": ONE,
        "time_zone_field": "zone",
        "local_quiet_hours": True,
        "quiet_hours": {"start": f"{morning - timedelta(hours=8):%T}", "end": f"{morning:%T}"},
    }
    path = f"/campaigns/{deployment.post('/campaigns', draft)['id']}"
    deployment.post(f"{path}/launch")
    wait_for(lambda: deployment.get(path)["deliveries"]["sent"] >= 40, interval=0.25)

    assert places(smtp.messages) == {"awake": 20, "waking": 20}
    rows, people = (all_rows(deployment.service, table) for table in (deliveries, contacts))
    waking = {person.id for person in people if person.email.startswith("waking")}
    assert min(row.sent_at for row in rows if row.contact_id in waking) >= morning
    [turn] = deployment.get(f"{path}/report")["status"]["waiting"]["turns"]
    assert (turn["people"], turn["zones"]) == (20, ["UTC-01:00"])
    assert {row.due_at for row in rows} == {None, morning + timedelta(hours=1)}
