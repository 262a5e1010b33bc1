"""Posteriors that compare arms only within a wave.

Each wave has a level of its own, with a flat prior: it adds to the log odds of a rate.
So the hour of a wave, and the time it has had to respond, say nothing about any arm.

Suggested priors only guess the campaign's level. `at_campaign_level` first moves them to the level
that the responses show, and each arm's effect stays relative to it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from app.lazy import special
from app.stats.paper.arms import Arm, BetaArm

Array = NDArray[np.float64]

# A campaign's overall level is far less certain than the differences between its arms.
LEVEL_SD_IN_ARM_SDS = 4.0
MAX_NEWTON_STEPS = 60
RATE_MARGIN = 1e-12
# Of the log odds of a guessed level, near the guess.
GUESSED_LEVEL_SD = 1.5
# A guess may be wildly off, so it never adds or takes more responses than Jeffreys' prior does.
_MOST_PULL = 0.5


@dataclass(frozen=True)
class Beliefs:
    """`Arm`s as arrays, indexed [arm, test]. One column stands for every test.

    A campaign is a batch of one test; a replay, of thousands.
    """

    is_rate: bool
    mean: Array
    sd: Array
    response_sd: Array
    value: Array
    cost: Array

    @classmethod
    def of(cls, arms: Sequence[Arm]) -> Self:
        rows = [(arm.mean, arm.sd, arm.response_sd, arm.value, arm.cost) for arm in arms]
        return cls(isinstance(arms[0], BetaArm), *np.array(rows, dtype=float).T[:, :, None])

    @classmethod
    def of_rates(cls, mean: Array, sd: Array, value: Array, cost: Array) -> Self:
        response_sd = np.sqrt(mean * (1 - mean))
        return cls(True, mean, np.minimum(sd, 0.7 * response_sd), response_sd, value, cost)

    @property
    def profit(self) -> Array:
        return self.value * self.mean - self.cost


@dataclass(frozen=True)
class Waves:
    """Recipients and the sum of their responses, indexed [wave, arm, test].

    `exposure` is the share of the response that the priors describe which has had time to arrive.
    `unit` is, for amounts, the mean square of a recipient's amount over its mean.
    `covariance` is, where arms share parts, that of their priors in units of each one's own σ.
    """

    sizes: Array
    totals: Array
    exposure: Array | float = 1.0
    unit: Array | float | None = None
    covariance: Array | None = None

    @classmethod
    def none(cls, arms: int, tests: int) -> Self:
        return cls(np.zeros((0, arms, tests)), np.zeros((0, arms, tests)))


def ratio(top: Array, bottom: Array) -> Array:
    """`top / bottom`, and 0 where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.inf)


def at_campaign_level(priors: Beliefs, waves: Waves) -> tuple[Beliefs, Waves]:
    """Priors and counts as rates, with the priors moved to the level that the counts show.

    Profit stays that of the response which the priors describe, however little of it has arrived.
    """
    priors, waves = as_rates(priors, waves)
    guessed = priors.mean * waves.exposure
    sizes, responses = waves.sizes.sum(0), waves.totals.sum((0, 1))
    shift = np.zeros_like(responses)
    for _ in range(MAX_NEWTON_STEPS):
        mean = _rate(_log_odds(guessed) + shift)
        pull = _MOST_PULL * np.tanh(shift / GUESSED_LEVEL_SD**2 / _MOST_PULL)
        step = (responses - (sizes * mean).sum(0) - pull) / level_precision(mean, sizes, pull)
        shift = shift + step.clip(-1, 1)
        if np.abs(step).max() < 1e-6:
            break
    sd = priors.sd * rate_unit(mean) / rate_unit(priors.mean)
    return Beliefs.of_rates(mean, sd, priors.value / waves.exposure, priors.cost), waves


def as_rates(priors: Beliefs, waves: Waves) -> tuple[Beliefs, Waves]:
    """Amounts, counted in a unit that gives them the mean and the variance of a rate.

    The noise of revenue then grows with its level, as that of a count does.
    """
    if priors.is_rate:
        return priors, waves
    guessed_unit = (priors.response_sd**2 / priors.mean + priors.mean).mean(0)
    highest = np.maximum(priors.mean, ratio(waves.totals.sum(0), waves.sizes.sum(0))).max(0)
    unit = np.maximum(guessed_unit if waves.unit is None else waves.unit, 1.05 * highest)
    counts = replace(waves, totals=(waves.totals / unit).clip(0, waves.sizes), unit=unit)
    return Beliefs.of_rates(
        priors.mean / unit, priors.sd / unit, priors.value * unit, priors.cost
    ), counts


