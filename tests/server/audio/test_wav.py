import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harken import AudioError, AudioFormat
from recordings import convert, piped, read, sox, taken
from signals import chunkings, noise, wav
from support import CLIP

SAMPLES = noise((3001, 2))
PLAIN = wav(SAMPLES, rate=8000)
FORMAT, DATA = PLAIN[12:36], PLAIN[44:]


def chunk(name, body, size=None):
    return name + struct.pack("<I", len(body) if size is None else size) + body


def riff(*chunks, size=None):
    return chunk(b"RIFF", b"WAVE" + b"".join(chunks), size)


FORMS = {
    "plain": PLAIN,
    "zero length": riff(FORMAT, chunk(b"data", DATA, 0), size=36),
    "unset length": riff(FORMAT, chunk(b"data", DATA, 2**32 - 1), size=2**32 - 1),
    "too long": riff(FORMAT, chunk(b"data", DATA, 2**31 - 1)),
    "too short": riff(FORMAT, chunk(b"data", DATA, 1001)),
    "both too short": riff(FORMAT, chunk(b"data", DATA, 1000), size=1036),
    "chunks around": riff(
        chunk(b"JUNK", b"data" * 99), FORMAT, chunk(b"data", DATA), chunk(b"iXML", b"x" * 99)
    ),
    "odd chunk": riff(FORMAT, chunk(b"note", b"odd") + b"\0", chunk(b"data", DATA)),
    "odd chunk, no padding": riff(FORMAT, chunk(b"note", b"odd"), chunk(b"data", DATA)),
    "tag appended": PLAIN + chunk(b"id3 ", b"x" * 99),
    "joined": wav(SAMPLES[:1000], rate=8000) + wav(SAMPLES[1000:], rate=8000),
}
EXPECTED = taken(AudioFormat(sample_rate=8000, channels=2), [SAMPLES])


@pytest.mark.parametrize("name", FORMS)
def test_a_file_gives_its_samples_and_nothing_else(tmp_path, name):
    (tmp_path / "a").write_bytes(FORMS[name])
    with piped(tmp_path / "a") as pipe:
        for source in (tmp_path / "a", pipe):
            assert np.array_equal(read(source), EXPECTED)


@pytest.mark.parametrize("name", FORMS)
def test_a_header_sets_a_streams_format_byte_by_byte(name):
    pieces = [bytes([byte]) for byte in FORMS[name][:500]]
    assert np.array_equal(taken(AudioFormat(), [*pieces, FORMS[name][500:]]), EXPECTED)


@given(st.sampled_from(list(FORMS.values())).flatmap(chunkings))
def test_a_header_sets_a_streams_format_in_any_chunks(chunks):
    assert np.array_equal(taken(AudioFormat(encoding="alaw"), chunks), EXPECTED)


def test_what_ffmpeg_writes_to_a_pipe(tmp_path):
    content = convert(tmp_path / "a.wav", "-seekable", "0").read_bytes()
    assert content[4:8] == b"\xff" * 4
    assert np.array_equal(read(content), read(CLIP))


def test_a_header_may_be_large():
    content = riff(chunk(b"JUNK", bytes(300_000)), FORMAT, chunk(b"data", DATA))
    assert np.array_equal(read(content), EXPECTED)
    assert np.array_equal(taken(AudioFormat(), [content]), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN[:30], "ends inside its WAV header"),
        (riff(chunk(b"data", DATA)), "states no format"),
        (wav(SAMPLES, rate=100), "WAV header, sample_rate"),
        (PLAIN + wav(SAMPLES), "changes the format"),
        (b"OggS" + bytes(20), "this is Ogg"),
    ],
    ids=range(5),
)
def test_a_stream_names_what_it_cannot_take(content, message):
    with pytest.raises(AudioError, match=message):
        taken(AudioFormat(), [content])


def test_a_stream_takes_no_compressed_wav(tmp_path):
    with pytest.raises(AudioError, match="must hold PCM"):
        taken(AudioFormat(), [sox(tmp_path / "a.wav", "-e ima-adpcm").read_bytes()])
