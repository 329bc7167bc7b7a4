"""The client for asyncio."""

from __future__ import annotations

import asyncio
import re
from typing import AsyncIterator, Iterable, Mapping

from . import _operations as ops
from ._errors import CacheError, bad_request, client_closed
from ._loads import Loader, SharedLoads, Terms
from ._operations import MIB, Consistency, Item, Value
from ._routing.dispatcher import CALL_OVERHEAD_BYTES, Dispatcher
from ._routing.unary import call_any_node
from ._routing.upkeep import Upkeep
from ._transport import Tls, Token, Transport
from .v1 import cache_pb2 as pb

DEFAULT_TIMEOUT_MS = 5000
DEFAULT_LEASE_MS = 10_000
DEFAULT_MAX_PENDING_BYTES = 256 * MIB
# A batch is sent in parts of this size, so that it may be larger than `max_pending_bytes`.
BATCH_PART_BYTES = 4 * MIB

_ENDPOINT = re.compile(r"(?:[\w.-]+|\[[\da-fA-F:.]+\]):(\d{1,5})", re.ASCII)


class AsyncClient:
    """A cluster, for the tasks of one event loop. Use it with `async with`, or call `connect` and `close`."""

    # These exist from `connect` on.
    _dispatcher: Dispatcher
    _upkeep: Upkeep
    _loads: SharedLoads

    def __init__(
        self,
        endpoints: Iterable[str],
        *,
        token: Token = None,
        tls: Tls | bool = False,
        timeout_ms: int = DEFAULT_TIMEOUT_MS,
        max_pending_bytes: int = DEFAULT_MAX_PENDING_BYTES,
        require_ready: bool = True,
    ) -> None:
        self._endpoints = _check_endpoints(endpoints)
        self._transport = Transport(token, tls)
        self._timeout_ms = ops.check_integer("timeout_ms", timeout_ms, 1, ops.MAX_WAIT_MS)
        self._max_pending_bytes = ops.check_integer("max_pending_bytes", max_pending_bytes, 1, ops.MAX_INTEGER)
        self._require_ready = require_ready
        self._state = "new"

    async def connect(self) -> AsyncClient:
        """Returns once a node has described the cluster. From then on the client reconnects by itself."""
        if self._state != "new":
            raise bad_request("a client connects only once")
        self._state = "open"
        self._dispatcher = Dispatcher(self._endpoints, self._transport, self._max_pending_bytes)
        self._upkeep = Upkeep(self._dispatcher)
        self._loads = SharedLoads(self._dispatcher)
        try:
            await self._upkeep.until_ready(self._timeout_ms)
        except BaseException as error:
            if self._require_ready or not isinstance(error, CacheError) or error.code == "BAD_REQUEST":
                await self.close()
                raise
        return self

    async def close(self) -> None:
        """Refuses new calls, gives up the leases that it holds, and waits for the calls in flight."""
        was_open, self._state = self._state == "open", "closed"
        if not was_open:
            return
        try:
            self._loads.release_all()
            while self._dispatcher.pending_bytes > 0:
                await asyncio.sleep(0.005)
                self._loads.release_all()
        finally:
            self._upkeep.stop()
            await self._dispatcher.close()

    async def __aenter__(self) -> AsyncClient:
        return await self.connect()

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def get(
        self, key: str, *, consistency: Consistency | None = None, timeout_ms: int | None = None
    ) -> bytes | None:
        """The value, or None on a miss."""
        reply = (await self._execute(ops.get(key, consistency), timeout_ms)).get
        return reply.item.value if reply.found else None

    async def get_item(
        self, key: str, *, consistency: Consistency | None = None, timeout_ms: int | None = None
    ) -> Item | None:
        """The value with its version and its expiry, or None on a miss."""
        reply = (await self._execute(ops.get(key, consistency), timeout_ms)).get
        return ops.item_of(key, reply.item) if reply.found else None

    async def has(self, key: str, *, consistency: Consistency | None = None, timeout_ms: int | None = None) -> bool:
        """Whether the key is there. Its value is not fetched."""
        return (await self._execute(ops.get(key, consistency, metadata_only=True), timeout_ms)).get.found

    async def set(
        self,
        key: str,
        value: Value,
        *,
        ttl_ms: int | None = None,
        pinned: bool = False,
        if_absent: bool = False,
        if_version: int | None = None,
        consistency: Consistency | None = None,
        timeout_ms: int | None = None,
    ) -> bool:
        """Stores bytes, or text as UTF-8. Returns False if a condition did not hold."""
        op = ops.put(key, value, consistency, ttl_ms, pinned, if_absent, if_version)
        return (await self._execute(op, timeout_ms)).set.stored

    async def delete(
        self,
        key: str,
        *,
        if_version: int | None = None,
        consistency: Consistency | None = None,
        timeout_ms: int | None = None,
    ) -> bool:
        """Returns False only if `if_version` did not hold; it does not say whether the key was there."""
        return (await self._execute(ops.delete(key, consistency, if_version), timeout_ms)).delete.deleted

    async def get_or_set(
        self,
        key: str,
        value: Value,
        *,
        ttl_ms: int | None = None,
        consistency: Consistency | None = None,
        timeout_ms: int | None = None,
    ) -> bytes:
        """Stores the value unless the key has one, and returns what is there now."""
        op = ops.get_or_set(key, value, consistency, ttl_ms)
        return (await self._execute(op, timeout_ms)).get_or_set.item.value

    async def increment(
        self,
        key: str,
        delta: int = 1,
        *,
        ttl_ms: int | None = None,
        consistency: Consistency | None = None,
        timeout_ms: int | None = None,
    ) -> int:
        """Returns the new count. An absent key counts from 0, and only then gets `ttl_ms`."""
        return (await self._execute(ops.increment(key, delta, consistency, ttl_ms), timeout_ms)).increment.value

    async def touch(
        self, key: str, ttl_ms: int, *, consistency: Consistency | None = None, timeout_ms: int | None = None
    ) -> bool:
        """Gives the key a new time to live. Returns whether it was there."""
        return (await self._execute(ops.touch(key, consistency, ttl_ms), timeout_ms)).touch.found

    async def get_many(
        self, keys: Iterable[str], *, consistency: Consistency | None = None, timeout_ms: int | None = None
    ) -> list[bytes | None]:
        """The values, in the order of the keys."""
        results = await self._execute_many([ops.get(key, consistency) for key in _check_many(keys)], timeout_ms)
        return [result.get.item.value if result.get.found else None for result in results]

    async def set_many(
        self,
        entries: Mapping[str, Value] | Iterable[tuple[str, Value]],
        *,
        ttl_ms: int | None = None,
        pinned: bool = False,
        if_absent: bool = False,
        consistency: Consistency | None = None,
        timeout_ms: int | None = None,
    ) -> list[bool]:
        """Whether each entry was stored. A failure may leave some of them stored."""
        pairs = entries.items() if isinstance(entries, Mapping) else entries
        batch = [ops.put(key, value, consistency, ttl_ms, pinned, if_absent) for key, value in pairs]
        return [result.set.stored for result in await self._execute_many(batch, timeout_ms)]

    async def delete_many(
        self, keys: Iterable[str], *, consistency: Consistency | None = None, timeout_ms: int | None = None
    ) -> None:
        """A failure may leave some of the keys deleted."""
        await self._execute_many([ops.delete(key, consistency) for key in _check_many(keys)], timeout_ms)

    async def get_or_load(
        self,
        key: str,
        load: Loader,
        *,
        ttl_ms: int | None = None,
        lease_ms: int = DEFAULT_LEASE_MS,
        consistency: Consistency | None = None,
        timeout_ms: int | None = None,
    ) -> bytes | None:
        """The cached value, or else that of `await load(key)`, which one caller runs for all processes."""
        ops.encode_text("key", key)
        ops.encode_consistency(consistency)
        ops.check_integer("lease_ms", lease_ms, 1, ops.MAX_WAIT_MS)
        terms = Terms(key, ops.encode_ttl(ttl_ms), lease_ms, consistency, self._admit(timeout_ms))
        return await self._loads.get_or_load(terms, load)

    async def scan(
        self, prefix: str = "", *, match: str = "", page_size: int = 1000, consistency: Consistency | None = None
    ) -> AsyncIterator[str]:
        """The keys under a prefix that match a glob, in no order."""
        async for page in self._pages(prefix, match, page_size, consistency, with_values=False):
            for item in page:
                yield item.key

    async def scan_items(
        self, prefix: str = "", *, match: str = "", page_size: int = 1000, consistency: Consistency | None = None
    ) -> AsyncIterator[Item]:
        """As `scan`, with the values."""
        async for page in self._pages(prefix, match, page_size, consistency, with_values=True):
            for item in page:
                yield ops.item_of(item.key, item)

    async def clear(
        self,
        prefix: str = "",
        *,
        all: bool = False,
        consistency: Consistency | None = None,
        timeout_ms: int | None = None,
    ) -> None:
        """Deletes every key under a prefix. Everything takes `all=True`, so that an empty variable cannot."""
        if bool(ops.encode_text("prefix", prefix)) == (all is True):
            raise bad_request("clear takes either a prefix that is not empty, or all=True")
        request = pb.ClearRequest(prefix=prefix) if prefix else pb.ClearRequest(all=True)
        request.consistency = ops.encode_consistency(consistency)
        timeout_ms = self._admit(timeout_ms)
        await call_any_node(self._dispatcher, lambda stub: stub.Clear, request, False, timeout_ms)

    def _admit(self, timeout_ms: int | None) -> int:
        """Checks that a call may start, and returns its timeout."""
        if self._state != "open":
            raise client_closed() if self._state == "closed" else bad_request("call connect() first")
        if timeout_ms is None:
            return self._timeout_ms
        return ops.check_integer("timeout_ms", timeout_ms, 1, ops.MAX_WAIT_MS)

    def _execute(self, op: ops.Operation, timeout_ms: int | None) -> asyncio.Future[pb.OperationResult]:
        timeout_ms = self._admit(timeout_ms)
        return self._dispatcher.execute(op, timeout_ms)

    async def _execute_many(self, batch: list[ops.Operation], timeout_ms: int | None) -> list[pb.OperationResult]:
        timeout_ms = self._admit(timeout_ms)
        results: list[pb.OperationResult] = []
        while len(results) < len(batch):
            part: list[asyncio.Future[pb.OperationResult]] = []
            room = min(BATCH_PART_BYTES, self._max_pending_bytes / 2)
            while room > 0 and (index := len(results) + len(part)) < len(batch):
                part.append(self._dispatcher.execute(batch[index], timeout_ms))
                room -= batch[index].size + CALL_OVERHEAD_BYTES
            outcomes = await asyncio.gather(*part, return_exceptions=True)
            errors = [outcome for outcome in outcomes if isinstance(outcome, CacheError)]
            results += [outcome for outcome in outcomes if isinstance(outcome, pb.OperationResult)]
            if errors:
                # The outcome is that of the whole batch.
                has_written = bool(results) and not batch[0].is_read
                is_unknown = has_written or any(error.outcome == "unknown" for error in errors)
                raise CacheError(errors[0].code, errors[0].message, "unknown" if is_unknown else "not-applied")
        return results

    async def _pages(
        self, prefix: str, match: str, page_size: int, consistency: Consistency | None, with_values: bool
    ) -> AsyncIterator[Iterable[pb.Item]]:
        ops.encode_text("prefix", prefix)
        ops.encode_text("match pattern", match)
        limit = ops.check_integer("page_size", page_size, 1, 10_000)
        request = pb.ScanRequest(prefix=prefix, match=match, limit=limit, with_values=with_values)
        request.consistency = ops.encode_consistency(consistency)
        while True:
            timeout_ms = self._admit(None)
            page = await call_any_node(self._dispatcher, lambda stub: stub.Scan, request, True, timeout_ms)
            yield page.items
            if not page.next_cursor:
                return
            request.cursor = page.next_cursor


def _check_many(names: Iterable[str]) -> Iterable[str]:
    if isinstance(names, str):
        raise bad_request(f"expected a list, like [{names!r}], and not one str")
    return names


def _check_endpoints(endpoints: Iterable[str]) -> list[str]:
    checked = list(_check_many(endpoints))
    if not checked:
        raise bad_request('endpoints must list at least one node, like ["127.0.0.1:50051"]')
    for endpoint in checked:
        parts = _ENDPOINT.fullmatch(endpoint) if isinstance(endpoint, str) else None
        if parts is None or not 0 < int(parts[1]) < 65_536:
            raise bad_request(f"the endpoint {endpoint!r} is not host:port, like 127.0.0.1:50051 or [::1]:50051")
    return checked
