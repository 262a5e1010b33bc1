"""What suggested priors assume beyond a mean and a σ: holdouts, prices and late responses."""

from dataclasses import dataclass, replace

import numpy as np

from app.stats.decision.signal import SignalPlan
from app.stats.decision.spread import DOUBT, TYPICAL_DIFFERENCE
from app.stats.waves.deadline import ResponseCurve
from app.stats.waves.model import Array, Beliefs, ratio

# Every response is taken to have come by then.
HORIZON_SECONDS = 7 * 86400
# With nothing to go on, a holdout responds half as much as a mailed variant.
HOLDOUT_SHARE = 0.5
MIN_HOLDOUT_SHARE = 1 / 16
# A holdout's prior counts as so many responses of a mailed variant, so its own data soon prevail.
GUESSED_HOLDOUT_WEIGHT, KNOWN_HOLDOUT_WEIGHT = 2, 4
# Less than this says too little of a week's orders.
_SHORTEST_BASELINE_SECONDS = 4 * 3600


@dataclass(frozen=True)
class Assumptions:
    """The priors describe the response within `seconds`, which arrives along `curve`.

    `spread` is σ as a share of the response, and `doubt` the sd of its log. With no `spread`, each
    arm's own σ is taken as it stands. `anyway` is the chance each second that a recipient orders
    unmailed, where past orders show it. `signal` is the step before the goal, where it counts.
    """

    seconds: float
    curve: ResponseCurve
    holdouts: tuple[bool, ...]
    spread: float | None = TYPICAL_DIFFERENCE
    doubt: float = DOUBT
    anyway: float | None = None
    signal: SignalPlan | None = None

    @property
    def share(self) -> float:
        return self.curve.share_at(self.seconds)

    @property
    def is_mailed(self) -> Array:
        """1 or 0, indexed [arm, test]."""
        return np.logical_not(self.holdouts).astype(np.float64)[:, None]

    def of_mailed(self, values: Array) -> Array:
        """The mean over the mailed arms."""
        return ratio((values * self.is_mailed).sum(0), self.is_mailed.sum(0))


@dataclass(frozen=True)
class Timing:
    """How long the recipients have had.

    `seconds` and `exposure` are means over the mailed, by test. The others are each wave's, as
    multiples of those means, indexed [wave, arm, test].
    """

    seconds: Array
    exposure: Array
    relative_time: Array
    relative_share: Array

    @classmethod
    def of(cls, assumptions: Assumptions, sizes: Array, ages: list[float]) -> "Timing":
        mailed = (sizes * assumptions.is_mailed).sum(1, keepdims=True) + 1e-9
        times = np.array(ages).clip(1)[:, None, None]
        shares = np.array([assumptions.curve.share_at(age) for age in ages])[:, None, None]
        time, share = ((each * mailed).sum((0, 1)) / mailed.sum((0, 1)) for each in (times, shares))
        return cls(time, share / assumptions.share, times / time, shares / share)

    def holdout_factor(self, share: Array) -> Array:
        """By how much a holdout's `share` of the mailed response is higher in each wave.

        Its orders arrive evenly, and those that the mail causes come early.
        """
        mailed = share * self.relative_time + (1 - share) * self.relative_share
        return np.asarray(self.relative_time / mailed)


def holdout_sd(mean: Array | float, share: Array | float, weight: float) -> Array:
    """Of a holdout's prior, where it is thought to respond `share` as much as the mailed."""
    return np.asarray(mean / np.sqrt(share * weight))


def with_holdout_so_far(rates: Beliefs, assumptions: Assumptions, timing: Timing) -> Beliefs:
    """Puts a holdout's prior at the orders that have come anyway by now.

    Where past orders do not show them, its share of the mailed response is the one assumed for the
    deadline, less what has not had time to come.
    """
    mailed = assumptions.of_mailed(rates.mean)
    if assumptions.anyway is None:
        final, time = ratio(rates.mean, mailed).clip(max=1), timing.seconds / assumptions.seconds
        share = final * time / (final * time + (1 - final) * timing.exposure)
        share = share.clip(MIN_HOLDOUT_SHARE, 1)
        sd = rates.sd * np.sqrt(share / final)
    else:
        share = ratio(assumptions.anyway * timing.seconds, mailed).clip(MIN_HOLDOUT_SHARE, 1)
        sd = holdout_sd(share * mailed, share, KNOWN_HOLDOUT_WEIGHT)
    return Beliefs.of_rates(
        np.where(assumptions.is_mailed, rates.mean, share * mailed),
        np.where(assumptions.is_mailed, rates.sd, sd),
        rates.value,
        rates.cost,
    )


def with_price_gaps(priors: Beliefs, is_mailed: Array) -> Beliefs:
    """Widens each mailed arm's σ by the response that it lacks to earn as much as the cheapest.

    Whoever pays more for a variant thinks that it may be worth it, so it is tested and believed
    accordingly. The gap depends on the level, and replaces any that was added at another.
    """
    best = np.where(is_mailed, priors.profit, -np.inf).max(0)
    gaps = ((best - priors.profit) / priors.value).clip(0, priors.mean)
    narrowest = np.where(is_mailed, priors.sd, np.inf).min(0)
    widened = np.hypot(narrowest, gaps).clip(max=0.7 * priors.response_sd).clip(narrowest)
    return replace(priors, sd=np.where(is_mailed, widened, priors.sd))


def baseline_growth(seconds: Array) -> Array:
    """The orders that come anyway within the horizon, over those within `seconds`."""
    return np.asarray(HORIZON_SECONDS / seconds.clip(_SHORTEST_BASELINE_SECONDS, HORIZON_SECONDS))
