"""Series, through the real jobs and a real SMTP server, with a moved clock."""

from datetime import timedelta

import pytest

from app import clock
from app.audience.suppression import lift, suppress
from app.campaigns.draft.checks import check_draft
from app.campaigns.draft.copies import duplicate_campaign
from app.campaigns.draft.drafts import create_campaign, save_draft
from app.campaigns.ongoing import series
from app.campaigns.ongoing.starters import STARTERS
from app.campaigns.ongoing.steps import draft_challenger
from app.campaigns.run import controls
from app.campaigns.run.launch import launch
from app.errors import ConflictError, InputError
from app.relay.settings import RelaySettings
from app.settings import GeneralSettings
from tests.support.campaigns import OWNER, draft_of, variant
from tests.support.lists import new_list
from tests.support.ongoing import CART, JOIN, readers, sent
from tests.support.shops import Shops
from tests.support.web import signed_in

pytestmark = pytest.mark.slow

FIGURES = ("entered", "sent", "left", "clicked", "revenue")


def figures(answer):
    return [tuple(step[name] for name in FIGURES) for step in answer.json["steps"]]


def start_from(api, run, starter):
    sender = {"from_email": "news@example.com", "postal_address": "1 High St"}
    GeneralSettings.load(run.service).model_copy(update=sender).save(run.service)
    run.list_id = new_list(run.service, "Customers")
    wanted = {"starter": starter, "list_id": run.list_id, "site": "https://example.org/a_(b)"}
    first = api.post("/api/v1/campaigns/series", json=wanted).json["steps"][0]["id"]
    path = f"/api/v1/campaigns/{first}/series"
    answer = api.post(f"{path}/launch")
    assert answer.status_code == 200, answer.json
    run.tick("advance")
    return path


def test_a_cart_series_from_the_shops_webhook_to_the_order(service, app, api, run):
    path = start_from(api, run, "cart")
    shop = Shops(app, service, list_id=run.list_id)
    run.join(4)

    def check_out(reader, *titles):
        run.let_pass(seconds=2)
        checkout = {
            "token": f"t{reader}",
            "email": f"reader{reader}@example.com",
            "total_price": "9.00" if titles else "0.00",
            "currency": "USD",
            "updated_at": clock.now().isoformat(),
            "abandoned_checkout_url": f"https://shop.example.com/{reader}",
            "line_items": [{"title": each, "quantity": 2, "price": "4.50"} for each in titles],
        }
        assert shop.shopify("checkouts/update", checkout) == 200

    def order(reader, total):
        run.let_pass(seconds=2)
        placed = {"id": reader + 1, "email": f"reader{reader}@example.com", "total_price": total}
        placed |= {"currency": "USD", "created_at": clock.now().isoformat()}
        assert shop.shopify("orders/create", placed) == 200

    for reader in range(4):
        check_out(reader, "Tea")
    assert run.work(minutes=59) == []
    first = run.work(minutes=2)
    assert readers(first) == [0, 1, 2, 3]
    assert all("2 × Tea" in message.text for message in first)
    run.click([message for message in first if readers([message]) == [0]])
    order(0, "9.00")
    check_out(1)
    check_out(2, "Coffee")
    assert run.work(hours=23) == []
    second = {readers([message])[0]: message.text for message in run.work(minutes=61)}
    assert second.keys() == {2, 3}
    assert "2 × Coffee" in second[2]
    assert "2 × Tea" in second[3]
    order(3, "20.00")
    assert run.work(hours=23) == []
    assert figures(api.get(path)) == [(4, 4, 0, 1, 9), (4, 2, 2, 0, 20)]


@pytest.mark.parametrize("starter", ["welcome", "win-back"])
def test_the_other_starters_run_as_they_are(app, api, run, starter):
    start_from(api, run, starter)
    run.join()
    run.order(0)
    for message in STARTERS[starter].messages:
        [mail] = run.work(seconds=message.delay_seconds + 600)
        assert mail.subject in message.subjects
    assert run.work(days=30) == []


def test_a_step_waits_for_the_one_before_and_counts_from_it(service, run):
    start, end = (clock.now() + timedelta(hours=hours) for hours in (-1, 3))
    run.begin_series(JOIN, quiet_hours={"start": f"{start:%H:%M}", "end": f"{end:%H:%M}"})
    run.add_step(activity=[{"did": "received", "campaign_id": run.id}])
    run.add_step()
    assert run.welcome(1) == run.work(hours=2) == []
    controls.pause(service, run.id, by="Owner")
    assert run.work(hours=5) == []
    controls.resume(service, run.id, by="Owner")
    assert sent(run.work()) == [(0, "1")]
    for number in "23":
        assert run.work(minutes=59) == []
        assert sent(run.work(minutes=2)) == [(0, number)]


@pytest.mark.parametrize("is_queued", [False, True])
def test_campaigns_that_only_a_condition_ties_keep_their_order(service, run, is_queued):
    run.begin_series(JOIN)
    received = [{"did": "received", "campaign_id": run.id}]
    run.add_step(JOIN | {"campaign_id": None}, activity=received)
    run.join()
    run.tick("admit" if is_queued else "advance")
    controls.pause(service, run.id, by="Owner")
    assert run.work(hours=2) == []
    controls.resume(service, run.id, by="Owner")
    assert sent(run.work()) == [(0, "1")]
    assert sent(run.work(minutes=1)) == [(0, "2")]


