"""One Pipeline stream to one node."""

from __future__ import annotations

import asyncio
import contextlib
import math
from collections import deque
from typing import Any, Callable, Coroutine, Literal, Protocol

import grpc

from .._errors import CacheError, from_failed_call, from_message
from .._operations import MIB
from .._transport import Metadata, Transport
from ..v1 import cache_pb2 as pb
from ..v1.cache_pb2_grpc import CacheServiceStub
from .call import ATTEMPT_TIMEOUT_MS, Call, now_ms

# Small enough that the node works on one batch while the client fills the next.
BATCH_OPERATIONS = 128
BATCH_BYTES = 256 * 1024
# Past these, calls wait in the queue, where the time of their attempt has not begun to run.
MAX_SENT_OPERATIONS = 4096
MAX_SENT_BYTES = 4 * MIB
ID_MASK = 2**32 - 1

# Silence is counted in ticks, not read from the clock, so that a blocked event loop is not the node's fault.
TICK_MS = 50
PING_AFTER_MS = 150
CONNECT_TIMEOUT_MS = 3000


class Host(Protocol):
    transport: Transport

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Runs a task that closing waits for."""

    def on_success(self, call: Call, result: pb.OperationResult) -> None:
        """Every call that was given to `enqueue` comes back once: here, or in `on_failure`."""

    def on_failure(self, call: Call, error: CacheError, connection: Connection) -> None:
        """The attempt failed, or was never made."""

    def release_lease(self, key: str, lease: int) -> None:
        """For a lease that was granted to a call which had already been given up."""

    def has_route(self) -> bool:
        """Whether a call taken off a silent connection would have anywhere to go."""


class Connection:
    """Packs calls into batches and matches the results.

    It is up from the node's first reply until it is retired. A retired one takes no more calls, but still
    listens for the answers that it is owed, and closes after the last.
    """

    # Both are set before it is up.
    stub: CacheServiceStub
    metadata: Metadata

    def __init__(
        self,
        address: str,
        host: Host,
        on_up: Callable[[Connection], None],
        on_retired: Callable[[Connection, CacheError], None],
    ) -> None:
        self.address = address
        # The node's id, once it has answered.
        self.node = ""
        self.state: Literal["connecting", "up", "retired", "closed"] = "connecting"
        self._host = host
        self._on_up = on_up
        self._on_retired = on_retired

        self._queue: deque[Call] = deque()
        self._sent: dict[int, Call] = {}
        self._sent_bytes = 0
        self._last_id = 0
        # By id, the keys of calls that asked for a lease and were given up. The node may still grant it.
        self._forsaken: dict[int, str] = {}
        # How far the node's clock is ahead of ours, at least.
        self._offset_ms = -math.inf

        self._has_work = asyncio.Event()
        self._is_closed = asyncio.Event()
        self._ping_is_due = self._ping_is_owed = False
        self._silent_ms = 0
        self._skipped_tick = False
        self._ticker: asyncio.TimerHandle | None = None
        self._ping()
        host.spawn(self._run())

    def enqueue(self, call: Call) -> None:
        """Only while it is up."""
        if not self._queue:
            self._has_work.set()
        self._queue.append(call)

    def probe(self) -> None:
        """Finds out whether the node is still there, when nothing else would."""
        if self.state == "up":
            self._ping()

    def retire(self, error: CacheError) -> None:
        if self.state in ("retired", "closed"):
            return
        self.state = "retired"
        self._on_retired(self, error)
        self._give_up_unsent(lambda call: True, CacheError("UNAVAILABLE", error.message))
        self._close_if_spent()

    def close(self, error: CacheError) -> None:
        """The calls that were sent and not answered fail with `error`."""
        self.retire(error)
        self._give_up_sent(lambda call: True, error)

    async def _run(self) -> None:
        try:
            self.metadata = self._host.transport.metadata()
            channel = self._host.transport.open_channel(self.address)
        except CacheError as error:
            return self.close(error)
        async with channel:
            self.stub = CacheServiceStub(channel)
            stream = self.stub.Pipeline(metadata=self.metadata)
            tasks = [self._host.spawn(self._read(stream)), self._host.spawn(self._write(stream))]
            try:
                await self._is_closed.wait()
            finally:
                stream.cancel()
                for task in tasks:
                    task.cancel()

    async def _read(self, stream: grpc.aio.StreamStreamCall) -> None:
        error = CacheError("UNAVAILABLE", f"the stream to {self.address} ended", "unknown")
        try:
            while (reply := await stream.read()) is not grpc.aio.EOF:
                self._on_reply(reply)
        except grpc.aio.AioRpcError as failure:
            error = from_failed_call(failure, self.address)
        self.close(error)

    async def _write(self, stream: grpc.aio.StreamStreamCall) -> None:
        # A write fails only once the stream has ended, and the reader reports why.
        with contextlib.suppress(grpc.RpcError, grpc.aio.BaseError, asyncio.InvalidStateError):
            while True:
                await self._has_work.wait()
                self._has_work.clear()
                while (batch := self._take_batch()) or self._ping_is_due:
                    if not batch:
                        self._ping_is_due = False
                    await stream.write(pb.PipelineRequest(operations=batch))

    def _take_batch(self) -> list[pb.Operation]:
        batch: list[pb.Operation] = []
        queue, sent, now = self._queue, self._sent, now_ms()
        full_at_bytes = min(self._sent_bytes + BATCH_BYTES, MAX_SENT_BYTES)
        for _ in range(min(len(queue), BATCH_OPERATIONS, MAX_SENT_OPERATIONS - len(sent))):
            if self._sent_bytes >= full_at_bytes:
                break
            call = queue.popleft()
            self._last_id = attempt_id = (self._last_id + 1) & ID_MASK
            self._sent_bytes += call.op.size
            sent[attempt_id] = call
            batch.append(call.begin(attempt_id, now, self._sent_bytes, self._offset_ms))
        if batch:
            self._keep_ticking()
        return batch

    def _on_reply(self, reply: pb.PipelineResponse) -> None:
        self._observe_clock(reply)
        self._silent_ms = 0
        self._ping_is_owed = self._skipped_tick = False
        if self.state == "connecting":
            self.node = reply.node
            self.state = "up"
            self._on_up(self)
        for result in reply.results:
            call = self._sent.pop(result.id, None)
            if call is None:
                self._on_late_result(result)
                continue
            self._sent_bytes -= call.op.size
            if result.HasField("error"):
                self._host.on_failure(call, from_message(result.error), self)
            else:
                self._host.on_success(call, result)
        if self._queue:
            self._has_work.set()
        self._close_if_spent()

    def _observe_clock(self, reply: pb.PipelineResponse) -> None:
        """A reply was stamped before we read it, so each gives a lower bound, and we keep the best.

        Erring low is the safe side: the node sees a deadline pass no later than we do.
        """
        at_least = reply.time_ms - now_ms()
        asker = self._sent.get(reply.results[0].id) if reply.results else None
        # The node rounds its time down. An offset above this bound means that its clock has fallen back.
        at_most = math.inf if asker is None else reply.time_ms + 1 - asker.sent_at_ms
        if not at_least <= self._offset_ms <= at_most:
            self._offset_ms = at_least

    def _on_late_result(self, result: pb.OperationResult) -> None:
        key = self._forsaken.pop(result.id, None)
        if key is not None and result.get.lease:
            self._host.release_lease(key, result.get.lease)

    def _give_up_unsent(self, matches: Callable[[Call], bool], error: CacheError) -> None:
        calls, self._queue = self._queue, deque(call for call in self._queue if not matches(call))
        for call in filter(matches, calls):
            self._host.on_failure(call, error, self)

    def _give_up_sent(self, matches: Callable[[Call], bool], error: CacheError) -> None:
        for attempt_id in [attempt_id for attempt_id, call in self._sent.items() if matches(call)]:
            call = self._sent.pop(attempt_id)
            self._sent_bytes -= call.op.size
            if call.op.message.get.lease_ms and len(self._forsaken) < MAX_SENT_OPERATIONS:
                self._forsaken[attempt_id] = call.op.message.get.key
            self._host.on_failure(call, error, self)
        self._close_if_spent()

    def _close_if_spent(self) -> None:
        if self.state == "retired" and not self._sent:
            self.state = "closed"
            self._is_closed.set()

    def _ping(self) -> None:
        """A node that is alive answers an empty batch at once, however long its operations take."""
        if not self._ping_is_owed:
            self._ping_is_due = self._ping_is_owed = True
            self._has_work.set()
            self._keep_ticking()

    def _keep_ticking(self) -> None:
        if self._ticker is None:
            self._ticker = asyncio.get_running_loop().call_later(TICK_MS / 1000, self._tick, now_ms() + TICK_MS)

    def _tick(self, due_ms: float) -> None:
        self._ticker = None
        if self.state == "closed" or not (self._sent or self._queue or self._ping_is_owed):
            return
        self._keep_ticking()
        now = now_ms()
        # After the loop was blocked, answers may be waiting. They get one tick to be read.
        self._skipped_tick = now - due_ms > TICK_MS and not self._skipped_tick
        if self._skipped_tick:
            return
        self._silent_ms += TICK_MS
        if self._silent_ms >= PING_AFTER_MS:
            self._ping()
        if self._silent_ms > ATTEMPT_TIMEOUT_MS and self._silent_ms > self._patience_ms():
            self._on_silence()
        self._expire_calls(now)

    def _patience_ms(self) -> int:
        if self.state == "connecting":
            return CONNECT_TIMEOUT_MS
        return max((call.patience_ms(self._sent_bytes) for call in self._sent.values()), default=0)

    def _on_silence(self) -> None:
        message = f"{self.address} has not answered for {self._silent_ms} ms"
        self.retire(CacheError("UNAVAILABLE", message))
        if self._host.has_route():
            error = CacheError("DEADLINE_EXCEEDED", message, "unknown")
            self._give_up_sent(lambda call: call.op.is_repeatable, error)

    def _expire_calls(self, now: float) -> None:
        def is_late(call: Call) -> bool:
            return call.ends_at_ms <= now

        message = f"{self.address} did not answer within the call's timeout"
        self._give_up_unsent(is_late, CacheError("DEADLINE_EXCEEDED", message))
        self._give_up_sent(is_late, CacheError("DEADLINE_EXCEEDED", message, "unknown"))
        if self._queue:
            self._has_work.set()
