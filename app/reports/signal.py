"""The report's part on the step before the goal."""

from dataclasses import dataclass

from app.campaigns import notices
from app.campaigns.run.results import TestResults
from app.db.tables.campaigns import CampaignState
from app.stats.decision.beliefs import pooled
from app.stats.decision.signal import SignalMetric


@dataclass(frozen=True)
class SignalReport:
    """The step before the goal, until the decision. `tracked` and `responses` are by variant.

    `responses` are those who took the step and did not meet the goal. `weight` is how much of a
    lead in them carries over. `change` says how they changed the winner, if they did.
    """

    metric: SignalMetric
    weight: float
    tracked: list[int]
    responses: list[int]
    change: str | None


def signal_report(results: TestResults) -> SignalReport | None:
    campaign = results.campaign
    if not (results.signal_plan and results.signals):
        return None
    change = None
    if decision := campaign.decision:
        change = notices.signal_change(campaign, decision)
    elif campaign.state == CampaignState.REVIEW:
        change = notices.signal_change(campaign, results)
    totals = pooled(results.signals, len(campaign.variants))
    return SignalReport(
        metric=results.signal_plan.metric,
        weight=results.signal_plan.weight,
        tracked=[each.size for each in totals],
        responses=[each.responders for each in totals],
        change=change,
    )
