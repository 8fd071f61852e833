"""What the calls of both services share: audio from a request, and errors as statuses."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, NoReturn

import grpc

from harken.api.errors import AudioError, HarkenError, InputError
from harken.api.options import AudioFormat
from harken.api.v1 import recognizer_pb2 as pb
from harken.api.wire import ERROR_TRAILER, from_proto
from harken.audio.sources import RawAudio, Source
from harken.store import StoreError

Context = grpc.aio.ServicerContext[Any, Any]

_STORE_FAILED = (
    "the server cannot read or write its store of words and profiles; its log has the cause"
)

log = logging.getLogger(__name__)


def source_of(
    request: pb.RecognizeRequest | pb.AlignRequest | pb.AdaptRequest | pb.LearnRequest.Clip,
) -> Source:
    if request.HasField("format"):
        return RawAudio(request.audio, from_proto(AudioFormat, request.format))
    return request.audio


@asynccontextmanager
async def statuses(context: Context) -> AsyncIterator[None]:
    """Tell callers of their own mistakes. Anything else may name paths, so it goes to the log."""
    try:
        yield
    except (AudioError, InputError) as error:
        await _abort(context, grpc.StatusCode.INVALID_ARGUMENT, error)
    except StoreError as error:
        log.error("The store failed: %s", error)
        await _abort(context, grpc.StatusCode.FAILED_PRECONDITION, StoreError(_STORE_FAILED))
    except Exception:
        log.exception("A call failed")
        await context.abort(grpc.StatusCode.INTERNAL, "the server failed; its log has the cause")


async def _abort(context: Context, code: grpc.StatusCode, error: HarkenError) -> NoReturn:
    await context.abort(code, str(error), ((ERROR_TRAILER, type(error).__name__),))
