"""Whether winners and intervals are right where money is the goal: each target, and its measure."""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from sqlalchemy import Connection

from app.config import Config
from app.service import Service
from app.stats.decision.prior_fit import History, PastArm, PastTest, fit_priors
from app.stats.decision.signal import FIRST_WEIGHT
from app.stats.decision.spread import GainBySpread, total_gain
from app.stats.paper.arms import Sample
from benchmarks.worlds import BASKETS, HOUR, World, run

# 1% order if mailed and 0.4% if not. An order earns 30, and a mail costs 0.12.
PAYING_MAIL = World(
    (0.006, None), "conversion", 200_000, anyway=0.004, values=(30, 30), costs=(0.12, 0)
)
COSTLY_VARIANT = World((0.01, 0.016), "conversion", 200_000, values=(30, 30), costs=(0, 0.1))
SHOP = World((0.004,) * 3, "revenue", spread=0.1)
# These have the default deadline. In the first, 2% more order where 0.6% would earn the cost.
SMALL_LIST = World(
    (0.02, None), "conversion", 3000, anyway=0.005, values=(50, 50), costs=(0.3, 0), deadline=None
)
ONE_MAIL_OF_TWO_PAYS = replace(
    SMALL_LIST,
    own=(0.004, 0.008, None),
    population=80_000,
    anyway=0.002,
    values=(40, 40, 40),
    costs=(0.2, 0.2, 0),
)
SMALL_SHOP = World((0.015,) * 3, "revenue", 6000, spread=0.05, huge=100, deadline=None)
FAR_ABOVE_THE_GUESS = World((0.2,) * 2, "conversion", 300, spread=0.15, deadline=None)


@dataclass(frozen=True)
class Figure:
    """A share, and the range in which it should lie."""

    name: str
    measured: float
    least: float = 0.0
    most: float = 1.0

    def __str__(self) -> str:
        target = f"{self.least:.0%} to {self.most:.0%}" if self.most - self.least != 1 else ""
        verdict = "" if self.least <= self.measured <= self.most else "  MISSED"
        return f"  {self.name:<72}{self.measured:>7.1%}  {target}{verdict}"


def costs(conn: Connection, campaigns: int) -> Iterator[Figure]:
    for deadline, when in ((4 * HOUR, "4 hours"), (None, "the default deadline")):
        for known, history in ((False, "no past orders"), (True, "past orders")):
            world = replace(PAYING_MAIL, deadline=deadline, knows_anyway=known)
            wins = run(conn, world, campaigns).wins[1]
            yield Figure(f"Holdout beats a mail that pays: {when}, {history}", wins, most=0.1)
        world = replace(PAYING_MAIL, deadline=deadline, own=(0.002, None))
        wins = run(conn, world, campaigns).wins[1]
        yield Figure(f"Holdout beats a mail that loses: {when}", wins, least=0.9)
        found = run(conn, replace(COSTLY_VARIANT, deadline=deadline), campaigns)
        yield Figure(f"A variant that costs more and earns more wins: {when}", found.wins[1], 0.8)
        yield Figure("  its share of the list in the test", found.tested[1].mean() / 200_000)
        found = run(conn, replace(COSTLY_VARIANT, deadline=deadline, own=(0.01, 0.01)), campaigns)
        yield Figure("  one that only costs more wins", found.wins[1], most=0.1)


def holdouts(conn: Connection, campaigns: int) -> Iterator[Figure]:
    for name, own, anyway in (("does nothing", 0.0, 0.02), ("brings most orders", 0.01, 0.001)):
        for known in (False, True):
            world = World((own, None), "conversion", anyway=anyway, knows_anyway=known)
            found = run(conn, replace(world, deadline=None), campaigns)
            shown, true = (
                each[1].mean() / each[0].mean() for each in (found.evidence.mean, found.seen)
            )
            label = f"A mail that {name}{', past orders known' * known}"
            yield Figure(f"{label}: holdout's share (truly {true:.0%})", shown)
            yield Figure("  its interval covers", found.coverage()[0][1], 0.9)


def few_orders(conn: Connection, campaigns: int) -> Iterator[Figure]:
    for name, world in (
        ("a mail that pays, among 3,000", SMALL_LIST),
        ("the same, for revenue", replace(SMALL_LIST, metric="revenue", values=(0.8, 0.8))),
        ("two mails, of which one is twice as good and pays", ONE_MAIL_OF_TWO_PAYS),
    ):
        found = run(conn, world, campaigns)
        arms, gain = found.coverage()
        yield Figure(f"Holdout beats {name}", found.wins[-1], most=0.1)
        yield Figure("  the interval that covers least", arms.min(), 0.9)
        yield Figure("  the gain's interval covers", gain, 0.9)
    wins = run(conn, replace(SMALL_LIST, own=(0.002, None)), campaigns).wins[1]
    yield Figure("Holdout beats a mail that loses, among 3,000", wins, least=0.9)
    for name, world, most in (
        ("one order of 100 times the usual, among 6,000", SMALL_SHOP, 0.25),
        ("a rate of 100 times the guess", FAR_ABOVE_THE_GUESS, 0.1),
    ):
        found = run(conn, world, campaigns)
        yield Figure(f"Estimates are off, with {name}", abs(found.bias), most=most)
        yield Figure("  the interval that covers least", found.coverage()[0].min(), 0.9)


