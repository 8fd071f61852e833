import subprocess

import numpy as np
import pytest

from harken import AudioError, AudioFormat
from harken.audio.files import open_audio
from harken.audio.intake import Intake
from signals import clip_samples, noise, wav
from support import CLIP, need_tool


def read(source):
    with open_audio(source) as audio:
        intake = Intake(audio.format, 16000)
        blocks = [block for chunk in audio for block in intake.feed(chunk)]
    return np.concatenate([np.zeros(0), *blocks, *intake.finish()])


def convert(target, *options):
    subprocess.run([need_tool("ffmpeg"), "-v", "error", "-i", CLIP, *options, target], check=True)
    return target


def test_every_kind_of_source_gives_the_samples():
    with CLIP.open("rb") as file, subprocess.Popen(["cat", CLIP], stdout=subprocess.PIPE) as cat:
        for source in [CLIP, str(CLIP), CLIP.read_bytes(), file, cat.stdout]:
            assert np.array_equal(read(source) * 32768, clip_samples())


@pytest.mark.parametrize(
    "options",
    ["-f flac", "-f aiff", "-f wav -c:a pcm_s24le", "-f wav -c:a pcm_f32le", "-f mp4 -c:a alac"],
)
def test_lossless_files_are_exact_whatever_their_name(tmp_path, options):
    assert np.array_equal(read(convert(tmp_path / "a.mp3", *options.split())), read(CLIP))


@pytest.mark.parametrize("name", ["a.mp3", "a.opus", "a.m4a", "a.webm"])
def test_lossy_stereo_files_stay_close(tmp_path, name):
    clean = read(CLIP)
    lossy = read(convert(tmp_path / name, "-ac", "2", "-ar", "48000"))
    assert np.corrcoef(clean, lossy[: len(clean)])[0, 1] > 0.95


def test_a_file_may_change_its_rate(tmp_path):
    parts = [convert(tmp_path / f"{rate}.aac", "-ar", rate) for rate in ("16000", "32000")]
    joined = read(b"".join(part.read_bytes() for part in parts))
    assert len(joined) == pytest.approx(2 * len(clip_samples()), rel=0.05)


def test_tags_inside_an_mp3_file_are_skipped(tmp_path):
    joined = read(convert(tmp_path / "a.mp3").read_bytes() * 2)
    assert len(joined) == pytest.approx(2 * len(clip_samples()), rel=0.05)


def test_a_cut_file_is_damaged(tmp_path):
    with pytest.raises(AudioError, match="damaged"):
        read(convert(tmp_path / "a.flac").read_bytes()[:30000])


def test_a_header_alone_is_empty_audio():
    with open_audio(wav(np.zeros((0, 2)), rate=8000)) as audio:
        assert audio.format == AudioFormat(sample_rate=8000, channels=2)
        assert list(audio) == []


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "No such file"),
        (b"", "not audio"),
        (b"Dear reader,\n" * 100, "not audio"),
        (b"RIFF\0\0\0\0WAVEfmt ", "not audio"),
        (wav(noise(100), rate=1000), "1000 Hz"),
    ],
    ids=["missing", "no bytes", "text", "cut header", "low rate"],
)
def test_failures_name_the_file_and_cause(tmp_path, content, cause):
    path = tmp_path / "bad.wav"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(AudioError, match=rf"bad\.wav: .*{cause}"):
        read(path)


@pytest.mark.parametrize(
    "listing",
    [
        "ffconcat version 1.0\nfile a.aac\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:9\n#EXTINF:9,\na.aac\n#EXT-X-ENDLIST\n",
    ],
)
def test_a_list_of_other_files_is_not_followed(tmp_path, monkeypatch, listing):
    monkeypatch.chdir(tmp_path)
    convert(tmp_path / "a.aac")
    (tmp_path / "list.m3u8").write_text(listing)
    with pytest.raises(AudioError, match="not audio"):
        read("list.m3u8")
