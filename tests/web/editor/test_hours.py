import pytest

from app.campaigns.draft.checks import check_draft
from app.campaigns.draft.drafts import create_campaign
from app.relay.settings import RelaySettings
from tests.campaigns.run.test_timing import BY_HOUR
from tests.support.campaigns import draft_of, variant
from tests.support.lists import imported_list
from tests.support.local_time import NIGHT, ONE, ZONES, zoned_csv
from tests.support.ongoing import CART
from tests.web.editor.forms import Editing, error_beside, text_of

NINE = variant("A", arrive_at="09:00")


@pytest.fixture
def list_id(service):
    return imported_list(service, zoned_csv(ZONES | {"none": "", "bad": "Lyon", "odd": "7"}, 10))


def test_the_review_step_sets_hours_and_counts_those_without_a_zone(service, client, list_id):
    twins = [variant(name, subject="Same") for name in "AB"]
    editing = Editing(client, create_campaign(service, draft_of(list_id, variants=twins), by="Me"))
    assert "nothing to learn" in text_of(editing.post("review"))
    assert not editing.draft.keeps_local_time

    assert "everyone gets UTC" in text_of(editing.post("review", {"arrive": "hour"}))
    assert (editing.draft.arrive_at, editing.draft.deadline) == ("09:00", 4 * 3600)

    page = text_of(editing.post("review", {"arrive": "variants", "time_zone_field": "zone"}))
    assert "used for 30 of 60 recipients: “zone” is empty for 10, and no zone such as" in page
    assert "nothing to learn" not in page
    assert [each.arrive_at for each in editing.draft.variants] == ["09:00", "18:00"]
    assert (editing.draft.arrive_at, editing.draft.deadline) == (None, None)
    for step in ("variants", "plan"):
        editing.post(step)
        assert [each.arrive_at for each in editing.draft.variants] == ["09:00", "18:00"]
    assert editing.draft.has_default_timing

    refused = editing.post("review", {"variants.1.arrive_at": ""})
    assert error_beside(refused, "variants.1.arrive_at") == "Give a time, such as 09:00."
    editing.post("review", {"arrive": "now"})
    assert editing.campaign.timed_below is None

    later = Editing(client, create_campaign(service, draft_of(list_id), by="Me"))
    assert later.draft.time_zone_field == "zone"


def test_the_api_takes_a_deadline_for_each_persons_window(api, list_id):
    hours = [NINE, variant("B", arrive_at="18:00")]
    given = {"list_id": list_id, "variants": hours, "time_zone_field": "zone"}
    made = api.post("/api/v1/campaigns", json=given | {"decide_within_seconds": 7200}).json
    assert (made["window_seconds"], made["decide_within_seconds"]) == (7200, None)
    assert made["max_waves"] == 1
    path = f"/api/v1/campaigns/{made['id']}"
    assert api.get(f"{path}/checks").json["time_zones"] == {
        "known": 30,
        "empty": 10,
        "unreadable": 20,
    }
    assert api.patch(path, json={"arrive_at": "9am"}).status_code == 422


@pytest.mark.parametrize(
    ("values", "field"),
    [
        ({"variants": [NINE, variant("B")]}, "variants.1.arrive_at"),
        ({"variants": [NINE], "arrive_at": "10:00"}, "arrive_at"),
        ({"variants": ONE, "arrive_at": "06:59", "quiet_hours": NIGHT}, "arrive_at"),
        ({"variants": BY_HOUR, "metric": "conversion", "trigger": CART}, "metric"),
    ],
)
def test_hours_that_contradict_each_other_stop_the_launch(sqlite_service, api, values, field):
    list_id = imported_list(sqlite_service, zoned_csv())
    campaign_id = create_campaign(sqlite_service, draft_of(list_id, **values), by="Me")
    errors = api.get(f"/api/v1/campaigns/{campaign_id}/checks").json["errors"]
    assert [error["field"] for error in errors] == [field]


@pytest.mark.parametrize(("size", "is_warned"), [(35, False), (37, True)])
def test_a_variant_that_takes_over_an_hour_to_send_is_warned_of(world, size, is_warned):
    RelaySettings.load(world.service).model_copy(update={"rate": 0.01}).save(world.service)
    list_id = imported_list(world.service, zoned_csv(each=30))
    draft = draft_of(list_id, variants=BY_HOUR, test_size=size, window_seconds=86400)
    warnings = [each.message for each in check_draft(world.service, draft).warnings]
    assert any("miss its hour" in each for each in warnings) == is_warned


def test_the_pace_of_a_draft_that_mails_nobody_is_no_fault(world):
    list_id = imported_list(world.service, zoned_csv(each=30))
    holdouts = [{"name": name, "holdout": True} for name in "AB"]
    draft = draft_of(
        list_id, variants=holdouts, metric="conversion", test_size=5, window_seconds=3600
    )
    assert check_draft(world.service, draft).errors


@pytest.mark.parametrize("hour", ["24:00", "9:00", "09:00:30", "09:00Z", "٠٩:٠٠", "09:00\n", "", 9])
def test_the_api_refuses_what_is_no_hour(sqlite_service, api, hour):
    for given in ({"arrive_at": hour}, {"variants": [variant("A", arrive_at=hour)]}):
        assert api.post("/api/v1/campaigns", json=given).status_code == 422


@pytest.mark.parametrize("channel", ["file", "web"])
def test_only_mail_has_hours(sqlite_service, api, channel):
    given = {"channel": channel, "arrive_at": "09:00", "variants": [{"arrive_at": "10:00"}, {}]}
    answer = api.post("/api/v1/campaigns", json=given)
    assert answer.status_code == 422
    assert "only for mail" in answer.text
