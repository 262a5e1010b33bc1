"""What the step before the goal adds: the product's rule with it, against the same rule without."""

import argparse
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from sqlalchemy import Connection

from app.config import Config
from app.service import Service
from app.stats.decision.beliefs import merged, merged_signal
from app.stats.decision.signal import FIRST_WEIGHT, contrasts, fit_weight
from app.stats.decision.spread import TYPICAL_DIFFERENCE
from benchmarks.worlds import HOUR, Outcome, Weight, World, run

PAST_TESTS = 20
CORRELATIONS = (0.9, 0.6, 0.0, -0.5)
_MOST_FOR_COVERAGE = 1500

# The product's default rates, spread and deadlines. The constants were chosen on these two.
CLICKS = World((0.025,) * 2, "click", 15_000, spread=0.1, deadline=None, step=0.25)
ORDERS = World((0.002,) * 2, "conversion", 50_000, spread=0.1, deadline=None, step=0.025)
WORLDS = {
    "clicks": CLICKS,
    "orders": ORDERS,
    "orders-in-4-hours": replace(ORDERS, deadline=4 * HOUR),
    "few-orders": replace(ORDERS, own=(0.001,) * 2, deadline=4 * HOUR),
    "four-subjects": replace(CLICKS, own=(0.025,) * 4),
    "three-offers": replace(ORDERS, own=(0.002,) * 3),
    "whole-step": replace(ORDERS, correlates_whole_step=True),
    "revenue": replace(ORDERS, metric="revenue"),
    "long-list": replace(CLICKS, population=200_000),
    "opens-differ-little": replace(CLICKS, step=0.4, step_spread=0.05),
    "wide-differences": replace(ORDERS, spread=0.2, step_spread=0.2),
    "clicks-differ-more": replace(ORDERS, step_spread=0.2),
}


@dataclass(frozen=True)
class Comparison:
    """`change` is in the lift of test and roll together, as a share of that without the signal."""

    change: float
    error: float
    weight: float

    @classmethod
    def of(cls, world: World, informed: Outcome, plain: Outcome, weight: Weight) -> "Comparison":
        ours, theirs = (each.lift(world.population) for each in (informed, plain))
        times = ours.mean() / theirs.mean()
        # An account's campaigns share a weight, so accounts are what is independent.
        by_account = _by_account(ours - times * theirs).mean(0)
        error = by_account.std(ddof=1) / np.sqrt(len(by_account)) / theirs.mean()
        return cls(float(times - 1), float(error), float(np.mean(weight)))


def _by_account(values: np.ndarray) -> np.ndarray:
    return values.reshape(PAST_TESTS, -1)


def learnt(past: Outcome) -> Weight:
    """Each account's weight after its tests, from the counts that the history would hold."""
    evidence = past.evidence
    assert evidence.signal
    assert evidence.assumptions
    goal = merged(evidence.counts, evidence.for_sizing.mean)
    goal = replace(goal, sizes=goal.sizes * evidence.counts.exposure)
    signal = merged_signal(evidence.signal.counts, evidence.assumptions)
    found = fit_weight(*map(_by_account, contrasts(goal, signal, TYPICAL_DIFFERENCE)))
    return np.tile(found, PAST_TESTS)


def report(conn: Connection, world: World, campaigns: int, seed: int, rhos: list[float]) -> None:
    first, few = FIRST_WEIGHT, min(campaigns, _MOST_FOR_COVERAGE)
    plain = [run(conn, world, campaigns, seed + each) for each in (0, 1)]
    arms, gain = run(conn, world, few, seed + 2).coverage(400)
    print(f"  Without the signal, intervals cover {arms.mean():.1%} and {gain:.1%}.")
    for rho in rhos:
        its, cells = replace(world, correlation=rho), []
        new = run(conn, its, campaigns, seed, first)
        weight = learnt(new)
        later = run(conn, its, campaigns, seed + 1, weight)
        for outcome, without, used in zip((new, later), plain, (first, weight), strict=True):
            found = Comparison.of(its, outcome, without, used)
            arms, gain = run(conn, its, few, seed + 2, np.resize(used, few)).coverage(400)
            cells.append(
                f"{found.change:+6.1%} ± {found.error:4.1%}  {found.weight:+.2f}"
                f"  {arms.mean():5.1%} {gain:5.1%}"
            )
        print(f"  {rho:+.1f}", *cells, sep="  |  ", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accounts", type=int, default=4000, help="each has 20 campaigns")
    parser.add_argument("--only", choices=WORLDS, nargs="+", default=WORLDS)
    parser.add_argument("--correlations", type=float, nargs="+", default=CORRELATIONS)
    parser.add_argument("--seed", type=int, default=300)
    arguments = parser.parse_args()
    print("Correlation | a new account | after 20 tests. Each has the change in lift, the mean")
    print("weight, and how often the variants' and the gain's intervals cover the truth.")
    with tempfile.TemporaryDirectory() as folder:
        service = Service.open(Config(data_dir=Path(folder)), upgrade=True)
        with service.db.read() as conn:
            for name in arguments.only:
                print(name)
                campaigns = PAST_TESTS * arguments.accounts
                report(conn, WORLDS[name], campaigns, arguments.seed, arguments.correlations)
        service.db.close()


if __name__ == "__main__":
    main()
