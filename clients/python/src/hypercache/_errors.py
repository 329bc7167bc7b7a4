"""The one error class, and how gRPC's failures read as it."""

from __future__ import annotations

from typing import Literal

import grpc

from .v1 import cache_pb2 as pb

Outcome = Literal["not-applied", "unknown"]

# Failures that say something about a node or a moment, and nothing about the operation.
_TRANSIENT = frozenset({"UNAVAILABLE", "DRAINING", "CLOSED", "DEADLINE_EXCEEDED", "OVERLOADED"})

# For a status that came from gRPC or a proxy. Any other is how a broken connection shows.
_CODE_OF_STATUS = {
    grpc.StatusCode.DEADLINE_EXCEEDED: "DEADLINE_EXCEEDED",
    grpc.StatusCode.PERMISSION_DENIED: "FORBIDDEN",
    grpc.StatusCode.RESOURCE_EXHAUSTED: "TOO_LARGE",
    grpc.StatusCode.UNAUTHENTICATED: "UNAUTHORIZED",
    grpc.StatusCode.UNIMPLEMENTED: "UNSUPPORTED",
}


class CacheError(Exception):
    """Any failure. `code` is stable, and `outcome` is "unknown" for a write that may have taken effect."""

    def __init__(self, code: str, message: str, outcome: Outcome = "not-applied") -> None:
        super().__init__(code, message, outcome)
        self.code = code
        self.message = message
        self.outcome: Outcome = outcome

    def __str__(self) -> str:
        return f"{self.code}: {self.message} (outcome: {self.outcome})"


def bad_request(message: str) -> CacheError:
    return CacheError("BAD_REQUEST", message)


def client_closed(outcome: Outcome = "not-applied") -> CacheError:
    return CacheError("CLOSED", "the client is closed", outcome)


def is_transient(error: CacheError) -> bool:
    return error.code in _TRANSIENT


def from_message(error: pb.Error) -> CacheError:
    is_certain = error.outcome == pb.OUTCOME_NOT_APPLIED
    return CacheError(error.code, error.message, "not-applied" if is_certain else "unknown")


def from_failed_call(failure: grpc.aio.AioRpcError, address: str) -> CacheError:
    trailers: dict[str, str] = {name: value for name, value in failure.trailing_metadata() or ()}
    code = trailers.get("hypercache-code", _CODE_OF_STATUS.get(failure.code(), "UNAVAILABLE"))
    is_certain = trailers.get("hypercache-outcome") == "not-applied"
    return CacheError(code, f"{address}: {failure.details()}", "not-applied" if is_certain else "unknown")
