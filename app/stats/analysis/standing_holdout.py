"""The difference in revenue for each person between those who are mailed and those held out."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.lazy import optimize, special

# With fewer buyers in all, nothing is known of how much their spending varies.
MIN_BUYERS = 20
_Z_95 = 1.96
# For a 95% interval to leave out zero four times in five.
_Z_DETECTED = _Z_95 + 0.84
# So many buyers are drawn one by one. The sum of the smaller ones is close to normal.
_LARGEST = 30
_DRAWS = 2000
_EDGE = 1e-9

Amounts = NDArray[np.float64]


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


class Group(NamedTuple):
    """So many people, and the revenue of each. Zeros may be left out."""

    people: int
    amounts: Amounts

    @property
    def mean(self) -> float:
        return float(self.amounts.sum()) / max(self.people, 1)

    @property
    def variance(self) -> float:
        around_mean = float(np.sum((self.amounts - self.mean) ** 2))
        return (around_mean + (self.people - len(self.amounts)) * self.mean**2) / self.people


def together(groups: Sequence[Group]) -> Group:
    amounts = np.concatenate([np.zeros(0), *(each.amounts for each in groups)])
    return Group(sum(each.people for each in groups), amounts)


def extra_revenue(mailed: Group, held_out: Group) -> Estimate | None:
    """No order is capped or dropped.

    The usual interval fails here: a small group often lacks the rare large orders, so its variance
    is too low just when its mean is. This one inverts a randomisation test of the buyers.
    """
    everyone = together([mailed, held_out])
    spent, total = everyone.amounts[everyone.amounts != 0], float(everyone.amounts.sum())
    if len(spent) < MIN_BUYERS or total <= 0 or min(mailed.people, held_out.people) < 2:
        return None
    value = mailed.mean - held_out.mean
    # Groups of fixed sizes vary less than independent draws do, once many people buy.
    damping = math.sqrt(everyone.variance * everyone.people / np.sum(spent**2))
    total_margin = _Z_95 * math.sqrt(everyone.variance * everyone.people) / total
    margins = []
    for chance in _chances_of_held_out(spent, float(held_out.amounts.sum()), damping):
        bound = total * ((1 - chance) / mailed.people - chance / held_out.people)
        # The test takes the total as given, but a difference grows with it.
        nearer = min(abs(bound), abs(value)) if bound * value > 0 else 0
        margins.append(math.hypot(bound - value, nearer * total_margin))
    return Estimate(value, value - margins[1], value + margins[0])


def _chances_of_held_out(spent: Amounts, seen: float, damping: float) -> list[float]:
    """The least and greatest chance of a buyer's being held out that fit the revenue seen there."""
    by_size = spent[np.argsort(-np.abs(spent))]
    largest, rest = by_size[:_LARGEST], by_size[_LARGEST:]
    total, rest_sum, rest_norm = spent.sum(), rest.sum(), math.sqrt(np.sum(rest**2))
    uniform, normal = _draws()

    def excess(chance: float, rank: int) -> float:
        sums = (uniform[:, : len(largest)] < chance) @ largest + chance * rest_sum
        sums += normal * rest_norm * math.sqrt(chance * (1 - chance))
        quantile = np.partition(sums, rank)[rank]
        return float(chance * total + damping * (quantile - chance * total) - seen)

    def solve(rank: int) -> float:
        if excess(_EDGE, rank) >= 0:
            return 0.0
        if excess(1 - _EDGE, rank) <= 0:
            return 1.0
        return float(optimize.brentq(excess, _EDGE, 1 - _EDGE, args=(rank,), rtol=1e-4))

    tail = _DRAWS // 40
    return [solve(_DRAWS - 1 - tail), solve(tail)]


@cache
def _draws() -> tuple[Amounts, Amounts]:
    """Fixed, so that the same orders always give the same interval, and evenly spread."""
    rng, even = np.random.default_rng(0), (np.arange(_DRAWS) + 0.5) / _DRAWS
    return rng.permuted(np.tile(even, (_LARGEST, 1)), axis=1).T, special.ndtri(even)


def detectable(variance: float, people: int, share: float) -> float:
    """The least extra revenue for each person that would probably be told from none."""
    return _Z_DETECTED * math.sqrt(variance / (people * share * (1 - share)))
