"""The step before the goal: opens in a test of clicks, and clicks in a test of orders.

It is counted without the goal ("clicked and did not order"), so that the two counts are nearly
independent. It only moves the goal's priors, and within limits, so it never decides alone.
"""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from app.lazy import special
from app.stats.waves.model import Array, Beliefs, Waves, compare_within_waves, rate_unit, ratio

SignalMetric = Literal["click", "open"]

# The weight β is how much of a lead in the signal carries over to the goal. Its prior has this
# mode, and these sds below and above: trusting clickbait costs more than doubting a good signal.
# They were chosen on the first two worlds of `benchmarks.signals`.
FIRST_WEIGHT, _DOUBT_BELOW, _DOUBT_ABOVE = 0.35, 0.75, 0.4
_MOST_WEIGHT = 0.9
# In spreads. A larger effect may as well come from a scanner or a clipped message as from readers.
_MOST_EFFECT = 3.0
# So much of the variance between variants is never put down to the signal.
_UNEXPLAINED = 0.2
# In standard deviations. A past test whose links broke must not set the weight.
_MOST_SURPRISE = 3.0


@dataclass(frozen=True)
class SignalPlan:
    """Arms with the same number in `groups` cannot differ in the signal. A holdout has None."""

    metric: SignalMetric
    groups: tuple[int | None, ...]
    weight: float = FIRST_WEIGHT

    def pool(self, counts: Waves) -> Waves:
        """Gives each arm its group's counts. A group with no signal at all is not measured."""
        same = np.array([[a is not None and a == b for b in self.groups] for a in self.groups])
        totals = same @ counts.totals
        sizes = np.maximum(same @ counts.sizes, totals)
        # Arms that share their counts must not lend them to each other a second time.
        covariance = counts.covariance if same.sum(1).max() == 1 else None
        return Waves(sizes * (totals.sum(0) > 0), totals, covariance=covariance)


@dataclass(frozen=True)
class Signal:
    """Pooled counts, with a weight: for all tests, or for each."""

    counts: Waves
    weight: Array | float


@dataclass(frozen=True)
class Effects:
    """Each arm's log effect on the signal, about their mean. Indexed [arm, test]."""

    mean: Array
    variance: Array
    is_measured: Array

    @classmethod
    def of(cls, counts: Waves, spread: Array | float) -> Self:
        """`spread` is how far the arms are expected to differ, as a share of the signal."""
        sizes = counts.sizes.sum(0)
        is_measured = (sizes > 0) * 1.0
        level = (counts.totals.sum((0, 1)) + 0.5) / (sizes.sum(0) + 1) + np.zeros_like(sizes)
        priors = Beliefs.of_rates(level, spread * rate_unit(level), np.ones(1), np.zeros(1))
        found = compare_within_waves(priors, counts)
        most = _MOST_EFFECT * spread
        mean = _centred(np.log(found.mean), is_measured).clip(-most, most)
        return cls(mean * is_measured, (found.sd / found.mean) ** 2, is_measured)


@dataclass(frozen=True)
class Hint:
    """What the signal says of the goal, where the arms differ by `spread` in both."""

    shift: Array
    explained: Array
    spread: Array

    @classmethod
    def of(cls, signal: Signal, spread: Array, responses: Array) -> Self:
        """`responses` are each arm's to the goal. An arm without any gains on no arm with some."""
        effects, responded = Effects.of(signal.counts, spread), responses > 0
        weight = signal.weight * effects.is_measured * (responded * effects.is_measured).any(0)
        shift = weight * effects.mean
        lowest = np.where(responded, shift, np.inf).min(0)
        shift = np.where(responded, shift, np.minimum(shift, lowest))
        return cls(shift, weight**2 * (spread**2 - effects.variance).clip(0), spread)

    def inform(self, priors: Beliefs, spread: Array | float | None = None) -> Beliefs:
        """The correlation is the same under any `spread` of the goal."""
        scale = 1.0 if spread is None else spread / self.spread
        before = (priors.sd / rate_unit(priors.mean)) ** 2
        mean = special.expit(special.logit(priors.mean) + scale * self.shift)
        sd = rate_unit(mean) * np.sqrt(
            np.maximum(before - scale**2 * self.explained, _UNEXPLAINED * before)
        )
        moved = Beliefs.of_rates(mean, sd, priors.value, priors.cost)
        return replace(priors, mean=mean, sd=moved.sd, response_sd=moved.response_sd)


def contrasts(goal: Waves, signal: Waves, spread: float) -> tuple[Array, Array]:
    """What finished tests, each as one wave, say of the weight: a score and its information."""
    effects = Effects.of(signal, spread)
    sizes, responses = (each[0] * effects.is_measured for each in (goal.sizes, goal.totals))
    expected = sizes * ratio(responses.sum(0), sizes.sum(0))
    precision = expected / (1 + expected * spread**2)
    limit = _MOST_SURPRISE * np.sqrt(ratio(np.ones(1), precision))
    lead = ratio(responses - expected, expected).clip(-limit, limit)
    effect = _centred(effects.mean, precision)
    return (precision * effect * lead).sum(0), (precision * effect**2).sum(0)


def fit_weight(scores: Array, information: Array) -> Array:
    """The likeliest weight, given the `contrasts` of an account's tests along the first axis."""
    pull = (scores - FIRST_WEIGHT * information).sum(0)
    precision = np.where(pull < 0, _DOUBT_BELOW, _DOUBT_ABOVE) ** -2 + information.sum(0)
    return np.asarray(FIRST_WEIGHT + pull / precision).clip(-_MOST_WEIGHT, _MOST_WEIGHT)


def _centred(values: Array, weights: Array) -> Array:
    return values - ratio((weights * values).sum(0), weights.sum(0))
