"""The client for threads: an AsyncClient on an event loop in the background."""

from __future__ import annotations

import asyncio
import functools
import os
import queue
import threading
from concurrent.futures import Future
from typing import Any, AsyncIterator, Callable, Concatenate, Coroutine, Iterable, Iterator, ParamSpec, TypeVar

from ._async_client import DEFAULT_LEASE_MS, DEFAULT_MAX_PENDING_BYTES, DEFAULT_TIMEOUT_MS, AsyncClient
from ._errors import bad_request
from ._operations import Consistency, Value
from ._transport import Tls, Token

P = ParamSpec("P")
T = TypeVar("T")

# A scan crosses between the threads this many entries at a time.
SCAN_CHUNK = 100


class _Background:
    """One loop for all the clients of a process, because gRPC's loops share one poller and disturb each other."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._pid = 0

    def submit(self, work: Coroutine[Any, Any, T]) -> Future[T]:
        if self._pid not in (0, os.getpid()):
            work.close()
            raise bad_request("this process was forked from one that had used a Client; open clients after the fork")
        with self._lock:
            if self._loop is None:
                self._loop, self._pid = asyncio.new_event_loop(), os.getpid()
                threading.Thread(target=self._loop.run_forever, name="hypercache", daemon=True).start()
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def run(self, work: Coroutine[Any, Any, T]) -> T:
        future = self.submit(work)
        try:
            return future.result()
        finally:
            # For a caller that was interrupted.
            future.cancel()


_background = _Background()


def _blocking(
    method: Callable[Concatenate[AsyncClient, P], Coroutine[Any, Any, T]]
) -> Callable[Concatenate[Client, P], T]:
    @functools.wraps(method)
    def call(self: Client, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return _background.run(method(self._client, *args, **kwargs))

    return call


def _iterating(
    method: Callable[Concatenate[AsyncClient, P], AsyncIterator[T]]
) -> Callable[Concatenate[Client, P], Iterator[T]]:
    async def take_chunk(entries: AsyncIterator[T]) -> list[T]:
        chunk = []
        async for entry in entries:
            chunk.append(entry)
            if len(chunk) == SCAN_CHUNK:
                break
        return chunk

    @functools.wraps(method)
    def call(self: Client, /, *args: P.args, **kwargs: P.kwargs) -> Iterator[T]:
        entries = method(self._client, *args, **kwargs)
        while chunk := _background.run(take_chunk(entries)):
            yield from chunk

    return call


class Client:
    """A cluster, for any number of threads. It connects as it is made, and has the calls of `AsyncClient`."""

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
        self._client = AsyncClient(
            endpoints,
            token=token,
            tls=tls,
            timeout_ms=timeout_ms,
            max_pending_bytes=max_pending_bytes,
            require_ready=require_ready,
        )
        _background.run(self._client.connect())

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    close = _blocking(AsyncClient.close)
    get = _blocking(AsyncClient.get)
    get_item = _blocking(AsyncClient.get_item)
    has = _blocking(AsyncClient.has)
    set = _blocking(AsyncClient.set)
    delete = _blocking(AsyncClient.delete)
    get_or_set = _blocking(AsyncClient.get_or_set)
    increment = _blocking(AsyncClient.increment)
    touch = _blocking(AsyncClient.touch)
    clear = _blocking(AsyncClient.clear)
    scan = _iterating(AsyncClient.scan)
    scan_items = _iterating(AsyncClient.scan_items)
    get_many = _blocking(AsyncClient.get_many)
    set_many = _blocking(AsyncClient.set_many)
    delete_many = _blocking(AsyncClient.delete_many)

    def get_or_load(
        self,
        key: str,
        load: Callable[[str], Value | None],
        *,
        ttl_ms: int | None = None,
        lease_ms: int = DEFAULT_LEASE_MS,
        consistency: Consistency | None = None,
        timeout_ms: int | None = None,
    ) -> bytes | None:
        """The cached value, or else that of `load(key)`, which one caller runs, in its own thread, for all."""
        # The request to run the loader, or None once the call has ended without one.
        inbox: queue.SimpleQueue[Future[Value | None] | None] = queue.SimpleQueue()

        async def load_in_caller(key: str) -> Value | None:
            loading: Future[Value | None] = Future()
            inbox.put(loading)
            return await asyncio.wrap_future(loading)

        call = _background.submit(
            self._client.get_or_load(
                key, load_in_caller, ttl_ms=ttl_ms, lease_ms=lease_ms, consistency=consistency, timeout_ms=timeout_ms
            )
        )
        call.add_done_callback(lambda _: inbox.put(None))
        try:
            if (loading := inbox.get()) is not None:
                try:
                    loading.set_result(load(key))
                except StopIteration as error:
                    # An asyncio future cannot carry this one.
                    loading.set_exception(RuntimeError(f"the loader raised {error!r}"))
                except Exception as error:
                    loading.set_exception(error)
            return call.result()
        finally:
            call.cancel()
