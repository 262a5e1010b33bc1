"""Replays past tests under each policy, and reports its lift over sending at random."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from app.errors import InputError
from app.lazy import special
from app.stats.analysis.replay_policies import PAIR_POLICIES, POLICIES, Policy, Recipients, Setting
from app.stats.decision.prior_fit import History, PastTest, fit_priors
from app.stats.decision.spread import BETWEEN_TESTS, DOUBT
from app.stats.paper.arms import Arm, BetaArm, NormalArm, Sample
from app.stats.paper.plans import LARGEST_POPULATION
from app.stats.waves.deadline import AT_ONCE, ResponseCurve
from app.stats.waves.model import Array

MAX_ARMS = 20
MIN_RECIPIENTS = 10
FOLDS = 4
# Unless told otherwise, draw each test often enough to replay about this many arms in all.
EFFORT = 300_000
MAX_DRAWS = 100
FEW_TESTS = 30
_TESTS_A_BATCH = 128
# With responses that come at once, the deadline only has to leave room for every wave.
_ANY_DEADLINE = 3600


@dataclass(frozen=True)
class Outcome:
    """In percent of what random sending earns. Errors are standard errors across tests."""

    key: str
    name: str
    lift: float
    error: float
    over_test_and_roll: float
    over_test_and_roll_error: float
    differs_from_test_and_roll: bool  # by a paired t-test at 5%
    over_default: float = 0.0
    over_default_error: float = 0.0
    differs_from_default: bool = False


@dataclass(frozen=True)
class Replay:
    outcomes: tuple[Outcome, ...]
    tests: int
    left_out: int
    draws: int
    variants: int | None = None
    # With more than two `variants`: the default's lift over that of a fixed 20% test of two.
    multiple: float | None = None
    multiple_error: float | None = None

    @property
    def best(self) -> Outcome:
        return max(self.outcomes, key=lambda outcome: outcome.lift)

    @property
    def summary(self) -> str:
        text = f"Replayed {self.tests:,} tests, {self.draws:,} times each."
        if self.variants:
            text += f" Each time, {self.variants} of a test's variants were drawn at random."
        if self.multiple is not None:
            text += (
                f" The default earns {self.multiple:.2f} ± {self.multiple_error:.2f} times the "
                "lift of a fixed 20% test of two of them."
            )
        if self.tests < FEW_TESTS:
            text += " With so few tests, the figures and their errors are rough."
        if self.left_out:
            text += f" Left out {self.left_out:,}. {_rule(self.variants)}"
        return text


def _rule(variants: int | None) -> str:
    return (
        f"A test needs {variants or 2} to {MAX_ARMS} variants besides any holdout, each with at "
        f"least {MIN_RECIPIENTS} recipients, and under {LARGEST_POPULATION:,} recipients in all."
    )


def replay(
    history: History,
    draws: int | None = None,
    seed: int = 0,
    time_limit: float = math.inf,
    *,
    deadline: float = _ANY_DEADLINE,
    curve: ResponseCurve = AT_ONCE,
    prior: Arm | None = None,
    variants: int | None = None,
) -> Replay:
    """Replays a history under every policy.

    Every policy decides within `deadline` seconds, as responses arrive along `curve`.

    A `prior` stands in for those fitted on the other tests. Raises TimeoutError once `time_limit`
    seconds have passed.

    With `variants`, each draw takes so many of a test's arms at random. `PAIR_POLICIES` then mail
    the same list with two of those.
    """
    give_up_at = time.monotonic() + time_limit
    tests = [test for test in replayable(history.tests) if len(test.arms) >= (variants or 2)]
    if len(tests) < 2:
        raise InputError(
            "A replay needs at least two tests, because each takes its prior from the others. "
            f"This file has {len(tests)} that can be used. {_rule(variants)}",
            "file",
        )
    draws = draws or max(1, min(MAX_DRAWS, EFFORT // sum(len(test.arms) for test in tests)))
    rng = np.random.default_rng(seed)
    on_pairs = PAIR_POLICIES if variants and variants > 2 else ()
    earnings = []
    folds = [(prior, tests)] if prior else with_priors(History(tests, history.is_rate), rng)
    doubt = DOUBT if prior else BETWEEN_TESTS
    for its_prior, fold in folds:
        for batch in _batches(fold):
            if time.monotonic() > give_up_at:
                raise TimeoutError
            population, pool, values = _draw_pools(batch, history.is_rate, draws, variants, rng)
            setting = Setting(its_prior, population, pool, deadline, curve, doubt)
            earnings.append(_earnings(setting, values, len(batch), on_pairs))
    at_random, *by_policy = np.hstack(earnings)
    earned = dict(zip((*POLICIES, *on_pairs), by_policy, strict=True))
    counts = len(tests), len(history.tests) - len(tests), draws
    return Replay(_outcomes(at_random, earned), *counts, variants, *_multiple(at_random, earned))


def replayable(tests: Sequence[PastTest]) -> list[PastTest]:
    """Returns the tests that can be replayed.

    Holdouts are left out: a history has no costs, and without them not mailing never pays.
    """
    mailed = (replace(test, arms=tuple(a for a in test.arms if not a.holdout)) for test in tests)
    return [test for test in mailed if _can_replay([arm.sample.size for arm in test.arms])]


def with_priors(history: History, rng: np.random.Generator) -> Iterator[tuple[Arm, list[PastTest]]]:
    """Random folds of the tests, each with the prior that the other folds give."""
    folds = rng.permutation(len(history.tests)) % FOLDS
    for fold in np.unique(folds):
        own = list(compress(history.tests, folds == fold))
        others = list(compress(history.tests, folds != fold))
        yield _fitted_prior(replace(history, tests=others)), own


def _can_replay(sizes: Sequence[int]) -> bool:
    in_range = 2 <= len(sizes) <= MAX_ARMS and sum(sizes) < LARGEST_POPULATION
    return in_range and min(sizes) >= MIN_RECIPIENTS


def _fitted_prior(history: History) -> Arm:
    fit = fit_priors(history)
    mean, sd = fit.mean.mean, fit.sd.mean
    if history.is_rate:
        return BetaArm.from_moments(mean, min(sd, 0.9 * (mean * (1 - mean)) ** 0.5))
    return NormalArm(mean, sd, fit.response_sd)


def _batches(tests: Sequence[PastTest]) -> Iterator[list[PastTest]]:
    by_arm_count = defaultdict(list)
    for test in tests:
        by_arm_count[len(test.arms)].append(test)
    for alike in by_arm_count.values():
        for start in range(0, len(alike), _TESTS_A_BATCH):
            yield alike[start : start + _TESTS_A_BATCH]


def _draw_pools(
    tests: list[PastTest], is_rate: bool, draws: int, variants: int | None, rng: np.random.Generator
) -> tuple[Array, Recipients, Array]:
    """Each test's population, the recipients that policies draw on, and each arm's value."""
    columns = [[(a.sample.size, a.sample.total, _sd(a.sample)) for a in t.arms] for t in tests]
    arms = np.repeat(np.array(columns, float).T, draws, axis=2)
    smallest = arms[0].min(0)
    if variants:
        # Blind to the results, and to the file's order, which may follow them.
        chosen = rng.random(arms.shape[1:]).argsort(0)[:variants]
        arms = np.take_along_axis(arms, chosen[None], axis=1)
    sizes, totals, sds = arms
    pool, values = Recipients(sizes, totals, None if is_rate else sds, rng).split()
    return smallest * len(sizes), pool, values


def _earnings(setting: Setting, values: Array, tests: int, on_pairs: Sequence[Policy]) -> Array:
    """For each test, the mean over draws: first of random sending, then of each policy."""
    earned = [setting.population * values.mean(0)]
    earned += [(policy.run(setting) * values).sum(0) for policy in POLICIES]
    pair = replace(setting, recipients=setting.recipients.first_arms(2))
    # Measured from the pair's own mean, so that the luck of its draw cancels.
    edges = values[:2] - values[:2].mean(0)
    earned += [earned[0] + (policy.run(pair) * edges).sum(0) for policy in on_pairs]
    return np.asarray(np.reshape(earned, (len(earned), tests, -1)).mean(2))


def _sd(sample: Sample) -> float:
    squares = sample.sum_of_squares - sample.total**2 / sample.size
    return math.sqrt(max(squares, 0) / (sample.size - 1))


def _outcomes(at_random: Array, by_policy: dict[Policy, Array]) -> tuple[Outcome, ...]:
    if not at_random.sum() > 0:
        raise InputError(
            "These tests earned nothing in all, so there is no lift to measure in percent.", "file"
        )
    critical = float(special.stdtrit(len(at_random) - 1, 0.975))
    earned = {policy.key: row for policy, row in by_policy.items()}

    def compare(key: str, other: str) -> tuple[float, float, bool]:
        over, error = _percent_of(earned[key] - earned[other], at_random)
        return over, error, abs(over) > critical * error

    outcomes = []
    for policy in by_policy:
        lift = _percent_of(earned[policy.key] - at_random, at_random)
        figures = (*lift, *compare(policy.key, "test_and_roll"), *compare(policy.key, "default"))
        outcomes.append(Outcome(policy.key, policy.name, *figures))
    return tuple(outcomes)


def _multiple(at_random: Array, by_policy: dict[Policy, Array]) -> tuple[float, ...]:
    """Empty where the pair's lift is too unsure to divide by."""
    gains = {policy.key: row - at_random for policy, row in by_policy.items()}
    if "fixed_20_of_two" not in gains:
        return ()
    lift, error = _percent_of(gains["fixed_20_of_two"], at_random)
    if lift <= 2 * error:
        return ()
    return tuple(each / 100 for each in _percent_of(gains["default"], gains["fixed_20_of_two"]))


def _percent_of(gains: Array, base: Array) -> tuple[float, float]:
    """The ratio of the sums, and its standard error by the delta method."""
    share = gains.sum() / base.sum()
    error = np.std(gains - share * base, ddof=1) * math.sqrt(len(base)) / base.sum()
    return float(100 * share), float(100 * error)
