"""Learns the relay's rate limit from its throttling replies.

Each worker learns its own share, so the shares of several workers add up to the limit. Times
here are Unix times.
"""

import math
from collections import deque

from app.relay.rate_limits import Allowance

MIN_RATE = 0.5
# The rate is measured over a second, or over this many messages if that is longer.
MEASURED_MESSAGES = 4
# A throttling reply lowers the rate only within so many accepted messages of another. Stray ones
# would otherwise lower it step by step, though the relay sets no limit.
STRAY_AFTER_MESSAGES = 10
# After a cut the rate rises by exp((t / RISE_SECONDS)²): 8% in 4 s, and twofold in 12 s. So it
# stays close to a limit that holds, and soon leaves behind one that has gone.
RISE_SECONDS = 14
FORGET_SECONDS = 60
# A relay that has throttled every message for this long is not just limiting the rate.
MAX_THROTTLED_SECONDS = 5


class LearntRate:
    def __init__(self) -> None:
        self._accepted_at: deque[float] = deque()
        self._rate_at_cut: float | None = None
        self._cut_at = 0.0
        self._last_slot = 0.0
        self._throttled_since: float | None = None
        self._accepted_in_a_row = STRAY_AFTER_MESSAGES
        self.has_accepted = False
        # What the relay was taking at the last cut, if it took anything, and when that was.
        self.limit: float | None = None
        self.limit_met_at: float | None = None

    def expect_limit(self, rate: float, now: float) -> None:
        """Starts from a limit that the relay has shown to another run, and rises as after a cut."""
        self._rate_at_cut, self._cut_at = max(rate, MIN_RATE), now

    def rate(self, now: float) -> float | None:
        """Messages a second. None while the relay sets no limit."""
        age = abs(now - self._cut_at)
        if self._rate_at_cut is None or age > FORGET_SECONDS:
            return None
        return self._rate_at_cut * math.exp((age / RISE_SECONDS) ** 2)

    def accepted(self, now: float) -> None:
        self.has_accepted, self._throttled_since = True, None
        self._accepted_in_a_row += 1
        self._accepted_at.append(now)
        while self._accepted_at[0] < now - MEASURED_MESSAGES / MIN_RATE:
            self._accepted_at.popleft()

    def throttled(self, now: float) -> bool:
        """Cuts the rate to what the relay has lately accepted. False if slowing down is no use."""
        self._throttled_since = self._throttled_since or now
        if now - self._throttled_since > MAX_THROTTLED_SECONDS:
            self._rate_at_cut = None
            return False
        is_stray, self._accepted_in_a_row = self._accepted_in_a_row >= STRAY_AFTER_MESSAGES, 0
        if is_stray:
            return True
        rate = self.rate(now) or math.inf
        seconds = max(1.0, MEASURED_MESSAGES / rate)
        # Sooner than that, the reply may be to a message sent at the rate before the last cut.
        if abs(now - self._cut_at) >= seconds:
            measured = sum(at > now - seconds for at in self._accepted_at) / seconds
            self._rate_at_cut, self._cut_at = max(min(measured, rate), MIN_RATE), now
            self._last_slot = now
            if measured >= MIN_RATE:
                self.limit, self.limit_met_at = self._rate_at_cut, now
        return True

    def narrow(self, allowed: Allowance, now: float) -> Allowance:
        """The part of `allowed` that the learnt rate leaves. `spend` must follow."""
        rate = self.rate(now)
        if rate is None or allowed.day_is_spent or allowed.gap >= 1 / rate:
            return allowed
        return allowed.paced(rate, self._last_slot, now)

    def spend(self, allowed: Allowance, count: int) -> None:
        if count:
            self._last_slot = allowed.slot(count - 1)
