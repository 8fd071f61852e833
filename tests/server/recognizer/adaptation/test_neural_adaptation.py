import numpy as np
import pytest

import harken
from harken import Options
from harken.learning import output_layer
from harken.store import Store
from listening import SAMPLES, hiss, run, text, wav
from support import CLIP, CLIP_TEXT


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("store")


@pytest.fixture(scope="module")
def recognizer(folder):
    return harken.Recognizer("en-us-neural", store=folder)


def test_the_model_scores_alike_with_its_own_output_layer(recognizer):
    model = recognizer.resources.model
    rows = model.encoder(live=False).push(SAMPLES[:16000] / np.float32(32768), last=True)
    same = model.with_output_layer(model.output_layer)
    np.testing.assert_allclose(same.score(rows), model.score(rows), atol=1e-3)


def layer_and_frames():
    rng = np.random.default_rng(0)
    layer = rng.normal(size=(4, 7)).astype(np.float32)
    return layer, rng.normal(size=(200, 3)), rng.integers(7, size=200)


def test_the_gathered_gradient_is_that_of_the_log_posteriors(monkeypatch):
    monkeypatch.setattr(output_layer, "_STRIDE", 1)
    layer, rows, pdfs = layer_and_frames()

    def objective(layer):
        odds = np.exp(rows @ layer[:-1] + layer[-1])
        return np.log(odds[np.arange(200), pdfs] / odds.sum(axis=1)).sum()

    gathered = output_layer.gather_layer(layer, np.zeros(7, bool), rows, pdfs, np.ones(200))
    step = 1e-6 * np.random.default_rng(1).normal(size=(4, 4)) * [1, 1, 1, 0]
    change = objective(layer + step @ layer) - objective(layer)
    assert change == pytest.approx((step * gathered.gradient).sum(), rel=1e-3)
    assert objective(output_layer.adapt_layer(layer, gathered)) > objective(layer)


def test_doubtful_labels_move_the_layer_little_however_many_there_are():
    layer, rows, pdfs = layer_and_frames()

    def moved(weight):
        once = output_layer.gather_layer(layer, np.zeros(7, bool), rows, pdfs, np.full(200, weight))
        return np.abs(output_layer.adapt_layer(layer, once.plus(once, 1e6)) - layer).max()

    assert moved(0.1) == pytest.approx(0.01 * moved(1.0), rel=0.01)


def test_enrolment_changes_that_speaker_s_results_alone(recognizer):
    before = recognizer.transcribe(CLIP)
    assert 2 < recognizer.adapt("ann", CLIP, CLIP_TEXT).seconds < before.duration
    after = recognizer.transcribe(CLIP, Options(speaker="ann"))
    assert after.text == CLIP_TEXT
    assert after != before
    assert recognizer.transcribe(CLIP, Options(speaker="nobody")) == before


@pytest.mark.parametrize("mode", ["online", "two-pass"])
def test_each_mode_stores_a_profile_whatever_the_chunks(recognizer, folder, mode, live_text):
    samples = np.concatenate([SAMPLES, hiss(1), SAMPLES])
    whole = run(recognizer, [samples], Options(adapt=mode, speaker=mode))
    assert text(whole) == f"{live_text} {live_text}"
    assert run(recognizer, np.array_split(samples, 77), Options(adapt=mode)) == whole
    assert Store(folder).profiles(mode)[0].seconds > 1


@pytest.mark.parametrize("mode", ["off", "two-pass"])
def test_indistinct_speech_is_kept_if_its_words_are_sure(recognizer, monkeypatch, mode):
    model = type(recognizer.resources.model)
    monkeypatch.setattr(model, "calibration", model.calibration._replace(least_clarity=1000.0))
    assert recognizer.transcribe(CLIP, Options(adapt=mode)).text == CLIP_TEXT
    assert recognizer.transcribe(wav(SAMPLES[:5600]), Options(adapt=mode)).text == ""


def test_another_model_s_profile_is_kept_and_mentioned_once(recognizer, folder, caplog):
    harken.Recognizer("en-us", store=folder).adapt("old", CLIP, CLIP_TEXT)
    (kept,) = Store(folder).profiles("old", data=True)
    for _ in range(2):
        assert recognizer.transcribe(CLIP, Options(speaker="old")).text == CLIP_TEXT
    assert caplog.text.count("'old' was made for another model (en-us)") == 1
    recognizer.adapt("old", CLIP, CLIP_TEXT)
    assert kept in Store(folder).profiles("old", data=True)