def fit_at_level(
    priors: Beliefs, waves: Waves, reach: Array, responses: Array
) -> tuple[Array, Array, Array]:
    """Rates at which `reach` gives `responses`, the variances of their log odds, and the evidence.

    That is the log of the priors' marginal likelihood, by Laplace's method, less a constant.
    """
    effects, precision, information, levels = _fit_rates(priors, waves)
    weight, in_wave = _prior_weight(priors), _rate(effects + levels)
    own = _rate(_unshared(priors, _unsharing(priors, waves), effects))
    alpha, beta = weight * priors.mean, weight * (1 - priors.mean)
    density = alpha * np.log(own) + beta * np.log1p(-own) - special.betaln(alpha, beta)
    fit = waves.totals * np.log(in_wave) + (waves.sizes - waves.totals) * np.log1p(-in_wave)
    volume = np.linalg.slogdet(_joint_precision(precision, information))[1]
    evidence = density.sum(0) + (fit * (information > 0)).sum((0, 1)) - volume / 2
    wanted = _log_odds(responses / reach.sum(0))
    for _ in range(3):
        effects = effects + wanted - _log_odds((reach * _rate(effects)).sum(0) / reach.sum(0))
    return _rate(effects), _independent_variances(precision, information), evidence


def compare_within_waves(priors: Beliefs, waves: Waves) -> Beliefs:
    """Of rates. Each has only the uncertainty that tells it from the others."""
    effects, precision, information, _ = _fit_rates(priors, waves)
    variance = _independent_variances(precision, information)
    mean = _at_observed_level(priors, waves, effects)
    spread = mean * (1 - mean)
    sd = np.sqrt(spread / (1 + 1 / (variance * spread)))
    return replace(priors, mean=mean, sd=sd, response_sd=np.sqrt(spread))


def posterior_mixing(priors: Beliefs, waves: Waves) -> Array:
    """Turns independent errors of `fit_at_level`'s variances into those of arms that share parts.

    Indexed [test, arm, arm]. An arm that shares nothing keeps nearly its own error, and its skew.
    """
    _, precision, information, _ = _fit_rates(priors, waves)
    variances = _independent_variances(precision, information).T
    common = 1 / (1 / variances).sum(1)[:, None, None]
    from_centre = np.eye(variances.shape[1]) - common / variances[:, :, None]
    apart = from_centre.mT @ np.linalg.solve(_joint_precision(precision, information), from_centre)
    sds = np.sqrt(variances)[:, :, None]
    return np.asarray(sds * _power((apart + common) / (sds * sds.mT), 0.5) / sds.mT)


def correlated(drawn: Array, mean: Array, mixings: Array, which: NDArray[np.intp]) -> Array:
    """Mixes independent rates, indexed [draw, arm, test], each by the mixing that `which` names."""
    errors = _log_odds(drawn) - _log_odds(mean)
    mixed = np.zeros_like(errors)
    for number in np.unique(which):
        mixed += (which == number) * (mixings[number] @ errors.T).T
    return _rate(_log_odds(mean) + mixed)


def level_precision(rates: Array, sizes: Array, pull: Array) -> Array:
    """`pull` is the responses seen less those of the level. A guess far off adds nothing."""
    of_guess = (1 - (pull / _MOST_PULL) ** 2).clip(0.01) / GUESSED_LEVEL_SD**2
    return np.asarray((sizes * rates * (1 - rates)).sum(0) + of_guess)


def rate_unit(rates: Array) -> Array:
    """What a difference is a share of: the rate, but less near 1, where there is little room."""
    return np.asarray(np.minimum(rates, 2.5 * np.sqrt(rates * (1 - rates))))


def _fit_rates(priors: Beliefs, waves: Waves) -> tuple[Array, Array, Array, Array]:
    """The mode in log odds, which for a Beta distribution lies at its mean."""
    unsharing = _unsharing(priors, waves)
    pooled = ratio(waves.totals.sum(1, keepdims=True), waves.sizes.sum(1, keepdims=True))
    tells_arms_apart = (pooled > 0) & (pooled < 1)
    sizes, totals = waves.sizes * tells_arms_apart, waves.totals * tells_arms_apart
    effects = _log_odds(priors.mean) + np.zeros(sizes.shape[1:])
    levels = _log_odds(np.where(tells_arms_apart, pooled, 0.5)) - effects.mean(0)
    for _ in range(MAX_NEWTON_STEPS):
        precision, score = _prior_at(priors, unsharing, effects)
        in_wave = _rate(effects + levels)
        information = sizes * in_wave * (1 - in_wave)
        step, level_step = _newton_step(precision, score, information, totals - sizes * in_wave)
        longest = np.maximum(np.abs(step).max(0), np.abs(level_step).max((0, 1), initial=0))
        damping = np.maximum(longest, 1)
        effects, levels = effects + step / damping, levels + level_step / damping
        if longest.max() < 1e-4:
            break
    return effects, precision, information, levels


