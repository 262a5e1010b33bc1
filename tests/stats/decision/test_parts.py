"""Arms that share parts, against sampling from the prior and weighing by the likelihood."""

import numpy as np
import pytest

from app.planning.window import published_curve
from app.stats.decision.assumptions import Assumptions
from app.stats.decision.beliefs import update_beliefs
from app.stats.decision.parts import are_crossed, are_separable, lifts, shared_covariance
from app.stats.decision.signal import SignalPlan
from app.stats.decision.spread import SPREADS
from app.stats.paper.arms import BetaArm, NormalArm, Sample

SUBJECTS, PICTURES = [0, 1, 0, 1], [0, 0, 1, 1]
PARTS = [SUBJECTS, PICTURES]
ARM = BetaArm.from_moments(0.01, 0.0015)
CLICKS = published_curve("click")


def wave(sizes, clicks):
    return [Sample.of_rate(*pair) for pair in zip(sizes, clicks, strict=True)]


def sampled(history, spread):
    """Log effects built part by part, and the likelihood of how each wave's clicks fell."""
    subject, picture, pair = np.split(np.random.default_rng(0).normal(size=(8, 200_000)), [2, 4])
    effects = 0.8**0.5 * (subject[SUBJECTS] + picture[PICTURES]) + 0.4**0.5 * pair
    effects *= spread / effects.var(0, ddof=1).mean() ** 0.5
    log = 0
    for samples in history:
        sizes, clicks = np.array([(s.size, s.responders) for s in samples]).T
        log += clicks @ effects - clicks.sum() * np.log(sizes @ np.exp(effects) / sizes.sum())
    return effects, np.exp(log)


HISTORY = [wave([4000] * 4, [30, 48, 41, 50]), wave([0, 6000, 2000, 6000], [0, 40, 9, 38])]


def test_the_posterior_is_that_of_effects_that_add_up():
    effects, weights = sampled(HISTORY, 0.15)
    believed = update_beliefs([ARM] * 4, HISTORY, covariance=shared_covariance(PARTS))
    standings = believed.standings()
    rates = np.average(np.exp(effects - effects.mean(0)), axis=1, weights=weights)
    means = np.array([each.mean for each in standings])
    assert means / means.mean() == pytest.approx(rates / rates.mean(), abs=0.004)
    chances = np.bincount(effects.argmax(0), weights) / weights.sum()
    assert [each.chance_best for each in standings] == pytest.approx(chances, abs=0.02)
    for number, part in enumerate(PARTS):
        lift = np.expm1((np.array(part) - 0.5) @ effects)
        limits = np.quantile(lift, [0.5, 0.025, 0.975], weights=weights, method="inverted_cdf")
        [found] = lifts(believed, PARTS, number)
        assert [found.mean, found.low, found.high] == pytest.approx(limits, abs=0.015)
    assert believed.leader(1).winner == rates.argmax()


def test_each_spread_is_weighed_by_its_likelihood():
    assumed = Assumptions(3600, CLICKS, (False,) * 4)
    given = {"assumptions": assumed, "covariance": shared_covariance(PARTS)}
    found = update_beliefs([ARM] * 4, HISTORY, **given).evidence.spread_likelihood[:7, 0]
    expected = np.array([sampled(HISTORY, spread)[1].mean() for spread in SPREADS[:7]])
    assert found / found.sum() == pytest.approx(expected / expected.sum(), rel=0.06)


def test_a_variant_wins_on_what_its_parts_did_elsewhere():
    history = [wave([5000] * 4, [30, 61, 58, 60])]
    alone = update_beliefs([ARM] * 4, history, shared_level=True)
    given = {"shared_level": True, "covariance": shared_covariance(PARTS)}
    assert alone.leader(1).winner == 1
    assert update_beliefs([ARM] * 4, history, **given).leader(1).winner == 3


