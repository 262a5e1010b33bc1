"""The step before the goal, in the decision rule."""

from dataclasses import replace

import numpy as np
import pytest

from app.stats.decision.assumptions import Assumptions
from app.stats.decision.beliefs import signal_as_one_wave, update_beliefs
from app.stats.decision.evidence import Evidence
from app.stats.decision.parts import shared_covariance
from app.stats.decision.signal import FIRST_WEIGHT, Hint, Signal, SignalPlan, contrasts, fit_weight
from app.stats.paper.arms import BetaArm, Sample
from app.stats.waves.deadline import AT_ONCE, Schedule
from app.stats.waves.model import Beliefs, Waves
from app.stats.waves.sizes import next_scheduled_wave
from benchmarks.signals import ORDERS, Comparison, learnt
from benchmarks.worlds import run

ARM = BetaArm.from_moments(0.002, 0.0002)
SIZE = 10_000


def wave(*counts, size=SIZE):
    return [Sample.of_rate(size, count) for count in counts]


def assumed(groups, weight=FIRST_WEIGHT, **more):
    holdouts = tuple(group is None for group in groups)
    return Assumptions(60, AT_ONCE, holdouts, signal=SignalPlan("click", groups, weight), **more)


def after(orders, clicks=None, groups=None, arms=None, covariance=None, **more):
    known = assumed(groups or tuple(range(len(orders))), **more)
    return update_beliefs(
        arms or [ARM] * len(orders),
        [wave(*orders)],
        shared_level=True,
        assumptions=known,
        ages=[60],
        covariance=covariance,
        signals=[wave(*clicks)] if clicks else [],
    )


def means(believed):
    return believed.evidence.mean[:, 0]


def column(*values):
    return np.array(values, float)[:, None]


def test_the_priors_move_as_in_the_bivariate_normal_model():
    """By hand: 250 clicks an arm have a reliability of 2.56 / 3.56, with σ = 10%."""
    counts = Waves(column(SIZE, SIZE)[None], column(275, 225)[None])
    hint = Hint.of(Signal(counts, 0.5), column(0.1, 0.1), column(5, 5))
    found = hint.inform(Beliefs.of([ARM, ARM]))
    reliability = 2.56 / 3.56
    shift = 0.5 * 0.1 * reliability
    assert np.log(found.mean / ARM.mean)[:, 0] == pytest.approx([shift, -shift], rel=0.02)
    sd = 0.1 * (1 - 0.5**2 * reliability) ** 0.5
    assert (found.sd / found.mean)[:, 0] == pytest.approx([sd, sd], rel=0.01)


def test_the_winner_the_standings_the_gain_and_the_next_wave_agree():
    alone, informed = after((21, 20)), after((21, 20), (200, 300))
    assert (alone.leaders, informed.leaders) == ([0], [1])
    first, second = informed.standings()
    assert second.mean > first.mean
    assert second.chance_best > 0.6
    gain = informed.gain(1)
    assert gain.low < gain.mean == pytest.approx((second.mean - first.mean) / 2)
    schedule = Schedule(180, (60, 120, 180), AT_ONCE)
    waves = [next_scheduled_wave(10**6, 2 * SIZE, b, 1, schedule, 60) for b in (alone, informed)]
    assert [np.argmax(sizes) for sizes in waves] == [0, 1]


def test_a_negative_weight_turns_the_signal_round():
    assert after((20, 21), (200, 300), weight=-0.3).leaders == [0]


def test_with_no_response_to_the_goal_the_signal_says_nothing():
    informed = after((0, 0, 0), (900, 100, 300), weight=0.9)
    assert informed.leaders == [0, 1, 2]
    assert means(informed) == pytest.approx(means(after((0, 0, 0))))


@pytest.mark.parametrize("weight", [0.9, FIRST_WEIGHT, -0.9])
def test_a_variant_without_a_response_never_wins_by_the_signal(weight):
    rng, shape = np.random.default_rng(0), (1, 4, 500)
    sizes, orders = np.full(shape, 2000.0), rng.poisson(0.7, shape) * 1.0
    clicks = Signal(Waves(sizes, rng.integers(1, 400, shape) * 1.0), weight)
    known = assumed((0, 1, 2, 3))
    found = Evidence.of(Beliefs.of([ARM] * 4), Waves(sizes, orders), known, signal=clicks)
    assert not (found.leaders & (orders[0] == 0) & orders[0].any(0)).any()
    assert (found.leaders & (orders[0] < orders[0].max(0))).any(0).mean() > 0.1