def _unsharing(priors: Beliefs, waves: Waves) -> Array | None:
    """Turns the effects of arms that share parts into independent ones, which have the Beta priors.

    Indexed [test, arm, arm]. Its determinant is the same under every σ.
    """
    if waves.covariance is None:
        return None
    sds = ((_prior_weight(priors) * priors.mean * (1 - priors.mean)) ** -0.5).T[:, :, None]
    return np.asarray(sds * _power(waves.covariance, -0.5) / sds.mT)


def _unshared(priors: Beliefs, unsharing: Array | None, effects: Array) -> Array:
    if unsharing is None:
        return effects
    centre = _log_odds(priors.mean)
    return np.asarray(centre + (unsharing @ (effects - centre).T[..., None])[..., 0].T)


def _prior_at(priors: Beliefs, unsharing: Array | None, effects: Array) -> tuple[Array, Array]:
    """The priors' precision, indexed [test, arm, arm], and the slope of their log density."""
    weight, own = _prior_weight(priors), _rate(_unshared(priors, unsharing, effects))
    precision, score = (weight * own * (1 - own)).T[..., None], weight * (priors.mean - own)
    if unsharing is None:
        return precision * np.eye(len(effects)), score
    return unsharing.mT @ (precision * unsharing), (unsharing.mT @ score.T[..., None])[..., 0].T


def _power(symmetric: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(symmetric)
    return np.asarray(vectors * values.clip(RATE_MARGIN)[..., None, :] ** exponent @ vectors.mT)


def _newton_step(
    precision: Array, prior_score: Array, information: Array, scores: Array
) -> tuple[Array, Array]:
    """The step for the arms' effects and for the waves' levels."""
    in_wave = information.sum(1, keepdims=True)
    level_alone = ratio(scores.sum(1, keepdims=True), in_wave)
    score = prior_score + (scores - information * level_alone).sum(0)
    step = np.linalg.solve(_joint_precision(precision, information), score.T[..., None])[..., 0].T
    return step, level_alone - ratio((information * step).sum(1, keepdims=True), in_wave)


def _joint_precision(precision: Array, information: Array) -> Array:
    """Of the arms' effects with the levels integrated out, indexed [test, arm, arm]."""
    shares = ratio(information, information.sum(1, keepdims=True))
    joint: Array = precision - np.einsum("wit,wjt->tij", information, shares)
    arms = np.arange(joint.shape[1])
    # The excess keeps the matrix invertible under a prior that is flat beside the data.
    joint[:, arms, arms] += information.sum(0).T * (1 + 1e-12)
    return joint


def _independent_variances(precision: Array, information: Array) -> Array:
    """Variances of independent arms that are as hard to tell apart as these correlated ones."""
    joint = _joint_precision(precision, information)
    own = precision.diagonal(axis1=1, axis2=2) + information.sum(0).T
    weights = own / own.sum(1, keepdims=True)
    variances: Array = np.maximum(ratio(_spread_about(joint, weights), 1 - weights), 1 / own).T
    return variances


def _spread_about(joint: Array, weights: Array) -> Array:
    """The variance of each effect less the weighted mean of all, indexed [test, arm]."""
    from_centre = np.eye(weights.shape[1]) - weights[:, :, None]
    return np.asarray((from_centre * np.linalg.solve(joint, from_centre)).sum(1))


def _at_observed_level(priors: Beliefs, waves: Waves, effects: Array) -> Array:
    """Mean responses, moved together to the level that the waves have had on average."""
    from_prior = _prior_weight(priors).mean(0) / LEVEL_SD_IN_ARM_SDS**2 / len(effects)
    sizes = waves.sizes.sum(0) + from_prior
    means = _rate(effects)
    expected = (sizes * means).sum(0) / sizes.sum(0)
    observed = expected + (waves.totals - waves.sizes * means).sum((0, 1)) / sizes.sum(0)
    return _rate(effects + _log_odds(observed) - _log_odds(expected))


def _prior_weight(priors: Beliefs) -> Array:
    """How many recipients each prior is worth."""
    return np.maximum((priors.response_sd / priors.sd) ** 2 - 1, RATE_MARGIN)


def _rate(log_odds: Array) -> Array:
    rate: Array = np.clip(special.expit(log_odds), RATE_MARGIN, 1 - RATE_MARGIN)
    return rate


def _log_odds(rate: Array) -> Array:
    log_odds: Array = special.logit(np.clip(rate, RATE_MARGIN, 1 - RATE_MARGIN))
    return log_odds
