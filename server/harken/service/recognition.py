"""The calls of `harken.v1.Recognizer`."""

from collections.abc import AsyncIterator, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, aclosing, closing, contextmanager, nullcontext
from functools import partial

from harken.api.errors import AudioError, InputError
from harken.api.options import Options
from harken.api.streaming import StreamConfig
from harken.api.v1 import recognizer_pb2 as pb
from harken.api.v1.recognizer_pb2_grpc import RecognizerServicer
from harken.api.wire import from_proto, to_proto
from harken.recognizer import Recognizer
from harken.recognizer.finisher import CALLER_GONE
from harken.service.calls import Context, source_of, statuses
from harken.service.pump import Pump
from harken.service.session import Session, transcribe
from harken.service.uploads import Uploads
from harken.service.workers import Workers, own_thread


class Recognition(RecognizerServicer):
    def __init__(self, recognizer: Recognizer, workers: Workers) -> None:
        self._recognizer = recognizer
        self._workers = workers

    async def StreamingRecognize(
        self, request_iterator: AsyncIterator[pb.StreamingRecognizeRequest], context: Context
    ) -> AsyncIterator[pb.Update]:
        async with statuses(context):
            requests = aiter(request_iterator)
            first = await anext(requests, None)
            if first is None or not first.HasField("config"):
                raise InputError("config: a stream must begin with its configuration")
            config = from_proto(StreamConfig, first.config)
            with self._workers_for(config.options) as workers:
                session = await workers.call(lambda: Session(self._recognizer, config))
                if update := session.opening():
                    yield to_proto(pb.Update, update)
                async with aclosing(Pump(session, workers).run(_audio(requests))) as updates:
                    async for update in updates:
                        yield to_proto(pb.Update, update)

    async def Recognize(self, request: pb.RecognizeRequest, context: Context) -> pb.Transcript:
        async with statuses(context):
            options = from_proto(Options, request.options)
            job = transcribe(self._recognizer, source_of(request), options)
            with self._workers_for(options) as workers:
                return to_proto(pb.Transcript, await workers.run(job))

    async def RecognizeMany(
        self, request_iterator: AsyncIterator[pb.RecognizeManyRequest], context: Context
    ) -> AsyncIterator[pb.RecognizeManyResponse]:
        async with statuses(context):
            requests = aiter(request_iterator)
            first = await anext(requests, None)
            if first is None or not first.HasField("options"):
                raise InputError("options: the call must begin with its options")
            options = from_proto(Options, first.options)
            with _patient_thread() as thread, closing(Uploads(requests)) as uploads:
                results = await thread.call(
                    lambda: self._recognizer.transcribe_many(uploads, options)
                )
                while (result := await thread.call(lambda: next(results, None))) is not None:
                    if isinstance(result, AudioError):
                        yield pb.RecognizeManyResponse(error=str(result))
                    else:
                        yield pb.RecognizeManyResponse(transcript=to_proto(pb.Transcript, result))

    async def Align(self, request: pb.AlignRequest, context: Context) -> pb.Alignment:
        async with statuses(context):
            step = partial(self._recognizer.align, source_of(request), request.text)
            return to_proto(pb.Alignment, await self._workers.call(step))

    async def GetModelInfo(self, request: pb.GetModelInfoRequest, context: Context) -> pb.ModelInfo:
        return to_proto(pb.ModelInfo, self._recognizer.info.model_copy(update={"path": ""}))

    def _workers_for(self, options: Options) -> AbstractContextManager[Workers]:
        """Waiting for a second pass would hold up the streams behind it."""
        return _patient_thread() if self._recognizer._waits(options) else nullcontext(self._workers)


@contextmanager
def _patient_thread() -> Iterator[Workers]:
    """It stops waiting for a second pass when the call ends."""
    gone: Future[None] = Future()
    try:
        with own_thread(lambda: CALLER_GONE.set(gone)) as thread:
            yield thread
    finally:
        gone.set_result(None)


async def _audio(requests: AsyncIterator[pb.StreamingRecognizeRequest]) -> AsyncIterator[bytes]:
    async for request in requests:
        if request.HasField("config"):
            raise InputError("config: only the first message may hold the configuration")
        yield request.audio
