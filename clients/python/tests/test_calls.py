"""Each call, against the cluster in ENDPOINTS. test/ecosystem/python.test.ts starts it."""

import asyncio
import os
import pickle
import threading
import unittest
from concurrent.futures import ThreadPoolExecutor

from hypercache import AsyncClient, CacheError, Client
from hypercache._operations import get

ENDPOINTS = os.environ["ENDPOINTS"].split(",")
PATIENT_MS = 30_000


class WithClient(unittest.IsolatedAsyncioTestCase):
    async def asyncSetUp(self):
        asyncio.get_running_loop().set_debug(False)
        self.cache = await self.connect()

    async def connect(self, **options):
        cache = await AsyncClient(ENDPOINTS[:1], timeout_ms=PATIENT_MS, **options).connect()
        self.addAsyncCleanup(cache.close)
        return cache

    async def assertFails(self, call, code, outcome="not-applied"):
        with self.assertRaises(CacheError) as caught:
            await call
        self.assertEqual((caught.exception.code, caught.exception.outcome), (code, outcome))
        return caught.exception


class Calls(WithClient):
    async def test_values_come_back_as_bytes(self):
        for value in [b"", b"\x00\xff", bytearray(b"a"), memoryview(b"b"), bytes(5_000_000)]:
            await self.cache.set("日本語", value)
            self.assertEqual(await self.cache.get("日本語"), value)
        await self.cache.set("日本語", "é")
        self.assertEqual(await self.cache.get("日本語", consistency="all"), "é".encode())
        self.assertTrue(await self.cache.has("日本語"))
        await self.cache.delete("日本語")
        self.assertEqual([await self.cache.get("日本語"), await self.cache.has("日本語")], [None, False])

    async def test_conditions_and_expiry(self):
        cache = self.cache
        self.assertEqual([await cache.set("c", v, if_absent=True, pinned=True) for v in "12"], [True, False])
        item = await cache.get_item("c")
        self.assertEqual((item.key, item.value, item.ttl_ms, item.pinned), ("c", b"1", 0, True))
        self.assertEqual([await cache.set("c", v, if_version=item.version) for v in "34"], [True, False])
        self.assertFalse(await cache.delete("c", if_version=item.version))
        self.assertEqual(await cache.get_or_set("c", "5"), b"3")
        self.assertEqual([await cache.touch(key, 90_000) for key in ("c", "absent")], [True, False])
        self.assertTrue(0 < (await cache.get_item("c")).ttl_ms <= 90_000)

    async def test_counters(self):
        counts = await asyncio.gather(*(self.cache.increment("n") for _ in range(300)))
        self.assertEqual(sorted(counts), list(range(1, 301)))
        self.assertEqual(await self.cache.increment("n", -301), -1)
        await self.cache.set("n", "text")
        error = await self.assertFails(self.cache.increment("n"), "NOT_A_NUMBER")
        self.assertEqual(pickle.loads(pickle.dumps(error)).code, "NOT_A_NUMBER")

    async def test_batches_scan_and_clear(self):
        cache = await self.connect(max_pending_bytes=200_000)
        entries = {f"b:{n}": str(n).encode() for n in range(1200)}
        self.assertEqual(await cache.set_many(entries), [True] * 1200)
        self.assertEqual(await cache.get_many([*entries, "absent"]), [*entries.values(), None])
        self.assertEqual({item.key: item.value async for item in cache.scan_items("b:", page_size=500)}, entries)
        await cache.delete_many(["b:10", "b:11"])
        self.assertEqual(len([key async for key in cache.scan("b:", match="*:1?")]), 8)
        await cache.clear("b:")
        self.assertEqual([key async for key in cache.scan("b:")], [])
        await self.assertFails(cache.set_many([("b:stored", "v"), (" ", "v")]), "BAD_REQUEST", "unknown")

    async def test_keys_go_to_their_primaries(self):
        # Only the raw result tells: it names a node when the one that was asked had to forward.
        async def is_direct():
            calls = (self.cache._execute(get(f"r:{n}", None), None) for n in range(200))
            return all(result.get.node == "" for result in await asyncio.gather(*calls))

        async def until_linked():
            while not await is_direct():
                await asyncio.sleep(0.02)

        await asyncio.wait_for(until_linked(), 20)

    async def test_bad_input_fails_alone(self):
        cache = self.cache
        for call in [
            cache.get(""),
            cache.get(b"k"),
            cache.get("\ud800"),
            cache.get("k" * 8193),
            cache.get("k", consistency="most"),
            cache.get("k", timeout_ms=0),
            cache.get_many("keys"),
            cache.set("k", 7),
            cache.set("k", "v", ttl_ms=-1),
            cache.set("k", "v", if_version=0),
            cache.set("k", "v", if_version=1, if_absent=True),
            cache.increment("k", 2**53),
            cache.clear(""),
            cache.clear("k", all=True),
            AsyncClient(ENDPOINTS).get("k"),
        ]:
            await self.assertFails(call, "BAD_REQUEST")
        await self.assertFails(cache.set("k", bytes(40_000_000)), "TOO_LARGE")
        self.assertIsNone(await cache.get("k"))
        for endpoints in ["host:1", [], ["host"], ["http://host:1"], ["host:65536"]]:
            self.assertRaises(CacheError, AsyncClient, endpoints)

    async def test_pending_calls_are_limited(self):
        cache = await self.connect(max_pending_bytes=10_000)
        results = await asyncio.gather(*(cache.get("absent") for _ in range(20)), return_exceptions=True)
        self.assertEqual([result and result.code for result in results], [None] * 10 + ["OVERLOADED"] * 10)
        self.assertIsNone(await cache.get("absent"))

    async def test_closing_waits_for_calls_and_leaves_no_task(self):
        write = asyncio.create_task(self.cache.set("last", "v"))
        await asyncio.sleep(0)
        await self.cache.close()
        self.assertTrue(await write)
        await self.assertFails(self.cache.get("last"), "CLOSED")
        self.assertEqual([task for task in asyncio.all_tasks() if "hypercache/_" in repr(task.get_stack())], [])


