"""The expected profit of a test under the normal and the beta-binomial model."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from app.lazy import special
from app.stats.paper.arms import Arm, BetaArm, Floats, Gaps, Ints, gaps, profit_sd
from app.stats.paper.posterior import panels

_SCORES = np.array([-6.5, -3.5, -1.6, 0.0, 1.6, 3.5, 6.5])
_TINY = 1e-100

# An arm with more likely counts than this is summed over a thinned set of them.
MAX_COUNTS = 4096
# Counts are left out of a tail that holds less than exp(-_TAIL).
_TAIL = 21.0
_BATCH_COUNTS = 40_000
# So many are swept at once, which keeps the arrays in the processor's cache.
_SWEPT_COUNTS = 32_000


# The normal model: what a test of given sizes adds to the profit of each rolled recipient.


def symmetric_size(population: int, arm_count: int, arm: Arm) -> float:
    """The best common size for arms that share one prior."""
    noise = (arm.response_sd / arm.sd) ** 2
    square, offset = population * noise / (2 * arm_count), 0.75 * noise
    # sqrt(square + offset²) − offset, in a form that does not cancel.
    return square / (math.sqrt(square + offset**2) + offset)


class NormalModel:
    """The expected gain of a test under normal priors.

    Takes any arms by their moments, so it also serves as a smooth stand-in for rates.
    """

    def __init__(self, arms: Sequence[Arm], sd_scale: float = 1, noise_scale: float = 1) -> None:
        """The scales multiply every arm's σ and s."""
        self.gaps = gaps(arms)
        self._arms = arms
        self._sds = sd_scale * np.array([profit_sd(arm) for arm in arms])
        ratios = np.array([arm.response_sd / arm.sd for arm in arms])
        self._noise = (ratios * noise_scale / sd_scale) ** 2

    def spreads(self, sizes: Floats | Ints) -> Floats:
        """The standard deviation, seen before the test, of each arm's posterior mean profit."""
        return np.asarray(self._sds * np.sqrt(sizes / (sizes + self._noise)))

    def lift(self, sizes: Floats | Ints, behind: Floats | None = None) -> Floats:
        """For each row of sizes, the winner's expected profit less the favourite's.

        `behind` gives each row its own gaps, as switching costs do.
        """
        spreads = self.spreads(sizes)
        behind = np.broadcast_to(self.gaps, sizes.shape) if behind is None else behind
        least: Floats = behind.min(axis=1)
        behind = behind - least[:, None]
        if len(self.gaps) == 2:
            return _lift_of_two(behind.max(axis=1), np.hypot(spreads[:, 0], spreads[:, 1])) - least
        return _lift_of_many(behind, spreads) - least

    def gain(self, population: float, sizes: Floats) -> Floats:
        """For each row of sizes, the expected total less that of sending everyone the favourite."""
        behind, rolled = Gaps(self._arms, population), population - sizes.sum(axis=1)
        lift = self.lift(sizes, behind.in_roll(rolled))
        # A test larger than the list must lose, whatever the sign of the lift.
        return np.asarray(rolled * np.where(rolled < 0, abs(lift), lift) - sizes @ behind.in_test)

    def work(self, sizes: Ints) -> float:
        """The effort of one row, in the units of the search's budget."""
        return 4.0 if len(sizes) == 2 else 14.0 * len(sizes) ** 2


def _lift_of_two(gap: Floats, spread: Floats) -> Floats:
    score = gap / np.maximum(spread, _TINY)
    height = np.exp(-0.5 * score**2) / math.sqrt(math.tau)
    return np.asarray(spread * height - gap * special.ndtr(-score))


def _lift_of_many(behind: Floats, spreads: Floats) -> Floats:
    # Arms with the same gaps and spreads are worked out once, and counted.
    columns = [column.tobytes() for column in np.concatenate([behind, spreads]).T]
    copies = Counter(columns.index(column) for column in columns)
    behind, spreads = behind[:, list(copies)], spreads[:, list(copies)]
    edges = (spreads[:, :, None] * _SCORES - behind[:, :, None]).reshape(len(spreads), -1)
    # Below the highest of the arms' lower ends, the maximum has no mass.
    floor = (spreads * _SCORES[0] - behind).max(axis=1, keepdims=True)
    points, weights = panels(np.sort(np.maximum(edges, floor)))
    # Most panels are empty: under the floor, or of an arm that is not tested.
    has_mass = weights > 0
    at, in_row = points[has_mass], has_mass.sum(axis=1)
    below = np.ones_like(at)
    for gap, spread, count in zip(behind.T, spreads.T, copies.values(), strict=True):
        scores = (at + gap.repeat(in_row)) / np.maximum(spread, _TINY).repeat(in_row)
        below *= special.ndtr(scores) ** count
    weights[has_mass] *= (at > 0) - below
    return np.asarray(weights.sum(axis=1))


# The beta-binomial model: sums over every number of responses that a test may see.


