"""What every call passes through, on any protocol: credentials, capacity, limits and accounts."""

import asyncio
import hmac
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Iterable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import TypeVar

from grpc import StatusCode, aio

from harken.api.errors import AudioError, HarkenError, InputError
from harken.api.options import Options, Seconds
from harken.service.config import Config
from harken.service.metrics import Metrics
from harken.store import StoreError

T = TypeVar("T")
STREAMS_PER_WORKER = 15

log = logging.getLogger("harken.service")


class Refusal(HarkenError):
    """A call's end, as its caller may be told it."""

    def __init__(self, code: StatusCode, message: str, kind: str = "") -> None:
        super().__init__(message)
        self.code, self.kind = code, kind
        """`kind` is for a program: the class of the error, or "Busy"."""


class Draining(Refusal):
    def __init__(self) -> None:
        super().__init__(StatusCode.UNAVAILABLE, "the server is shutting down")


@dataclass
class Call:
    gate: "Gate"
    caller: str = ""
    may_write: bool = True
    audio_seconds: Seconds = 0

    def require_write(self, what: str) -> None:
        if not self.may_write:
            raise Refusal(
                StatusCode.PERMISSION_DENIED, f"{what}: this token lacks the right to write"
            )

    def check_text(self, field: str, texts: Iterable[str]) -> None:
        if sum(map(len, texts)) > (limit := self.gate.limits.grammar_characters):
            raise InputError(f"{field}: it is longer than the limit of {limit:,} characters")

    def check(self, options: Options) -> None:
        self.check_text("grammar", [options.grammar or ""])
        self.check_text("phrases", options.phrases)
        self.check_text("hints", options.hints)
        if options.speaker and options.adapt != "off" and options.remember:
            self.require_write("remember (set it to false to adapt without storing)")


class Gate:
    def __init__(self, config: Config, workers: int) -> None:
        self._tokens, self.limits = config.tokens, config.limits
        self.capacity = config.limits.streams or STREAMS_PER_WORKER * workers
        self.streams = 0
        self.metrics = Metrics(self.capacity, lambda: self.streams)
        self._waits: set[asyncio.Timeout] = set()
        self._closed = False

    @asynccontextmanager
    async def call(
        self, method: str, peer: str, secret: str | None, *, decodes: bool
    ) -> AsyncIterator[Call]:
        """Any failure leaves as a `Refusal`. With `secret` None, the protocol has no tokens."""
        call, code, start = Call(self), StatusCode.CANCELLED, time.monotonic()
        admitted = False
        try:
            if secret is not None:
                self._authenticate(call, secret)
            if decodes and self.streams >= self.capacity:
                message = f"the server is at its limit of {self.capacity} streams"
                raise Refusal(StatusCode.RESOURCE_EXHAUSTED, message, "Busy")
            admitted = decodes
            self.streams += admitted
            yield call
            code = StatusCode.OK
        except Exception as error:
            refusal = _as_refusal(error)
            code = refusal.code
            raise refusal from None
        finally:
            self.streams -= admitted
            seconds = time.monotonic() - start
            self.metrics.count(method, code.name, seconds, call.audio_seconds)
            facts: dict[str, object] = {
                "method": method,
                "status": code.name,
                "peer": peer,
                "caller": call.caller,
            }
            facts |= {"seconds": round(seconds, 3), "audio_seconds": round(call.audio_seconds, 2)}
            log.info("call", extra={"facts": facts})

    async def patiently(self, waiting: Awaitable[T], *, reading: bool = True) -> T:
        """Wait for a client, but not beyond the idle limit, nor for more audio after a drain."""
        timeout = asyncio.timeout(0 if self._closed and reading else self.limits.idle_seconds)
        try:
            async with timeout:
                if reading:
                    self._waits.add(timeout)
                return await waiting
        except TimeoutError:
            if self._closed:
                raise Draining from None
            verb, seconds = "sent" if reading else "read", self.limits.idle_seconds
            raise Refusal(
                StatusCode.DEADLINE_EXCEEDED, f"the client {verb} nothing for {seconds:g} s"
            ) from None
        finally:
            self._waits.discard(timeout)

    def close(self) -> None:
        """Streams that are still open get their last words, and then `Draining`."""
        self._closed = True
        for timeout in self._waits:
            if not timeout.expired():
                timeout.reschedule(0)

    def _authenticate(self, call: Call, secret: str) -> None:
        given = secret.encode(errors="replace")
        found = [
            t
            for t in self._tokens
            if hmac.compare_digest(t.secret.get_secret_value().encode(), given)
        ]
        if found:
            call.caller, call.may_write = found[0].name, found[0].write
        elif self._tokens:
            problem = "the token is not valid" if secret else "it needs a bearer token"
            raise Refusal(StatusCode.UNAUTHENTICATED, problem)


def bearer(authorization: str) -> str:
    scheme, _, secret = authorization.strip().partition(" ")
    return secret.strip() if scheme.lower() == "bearer" else ""


def _as_refusal(error: Exception) -> Refusal:
    """Callers are told of their own mistakes. Anything else may name paths, so it is logged."""
    if isinstance(error, Refusal):
        return error
    if isinstance(error, AudioError | InputError):
        return Refusal(StatusCode.INVALID_ARGUMENT, str(error), type(error).__name__)
    if isinstance(error, StoreError):
        log.error("The store failed: %s", error)
        message = (
            "the server cannot read or write its store of words and profiles; its log has the cause"
        )
        return Refusal(StatusCode.FAILED_PRECONDITION, message, "StoreError")
    if isinstance(error, ConnectionError | aio.BaseError):
        return Refusal(StatusCode.CANCELLED, "the client has gone")
    log.error("A call failed", exc_info=error)
    return Refusal(StatusCode.INTERNAL, "the server failed; its log has the cause")
