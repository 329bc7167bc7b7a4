"""The retry rules, against a node that fails as each test tells it to."""

import asyncio
import time
import unittest

import grpc

from hypercache import AsyncClient, CacheError
from hypercache.v1 import cache_pb2 as pb
from hypercache.v1 import cache_pb2_grpc

REFUSED = pb.Error(code="UNAVAILABLE", outcome=pb.OUTCOME_NOT_APPLIED)
IN_DOUBT = pb.Error(code="UNAVAILABLE", outcome=pb.OUTCOME_UNKNOWN)
CUT = "the stream breaks"


def node_time_ms():
    """Far from the client's clock."""
    return int(time.monotonic() * 1000) + 10**10


class Node(cache_pb2_grpc.CacheServiceServicer):
    def __init__(self):
        # What the next operations meet with. Those after them succeed.
        self.faults = []
        self.seen = []
        self.arrivals_ms = []
        self.tokens = []

    async def Pipeline(self, requests, context):
        self.tokens.append(dict(context.invocation_metadata()).get("authorization"))
        async for request in requests:
            results = []
            for op in request.operations:
                self.seen.append(op)
                self.arrivals_ms.append(node_time_ms())
                fault = self.faults.pop(0) if self.faults else None
                if fault is CUT:
                    await context.abort(grpc.StatusCode.INTERNAL)
                results.append(pb.OperationResult(id=op.id, error=fault))
            yield pb.PipelineResponse(node="n", time_ms=node_time_ms(), results=results)

    async def WatchTopology(self, request, context):
        yield pb.Topology(node="n")
        await asyncio.Future()


class Retries(unittest.IsolatedAsyncioTestCase):
    async def asyncSetUp(self):
        self.node, self.server, self.token = Node(), grpc.aio.server(), "first"
        cache_pb2_grpc.add_CacheServiceServicer_to_server(self.node, self.server)
        self.endpoints = [f"127.0.0.1:{self.server.add_insecure_port('127.0.0.1:0')}"]
        await self.server.start()
        self.addAsyncCleanup(self.server.stop, None)
        self.cache = await AsyncClient(self.endpoints, token=lambda: self.token, timeout_ms=30_000).connect()
        self.addAsyncCleanup(self.cache.close)

    async def failure_of(self, call):
        with self.assertRaises(CacheError) as caught:
            await call
        return caught.exception.code, caught.exception.outcome

    async def test_a_write_in_doubt_is_repeated_only_after_its_deadline(self):
        for fault in (IN_DOUBT, CUT):
            self.node.faults, self.node.seen, self.node.arrivals_ms = [fault], [], []
            began_ms = node_time_ms()
            await self.cache.set("k", "v")
            first, second = self.node.seen[:2]
            self.assertEqual((first.not_before_ms, second.not_before_ms), (0, first.deadline_ms))
            self.assertTrue(began_ms - 10_000 < first.deadline_ms <= self.node.arrivals_ms[1])

    async def test_other_writes_are_repeated_only_if_they_were_not_applied(self):
        cache = self.cache
        for write in [
            lambda: cache.increment("k"),
            lambda: cache.touch("k", 1),
            lambda: cache.get_or_set("k", "v"),
            lambda: cache.set("k", "v", if_absent=True),
            lambda: cache.set("k", "v", if_version=1),
            lambda: cache.delete("k", if_version=1),
        ]:
            for fault in (IN_DOUBT, CUT):
                self.node.faults, self.node.seen = [REFUSED, fault], []
                self.assertEqual(await self.failure_of(write()), ("UNAVAILABLE", "unknown"))
                self.assertEqual(len(self.node.seen), 2)

    async def test_one_attempt_in_doubt_leaves_the_call_in_doubt(self):
        self.node.faults = [IN_DOUBT, pb.Error(code="NO_ROOM", outcome=pb.OUTCOME_NOT_APPLIED)]
        self.assertEqual(await self.failure_of(self.cache.set("k", "v")), ("NO_ROOM", "unknown"))

    async def test_a_retry_does_not_undo_a_later_write(self):
        self.node.faults = [REFUSED]
        await asyncio.gather(self.cache.set("k", "1"), self.cache.set("k", "2"))
        self.assertEqual([op.set.value for op in self.node.seen], [b"1", b"2", b"1", b"2"])

    async def test_a_new_token_opens_a_new_stream(self):
        self.token = "second"
        for _ in range(3000):
            if "Bearer second" not in self.node.tokens:
                await self.cache.increment("k")
                await asyncio.sleep(0.01)
        self.assertEqual([self.node.tokens[0], self.node.tokens[-1]], ["Bearer first", "Bearer second"])

    async def test_an_outage_is_an_error_and_loaders_still_run(self):
        async def load(key):
            return "loaded"

        await self.server.stop(None)
        unavailable = ("UNAVAILABLE", "not-applied")
        self.assertEqual(await self.failure_of(self.cache.get("k", timeout_ms=1000)), unavailable)
        self.assertEqual(await self.failure_of(AsyncClient(self.endpoints, timeout_ms=100).connect()), unavailable)
        async with AsyncClient(self.endpoints, timeout_ms=100, require_ready=False) as cache:
            with self.assertLogs("hypercache"):
                self.assertEqual(await cache.get_or_load("k", load), b"loaded")