class BetaBinomialModel:
    def __init__(self, arms: Sequence[BetaArm]) -> None:
        self.gaps = gaps(arms)
        self._arms = arms

    def lift(self, sizes: Ints, behind: Floats | None = None) -> Floats:
        """For each row of sizes, the winner's expected profit less the favourite's.

        `behind` gives each row its own gaps, as switching costs do.
        """
        behind = np.broadcast_to(self.gaps, sizes.shape) if behind is None else behind
        rows = max(1, int(_BATCH_COUNTS / self.work(sizes.max(axis=0)))) * len(self._arms)
        batches = (slice(start, start + rows) for start in range(0, len(sizes), rows))
        return np.concatenate([self._lift(sizes[batch], behind[batch]) for batch in batches])

    def work(self, sizes: Ints) -> float:
        """The effort of one row: the number of counts that it sums over."""
        ends = (likely_counts(arm, size) for arm, size in zip(self._arms, sizes, strict=True))
        return sum(min(float(high - low) + 4, MAX_COUNTS) for low, high in ends)

    def _lift(self, sizes: Ints, behind: Floats) -> Floats:
        """Returns the lift for each row of sizes."""
        tables = []
        # Arms with the same prior and sizes are worked out once, and counted.
        kinds = [(arm, column.tobytes()) for arm, column in zip(self._arms, sizes.T, strict=True)]
        for at, copies in Counter(kinds.index(kind) for kind in kinds).items():
            arm = self._arms[at]
            distinct, row = np.unique(sizes[:, at], return_inverse=True)
            shifts, chances = outcomes(arm, distinct)
            at_most = chances.cumsum(axis=1)
            factor = (1 - chances / np.maximum(at_most, 1e-300)) ** copies
            tables.append((at, row, (arm.value * shifts)[:, ::-1], factor[:, ::-1]))

        def sweep(part: slice) -> Floats:
            profits = [behind[part, at, None] - gains[row[part]] for at, row, gains, _ in tables]
            factors = [factor[row[part]] for _, row, _, factor in tables]
            return _mean_of_highest(np.hstack(profits), np.hstack(factors))

        rows = max(1, _SWEPT_COUNTS // sum(factor.shape[1] for *_, factor in tables))
        return np.concatenate([sweep(slice(at, at + rows)) for at in range(0, len(sizes), rows)])


def _mean_of_highest(shortfalls: Floats, factors: Floats) -> Floats:
    """Sweeps down through all arms' outcomes, carrying the chance that none is higher."""
    order = shortfalls.argsort(axis=1, kind="stable")
    order += np.arange(len(order))[:, None] * order.shape[1]
    none_higher = factors.take(order).cumprod(axis=1)
    is_highest = -np.diff(none_higher, prepend=1.0)
    return np.asarray(-np.einsum("ij,ij->i", is_highest, shortfalls.take(order)))


def count_variance(arm: BetaArm, sizes: Ints) -> Floats:
    precision = arm.alpha + arm.beta
    return np.asarray(sizes * arm.response_sd**2 * (precision + sizes) / (precision + 1))


def likely_counts(arm: BetaArm, sizes: Ints) -> tuple[Floats, Floats]:
    """The fewest and most responses worth summing over, by a sub-gamma tail bound."""
    precision = arm.alpha + arm.beta
    skew = _TAIL * (0.5 - arm.mean) * (precision + 2 * sizes) / (precision + 2)
    reach = np.sqrt(2 * _TAIL * count_variance(arm, sizes))
    low = np.floor(sizes * arm.mean - reach + np.minimum(skew, 0))
    high = np.ceil(sizes * arm.mean + reach + np.maximum(skew, 0))
    return np.maximum(low, 0), np.minimum(high, sizes)


def outcomes(arm: BetaArm, sizes: Ints) -> tuple[Floats, Floats]:
    """A row for each size: how far the posterior mean may move, ascending, and the chances."""
    low, high = likely_counts(arm, sizes)
    width = int(min((high - low).max() + 1, MAX_COUNTS))
    counts = low[:, None] + np.arange(width)
    skipped = np.maximum(high - low + 1 - width, 0)[:, None]
    if skipped.any():
        # Thinned least at the ends, where a wide prior piles up its mass.
        along = np.linspace(0, 1, width)
        counts += np.round(skipped * along**3 * (10 - 15 * along + 6 * along**2))
    chances = _chances(arm, sizes[:, None], counts)
    excess = counts - sizes[:, None] * arm.mean
    if skipped.any():
        excess = _with_exact_moments(excess, chances, count_variance(arm, sizes))
    return excess / (arm.alpha + arm.beta + sizes[:, None]), chances


def _chances(arm: BetaArm, sizes: Ints, counts: Floats) -> Floats:
    """Returns the beta-binomial probabilities of the counts.

    Built from ratios of neighbours, which stay accurate where log-gammas would cancel.
    """
    steps = np.diff(counts)
    middle = counts[:, :-1] + (steps - 1) / 2
    rest = np.maximum(sizes - middle, 1)
    ratios = rest * (middle + arm.alpha) / ((middle + 1) * (rest - 1 + arm.beta))
    logs = np.zeros_like(counts)
    np.cumsum(steps * np.log(ratios), axis=1, out=logs[:, 1:])
    logs[counts > sizes] = -np.inf
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    chances[:, 1:-1] *= (steps[:, 1:] + steps[:, :-1]) / 2
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))


def _with_exact_moments(excess: Floats, chances: Floats, variance: Floats) -> Floats:
    centred = excess - (excess * chances).sum(axis=1, keepdims=True)
    found = np.maximum((centred**2 * chances).sum(axis=1), 1e-200)
    return np.asarray(centred * np.sqrt(variance / found)[:, None])
