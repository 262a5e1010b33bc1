"""Keeps what sending has shown of the relay, for the next run of any worker and for plans.

Times here are Unix times.
"""

import hashlib
from dataclasses import asdict, dataclass, field, replace

from sqlalchemy import Connection

from app.db.key_values import get_value, set_value
from app.relay.caps import DAY_SECONDS, current_caps
from app.relay.settings import LEARNT_KEY, RelaySettings

# Messages a second, until sending has shown better: about what a distant relay takes.
ASSUMED_RATE = 100.0
# The rate is the upper quartile of so many samples. So a bad spell has to fill most of them, and
# a few good ones end it.
KEPT_SAMPLES = 20
# A fast sample proves itself, but a slow one may be bad luck.
MIN_SLOW_SAMPLES = 3
# A limit that the relay has not shown again for this long is dropped.
LIMIT_SECONDS = 30 * DAY_SECONDS


@dataclass
class Learnt:
    # The best pool for one worker.
    connections: int | None = None
    # The rest are over all workers. First the messages a second of late, the oldest first.
    samples: list[float] = field(default_factory=list)
    # The most that the relay allowed when it last objected, and when that was.
    connection_limit: int | None = None
    connection_limit_at: float = 0.0
    rate_limit: float | None = None
    rate_limit_at: float = 0.0
    # The first throttling since the relay last took mail at full speed.
    throttled_since: float | None = None

    @property
    def rate(self) -> float | None:
        if not self.samples:
            return None
        rate = sorted(self.samples)[3 * len(self.samples) // 4]
        return rate if rate > ASSUMED_RATE or len(self.samples) >= MIN_SLOW_SAMPLES else None

    def add_sample(self, rate: float, is_flat_out: bool) -> None:
        """Unless sending was flat out, the relay may take more, so only a new high counts."""
        if is_flat_out or rate > (self.rate or ASSUMED_RATE):
            self.samples = [*self.samples, rate][-KEPT_SAMPLES:]


def load(conn: Connection, settings: RelaySettings, now: float) -> Learnt:
    stored = get_value(conn, LEARNT_KEY)
    if not stored or stored["of"] != _mark(settings):
        return Learnt()
    learnt = Learnt(**stored["learnt"])
    if now - learnt.connection_limit_at > LIMIT_SECONDS:
        learnt.connection_limit = None
    if now - learnt.rate_limit_at > LIMIT_SECONDS:
        learnt.rate_limit = None
    return learnt


def store(conn: Connection, settings: RelaySettings, learnt: Learnt) -> None:
    set_value(conn, LEARNT_KEY, {"of": _mark(settings), "learnt": asdict(learnt)})


def expected_rate(
    conn: Connection, settings: RelaySettings, now: float, otherwise: float = ASSUMED_RATE
) -> float:
    """The messages a second that a plan can count on: those learnt, within the caps."""
    rate = load(conn, settings, now).rate or otherwise
    return min(rate, current_caps(conn, settings, now).rate or rate)


def _mark(settings: RelaySettings) -> str:
    """Shows a change that the environment made. A password could be guessed from its hash."""
    endpoint = settings.endpoint
    relay = asdict(replace(endpoint, password="")) if endpoint else None
    text = f"{relay} {settings.model_dump(exclude={'url'})}"
    return hashlib.sha256(text.encode()).hexdigest()[:16]
