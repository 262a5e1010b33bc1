"""Suggests a campaign's priors, from the account's past tests or else a marketer's answers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np
from sqlalchemy import Connection

from app.errors import InputError
from app.formatting import plural
from app.planning.history import StoredTest, arms_of, similar_tests, tests_with_signals
from app.planning.metrics import METRICS, Metric
from app.planning.window import response_curve
from app.stats.decision.assumptions import (
    GUESSED_HOLDOUT_WEIGHT,
    HOLDOUT_SHARE,
    HORIZON_SECONDS,
    KNOWN_HOLDOUT_WEIGHT,
    MIN_HOLDOUT_SHARE,
    Assumptions,
    holdout_sd,
)
from app.stats.decision.prior_fit import (
    CAUTIOUS_SHARE,
    Fit,
    History,
    PastTest,
    fit_priors,
    unit_of_difference,
)
from app.stats.decision.signal import FIRST_WEIGHT, contrasts, fit_weight
from app.stats.decision.spread import BETWEEN_TESTS, DOUBT, TYPICAL_DIFFERENCE
from app.stats.paper.arms import Arm, BetaArm, NormalArm, Sample
from app.stats.waves.deadline import ResponseCurve
from app.stats.waves.model import Waves

Difference = Literal["small", "typical", "large"]
DIFFERENCES = {"small": 0.05, "typical": TYPICAL_DIFFERENCE, "large": 0.2}
# Enough to settle σ, and few enough that the priors follow an audience as it changes.
RECENT_TESTS = 200

_TYPICAL_RANGE = (1e-6, 1e9)
# s for each unit of mean revenue, were one recipient in 450 to order, and orders to vary by 100%.
_REVENUE_NOISE = 30.0
# Any higher, and the usual response would be taken for a sign of broken tracking.
_MOST_RAISED_BY_COST = 10.0
# The width of a 95% interval, in standard deviations.
_INTERVAL_WIDTH = 3.92


@dataclass(frozen=True)
class Prior:
    mean: float
    sd: float
    response_sd: float | None = None

    def arm(self, value: float = 1.0, cost: float = 0.0) -> Arm:
        if self.response_sd is None:
            return BetaArm.from_moments(self.mean, self.sd, value, cost)
        return NormalArm(self.mean, self.sd, self.response_sd, value, cost)


@dataclass(frozen=True)
class Suggestion:
    priors: list[Prior]
    basis: str
    assumptions: Assumptions


@dataclass(frozen=True)
class Learned:
    """A fit to past tests, in terms of the response by the end of one window."""

    fit: Fit
    campaigns: int
    uploaded: int
    recipients: int


def suggest_priors(
    conn: Connection,
    *,
    metric: str,
    window_seconds: int,
    holdouts: Sequence[bool],
    typical: float | None = None,
    difference: Difference | None = None,
    cautious: bool = False,
    anyway: float | None = None,
    channel: str = "email",
    break_even: float = 0.0,
    order_scale: float = 1.0,
) -> Suggestion:
    """Suggests a prior for each variant.

    `typical` overrides the history's mean. `difference` is what a short history leans on.
    `anyway` is that of `Assumptions`. `break_even` is the eventual response that a mail must add
    to a holdout's to earn its cost. `order_scale` is that of the channel's `Traits`.
    """
    measured = replace(METRICS[metric], typical=order_scale * METRICS[metric].typical)
    _check_typical(typical, measured)
    share = DIFFERENCES[difference or "typical"]
    curve = response_curve(conn, metric, channel)
    seen = curve.share_at(window_seconds)
    learned = learn(conn, metric, window_seconds, share, channel)
    if learned and learned.fit.mean.mean <= 0:
        learned = None
    raised = 1.0 if learned or typical else _raised_by_cost(break_even, measured)
    mean = seen * (typical or raised * measured.typical)
    if learned and typical is None:
        mean = _steadied(learned, mean) if measured.is_rate else learned.fit.mean.mean
    # It is the buyers that are raised, as they are by time, and not what each one spends.
    mailed, doubt = _assumed(mean, seen * raised * order_scale, share, measured), DOUBT
    if learned:
        mailed, doubt = _fitted(learned.fit, mailed)
    spread = mailed.sd / unit_of_difference(mean, measured.is_rate)
    assumptions = Assumptions(
        window_seconds, curve, tuple(map(bool, holdouts)), spread, doubt, anyway
    )
    if cautious:
        fit = learned.fit if learned and learned.fit.compares_arms else None
        caution = fit.sd.low / fit.sd.mean if fit else CAUTIOUS_SHARE
        mailed = replace(mailed, sd=mailed.sd * caution)
    mailed = _feasible(mailed, measured)
    basis = _source(learned, typical, measured, difference or "typical")
    if raised > 1:
        level = measured.describe(raised * measured.typical)
        basis += f" That would not earn the mail’s cost, so the test is sized for {level}."
    basis += _expectation(mailed, measured, cautious)
    held, why = _holdout(mailed, learned.fit if learned else None, assumptions)
    priors = [_feasible(held, measured) if holdout else mailed for holdout in holdouts]
    return Suggestion(priors, basis + why * any(holdouts), assumptions)


def default_prior(metric: str) -> Arm:
    """Returns the prior on a mailed variant's eventual response, for an account with no history."""
    measured = METRICS[metric]
    return _feasible(_assumed(measured.typical, 1, TYPICAL_DIFFERENCE, measured), measured).arm()


