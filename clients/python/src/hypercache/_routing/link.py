"""Keeps a connection to one address."""

from __future__ import annotations

import asyncio
import random
from typing import Callable

from .._errors import CacheError
from .call import now_ms
from .connection import Connection, Host

FIRST_REDIAL_MS = 25
MAX_REDIAL_MS = 1000
# For an advertised address that has never answered, as when the cluster is behind NAT.
MAX_UNREACHED_REDIAL_MS = 10_000


class Link:
    """Dials again whenever its last connection is retired."""

    def __init__(self, address: str, is_endpoint: bool, host: Host, on_change: Callable[[], None]) -> None:
        self.address = address
        # Whether the application gave the address, rather than the cluster.
        self.is_endpoint = is_endpoint
        # Only while it is up.
        self.connection: Connection | None = None
        # Why it is down. None while it is up, and during its first try.
        self.error: CacheError | None = None
        self._host = host
        self._on_change = on_change
        self._open: list[Connection] = []
        self._up_since_ms: float | None = None
        self._redial_ms = 0
        self._redial: asyncio.TimerHandle | None = None
        self._is_closed = False
        self._dial()

    def hurry(self) -> None:
        """Cuts the wait before the next dial short."""
        if self._redial is not None and not self._is_closed:
            self._redial.cancel()
            self._dial()

    def renew(self) -> None:
        """Dials again while the present connection goes on serving."""
        if self.connection is self._open[-1]:
            self._dial()
        else:
            self.hurry()

    def close(self, error: CacheError) -> None:
        self._is_closed = True
        if self._redial is not None:
            self._redial.cancel()
        for connection in self._open:
            connection.close(error)

    def _dial(self) -> None:
        self._redial = None
        self._open = [connection for connection in self._open if connection.state != "closed"]
        self._open.append(Connection(self.address, self._host, self._on_up, self._on_retired))

    def _on_up(self, connection: Connection) -> None:
        replaced, self.connection, self.error = self.connection, connection, None
        self._up_since_ms = now_ms()
        self._on_change()
        if replaced is not None:
            replaced.retire(CacheError("UNAVAILABLE", "the connection was replaced"))

    def _on_retired(self, connection: Connection, error: CacheError) -> None:
        if connection is self._open[-1] and not self._is_closed:
            self._redial = asyncio.get_running_loop().call_later(self._next_wait_ms(connection) / 1000, self._dial)
        if self.connection is connection or self.connection is None:
            self.connection, self.error = None, error
            self._on_change()

    def _next_wait_ms(self, retired: Connection) -> float:
        """Only a connection that lasted resets the wait, so a node that accepts and then refuses is spared."""
        up_since_ms = self._up_since_ms
        if self.connection is retired and up_since_ms is not None and now_ms() - up_since_ms > MAX_REDIAL_MS:
            self._redial_ms = 0
        else:
            limit_ms = MAX_REDIAL_MS if self.is_endpoint or up_since_ms is not None else MAX_UNREACHED_REDIAL_MS
            self._redial_ms = min(limit_ms, max(FIRST_REDIAL_MS, 2 * self._redial_ms))
        return self._redial_ms * random.uniform(0.5, 1)
