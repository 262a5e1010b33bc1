"""One campaign's posterior: the winner, each arm's standing, and the gain.

A history is indexed [wave][arm]. With `shared_level`, the priors only guess the campaign's level
and `evidence` has the rule. Without, the one wave follows the paper to the letter.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from app.stats.decision.assumptions import Assumptions
from app.stats.decision.evidence import Evidence
from app.stats.decision.order_values import PRIOR_BUYERS, Amounts
from app.stats.decision.signal import Effects, Signal
from app.stats.decision.spread import TYPICAL_DIFFERENCE, GainBySpread
from app.stats.paper import posterior
from app.stats.paper.arms import LARGEST_PARAMETER, Arm, BetaArm, Sample
from app.stats.paper.posterior import Choice, Estimate, Standing
from app.stats.waves.model import Array, Beliefs, Waves, ratio

History = Sequence[Sequence[Sample]]
# The responses that a profit counts: those seen, those expected by the deadline, or all.
Horizon = Literal["so_far", "deadline", "eventual"]

# A chance is then good to half a point.
_DRAWS = 10_000
_DRAWS_FOR_A_SPREAD = 1000


@dataclass(frozen=True)
class PaperPosterior:
    arms: Sequence[Arm]
    unit = 1.0

    @property
    def marginals(self) -> Sequence[Arm]:
        return self.arms

    def standings(self) -> list[Standing]:
        return posterior.standings(self.arms)

    def leader(self, seed: int) -> Choice:
        return posterior.choose_winner(self.arms, seed)

    def gain(self, winner: int) -> Estimate:
        return posterior.gain_over_random(self.arms, winner)

    def gain_by_spread(self, winner: int) -> None:
        """A typed σ is known."""


@dataclass(frozen=True)
class SharedLevelPosterior:
    """`unit` is, for revenue, the mean square of a recipient's amount over its mean."""

    evidence: Evidence
    unit: float

    @cached_property
    def arms(self) -> list[Arm]:
        """Rates with only the uncertainty that tells them apart, to size a wave with."""
        return _as_arms(self.evidence.for_sizing)

    @cached_property
    def marginals(self) -> list[Arm]:
        """Each response in multiples of `unit`, with the uncertainty of the level too."""
        mean, sd = self.evidence.mean / self.unit, self._draws.std(0) / self.unit
        return _as_arms(Beliefs.of_rates(mean.clip(max=0.999), sd, np.ones(1), np.zeros(1)))

    @cached_property
    def _draws(self) -> Array:
        return self.evidence.draw(_DRAWS)

    @cached_property
    def _profits(self) -> Array:
        return self.evidence.profit_of(self._draws)[..., 0]

    def standings(self) -> list[Standing]:
        means, profits = self.evidence.mean[:, 0], self.evidence.profit[:, 0]
        losses = (self._profits.max(1, keepdims=True) - self._profits).mean(0)
        chances = np.bincount(self._profits.argmax(1), minlength=len(means)) / _DRAWS
        lows, highs = np.hstack(self.evidence.interval(np.asarray, self._draws)).T
        # Arms with the same evidence must not differ by the luck of the draws.
        reach = self.evidence.reach
        alike = np.isclose(profits[:, None], profits, rtol=1e-9, atol=0) & np.isclose(
            reach, reach.T
        )
        drawn = (alike @ each / alike.sum(1) for each in (lows, highs, chances, losses))
        lows, highs, chances, losses = drawn
        if not self.evidence.counts.totals.any():
            chances = np.full(len(means), 1 / len(means))
        rows = np.column_stack([means, lows, highs, profits, chances, losses])
        return [Standing(*row) for row in rows.tolist()]

    @property
    def leaders(self) -> list[int]:
        return [arm for arm, leads in enumerate(self.evidence.leaders[:, 0]) if leads]

    def leader(self, seed: int) -> Choice:
        return posterior.draw_among(self.evidence.leaders[:, 0], seed)

    def gain(self, winner: int) -> Estimate:
        """The winner's profit less that of an arm picked at random, for each recipient."""
        evidence = self.evidence
        limits = evidence.interval(lambda at: _lead(evidence.profit_of(at), winner), self._draws)
        return Estimate(*(each.item() for each in (_lead(evidence.profit, winner), *limits)))

    def gain_by_spread(self, winner: int) -> GainBySpread | None:
        evidence = self.evidence
        if len(evidence.spread_prior) == 1:
            return None
        means = _lead(evidence.profit_of(evidence.mean_by_spread), winner)
        draws = (evidence.draw(_DRAWS_FOR_A_SPREAD, each) for each in range(len(means)))
        return GainBySpread(
            evidence.spread_prior.tolist(),
            evidence.spread_likelihood[:, 0].clip(1e-200).tolist(),
            means[:, 0].tolist(),
            [float(_lead(evidence.profit_of(each), winner).std()) for each in draws],
        )


Posterior = PaperPosterior | SharedLevelPosterior


