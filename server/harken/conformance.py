"""What every acoustic model must satisfy. Plugin authors call `check_model` from their tests."""

from os import PathLike

import numpy as np

from harken.acoustic.contract import AcousticModel, Position
from harken.acoustic.discovery import load_model
from harken.recognizer import Recognizer

__all__ = ["check_model"]


def _require(condition: object, rule: str) -> None:
    if not condition:
        raise AssertionError(rule)


def _check_hmms(model: AcousticModel) -> None:
    hmms, count = model.hmms(), len(model.phones)
    _require(len(set(model.phones)) == count, "phone names must be distinct")
    fillers = [model.silence, *model.noises]
    _require(set(fillers) <= set(range(count)), "silence and noises must be phones")
    _require(len(set(fillers)) == len(fillers), "silence and noises must be distinct")
    _require(hmms.of_phone.shape == (len(Position), *[count] * 3), "of_phone has the wrong shape")
    used = np.unique(hmms.of_phone)
    _require(used[0] >= 0 and used[-1] < len(hmms.pdfs), "every context needs an HMM")
    in_range = (hmms.pdfs >= -1) & (hmms.pdfs < model.pdf_count)
    _require(in_range.all(), "pdfs must be columns of the scores, or -1")
    size = hmms.pdfs.shape[1]
    _require(hmms.transitions.shape[1:] == (size + 1,) * 2, "transitions have the wrong shape")
    _require((hmms.transitions <= 1e-4).all(), "transitions must be log probabilities")
    arcs, present = np.isfinite(hmms.transitions)[hmms.topology[used]], hmms.pdfs[used] >= 0
    reached = arcs[:, size, :size] & present
    for _ in range(size):
        reached |= (reached[:, :, None] & arcs[:, :size, :size]).any(axis=1) & present
    _require((reached & arcs[:, :size, size]).any(axis=1).all(), "every HMM needs a way through")


def _check_scores(model: AcousticModel) -> None:
    features = np.random.default_rng(0).normal(size=(12, model.recipe.dimension))
    features = (features * np.geomspace(0.01, 100, 12)[:, None]).astype(np.float32)
    before = features.copy()
    scores = model.score(features)
    _require(np.array_equal(features, before), "score must leave the features as they are")
    _require(scores.dtype == np.float32, "scores must be float32")
    shaped = scores.ndim == 2 and len(scores) == 12 and scores.shape[1] >= model.pdf_count
    _require(shaped, "scores need a row for each frame and a column for each pdf")
    scores = scores[:, : model.pdf_count].copy()
    _require(np.isfinite(scores).all(), "scores must be finite, even for outlying frames")
    alone = [model.score(frame[None])[0, : model.pdf_count].copy() for frame in features[::-1]]
    same = np.allclose(scores, alone[::-1], rtol=1e-3, atol=1e-2)
    _require(same, "a frame's scores must not depend on other frames or earlier calls")


def check_model(model: str | PathLike[str]) -> None:
    """Load a model by name or folder, and raise `AssertionError` at the first rule it breaks."""
    loaded = load_model(model).model
    _require(loaded.fingerprint == load_model(model).model.fingerprint, "the fingerprint varies")
    _check_hmms(loaded)
    _check_scores(loaded)
    stream = Recognizer(model).stream()
    _require(not stream.feed(np.zeros(16000, np.int16)) + stream.finish(), "silence gave words")
