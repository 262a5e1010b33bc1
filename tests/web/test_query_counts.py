"""No GET route runs a query for each campaign, list or series."""

import re
from datetime import timedelta

import pytest

from app.relay.settings import RelaySettings
from benchmarks.features import reading
from benchmarks.features.clients import Clients
from benchmarks.features.measuring import counting_queries
from benchmarks.features.shop import Shop

SIZE, MORE = 1000, 6
# Further examples of a route, and routes that show no campaign, list or series.
ALIKE = (
    r"\[(draft |revenue|win-back|combinations|local roll|cart)|counted=|search=|status="
    r"|/(settings|sandbox|welcome)/|/variants/0|/planner/(expert|prices)"
)


@pytest.mark.slow
def test_queries_do_not_grow_with_campaigns_lists_and_series(
    sqlite_service, smtp, compiled_templates, monkeypatch
):
    monkeypatch.setattr("app.reports.parts.FEW_ROWS", 1)
    RelaySettings(url=smtp.url).save(sqlite_service)
    shop = Shop(sqlite_service, SIZE)
    every = reading.cases(Clients(sqlite_service, shop.fill(), SIZE, compiled_templates))
    cases = [case for case in every if not re.search(ALIKE, case.name)]

    def count():
        for case in cases:
            with counting_queries() as statements:
                case.run(0)
            yield case.name, len(statements)

    before = dict(count())
    for number in range(MORE):
        shop.call("/lists", json={"name": f"More {number}"})
        shop.copy_campaign(1, 2, timedelta(days=number), salt=1)
    for _ in range(2):
        shop.add_series(1)
    grown = {name: (before[name], now) for name, now in count() if now > before[name] + 4}
    assert grown == {}
