import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harken import AudioError, AudioFormat
from harken.audio.intake import Intake
from signals import chunkings, noise


def blocks(format, chunks):
    intake = Intake(format, 16000)
    return [block for chunk in chunks for block in intake.feed(chunk)] + list(intake.finish())


@given(st.data(), st.sampled_from([8000, 11025, 16000, 44100]), st.integers(1, 3))
def test_blocks_depend_on_neither_chunking_nor_encoding(data, rate, channels):
    samples = noise((rate // 2 + 7, channels))
    floats = samples / 32768
    format = AudioFormat(sample_rate=rate, channels=channels)
    expected = [block.tobytes() for block in blocks(format, [samples])]
    for encoding, audio in [
        ("s16le", samples.tobytes()),
        ("f32le", floats.astype("<f4").tobytes()),
        ("s16le", samples),
        ("s16le", floats),
    ]:
        got = blocks(format.model_copy(update={"encoding": encoding}), data.draw(chunkings(audio)))
        assert [block.tobytes() for block in got] == expected


@pytest.mark.parametrize("rate", [8000, 11025, 16000, 22051, 48000])
def test_a_click_keeps_its_time(rate):
    samples = np.zeros(rate * 60, np.float32)
    samples[rate * 59] = 1
    out = np.concatenate(blocks(AudioFormat(sample_rate=rate), [samples]))
    assert (out.dtype, len(out), out.argmax()) == (np.float32, 16000 * 60, 16000 * 59)


def test_seconds_count_audio_that_fills_no_block():
    intake = Intake(AudioFormat(sample_rate=8000), 16000)
    assert list(intake.feed(bytes(801))) == []
    assert intake.seconds == 0.05


def test_loud_floats_are_clipped():
    (block,) = blocks(AudioFormat(), [np.array([1e300, -7, 0.5])])
    assert block.tolist() == [1, -1, 0.5]


@pytest.mark.parametrize("chunk", [bytes(4_000_000), np.zeros(2_000_000, np.int16)], ids=type)
def test_a_huge_chunk_is_not_copied(chunk):
    tracemalloc.start()
    count = sum(len(block) for block in Intake(AudioFormat(), 16000).feed(chunk))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 2_000_000
    assert peak < 400_000


@pytest.mark.parametrize(
    ("chunks", "message"),
    [
        (["text"], "not str"),
        ([np.zeros(4, np.int32)], "not int32"),
        ([np.zeros((4, 2), np.int16)], "shape"),
        ([np.zeros((), np.int16)], "shape"),
        ([np.array([0, np.nan])], "not finite"),
        ([b"\0", np.zeros(4)], "inside a sample"),
    ],
)
def test_bad_chunks_are_named(chunks, message):
    with pytest.raises(AudioError, match=message):
        blocks(AudioFormat(), chunks)
