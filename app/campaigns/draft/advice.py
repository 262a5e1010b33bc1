"""What more variants, or more time, would earn.

Every figure is that of the changed draft's own plan, so it holds when the advice is taken.
"""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from pydantic import Field
from sqlalchemy import Connection

from app.campaigns.channels import channel_of
from app.campaigns.draft.outlook import Outlook, one_response, outlook_of
from app.campaigns.draft.plan import given_arms, plan_draft
from app.campaigns.draft.reach import within_tracked
from app.campaigns.models import FrozenPlan
from app.campaigns.run.gains import is_priced
from app.campaigns.schemas import Draft, VariantDraft
from app.errors import InputError
from app.planning.window import WINDOWS
from app.relay.settings import RelaySettings
from app.responses.counts import ORDER_METRICS
from app.service import Service
from app.stats.paper.plans import MAX_ARMS

# A plan that gains fewer responses than this gains little.
FEW_RESPONSES = 5
# Most of what more variants can add comes with the first four.
_SEVERAL_VARIANTS = 4
_LARGER_AUDIENCES = (10, 100, 1000)
# A remedy must raise the lift by this share, which is well above the noise of a forecast.
_LEAST_HELP = 0.05
# It must also reach this many responses. Three times next to nothing is no help.
_LEAST_GAIN = 0.1

Change = Literal[
    "test_size", "variants", "seconds", "difference", "together", "metric", "population"
]


class Remedy(Outlook):
    change: Change = Field(
        description="What differs from the draft. `together` is all the changes listed before it."
    )
    to: int | str | None = Field(description="Its new value. `variants` counts no holdout.")