def learn(
    conn: Connection,
    metric: str,
    window_seconds: int | None,
    difference: float = TYPICAL_DIFFERENCE,
    channel: str = "email",
) -> Learned | None:
    """Fits priors to the similar past tests, if there are any. No window means final responses."""
    rows = similar_tests(conn, metric, window_seconds, RECENT_TESTS, channel)
    if not rows:
        return None
    curve = response_curve(conn, metric, channel)
    tests = tuple(_as_of(window_seconds or HORIZON_SECONDS, row, curve) for row in rows)
    if all(arm.holdout for test in tests for arm in test.arms):
        return None
    fit = _remembered_fit(History(tests, METRICS[metric].is_rate), difference)
    own = sum(row.campaign_id is not None for row in rows)
    recipients = sum(arm.sample.size for test in tests for arm in test.arms)
    return Learned(fit, own, len(rows) - own, recipients)


_remembered_fit = lru_cache(maxsize=32)(fit_priors)


def learn_signal(conn: Connection, metrics: Sequence[str], spread: float) -> tuple[float, int]:
    """The weight of the step before these goals, and the number of tests behind it."""
    rows = tests_with_signals(conn, metrics, RECENT_TESTS)
    if not rows:
        return FIRST_WEIGHT, 0
    counts = np.zeros((4, 1, max(len(row.arms) for row in rows), len(rows)))
    for test, row in enumerate(rows):
        for arm, (past, signal) in enumerate(zip(arms_of(row), row.signals or (), strict=True)):
            counts[:, 0, arm, test] = past.sample.size, past.sample.responders, *signal
    weight = fit_weight(*contrasts(Waves(*counts[:2]), Waves(*counts[2:]), spread))
    return float(weight), len(rows)


def _as_of(seconds: int, row: StoredTest, curve: ResponseCurve) -> PastTest:
    """The test as it would stand after `seconds`. What a holdout does comes evenly in time."""
    arms, then = arms_of(row), row.window_seconds or HORIZON_SECONDS
    scale = curve.share_at(seconds) / (curve.share_at(then) if row.window_seconds else 1)
    if not any(arm.holdout for arm in arms):
        return PastTest(row.name, arms, scale)
    held, mailed = (
        sum((arm.sample for arm in arms if arm.holdout == kind), Sample()) for kind in (True, False)
    )
    if not (held.size and mailed.total > 0):
        return PastTest(row.name, arms, scale)
    even = min(seconds, HORIZON_SECONDS) / min(then, HORIZON_SECONDS)
    share = min(max(held.total / held.size * mailed.size / mailed.total, 0), 1)
    scale = share * even + (1 - share) * scale

    def stretched(sample: Sample) -> Sample:
        return replace(sample, size=max(round(sample.size * scale / even), sample.responders, 1))

    arms = tuple(arm._replace(sample=stretched(arm.sample)) if arm.holdout else arm for arm in arms)
    return PastTest(row.name, arms, scale)


def _check_typical(typical: float | None, metric: Metric) -> None:
    least, most = _TYPICAL_RANGE
    if typical is None or (least <= typical < (1 if metric.is_rate else most)):
        return
    if metric.is_rate:
        raise InputError("The typical rate must be above 0% and below 100%.", "typical")
    raise InputError(f"The typical amount must be above 0 and below {most:,.0f}.", "typical")


