"""Finds how many connections to keep to the relay, when the settings give no number."""

from dataclasses import dataclass

FIRST_CONNECTIONS = 8
# Under the 50 that Postfix allows one client by default.
USUAL_CONNECTIONS = 48
# Only for a distant relay that shows no strain, and shared among workers. Under Postfix's default
# of 100 for all clients.
MAX_CONNECTIONS = 96
# A connection to a distant relay carries fewer messages a second than this.
DISTANT_RATE = 50

# A size is measured for this long, and until each connection has carried a few messages.
MEASURE_SECONDS = 0.4
MESSAGES_A_CONNECTION = 3
# A distant relay shows no strain if each connection keeps this share of its rate as the pool
# grows. That is plain sooner, and the pool then grows in longer steps.
UNSTRAINED_SHARE = 0.7
UNSTRAINED_SECONDS = 0.15
UNSTRAINED_GROWTH = 4
# A larger pool is kept if it is this much faster.
MIN_GAIN = 1.05
# One that is not is measured for this long, so that a short stall does not pass for a limit.
DOUBT_SECONDS = 1.2
# Shares of the connections that are at work. A cap or a short queue leaves them idle.
GROW_ABOVE_BUSY = 0.5
SHRINK_BELOW_BUSY = 0.2
# The wait before the pool tries again to grow. It doubles with each try that fails.
FIRST_WAIT_SECONDS = 2.0
MAX_WAIT_SECONDS = 120.0
# The wait before a pool that has fallen to the usual number tries to pass it again.
PASS_USUAL_SECONDS = 600.0
# A limit that an earlier run met is tried again this long after it was met.
KNOWN_LIMIT_SECONDS = 30.0
# On the way back to an earlier size, each accepted message allows so many connections. So a relay
# that has since broken, or a wrong password, meets only the first few.
CONNECTIONS_A_MESSAGE = 4
# An earlier size that carries less than this share of its rate may be what slows the relay.
OUTDATED_SHARE = 0.5


@dataclass
class _Measurement:
    started_at: float
    accepted_before: int
    samples: int = 0
    busy: int = 0