def test_an_exit_event_ends_the_series_by_its_own_time(service, run):
    run.begin_series(CART | {"exit_events": ["Emptied"], "repeat_after_seconds": 0}, members=4)
    run.add_step()
    run.event(0, 1, 2, 3)
    run.work()
    assert run.event(0, name="emptied").unmatched == 0
    run.event(1, name="emptied", occurred_at=clock.now() - timedelta(hours=1))
    run.let_pass(minutes=61)
    run.tick("follow", "admit")
    run.event(2, name="emptied")
    assert sent(run.work()) == [(1, "2"), (3, "2")]
    run.event(0)
    assert sent(run.work() + run.work(minutes=61)) == [(0, "1"), (0, "2")]


def test_a_holdout_goes_on_and_the_skipped_only_after_a_resend(service, run):
    arms = [variant("A", subject="1"), {"name": "Nothing", "holdout": True}]
    run.begin_series(JOIN, metric="conversion", variants=arms, test_size=2)
    run.add_step()
    run.join(5)
    with service.db.write() as conn:
        suppress(conn, "reader0@example.com", "manual")
    assert len(run.work()) == 2
    with service.db.write() as conn:
        lift(conn, "reader0@example.com")
    assert sent(run.work(minutes=61)) == [(reader, "2") for reader in (1, 2, 3, 4)]
    controls.resend(service, run.id, controls.Resend(state="skipped"), by="Owner")
    assert sent(run.work()) == [(0, "1")]
    assert sent(run.work(minutes=61)) == [(0, "2")]


def test_a_step_added_later_takes_those_whose_moment_is_still_to_come(run):
    run.begin_series(JOIN)
    run.welcome(1)
    run.let_pass(minutes=50)
    run.welcome(1)
    run.let_pass(minutes=20)
    run.add_step()
    assert sent(run.work(minutes=41)) == [(1, "2")]


def test_a_step_can_follow_a_campaign_that_is_sent_once(run):
    run.steps = [run.create(3, variants=[variant("A", subject="1")])]
    run.add_step()
    launch(run.service, run.id, by="Owner")
    run.run_until("done")
    assert sent(run.work(minutes=61)) == [(0, "2"), (1, "2"), (2, "2")]


@pytest.mark.parametrize("challenged", [1, 2])
def test_challengers_of_one_step_or_both_keep_the_series_whole(service, run, challenged):
    run.begin_series(JOIN)
    run.add_step()
    run.welcome(1)
    for step in run.steps[:challenged]:
        launch(service, draft_challenger(service, step, by="Owner"), by="Owner")
    assert sent(run.welcome(1)) == [(1, "1")]
    assert sent(run.work(minutes=61)) == [(0, "2"), (1, "2")]
    series.cancel(service, run.id, by="Owner")
    assert run.welcome(1) == []


def test_one_pause_and_one_copy(app, api, run):
    run.begin_series(JOIN)
    run.add_step(activity=[{"did": "clicked", "campaign_id": run.id, "negate": True}])
    path = f"/api/v1/campaigns/{run.steps[1]}/series"
    run.welcome(1)
    assert [step["state"] for step in api.post(f"{path}/pause").json["steps"]] == ["paused"] * 2
    assert run.welcome(1) == run.work(days=30) == []
    api.post(f"{path}/resume?send_stale=true")
    assert sent(run.work()) == [(0, "2"), (1, "1")]
    api.post(f"{path}/steps")
    copies = [step["id"] for step in api.post(f"{path}/duplicate").json["steps"]]
    second, third = (api.get(f"/api/v1/campaigns/{each}").json for each in copies[1:])
    assert second["trigger"]["campaign_id"] == second["activity"][0]["campaign_id"] == copies[0]
    assert third["trigger"]["campaign_id"] == copies[1]


@pytest.mark.parametrize("second", [{}, JOIN | {"campaign_id": None}], ids=["step", "condition"])
@pytest.mark.parametrize("is_by_hand", [False, True])
def test_a_series_leaves_the_sandbox_as_a_whole(run, second, is_by_hand):
    service = run.service
    RelaySettings().save(service)
    run.begin_series(JOIN)
    run.add_step(second, activity=[{"did": "clicked", "campaign_id": run.id, "negate": True}])
    RelaySettings(url=run.smtp.url).save(service)
    assert run.welcome(2) == []
    run.tick()
    assert "Go live" in run.smtp.to(OWNER)[0].text
    assert "/series/go-live" in run.page
    with pytest.raises(ConflictError, match="Go live"):
        controls.resume(service, run.id, by="Owner")
    if is_by_hand:
        copies = [duplicate_campaign(service, each, by="Owner") for each in run.steps]
        with pytest.raises(InputError, match="still in the sandbox"):
            launch(service, copies[1], by="Owner")
        for copy in copies:
            launch(service, copy, by="Owner")
    else:
        owner = signed_in(run._reader.application)
        assert owner.post(f"/campaigns/{run.id}/series/go-live").status_code == 303
    first = run.work()
    assert sent(first) == [(0, "1"), (1, "1")]
    run.click([message for message in first if readers([message]) == [0]])
    assert sent(run.work(minutes=61)) == [(1, "2")]


def test_a_step_needs_a_first_one_and_the_fields_that_it_prints(run):
    def errors(draft):
        return " ".join(each.message for each in check_draft(run.service, draft).errors)

    run.begin_series(JOIN)
    follows = {"on": "campaign", "campaign_id": run.id}
    printing = draft_of(run.list_id, trigger=follows, variants=[variant("A", subject="{{ x }}")])
    assert "merge field “x”" in errors(printing)
    assert "no campaign 99" in errors(draft_of(run.list_id, trigger=follows | {"campaign_id": 99}))
    own = create_campaign(run.service, printing, by="Owner")
    circle = draft_of(run.list_id, trigger=follows | {"campaign_id": own})
    save_draft(run.service, own, circle)
    assert "in a circle" in errors(circle)