def deadlines(conn: Connection, campaigns: int) -> Iterator[Figure]:
    holdout = replace(PAYING_MAIL, population=50_000, anyway=0.01, spread=0.5, own=(0.004, None))
    for name, world in (("three variants", SHOP), ("a holdout", holdout)):
        for hours in (4, 24, 72):
            found = run(conn, replace(world, deadline=hours * HOUR), campaigns)
            lead = found.profit - found.profit.mean(0)
            share = found.lift(world.population).sum() / (world.population * lead.max(0).sum())
            yield Figure(f"Share of the possible gain with {name}, in {hours} hours", share)


def revenue(conn: Connection, campaigns: int) -> Iterator[Figure]:
    for population in (10_000, 50_000, 200_000):
        huge, usual = (replace(SHOP, population=population, huge=times) for times in (100, 1))
        name = f"A further order of 100 times the usual wins, among {population:,}"
        yield Figure(name, run(conn, huge, campaigns).wins[0], most=0.55)
        yield Figure("  a further ordinary one", run(conn, usual, campaigns).wins[0])
    for basket in BASKETS:
        for population in (50_000, 500_000):
            arms, _ = run(
                conn, replace(SHOP, population=population, basket=basket), campaigns
            ).coverage()
            yield Figure(f"Intervals cover: {basket}, {population:,}", arms.mean(), 0.9, 0.98)
    world = replace(SHOP, population=200_000, order_values=(120, 60, 60))
    yield Figure(
        "A variant whose orders are all twice as large wins", run(conn, world, campaigns).wins[0]
    )


def gains(conn: Connection, campaigns: int) -> Iterator[Figure]:
    for population in (5000, 50_000, 500_000):
        for spread in (0.04, 0.1, 0.22):
            world = World((0.03,) * 3, population=population, spread=spread)
            covered = run(conn, world, campaigns).coverage()[1]
            yield Figure(
                f"The gain's interval covers: σ {spread:.0%}, {population:,}", covered, 0.9
            )


def share_of_false_totals(conn: Connection, world: World, accounts: int) -> float:
    """After 20 campaigns each. Every campaign is planned as if it were the account's first."""
    found = run(conn, world, 20 * accounts, weight=FIRST_WEIGHT if world.step else None)
    evidence, rolled = found.evidence, world.population - found.tested.sum(0)
    means = found.gain(evidence.mean_by_spread) * rolled
    sds = np.array([found.gain(evidence.draw(100, j)).std(0) for j in range(len(means))]) * rolled
    columns = zip(evidence.spread_likelihood.T, means.T, sds.T, strict=True)
    each = [GainBySpread(evidence.spread_prior.tolist(), *map(list, rest)) for rest in columns]
    return float(np.mean([total_gain(each[at::accounts]).low > 0 for at in range(accounts)]))


def totals(conn: Connection, campaigns: int) -> Iterator[Figure]:
    for population in (5000, 50_000, 500_000):
        world = World((0.03,) * 2, population=population)
        share = share_of_false_totals(conn, world, campaigns // 5)
        yield Figure(
            f"The total of identical variants excludes 0: {population:,}", share, most=0.05
        )
    for metric, rate, step in (("click", 0.03, 0.25), ("conversion", 0.002, 0.025)):
        share = share_of_false_totals(conn, World((rate,) * 2, metric, step=step), campaigns // 5)
        yield Figure(f"  where only the step before a {metric} differs", share, most=0.05)
    share = share_of_false_totals(conn, World((0.03,) * 2, spread=0.2), campaigns // 20)
    yield Figure("The total of variants that differ by 20% excludes 0: 50,000", share)


def odd_tests(_conn: Connection, campaigns: int) -> Iterator[Figure]:
    def spread(tests: list[list[tuple[int, int]]]) -> float:
        arms = (tuple(PastArm("", Sample.of_rate(*arm)) for arm in test) for test in tests)
        fit = fit_priors(History([PastTest("", each) for each in arms], is_rate=True))
        return fit.sd.mean / fit.mean.mean

    rng = np.random.default_rng(0)
    clicks = rng.binomial(5000, 0.025 * rng.lognormal(0, 0.13, (campaigns // 50, 20, 2)))
    accounts = [[[(5000, count) for count in test] for test in each] for each in clicks.tolist()]
    usual = np.array([spread(tests) for tests in accounts])
    odd = {
        "an arm with 15% bots": [(5000, 125), (5000, 750)],
        "five people an arm": [(5, 0), (5, 3)],
    }
    for name, test in odd.items():
        moved = np.abs([spread([*tests, test]) for tests in accounts] / usual - 1).max()
        yield Figure(f"The most that σ moves with one past test of {name}", moved, most=0.15)


def main() -> None:
    every = costs, holdouts, few_orders, deadlines, revenue, gains, totals, odd_tests
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campaigns", type=int, default=2000, help="simulated for each figure")
    parser.add_argument("--only", choices=parts, nargs="+", default=parts)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        service = Service.open(Config(data_dir=Path(folder)), upgrade=True)
        with service.db.read() as conn:
            for name in arguments.only:
                print(name, *parts[name](conn, arguments.campaigns), sep="\n", flush=True)
        service.db.close()


if __name__ == "__main__":
    main()
