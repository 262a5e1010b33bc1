"""What a draft's plan should gain, in terms that compare with other plans for these people."""

from statistics import fmean

from pydantic import BaseModel, Field

from app.campaigns.models import FrozenPlan
from app.campaigns.run.gains import is_priced, unit_of
from app.campaigns.schemas import Draft
from app.stats.paper.arms import Arm, BetaArm, profit
from app.stats.paper.plans import evaluate_plan
from app.stats.waves.deadline import AT_ONCE, Schedule
from app.stats.waves.forecast import forecast_schedule


class Outlook(BaseModel):
    gain: float = Field(
        description="Expected over no test: everyone gets the variant with the best prior, other "
        "than a holdout. Late responses count, unless the priors were typed."
    )
    unit: str = Field(description="`clicks`, `opens`, `orders`, `revenue` or `profit`.")
    lift: float | None = Field(description="`gain` as a share of what that earns, if it earns.")


def simulated_schedule(draft: Draft, plan: FrozenPlan) -> Schedule | None:
    """The schedule on which the plan is forecast. None where the paper's exact figures hold."""
    if not plan.shared_level:
        return None
    if plan.schedule or len(set(plan.arms)) == 1:
        return plan.schedule
    # The paper's figures take the level as known, which misjudges a holdout's test.
    return Schedule(draft.response_seconds, (draft.response_seconds,), AT_ONCE)


def expected_total(draft: Draft, plan: FrozenPlan) -> float:
    schedule = simulated_schedule(draft, plan)
    if schedule is None or len(plan.arms) == 1:
        return evaluate_plan(plan.population, plan.arms, plan.sizes).expected_total
    return forecast_schedule(plan.population, tuple(plan.arms), tuple(plan.sizes), schedule).total


def untested_total(draft: Draft, plan: FrozenPlan) -> float:
    """That of the best prior. Unlike the mean, it does not fall when a weak variant is added."""
    return plan.population * max(map(profit, _mailed_arms(draft, plan)))


def outlook_of(draft: Draft, plan: FrozenPlan) -> Outlook:
    untested = untested_total(draft, plan)
    gain = expected_total(draft, plan) - untested
    return Outlook(
        gain=gain * late_growth(draft, plan),
        unit=unit_of(draft.metric, draft.variants),
        lift=gain / untested if untested > 0 else None,
    )


def one_response(draft: Draft, plan: FrozenPlan) -> float:
    """What one click, open or order of average size adds to a gain."""
    worth = fmean(arm.value * _amount(arm) for arm in _mailed_arms(draft, plan))
    # A priced arm's value stands for the late responses too.
    return worth * (plan.assumptions.share if plan.assumptions and is_priced(draft.variants) else 1)


def _amount(arm: Arm) -> float:
    if isinstance(arm, BetaArm):
        return 1
    if arm.mean <= 0:
        return arm.response_sd
    # As in the decision, orders are taken to vary as much as their mean.
    return (arm.response_sd**2 / arm.mean + arm.mean) / 2


def _mailed_arms(draft: Draft, plan: FrozenPlan) -> list[Arm]:
    arms = zip(plan.arms, draft.variants, strict=True)
    return [arm for arm, variant in arms if not variant.holdout] or plan.arms


def late_growth(draft: Draft, plan: FrozenPlan) -> float:
    """From the responses by the decision to all. Else a later deadline would gain by counting."""
    if plan.assumptions is None or is_priced(draft.variants):
        return 1
    growth = 1 / plan.assumptions.share
    if not isinstance(plan.arms[0], BetaArm):
        return growth
    # Nobody responds twice, even to the best variant.
    best = evaluate_plan(plan.population, plan.arms, plan.sizes).perfect_information
    return min(growth, plan.population / best)
