"""What a campaign should earn with one, two and three waves."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np
from scipy.special import ndtri

from app.stats.arms import Arm
from app.stats.plans import best_plan
from app.stats.waves.batch import Array, Beliefs
from app.stats.waves.campaign import MOST_WAVES
from app.stats.waves.playing import play, with_roll
from app.stats.waves.sizing import size_first_wave

# Simulated campaigns times arms. The time taken follows it.
EFFORT = 8192


def forecast(population: int, arms: Sequence[Arm]) -> list[float]:
    """Expected totals. The first is exact; the others scale its regret as a simulation does."""
    return list(_forecast(population, tuple(arms)))


@lru_cache(maxsize=256)
def _forecast(population: int, arms: tuple[Arm, ...]) -> tuple[float, ...]:
    plan = best_plan(population, arms, balanced=True)
    totals = [plan.expected_total] * MOST_WAVES
    if len(arms) < 2:
        return tuple(totals)
    simulation = _Simulation(population, arms)
    simulated = simulation.regret_of_one_wave(plan.sizes)
    for waves in range(2, MOST_WAVES + 1):
        first = size_first_wave(simulation.priors, simulation.population[:1], waves)
        if simulated > 0 and np.count_nonzero(first) > 1:
            share_left = simulation.regret_of_waves(first, waves) / simulated
            totals[waves - 1] += (1 - share_left) * (plan.perfect_information - plan.expected_total)
    return tuple(totals)


class _Simulation:
    """The normal model, with the same stratified truths and luck for every policy."""

    def __init__(self, population: int, arms: Sequence[Arm]) -> None:
        self.priors = replace(Beliefs.of(arms), is_rate=False)
        truth, *self.luck = _normal_draws(len(arms))
        self.means = self.priors.mean + self.priors.sd * truth
        self.population = np.full(truth.shape[1], float(population))

    def regret_of_one_wave(self, planned: Sequence[int]) -> float:
        sizes, priors = np.array(planned, float)[:, None], self.priors
        weight = (priors.response_sd / priors.sd) ** 2
        mean = (weight * priors.mean + self._totals(sizes, self.luck[0])) / (weight + sizes)
        return self._regret(with_roll(sizes, self.population, replace(priors, mean=mean)))

    def regret_of_waves(self, first: Array, waves: int) -> float:
        luck = iter(self.luck)
        sent = play(
            self.priors,
            self.population,
            np.broadcast_to(first, self.means.shape),
            waves,
            lambda sizes: (sizes, self._totals(sizes, next(luck))),
        )
        return self._regret(sent)

    def _totals(self, sizes: Array, luck: Array) -> Array:
        return np.asarray(sizes * self.means + np.sqrt(sizes) * self.priors.response_sd * luck)

    def _regret(self, sent: Array) -> float:
        profit = self.priors.value * self.means - self.priors.cost
        return float((sent * (profit.max(0) - profit)).sum(0).mean())


@cache
def _normal_draws(arms: int) -> Array:
    """A Latin hypercube, indexed [truth or wave, arm, campaign]."""
    campaigns = EFFORT // arms
    scores = ndtri((np.arange(campaigns) + 0.5) / campaigns)
    return np.random.default_rng(0).permuted(np.tile(scores, (1 + MOST_WAVES, arms, 1)), axis=2)
