"""Trains the SSM or the HCRF in their papers' variants, to follow MODEL, and tests them.

Those that are in WORK already are used again.
"""

import argparse
import itertools
import json
import shutil
import time
from collections.abc import Callable
from pathlib import Path

import harken
from harken.acoustic.discovery import load_second_pass
from harken.corpus.manifest import read_manifest
from harken.evaluation.phone_errors import PhoneRecognizer
from harken.evaluation.word_errors import describe, numbered, oracle, share_wrong, words
from harken.recognizer.resources import load_resources
from measures import Pairs, difference, rate

CLASSIFIER: dict[str, object] = {"rivals": False}
"""The paper's HCRF, which sees only true segments."""
VARIANTS: dict[str, dict[str, object]] = {
    "ssm": {},
    "ssm-single": {"mixing": "none"},
    "ssm-segments": {"mixing": "segments"},
    "hcrf": {},
    "classifier": CLASSIFIER,
    "hmm": CLASSIFIER | {"epochs": 0},
    "tight-prior": CLASSIFIER | {"prior": 0.01},
    "overlapping": CLASSIFIER | {"overlapping": "both"},
}
Trained = Callable[[str], Path]


def without_hmm(folder: Path) -> Path:
    """A copy with the weights that were fitted without the first pass's acoustic score."""
    copy = Path(shutil.copytree(folder, f"{folder}-alone", dirs_exist_ok=True))
    card = json.loads((folder / "model.json").read_text())
    card["rescoring"]["weights"] = card["rescoring"]["weights_alone"]
    (copy / "model.json").write_text(json.dumps(card))
    return copy


def word_errors(model: Path, test: Path, passes: list[Path]) -> dict[str, Pairs]:
    """The systems take turns on each recording, so that they meet the same load."""
    recognizer, rows = harken.Recognizer(model, rescore=passes), read_manifest(test, need_text=True)
    names = ["off", *recognizer.info.second_passes]
    pairs: dict[str, Pairs] = {name: [] for name in names}
    cpu, least = dict.fromkeys(names, 0.0), 0
    recognizer.transcribe(rows[0].audio)  # Loads the kernels.
    for row, name in itertools.product(rows, names):
        options = harken.Options(rescore=name)
        start, transcript = time.process_time(), recognizer.transcribe(row.audio, options)
        cpu[name] += time.process_time() - start
        pairs[name].append((words(row.text or ""), words(transcript.text)))
        if name == "off":
            listed = recognizer.transcribe(row.audio, harken.Options(rescore=name, alternatives=20))
            readings = [[one.text for one in part.alternatives] for part in listed.segments]
            least += oracle(row.text or "", readings)
    for name in names:
        change = difference(pairs[name], pairs["off"])
        print(f"{name}: WER {rate(pairs[name])}; {change}; CPU {cpu[name] / cpu['off']:.2f}")
    total = sum(len(said) for said, _ in pairs["off"])
    print(f"oracle of the first pass's 20 best: {100 * least / total:.1f} %")
    return pairs


def default(model: Path, test: Path, trained: Trained) -> None:
    """Both passes with their default settings."""
    word_errors(model, test, [trained("ssm"), trained("hcrf")])


def ssm(model: Path, test: Path, trained: Trained) -> None:
    alone = [without_hmm(trained(name)) for name in ("ssm-single", "ssm")]
    pairs = word_errors(model, test, [trained("ssm"), *alone, trained("ssm-segments")])
    _, combined, single, tied, _ = pairs.values()
    print(f"tied mixtures against one Gaussian: {difference(tied, single)}")
    print(f"with the first pass's score against without: {difference(combined, tied)}")


def hcrf(model: Path, test: Path, trained: Trained) -> None:
    reader = PhoneRecognizer(load_resources(model, None, None, harken.SearchSettings()))
    rows = sorted(read_manifest(test, need_text=True), key=lambda row: row.speaker or "")
    spoken = [reader.spoken(row.audio, row.text or "") for row in rows]
    results = {}
    for name in ("classifier", "hmm", "tight-prior", "overlapping", "hcrf"):
        second = load_second_pass(str(trained(name)))[2]
        results[name] = [reader.classify(one, second) for one in spoken]
    # Each half of a speaker's recordings is tested with a profile of the other half.
    second, results["map"] = load_second_pass(str(trained("classifier")))[2], []
    for _, group in itertools.groupby(zip(rows, spoken, strict=True), lambda one: one[0].speaker):
        own = [one for _, one in group]
        for tested, enrolled in itertools.permutations(
            [own[: len(own) // 2], own[len(own) // 2 :]]
        ):
            profile = None
            for one in enrolled:
                profile = second.adapt(one.passage._replace(profile=profile))
            results["map"] += [reader.classify(one, second, profile) for one in tested]
    for name, pairs in results.items():
        change = difference(numbered(pairs), numbered(results["classifier"]))
        print(f"{name}: {describe(share_wrong(pairs))} wrong; difference {change}", flush=True)
    word_errors(model, test, [trained("hcrf"), trained("classifier")])


EXPERIMENTS = {"ssm": ssm, "hcrf": hcrf, "default": default}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=EXPERIMENTS)
    for name in ("train", "test", "model", "work"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--seed", type=int, default=0, help="it chooses the held-out speakers")
    given = parser.parse_args()

    def trained(name: str) -> Path:
        if not (folder := given.work / name).exists():
            more = {"model": given.model, "settings": VARIANTS[name], "jobs": given.jobs}
            backend = "ssm" if name.startswith("ssm") else "hcrf"
            harken.train(backend, given.train, folder, check_texts=False, seed=given.seed, **more)
        return folder

    EXPERIMENTS[given.experiment](given.model, given.test, trained)


if __name__ == "__main__":
    main()
