"""Simulated campaigns, many at once. The product plans and decides; the worlds owe it nothing."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from unittest.mock import patch

import numpy as np
from sqlalchemy import Connection

from app.campaigns.draft.plan import plan_draft
from app.campaigns.models import FrozenPlan
from app.campaigns.schemas import Draft
from app.stats.decision.evidence import Evidence
from app.stats.decision.order_values import Amounts
from app.stats.decision.signal import Signal
from app.stats.waves.deadline import size_wave
from app.stats.waves.model import Array, Beliefs, Waves

HOUR = 3600
WEEK = 168 * HOUR
# The signal's weight: for all campaigns, or for each.
Weight = Array | float
Basket = Callable[[np.random.Generator, int], Array]

# Each has a mean of 1.
BASKETS: dict[str, Basket] = {
    "ordinary": lambda rng, n: rng.lognormal(-(0.8**2) / 2, 0.8, n),
    "one price": lambda rng, n: np.ones(n),
    "log-normal 1.5": lambda rng, n: rng.lognormal(-(1.5**2) / 2, 1.5, n),
    "Pareto 1.8": lambda rng, n: (1 + rng.pareto(1.8, n)) * 0.8 / 1.8,
    "1% wholesale": lambda rng, n: (
        rng.gamma(3, 1 / 3, n) * (1 + 29 * (rng.random(n) < 0.01)) / 1.29
    ),
    "2% nearly refunded": lambda rng, n: rng.gamma(3, 1 / 2.94, n) * 1e-4 ** (rng.random(n) < 0.02),
}


def arrived(seconds: Array) -> Array:
    """The share of a mail's own responses that has come: GetResponse's figures for clicks."""
    hours = np.log(np.array([1 / 60, 1, 3, 24, 168]) * HOUR)
    return np.interp(np.log(seconds), hours, [0.04, 0.336, 0.514, 0.81, 1])


def opened(seconds: Array) -> Array:
    """The same for opens."""
    hours = np.log(np.array([1 / 60, 1, 6, 24, 168]) * HOUR)
    return np.interp(np.log(seconds), hours, [0.03, 0.215, 0.506, 0.73, 1])


@dataclass(frozen=True)
class World:
    """`own` is each variant's eventual rate that the mail causes, and None for a holdout.

    `anyway` is the share who order unmailed in a week, which the account's orders may show.
    `huge` puts one order of so many times the usual into the first variant.
    `step` is the eventual rate of the step before the goal. Among those who take only that step,
    the log effects have `step_spread`, and a `correlation` with the goal's. With
    `correlates_whole_step`, that is said of all who take it, and the goal comes out of them.
    """

    own: tuple[float | None, ...]
    metric: str = "click"
    population: int = 50_000
    spread: float = 0.0
    anyway: float = 0.0
    knows_anyway: bool = False
    values: tuple[float, ...] = ()
    costs: tuple[float, ...] = ()
    deadline: int | None = 4 * HOUR
    basket: str = "ordinary"
    order_values: tuple[float, ...] = ()
    huge: float = 0.0
    step: float = 0.0
    step_spread: float = 0.1
    correlation: float = 0.0
    correlates_whole_step: bool = False

    def plan(self, conn: Connection) -> FrozenPlan:
        count = len(self.own)
        prices = zip(self.own, self.values or [1] * count, self.costs or [0] * count, strict=True)
        variants: list[dict[str, object]] = [
            {"holdout": own is None, "value": v, "cost": c} for own, v, c in prices
        ]
        if self.step:
            variants = [each | {"subject": str(n)} for n, each in enumerate(variants)]
        draft = {
            "metric": self.metric,
            "decide_within_seconds": self.deadline,
            "variants": variants,
        }
        known = self.anyway / WEEK if self.knows_anyway else None
        with patch("app.campaigns.draft.plan.orders_a_second", return_value=known):
            return plan_draft(conn, Draft.model_validate(draft), self.population)


@dataclass(frozen=True)
class Outcome:
    """Arrays are indexed [arm, campaign]. `seen` and `profit` are the truth."""

    evidence: Evidence
    tested: Array
    seen: Array
    profit: Array

    @property
    def winners(self) -> Array:
        """1 for each winner, shared in a tie."""
        leads = self.evidence.leaders
        return np.asarray(leads / leads.sum(0))

    @property
    def wins(self) -> Array:
        return np.asarray(self.winners.mean(1))

    @property
    def bias(self) -> float:
        """By what share the estimates are too high, on average."""
        return float(self.evidence.mean.sum() / self.seen.sum() - 1)

    def gain(self, profit: Array) -> Array:
        return np.asarray((self.winners * profit).sum(-2) - profit.mean(-2))

    def lift(self, population: int) -> Array:
        """What each campaign's test and roll earn over sending at random."""
        in_test = (self.tested * (self.profit - self.profit.mean(0))).sum(0)
        return np.asarray(in_test + (population - self.tested.sum(0)) * self.gain(self.profit))

    def coverage(self, draws: int = 1000) -> tuple[Array, float]:
        """How often the intervals hold the truth: each arm's, and the gain's."""
        evidence, drawn = self.evidence, self.evidence.draw(draws)
        arms = evidence.interval(np.asarray, drawn)
        gain = evidence.interval(lambda each: self.gain(evidence.profit_of(each)), drawn)
        return _holds(*arms, self.seen).mean(1), float(_holds(*gain, self.gain(self.profit)).mean())


