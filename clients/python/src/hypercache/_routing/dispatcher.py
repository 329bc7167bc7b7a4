"""Routes operations to their owners, and retries them for as long as that is safe."""

from __future__ import annotations

import asyncio
import math
from typing import Any, Coroutine, Iterable

from xxhash import xxh32_intdigest

from .._errors import CacheError, client_closed, is_transient
from .._operations import Operation, release
from .._transport import Transport
from ..v1 import cache_pb2 as pb
from .call import Call, now_ms
from .connection import Connection
from .lane import Lane
from .link import Link
from .routes import PARTITION_COUNT, PARTITION_SHIFT, Routes, is_serving

# What a call costs besides its key and its value.
CALL_OVERHEAD_BYTES = 1024
SWEEP_MS = 10
RELEASE_TIMEOUT_MS = 1000
# gRPC reports a cancelled stream from a thread of its own, with nothing to await, and logs an error if the
# loop has closed by then.
WIND_DOWN_MS = 20


class Dispatcher:
    def __init__(self, endpoints: Iterable[str], transport: Transport, max_pending_bytes: int) -> None:
        self.transport = transport
        self.topology = pb.Topology()
        self.routes = Routes(self.topology, [])
        # Set when a link or the topology has changed, for whoever cleared it.
        self.has_changed = asyncio.Event()
        self.pending_bytes = 0
        self.is_closed = False
        self._max_pending_bytes = max_pending_bytes
        self._loop = asyncio.get_running_loop()
        self._tasks: set[asyncio.Task[None]] = set()
        self._in_flight = [0] * PARTITION_COUNT
        self._last_via: list[Connection | None] = [None] * PARTITION_COUNT
        # Only of the partitions that have calls held.
        self._lanes: dict[int, Lane] = {}
        self._sweeper: asyncio.TimerHandle | None = None
        self._sequence = 0
        # Since when no node can be reached.
        self._cut_off_at_ms = now_ms()
        self.links = {address: Link(address, True, self, self._reroute) for address in dict.fromkeys(endpoints)}

    def execute(self, op: Operation, timeout_ms: int) -> asyncio.Future[pb.OperationResult]:
        future: asyncio.Future[pb.OperationResult] = self._loop.create_future()
        if self.is_closed:
            future.set_exception(client_closed())
        elif self.pending_bytes >= self._max_pending_bytes:
            message = f"the client holds {self._max_pending_bytes} bytes of unanswered calls; await some first"
            future.set_exception(CacheError("OVERLOADED", message))
        else:
            partition = xxh32_intdigest(op.key) >> PARTITION_SHIFT
            self._sequence += 1
            self.pending_bytes += op.size + CALL_OVERHEAD_BYTES
            call = Call(op, future, partition, self._sequence, timeout_ms)
            connection = self.routes.first_choice(partition)
            shares_stream = self._in_flight[partition] == 0 or self._last_via[partition] is connection
            if connection is not None and shares_stream and partition not in self._lanes:
                self._send(call, connection)
            else:
                self._hold(call, 0)
        return future

    def release_lease(self, key: str, lease: int) -> None:
        """Nobody waits for it, or hears if it fails: a lease also runs out by itself."""
        self.execute(release(key, lease), RELEASE_TIMEOUT_MS).add_done_callback(lambda done: done.exception())

    def set_topology(self, topology: pb.Topology) -> None:
        if self.is_closed:
            return
        # A node with no partition table has not joined yet, or is on Redis, and knows only of itself.
        if topology.partitions:
            self._link_to(topology.members)
        self.topology = topology
        self._reroute()

    def has_route(self) -> bool:
        return bool(self.routes.all)

    def unreachable(self) -> CacheError:
        """Why no node can be reached. A refusal that waiting will not mend, as of the token, comes first."""
        errors = [link.error for link in self.links.values() if link.error is not None]
        for error in errors:
            if not is_transient(error):
                return CacheError(error.code, error.message)
        reasons = "; ".join(error.message for error in errors[:3]) or f"no answer from {', '.join(self.links)}"
        return CacheError("UNAVAILABLE", f"no node can be reached: {reasons}")

    def is_refused(self) -> bool:
        """Whether there is no route, and every endpoint gives a reason that waiting will not mend."""
        errors = (link.error for link in self.links.values() if link.is_endpoint)
        return not self.has_route() and all(error is not None and not is_transient(error) for error in errors)

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def close(self) -> None:
        """Calls that are still pending fail with CLOSED."""
        self.is_closed = True
        self._reroute()
        for link in self.links.values():
            link.close(client_closed("unknown"))
        while self._lanes:
            for call in self._lanes.popitem()[1].calls:
                self._give_up(call, client_closed())
        while self._tasks:
            await asyncio.wait(self._tasks)
        await asyncio.sleep(WIND_DOWN_MS / 1000)

    def on_success(self, call: Call, result: pb.OperationResult) -> None:
        lane = self._lanes.get(call.partition)
        if lane is not None and lane.has_overtaken(call) and call.op.is_repeatable and not call.repeated:
            # The retry of an earlier write is about to undo this call's place in the order.
            call.repeated = True
            call.may_be_applied = not call.op.is_read
            self._hold(call, 0)
        else:
            self.pending_bytes -= call.op.size + CALL_OVERHEAD_BYTES
            if not call.future.cancelled():
                call.future.set_result(result)
            elif result.get.lease:
                self.release_lease(call.op.message.get.key, result.get.lease)
        self._land(call.partition)

    def on_failure(self, call: Call, error: CacheError, connection: Connection) -> None:
        retry_at_ms = call.fail(error, now_ms())
        if error.code == "DRAINING":
            # Behind a load balancer, a new connection lands on another node.
            connection.retire(error)
        elif connection.state == "up" and error.code not in ("DEADLINE_EXCEEDED", "OVERLOADED"):
            call.refusals += 1
        if self.is_closed:
            self._give_up(call, client_closed())
        elif retry_at_ms is None or call.future.cancelled():
            self._give_up(call, error)
        else:
            self._hold(call, retry_at_ms)
        self._land(call.partition)

    def _send(self, call: Call, connection: Connection) -> None:
        self._in_flight[call.partition] += 1
        self._last_via[call.partition] = connection
        connection.enqueue(call)

    def _land(self, partition: int) -> None:
        self._in_flight[partition] -= 1
        if partition in self._lanes and self._in_flight[partition] == 0:
            self._open_lane(partition, now_ms())

    def _hold(self, call: Call, until_ms: float) -> None:
        if call.partition not in self._lanes:
            self._lanes[call.partition] = Lane(now_ms())
        self._lanes[call.partition].hold(call, until_ms)
        if self._sweeper is None:
            self._sweeper = self._loop.call_later(SWEEP_MS / 1000, self._sweep)

    def _open_lane(self, partition: int, now: float) -> None:
        if self.has_route() and self._lanes[partition].is_open(now, self._in_flight[partition]):
            calls = self._lanes.pop(partition).calls
            connection = self.routes.choose(partition, max(call.refusals for call in calls))
            for call in sorted(calls, key=lambda call: call.sequence):
                self._send(call, connection)

    def _sweep(self) -> None:
        now = now_ms()
        if self.has_route():
            error, outage_ms = CacheError("DEADLINE_EXCEEDED", "the call timed out waiting for its turn"), 0.0
        else:
            error, outage_ms = self.unreachable(), math.inf if self.is_refused() else now - self._cut_off_at_ms
        for partition, lane in list(self._lanes.items()):
            for call in lane.take_late(now, outage_ms):
                self._give_up(call, error)
            if lane.calls:
                self._open_lane(partition, now)
            else:
                del self._lanes[partition]
        self._sweeper = self._loop.call_later(SWEEP_MS / 1000, self._sweep) if self._lanes else None

    def _give_up(self, call: Call, error: CacheError) -> None:
        self.pending_bytes -= call.op.size + CALL_OVERHEAD_BYTES
        if not call.future.cancelled():
            call.future.set_exception(call.final_error(error))

    def _reroute(self) -> None:
        if self.has_route():
            self._cut_off_at_ms = now_ms()
        self.routes = Routes(self.topology, [] if self.is_closed else self.links.values())
        self.has_changed.set()

    def _link_to(self, members: Iterable[pb.Member]) -> None:
        """Members that are said to be down keep their links: the node that says so may be the one cut off."""
        was_serving = {member.address for member in self.topology.members if is_serving(member)}
        by_address = {member.address: member for member in members if member.address}
        for address, member in by_address.items():
            if address not in self.links:
                self.links[address] = Link(address, False, self, self._reroute)
            elif is_serving(member) and address not in was_serving:
                self.links[address].hurry()
        for address, link in list(self.links.items()):
            if not link.is_endpoint and address not in by_address:
                del self.links[address]
                link.close(CacheError("UNAVAILABLE", f"{address} has left the cluster", "unknown"))
