"""Whole trainings, on a small part of AN4."""

import json
import logging
import shutil
import subprocess
import sys

import kaldialign
import numpy as np
import pytest
from distributed import LocalCluster

import harken
from harken import InputError, ModelError, Options
from harken.conformance import check_model
from listening import SAMPLES, hiss, wav
from support import CLIP, rows, speech

SETTINGS = {"densities": 6, "senones": 150}


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("corpus")
    lines = [
        f"{path}\t{speaker}\t{text.upper()}." for path, speaker, text in rows("an4-train")[::7]
    ]
    for name, content in {
        "junk": b"junk",
        "hiss": wav(hiss(2)),
        "short": wav(SAMPLES[8000:14000]),
    }.items():
        (folder / name).write_bytes(content)
    lines += [
        f"{name}\tx\tone two three four five six" for name in ("junk", "hiss", "short", "gone")
    ]
    lines += [f"{rows('an4-train')[0][0]}\tx\t{text}" for text in ("", "東京")]
    lines += [f"{CLIP}\tx\tseven two six nine four"]
    (folder / "train.tsv").write_text("\n".join(["audio\tspeaker\ttext", *lines]), encoding="utf-8")
    return folder / "train.tsv"


def train(corpus, out, **more):
    lexicon = speech("an4-train") / "an4.dic"
    harken.train("senone", corpus, out, lexicon=lexicon, settings=SETTINGS, **more)
    return dict(np.load(out / "parameters.npz"))


@pytest.fixture(scope="module")
def trained(corpus):
    """The folder, and what the command printed."""
    out = corpus.parent / "my model"
    command = [sys.executable, "-m", "harken_cli", "train", "senone", corpus, "--out", out]
    command += ["--lexicon", speech("an4-train") / "an4.dic"]
    command += [f"--set={name}={value}" for name, value in SETTINGS.items()]
    done = subprocess.run(command, capture_output=True, text=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return out, done.stderr


def test_unusable_recordings_are_named(trained):
    for problem in ("junk: not audio", "hiss: it holds no speech", "short: it is too short",
                    "gone: no such file", "it has no text", "東京"):  # fmt: skip
        assert problem in trained[1]
    assert f"{CLIP}: its text does not fit the audio; it is left out" in trained[1]
    assert trained[1].count("does not fit") == 1
    assert not trained[0].with_name("my model.partial").exists()


def test_the_model_conforms_and_recognises_other_speakers(trained):
    check_model(trained[0])
    recognizer, errors, words = harken.Recognizer(trained[0]), 0, 0
    for path, _, said in rows("an4-test")[::3]:
        errors += kaldialign.edit_distance(said.split(), recognizer.transcribe(path).text.split())[
            "total"
        ]
        words += len(said.split())
    assert errors / words < 0.45


def test_likelihood_rises_for_training_and_held_out_speech(trained):
    curve = json.loads((trained[0] / "model.json").read_text())["curve"]
    assert np.all(
        np.diff([point["training"] for point in curve if point["stage"] == "flat start"]) > 0
    )
    assert curve[-1]["held_out"] > curve[5]["held_out"] > curve[0]["held_out"]


def test_it_serves_grammars_alignment_adaptation_and_taught_words(trained, tmp_path):
    recognizer = harken.Recognizer(trained[0], store=tmp_path)
    path, _, said = rows("an4-test")[0]
    options = Options(phrases=[said, "yes"], strictness=0, adapt="two-pass")
    assert recognizer.transcribe(path, options).text == said
    assert [word.word for word in recognizer.align(path, said).words] == said.split()
    assert recognizer.adapt("ann", path, said).seconds > 1
    takes = [path for path, _, text in rows("an4-train") if text == "start"]
    recognizer.learn("Begin", takes[:3])
    options = Options(phrases=["begin", "yes"], strictness=0)
    assert recognizer.transcribe(takes[3], options).text == "Begin"


def test_interrupted_then_resumed_on_a_cluster_that_loses_a_worker(corpus, trained, tmp_path):
    def interrupt(line):
        if line.startswith("Pass 16 "):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(corpus, tmp_path / "out", jobs=1, progress=interrupt)
    assert not (tmp_path / "out").exists()

    lines = []
    quiet = {"dashboard_address": None, "silence_logs": logging.CRITICAL}
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **quiet) as cluster:

        def sabotage(line):
            lines.append(line)
            if line.startswith("Pass 18 "):
                cluster.workers[0].process.process._process.kill()

        resumed = train(
            corpus, tmp_path / "out", cluster=cluster.scheduler_address, progress=sabotage
        )
    assert "Resuming after pass 16" in lines
    for name, expected in np.load(trained[0] / "parameters.npz").items():
        np.testing.assert_allclose(resumed[name], expected, rtol=1e-3, atol=1e-4, err_msg=name)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"backend": "missing"}, "backend: there is no 'missing'"),
        ({"settings": {"states": "4"}}, "states: "),
        ({"settings": {"layers": "4"}}, "layers: "),
        ({"out": "."}, "exists already"),
        ({"lm": "missing.arpa"}, "missing.arpa"),
        ({"corpus": "missing.tsv"}, "missing.tsv"),
    ],
)
def test_mistakes_are_refused_before_any_work(corpus, tmp_path, arguments, message):
    usual = {"backend": "senone", "corpus": corpus, "out": tmp_path / "out"}
    with pytest.raises((InputError, ModelError), match=message):
        harken.train(**usual | arguments, lexicon=speech("an4-train") / "an4.dic")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("model.json", lambda data: data[:50], "not JSON"),
        ("model.json", lambda data: data.replace(b'"version": 2', b'"version": 3'), "newer Harken"),
        ("model.json", lambda data: data.replace(b'"AA",', b""), "silence"),
        ("model.json", lambda data: data.replace(b'"AA",', b'"AA", "QQ",'), "does not fit"),
        ("model.json", lambda data: data.replace(b'"version": 2,', b""), "version: "),
        (
            "model.json",
            lambda data: data.replace(b'"version"', b'"silence": 1, "version"'),
            "twice",
        ),
        ("parameters.npz", lambda data: data[:-100], "damaged"),
    ],
)
def test_a_damaged_folder_is_named(trained, tmp_path, name, change, message):
    folder = shutil.copytree(trained[0], tmp_path / "model")
    (folder / name).write_bytes(change((folder / name).read_bytes()))
    with pytest.raises(ModelError, match=message):
        harken.Recognizer(folder)
