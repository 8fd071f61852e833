import os
import shutil
import threading
from pathlib import Path

import pytest

from harken import Options
from harken_cli.progress import describe
from harken_client import Batch, OutputFolder, find_recordings
from harken_client.meter import Progress
from processes import harken, json_lines, messages
from recordings import convert, piped
from signals import clip_samples, wav
from support import CLIP

SHORT = wav(clip_samples()[:12000])


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def put(*names, content=SHORT):
    for path in map(Path, names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


def files(folder):
    found = (path.relative_to(folder) for path in Path(folder).rglob("*") if path.is_file())
    return sorted(str(path) for path in found if path.parts[0] != ".harken")


def written(recognizer, *inputs, options=None, model=""):
    """Run a batch into `out`, and list the recordings that it decoded."""
    output = OutputFolder("out", "json", model)
    outcomes = list(Batch(recognizer, find_recordings(inputs), options, output=output))
    assert [outcome.error for outcome in outcomes] == [None] * len(outcomes)
    return [outcome.recording.audio for outcome in outcomes if outcome.transcript]


def test_a_folder_gives_its_audio_by_content():
    put("in/b.wav", "in/a/no suffix", "in/a/sound.txt", "in/.hidden.wav", "in/.git/c.wav")
    put("in/b.txt", "in/b.json", "in/README", "in/list.tsv", "in/broken.mp3", content=b"audio\n")
    Path("in/loop").symlink_to(Path("in").resolve())
    Path("empty").mkdir()
    *found, empty = find_recordings(["in", "empty"])
    expected = ["in/a/no suffix", "in/a/sound.txt", "in/b.wav", "in/broken.mp3"]
    assert [recording.audio for recording in found] == expected
    assert str(empty.error) == "empty: the folder holds no audio"


def test_jobs_run_together_and_results_keep_their_order(recognizer):
    put("first.wav", "second.wav", "third.wav")
    third_began = threading.Event()

    class Overtaking:
        def transcribe(self, source, options):
            if Path(source.name).stem == "third":
                third_began.set()
            assert Path(source.name).stem != "first" or third_began.wait(60)
            return recognizer.transcribe(source, options)

    batch = Batch(Overtaking(), find_recordings(["."]), jobs=2)
    assert batch.progress() == (0, 3, 0)
    assert [one.recording.audio for one in batch] == ["first.wav", "second.wav", "third.wav"]
    assert batch.progress() == (3, 3, 1)


def test_progress_has_an_estimate():
    assert describe(Progress(1, 8, 0.25), 30).endswith("25 %  1 of 8 done, about 0:01:30 left")


def test_a_rerun_does_only_what_changed(recognizer):
    put("in/a.wav", "in/b.wav", "in/sub/c.wav")
    assert len(written(recognizer, "in")) == 3
    assert files("out") == ["a.json", "b.json", "sub/c.json"]
    assert written(recognizer, "in") == []
    put("in/a.wav", content=SHORT[:-2])
    Path("out/sub/c.json").unlink()
    assert written(recognizer, "in") == ["in/a.wav", "in/sub/c.wav"]
    assert written(recognizer, "in/b.wav", model="another") == ["in/b.wav"]
    assert written(recognizer, "in/a.wav", options=Options(alternatives=2)) == ["in/a.wav"]


def test_namesakes_keep_their_own_files_in_any_later_run(recognizer):
    inputs = ["a/x.wav", "b/x.wav", "b/x.flac", "b/X.wav"]
    put(*inputs)
    assert written(recognizer, *inputs[:3]) == inputs[:3]
    before = {name: Path("out", name).read_text() for name in files("out")}
    assert len(before) == 3
    assert '"a/x.wav"' in before["x.json"]
    assert written(recognizer, *reversed(inputs)) == ["b/X.wav"]
    assert len({name.lower() for name in files("out")}) == 4
    assert all(Path("out", name).read_text() == text for name, text in before.items())


def test_results_stay_in_the_folder_and_replace_no_other_file(recognizer, tmp_path):
    put("up.wav", "far/away.wav", "lists/mine.wav", "lists/" + "long" * 62 + ".wav")
    put("out/mine.json", content=b"mine")
    rows = ["audio", "../up.wav", str(tmp_path / "far/away.wav"), "mine.wav", "long" * 62 + ".wav"]
    Path("lists/all.tsv").write_text("\n".join(rows))
    shutil.copy("lists/all.tsv", "lists/copy.tsv")
    assert len(written(recognizer, "lists/all.tsv")) == 4
    assert len(files("out")) == 5
    assert {path.parent.name for path in tmp_path.rglob("*.json")} == {"out"}
    assert Path("out/mine.json").read_text() == "mine"
    assert written(recognizer, "lists/copy.tsv") == []


def test_a_failed_write_leaves_no_part_of_a_file(recognizer, monkeypatch):
    put("a.wav")
    sync = os.fsync

    def disk_is_full(descriptor):
        if os.fstat(descriptor).st_size > 100:
            raise OSError(28, "No space left on device")
        sync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", disk_is_full)
        (outcome,) = Batch(
            recognizer, find_recordings(["a.wav"]), output=OutputFolder("out", "json")
        )
    assert (str(outcome.error), files("out")) == ("out/a.json: No space left on device", [])
    assert written(recognizer, "a.wav") == ["a.wav"]


def test_the_command_resumes_and_goes_past_a_bad_file(heard, where):
    put("in/bad.wav", content=b"Dear reader,\n")
    shutil.copy(CLIP, "in/good.wav")
    for counts in ["1 written, 0 already done", "0 written, 1 already done"]:
        done = harken("transcribe", "in", "--output", "out", "--jobs", 2, *where, status=1)
        assert messages(done.stderr) == [
            "error: in/bad.wav: not audio in a known format",
            f"out: {counts}, 1 failed",
        ]
    assert (files("out"), Path("out/good.txt").read_text()) == (["good.txt"], f"{heard}\n")


def test_standard_input_may_be_an_m4a_with_its_index_last(heard, where):
    content = convert(Path("a.m4a"), "-c:a", "alac").read_bytes()
    assert content.index(b"moov") > content.index(b"mdat")
    with piped("a.m4a") as pipe:
        (line,) = json_lines(harken("transcribe", "-", "--format", "json", *where, stdin=pipe))
    assert (line["audio"], line["text"]) == ("-", heard)


def test_raw_audio_has_its_format_stated(heard, where):
    with piped(convert(Path("a"), "-f", "s24le", "-ar", "48000", "-ac", "2")) as pipe:
        flags = ["--rate", 48000, "--channels", 2, "--encoding", "s24le"]
        assert harken("transcribe", "-", *flags, *where, stdin=pipe).stdout == f"{heard}\n"
