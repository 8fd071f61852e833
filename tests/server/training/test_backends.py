"""The split-merge and back-off backends, trained on a small part of AN4."""

import json
import shutil
import subprocess
import sys

import kaldialign
import numpy as np
import pytest
import soxr

import harken
from harken import InputError, ModelError, Options
from harken.acoustic.discovery import load_model
from harken.conformance import check_model
from harken.corpus.layouts import CorpusEntry
from harken.evaluation.phone_errors import PhoneRecognizer
from harken.evaluation.word_errors import score
from harken.recognizer.resources import load_resources
from harken.training.shards import read_samples
from listening import wav
from support import rows, speech
from trainings import small_model, train_small

both = pytest.mark.parametrize("backend", ["splitmerge", "backoff"])


def evaluate(*arguments):
    command = [sys.executable, "-m", "harken_cli", "eval", *arguments, "--format", "json"]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture(scope="module")
def test_set(tmp_path_factory):
    path = tmp_path_factory.mktemp("test") / "test.tsv"
    lines = [f"{audio}\t{text}" for audio, _, text in rows("an4-test")[::6]]
    path.write_text("\n".join(["audio\ttext", *lines]))
    return path


@both
def test_it_conforms_and_recognises_other_speakers(backend):
    check_model(small_model(backend))
    recognizer, errors, words = harken.Recognizer(small_model(backend)), 0, 0
    for path, _, said in rows("an4-test")[::3]:
        heard = recognizer.transcribe(path).text
        errors += kaldialign.edit_distance(said.split(), heard.split())["total"]
        words += len(said.split())
    assert errors / words < 0.4


@both
def test_it_serves_grammars_alignment_adaptation_telephones_and_taught_words(backend, tmp_path):
    recognizer = harken.Recognizer(small_model(backend), store=tmp_path)
    path, _, said = rows("an4-test")[0]
    options = Options(phrases=[said, "yes"], strictness=0, adapt="two-pass")
    assert recognizer.transcribe(path, options).text == said
    assert [word.word for word in recognizer.align(path, said).words] == said.split()
    assert recognizer.adapt("ann", path, said).seconds > 1
    samples = soxr.resample(read_samples(CorpusEntry("", path, "", ""), 16000), 16000, 8000)
    stream = recognizer.stream(options, harken.AudioFormat(sample_rate=8000))
    assert [one.text for one in stream.feed(samples) + stream.finish()] == [said]
    takes = [path for path, _, text in rows("an4-train") if text == "start"]
    recognizer.learn("Begin", takes[:3])
    options = Options(phrases=["begin", "yes"], strictness=0)
    assert recognizer.transcribe(takes[3], options).text == "Begin"


@pytest.mark.parametrize("backend", ["senone", "splitmerge", "backoff"])
def test_speaker_adaptive_training_narrows_the_gaussians(backend):
    mixtures = load_model(small_model(backend)).model.mixtures
    plain, normalised = (one.streams[0] for one in (mixtures, mixtures.speaker_normalised))
    used = np.isfinite(plain.variances)
    assert np.log(normalised.variances[used] / plain.variances[used]).mean() < 0


def test_the_clustered_baseline_trains_without_a_second_set(tmp_path):
    settings = {"form": "clustered", "threshold": 5, "densities": 2, "mce": 0, "sat": False}
    folder = train_small("backoff", tmp_path / "out", settings, every=20, jobs=1)
    model = load_model(folder).model
    assert model.mixtures.speaker_normalised is None
    assert (model.mixtures.blend.shares.max(axis=1) == 1).all()
    assert model.pdf_count > 4 * len(model.phones)


def test_discriminative_passes_lower_the_training_loss():
    curve = json.loads((small_model("backoff") / "model.json").read_text())["curve"]
    losses = [point["training"] for point in curve if point["measure"] == "loss"]
    assert len(losses) == 3
    assert np.diff(losses).max() < 0


@pytest.mark.parametrize(
    ("backend", "arguments", "limit"),
    [
        ("backoff", ["--phones"], 0.4),
        ("splitmerge", ["--phones"], 0.3),
        ("splitmerge", ["--phones", "--decoder", "viterbi"], 0.3),
        ("splitmerge", ["--classify"], 0.25),
    ],
)
def test_phone_errors(backend, arguments, limit, test_set):
    report = json.loads(evaluate(test_set, "--model", small_model(backend), *arguments).stdout)
    assert report["phones"] > 300
    assert 0 < report["error_rate"] < limit


def test_split_merge_s_own_decoder_takes_telephone_audio():
    resources = load_resources(small_model("splitmerge"), None, None, harken.SearchSettings())
    reader, pairs = PhoneRecognizer(resources), []
    for path, _, said in rows("an4-test")[::20]:
        samples = soxr.resample(read_samples(CorpusEntry("", path, "", ""), 16000), 16000, 8000)
        spoken = reader.spoken(wav((32767 * samples).astype(np.int16), 8000), said)
        assert spoken.model is not resources.model
        pairs.append(reader.recognise(spoken, "variational"))
    assert score(pairs).wer < 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--phones", "--decoder", "viterbi"], "this model has search"),
        (["--classify"], "no phone classifier"),
        (["--phones", "--adapt", "online"], "no server or decoding options"),
    ],
)
def test_phone_options_that_cannot_be_honoured(arguments, message, test_set):
    done = evaluate(test_set, "--model", small_model("backoff"), *arguments)
    assert done.returncode
    assert message in done.stderr


@both
def test_every_damaged_array_is_named(backend, tmp_path):
    folder = shutil.copytree(small_model(backend), tmp_path / "model")
    arrays = dict(np.load(folder / "parameters.npz"))
    for name, array in arrays.items():
        for damaged in (array[..., None], np.full_like(array, -(10**7))):
            np.savez(folder / "parameters.npz", **arrays | {name: damaged})
            with pytest.raises(ModelError, match=f"parameters.npz: {name}"):
                harken.Recognizer(folder)


def test_given_alignments_decide_where_the_phones_are(tmp_path):
    """These put the whole of every recording into one phone."""
    lines = [f"{path.stem} 1 0.0 60 ay_S" for path, _, _ in rows("an4-train")]
    (tmp_path / "phones.ctm").write_text("\n".join(lines))
    given = {"alignments": tmp_path / "phones.ctm"}
    train_small("splitmerge", tmp_path / "out", {"rounds": 0}, every=40, **given)
    phones = json.loads((tmp_path / "out" / "model.json").read_text())["phones"]
    frames = np.load(tmp_path / "out" / "parameters.npz")["occupancy"]
    assert frames[phones.index("AY")] > 0.99 * frames.sum()
    with pytest.raises(InputError, match="alignments: senone makes its own"):
        harken.train("senone", speech("an4-train") / "manifest.tsv", tmp_path / "x", **given)
