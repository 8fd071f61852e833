"""The calls of `harken.v1.Library`.

Each may wait for the store, so none runs on the workers that streams share.
"""

from asyncio import to_thread

from harken.api.v1 import recognizer_pb2 as pb
from harken.api.v1.recognizer_pb2_grpc import LibraryServicer
from harken.api.wire import to_proto
from harken.library import Library
from harken.recognizer import Recognizer
from harken.service.calls import Context, source_of, statuses


class Teaching(LibraryServicer):
    def __init__(self, recognizer: Recognizer, library: Library) -> None:
        self._recognizer = recognizer
        self._library = library

    async def Learn(self, request: pb.LearnRequest, context: Context) -> pb.Lesson:
        async with statuses(context):
            lesson = await to_thread(
                self._recognizer.learn,
                request.word,
                [source_of(clip) for clip in request.clips],
                phones=list(request.phones),
                speaker=_speaker(request),
            )
            return to_proto(pb.Lesson, lesson)

    async def Adapt(self, request: pb.AdaptRequest, context: Context) -> pb.SpeakerInfo:
        async with statuses(context):
            source = source_of(request)
            info = await to_thread(self._recognizer.adapt, request.speaker, source, request.text)
            return to_proto(pb.SpeakerInfo, info)

    async def ListWords(
        self, request: pb.ListWordsRequest, context: Context
    ) -> pb.ListWordsResponse:
        async with statuses(context):
            words = await to_thread(self._library.words, _speaker(request))
            return pb.ListWordsResponse(words=[to_proto(pb.WordInfo, one) for one in words])

    async def ListSpeakers(
        self, request: pb.ListSpeakersRequest, context: Context
    ) -> pb.ListSpeakersResponse:
        async with statuses(context):
            found = await to_thread(self._library.speakers)
            return pb.ListSpeakersResponse(
                speakers=[to_proto(pb.SpeakerInfo, one) for one in found]
            )

    async def DeleteWord(
        self, request: pb.DeleteWordRequest, context: Context
    ) -> pb.DeleteResponse:
        async with statuses(context):
            await to_thread(self._library.delete_word, request.word, _speaker(request))
            return pb.DeleteResponse()

    async def DeleteSpeaker(
        self, request: pb.DeleteSpeakerRequest, context: Context
    ) -> pb.DeleteResponse:
        async with statuses(context):
            await to_thread(self._library.delete_speaker, request.speaker)
            return pb.DeleteResponse()

    async def ExportWords(
        self, request: pb.ExportWordsRequest, context: Context
    ) -> pb.ExportResponse:
        async with statuses(context):
            archive = await to_thread(self._library.export_words, request.words, _speaker(request))
            return pb.ExportResponse(archive=archive)

    async def ExportSpeakers(
        self, request: pb.ExportSpeakersRequest, context: Context
    ) -> pb.ExportResponse:
        async with statuses(context):
            archive = await to_thread(self._library.export_speakers, request.speakers)
            return pb.ExportResponse(archive=archive)

    async def ImportArchive(
        self, request: pb.ImportArchiveRequest, context: Context
    ) -> pb.Imported:
        async with statuses(context):
            imported = await to_thread(self._library.import_archive, request.archive)
            return to_proto(pb.Imported, imported)


def _speaker(
    request: pb.LearnRequest | pb.ListWordsRequest | pb.DeleteWordRequest | pb.ExportWordsRequest,
) -> str | None:
    return request.speaker if request.HasField("speaker") else None
