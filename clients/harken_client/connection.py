"""How a client reaches a server, and what a failed call becomes."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import grpc

from harken.api.errors import AudioError, HarkenError, InputError
from harken.api.wire import ERROR_TRAILER, MAX_MESSAGE
from harken.store import StoreError

PathName = str | PathLike[str]
_TRANSIENT = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.INTERNAL, grpc.StatusCode.UNKNOWN)
"""A proxy turns the loss of a server in mid-call into any of these."""
_ERRORS = {error.__name__: error for error in (AudioError, InputError, StoreError)}


class ServerError(HarkenError):
    """The server cannot be reached, or failed. `code` is the gRPC status."""

    def __init__(
        self, message: str, code: grpc.StatusCode = grpc.StatusCode.UNKNOWN, *, busy: bool = False
    ) -> None:
        super().__init__(message)
        self.code = code
        self.busy = busy
        """It was at its limit of streams, and did none of the work."""
        self.transient = busy or code in _TRANSIENT
        """Another try may succeed."""


def _read(path: PathName | None, field: str) -> bytes | None:
    try:
        return Path(path).read_bytes() if path else None
    except OSError as error:
        raise InputError(f"{field}: {path}: {error.strerror}") from None


class _WithToken:
    """A channel whose calls carry a token. gRPC's own way to add one needs TLS on this hop."""

    def __init__(self, channel: Any, token: str) -> None:
        self._channel, self._metadata = channel, (("authorization", f"Bearer {token}"),)
        self.close = channel.close

    def __getattr__(self, kind: str) -> Any:
        make = getattr(self._channel, kind)
        return lambda *a, **k: partial(make(*a, **k), metadata=self._metadata)


def open_channel(
    api: Any,
    address: str,
    token: str | None,
    ca: PathName | None,
    certificate: PathName | None,
    key: PathName | None,
) -> Any:
    """`api` is `grpc` or `grpc.aio`."""
    target = address.removeprefix("tls://")
    host, _, port = target.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 65536):
        raise InputError(f"{address!r}: a server's address must be HOST:PORT")
    if bool(certificate) != bool(key):
        raise InputError("certificate, key: give both or neither")
    if token and not (token.isascii() and token.isprintable()):
        raise InputError("token: it must be printable ASCII")
    # gRPC would send even these through the environment's proxy, which cannot reach them.
    local = host in ("localhost", "[::1]") or host.startswith("127.")
    options = [
        ("grpc.enable_http_proxy", int(not local)),
        ("grpc.max_receive_message_length", MAX_MESSAGE),
        ("grpc.max_reconnect_backoff_ms", 2000),
    ]
    if target != address or ca or certificate:
        files = _read(ca, "ca"), _read(key, "key"), _read(certificate, "certificate")
        channel = api.secure_channel(target, grpc.ssl_channel_credentials(*files), options)
    else:
        channel = api.insecure_channel(target, options)
    return _WithToken(channel, token) if token else channel


@contextmanager
def harken_errors(address: str) -> Iterator[None]:
    """Raise what the server raised, or else a `ServerError`."""
    try:
        yield
    except grpc.RpcError as error:
        code, details = error.code(), error.details()
        trailers: Iterable[Any] = error.trailing_metadata() or ()
        kind = next((value for key, value in trailers if key == ERROR_TRAILER), "")
        if kind in _ERRORS:
            raise _ERRORS[kind](details) from None
        problem = "is unavailable" if code == grpc.StatusCode.UNAVAILABLE else f"gave {code.name}"
        message = f"the server at {address} {problem}: {details}"
        raise ServerError(message, code, busy=kind == "Busy") from None
