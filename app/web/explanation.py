"""What `planner/_explanation.html` shows of a plan: a sentence, a table and charts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from string import ascii_uppercase

import numpy as np

from app.currency import format_money
from app.formatting import plural
from app.planning.schemas import switching_caveat
from app.planning.summary import COLUMNS, Row, Wording
from app.stats.analysis import sensitivity
from app.stats.analysis.baselines import Baselines, fixed_plan, thompson_regret, usual_effect
from app.stats.paper.arms import Arm, Floats, leading_pair
from app.stats.paper.plans import Plan, best_plan, evaluate_plan
from app.stats.waves.deadline import Schedule
from app.stats.waves.forecast import Forecast, forecast_fixed_test, forecast_schedule
from app.stats.waves.sizes import first_wave
from app.web.charts import Format, LineChart, Marker, Series, short_number, short_percent
from app.web.templating import duration

_REGRET_QUANTILES = {"Typical": 0.5, "1 in 10": 0.9, "1 in 20": 0.95}


@dataclass(frozen=True)
class RegretDistribution:
    chart: LineChart
    rows: Sequence[Row]
    columns: Sequence[str] = tuple(_REGRET_QUANTILES)


@dataclass(frozen=True)
class Explanation:
    wording: Wording
    rows: Sequence[Row] = ()
    size_charts: Sequence[LineChart] = ()
    input_charts: Sequence[LineChart] = ()
    effect: float = 0.0
    regret: RegretDistribution | None = None
    caveat: str | None = None
    columns: Sequence[str] = COLUMNS


@dataclass(frozen=True)
class PlanForecast:
    """What `planner/_forecast.html` shows of a plan that learns the campaign's level."""

    wording: Wording
    schedule: Schedule
    totals: Forecast
    recommended: Forecast
    fixed: Forecast
    # What the plan step counts, so that its figures agree with the gain that it gives below.
    is_eventual: bool = False
    growth: float = 1
    untested: float | None = None

    def override_cost(self) -> str | None:
        if self.totals is self.recommended:
            return None
        return f"Your size should earn {self._against(self.recommended)} the recommended plan."

    def sentence(self) -> str:
        plan, waves = self.wording.chosen, len(self.schedule.window_ends)
        more = f", and more in up to {plural(waves - 1, 'further wave')}" if waves > 1 else ""
        return (
            f"Test {plan.tested:,} ({self.wording.split()}) at the start{more}, then send the "
            f"winner to the rest after {duration(self.schedule.deadline)}: that should earn "
            f"{self._against(self.fixed)} a 20% test with the same deadline."
        )

    def _against(self, other: Forecast) -> str:
        return self.wording.against(self.growth * (self.totals.total - other.total))


def forecast_plan(
    population: int,
    arms: Sequence[Arm],
    sizes: Sequence[int],
    schedule: Schedule,
    *,
    names: Sequence[str] | None = None,
    metric: str | None = None,
    currency: str | None = None,
) -> PlanForecast:
    plan = evaluate_plan(population, arms, sizes)
    shown = tuple(names or ascii_uppercase[: len(arms)])
    wording = Wording(plan, plan, shown, Baselines(), metric, _sign(currency))
    best = first_wave(population, arms, shared_level=True, schedule=schedule)
    totals = {
        each: forecast_schedule(population, plan.arms, each, schedule)
        for each in {plan.sizes, best}
    }
    fixed = forecast_fixed_test(population, plan.arms, schedule)
    return PlanForecast(wording, schedule, totals[plan.sizes], totals[best], fixed)


def explain(
    population: int,
    arms: Sequence[Arm],
    sizes: Sequence[int] | None = None,
    *,
    names: Sequence[str] | None = None,
    metric: str | None = None,
    currency: str | None = None,
    verb: str = "send",
    is_whole: bool = True,
) -> Explanation:
    """Explains a campaign's best plan, or the one with these `sizes`.

    Variants with the same prior get the same test size. Unless `is_whole`, the table and the
    charts, which are simulated, are left out.
    """
    best = best_plan(population, arms, balanced=True)
    chosen = best if sizes is None else evaluate_plan(population, arms, sizes)
    shown = tuple(names or ascii_uppercase[: len(arms)])
    wording = Wording(chosen, best, shown, Baselines(), metric, _sign(currency), verb)
    return explanation_of(wording) if is_whole else Explanation(wording)


def _sign(currency: str | None) -> str:
    return format_money(0, currency, 0).removesuffix("0")


@lru_cache(maxsize=64)
def explanation_of(wording: Wording) -> Explanation:
    arms = wording.best.arms
    if len(arms) == 1:
        return Explanation(wording)
    return Explanation(
        wording,
        wording.rows(),
        _size_charts(wording),
        [_difference_chart(wording), _lift_chart(wording), *_sensitivity_charts(wording.best)],
        wording.baselines.effect or usual_effect(wording.best.untested_arms),
        _regret_distribution(wording),
        switching_caveat(wording),
    )


