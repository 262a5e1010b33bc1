"""Audiences by what people did, after a real campaign."""

from urllib.parse import urlsplit

import pytest
from sqlalchemy import delete

from app.audience.contacts import find_contact
from app.campaigns.run import controls
from app.currency import CurrencySettings
from app.db.tables.responses import response_events
from app.responses.tracking.recorder import wait_until_stored
from tests.support.campaigns import variant
from tests.support.lists import imported_list
from tests.support.readers import tracked_links


def test_segments_count_people_and_outlive_the_events(rehearsal, service, api, client):
    campaign = {"campaign_id": rehearsal.launch()}
    rehearsal.send_test(A=3)
    clicker, (scanned, buyer) = rehearsal.mail("A")[0], rehearsal.mail("B")[:2]
    api.head(urlsplit(tracked_links(scanned.html)[0]).path)
    assert wait_until_stored(service, 60)
    orders = [{"id": m.recipient, "email": m.recipient, "value": 12.5} for m in (clicker, buyer)]
    assert api.post("/api/v1/conversions", json=orders).json["accepted"] == 2
    with service.db.write() as conn:
        conn.execute(delete(response_events))
        contact_id = find_contact(conn, clicker.recipient).id
    rehearsal.let_pass(days=3)

    def count(*activity, **more):
        asked = {"list_ids": [rehearsal.list_id], "activity": list(activity)} | more
        answer = api.post("/api/v1/audiences/count", json=asked).json
        return answer.get("sendable", answer.get("field"))

    for did, people in {"received": 20, "opened": 0, "clicked": 3, "ordered": 2}.items():
        for scope in ({}, campaign, {"within_days": 4}, campaign | {"within_days": 4}):
            assert count({"did": did} | scope) == people, (did, scope)
            assert count({"did": did, "negate": True} | scope) == 40 - people, (did, scope)
        assert count({"did": did, "within_days": 2}) == 0
    both = [{"did": "clicked"}, {"did": "ordered"}]
    assert (count(*both), count(*both, match="any")) == (1, 4)
    assert count({"did": "clicked", "campaign_id": 99, "negate": True}) == "activity.0.campaign_id"

    saved = {"name": "Engaged", "activity": both, "match": "any"}
    segment = api.post("/api/v1/segments", json=saved).json["id"]
    assert api.post("/api/v1/segments", json=saved).status_code == 409
    assert count({"did": "ordered", "negate": True}, segment_ids=[segment]) == 2
    follow_up = api.post(f"/api/v1/campaigns/{rehearsal.id}/follow-up").json
    assert follow_up["population"] == 17
    path = f"/api/v1/campaigns/{follow_up['id']}"
    api.patch(path, json={"segment_ids": [segment]})
    assert api.delete(f"/api/v1/segments/{segment}").status_code == 409
    api.delete(path)
    assert api.delete(f"/api/v1/segments/{segment}").status_code == 204
    assert count(segment_ids=[segment]) == "segment_ids"

    did = [event["text"] for event in api.get(f"/api/v1/contacts/{contact_id}").json["activity"]]
    assert did == ["Ordered for 12.50", "Clicked in “Spring sale”"]
    assert all(text in client.get(f"/contacts/{contact_id}").text for text in did)


@pytest.mark.parametrize("size", [12, 9], ids=["searched", "read whole"])
def test_received_looks_past_the_largest_campaign_and_a_holdout_gets_nothing(
    rehearsal, service, api, size
):
    arms = [variant("A"), {"name": "None", "holdout": True}]
    rehearsal.launch(variants=arms, metric="conversion")
    rehearsal.send_test()
    everyone, first = rehearsal.list_id, {message.recipient for message in rehearsal.mail()}
    controls.cancel(service, rehearsal.id, by="Owner")
    rehearsal.let_pass(days=5)
    rehearsal.launch(size, variants=[variant("B")])
    rehearsal.run_until("done")
    either = first | {message.recipient for message in rehearsal.mail("B")}
    assert len(first) == 10
    assert max(size, len(first)) < len(either) < 40
    for days, people in (None, len(either)), (6, len(either)), (2, size):
        for negate in (False, True):
            activity = [{"did": "received", "negate": negate, "within_days": days}]
            asked = {"list_ids": [everyone], "activity": activity}
            found = api.post("/api/v1/audiences/count", json=asked).json["sendable"]
            assert found == (40 - people if negate else people)


def test_people_are_chosen_by_how_often_how_much_and_what_they_ordered(service, api, client):
    CurrencySettings(code="EUR", rates="USD = 0.5").save(service)
    tea, old = [{"name": "Grüner TEE", "sku": "T_1%"}], "2020-01-01T00:00:00Z"
    bought = [
        ("a", 150, {"items": tea}),
        ("a", 100, {"currency": "USD"}),
        ("b", 500, {"occurred_at": old, "items": [{"name": "Mug", "code": "TX1"}]}),
        ("b", 300, {"refunded": 300, "items": tea}),
        ("c", 210, {}),
        ("c", -20, {}),
        ("d", 9000, {"currency": "JPY"}),
    ]
    entries = [
        {"id": at, "email": f"{name}@example.com", "value": value} | more
        for at, (name, value, more) in enumerate(bought)
    ]
    api.post("/api/v1/conversions", json=entries)
    list_id = imported_list(service, "\n".join(["email", *map("{}@example.com".format, "abcde")]))

    def count(**activity):
        asked = {"list_ids": [list_id], "activity": [{"did": "ordered"} | activity]}
        answer = api.post("/api/v1/audiences/count", json=asked)
        return answer.json.get("sendable", answer.status_code)

    assert [count(min_total=total) for total in (190, 200, 200.01, 501)] == [3, 2, 1, 0]
    assert count(min_total=200, within_days=30) == 1
    # What d has spent is not known.
    assert count(min_total=200, negate=True) == 2
    assert [count(min_count=least) for least in (1, 2, 3)] == [4, 1, 0]
    assert [count(product=text) for text in ("GRÜNER tee", "t_1", "%", "u", "pot")] == [
        1,
        1,
        1,
        1,
        0,
    ]
    assert count(product="tee", min_count=2, min_total=200) == 1
    assert count(product="tee", negate=True) == 4
    assert count(did="clicked", min_count=2) == 422

    typed = {"did": "ordered", "min_total": "200", "min_count": "2", "product": "tee"}
    form = {f"activity.0.{name}": value for name, value in typed.items()}
    saved = client.post("/segments/new", data=form | {"name": "Tea", "match": "all"})
    assert saved.status_code == 303
    assert "ordered “tee” (at least 2 orders and 200 spent)" in client.get("/segments").text.lower()
