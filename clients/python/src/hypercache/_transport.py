"""Channels and credentials."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Callable, Union

import grpc

from ._errors import CacheError, bad_request
from ._operations import MIB

Token = Union[str, Callable[[], str], None]
Metadata = tuple[tuple[str, str], ...]

_CHANNEL_OPTIONS: list[tuple[str, int | str]] = [
    ("grpc.max_receive_message_length", 36 * MIB),
    # A new channel is then a new socket, with none of the backoff of the one that it replaces.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.enable_retries", 0),
    ("grpc.enable_http_proxy", 0),
]


@dataclass(frozen=True)
class Tls:
    """PEM files, read for each new connection. With no `ca_file`, gRPC's public authorities are trusted."""

    ca_file: str | os.PathLike[str] | None = None
    cert_file: str | os.PathLike[str] | None = None
    key_file: str | os.PathLike[str] | None = None
    # The name to expect in the nodes' certificates, in place of the host that was dialled.
    server_name: str | None = None


class Transport:
    def __init__(self, token: Token, tls: Tls | bool) -> None:
        if not isinstance(tls, (Tls, bool)):
            raise bad_request(f"tls must be True, False or a Tls, not {type(tls).__name__}")
        self._token = token
        self._tls = Tls() if tls is True else tls or None
        if self._tls is not None and (self._tls.cert_file is None) != (self._tls.key_file is None):
            raise bad_request("tls takes cert_file and key_file together")

    def open_channel(self, address: str) -> grpc.aio.Channel:
        # With the scheme, a host that is named like another one, such as "unix", is still a host.
        target, tls = f"dns:///{address}", self._tls
        if tls is None:
            return grpc.aio.insecure_channel(target, _CHANNEL_OPTIONS)
        credentials = grpc.ssl_channel_credentials(_read(tls.ca_file), _read(tls.key_file), _read(tls.cert_file))
        name = [("grpc.ssl_target_name_override", tls.server_name)] if tls.server_name else []
        return grpc.aio.secure_channel(target, credentials, [*_CHANNEL_OPTIONS, *name])

    def metadata(self) -> Metadata:
        try:
            token = self._token() if callable(self._token) else self._token
        except Exception as cause:
            raise CacheError("UNAVAILABLE", f"the token function failed: {cause!r}") from cause
        if token is None:
            return ()
        if not isinstance(token, str) or not re.fullmatch("[!-~]+", token):
            raise bad_request("the token must be a str of printable ASCII, with no space or line break")
        return (("authorization", f"Bearer {token}"),)


def _read(path: str | os.PathLike[str] | None) -> bytes | None:
    try:
        return None if path is None else Path(path).read_bytes()
    except OSError as cause:
        raise bad_request(f"a TLS file cannot be read: {cause}") from cause
