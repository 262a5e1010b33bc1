"""A combination from its launch to its report and its lesson."""

from collections import Counter
from itertools import product

import pytest
from lxml import html
from sqlalchemy import update

from app.campaigns.run.corrections import Correction, check_correction, correct, same_corrections
from app.db.tables.campaigns import campaigns
from tests.support.campaigns import variant


def launch(rehearsal, pairs=None, prior=None):
    rows = zip("ABCD", pairs or product(["Early", "Late"], ["Tea", "Coffee"]), strict=False)
    variants = [variant(name, subject=s, preheader=p, prior=prior) for name, (p, s) in rows]
    rehearsal.launch(130, variants=variants, test_size=30, window_seconds=3600, typical=0.4)
    rehearsal.run_until("waiting")


def decide(rehearsal, *clicks):
    sent = rehearsal.mail()
    for each, count in zip(rehearsal.campaign.variants, clicks, strict=True):
        own = [m for m in sent if m.subject == each.subject and each.preheader in m.html]
        rehearsal.click(own[:count])
    rehearsal.end_window()


def text_of(client, url, path):
    [found] = html.fromstring(client.get(url).text).xpath(path)
    return " ".join(found.text_content().split())


def test_the_best_parts_win_and_each_has_its_effect(client, api, rehearsal):
    launch(rehearsal)
    before = api.get(f"/api/v1/campaigns/{rehearsal.id}/report").json["parts"]
    assert Counter(v["lift"] for part in before for v in part["versions"]) == {None: 4}
    decide(rehearsal, 2, 18, 16, 17)
    assert rehearsal.campaign.winner.name == "D"
    correct(rehearsal.service, rehearsal.id, Correction(variant="D", subject="Café"), by="Owner")

    subject, preview = api.get(f"/api/v1/campaigns/{rehearsal.id}/report").json["parts"]
    assert (subject["names"], preview["names"]) == (["Subject"], ["Preview text"])
    tea, coffee = subject["versions"]
    assert (tea["lift"], coffee["text"], coffee["variants"]) == (None, "Coffee", ["B", "D"])
    assert coffee["lift"]["low"] < coffee["lift"]["mean"] < coffee["lift"]["high"]
    assert coffee["lift"]["mean"] > preview["versions"][1]["lift"]["mean"] > 0
    row = f"CoffeeIn B, D +{coffee['lift']['mean']:.1%}"
    assert row in text_of(client, f"/campaigns/{rehearsal.id}", "//*[@id='effects']")
    said = text_of(client, f"/campaigns/{rehearsal.id}", "//*[@id='effects']")
    lifts = [part["versions"][1]["lift"] for part in (subject, preview)]
    assert said.count("May be chance") == sum(each["low"] <= 0 for each in lifts)
    assert "the highest rate may not win" in said
    assert "which of them" not in client.get(f"/campaigns/{rehearsal.id}").text
    rehearsal.tick("count_reports")
    assert row in text_of(client, "/reports", "//*[@id='tests']")


def test_a_plan_that_was_frozen_without_parts_decides_without(api, rehearsal):
    launch(rehearsal)
    with rehearsal.service.db.write() as conn:
        plan = rehearsal.campaign.plan.model_dump(exclude={"parts"})
        conn.execute(update(campaigns).values(plan=plan))
    decide(rehearsal, 2, 18, 16, 17)
    assert rehearsal.campaign.winner.name == "B"
    assert api.get(f"/api/v1/campaigns/{rehearsal.id}/report").json["parts"] == []


def test_typed_priors_follow_the_paper_and_still_give_effects(api, rehearsal):
    launch(rehearsal, prior={"mean": 0.5, "sd": 12**-0.5})
    decide(rehearsal, 2, 18, 16, 17)
    assert rehearsal.campaign.winner.name == "B"
    subject, _ = api.get(f"/api/v1/campaigns/{rehearsal.id}/report").json["parts"]
    # With uniform priors each rate is (clicks + 1) / 32.
    assert subject["versions"][1]["lift"]["mean"] == pytest.approx((19 / 3 * 18 / 17) ** 0.5 - 1)


def test_confounded_parts_have_no_effect_of_their_own(client, rehearsal):
    launch(rehearsal, [("Early", "Tea"), ("Early", "Coffee"), ("Late", "Milk")])
    decide(rehearsal, 2, 5, 3)
    said = text_of(client, f"/campaigns/{rehearsal.id}", "//*[@id='effects']")
    assert (said.count("cannot tell which difference mattered"), said.count("+")) == (2, 0)


def test_an_outside_pictures_address_stands_apart_from_its_alt_text(client, rehearsal):
    body = "![{0}](https://shop.example/{0}.png) [Shop](https://shop.example)".format
    rows = zip("ABCD", product(["teal", "red"], ["Tea", "Coffee"]), strict=True)
    variants = [variant(n, subject=s, format="markdown", body=body(p)) for n, (p, s) in rows]
    rehearsal.launch(130, variants=variants, test_size=30, window_seconds=3600)
    rehearsal.run_until("waiting")
    rehearsal.end_window()
    page = html.fromstring(client.get(f"/campaigns/{rehearsal.id}").text)
    assert {"https://shop.example/red.png", "red"} <= set(page.xpath("//*[@id='effects']//text()"))


def test_a_corrected_price_is_offered_to_the_variants_with_another_picture(rehearsal):
    body = "![{0}](https://shop.example/{0}.png) [£{1}](https://shop.example)".format
    pictures = zip("ABC", "xxy", strict=True)
    rehearsal.launch(variants=[variant(n, format="markdown", body=body(p, 5)) for n, p in pictures])
    wanted = Correction(variant="A", body=body("x", 6))
    checked = check_correction(rehearsal.service, rehearsal.campaign, wanted)
    others = same_corrections(rehearsal.campaign, checked)
    assert [(o.variant, o.body) for o in others] == [("B", body("x", 6)), ("C", body("y", 6))]
