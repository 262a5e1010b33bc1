import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.stats.decision.beliefs import as_one_wave, update_beliefs
from app.stats.paper.arms import BetaArm, NormalArm, Sample
from app.stats.paper.plans import evaluate_plan
from app.stats.waves.deadline import AT_ONCE, MAX_WAVES, Schedule, window_ends
from app.stats.waves.forecast import forecast_fixed_test, forecast_schedule
from app.stats.waves.simulation import Mailing
from app.stats.waves.sizes import first_wave, next_scheduled_wave
from benchmarks.deadline import CLICKS, DEADLINE, World, prior_by, share_of_gain

RATE = BetaArm.from_moments(0.05, 0.01)
SCHEDULE = Schedule(DEADLINE, window_ends(DEADLINE), CLICKS)


def second_wave(*responders, schedule=SCHEDULE):
    arms = [RATE] * len(responders)
    history = [[Sample.of_rate(1000, count) for count in responders]]
    believed = update_beliefs(arms, history, shared_level=True)
    return next_scheduled_wave(100_000, 3000, believed, 1, schedule, schedule.window_ends[0])


@pytest.mark.parametrize("deadline", [10, 17, 30, 61, 3600, 90 * 86400])
def test_the_windows_leave_time_to_count_before_the_deadline(deadline):
    ends = window_ends(deadline)
    assert 1 <= len(ends) <= MAX_WAVES
    assert deadline - 60 <= ends[-1] <= deadline - 4
    assert min(later - earlier for earlier, later in itertools.pairwise((0, *ends))) >= 6


def test_a_wave_favours_the_leader_and_drops_a_hopeless_variant():
    leader, hopeless, close = second_wave(60, 15, 56)
    assert leader > close > hopeless == 0


def test_no_wave_follows_a_clear_result():
    assert second_wave(130, 20) is None


@pytest.mark.parametrize(("limit", "most"), [({"rate": 0.2}, 154), ({"max_tested": 3100}, 100)])
def test_a_wave_fits_what_the_relay_can_send(limit, most):
    # The second window lasts 1,534 s, and the wave may take half of it.
    schedule = Schedule(DEADLINE, SCHEDULE.window_ends, CLICKS, **limit)
    assert most - 3 <= sum(second_wave(50, 50, schedule=schedule)) <= most


def test_responses_arrive_along_the_curve():
    schedule = Schedule(3 * 3600, (3600, 3 * 3600), CLICKS)
    mailing = Mailing(lambda sizes: (sizes, sizes), schedule, share_by_deadline=0.514)
    wave = np.full((1, 1), 1e6)
    assert mailing.wave(wave).totals.item() == pytest.approx(336_000, rel=0.01)
    assert mailing.wave(wave).totals[0].item() == pytest.approx(514_000, rel=0.01)


@pytest.mark.parametrize("world", [World(15_000, 4, 0.014, 0.2), World(1_000_000, 2, 0.005)])
def test_the_default_beats_a_fixed_test_on_a_wrong_guess(world):
    assert share_of_gain(world, 2000) > 1.05 * share_of_gain(world, 2000, fixed=True)


@pytest.mark.parametrize("arm", [RATE, NormalArm(0.15, 0.015, 4.5)])
def test_the_forecast_of_a_single_test_is_near_the_papers_exact_total(arm):
    single = Schedule(3600, (3600,), AT_ONCE)
    found = forecast_schedule(200_000, (arm,) * 3, (3000,) * 3, single)
    fixed = forecast_fixed_test(200_000, (arm,) * 3, single)
    for total, size in ((found.total, 3000), (fixed.total, 13_333)):
        exact = evaluate_plan(200_000, [arm] * 3, [size] * 3)
        assert exact.share_of_gain_at(total) == pytest.approx(exact.share_of_gain, abs=0.015)


def test_the_forecast_of_waves_is_near_a_long_simulation():
    arms = (prior_by(DEADLINE, "click"),) * 2
    first = first_wave(100_000, arms, shared_level=True, schedule=SCHEDULE)
    total = forecast_schedule(100_000, arms, first, SCHEDULE).total
    share = evaluate_plan(100_000, arms, first).share_of_gain_at(total)
    assert share == pytest.approx(share_of_gain(World(100_000, 2, 0.025), 10_000), abs=0.03)


def test_a_variant_with_more_of_a_late_wave_loses_nothing_in_the_history():
    early, late = [(1000, 100), (1000, 100)], [(3000, 60), (500, 10)]
    history = [[Sample.of_rate(*counts) for counts in wave] for wave in (early, late)]
    believed = update_beliefs([RATE] * 2, history, shared_level=True)
    one, other = as_one_wave(history, believed, exposure=2700 / 5500)
    assert (one, other) == (Sample.of_rate(1600, 160), Sample.of_rate(1100, 110))


rates = st.builds(
    lambda mean, share, cost: BetaArm.from_moments(mean, share * min(mean, 1 - mean), 1, cost),
    st.floats(1e-6, 0.999),
    st.floats(0.001, 0.9),
    st.sampled_from([0, 0.01, 5]),
)
amounts = st.builds(NormalArm, *[st.floats(1e-4, 1e6)] * 3)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    arms=st.lists(rates, min_size=2, max_size=8) | st.lists(amounts, min_size=2, max_size=8),
    population=st.integers(8, 100) | st.integers(8, 10**9),
    deadline=st.sampled_from([10, 30, DEADLINE]),
    data=st.data(),
)
@pytest.mark.filterwarnings("error")
def test_every_variant_is_tested_and_every_wave_fits(arms, population, deadline, data):
    if len(set(arms)) == 1:
        deadline = DEADLINE  # A single test of like arms is the exact search, which is slow.
    schedule = Schedule(deadline, window_ends(deadline), CLICKS, rate=100)
    first = first_wave(population, arms, shared_level=True, schedule=schedule)
    assert min(first) >= 1
    assert sum(first) <= population
    history = [[Sample.of_rate(size, data.draw(st.integers(0, size))) for size in first]]
    believed = update_beliefs(arms, history, shared_level=True, exposure=0.3)
    assert all(np.isfinite([each.low, each.high]).all() for each in believed.standings())
    sizes = next_scheduled_wave(population, sum(first), believed, 0.3, schedule, 9)
    assert sizes is None or (min(sizes) >= 0 and 0 < sum(sizes) <= population - sum(first))
