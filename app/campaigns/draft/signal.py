"""Whether the step before a draft's goal will inform its test, and with what weight."""

from collections import Counter
from dataclasses import replace
from functools import lru_cache

from sqlalchemy import Connection

from app.campaigns.draft.message_checks import GMAIL_CLIPS_AT
from app.campaigns.models import FrozenPlan
from app.campaigns.schemas import Draft
from app.errors import InputError
from app.formatting import plural
from app.mail.compile.compiler import compile_message
from app.mail.compile.html import scan
from app.mail.content import Content, Format, Sender
from app.planning.metrics import METRICS
from app.planning.priors import learn_signal
from app.settings import tracking_setting
from app.stats.decision.signal import SignalMetric, SignalPlan
from app.stats.decision.spread import TYPICAL_DIFFERENCE

_STEP_BEFORE: dict[str, SignalMetric] = {"click": "open", "conversion": "click", "revenue": "click"}


def with_signal(conn: Connection, draft: Draft, plan: FrozenPlan) -> FrozenPlan:
    """Typed priors follow the paper, and only our own mail has opens and clicks."""
    metric, assumed = _STEP_BEFORE.get(draft.metric), plan.assumptions
    # Without parts the variants are the same, or the plan is only for a forecast.
    if not (metric and assumed and draft.traits.sends_mail and plan.parts):
        return plan
    groups = _groups(draft, metric)
    # A lower price draws clicks and changes who goes on to order.
    offers_differ = len({each.value for each in draft.variants if not each.holdout}) > 1
    if len(set(groups) - {None}) < 2 or (metric == "click" and offers_differ):
        return plan
    if tracking_setting(conn) == "nobody" or not _is_measured_alike(draft, metric):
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
    """Variants that look the same in the inbox, at the same hour, are opened alike."""
    variants = draft.variants
    looks: list[tuple[str, ...]]
    looks = [(v.subject, v.preheader, v.from_name or draft.from_name) for v in variants]
    if len(set(looks)) > 1:
        looks = [(*look, v.arrive_at or "") for look, v in zip(looks, variants, strict=True)]
    return tuple(
        None if variant.holdout else looks.index(look) if metric == "open" else position
        for position, (variant, look) in enumerate(zip(variants, looks, strict=True))
    )


def _is_measured_alike(draft: Draft, metric: SignalMetric) -> bool:
    """Further links draw idle clicks, and give scanners away. Pictures make people load the pixel,
    and clipping hides it. None of that says anything of the goal.
    """
    messages = {(each.body, each.format) for each in draft.variants if not each.holdout}
    try:
        return len(messages) == 1 or len({_layout(*each, metric) for each in messages}) == 1
    except InputError:  # The checks report it.
        return False


# Each of the editor's steps plans anew, and compiling eight long messages takes 0.3 s.
@lru_cache(maxsize=16)
def _layout(body: str, format: Format, metric: SignalMetric) -> tuple[int, ...]:
    message = compile_message(Content("", body, format), Sender("sender@example.com"))
    tags = Counter(piece.name for piece in scan(message.sample_html))
    links = len(message.links), tags["a"] + tags["area"]
    is_clipped = message.size_as_sent > GMAIL_CLIPS_AT
    return links if metric == "click" else (*links, tags["img"], is_clipped)