@pytest.mark.parametrize("spread", [0.01, 0.1, 0.3])
def test_a_clear_lead_in_the_goal_beats_any_signal(spread):
    assert after((300, 150), (10, 9000), spread=spread).leaders == [0]
    assert after((600, 300), (10, 9000), spread=spread, weight=0.9).leaders == [0]


def test_a_variant_with_no_signal_at_all_is_not_measured():
    """It may have no link, and give a code to type."""
    assert means(after((21, 20), (0, 300))) == pytest.approx(means(after((21, 20))), rel=0.005)


def test_variants_that_look_alike_share_their_signal():
    one, twin, other = means(after((20, 20, 20), (350, 250, 200), groups=(0, 0, 2)))
    assert one == pytest.approx(twin)
    assert twin > 1.03 * other


def test_combinations_share_the_signal_of_their_parts():
    """The first did well. The second has one of its parts, and the last has neither."""
    crossed = shared_covariance([(0, 0, 1, 1), (0, 1, 0, 1)])
    counts = (20,) * 4, (330, 250, 250, 250)
    apart, shared = (means(after(*counts, covariance=each)) for each in (None, crossed))
    assert apart[1] == pytest.approx(apart[3])
    assert shared[0] > shared[1] > 1.003 * shared[3]


def test_a_holdout_is_not_marked_down_for_having_no_clicks():
    arms, groups = [ARM, ARM, BetaArm.from_moments(0.001, 0.001)], (0, 1, None)
    alone, informed = (after((20, 20, 18), c, groups, arms) for c in (None, (300, 200, 0)))
    assert means(informed)[2] == pytest.approx(means(alone)[2], rel=0.01)
    assert informed.leaders == [0]
    first, second, _ = means(after((0, 0, 1), (300, 200, 0), groups, arms))
    assert first == pytest.approx(second)


def test_a_challenger_is_informed_under_its_given_spread():
    arms = [BetaArm.from_moments(0.002, 0.0001), ARM]
    found = [after((21, 20), clicks, arms=arms, spread=None) for clicks in (None, (200, 300))]
    assert [each.leaders for each in found] == [[0], [1]]


def test_a_larger_share_of_a_young_wave_costs_a_variant_nothing():
    clicks = [wave(300, 300), [Sample.of_rate(2000, 20), Sample.of_rate(20_000, 200)]]
    (size, count), (other_size, other_count) = signal_as_one_wave(clicks, assumed((0, 1)))
    assert (count, other_count) == (320, 500)
    assert count / size == pytest.approx(other_count / other_size)


def weight_after(orders, clicks):
    sizes = np.full((1, *orders.shape), 50_000.0)
    return fit_weight(*contrasts(Waves(sizes, orders[None]), Waves(sizes, clicks[None]), 0.1))


@pytest.mark.parametrize("correlation", [0.8, 0, -0.5])
def test_many_tests_find_the_true_weight(correlation):
    rng = np.random.default_rng(1)
    step, own = rng.normal(0, 0.1, (2, 3, 1000))
    goal = correlation * step + (1 - correlation**2) ** 0.5 * own
    found = weight_after(rng.poisson(100 * np.exp(goal)), rng.poisson(1000 * np.exp(step)))
    assert found == pytest.approx(correlation, abs=0.08)


def test_one_past_test_with_a_broken_link_does_not_set_the_weight():
    orders, clicks = (
        np.tile([[110.0, 90], [90, 110]], 10),
        np.tile([[1200.0, 800], [800, 1200]], 10),
    )
    usual = weight_after(orders, clicks)
    odd = np.hstack([orders, column(0, 5000)]), np.hstack([clicks, column(9000, 1000)])
    assert usual > 0.5
    assert weight_after(*odd) > 0


def test_a_small_run_of_the_benchmark(sqlite_service):
    with sqlite_service.db.read() as conn:
        good, bait = (replace(ORDERS, correlation=each) for each in (0.9, -0.9))
        informed, plain = (run(conn, good, 1500, 5, weight) for weight in (FIRST_WEIGHT, None))
        baited = run(conn, bait, 400, 6, FIRST_WEIGHT)
    assert Comparison.of(good, informed, plain, FIRST_WEIGHT).change > 0.4
    assert learnt(baited).mean() < 0.1 < 0.3 < learnt(informed).mean()
    arms, gain = baited.coverage(200)
    assert min(*arms, gain) > 0.9
