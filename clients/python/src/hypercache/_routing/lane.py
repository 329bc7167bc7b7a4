"""The order of calls across retries."""

from __future__ import annotations

import math

from .call import ATTEMPT_TIMEOUT_MS, Call


class Lane:
    """Keeps one partition's calls in the order they were made.

    A stream does that by itself, so while they share one the partition has no lane. When one must be tried
    again, or the route changes, they are held here until those in flight have come back, and then go out
    together, in order.
    """

    def __init__(self, now: float) -> None:
        self.calls: list[Call] = []
        self._held_since_ms = now
        self._opens_at_ms = now
        self._first_end_ms = self._shortest_timeout_ms = math.inf
        # For each key with a failed write among the held calls, the sequence of the earliest.
        self._failed_writes: dict[bytes, int] = {}

    def hold(self, call: Call, until_ms: float) -> None:
        self.calls.append(call)
        self._opens_at_ms = max(self._opens_at_ms, until_ms)
        self._first_end_ms = min(self._first_end_ms, call.ends_at_ms)
        self._shortest_timeout_ms = min(self._shortest_timeout_ms, call.timeout_ms)
        if call.failures > 0 and not call.op.is_read and not self.has_overtaken(call):
            self._failed_writes[call.op.key] = call.sequence

    def has_overtaken(self, call: Call) -> bool:
        """Whether an earlier write of the call's key is waiting for another try."""
        return self._failed_writes.get(call.op.key, math.inf) < call.sequence

    def is_open(self, now: float, in_flight: int) -> bool:
        """A call that is stuck in flight holds the others up for one attempt's time, and no longer."""
        return now >= self._opens_at_ms and (in_flight == 0 or now >= self._held_since_ms + ATTEMPT_TIMEOUT_MS)

    def take_late(self, now: float, outage_ms: float) -> list[Call]:
        """The calls whose time is up, or whose timeout is no longer than the outage has been."""
        if now < self._first_end_ms and outage_ms < self._shortest_timeout_ms:
            return []
        calls, self.calls, self._failed_writes = self.calls, [], {}
        self._first_end_ms = self._shortest_timeout_ms = math.inf
        late = []
        for call in calls:
            if call.ends_at_ms <= now or call.timeout_ms <= outage_ms:
                late.append(call)
            else:
                self.hold(call, self._opens_at_ms)
        return late