class PoolSize:
    """Grows while that raises the rate, and falls when the relay objects or work is short.

    Times are on the monotonic clock.
    """

    def __init__(self, fixed: int | None, most: int = MAX_CONNECTIONS) -> None:
        self._is_fixed = fixed is not None
        self._most = self._ceiling = most
        self.size = fixed or FIRST_CONNECTIONS
        self.accepted = 0
        # Permanent refusals after the recipient's step, which no probe can check.
        self.late_refusals = 0
        # The size that this run has found best. Idle connections say nothing about it.
        self.proven: int | None = None
        # How many were open when the relay said that one more was too many, and when it last did.
        self.limit: int | None = None
        self.limit_met_at: float | None = None
        # Once a limit has kept the pool under the usual number, a larger size may be better.
        self.was_held_back = False
        self._resume_at_size = 0
        self._resumed_rate = 0.0
        self._measurement: _Measurement | None = None
        # The size and its rate before the last growth, until that is known to have helped.
        self._before: tuple[int, float] | None = None
        self._grow_at = 0.0
        self._pass_usual_at = 0.0
        self._wait = FIRST_WAIT_SECONDS

    def resume(self, size: int, rate: float = 0.0) -> None:
        """Returns to the size of an earlier run, which sent at `rate`, once mail is accepted."""
        self._resume_at_size, self._resumed_rate = size, rate

    def limit_to(self, connections: int) -> None:
        """Keeps within this worker's share of a limit. A number that is set is obeyed."""
        if not self._is_fixed:
            self._ceiling = max(1, min(connections, self._most))
            self.size = min(self.size, self._ceiling)

    def expect_limit(self, connections: int, met_at: float) -> None:
        """Keeps for a while within a limit that the relay has shown to another run."""
        if not self._is_fixed:
            most = min(self._note_limit(connections), USUAL_CONNECTIONS)
            if most < self._resume_at_size:
                self.resume(most)
            self._set(min(self.size, most))
            self._wait = max(self._wait, KNOWN_LIMIT_SECONDS)
            self._grow_at = met_at + self._wait

    @property
    def is_at_untried_limit(self) -> bool:
        """Whether all that holds the pool back is a limit that may have gone."""
        could_grow = self.size < min(self._ceiling, USUAL_CONNECTIONS)
        return could_grow and self.size == self.limit and self.limit_met_at is None

    def allows_in_flight(self, messages: int) -> bool:
        """Whether so many messages hold less than half a late refusal, on average.

        Only a later message can show that such a refusal is the recipient's own. So those among a
        campaign's last messages in flight stay in doubt, and five of them would make it wait.
        """
        return 2 * messages * self.late_refusals <= self.accepted

    def refused(self, others: int, now: float, *, is_limit: bool = False) -> None:
        """A connection has failed, while `others` are open or opening."""
        if self._is_fixed:
            return
        if is_limit:
            self._note_limit(others)
            self.limit_met_at = now
        if others < self.size:
            self._fall_back(min(max(others, 1), USUAL_CONNECTIONS), now)

    def observe(self, greeted: int, busy: int, now: float) -> None:
        """Takes one sample, several times a second, and resizes once it has enough."""
        if self._is_fixed:
            return
        self._pass_usual_at = self._pass_usual_at or now + KNOWN_LIMIT_SECONDS
        if self.size > FIRST_CONNECTIONS and not self.allows_in_flight(self.size):
            self._halve()
            self.proven = self.size
        elif self.size < min(self._resume_at_size, self._ceiling) and not self.late_refusals:
            allowed = max(self.size, CONNECTIONS_A_MESSAGE * self.accepted)
            self._set(min(self._resume_at_size, self._ceiling, allowed))
        elif self._measurement:
            self._measurement.samples += 1
            self._measurement.busy += busy
            self._judge(self._measurement, now)
        elif greeted >= self.size or busy < SHRINK_BELOW_BUSY * greeted:
            self._measurement = _Measurement(now, self.accepted)

    def _note_limit(self, connections: int) -> int:
        self.limit = max(1, connections)
        self.was_held_back |= self.limit < USUAL_CONNECTIONS
        return self.limit

    def _judge(self, measured: _Measurement, now: float) -> None:
        seconds, count = now - measured.started_at, self.accepted - measured.accepted_before
        if seconds < UNSTRAINED_SECONDS or count < MESSAGES_A_CONNECTION * self.size:
            return
        if self.limit is not None and self.size > self.limit:
            self.limit, self._before = None, None
        rate, busy_share = count / seconds, measured.busy / measured.samples / self.size
        is_unstrained = busy_share > GROW_ABOVE_BUSY and self._is_unstrained(rate, now)
        if seconds < MEASURE_SECONDS and not is_unstrained:
            return
        if busy_share > GROW_ABOVE_BUSY and rate < OUTDATED_SHARE * self._resumed_rate:
            if seconds >= DOUBT_SECONDS:
                self.resume(0)
                self._set(min(self.size, FIRST_CONNECTIONS))
        elif self._has_helped(rate):
            self._resize(rate, busy_share, is_unstrained, now)
        elif self._before and seconds >= DOUBT_SECONDS:
            self._fall_back(self._before[0], now)

    def _is_unstrained(self, rate: float, now: float) -> bool:
        each = rate / self.size
        if each >= DISTANT_RATE or self.limit is not None:
            return False
        if self._before:
            return each >= UNSTRAINED_SHARE * self._before[1] / self._before[0]
        if self.size >= USUAL_CONNECTIONS:
            return now >= self._pass_usual_at
        return self.size == FIRST_CONNECTIONS and not self._grow_at

    def _has_helped(self, rate: float) -> bool:
        if self._before is None:
            return True
        size, to_beat = self._before
        if self.size > USUAL_CONNECTIONS > size:
            # What the usual number could have carried.
            to_beat *= USUAL_CONNECTIONS / size
        return rate >= to_beat * MIN_GAIN

    def _resize(self, rate: float, busy_share: float, is_unstrained: bool, now: float) -> None:
        self._set(self.size)
        self._resumed_rate = 0.0
        if busy_share < SHRINK_BELOW_BUSY:
            self._halve()
        elif busy_share > GROW_ABOVE_BUSY:
            self.proven = self.size
            larger = min(self._larger(is_unstrained, now), self._ceiling)
            if larger > self.size and self.allows_in_flight(larger):
                self._before, self.size = (self.size, rate), larger

    def _larger(self, is_unstrained: bool, now: float) -> int:
        if is_unstrained:
            return UNSTRAINED_GROWTH * self.size
        larger = min(2 * self.size, USUAL_CONNECTIONS)
        if self.limit is None:
            return larger if now >= self._grow_at else self.size
        # One connection more is enough to see whether the limit still holds.
        return min(larger, self.limit + (now >= self._grow_at))

    def _halve(self) -> None:
        self.resume(0)
        self._set(min(self.size, max(self.size // 2, FIRST_CONNECTIONS)))

    def _fall_back(self, size: int, now: float) -> None:
        self._set(min(size, self._ceiling))
        self.proven = self.size
        self.resume(0)
        self._pass_usual_at = now + PASS_USUAL_SECONDS
        # Connections that are refused together count as one try.
        if now >= self._grow_at:
            self._grow_at = now + self._wait
            self._wait = min(2 * self._wait, MAX_WAIT_SECONDS)

    def _set(self, size: int) -> None:
        self.size, self._before, self._measurement = size, None, None