@dataclass(frozen=True)
class Advice:
    """Figures are worked out when read. Those on more variants need one that is no holdout."""

    service: Service
    conn: Connection
    draft: Draft
    size: int
    plan: FrozenPlan

    @cached_property
    def outlook(self) -> Outlook:
        return outlook_of(self.draft, self.plan)

    @cached_property
    def mailed(self) -> list[VariantDraft]:
        return [variant for variant in self.draft.variants if not variant.holdout]

    @cached_property
    def one_more(self) -> Outlook | None:
        """The plan with one more variant. None if there is no room for one."""
        return self.with_variants(len(self.mailed) + 1)

    @cached_property
    def variants_that_pay(self) -> int:
        """One more pays while it adds at least one response. Never fewer than the draft has."""
        least, count = self._one_response, len(self.mailed)

        def is_enough(variants: int) -> bool:
            now, more = self.with_variants(variants), self.with_variants(variants + 1)
            return not (now and more and more.gain - now.gain >= least)

        if is_enough(count):
            return count
        # Each adds less than the one before.
        return bisect_left(range(MAX_ARMS), True, lo=count + 1, key=is_enough)

    def with_variants(self, count: int) -> Outlook | None:
        if count not in self._by_variants:
            changes = self._more_variants(count)
            fits = len(changes["variants"]) <= MAX_ARMS
            self._by_variants[count] = self._with(changes) if fits else None
        return self._by_variants[count]

    @cached_property
    def by_time(self) -> dict[int, Outlook]:
        """For each deadline on offer, or each fixed window, in seconds.

        Empty where the plan cannot tell: a typed prior stays the same whatever the time, only
        mail's timing is known, and nobody waits for an ongoing campaign's window.
        """
        draft = self.draft
        if not draft.traits.sends_mail or draft.is_ongoing or given_arms(draft):
            return {}
        others = {*WINDOWS, draft.default_seconds} - {draft.response_seconds}
        found = {seconds: self._with(self._timing(seconds)) for seconds in others}
        found[draft.response_seconds] = self.outlook
        return {seconds: outlook for seconds in sorted(found) if (outlook := found[seconds])}

    @cached_property
    def has_little_to_gain(self) -> bool:
        if len(self.plan.arms) < 2:
            return False
        return self.outlook.gain < FEW_RESPONSES * self._one_response

    @cached_property
    def remedies(self) -> list[Remedy]:
        """What would help a plan that has little to gain."""
        if not (self.has_little_to_gain and self.mailed):
            return []
        found: list[Remedy] = []
        together: dict[str, Any] = {}

        def consider(change: Change, to: int | str | None, outlook: Outlook | None) -> bool:
            if outlook and self._helps(outlook):
                found.append(Remedy(**dict(outlook), change=change, to=to))
                return True
            return False

        best_size = {"test_size": None}
        if self.draft.test_size and consider("test_size", None, self._with(best_size)):
            together |= best_size
        count, latest = _SEVERAL_VARIANTS, max(self.by_time, default=0)
        if count > len(self.mailed) and consider("variants", count, self.with_variants(count)):
            together |= self._more_variants(count)
        if consider("seconds", latest, self.by_time.get(latest)):
            together |= self._timing(latest)
        bolder = {"difference": "large"}
        if not given_arms(self.draft) and consider("difference", "large", self._with(bolder)):
            together |= bolder
        if len(found) > 1:
            consider("together", None, self._with(together))
        consider("metric", "click", self._for_clicks())
        for scale in _LARGER_AUDIENCES:
            larger = self._with({}, scale)
            if larger and larger.gain >= self._one_response:
                consider("population", scale * self.plan.population, larger)
                break
        return found

    @cached_property
    def _by_variants(self) -> dict[int, Outlook | None]:
        return {len(self.mailed): self.outlook}

    @cached_property
    def _one_response(self) -> float:
        return one_response(self.draft, self.plan)

    @cached_property
    def _relay(self) -> RelaySettings:
        return RelaySettings.load(self.service)

    def _helps(self, other: Outlook) -> bool:
        own = self.outlook
        if own.unit == other.unit:
            return other.gain > max((1 + _LEAST_HELP) * own.gain, _LEAST_GAIN * self._one_response)
        return other.gain > _LEAST_GAIN and (other.lift or 0) > (1 + _LEAST_HELP) * (own.lift or 0)

    def _more_variants(self, count: int) -> dict[str, Any]:
        """Copies, as "Add a variant" makes them: in the visual editor, of the first."""
        is_visual = all(variant.format == "visual" for variant in self.mailed)
        copy = self.mailed[0 if is_visual else -1].model_copy(update={"name": ""})
        return {"variants": [*self.draft.variants, *[copy] * (count - len(self.mailed))]}

    def _timing(self, seconds: int) -> dict[str, Any]:
        chosen = "decide_within_seconds" if self.draft.deadline else "window_seconds"
        return {"decide_within_seconds": None, "window_seconds": None, chosen: seconds}

    def _with(self, changes: Mapping[str, Any], scale: int = 1) -> Outlook | None:
        """Plans again without counting the audience again. None if there can be no such plan."""
        known, population = self.plan, scale * self.plan.population
        draft = self.draft.changed({**changes, "expected_recipients": population})
        tracked = None if known.tracked is None else scale * known.tracked
        if tracked is not None and tracked < len(draft.variants) * (draft.test_size or 1):
            return None
        try:
            if len(known.arms) == 1:
                return self._planned_afresh(draft)
            plan = plan_draft(self.conn, draft, population, self._relay, like=known)
        except InputError:
            return None
        if tracked is not None:
            plan = within_tracked(plan, tracked, is_chosen=bool(draft.test_size))
        return outlook_of(draft, plan)

    def _for_clicks(self) -> Outlook | None:
        draft = self.draft
        is_plain = len(self.mailed) == len(draft.variants) and not is_priced(draft.variants)
        if not (is_plain and draft.traits.sends_mail and draft.metric in ORDER_METRICS):
            return None
        try:
            return self._planned_afresh(draft.changed({"metric": "click"}))
        except InputError:
            return None

    def _planned_afresh(self, draft: Draft) -> Outlook:
        """For a change after which it matters, as it did not before, who is tracked."""
        plan = channel_of(draft).plan(self.service, self.conn, draft, self.size)
        return outlook_of(draft, plan)
