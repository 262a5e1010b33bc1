"""Simulates whole campaigns, on simulated or recorded recipients."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from app.stats.decision.assumptions import Assumptions
from app.stats.decision.evidence import Evidence
from app.stats.waves.deadline import Schedule, size_wave
from app.stats.waves.model import Array, Beliefs, Waves, ratio

# Takes the sizes asked for. Gives the sizes sent and the sums of their responses.
Send = Callable[[Array], tuple[Array, Array]]


@dataclass
class Mailing:
    """Sends each wave as the window before it ends, and counts what has arrived by its own end.

    With no schedule, responses come at once. `unit` is that of `Waves`, and None for rates.
    `share_by_deadline` is how much of what `send` gives has come within the schedule's deadline.
    """

    send: Send
    schedule: Schedule | None = None
    unit: Array | None = None
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    share_by_deadline: float = 1.0
    _sizes: list[Array] = field(default_factory=list)
    _eventual: list[Array] = field(default_factory=list)
    _arrived: list[Array] = field(default_factory=list)
    _shares: list[float] = field(default_factory=list)

    def wave(self, wanted: Array) -> Waves:
        sizes, eventual = self.send(wanted)
        self._sizes.append(sizes)
        self._eventual.append(eventual)
        every_size = np.array(self._sizes)
        if self.schedule is None:
            return Waves(every_size, np.array(self._eventual), unit=self.unit)
        self._arrived.append(np.zeros_like(eventual))
        self._shares.append(0.0)
        *starts, end = (0.0, *self.schedule.window_ends[: len(self._sizes)])
        exposures = np.array([self.schedule.exposure(end - start) for start in starts])
        for number, share in enumerate(exposures * self.share_by_deadline):
            self._let_arrive(number, share)
        in_wave = every_size.sum(1)
        exposure = np.where(in_wave.any(0), ratio(exposures @ in_wave, in_wave.sum(0)), 1)
        return Waves(every_size, np.array(self._arrived), exposure, self.unit)

    @property
    def outcome(self) -> Waves:
        """What was sent, with the responses that are still to come."""
        return Waves(np.array(self._sizes), np.array(self._eventual))

    def _let_arrive(self, number: int, share: float) -> None:
        if share <= self._shares[number]:
            return
        chance = (share - self._shares[number]) / (1 - self._shares[number])
        to_come = self._eventual[number] - self._arrived[number]
        if self.unit is None:
            self._arrived[number] += self.rng.binomial(to_come.astype(np.int64), chance)
        else:
            variance = np.abs(self.unit * to_come) * chance * (1 - chance)
            self._arrived[number] += self.rng.normal(chance * to_come, np.sqrt(variance))
        self._shares[number] = share


def play_to_deadline(
    priors: Beliefs,
    population: Array,
    first_sizes: Array,
    schedule: Schedule,
    mailing: Mailing,
    assumptions: Assumptions | None = None,
) -> Array:
    """How many people each arm reaches in the schedule's waves and the roll.

    Tied arms share the roll, as the draw between them would on average.
    """
    history = mailing.wave(first_sizes)
    for elapsed in schedule.window_ends[:-1]:
        beliefs, tested = (
            Evidence.of(priors, history, assumptions).for_sizing,
            history.sizes.sum((0, 1)),
        )
        sizes = size_wave(beliefs, population, tested, schedule, elapsed, history.exposure)
        history = mailing.wave(sizes)
    leads, tested = Evidence.of(priors, history, assumptions).leaders, history.sizes.sum(0)
    return np.asarray(tested + (population - tested.sum(0)) * leads / leads.sum(0))


def binomial_send(rates: Array, rng: np.random.Generator) -> Send:
    return lambda sizes: (sizes, rng.binomial(sizes.astype(np.int64), rates).astype(float))
