"""What a plan in waves should earn, by simulating it at the level that the priors expect."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from app.stats.paper.arms import Arm
from app.stats.waves.deadline import Schedule
from app.stats.waves.model import Array, Beliefs, Waves, as_rates
from app.stats.waves.simulation import Mailing, binomial_send, play_to_deadline

# Simulated campaigns times arms. The time taken follows it.
EFFORT = 4096
# The test that other mailers suggest.
FIXED_SHARE = 0.2
_MOMENTS = 4


@dataclass(frozen=True)
class Forecast:
    """The expected total profit, and the mean size of all waves together."""

    total: float
    tested: int


@lru_cache(maxsize=1024)
def forecast_schedule(
    population: int, arms: tuple[Arm, ...], first_sizes: tuple[int, ...], schedule: Schedule
) -> Forecast:
    """A send is valued by its arm's posterior mean given all that the test's recipients will do.

    That has the same expectation as the true mean, and far less noise.
    """
    rates, _ = as_rates(Beliefs.of(arms), Waves.none(len(arms), 1))
    weight = (rates.response_sd / rates.sd) ** 2 - 1
    alpha, shape = rates.mean * weight, (len(arms), EFFORT // len(arms))
    rng = np.random.default_rng(0)
    mailing = Mailing(binomial_send(rng.beta(alpha, weight - alpha, shape), rng), schedule, rng=rng)
    sizes = np.array(first_sizes, float)[:, None] + np.zeros(shape)
    populations = np.full(shape[1], float(population))
    reached = play_to_deadline(rates, populations, sizes, schedule, mailing)
    tested, responses = mailing.outcome.sizes.sum(0), mailing.outcome.totals.sum(0)
    profit = rates.value * (alpha + responses) / (weight + tested) - rates.cost
    gains = (reached * (profit - profit.mean(0))).sum(0)
    gain = _mean_without_luck(gains, _luck(arms, alpha, weight, responses, tested))
    return Forecast(population * float(rates.profit.mean()) + gain, round(tested.sum(0).mean()))


def forecast_fixed_test(population: int, arms: tuple[Arm, ...], schedule: Schedule) -> Forecast:
    """One wave of `FIXED_SHARE`, with the same deadline."""
    sizes = (int(population * FIXED_SHARE / len(arms)),) * len(arms)
    single = replace(schedule, window_ends=schedule.window_ends[-1:])
    return forecast_schedule(population, arms, sizes, single)


def _luck(
    arms: tuple[Arm, ...], alpha: Array, weight: Array, responses: Array, tested: Array
) -> Array:
    """Control variates, indexed [control, campaign]: figures whose expectation is exactly 0.

    However the waves were sized, a posterior moment is on average the prior's, and the arms'
    posteriors are independent.
    """
    orders = np.arange(_MOMENTS)[:, None, None]
    growth = (alpha + responses + orders) / (weight + tested + orders)
    moments = (growth * (weight + orders) / (alpha + orders)).cumprod(0) - 1
    # Arms with the same prior count together, so that there are few coefficients to fit.
    kinds = np.array([[arm == kind for arm in arms] for kind in dict.fromkeys(arms)], float)
    products = moments[0].sum(0) ** 2 - (moments[0] ** 2).sum(0)
    return np.vstack([*(kinds @ moments), products])


def _mean_without_luck(gains: Array, controls: Array) -> float:
    """The gain that a regression expects where every control is 0."""
    scales = np.abs(controls).max(1, keepdims=True).clip(1e-300)
    design = np.vstack([np.ones_like(gains), controls / scales])
    return float(np.linalg.lstsq(design.T, gains, rcond=1e-9)[0][0])