def _size_charts(wording: Wording) -> list[LineChart]:
    best, share = wording.best, wording.baselines.fixed_share
    markers = [
        Marker("Recommended", best.tested, colour=2),
        Marker(f"{short_percent(share)} test", fixed_plan(best, share).tested),
        *([Marker("Yours", wording.chosen.tested, colour=1)] if wording.is_overridden else []),
    ]
    largest = max(3 * best.tested, 1.25 * max(marker.x for marker in markers), len(best.arms))
    totals, errors = sensitivity.by_test_size(best, int(min(largest, best.population)))
    y_format: Format
    if wording.is_slight:
        title, y_format = "Expected share of the possible gain", short_percent
        gains = [(size, best.share_of_gain_at(total)) for size, total in totals]
    else:
        title, y_format = f"Expected gain in {wording.noun}", short_number
        gains = [(size, total - best.random_total) for size, total in totals]
    profit = LineChart(
        title,
        [Series("Gain", gains, filled=True)],
        "People in the test",
        "Over picking variants at random. A larger test leaves fewer to get the winner.",
        y_format=y_format,
        markers=markers,
    )
    error = replace(
        profit,
        title="Chance of rolling a worse variant",
        series=[Series("Error", errors)],
        summary="The mistakes that remain are mostly between close variants, and cost little.",
        y_format=short_percent,
    )
    return [profit, error]


def _regret_distribution(wording: Wording) -> RegretDistribution:
    best, share = wording.best, wording.baselines.fixed_share
    plans = {"Your sizes": wording.chosen} if wording.is_overridden else {}
    plans |= {"Test & Roll": best, f"Fixed {100 * share:.3g}% test": fixed_plan(best, share)}
    regrets = {name: sensitivity.simulate_regrets(plan) for name, plan in plans.items()}
    regrets["Thompson sampling"] = thompson_regret(best.population, best.untested_arms).regrets
    rows: list[Row] = []
    for name, losses in regrets.items():
        quantiles = np.quantile(losses, list(_REGRET_QUANTILES.values())).clip(0)
        rows.append(Row(name, tuple(map(wording.amount, quantiles)), is_chosen=not rows))
    largest = max(np.quantile(losses, 0.99) for losses in regrets.values())
    amounts = np.linspace(0, max(largest, 0), 81)
    chart = LineChart(
        "Chance of a regret above each amount",
        [Series(name, _chances_above(losses, amounts)) for name, losses in regrets.items()],
        f"Regret, in {wording.noun}",
        "Over simulated campaigns. The long tail is those that roll a worse variant.",
        y_format=short_percent,
    )
    return RegretDistribution(chart, rows)


def _chances_above(losses: Floats, amounts: Floats) -> sensitivity.Curve:
    # A loss of exactly nothing may come out a hair above it.
    chances = (losses > amounts[:, None] + 1e-9 * amounts[-1]).mean(axis=1)
    return list(zip(amounts.tolist(), chances.tolist(), strict=True))


def _difference_axis(wording: Wording) -> tuple[str, Format]:
    if wording.is_money:
        return f"{wording.noun.title()} for each person", short_number
    return "Percentage points", lambda share: short_number(100 * share)


def _lift_chart(wording: Wording) -> LineChart:
    found = sensitivity.sizes_by_lift(wording.best)
    others = list(wording.names)
    control = others.pop(found.control)
    rest = others[0] if len(others) == 1 else "the best of the others"
    label, x_format = _difference_axis(wording)
    return LineChart(
        "Test size against expected lift",
        [
            Series(control, found.control_sizes),
            Series(rest if len(others) == 1 else "The others, on average", found.others),
        ],
        label,
        f"The lift of {rest} over {control}. A variant that is expected to lose gets a small test.",
        x_format=x_format,
        markers=[Marker("This plan", found.lift, colour=2)],
    )


def _difference_chart(wording: Wording) -> LineChart:
    arms = wording.best.arms
    first, second = leading_pair(arms)
    label, x_format = _difference_axis(wording)
    return LineChart(
        "The difference expected before the test",
        [Series("Prior", sensitivity.prior_difference(arms[first], arms[second]), filled=True)],
        label,
        f"How far {wording.names[second]} may truly lie above or below {wording.names[first]}.",
        x_format=x_format,
        y_format=None,
    )


def _sensitivity_charts(best: Plan) -> list[LineChart]:
    found = sensitivity.sensitivity(best)
    by_population = [(scale * best.population, size) for scale, size in found.population]

    def against_multiples(
        title: str, curve: sensitivity.Curve, label: str, summary: str
    ) -> LineChart:
        return LineChart(
            title,
            [Series("Test size", curve)],
            label,
            summary,
            x_format=lambda scale: f"{scale:g}×",
            markers=[Marker("This plan", 1, colour=2)],
        )

    return [
        LineChart(
            "Test size against audience size (N)",
            [Series("Test size", by_population)],
            "People",
            "A larger audience repays a larger test, but a smaller share of it.",
            markers=[Marker("This plan", best.population, colour=2)],
        ),
        against_multiples(
            "Test size against how much variants differ (σ)",
            found.sd,
            "Multiple of this plan’s σ",
            "Large differences show up in a small test.",
        ),
        against_multiples(
            "Test size against how much people differ (s)",
            found.response_sd,
            "Multiple of this plan’s s",
            "Noisier responses take more people to read.",
        ),
    ]
