"""Times one Python client for bench/server/python.ts: CLIENT ADDRESS TASKS KEYS VALUE_BYTES SECONDS."""

import asyncio
import contextlib
import itertools
import json
import sys
import time

import grpc

from hypercache import AsyncClient
from hypercache.v1 import cache_pb2 as pb
from hypercache.v1.cache_pb2_grpc import CacheServiceStub


@contextlib.asynccontextmanager
async def client(address):
    async with AsyncClient([address], timeout_ms=30_000) as cache:
        yield cache.get, cache.set


@contextlib.asynccontextmanager
async def unary(address):
    async with grpc.aio.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        stub = CacheServiceStub(channel)

        async def get(key):
            return (await stub.Get(pb.GetRequest(key=key))).item.value

        yield get, lambda key, value: stub.Set(pb.SetRequest(key=key, value=value))


@contextlib.asynccontextmanager
async def redis(url):
    from redis.asyncio import Redis

    async with Redis.from_url(url) as server:
        yield server.get, server.set


async def main(name, address, tasks, key_count, value_bytes, seconds):
    keys = [f"key:{index:017}" for index in range(key_count)]
    values = [(b"value %d;" % index * value_bytes)[:value_bytes] for index in range(251)]
    # What each key was last given. A key belongs to one task, so every reply can be checked.
    written = [None] * key_count
    next_value = itertools.cycle(values).__next__

    async def time_tasks(work, seconds):
        """Operations a second, and microseconds of this process's CPU for each."""
        began, cpu = time.perf_counter(), time.process_time()
        count = sum(await asyncio.gather(*(work(task, began + seconds) for task in range(tasks))))
        return count / (time.perf_counter() - began), (time.process_time() - cpu) * 1e6 / count

    async with {"client": client, "unary": unary, "redis": redis}[name](address) as (get, put):

        async def sets(task, ends_at):
            for count, index in enumerate(itertools.cycle(range(task, key_count, tasks)), 1):
                written[index] = value = next_value()
                await put(keys[index], value)
                if time.perf_counter() >= ends_at:
                    return count

        async def gets(task, ends_at):
            own = [index for index in range(task, key_count, tasks) if written[index] is not None]
            for count, index in enumerate(itertools.cycle(own), 1):
                if await get(keys[index]) != written[index]:
                    raise AssertionError(f"{keys[index]} does not hold what was written")
                if time.perf_counter() >= ends_at:
                    return count

        # The first pass opens the connections.
        for _ in range(2):
            set_rate, set_us = await time_tasks(sets, seconds)
            get_rate, get_us = await time_tasks(gets, seconds)
    print(json.dumps({"get": get_rate, "set": set_rate, "getUs": get_us, "setUs": set_us}))


asyncio.run(main(*sys.argv[1:3], *map(int, sys.argv[3:6]), float(sys.argv[6])))
