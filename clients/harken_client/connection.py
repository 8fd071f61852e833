"""How a client reaches a server, and what a failed call becomes."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import grpc

from harken.api.errors import AudioError, HarkenError, InputError
from harken.api.wire import ERROR_TRAILER, MAX_MESSAGE
from harken.store import StoreError

_ERRORS = {error.__name__: error for error in (AudioError, InputError, StoreError)}


class ServerError(HarkenError):
    """The server cannot be reached, or failed. `code` is the gRPC status."""

    def __init__(self, message: str, code: grpc.StatusCode = grpc.StatusCode.UNKNOWN) -> None:
        super().__init__(message)
        self.code = code


def channel_options(address: str) -> list[tuple[str, int]]:
    """Check an address, and give the options of a channel to it."""
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 65536):
        raise InputError(f"{address!r}: a server's address must be HOST:PORT")
    # gRPC would send even these through the environment's proxy, which cannot reach them.
    local = host in ("localhost", "[::1]") or host.startswith("127.")
    return [
        ("grpc.enable_http_proxy", int(not local)),
        ("grpc.max_receive_message_length", MAX_MESSAGE),
    ]


@contextmanager
def harken_errors(address: str) -> Iterator[None]:
    """Raise what the server raised, or else a `ServerError`."""
    try:
        yield
    except grpc.RpcError as error:
        code, details = error.code(), error.details()
        trailers: Iterable[Any] = error.trailing_metadata() or ()
        for key, value in trailers:
            if key == ERROR_TRAILER and value in _ERRORS:
                raise _ERRORS[value](details) from None
        problem = "is unavailable" if code == grpc.StatusCode.UNAVAILABLE else f"gave {code.name}"
        raise ServerError(f"the server at {address} {problem}: {details}", code) from None
