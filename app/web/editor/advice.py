"""Puts into words, for the editor's steps, what a plan should gain and what would gain more."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from flask import request

from app.campaigns.channels import channel_of
from app.campaigns.draft.advice import Advice, Remedy
from app.campaigns.draft.outlook import Outlook
from app.campaigns.models import FrozenPlan
from app.campaigns.schemas import Draft
from app.currency import format_money, reporting_currency
from app.errors import InputError
from app.formatting import plural
from app.planning.metrics import METRICS
from app.web.context import current_service
from app.web.editor.audience import draft_size, has_many_contacts
from app.web.editor.form import View
from app.web.templating import duration

# From here on a plan has many waves and many variants pay, so forecasts are slow and numerous.
_SLOW_POPULATION = 10_000
# A smaller gain would be written as 0.00.
_NEXT_TO_NOTHING = 0.005


def is_in_background() -> bool:
    """Slow figures wait for that. The page comes first, and its script asks with `counted`."""
    return "counted" in request.args or request.form.get("action") == "autosave"


def can_wait_for(plan: FrozenPlan) -> bool:
    return is_in_background() or plan.population < _SLOW_POPULATION


@dataclass(frozen=True)
class Words:
    draft: Draft
    currency: str | None

    def amount(self, gain: float, unit: str) -> str:
        """“+7.8 clicks”. Only so many digits are more than a forecast's noise."""
        magnitude = math.floor(math.log10(max(float(f"{abs(gain):.2g}"), 0.01)))
        digits = (2 if magnitude > 1 else 1) - magnitude
        size = round(abs(gain), min(digits, 2))
        sign = "" if not size else "+" if gain > 0 else "\N{MINUS SIGN}"
        if unit in ("profit", "revenue"):
            return f"{sign}{format_money(size, self.currency, 2 * (digits > 0))} in {unit}"
        return f"{sign}{size:,.{min(max(digits, 0), 2)}f} {unit}"

    def added(self, before: Outlook, after: Outlook) -> str:
        more = after.gain - before.gain
        if more < _NEXT_TO_NOTHING:
            return "next to nothing"
        return self.amount(more, after.unit).lstrip("+")

    def verb(self, outlook: Outlook) -> str:
        return "cost" if outlook.gain <= -_NEXT_TO_NOTHING else "gain"

    def size(self, outlook: Outlook) -> str:
        """What follows the verb, which says if it is a loss."""
        return self.gain(outlook).replace("\N{MINUS SIGN}", "")

    def response(self) -> str:
        metric = self.draft.metric
        return "order’s worth" if metric == "revenue" else METRICS[metric].singular

    def gain(self, outlook: Outlook) -> str:
        if abs(outlook.gain) < _NEXT_TO_NOTHING:
            return "next to nothing"
        lift = "" if outlook.lift is None else f" ({outlook.lift:+z.1%})"
        return self.amount(outlook.gain, outlook.unit) + lift.replace("-", "\N{MINUS SIGN}")

    def remedy(self, remedy: Remedy) -> str:
        number = remedy.to if isinstance(remedy.to, int) else 0
        time = "deadline" if self.draft.deadline else "window"
        return {
            "test_size": "The recommended size, in place of yours",
            "variants": f"{number} variants",
            "seconds": f"A {time} of {duration(number)}",
            "difference": "Very different variants, such as another offer",
            "together": "Those changes together",
            "metric": "Clicks as the goal, since they are more common",
            "population": plural(number, self.draft.traits.recipient),
        }[remedy.change]


def advised(view: Callable[[int, Draft], View]) -> Callable[[int, Draft], View]:
    """Adds to the step that has the variants what more of them would earn."""

    def with_advice(campaign_id: int, draft: Draft) -> View:
        shown = view(campaign_id, draft)
        try:
            more = _about_variants(campaign_id, draft)
        except InputError:
            # The plan step says why there is no plan.
            return shown
        return replace(shown, context=shown.context | (more or {}), is_counting=more is None)

    return with_advice


def _about_variants(campaign_id: int, draft: Draft) -> dict[str, object] | None:
    """None while the figures are still to come."""
    if all(variant.holdout for variant in draft.variants):
        return {}
    service = current_service()
    with service.db.read() as conn:
        # Among many, the count and the plan would mostly just show that the advice has to wait.
        if not is_in_background() and has_many_contacts(conn):
            return None
        size = draft_size(conn, campaign_id, draft)
        if size is None:
            return None
        if not (size or draft.list_ids or draft.is_ongoing):
            return {"lacks_audience": True}
        plan = channel_of(draft).plan(service, conn, draft, size)
        if not can_wait_for(plan):
            return None
        advice = Advice(service, conn, draft, size, plan)
        paying = advice.variants_that_pay
        return {
            "words": Words(draft, reporting_currency(conn)),
            "population": plan.population,
            "outlook": advice.outlook,
            "one_more": advice.one_more,
            "invited_subjects": paying if paying > 1 else None,
            "with_invited": advice.with_variants(paying),
        }
