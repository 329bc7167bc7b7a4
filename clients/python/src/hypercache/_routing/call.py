"""One operation through all its attempts, and the rules for trying again."""

from __future__ import annotations

import asyncio
import random
import time

from .._errors import CacheError, is_transient
from .._operations import Operation
from ..v1 import cache_pb2 as pb

ATTEMPT_TIMEOUT_MS = 500
MAX_BACKOFF_MS = 200
# An attempt that ran out of time is followed by one twice as long, this many times at most.
MAX_DOUBLINGS = 3


def now_ms() -> float:
    return time.monotonic() * 1000


def backoff_ms(failures: int) -> float:
    return 0 if failures <= 1 else min(MAX_BACKOFF_MS, 2 << min(failures, 10)) * random.uniform(0.5, 1)


class Call:
    # Most calls succeed at once, and never set these.
    failures = 0
    # How many nodes have turned it away, which is how far down the list of nodes it tries next.
    refusals = 0
    may_be_applied = False
    # Whether it was sent again only to stay behind an earlier write.
    repeated = False
    _timeouts = 0
    _last_error: CacheError | None = None

    # Of the present attempt.
    sent_at_ms: float
    _attempt_ends_at_ms: float

    def __init__(
        self,
        op: Operation,
        future: asyncio.Future[pb.OperationResult],
        partition: int,
        sequence: int,
        timeout_ms: int,
    ) -> None:
        self.op = op
        self.future = future
        self.partition = partition
        self.sequence = sequence
        self.timeout_ms = timeout_ms
        self.ends_at_ms = now_ms() + timeout_ms

    def patience_ms(self, bytes_ahead: int) -> int:
        """How long an attempt may take: a millisecond more for each 8 KiB that must reach the node first."""
        return (ATTEMPT_TIMEOUT_MS + (bytes_ahead >> 13)) << self._timeouts

    def begin(self, attempt_id: int, now: float, bytes_ahead: int, node_offset_ms: float) -> pb.Operation:
        """What cannot be repeated has one attempt, so that attempt has all the time there is."""
        ends_at_ms = self.ends_at_ms
        if self.op.is_repeatable:
            ends_at_ms = min(now + self.patience_ms(bytes_ahead), ends_at_ms)
        self.sent_at_ms = now
        self._attempt_ends_at_ms = ends_at_ms
        message = self.op.message
        message.id = attempt_id
        message.deadline_ms = max(1, int(ends_at_ms + node_offset_ms))
        return message

    def fail(self, error: CacheError, now: float) -> float | None:
        """Records a failed attempt. Returns when the next may start, or None when none may."""
        may_be_taken = error.outcome == "unknown" and not self.op.is_read
        self.may_be_applied |= may_be_taken
        self.failures += 1
        if error.code == "DEADLINE_EXCEEDED":
            self._timeouts = min(self._timeouts + 1, MAX_DOUBLINGS)
        # The last attempt is cut short by the call's end, so an earlier failure says more about why.
        if error.code != "DEADLINE_EXCEEDED" or self._last_error is None:
            self._last_error = error
        if not is_transient(error) or (may_be_taken and not self.op.is_repeatable):
            return None

        retry_at_ms = now + backoff_ms(self.failures)
        if may_be_taken:
            # Until its deadline the attempt may still land, and would then overwrite whatever came after.
            retry_at_ms = max(retry_at_ms, self._attempt_ends_at_ms)
            message = self.op.message
            message.not_before_ms = max(message.not_before_ms, message.deadline_ms)
        return retry_at_ms if retry_at_ms < self.ends_at_ms else None

    def final_error(self, error: CacheError) -> CacheError:
        """The error to give up with. Its outcome is unknown if that of any attempt was."""
        cause = (self._last_error or error) if error.code == "DEADLINE_EXCEEDED" else error
        return CacheError(cause.code, cause.message, "unknown" if self.may_be_applied else "not-applied")