def _raised_by_cost(break_even: float, metric: Metric) -> float:
    """Whoever pays for a mail thinks that it may be worth it, which says more than our guess.

    Under a guess at which it cannot pay, the test is small, and a slow start ends it.
    """
    needed = break_even / (1 - HOLDOUT_SHARE) / metric.typical
    return min(max(needed, 1), _MOST_RAISED_BY_COST)


def _steadied(learned: Learned, assumed: float) -> float:
    """Shrinks a fitted rate towards the assumed one.

    The assumed rate counts for one response, which matters only while there are very few.
    """
    return (learned.fit.mean.mean * learned.recipients + 1) / (learned.recipients + 1 / assumed)


def _assumed(mean: float, seen: float, share: float, metric: Metric) -> Prior:
    """The prior of a mailed variant, with no history."""
    unit = unit_of_difference(mean, metric.is_rate)
    return Prior(mean, unit * share, _REVENUE_NOISE * mean / math.sqrt(seen))


def _fitted(fit: Fit, mailed: Prior) -> tuple[Prior, float]:
    """Replaces what the history can speak to, scaled to the mean that is now expected.

    Also gives how far this campaign's log σ may lie from it.
    """
    scale = mailed.mean / fit.mean.mean
    noise = fit.response_sd * math.sqrt(scale)
    # Campaigns with one variant show only ω, and that would make tests far too small.
    if not fit.compares_arms:
        return replace(mailed, response_sd=noise), DOUBT
    doubt = math.hypot(math.log(fit.sd.high / fit.sd.low) / _INTERVAL_WIDTH, BETWEEN_TESTS)
    return Prior(mailed.mean, scale * fit.sd.mean, noise), doubt


def _holdout(mailed: Prior, fit: Fit | None, assumptions: Assumptions) -> tuple[Prior, str]:
    """A holdout's prior, and a sentence on what it rests on."""
    share, weight, source = HOLDOUT_SHARE, KNOWN_HOLDOUT_WEIGHT, "Going by"
    if assumptions.anyway:
        # Revenue has about twice as many buyers as a rate with its mean and variance.
        rate = 2 * (mailed.mean / mailed.response_sd) ** 2 if mailed.response_sd else mailed.mean
        share = assumptions.anyway * assumptions.seconds / rate
        source += " these people’s recent orders"
    elif fit and fit.holdout:
        share = 1 - fit.holdout.lift.mean / fit.mean.mean
        source += " past holdouts"
    else:
        weight, source = GUESSED_HOLDOUT_WEIGHT, "Until its own orders show otherwise"
    share = min(max(share, MIN_HOLDOUT_SHARE), 1)
    mean, noise = share * mailed.mean, mailed.response_sd and mailed.response_sd * share**0.5
    prior = Prior(mean, float(holdout_sd(mean, share, weight)), noise)
    return prior, f" {source}, a holdout is assumed to respond {share:.0%} as much."


def _feasible(prior: Prior, metric: Metric) -> Prior:
    if not metric.is_rate:
        return prior
    rate = min(prior.mean, 0.9999)
    return Prior(rate, min(prior.sd, 0.7 * math.sqrt(rate * (1 - rate)), 2 * rate))


def _source(learned: Learned | None, typical: float | None, metric: Metric, difference: str) -> str:
    kind = "rate" if metric.is_rate else "amount"
    level = f"{'your' if typical else 'a'} typical {kind} of "
    level += metric.describe(typical or metric.typical)
    if learned is None:
        return (
            f"There are no past tests of {metric.noun} with a like window yet, so this rests on "
            f"{level} and {difference} differences between variants."
        )
    counts = {"finished campaign": learned.campaigns, "uploaded test": learned.uploaded}
    parts = [plural(count, noun) for noun, count in counts.items() if count]
    source = f"This rests on {' and '.join(parts)}" + (f", and on {level}." if typical else ".")
    if not learned.fit.compares_arms:
        return f"{source} None of them compared variants, so {difference} differences are assumed."
    if learned.campaigns + learned.uploaded < 5:
        return f"{source} With so few, it still leans on {difference} differences."
    return source


def _expectation(prior: Prior, metric: Metric, cautious: bool) -> str:
    response = metric.describe(prior.mean) + ("" if metric.is_rate else " for each person")
    caution = " (the cautious, low estimate)" if cautious else ""
    return (
        f" By the decision we expect {response}, and a variant to differ from that by "
        f"about {prior.sd / prior.mean:.0%} of it{caution}."
    )