class Loads(WithClient):
    async def start_load(self, key, cache=None, **options):
        """Returns the call, once its loader runs, and the future that the loader awaits."""
        started, value = asyncio.Event(), asyncio.Future()

        async def load(key):
            started.set()
            return await value

        call = asyncio.create_task((cache or self.cache).get_or_load(key, load, **options))
        await started.wait()
        return call, value

    @staticmethod
    async def load_own(key):
        return "own"

    async def test_callers_and_clients_share_one_load(self):
        first, value = await self.start_load("shared")
        others = [cache.get_or_load("shared", self.load_own) for cache in [self.cache, await self.connect()] * 10]
        asyncio.get_running_loop().call_later(0.1, value.set_result, "first")
        self.assertEqual(await asyncio.gather(first, *others), [b"first"] * 21)

    async def test_a_caller_after_a_delete_is_not_given_the_load_from_before_it(self):
        first, value = await self.start_load("deleted")
        await self.cache.delete("deleted")
        later = asyncio.create_task(self.cache.get_or_load("deleted", self.load_own))
        await asyncio.sleep(0)
        value.set_result("old")
        self.assertEqual([await first, await later, await self.cache.get("deleted")], [b"old", b"own", b"own"])

    async def test_the_lease_is_given_up_by_a_load_that_ends_with_no_value(self):
        endings = {
            "none": lambda cache, call, value: value.set_result(None),
            "error": lambda cache, call, value: value.set_exception(KeyError()),
            "cancelled": lambda cache, call, value: call.cancel(),
            "closed": lambda cache, call, value: asyncio.ensure_future(cache.close()),
        }
        for key, end in endings.items():
            cache = await self.connect()
            call, value = await self.start_load(key, cache, lease_ms=600_000)
            end(cache, call, value)
            self.assertEqual(await asyncio.wait_for(self.cache.get_or_load(key, self.load_own), 8), b"own")
            call.cancel()
            await asyncio.gather(call, return_exceptions=True)

    async def test_a_caller_takes_over_from_a_loader_that_hangs(self):
        first, value = await self.start_load("hung", lease_ms=200)
        self.assertEqual(await self.cache.get_or_load("hung", self.load_own), b"own")
        value.set_result("late")
        with self.assertLogs("hypercache"):
            self.assertEqual([await first, await self.cache.get("hung")], [b"late", b"own"])


class Threads(unittest.TestCase):
    def setUp(self):
        self.cache = Client(ENDPOINTS, timeout_ms=PATIENT_MS)
        self.addCleanup(self.cache.close)

    def test_threads_share_a_client(self):
        with ThreadPoolExecutor(16) as pool:
            self.assertEqual(sorted(pool.map(self.cache.increment, ["threads"] * 200)), list(range(1, 201)))
        self.cache.set_many((f"t:{n}", "v") for n in range(250))
        self.assertEqual(len(set(self.cache.scan("t:"))), 250)

    def test_a_loader_runs_in_its_callers_thread_and_may_use_the_cache(self):
        def load(key):
            return f"{threading.current_thread().name} {self.cache.increment('loads')}"

        self.assertEqual([self.cache.get_or_load("thread", load) for _ in range(2)], [b"MainThread 1"] * 2)
        self.assertRaises(KeyError, self.cache.get_or_load, "failing", lambda key: {}[key])
