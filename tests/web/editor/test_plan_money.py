"""The plan step where money is the goal."""

from app.campaigns.draft.drafts import create_campaign
from app.currency import CurrencySettings
from tests.support.campaigns import draft_of, readers_csv, variant
from tests.support.lists import imported_list


def test_profit_is_eventual_and_has_its_currency(sqlite_service, client):
    CurrencySettings(code="EUR").save(sqlite_service)
    variants = [
        variant("A", prior=None, value=50, cost=0.3),
        {"name": "None", "holdout": True, "value": 50},
    ]
    list_id = imported_list(sqlite_service, readers_csv(100))
    draft = draft_of(list_id, variants=variants, metric="conversion")
    campaign_id = create_campaign(sqlite_service, draft, by="Owner")
    page = client.get(f"/campaigns/{campaign_id}/edit/plan").text
    assert "€" in page.partition("Expected profit")[2].partition("with no test")[0]
    assert "count eventual responses" in page
    # 0.6% earn the cost, and half of a mail's orders are taken to come anyway.
    assert "the test is sized for 1.2%" in page
