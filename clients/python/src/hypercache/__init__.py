"""The Python client of HyperCache: `AsyncClient` for asyncio, and `Client` for threads."""

from ._async_client import AsyncClient
from ._client import Client
from ._errors import CacheError, Outcome
from ._operations import Consistency, Item, Value
from ._transport import Tls

__all__ = ["AsyncClient", "CacheError", "Client", "Consistency", "Item", "Outcome", "Tls", "Value"]
