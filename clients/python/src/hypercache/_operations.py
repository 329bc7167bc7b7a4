"""Turns a caller's arguments into checked messages. What would not harm a stream is left to the node."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Union

from ._errors import CacheError, bad_request
from .v1 import cache_pb2 as pb

Consistency = Literal["one", "quorum", "all"]
Value = Union[bytes, bytearray, memoryview, str]

MIB = 1024 * 1024
MAX_KEY_BYTES = 8192
# The highest that a node's `max-value-size` can be.
MAX_VALUE_BYTES = 32 * MIB
MAX_INTEGER = 2**53 - 1
MAX_TTL_MS = 1000 * 365 * 24 * 3_600_000
MAX_WAIT_MS = 3_600_000

_CONSISTENCIES = {"one": pb.CONSISTENCY_ONE, "quorum": pb.CONSISTENCY_QUORUM, "all": pb.CONSISTENCY_ALL}


@dataclass(frozen=True)
class Item:
    """A live entry. `ttl_ms` is the time left; it and `expires_at_ms` are 0 if the entry does not expire."""

    key: str
    value: bytes
    version: int
    origin: str
    ttl_ms: int
    expires_at_ms: int
    updated_at_ms: int
    pinned: bool


def item_of(key: str, item: pb.Item) -> Item:
    return Item(
        key, item.value, item.version, item.origin, item.ttl_ms, item.expires_at, item.last_updated, item.pinned
    )


class Operation:
    """A message, and what the dispatcher must know of it without reading it back, which is slow."""

    __slots__ = ("message", "key", "size", "is_read", "is_repeatable")

    def __init__(self, key: str, is_read: bool = False, is_repeatable: bool = False) -> None:
        self.message = pb.Operation()
        self.key = encode_text("key", key)
        self.size = len(self.key)
        self.is_read = is_read
        # Whether it may be sent again although an earlier attempt may have been taken.
        self.is_repeatable = is_repeatable

    def carry(self, value: Value) -> bytes:
        encoded = encode_value(value)
        self.size += len(encoded)
        return encoded


def get(key: str, consistency: Consistency | None, metadata_only: bool = False, lease_ms: int = 0) -> Operation:
    op = Operation(key, True, True)
    request = op.message.get
    request.key = key
    if consistency is not None:
        request.consistency = encode_consistency(consistency)
    if metadata_only:
        request.metadata_only = True
    if lease_ms:
        request.lease_ms = lease_ms
    return op


def put(
    key: str,
    value: Value,
    consistency: Consistency | None,
    ttl_ms: int | None,
    pinned: bool = False,
    if_absent: bool = False,
    if_version: int | None = None,
    lease: int = 0,
) -> Operation:
    op = Operation(key, False, not if_absent and if_version is None and not lease)
    request = op.message.set
    request.key = key
    request.value = op.carry(value)
    if consistency is not None:
        request.consistency = encode_consistency(consistency)
    if ttl_ms is not None:
        request.ttl_ms = encode_ttl(ttl_ms)
    if pinned:
        request.pinned = True
    if if_absent:
        if if_version is not None:
            raise bad_request("a write takes if_absent or if_version, not both")
        request.if_absent = True
    elif if_version is not None:
        request.if_version = check_integer("if_version", if_version, 1, MAX_INTEGER)
    elif lease:
        request.lease = lease
    return op


def delete(key: str, consistency: Consistency | None, if_version: int | None = None) -> Operation:
    op = Operation(key, is_repeatable=if_version is None)
    op.message.delete.key = key
    op.message.delete.consistency = encode_consistency(consistency)
    if if_version is not None:
        op.message.delete.if_version = check_integer("if_version", if_version, 1, MAX_INTEGER)
    return op


def release(key: str, lease: int) -> Operation:
    """Gives a lease up, and deletes nothing."""
    op = Operation(key)
    op.message.delete.key = key
    op.message.delete.lease = lease
    return op


def get_or_set(key: str, value: Value, consistency: Consistency | None, ttl_ms: int | None) -> Operation:
    op = Operation(key)
    _fill(op.message.get_or_set, key, consistency, ttl_ms)
    op.message.get_or_set.value = op.carry(value)
    return op


def increment(key: str, delta: int, consistency: Consistency | None, ttl_ms: int | None) -> Operation:
    op = Operation(key)
    _fill(op.message.increment, key, consistency, ttl_ms)
    op.message.increment.delta = check_integer("delta", delta, -MAX_INTEGER, MAX_INTEGER)
    return op


def touch(key: str, consistency: Consistency | None, ttl_ms: int) -> Operation:
    op = Operation(key)
    _fill(op.message.touch, key, consistency, ttl_ms)
    return op


def _fill(
    request: pb.GetOrSetRequest | pb.IncrementRequest | pb.TouchRequest,
    key: str,
    consistency: Consistency | None,
    ttl_ms: int | None,
) -> None:
    request.key = key
    request.consistency = encode_consistency(consistency)
    request.ttl_ms = encode_ttl(ttl_ms)


def encode_text(name: str, text: str, max_bytes: int = MAX_KEY_BYTES) -> bytes:
    if not isinstance(text, str):
        raise bad_request(f"the {name} must be a str, not {type(text).__name__}")
    try:
        encoded = text.encode()
    except UnicodeEncodeError:
        raise bad_request(f"the {name} is not well-formed Unicode") from None
    if len(encoded) > max_bytes:
        code = "TOO_LARGE" if name == "value" else "BAD_REQUEST"
        raise CacheError(code, f"the {name} is {len(encoded)} bytes; the limit is {max_bytes}")
    return encoded


def encode_value(value: Value) -> bytes:
    if isinstance(value, str):
        return encode_text("value", value, MAX_VALUE_BYTES)
    if not isinstance(value, (bytes, bytearray, memoryview)):
        raise bad_request(f"the value must be bytes or a str, not {type(value).__name__}")
    encoded = bytes(value)
    if len(encoded) > MAX_VALUE_BYTES:
        raise CacheError("TOO_LARGE", f"the value is {len(encoded)} bytes; the limit is {MAX_VALUE_BYTES}")
    return encoded


def encode_consistency(consistency: Consistency | None) -> pb.Consistency:
    if consistency is None:
        return pb.CONSISTENCY_UNSPECIFIED
    if not isinstance(consistency, str) or consistency not in _CONSISTENCIES:
        raise bad_request(f"consistency must be 'one', 'quorum' or 'all', not {consistency!r}")
    return _CONSISTENCIES[consistency]


def encode_ttl(ttl_ms: int | None) -> int:
    return 0 if ttl_ms is None else check_integer("ttl_ms", ttl_ms, 0, MAX_TTL_MS)


def check_integer(name: str, number: int, least: int, most: int) -> int:
    if isinstance(number, bool) or not isinstance(number, int) or not least <= number <= most:
        raise bad_request(f"{name} must be an int from {least} to {most}, not {number!r}")
    return number
