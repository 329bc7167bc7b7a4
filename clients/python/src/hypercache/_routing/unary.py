"""The calls that are not about one key."""

from __future__ import annotations

import asyncio
import itertools
from typing import Any, Callable

import grpc

from .._errors import CacheError, client_closed, from_failed_call, is_transient
from ..v1.cache_pb2_grpc import CacheServiceStub
from .call import backoff_ms, now_ms
from .connection import Connection
from .dispatcher import Dispatcher

PROBE_SECONDS = 0.25

Method = Callable[[CacheServiceStub], Any]


async def call_any_node(dispatcher: Dispatcher, method: Method, request: Any, is_read: bool, timeout_ms: int) -> Any:
    """A call that changed nothing is tried again on the next node. One that may have could still land later."""
    ends_at_ms = now_ms() + timeout_ms
    error = None
    for turn in itertools.count():
        if dispatcher.is_closed:
            raise client_closed()
        left_ms = ends_at_ms - now_ms()
        if left_ms <= 0 or dispatcher.is_refused():
            raise error or dispatcher.unreachable()
        if connections := dispatcher.routes.preferred:
            try:
                return await _attempt(connections[turn % len(connections)], method, request, is_read, left_ms)
            except CacheError as failure:
                error = CacheError(failure.code, failure.message, "not-applied" if is_read else failure.outcome)
            if not is_transient(error) or error.outcome == "unknown":
                raise error
        await asyncio.sleep(min(backoff_ms(turn + 1), ends_at_ms - now_ms()) / 1000)


async def _attempt(connection: Connection, method: Method, request: Any, is_read: bool, timeout_ms: float) -> Any:
    call = method(connection.stub)(request, metadata=connection.metadata, timeout=timeout_ms / 1000)
    # In a task of its own, so that a channel which closes does not look like the caller's cancellation.
    answer = asyncio.ensure_future(call)
    try:
        # A write stays where it is: its answer may still come.
        while not answer.done() and (connection.state == "up" or not is_read):
            done, _ = await asyncio.wait([answer], timeout=PROBE_SECONDS)
            if not done:
                # The call is not on the Pipeline stream, so a frozen node would go unnoticed.
                connection.probe()
        if not answer.done() or answer.cancelled():
            raise CacheError("UNAVAILABLE", f"the connection to {connection.address} was lost", "unknown")
        return answer.result()
    except grpc.aio.AioRpcError as failure:
        raise from_failed_call(failure, connection.address) from None
    finally:
        answer.cancel()
        call.cancel()
