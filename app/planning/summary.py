"""Describes a plan in plain words, for the pages and the terminal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from app.planning.metrics import METRICS
from app.stats.analysis.baselines import Baselines, Outcome, compare, fixed_plan, outcome_of
from app.stats.paper.arms import BetaArm, gaps
from app.stats.paper.plans import Plan

COLUMNS = ("Test size", "In the test", "In the roll", "Total", "Regret", "Share of gain", "Error")
# Differences under this share of the possible gain are not worth a mention.
_TRIFLE = 0.0005


@dataclass(frozen=True)
class Row:
    label: str
    cells: tuple[str, ...]
    is_chosen: bool


@dataclass(frozen=True)
class Wording:
    """The sentences and table of a plan. `chosen` is `best` unless someone has set the sizes."""

    chosen: Plan
    best: Plan
    names: Sequence[str]
    baselines: Baselines
    metric: str | None = None
    currency_sign: str = ""
    verb: str = "send"
    # The eventual responses that each one within the window stands for.
    growth: float = 1

    def grown(self, growth: float) -> "Wording":
        """The same sizes, with every amount counting the late responses too."""
        arms = tuple(replace(arm, value=arm.value * growth) for arm in self.best.arms)
        chosen, best = (replace(plan, arms=arms) for plan in (self.chosen, self.best))
        return replace(self, chosen=chosen, best=best, growth=growth)

    @property
    def is_overridden(self) -> bool:
        return self.chosen.sizes != self.best.sizes

    @property
    def noun(self) -> str:
        if any(arm.value != self.growth or arm.cost for arm in self.best.arms):
            return "profit"
        if self.metric:
            return METRICS[self.metric].noun
        return "responses" if isinstance(self.best.arms[0], BetaArm) else "profit"

    @property
    def is_money(self) -> bool:
        return self.noun in ("profit", "revenue")

    @property
    def is_slight(self) -> bool:
        """Whether even perfect information would add less than one response."""
        return not self.is_money and len(self.best.arms) > 1 and self._possible_gain < 1

    def sentence(self) -> str:
        plan = self.chosen
        if len(plan.arms) == 1:
            action = f"{self.verb} it to all {plan.population:,}"
            return f"With one variant there is nothing to test: {action}."
        if plan.tested:
            rest = plan.population - plan.tested
            action = f"Test {plan.tested:,} ({self.split()})"
            action += f", then {self.verb} the winner to the other {rest:,}" if rest else ""
        else:
            action = "Run no test" if self.is_overridden else "No test is worth running"
            action += f", so {self.verb} {self._favourite()} to all {plan.population:,}"
        edge = plan.expected_total - fixed_plan(plan, self.baselines.fixed_share).expected_total
        return f"{action}: that should earn {self.against(edge)} a {self._fixed}."

    def override_cost(self) -> str | None:
        if not self.is_overridden:
            return None
        edge = self.chosen.expected_total - self.best.expected_total
        size = f"a test of {self.best.tested:,}" if self.best.tested else "no test"
        return f"Your sizes should earn {self.against(edge)} the recommended plan, which is {size}."

    def rows(self) -> list[Row]:
        own = [outcome_of("chosen", self.chosen)] if self.is_overridden else []
        outcomes = [*own, outcome_of("best", self.best), *compare(self.best, self.baselines)]
        return [Row(self._label(one), self._cells(one), one is outcomes[0]) for one in outcomes]

    def amount(self, total: float | None) -> str:
        """Formats an amount with enough decimals to tell the policies apart."""
        if total is None:
            return "–"
        digits = 2 - math.floor(math.log10(max(self._possible_gain, 1e-4)))
        if not self.is_money:
            return f"{total:z,.{max(min(digits, 2), 0)}f}"
        number = f"{total:z,.{max(digits, 0)}f}"
        return "-" * number.startswith("-") + self.currency_sign + number.removeprefix("-")

    @property
    def _possible_gain(self) -> float:
        return self.best.perfect_information - self.best.random_total

    @property
    def _fixed(self) -> str:
        return f"{100 * self.baselines.fixed_share:.3g}% test"

    def split(self) -> str:
        sizes = self.chosen.sizes
        if len(set(sizes)) == 1:
            return f"{sizes[0]:,} for each variant"
        parts = zip(self.names, sizes, strict=True)
        return ", ".join(
            f"{size:,} for {name}" if size else f"none for {name}" for name, size in parts
        )

    def _favourite(self) -> str:
        behind = gaps(self.best.untested_arms)
        return self.names[int(behind.argmin())] if behind.any() else "any one variant"

    def against(self, edge: float) -> str:
        """Words a difference in profit, such as "3 more clicks than"."""
        amount = self.amount(abs(edge)) if self.is_money else f"{abs(edge):,.0f}"
        is_trifle = abs(edge) <= _TRIFLE * self._possible_gain or (self.metric and abs(edge) < 1)
        if is_trifle or amount in ("0", self.amount(0)):
            return "about the same as"
        if self.is_money:
            return f"{amount} {'more' if edge > 0 else 'less'} in {self.noun} than"
        singular = METRICS[self.metric].singular if self.metric else "response"
        noun = singular if amount == "1" else self.noun
        return f"{amount} {'more' if edge > 0 else 'fewer'} {noun} than"

    def _label(self, outcome: Outcome) -> str:
        return {
            "chosen": "Your sizes",
            "best": "Test & Roll",
            "random": "No test, at random",
            "favourite": f"No test, all to {self._favourite()}",
            "fixed_share": f"Fixed {self._fixed}",
            "hypothesis_test": "Hypothesis test",
            "hypothesis_test_corrected": "Hypothesis test, finite audience",
            "thompson": "Thompson sampling",
            "perfect_information": "Perfect information",
        }[outcome.policy]

    def _cells(self, outcome: Outcome) -> tuple[str, ...]:
        size = "–" if outcome.sizes is None else f"{sum(outcome.sizes):,}"
        if outcome.expected_total is None:
            return (size, "–", "–", "too few people", "–", "–", "–")
        error = (
            "" if outcome.standard_error is None else f" ± {self.amount(outcome.standard_error)}"
        )
        return (
            size,
            self.amount(outcome.test_profit),
            self.amount(outcome.roll_profit),
            self.amount(outcome.expected_total),
            self.amount(outcome.regret) + error,
            _percent(outcome.share_of_gain),
            _percent(outcome.error_rate),
        )


def _percent(share: float | None) -> str:
    return "–" if share is None else f"{share:z.1%}"
