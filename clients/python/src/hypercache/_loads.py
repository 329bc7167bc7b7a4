"""`get_or_load`."""

from __future__ import annotations

import asyncio
import logging
from dataclasses import dataclass
from typing import Awaitable, Callable, Optional

from . import _operations as ops
from ._errors import CacheError
from ._routing.call import now_ms
from ._routing.dispatcher import Dispatcher
from .v1 import cache_pb2 as pb

Loader = Callable[[str], Awaitable[Optional[ops.Value]]]

# A caller that has waited this many leases for others loads for itself.
MAX_LEASES_WAITED = 3
# A node waits for the fill before it says "ask again"; this only keeps one that does not from spinning.
ASK_AGAIN_SECONDS = 0.005
# With no node in reach, an outage must not cost every call its whole timeout.
UNREACHABLE_TIMEOUT_MS = 100
# The program or its settings are at fault, and going on without the cache would hide that for good.
MISTAKES = ("BAD_REQUEST", "UNAUTHORIZED", "FORBIDDEN", "UNSUPPORTED")

_log = logging.getLogger("hypercache")


@dataclass(frozen=True)
class Terms:
    key: str
    ttl_ms: int
    lease_ms: int
    consistency: ops.Consistency | None
    timeout_ms: int


@dataclass(frozen=True)
class Loaded:
    value: bytes | None
    # The value is good for callers whose turn is at most this. Later ones may know of a newer write.
    turn: int


class Flight:
    """One caller's try at a key, from asking the cache to filling it, which the others in the process await."""

    def __init__(self) -> None:
        self.has_ended = asyncio.Event()
        # None if its caller was cancelled, or its loader outlasted the lease.
        self.outcome: Loaded | Exception | None = None


class SharedLoads:
    """Callers in this process share a flight, and flights of different processes share a lease.

    Sharing never hands a caller a value from before its call, unless the cache took that value as current
    afterwards.
    """

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._flights: dict[str, Flight] = {}
        # Granted, and neither filled nor given up yet.
        self._leases: set[tuple[str, int]] = set()
        # Numbers the calls, to tell which of them began before a request was sent.
        self._turn = 0

    async def get_or_load(self, terms: Terms, load: Loader) -> bytes | None:
        self._turn = turn = self._turn + 1
        give_up_at_ms = now_ms() + MAX_LEASES_WAITED * terms.lease_ms
        while (flight := self._flights.get(terms.key)) is not None and now_ms() < give_up_at_ms:
            await flight.has_ended.wait()
            if isinstance(flight.outcome, Exception):
                raise flight.outcome
            if flight.outcome is not None and turn <= flight.outcome.turn:
                return flight.outcome.value

        flight = Flight()
        self._flights.setdefault(terms.key, flight)
        try:
            flight.outcome = loaded = await self._fly(flight, terms, load, give_up_at_ms)
            return loaded.value
        except Exception as error:
            flight.outcome = error
            raise
        finally:
            self._end(terms.key, flight)

    def release_all(self) -> None:
        """The loaders that are running go on, for their callers alone."""
        while self._leases:
            self._dispatcher.release_lease(*self._leases.pop())

    def _end(self, key: str, flight: Flight) -> None:
        if self._flights.get(key) is flight:
            del self._flights[key]
        flight.has_ended.set()

    async def _fly(self, flight: Flight, terms: Terms, load: Loader, give_up_at_ms: float) -> Loaded:
        """Asks until it has a value, the lease, or a reason to load without one."""
        # Lets the callers that are ready to run share the first answer.
        await asyncio.sleep(0)
        while True:
            turn = self._turn
            answer = await self._ask(terms)
            if answer is not None and answer.found:
                return Loaded(answer.item.value, turn)
            if answer is None or answer.lease:
                return await self._load(flight, terms, load, 0 if answer is None else answer.lease)
            if now_ms() > give_up_at_ms:
                _log.warning("gave up waiting for another load of %r", terms.key)
                return await self._load(flight, terms, load, 0)
            await asyncio.sleep(ASK_AGAIN_SECONDS)

    async def _ask(self, terms: Terms) -> pb.GetResponse | None:
        """None when the cache cannot help."""
        asking = self._execute(ops.get(terms.key, terms.consistency, lease_ms=terms.lease_ms), terms)
        try:
            return (await asking).get
        except asyncio.CancelledError:
            # The answer may have come between the cancellation and this task's turn.
            if not asking.cancelled() and asking.exception() is None and asking.result().get.lease:
                self._dispatcher.release_lease(terms.key, asking.result().get.lease)
            raise
        except CacheError as error:
            if error.code in MISTAKES or self._dispatcher.is_closed:
                raise
            _log.warning("loading %r without the cache: %s", terms.key, error)
            return None

    async def _load(self, flight: Flight, terms: Terms, load: Loader, lease: int) -> Loaded:
        """Without a lease nothing is stored: the key may have been invalidated during the load."""
        held = (terms.key, lease)
        if lease:
            self._leases.add(held)
        overdue = asyncio.get_running_loop().call_later(terms.lease_ms / 1000, self._end, terms.key, flight)
        try:
            load_turn = self._turn
            value = await load(terms.key)
            if value is None:
                return Loaded(None, load_turn)
            encoded, fill_turn = ops.encode_value(value), self._turn
            if held in self._leases and await self._fill(terms, lease, encoded):
                self._leases.discard(held)
                return Loaded(encoded, fill_turn)
            if flight.has_ended.is_set():
                _log.warning("the loader of %r outlasted its lease; raise lease_ms to cache it", terms.key)
            return Loaded(encoded, load_turn)
        finally:
            overdue.cancel()
            if held in self._leases:
                self._leases.remove(held)
                self._dispatcher.release_lease(*held)

    async def _fill(self, terms: Terms, lease: int, value: bytes) -> bool:
        try:
            op = ops.put(terms.key, value, terms.consistency, terms.ttl_ms, lease=lease)
            return (await self._execute(op, terms)).set.stored
        except CacheError as error:
            _log.warning("the loaded value of %r was not cached: %s", terms.key, error)
            return False

    def _execute(self, op: ops.Operation, terms: Terms) -> asyncio.Future[pb.OperationResult]:
        has_route = self._dispatcher.has_route()
        timeout_ms = terms.timeout_ms if has_route else min(terms.timeout_ms, UNREACHABLE_TIMEOUT_MS)
        return self._dispatcher.execute(op, timeout_ms)