def _holds(low: Array, high: Array, truth: Array) -> Array:
    return np.asarray((low <= truth + 1e-12) & (truth <= high + 1e-12), float)


class _Steps:
    """Those who took the step and have not met the goal. The goal's draws do not depend on it."""

    def __init__(self, world: World, own: Array, luck: Array, seed: int) -> None:
        self._rng, rho = np.random.default_rng([seed, 1]), world.correlation
        luck = rho * luck + np.sqrt(1 - rho**2) * self._rng.standard_normal(luck.shape)
        effects = np.exp(world.step_spread * luck - world.step_spread**2 / 2)
        self._all = world.step * effects * (own > 0)
        usual = np.array([rate or 0 for rate in world.own])[:, None]
        self._goal = own if world.correlates_whole_step else usual * effects
        self._curve = opened if world.metric == "click" else arrived
        self._seen = self._before = np.zeros((0, *own.shape))

    def count(self, goal: Waves, ages: Array) -> Waves:
        """Called once for each wave."""
        new_wave, times = 0 * goal.sizes[-1:], ages[:, None, None]
        seen, before = (np.concatenate([each, new_wave]) for each in (self._seen, self._before))
        by_now = self._all * self._curve(times) - self._goal * arrived(times)
        self._before = np.maximum(by_now, before)
        chance = (self._before - before) / (1 - before)
        self._seen = seen + self._rng.binomial((goal.sizes - seen).astype(int), chance)
        return Waves(goal.sizes, self._seen)


def run(
    conn: Connection, world: World, campaigns: int, seed: int = 0, weight: Weight | None = None
) -> Outcome:
    """The signal counts only if it is given a `weight`."""
    rng, plan = np.random.default_rng(seed), world.plan(conn)
    schedule, priors = plan.schedule, Beliefs.of(plan.arms)
    assert schedule is not None
    shape = (len(world.own), campaigns)
    own = np.array([rate or 0 for rate in world.own])[:, None]
    luck = rng.standard_normal(shape)
    own = own * np.exp(world.spread * luck - world.spread**2 / 2)
    steps = _Steps(world, own, luck, seed)
    usual = np.array(world.order_values or [60] * shape[0])[:, None] + np.zeros(shape)
    sizes = (np.array(plan.sizes)[:, None] + np.zeros(shape))[None]
    seen, before, sums = np.zeros_like(sizes), np.zeros_like(sizes), np.zeros((6, *shape))
    if world.huge:
        seen[0, 0] = 1
        sums = _spend(seen[0].astype(int), usual * world.huge, BASKETS["one price"], rng, sums)
    for number, end in enumerate(schedule.window_ends, 1):
        ages = end - np.array((0, *schedule.window_ends[: number - 1]))
        by_now = own * arrived(ages)[:, None, None] + world.anyway * ages[:, None, None] / WEEK
        new = rng.binomial((sizes - seen).astype(int), (by_now - before) / (1 - before))
        seen, before = seen + new, by_now
        amounts = None
        if world.metric == "revenue":
            sums = _spend(new.sum(0), usual, BASKETS[world.basket], rng, sums)
            amounts = Amounts(*sums)
        counts, signal = Waves(sizes, seen), None
        if weight is not None and plan.assumptions and plan.assumptions.signal:
            signal = Signal(plan.assumptions.signal.pool(steps.count(counts, ages)), weight)
        evidence = Evidence.of(priors, counts, plan.assumptions, ages.tolist(), amounts, signal)
        if number < len(schedule.window_ends):
            everyone, exposure = np.full(campaigns, world.population), evidence.counts.exposure
            wave = size_wave(
                evidence.for_sizing, everyone, sizes.sum((0, 1)), schedule, end, exposure
            )
            sizes = np.concatenate([sizes, wave[None]])
            seen, before = (np.concatenate([each, 0 * wave[None]]) for each in (seen, before))
    mailed = (sizes * np.array([rate is not None for rate in world.own])[:, None]).sum(1)
    worth = usual if world.metric == "revenue" else 1
    so_far = worth * (before * mailed[:, None]).sum(0) / mailed.sum(0)
    outcome = Outcome(evidence, sizes.sum(0), so_far, so_far)
    if not (world.values or world.costs):
        return outcome
    values, costs = (np.array(each)[..., None] for each in (world.values or 1, world.costs or 0))
    return replace(outcome, profit=values * worth * (own + world.anyway) - costs)


def _spend(
    buyers: Array, usual: Array, basket: Basket, rng: np.random.Generator, sums: Array
) -> Array:
    """Adds the new buyers' orders to `sums`, which holds the fields of `Amounts`."""
    cells = np.repeat(np.arange(buyers.size), buyers.ravel())
    amounts = usual.ravel()[cells] * basket(rng, len(cells))
    columns = (np.ones_like(amounts), amounts, amounts**2, np.log(amounts), np.log(amounts) ** 2)
    flat = sums.reshape(len(sums), -1).copy()
    flat[:-1] += [np.bincount(cells, each, buyers.size) for each in columns]
    np.maximum.at(flat[-1], cells, amounts)
    return flat.reshape(sums.shape)
