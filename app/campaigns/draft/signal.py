"""Whether the step before a draft's goal will inform its test, and with what weight."""

from dataclasses import replace

from sqlalchemy import Connection

from app.campaigns.models import FrozenPlan
from app.campaigns.schemas import Draft
from app.formatting import plural
from app.planning.metrics import METRICS
from app.planning.priors import learn_signal
from app.settings import tracking_setting
from app.stats.decision.signal import SignalMetric, SignalPlan
from app.stats.decision.spread import TYPICAL_DIFFERENCE

_STEP_BEFORE: dict[str, SignalMetric] = {"click": "open", "conversion": "click", "revenue": "click"}


def with_signal(conn: Connection, draft: Draft, plan: FrozenPlan) -> FrozenPlan:
    """Typed priors follow the paper, and only our own mail has opens and clicks."""
    metric, assumed = _STEP_BEFORE.get(draft.metric), plan.assumptions
    if not (metric and assumed and draft.traits.sends_mail):
        return plan
    groups = _groups(draft, metric)
    # A lower price draws clicks and changes who goes on to order.
    offers_differ = len({each.value for each in draft.variants if not each.holdout}) > 1
    if len(set(groups) - {None}) < 2 or (metric == "click" and offers_differ):
        return plan
    if tracking_setting(conn) == "nobody":
        return plan
    goals = [goal for goal, step in _STEP_BEFORE.items() if step == metric]
    weight, tests = learn_signal(conn, goals, assumed.spread or TYPICAL_DIFFERENCE)
    source = f"learnt from {plural(tests, 'finished test')}" if tests else "until tests show more"
    basis = (
        f"{METRICS[metric].noun.capitalize()} count too, with a weight of {weight:.2f}, {source}."
    )
    assumed = replace(assumed, signal=SignalPlan(metric, groups, weight))
    return plan.model_copy(update={"assumptions": assumed, "basis": f"{plan.basis} {basis}"})


def _groups(draft: Draft, metric: SignalMetric) -> tuple[int | None, ...]:
    """Variants that look the same in the inbox are opened alike."""
    looks = [(v.subject, v.preheader, v.from_name or draft.from_name) for v in draft.variants]
    return tuple(
        None if variant.holdout else looks.index(look) if metric == "open" else position
        for position, (variant, look) in enumerate(zip(draft.variants, looks, strict=True))
    )
