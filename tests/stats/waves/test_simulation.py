import numpy as np
import pytest

from app.stats.decision.beliefs import update_beliefs
from app.stats.paper.arms import BetaArm, Sample
from app.stats.waves.deadline import AT_ONCE, Schedule
from app.stats.waves.forecast import forecast_schedule
from app.stats.waves.model import Beliefs
from app.stats.waves.simulation import Mailing, binomial_send, play_to_deadline
from app.stats.waves.sizes import first_wave, next_scheduled_wave

RATE = BetaArm.from_moments(0.05, 0.01)
POPULATION = 40_000
SCHEDULE = Schedule(3, (1, 2, 3), AT_ONCE)


def played(truth, drift):
    """Gives the people reached, and each wave's sizes and responses."""
    rng, arms, record = np.random.default_rng(1), [RATE] * len(truth), []

    def send(sizes):
        totals = rng.binomial(sizes.astype(int), truth * drift[len(record)])
        record.append((sizes, totals.astype(float)))
        return record[-1]

    first = np.array(first_wave(POPULATION, arms, schedule=SCHEDULE))[:, None] * np.ones_like(truth)
    population = np.full(truth.shape[1], float(POPULATION))
    reached = play_to_deadline(Beliefs.of(arms), population, first, SCHEDULE, Mailing(send))
    return reached, np.array(record)


@pytest.mark.parametrize("drift", [(1, 4, 0.25), (3, 1, 0.3), (0.5, 2, 5)])
def test_strong_drift_does_not_decide_the_winner(drift):
    """Pooling the same counts shows that the drift is strong enough to mislead."""
    truth = np.random.default_rng(0).beta(RATE.alpha, RATE.beta, (4, 2000))
    reached, record = played(truth, drift)
    steady, _ = played(truth, [np.mean(drift)] * 3)
    sizes, totals = record.sum(0)
    pooled = (RATE.alpha + totals) / (RATE.alpha + RATE.beta + sizes)

    def loss(winners):
        return (truth.max(0) - np.choose(winners, truth)).mean()

    assert loss((reached - sizes).argmax(0)) < 0.6 * loss(pooled.argmax(0))
    assert (reached * truth).sum() > 0.985 * (steady * truth).sum()


def test_a_batch_does_what_each_campaign_would_do_alone():
    truth = np.random.default_rng(0).beta(RATE.alpha, RATE.beta, (3, 40))
    reached, record = played(truth, (1, 2, 0.5))
    for outcome, waves in zip(reached.T, np.moveaxis(record.astype(int), 3, 0), strict=True):
        history, tested = [], np.zeros(3)
        planned = first_wave(POPULATION, [RATE] * 3, schedule=SCHEDULE)
        for end, (sizes, totals) in zip(SCHEDULE.window_ends, waves.tolist(), strict=True):
            assert (planned or (0, 0, 0)) == pytest.approx(sizes, abs=1)
            history.append(list(map(Sample.of_rate, sizes, totals)))
            tested += sizes
            believed = update_beliefs([RATE] * 3, history, shared_level=True)
            planned = next_scheduled_wave(POPULATION, tested.sum(), believed, 1, SCHEDULE, end)
        assert (outcome - tested)[believed.leader(seed=0).winner] == POPULATION - tested.sum()


@pytest.mark.parametrize(
    "arms",
    [(RATE,) * 2, (RATE,) * 8, (RATE, RATE, BetaArm.from_moments(0.025, 0.025))],
    ids=["two", "eight", "holdout"],
)
def test_a_forecast_is_the_mean_of_many_campaigns_valued_at_their_true_rates(arms):
    first = first_wave(POPULATION, arms, shared_level=True, schedule=SCHEDULE)
    rng = np.random.default_rng(5)
    truth = np.array([rng.beta(arm.alpha, arm.beta, 60_000 // len(arms)) for arm in arms])
    sizes, everyone = np.c_[list(first)] + 0 * truth, POPULATION + 0 * truth[0]
    mailing = Mailing(binomial_send(truth, rng), SCHEDULE)
    reached = play_to_deadline(Beliefs.of(arms), everyone, sizes, SCHEDULE, mailing)
    gain = (reached * (truth - truth.mean(0))).sum(0).mean()
    at_random = POPULATION * np.mean([arm.mean for arm in arms])
    total = forecast_schedule(POPULATION, arms, first, SCHEDULE).total
    assert total - at_random == pytest.approx(gain, rel=0.02)
