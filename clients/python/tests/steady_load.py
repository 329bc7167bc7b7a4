"""Writes and reads back until its input ends. Any error, or any value but the last written, ends it.

For each line of input it prints one, once every task has made ten more rounds.
"""

import asyncio
import sys

from hypercache import AsyncClient


async def main(endpoints):
    rounds = [0] * 24

    async def work(task):
        key = f"steady:{task}"
        while True:
            value = None if rounds[task] % 5 == 4 else str(rounds[task]).encode()
            await (cache.delete(key) if value is None else cache.set(key, value))
            await asyncio.sleep(0.01)
            found = await cache.get(key)
            assert found == value, f"{key} holds {found} after {value}"
            rounds[task] += 1

    async def report():
        while line := await asyncio.to_thread(sys.stdin.readline):
            goals = [count + 10 for count in rounds]
            while any(count < goal for count, goal in zip(rounds, goals)):
                await asyncio.sleep(0.01)
            print(line, end="", flush=True)

    async with AsyncClient(endpoints) as cache:
        tasks = [asyncio.create_task(job) for job in [report(), *map(work, range(len(rounds)))]]
        done, running = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in running:
            task.cancel()
        for task in done:
            task.result()


asyncio.run(main(sys.argv[1:]))
