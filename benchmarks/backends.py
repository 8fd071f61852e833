"""Repeats the comparisons of the three backends' papers: trains each variant, and tests it.

Models and results that are in WORK already are used again.
"""

import argparse
import dataclasses
import json
import resource
import shutil
import time
from pathlib import Path

import numpy as np

import harken
from harken.acoustic.folder import PARAMETERS, write_parameters
from harken.corpus.manifest import read_manifest
from harken.evaluation.phone_errors import PhoneRecognizer
from harken.evaluation.word_errors import words
from harken.recognizer.resources import load_resources
from harken.training.speaker_adaptive import PREFIX
from harken.training.texts import open_speller
from harken_client import Batch, Recording
from measures import Pairs, difference, rate

MODELS: dict[str, tuple[str, dict[str, object]]] = {
    "senone": ("senone", {}),
    "splitmerge": ("splitmerge", {}),
    "backoff": ("backoff", {}),
    "five-states": ("senone", {"states": 5, "tying": "distributions", "sat": False}),
    "whole-triphones": ("senone", {"states": 5, "tying": "triphones", "sat": False}),
    "split-only": ("splitmerge", {"merge": 0, "sat": False}),
    "clustered": ("backoff", {"form": "clustered", "sat": False}),
    "triphone": ("backoff", {"form": "triphone"}),
}
BACKENDS = ("senone", "splitmerge", "backoff")
PHONE_DECODERS = ("variational", "viterbi", "search")
COMPARISONS = {
    "adaptation": [(f"{name} two-pass", f"{name} off") for name in BACKENDS],
    "sat": [(f"{name} two-pass", f"{name}-without-sat two-pass") for name in BACKENDS],
    "senone": [("five-states off", "whole-triphones off"), ("five-states off", "senone off")],
    "splitmerge": [
        ("splitmerge variational", "senone search"),
        ("splitmerge variational", "split-only variational"),
        ("splitmerge variational", "splitmerge viterbi"),
        ("splitmerge viterbi", "splitmerge search"),
    ],
    "splitmerge-words": [("splitmerge off", "senone off"), ("splitmerge wide", "splitmerge off")],
    "backoff": [
        ("backoff off", "clustered off"),
        ("triphone off", "backoff off"),
        ("triphone two-pass", "backoff two-pass"),
    ],
}
"""A system is a model, and how it adapts for words, or `wide`, or its decoder of phones."""
WIDE = harken.SearchSettings(beam=180, word_beam=130, max_active=20_000)
"""What this search gains over the tuned one is the cost of search errors."""


def heard_words(model: Path, test: Path, how: str = "off") -> tuple[Pairs, float]:
    """And the speed."""
    search, adapt = (WIDE, "off") if how == "wide" else (None, how)
    rows, recognizer = read_manifest(test, need_text=True), harken.Recognizer(model, search=search)
    recordings = [Recording.of(row.audio, speaker=row.speaker) for row in rows]
    recognizer.transcribe(rows[0].audio)  # Loads the kernels.
    batch = Batch(recognizer, recordings, harken.Options.model_validate({"adapt": adapt}), jobs=1)
    start = time.process_time()
    results = [outcome.transcript for outcome in batch if outcome.transcript]
    speed = sum(one.duration for one in results) / (time.process_time() - start)
    pairs = zip(rows, results, strict=True)
    return [(words(row.text or ""), words(one.text)) for row, one in pairs], speed


def heard_phones(model: Path, train: Path, test: Path, decoder: str) -> Pairs:
    """The common search gets a bigram of the training transcripts, as split-merge learns one."""
    resources = load_resources(model, None, None, harken.SearchSettings())
    _, pronouncer = open_speller(resources.model.lexicon, resources.model.phones)
    texts = (pronouncer.words(row.text or "", "text") for row in read_manifest(train))
    sentences = [[p for word in text for p in pronouncer.pronunciations(word)[0]] for text in texts]
    reader, rows = PhoneRecognizer(resources, sentences), read_manifest(test, need_text=True)
    return [reader.recognise(reader.spoken(row.audio, row.text or ""), decoder) for row in rows]


def every_nth(manifest: Path, step: int, work: Path) -> Path:
    """A manifest of the first recording and every `step`-th after it."""
    if step == 1:
        return manifest
    rows = read_manifest(manifest, need_text=True)[::step]
    lines = [f"{row.audio.resolve()}\t{row.speaker or ''}\t{row.text}\n" for row in rows]
    work.mkdir(exist_ok=True)
    (work / "train.tsv").write_text("".join(["audio\tspeaker\ttext\n", *lines]), encoding="utf-8")
    return work / "train.tsv"


@dataclasses.dataclass
class Experiments:
    """Trains and tests on demand, and keeps both in `work`."""

    train: Path
    test: Path
    work: Path
    lexicon: Path | None
    lm: Path | None
    jobs: int | None

    def model(self, name: str) -> Path:
        if (folder := self.work / name).exists():
            return folder
        if name.endswith("-without-sat"):  # What `sat=false` trains.
            shutil.copytree(self.model(name.removesuffix("-without-sat")), folder)
            arrays = dict(np.load(folder / PARAMETERS))
            write_parameters(folder, {k: v for k, v in arrays.items() if not k.startswith(PREFIX)})
            return folder
        (backend, settings), start = MODELS[name], _cpu_seconds()
        harken.train(
            backend, self.train, folder, settings=settings, lexicon=self.lexicon, lm=self.lm,
            jobs=self.jobs, check_texts=False,
        )  # fmt: skip
        print(f"{name}: trained in {_cpu_seconds() - start:.0f} CPU s", flush=True)
        return folder

    def heard(self, system: str) -> Pairs:
        name, how = system.split()
        if not (kept := self.work / f"{name}.{how}.json").exists():
            if how in PHONE_DECODERS:
                pairs = heard_phones(self.model(name), self.train, self.test, how)
            else:
                pairs, speed = heard_words(self.model(name), self.test, how)
                print(f"{system}: {rate(pairs)} at {speed:.0f}x", flush=True)
            kept.write_text(json.dumps(pairs))
        return [(said, heard) for said, heard in json.loads(kept.read_text())]


def _cpu_seconds() -> float:
    return time.process_time() + resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("train", "test", "work"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--lexicon", type=Path)
    parser.add_argument("--lm", type=Path)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--every", type=int, default=1, help="train on every Nth recording")
    parser.add_argument("--only", nargs="+", choices=COMPARISONS, default=list(COMPARISONS))
    given = parser.parse_args()
    train = every_nth(given.train, given.every, given.work)
    runs = Experiments(train, given.test, given.work, given.lexicon, given.lm, given.jobs)
    for one, other in (pair for name in given.only for pair in COMPARISONS[name]):
        first, second = runs.heard(one), runs.heard(other)
        print(
            f"{one}: {rate(first)}; {other}: {rate(second)}; "
            f"difference {difference(first, second)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
