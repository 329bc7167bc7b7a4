"""The client's work in the background: it follows the topology, and keeps its links fresh."""

from __future__ import annotations

import asyncio
import contextlib
import itertools

import grpc

from .._errors import CacheError, from_failed_call, is_transient
from ..v1 import cache_pb2 as pb
from .connection import Connection
from .dispatcher import Dispatcher
from .routes import is_serving

# How long a node whose view is in doubt is followed before another is asked.
SECOND_OPINION_SECONDS = 0.5
RESUBSCRIBE_SECONDS = 0.1
CHECK_LINKS_SECONDS = 5


class Upkeep:
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._refusal: CacheError | None = None
        self._tasks = [dispatcher.spawn(self._follow_topology()), dispatcher.spawn(self._check_links())]

    async def until_ready(self, timeout_ms: int) -> None:
        """Until a node has described the cluster. It gives up early when waiting cannot help."""
        dispatcher = self._dispatcher
        ends_at = asyncio.get_running_loop().time() + timeout_ms / 1000
        while not dispatcher.topology.node:
            if self._refusal is not None:
                raise self._refusal
            if dispatcher.is_refused() or dispatcher.is_closed or asyncio.get_running_loop().time() >= ends_at:
                raise dispatcher.unreachable()
            await asyncio.sleep(0.005)

    def stop(self) -> None:
        for task in self._tasks:
            task.cancel()

    async def _follow_topology(self) -> None:
        """Any node may be asked, because the one that calls the others dead may be the one that is wrong."""
        dispatcher = self._dispatcher
        for turn in itertools.count():
            while not dispatcher.has_route():
                dispatcher.has_changed.clear()
                await dispatcher.has_changed.wait()
            connection = dispatcher.routes.all[turn % len(dispatcher.routes.all)]
            reading = dispatcher.spawn(self._read_topologies(connection))
            try:
                while not reading.done() and connection.state == "up":
                    await asyncio.wait([reading], timeout=SECOND_OPINION_SECONDS)
                    if _is_in_doubt(dispatcher.topology) and len(dispatcher.routes.all) > 1:
                        break
            finally:
                reading.cancel()
            await asyncio.sleep(RESUBSCRIBE_SECONDS)

    async def _read_topologies(self, connection: Connection) -> None:
        if connection.state != "up":
            return
        stream = connection.stub.WatchTopology(pb.WatchTopologyRequest(), metadata=connection.metadata)
        try:
            while (topology := await stream.read()) is not grpc.aio.EOF:
                self._dispatcher.set_topology(topology)
        except grpc.aio.AioRpcError as failure:
            error = from_failed_call(failure, connection.address)
            self._refusal = None if is_transient(error) else error
        finally:
            stream.cancel()

    async def _check_links(self) -> None:
        """Pings, so that a dead link is found while it is idle and a proxy does not close a live one.

        A stream lives no longer than the token that opened it, and would end with its writes in doubt. So
        when the token changes, each stream is replaced while both tokens still work.
        """
        while True:
            await asyncio.sleep(CHECK_LINKS_SECONDS)
            metadata = None
            # A token function that fails is reported by the next connection that needs it.
            with contextlib.suppress(CacheError):
                metadata = self._dispatcher.transport.metadata()
            for link in self._dispatcher.links.values():
                if link.connection is not None:
                    link.connection.probe()
                    if metadata not in (None, link.connection.metadata):
                        link.renew()


def _is_in_doubt(topology: pb.Topology) -> bool:
    """Of a node that is not serving, or that hears from no majority."""
    members = topology.members
    alive = sum(member.state == pb.MEMBER_STATE_ALIVE for member in members)
    serves = any(member.id == topology.node and is_serving(member) for member in members)
    return bool(members) and (2 * alive <= len(members) or not serves)
