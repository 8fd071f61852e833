import asyncio
import itertools
import subprocess
import threading

import grpc
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harken import AudioError, AudioFormat, Endpointing, InputError, Options
from harken_client import AsyncClient, Client, ServerError
from processes import dead_address
from signals import chunkings, clip_samples, noise, wav
from support import CLIP, need_tool

SPEECH = np.concatenate([clip_samples(), noise(16000, level=3), clip_samples()[:24000]])


@pytest.fixture(scope="module")
def client(address):
    with Client(address) as client:
        yield client


@pytest.fixture(scope="module")
def expected(recognizer):
    """The segments of `SPEECH` in process, by the option `live`."""
    streams = {live: recognizer.stream(Options(live=live)) for live in (True, False)}
    found = {live: stream.feed(SPEECH) + stream.finish() for live, stream in streams.items()}
    assert all(len(segments) > 1 for segments in found.values())
    return found


def finals(updates):
    return [segment for update in updates for segment in update.segments]


async def each(chunks):
    for chunk in chunks:
        yield chunk


@settings(max_examples=8)
@given(st.data(), st.booleans(), st.booleans())
def test_any_chunking_equals_in_process(client, expected, data, live, partials):
    chunks = data.draw(chunkings(SPEECH.tobytes()) | chunkings(SPEECH))
    assert finals(client.stream(chunks, Options(live=live), partials=partials)) == expected[live]


@settings(max_examples=4)
@given(st.data())
def test_streams_side_by_side_equal_in_process(address, expected, data):
    modes = [True, False, True]
    cuts = [data.draw(chunkings(SPEECH.tobytes())) for _ in modes]

    async def hear(client, chunks, live):
        updates = client.stream(each(chunks), Options(live=live), partials=True)
        return finals([update async for update in updates])

    async def main():
        async with AsyncClient(address) as client:
            return await asyncio.gather(*map(hear, itertools.repeat(client), cuts, modes))

    assert asyncio.run(main()) == [expected[live] for live in modes]


def test_results_come_while_the_stream_is_open(client):
    heard = threading.Event()

    def chunks():
        yield from np.array_split(SPEECH, 60)
        assert heard.wait(60)

    updates = []
    for update in client.stream(chunks(), partials=True):
        updates.append(update)
        if update.segments:
            heard.set()
    assert updates[0].partial.text
    assert (updates[-1].partial, updates[-1].duration) == (None, len(SPEECH) / 16000)


def test_float_arrays_equal_in_process(client, expected):
    updates = list(client.stream([SPEECH / 32768], format=AudioFormat(encoding="f32le")))
    assert finals(updates) == expected[True]
    assert not any(update.partial for update in updates)


def test_files_equal_in_process(client, address, recognizer, tmp_path):
    path = tmp_path / "clip.opus"
    subprocess.run([need_tool("ffmpeg"), "-v", "error", "-i", CLIP, "-ac", "2", path], check=True)
    options = Options(endpointing=Endpointing(max_segment=2))

    async def main():
        async with AsyncClient(address) as client:
            return await client.transcribe(path, options), await client.info()

    transcript = recognizer.transcribe(path, options)
    assert len(transcript.segments) > 1
    assert client.transcribe(path, options) == transcript
    assert asyncio.run(main()) == (transcript, client.info())


def test_a_file_may_be_larger_than_a_message(client):
    silence = np.zeros((192000 * 24, 8), np.int16)
    assert silence.nbytes > 64 << 20
    assert client.transcribe(wav(silence, rate=192000)).duration == 24


def test_leaving_an_endless_stream_ends_it(client):
    updates = client.stream(itertools.repeat(SPEECH))
    assert next(updates).segments
    updates.close()
    assert client.transcribe(CLIP).text


def test_errors_are_harkens(client, tmp_path):
    with pytest.raises(AudioError, match=r"gone\.wav: No such file"):
        client.transcribe(tmp_path / "gone.wav")
    with pytest.raises(AudioError, match="not finite"):
        list(client.stream([b"\xff" * 8], format=AudioFormat(encoding="f32le")))
    with pytest.raises(AudioError, match="f32le"):
        list(client.stream([np.zeros(8)]))
    with pytest.raises(ZeroDivisionError):
        list(client.stream(bytes(2 // n) for n in (1, 0)))
    with pytest.raises(InputError, match="HOST:PORT"):
        Client("no-port")


def test_async_errors_are_harkens(address, tmp_path):
    async def main():
        async with AsyncClient(address) as client:
            with pytest.raises(AudioError, match=r"gone\.wav: No such file"):
                await client.transcribe(tmp_path / "gone.wav")
            with pytest.raises(AudioError, match="not finite"):
                chunks = each([b"\xff" * 16])
                await anext(client.stream(chunks, format=AudioFormat(encoding="f32le")))
            for _ in range(30):  # The refusal races with the audio.
                with pytest.raises(InputError, match="東京"):
                    chunks = each(itertools.repeat(bytes(8)))
                    await anext(client.stream(chunks, Options(phrases=["東京"])))

    asyncio.run(main())


def test_a_server_that_is_not_there():
    async def main(address):
        async with AsyncClient(address) as client:
            await client.transcribe(CLIP)

    with dead_address() as address, Client(address) as client:
        for call in (lambda: client.transcribe(CLIP), lambda: asyncio.run(main(address))):
            with pytest.raises(ServerError, match=f"{address} is unavailable") as caught:
                call()
            assert caught.value.code == grpc.StatusCode.UNAVAILABLE