@pytest.mark.parametrize("seed", range(12))
def test_any_counts_give_figures_that_do_not_depend_on_the_arms_order(seed):
    rng = np.random.default_rng(seed)
    parts = np.array([[0, 1, 2, 3] * 2, [0] * 4 + [1] * 4])
    sizes = rng.integers(0, rng.choice([3, 300, 10**6]), (2, 8))
    clicks = rng.binomial(sizes, rng.choice([0, 0.001, 0.02, 0.9, 1], 8))
    assumed = Assumptions(3600, CLICKS, (False,) * 8)

    def believed(order):
        history = [wave(*pair) for pair in zip(sizes[:, order], clicks[:, order], strict=True)]
        covariance = shared_covariance(parts[:, order].tolist())
        return update_beliefs([ARM] * 8, history, assumptions=assumed, covariance=covariance)

    order, found = rng.permutation(8), believed(np.arange(8))
    assert believed(order).evidence.mean == pytest.approx(found.evidence.mean[order], rel=1e-3)
    [lift] = lifts(found, parts.tolist(), 1)
    assert -1 <= lift.low <= lift.mean <= lift.high < np.inf


@pytest.mark.parametrize("groups", [(0, 1, 0, 1), (0, 1, 2, 3)])
def test_the_signal_picks_the_subject_where_the_goal_picks_the_picture(groups):
    assumed = Assumptions(3600, CLICKS, (False,) * 4, signal=SignalPlan("open", groups))
    given = {"shared_level": True, "assumptions": assumed, "covariance": shared_covariance(PARTS)}
    history, opens = [wave([5000] * 4, [41, 40, 61, 60])], [wave([5000] * 4, [900, 1100] * 2)]
    alone, informed = (update_beliefs([ARM] * 4, history, **given, signals=s) for s in ((), opens))
    assert (alone.leader(1).winner, informed.leader(1).winner) == (2, 3)
    [subject], [picture] = (lifts(informed, PARTS, number) for number in (0, 1))
    assert subject.low < 0 < subject.mean < picture.mean < 0.5


def test_one_part_shares_nothing():
    assert shared_covariance([[0, 1, 1, None]]) is None


def test_revenue_beside_a_holdout_with_no_orders():
    parts = [[None, *SUBJECTS], [None, *PICTURES]]
    arms = [NormalArm(0.3, 0.2, 8), *[NormalArm(0.6, 0.06, 8)] * 4]
    history = [[Sample.of_amounts(9000, n, [60.0] * n) for n in (0, 70, 140, 70, 140)]]
    assumed = Assumptions(3600, CLICKS, (True, False, False, False, False))
    alone, shared = (
        update_beliefs(arms, history, shared_level=True, assumptions=assumed, covariance=each)
        for each in (None, shared_covariance(parts))
    )
    held, before = shared.standings()[0], alone.standings()[0]
    assert (held.mean, held.high) == pytest.approx((before.mean, before.high), rel=0.1)
    [subject], [picture] = (lifts(shared, parts, number) for number in (0, 1))
    assert 0.4 < subject.low < subject.mean < 1 < subject.high
    assert picture.mean == pytest.approx(0, abs=1e-6)
    assert picture.low < -0.1 < 0.1 < picture.high


@pytest.mark.parametrize(
    ("parts", "separable", "is_crossed"),
    [
        (PARTS, [True, True], True),
        ([[0, 1, 0], [0, 0, 1]], [True, True], False),
        ([[0, 1, 2], [0, 0, 1]], [False, False], False),
        ([SUBJECTS, PICTURES, [0, 1, 1, 0]], [True] * 3, True),
        ([[0, 1, 2, 0, 1, 2], [0, 0, 1, 0, 0, 1], [0, 0, 0, 1, 1, 1]], [False, False, True], True),
    ],
)
def test_which_parts_can_be_told_apart(parts, separable, is_crossed):
    assert (are_separable(parts), are_crossed(parts)) == (separable, is_crossed)