def update_beliefs(
    arms: Sequence[Arm],
    history: History,
    *,
    shared_level: bool = False,
    exposure: float = 1.0,
    assumptions: Assumptions | None = None,
    ages: list[float] | None = None,
    covariance: Array | None = None,
    signals: History = (),
) -> Posterior:
    """Returns the posterior that decides a campaign. See `Waves` and `Evidence.of` for the rest."""
    totals = pooled(history, len(arms))
    # Waves can only be compared by their levels, which a response that may be negative lacks.
    if not (shared_level or (len(history) > 1 and all(arm.mean > 0 for arm in arms))):
        return PaperPosterior(list(map(posterior.update, arms, totals)))
    is_revenue = not isinstance(arms[0], BetaArm)
    by_buyers = is_revenue and assumptions is not None
    rows = [(s.size, s.payers if by_buyers else s.total) for wave in history for s in wave]
    counts = np.array(rows, float).reshape(-1, len(arms), 2)
    waves = Waves(counts[..., :1], counts[..., 1:], exposure, _unit(sum(totals, Sample())))
    waves = replace(waves, covariance=covariance)
    sums = [
        (s.payers, s.total, s.sum_of_squares, s.log_total, s.log_squares, s.largest) for s in totals
    ]
    amounts = Amounts(*np.array(sums, float).T[..., None]) if by_buyers else None
    signal = None
    if signals and assumptions and (plan := assumptions.signal):
        signal = Signal(plan.pool(replace(as_waves(signals), covariance=covariance)), plan.weight)
    evidence = Evidence.of(Beliefs.of(arms), waves, assumptions, ages, amounts, signal)
    unit = max(evidence.worth.mean.max(), (waves.unit or 0) if by_buyers else 0)
    return SharedLevelPosterior(evidence, float(unit))


def pooled(history: History, arms: int) -> list[Sample]:
    return [sum((wave[arm] for wave in history), Sample()) for arm in range(arms)]


def margin(believed: Posterior, arm: int, size: int) -> float:
    """The standard deviation of the mean response of `size` further recipients."""
    marginal = believed.marginals[arm]
    return believed.unit * math.sqrt(marginal.sd**2 + marginal.response_sd**2 / size)


def as_one_wave(history: History, believed: Posterior, exposure: float) -> list[Sample]:
    """Each arm's responses, with the recipients that would give as many by the deadline.

    A wave counts by its own level, so an arm that got more of the late waves loses nothing.
    """
    rates = np.array([[arm.mean] for arm in believed.arms])
    scaled = exposure * merged(as_waves(history), rates).sizes.ravel()
    return [
        replace(sample, size=max(round(size), sample.responders))
        for sample, size in zip(pooled(history, len(scaled)), scaled.tolist(), strict=True)
    ]


def as_waves(history: History) -> Waves:
    counts = np.array([[(s.size, s.responders) for s in wave] for wave in history], float)
    return Waves(counts[..., :1], counts[..., 1:])


def merged(waves: Waves, rates: Array) -> Waves:
    """As one wave of as many people, where each wave counts by its level beside the `rates`."""
    levels = ratio(waves.totals.sum(1), (waves.sizes * rates).sum(1))
    weighted = (levels[:, None] * waves.sizes).sum(0)
    sizes = ratio(weighted * waves.sizes.sum((0, 1)), weighted.sum(0))
    return Waves(sizes[None], waves.totals.sum(0, keepdims=True))


def merged_signal(counts: Waves, assumptions: Assumptions) -> Waves:
    """A signal's pooled counts, as the history keeps them."""
    effects = Effects.of(counts, assumptions.spread or TYPICAL_DIFFERENCE)
    return merged(counts, np.exp(effects.mean))


def signal_as_one_wave(signals: History, assumptions: Assumptions | None) -> list[list[float]]:
    """For each arm, the people and the responses of `merged_signal`. Empty if nothing compares."""
    if not (signals and assumptions and assumptions.signal):
        return []
    counts = merged_signal(assumptions.signal.pool(as_waves(signals)), assumptions)
    rows = np.hstack([np.maximum(counts.sizes, counts.totals)[0], counts.totals[0]])
    return list(rows.tolist()) if np.count_nonzero(counts.totals) > 1 else []


def _lead(profits: Array, arm: int) -> Array:
    return np.asarray(profits[..., arm, :] - profits.mean(-2))


def _unit(everyone: Sample) -> float | None:
    """Until there are many, orders are taken to vary as much as their mean."""
    if everyone.total <= 0:
        return None
    order = everyone.total / max(everyone.responders, 1)
    squares = everyone.sum_of_squares + PRIOR_BUYERS * 2 * order**2
    return squares / (everyone.total + PRIOR_BUYERS * order)


def _as_arms(rates: Beliefs) -> list[Arm]:
    weight = (rates.response_sd / rates.sd) ** 2 - 1
    columns = rates.mean * weight, (1 - rates.mean) * weight, rates.value, rates.cost
    rows = np.hstack(np.broadcast_arrays(*columns))
    rows[:, :3] = rows[:, :3].clip(1 / LARGEST_PARAMETER, LARGEST_PARAMETER)
    return [BetaArm(*row) for row in rows.tolist()]
