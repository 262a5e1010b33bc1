"""The decision rule where the responses set the campaign's level, for any number of tests at once.

Every arm's response is a rate times what one response is worth. The rates are compared within
waves, once for each value that σ may have, and the results are weighted by how well each fits.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from app.lazy import special
from app.stats.decision import spread
from app.stats.decision.assumptions import (
    Assumptions,
    Timing,
    baseline_growth,
    with_holdout_so_far,
    with_price_gaps,
)
from app.stats.decision.order_values import Amounts, OrderValues, order_values
from app.stats.decision.signal import Hint, Signal
from app.stats.waves.model import (
    RATE_MARGIN,
    Array,
    Beliefs,
    Waves,
    as_rates,
    at_campaign_level,
    compare_within_waves,
    correlated,
    fit_at_level,
    level_precision,
    posterior_mixing,
    rate_unit,
    ratio,
)

# Amounts are guessed to vary as much as their mean, which makes their mean half of `Waves.unit`.
_ORDERS_IN_A_UNIT = 2
_TAILS = (0.025, 0.975)
# Variants that differ far more than is usual are pulled too close together. So an interval also
# holds this much of what the widest σ gives, which is nearly what the counts alone would say.
_TAILS_IF_WIDE = (0.07, 0.93)


@dataclass(frozen=True)
class Evidence:
    """What the tests have shown. Arrays are indexed [spread, arm, test], or as the last of these.

    `rates` are the priors at each campaign's level, and `reach` is the recipients as they count
    toward it. `level` is the number of responses that the level implies.
    """

    rates: Beliefs
    counts: Waves
    reach: Array
    level: Array
    worth: OrderValues
    value: Array
    assumptions: Assumptions | None = None
    seconds: Array | None = None
    signal: Signal | None = None

    @classmethod
    def of(
        cls,
        priors: Beliefs,
        waves: Waves,
        assumptions: Assumptions | None = None,
        ages: list[float] | None = None,
        amounts: Amounts | None = None,
        signal: Signal | None = None,
    ) -> "Evidence":
        """Typed priors have no `assumptions`. `ages` are the seconds that each wave has had.

        With `amounts`, the waves count buyers, and revenue is their rate times their order value.
        """
        value = priors.value * (assumptions.share if assumptions and _is_priced(priors) else 1)
        priors, waves, worth = _as_counts(priors, waves, assumptions, amounts)
        reach, timing = waves.sizes.sum(0), None
        if assumptions and ages:
            timing = Timing.of(assumptions, waves.sizes, ages)
            waves = replace(waves, exposure=timing.exposure)
            held = (waves.sizes * timing.relative_time).sum(0)
            reach = np.where(assumptions.is_mailed, reach, held)
        rates, _ = at_campaign_level(priors, waves)
        level = ((waves.sizes.sum(0) + RATE_MARGIN) * rates.mean).sum(0)
        if assumptions and timing and any(assumptions.holdouts):
            rates = with_holdout_so_far(rates, assumptions, timing)
            waves = _with_even_baseline(rates, waves, assumptions, timing)
        seconds = timing.seconds if timing else None
        reach = reach + RATE_MARGIN
        return cls(rates, waves, reach, level, worth, value, assumptions, seconds, signal)

    @cached_property
    def _hint(self) -> Hint | None:
        if self.signal is None or self.assumptions is None:
            return None
        own = self.rates.sd / rate_unit(self.rates.mean)
        usual = np.full_like(own, self.assumptions.spread) if self.assumptions.spread else own
        return Hint.of(self.signal, usual, self.counts.totals.sum(0))

    def _informed(self, priors: Beliefs, under_spread: float | None = None) -> Beliefs:
        return self._hint.inform(priors, under_spread) if self._hint else priors

    @cached_property
    def for_sizing(self) -> Beliefs:
        """The arms as the next wave is sized for them, under one σ."""
        rates, assumed = self.rates, self.assumptions
        if assumed and assumed.spread is not None:
            # Where σ is in doubt, an arm that trails is worth more than the likeliest σ says.
            sd = rates.sd * np.exp(assumed.is_mailed * assumed.doubt**2 / 2)
            rates = Beliefs.of_rates(rates.mean, sd, rates.value, rates.cost)
            rates = with_price_gaps(rates, assumed.is_mailed)
        elif not rates.cost.any():
            return compare_within_waves(self._informed(rates), self.counts)
        found = compare_within_waves(self._informed(rates), self.counts)
        value = found.value * self.worth.mean / self.worth.mean.mean(0)
        # Against a cost, the level matters too.
        level = found.cost - found.cost.min(0) > 0
        of_level = 1 / self._level_precision(found.mean) + self.worth.shared_sd**2
        relative = self.worth.own_sd**2 + level * of_level
        sd = np.sqrt(found.sd**2 + relative * found.mean**2)
        # A rate that rests on few responses may lie much further above its estimate than below.
        # The cube root gives a normal belief the same chance of catching up (Wilson and Hilferty).
        profit = value * found.mean - found.cost
        to_catch_up = 1 + ratio(profit.max(0) - profit, value * found.mean)
        return Beliefs.of_rates(found.mean, sd * np.cbrt(to_catch_up), value, found.cost)

    def _level_precision(self, rates: Array) -> Array:
        return level_precision(rates, self.reach, self.counts.totals.sum((0, 1)) - self.level)

    @cached_property
    def _fits(self) -> tuple[Array, Array, Array]:
        """Each arm's rate, the variance of its log odds, and each spread's log likelihood."""
        fits = [fit_at_level(each, self.counts, self.reach, self.level) for each in self._priors()]
        means, variances, likelihoods = map(np.array, zip(*fits, strict=True))
        return means, variances, likelihoods

    @cached_property
    def _mixings(self) -> Array:
        return np.array([posterior_mixing(each, self.counts) for each in self._priors()])

    def _priors(self) -> list[Beliefs]:
        rates, assumed = self.rates, self.assumptions
        if assumed is None or assumed.spread is None:
            return [self._informed(rates)]
        unit = rate_unit(rates.mean)
        sds = (np.where(assumed.is_mailed, each * unit, rates.sd) for each in spread.SPREADS)
        priors = (Beliefs.of_rates(rates.mean, sd, rates.value, rates.cost) for sd in sds)
        priors = (with_price_gaps(each, assumed.is_mailed) for each in priors)
        # The first spread stands for arms that are alike, whatever the signal says.
        return list(map(self._informed, priors, (0, *spread.SPREADS[1:])))

    @property
    def spread_prior(self) -> Array:
        assumed = self.assumptions
        if assumed is None or assumed.spread is None:
            return np.ones(1)
        return spread.prior_weights(assumed.spread, assumed.doubt)

    @property
    def spread_likelihood(self) -> Array:
        return np.asarray(special.softmax(self._fits[2], axis=0))

    @cached_property
    def weights(self) -> Array:
        return np.asarray(
            special.softmax(np.log(self.spread_prior)[:, None] + self._fits[2], axis=0)
        )

    @cached_property
    def _rate(self) -> Array:
        return np.asarray((self.weights[:, None] * self._fits[0]).sum(0))

    @property
    def mean(self) -> Array:
        """The response so far, for each recipient."""
        return self._rate * self.worth.mean

    @property
    def mean_by_spread(self) -> Array:
        return self._fits[0] * self.worth.mean

    @cached_property
    def profit(self) -> Array:
        return self.profit_of(self.mean)

    @property
    def leaders(self) -> NDArray[np.bool_]:
        """The winner, or those that tie: the highest profit among the arms that reached anyone."""
        reached = self.counts.sizes.sum(0) > 0
        profit = np.where(reached | ~reached.any(0), self.profit, -np.inf)
        rounding = 1e-9 * (np.abs(self.profit) + np.abs(self.rates.cost)).max(0)
        return np.asarray(profit >= profit.max(0) - rounding)

    def profit_of(self, responses: Array) -> Array:
        """Sets costs against eventual responses. With no prices, it is the response so far."""
        if not self.is_priced:
            return responses
        growth, baseline_grows = self._growth
        anyway = self._anyway(responses, self.worth.mean.mean(0))
        eventual = baseline_grows * anyway + growth * (responses - anyway)
        return np.asarray(self.value * eventual - self.rates.cost)

    @cached_property
    def is_priced(self) -> bool:
        return bool((self.value != 1).any() or self.rates.cost.any())

    def _anyway(self, responses: Array, worth: Array | float) -> Array:
        """The part of the responses so far that would have come with no mail."""
        assumed = self.assumptions
        if assumed and any(assumed.holdouts):
            return responses[..., assumed.holdouts.index(True), None, :]
        if assumed and assumed.anyway and self.seconds is not None:
            return np.asarray(worth * np.minimum(assumed.anyway * self.seconds, self._rate.min(0)))
        return np.zeros(1)

    @cached_property
    def _growth(self) -> tuple[Array, Array]:
        """What the mail's own responses, and those that come anyway, are still multiplied by.

        Responses that come faster than the curve has it must not grow past the recipients.
        """
        share = self.counts.exposure * (self.assumptions.share if self.assumptions else 1)
        top = (self._rate + 3 * np.sqrt(self._rate / self.reach.clip(1))).max(0).clip(max=1)
        growth = 1 / np.maximum(share, top)
        if self.seconds is None:
            return growth, growth
        anyway = self._anyway(self._rate, 1.0)
        most = growth + ratio(1 - growth * top, anyway)
        least = growth * (1 - ratio(self._rate.min(0), anyway))
        return growth, np.maximum(np.minimum(baseline_growth(self.seconds), most), least)

    def interval(self, figure: Callable[[Array], Array], draws: Array) -> tuple[Array, Array]:
        """The 95% limits of a `figure` of the responses, which `draws` has from `draw`."""
        low, high = np.quantile(figure(draws), _TAILS, axis=0)
        wide = self.draw(len(draws), only_spread=len(self.weights) - 1)
        least, most = np.quantile(figure(wide), _TAILS_IF_WIDE, axis=0)
        return np.minimum(low, least), np.maximum(high, most)

    def draw(self, count: int, only_spread: int | None = None) -> Array:
        """Responses so far, as they may truly be, indexed [draw, arm, test]. Always the same."""
        rng, (means, variances, _) = np.random.default_rng(0), self._fits
        evenly = (np.arange(count)[:, None, None] + 0.5) / count
        which = (evenly > self.weights.cumsum(0)[:-1]).sum(1, keepdims=True)
        if only_spread is not None:
            which = np.full_like(which, only_spread)
        mean, variance = (np.take_along_axis(each, which, 0) for each in (means, variances))
        weight = 1 / (variance * mean * (1 - mean))
        apart = rng.beta(mean * weight, (1 - mean) * weight).clip(RATE_MARGIN, 1 - RATE_MARGIN)
        if self.counts.covariance is not None:
            apart = correlated(apart, mean, self._mixings, which)
        # Those draws tell the arms apart. Their level is drawn by itself, and scales the odds.
        precision = self._level_precision(self._rate)
        level = rng.gamma(precision, 1 / precision, (count, 1, len(precision)))
        drawn, expected = ((self.reach * each).sum(1, keepdims=True) for each in (apart, mean))
        everyone = self.reach.sum(0)
        level *= expected / drawn * (everyone - drawn) / (everyone - expected)
        rates = apart * level / (1 - apart + apart * level)
        return np.asarray(rates * self.worth.draw(rng, rates.shape))


def _is_priced(priors: Beliefs) -> bool:
    return bool((priors.value != 1).any() or priors.cost.any())


def _as_counts(
    priors: Beliefs, waves: Waves, assumptions: Assumptions | None, amounts: Amounts | None
) -> tuple[Beliefs, Waves, OrderValues]:
    """The priors and the responses as rates, and what one such response is worth."""
    if amounts is None or assumptions is None:
        rates, counts = as_rates(priors, waves)
        unit = np.ones_like(priors.mean) * (1 if priors.is_rate else np.asarray(counts.unit))
        return rates, counts, OrderValues(unit)
    _, nothing = as_rates(priors, Waves.none(len(priors.mean), 1))
    guess = np.maximum(np.asarray(nothing.unit) / _ORDERS_IN_A_UNIT, 1.05 * priors.mean.max(0))
    offers = np.hstack([priors.value, priors.cost])[assumptions.is_mailed[:, 0] > 0]
    worth = order_values(amounts, guess, offers_differ=len(np.unique(offers, axis=0)) > 1)
    value = priors.value * worth.mean.mean(0)
    return (
        Beliefs.of_rates(priors.mean / guess, priors.sd / guess, value, priors.cost),
        waves,
        worth,
    )


def _with_even_baseline(
    rates: Beliefs, waves: Waves, assumptions: Assumptions, timing: Timing
) -> Waves:
    """Counts a holdout's recipients so that its share of the mailed rate is alike in all waves."""
    first = compare_within_waves(rates, waves).mean
    factor = timing.holdout_factor(ratio(first, assumptions.of_mailed(first)).clip(max=1))
    held = np.maximum(waves.sizes * factor, waves.totals)
    return replace(waves, sizes=np.where(assumptions.is_mailed, waves.sizes, held))
