"""The policies that a replay compares. Each plans and decides with the code that campaigns use."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from app.stats.decision.assumptions import Assumptions
from app.stats.decision.spread import DOUBT
from app.stats.paper.arms import Arm, BetaArm, Sample
from app.stats.paper.plans import best_sizes
from app.stats.paper.posterior import choose_winner, update
from app.stats.waves.deadline import (
    ResponseCurve,
    Schedule,
    size_wave,
    waves_worth_sending,
    window_ends,
)
from app.stats.waves.model import Array, Beliefs, Waves, as_rates, ratio
from app.stats.waves.simulation import Mailing, play_to_deadline

POOL_SHARE = 0.7
HALVING_ROUNDS = (0.1, 0.1, 0.1)


@dataclass
class Recipients:
    """The recipients of past tests, indexed [arm, test].

    `sds` is the spread of one recipient's amount, and None for rates.
    """

    sizes: Array
    totals: Array
    sds: Array | None
    rng: np.random.Generator

    def split(self) -> tuple["Recipients", Array]:
        """A random pool, and each arm's mean response among the recipients outside it."""
        reserve = replace(self)
        sizes, totals = reserve.send(np.floor(self.sizes * POOL_SHARE))
        return replace(self, sizes=sizes, totals=totals), reserve.totals / reserve.sizes

    def afresh(self, tests: slice | NDArray[np.bool_] = slice(None)) -> "Recipients":
        """The same recipients, for another policy to use up."""
        sds = None if self.sds is None else self.sds[:, tests]
        return Recipients(self.sizes[:, tests], self.totals[:, tests], sds, self.rng)

    def first_arms(self, count: int) -> "Recipients":
        sds = None if self.sds is None else self.sds[:count]
        return Recipients(self.sizes[:count], self.totals[:count], sds, self.rng)

    def mailing(self, schedule: Schedule, curve: ResponseCurve) -> Mailing:
        unit = None
        if self.sds is not None:
            squares = self.sizes * self.sds**2 + ratio(self.totals**2, self.sizes)
            unit = ratio(squares.sum(0), np.abs(self.totals).sum(0))
        return Mailing(
            self.afresh().send, schedule, unit, self.rng, curve.share_at(schedule.deadline)
        )

    def send(self, wanted: Array) -> tuple[Array, Array]:
        """Draw without replacement, as far as they last. Gives sizes and total responses."""
        sizes = np.minimum(wanted, self.sizes)
        totals = self._count(sizes) if self.sds is None else self._sum(sizes, self.sds)
        self.sizes, self.totals = self.sizes - sizes, self.totals - totals
        return sizes, totals

    def _count(self, sizes: Array) -> Array:
        counts = (self.totals, self.sizes - self.totals, sizes)
        responders, silent, drawn = (count.astype(np.int64) for count in counts)
        return np.asarray(self.rng.hypergeometric(responders, silent, drawn), dtype=float)

    def _sum(self, sizes: Array, sds: Array) -> Array:
        """A file holds no single amounts, so this is the normal law of such a draw."""
        share = ratio(sizes, self.sizes)
        return self.rng.normal(share * self.totals, sds * np.sqrt(sizes * (1 - share)))


@dataclass(frozen=True)
class Setting:
    """What every policy is given. `prior` describes each arm's eventual response."""

    prior: Arm
    population: Array
    recipients: Recipients
    deadline: float
    curve: ResponseCurve
    doubt: float = DOUBT

    @property
    def arms(self) -> int:
        return len(self.recipients.sizes)

    def prior_by(self, seconds: float) -> Arm:
        prior, share = self.prior, self.curve.share_at(seconds)
        if isinstance(prior, BetaArm):
            return BetaArm.from_moments(prior.mean * share, prior.sd * share)
        variance = share * prior.response_sd**2 + share * (1 - share) * prior.mean**2
        return replace(
            prior, mean=prior.mean * share, sd=prior.sd * share, response_sd=variance**0.5
        )

    def in_equal_windows(self, count: int) -> Mailing:
        ends = tuple(self.deadline * number / count for number in range(1, count + 1))
        return self.recipients.mailing(Schedule(self.deadline, ends, self.curve), self.curve)


@dataclass(frozen=True)
class Policy:
    """A way to run a campaign. `run` gives the people reached, indexed [arm, test]."""

    key: str
    name: str
    run: Callable[[Setting], Array]


