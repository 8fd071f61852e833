"""The calls of `harken.v1.Recognizer`."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

import grpc

from harken.api.errors import AudioError, InputError
from harken.api.options import AudioFormat, Options
from harken.api.streaming import StreamConfig
from harken.api.v1 import recognizer_pb2 as pb
from harken.api.v1.recognizer_pb2_grpc import RecognizerServicer
from harken.api.wire import ERROR_TRAILER, from_proto, to_proto
from harken.audio.sources import RawAudio, Source
from harken.recognizer import Recognizer
from harken.service.session import Session, transcribe
from harken.service.workers import Workers

Context = grpc.aio.ServicerContext[Any, Any]

log = logging.getLogger(__name__)


class Servicer(RecognizerServicer):
    def __init__(self, recognizer: Recognizer, workers: Workers) -> None:
        self._recognizer = recognizer
        self._workers = workers

    async def StreamingRecognize(
        self, request_iterator: AsyncIterator[pb.StreamingRecognizeRequest], context: Context
    ) -> AsyncIterator[pb.Update]:
        async with _statuses(context):
            requests = aiter(request_iterator)
            first = await anext(requests, None)
            if first is None or not first.HasField("config"):
                raise InputError("config: a stream must begin with its configuration")
            config = from_proto(StreamConfig, first.config)
            session = await self._workers.call(lambda: Session(self._recognizer, config))
            async for request in requests:
                if request.HasField("config"):
                    raise InputError("config: only the first message may hold the configuration")
                if update := await self._workers.run(session.feed(request.audio)):
                    yield to_proto(pb.Update, update)
            yield to_proto(pb.Update, await self._workers.call(session.finish))

    async def Recognize(self, request: pb.RecognizeRequest, context: Context) -> pb.Transcript:
        async with _statuses(context):
            options = from_proto(Options, request.options)
            job = transcribe(self._recognizer, _source(request), options)
            return to_proto(pb.Transcript, await self._workers.run(job))

    async def Align(self, request: pb.AlignRequest, context: Context) -> pb.Alignment:
        async with _statuses(context):
            step = partial(self._recognizer.align, _source(request), request.text)
            return to_proto(pb.Alignment, await self._workers.call(step))

    async def GetModelInfo(self, request: pb.GetModelInfoRequest, context: Context) -> pb.ModelInfo:
        return to_proto(pb.ModelInfo, self._recognizer.info.model_copy(update={"path": ""}))


def _source(request: pb.RecognizeRequest | pb.AlignRequest) -> Source:
    if request.HasField("format"):
        return RawAudio(request.audio, from_proto(AudioFormat, request.format))
    return request.audio


@asynccontextmanager
async def _statuses(context: Context) -> AsyncIterator[None]:
    """Tell callers of their own mistakes. Anything else may name paths, so it goes to the log."""
    try:
        yield
    except (AudioError, InputError) as error:
        trailer = ((ERROR_TRAILER, type(error).__name__),)
        await context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error), trailer)
    except Exception:
        log.exception("A call failed")
        await context.abort(grpc.StatusCode.INTERNAL, "the server failed; its log has the cause")
