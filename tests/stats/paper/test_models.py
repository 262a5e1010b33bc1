import numpy as np
import pytest

from app.stats.paper.arms import BetaArm, NormalArm
from app.stats.paper.models import MAX_COUNTS, BetaBinomialModel, NormalModel, likely_counts
from tests.stats import brute_force as slow


def exact_lift(total, arms, sizes):
    """The lift, read off a population with one recipient left to roll."""
    profits = slow.profits(arms)
    return total(sum(sizes) + 1, arms, sizes) - sizes @ profits - profits.max()


@pytest.mark.parametrize("seed", range(10))
def test_a_batch_agrees_with_the_papers_sums(seed):
    rng = np.random.default_rng(seed)
    arms = slow.random_rate_arms(rng, 2 + seed % 2)
    batch = rng.choice([0, 1, 9, 60, 150], (6, len(arms)))
    expected = [exact_lift(slow.rate_total, arms, sizes) for sizes in batch]
    assert BetaBinomialModel(arms).lift(batch) == pytest.approx(expected, rel=1e-7, abs=1e-10)


@pytest.mark.parametrize(
    ("arms", "sizes"),
    [
        ([BetaArm(100, 4900)] * 2, [350_000, 350_000]),
        ([BetaArm(1, 1)] * 2, [200_000, 200_000]),
        ([BetaArm(0.3, 0.4), BetaArm(5, 5, value=0.9)], [100_000, 30_000]),
        ([BetaArm(0.5, 20), BetaArm(200, 9800)], [300_000, 0]),
        ([BetaArm(0.05, 3)] * 2, [100_000, 100_000]),
    ],
)
def test_thinning_the_counts_errs_by_under_two_parts_in_100_000(arms, sizes):
    sizes = np.array(sizes)
    low, high = likely_counts(arms[0], sizes[0])
    assert high - low > MAX_COUNTS
    expected = exact_lift(slow.long_rate_total, arms, sizes)
    assert BetaBinomialModel(arms).lift(sizes[None])[0] == pytest.approx(expected, rel=2e-5)


def test_a_batch_of_normal_tests_gives_what_each_gives_alone():
    model = NormalModel([NormalArm(mean, 0.03, 0.5) for mean in (0.68, 0.67, 0.69)])
    batch = np.array([[100, 100, 100], [0, 50, 900], [0, 0, 0]])
    assert model.lift(batch) == pytest.approx([model.lift(row[None])[0] for row in batch])