def _default(setting: Setting, waves: int | None = None) -> Array:
    """What a new draft does, through a relay that is fast enough. `waves` fixes their number."""
    prior = setting.prior_by(setting.deadline)
    if prior.mean <= 0:
        return _test_and_roll(setting)
    priors = Beliefs.of([prior] * setting.arms)
    rates, _ = as_rates(priors, Waves.none(setting.arms, 1))
    counts = waves_worth_sending(priors, setting.population)
    if waves:
        counts = np.full_like(counts, waves)
    spread, mailed = prior.sd / prior.mean, (False,) * setting.arms
    assumed = Assumptions(setting.deadline, setting.curve, mailed, spread, setting.doubt)
    reached = np.empty_like(setting.recipients.sizes)
    for count in np.unique(counts):
        tests, ends = counts == count, window_ends(setting.deadline, int(count))
        schedule = Schedule(setting.deadline, ends, setting.curve)
        population = setting.population[tests]
        first = size_wave(rates, population, np.zeros_like(population), schedule, 0).clip(1)
        mailing = setting.recipients.afresh(tests).mailing(schedule, setting.curve)
        reached[:, tests] = play_to_deadline(priors, population, first, schedule, mailing, assumed)
    return reached


def _halving(setting: Setting) -> Array:
    """No model: after each round, the better half by the rate so far goes on."""
    mailing = setting.in_equal_windows(len(HALVING_ROUNDS))
    is_in, count = np.ones_like(setting.recipients.sizes, dtype=bool), setting.arms
    for number, share in enumerate(HALVING_ROUNDS, 1):
        seen = mailing.wave(is_in * np.floor(setting.population * share / count))
        rates = np.where(is_in, ratio(seen.totals.sum(0), seen.sizes.sum(0)), -np.inf)
        order = np.lexsort((setting.recipients.rng.random(rates.shape), -rates), axis=0)
        count = 1 if number == len(HALVING_ROUNDS) else max(2, (count + 1) // 2)
        is_in = order.argsort(0) < count
    tested = seen.sizes.sum(0)
    return np.asarray(tested + is_in * (setting.population - tested.sum(0)))


def _test_and_roll(setting: Setting) -> Array:
    arms = (setting.prior_by(setting.deadline),) * setting.arms
    populations, which = np.unique(_to_two_digits(setting.population), return_inverse=True)
    plans = [best_sizes(int(size), arms, balanced=True) for size in populations]
    return _one_wave(setting, np.array(plans, float)[which].T)


def _fixed(share: float, setting: Setting) -> Array:
    sizes = np.floor(setting.population * share / setting.arms)
    return _one_wave(setting, np.broadcast_to(sizes, setting.recipients.sizes.shape))


def _one_wave(setting: Setting, planned: Array) -> Array:
    prior = setting.prior_by(setting.deadline)

    @cache
    def posterior(size: float, total: float) -> Arm:
        return update(prior, Sample(int(size), int(total), total))

    def winner(sizes: Sequence[float], totals: Sequence[float], seed: int) -> int:
        return choose_winner(list(map(posterior, sizes, totals)), seed).winner

    seen = setting.in_equal_windows(1).wave(planned)
    sizes, totals = seen.sizes[0], seen.totals[0]
    seeds = setting.recipients.rng.integers(2**31, size=len(setting.population)).tolist()
    winners = list(map(winner, sizes.T.tolist(), totals.T.tolist(), seeds))
    is_rolled = np.arange(len(sizes))[:, None] == winners
    return np.asarray(sizes + is_rolled * (setting.population - sizes.sum(0)))


def _to_two_digits(population: Array) -> Array:
    """Rounds down to two digits, so that tests share plans. The optimum is too flat to notice."""
    unit = 10 ** np.maximum(np.floor(np.log10(population)) - 1, 0)
    return np.asarray(population // unit * unit)


POLICIES = (
    Policy("test_and_roll", "Test & Roll", _test_and_roll),
    Policy("waves_2", "Two waves", partial(_default, waves=2)),
    Policy("waves_3", "Three waves", partial(_default, waves=3)),
    Policy("fixed_10", "Fixed 10% test", partial(_fixed, 0.1)),
    Policy("fixed_20", "Fixed 20% test", partial(_fixed, 0.2)),
    Policy("fixed_50", "Fixed 50% test", partial(_fixed, 0.5)),
    Policy("default", "The default", _default),
    Policy("halving", "Halving", _halving),
)
# What the same list earns with only two of the variants.
PAIR_POLICIES = (
    Policy("default_of_two", "The default, two variants", _default),
    Policy("fixed_20_of_two", "Fixed 20%, two variants", partial(_fixed, 0.2)),
)
