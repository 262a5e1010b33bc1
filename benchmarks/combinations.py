"""Simulated combinations: what sharing evidence gains or loses, and the parts' intervals."""

import argparse
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy import stats

from app.stats.decision.assumptions import Assumptions
from app.stats.decision.evidence import Evidence
from app.stats.decision.parts import lift_figure, shared_covariance
from app.stats.waves.deadline import Schedule, waves_worth_sending, window_ends
from app.stats.waves.model import Array, Beliefs, Waves
from app.stats.waves.simulation import Mailing, binomial_send, play_to_deadline
from app.stats.waves.sizes import first_wave
from benchmarks.deadline import CLICKS, DEADLINE, prior_by

RATE = 0.025
_FOR_COVERAGE = 1000


@dataclass(frozen=True)
class World:
    """`spread` is a part's own, and `interaction` the share of variance that belongs to pairs."""

    subjects: int
    pictures: int
    interaction: float
    spread: float = 0.1
    population: int = 15_000
    is_one_wave: bool = False

    def truth(self, campaigns: int, rng: np.random.Generator) -> Array:
        """Eventual click rates, indexed [subject, picture, campaign]."""
        subject = rng.normal(size=(self.subjects, 1, campaigns))
        picture = rng.normal(size=(1, self.pictures, campaigns))
        pair = rng.normal(size=(self.subjects, self.pictures, campaigns))
        added = (1 - self.interaction) ** 0.5 * (subject + picture)
        return np.asarray(
            RATE * np.exp(self.spread * (added + (2 * self.interaction) ** 0.5 * pair))
        )

    @property
    def parts(self) -> list[tuple[int, ...]]:
        return list(zip(*product(range(self.subjects), range(self.pictures)), strict=True))


class PairedLuck(np.random.Generator):
    """Gives two rules the same luck though they send different numbers, which cuts the noise."""

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        return stats.binom.ppf(self.random(np.shape(n)), n, p)


@dataclass
class SharingMailing(Mailing):
    covariance: Array | None = None
    last: Waves | None = None

    def wave(self, wanted: Array) -> Waves:
        self.last = replace(super().wave(wanted), covariance=self.covariance)
        return self.last


def play(world: World, truth: Array, covariance: Array | None) -> tuple[Array, Evidence]:
    """Each campaign's clicks over a random choice under the default plan, and its evidence."""
    rng, arms = PairedLuck(np.random.PCG64(1)), [prior_by(DEADLINE, "click")] * len(truth)
    priors, everyone = Beliefs.of(arms), np.full(truth.shape[1], float(world.population))
    waves = 1 if world.is_one_wave else int(waves_worth_sending(priors, everyone[:1]).item())
    schedule = Schedule(DEADLINE, window_ends(DEADLINE, waves), CLICKS)
    first = first_wave(world.population, arms, shared_level=True, schedule=schedule)
    send, share = binomial_send(truth, rng), CLICKS.share_at(DEADLINE)
    mailing = SharingMailing(send, schedule, None, rng, share, covariance=covariance)
    assumed = Assumptions(DEADLINE, CLICKS, (False,) * len(arms))
    sizes = np.array(first)[:, None] + np.zeros_like(truth)
    reached = play_to_deadline(priors, everyone, sizes, schedule, mailing, assumed)
    assert mailing.last is not None
    return (reached * (truth - truth.mean(0))).sum(0), Evidence.of(priors, mailing.last, assumed)


def gain(world: World, campaigns: int) -> tuple[float, float]:
    """Lift with shared evidence over lift without, less 1, and its standard error."""
    truth = world.truth(campaigns, np.random.default_rng(0)).reshape(-1, campaigns)
    alone, _ = play(world, truth, None)
    shared, _ = play(world, truth, shared_covariance(world.parts))
    more = (shared - alone) / alone.mean()
    return float(more.mean()), float(more.std() / campaigns**0.5)


def coverage(world: World, campaigns: int) -> float:
    """How often a version's interval holds its true lift, on average over the other part."""
    truth = world.truth(campaigns, np.random.default_rng(0))
    _, evidence = play(world, truth.reshape(-1, campaigns), shared_covariance(world.parts))
    draws, holds = evidence.draw(400), []
    for number in (0, 1):
        logs = np.log(truth).mean(1 - number)
        low, high = evidence.interval(lift_figure(world.parts, number), draws)
        lift = np.expm1(logs[1:] - logs[0])
        holds.append((low <= lift) & (lift <= high))
    return float(np.vstack(holds).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campaigns", type=int, default=10_000)
    parser.add_argument("--population", type=int, default=15_000)
    parser.add_argument("--spread", type=float, default=0.1)
    parser.add_argument("--interactions", type=float, nargs="+", default=[0, 0.2, 0.5, 1])
    parser.add_argument("--one-wave", action="store_true", help="As with a fixed window.")
    given = parser.parse_args()
    print("Design  Interaction  Gain in lift  Coverage")
    for (subjects, pictures), interaction in product([(2, 2), (4, 2)], given.interactions):
        world = World(
            subjects, pictures, interaction, given.spread, given.population, given.one_wave
        )
        more, error = gain(world, given.campaigns)
        held = coverage(world, min(given.campaigns, _FOR_COVERAGE))
        shown = f"{interaction:11.0%}  {more:+6.1%} ± {error:.1%}  {held:7.1%}"
        print(f"{subjects} by {pictures}  {shown}", flush=True)


if __name__ == "__main__":
    main()
