"""Makes this version's folder under released/, from synthetic speech. Run it once for a release."""

import itertools
import json
import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path

import harken
import surface
from harken.acoustic.discovery import load_model
from listening import say, wav

RELEASED = Path(__file__).parent / "released"
LEXICON = {"see": "S IY", "me": "M IY", "saw": "S AO", "moo": "M UW"}
SETTINGS = {
    "senone": {"densities": 4, "senones": 30},
    "splitmerge": {"rounds": 2},
    "backoff": {"densities": 2, "mce": 1},
    "ssm": {"densities": 2},
    "hcrf": {"components": 1, "epochs": 1},
}
FIRST_PASSES, SECOND_PASSES = list(SETTINGS)[:3], list(SETTINGS)[3:]
LATER_PASSES = {
    "ssm-single": ("ssm", "senone", {"mixing": "none", "covariance": "diagonal"}),
    "neural-hcrf": ("hcrf", "neural", SETTINGS["hcrf"]),
}
"""Each one's backend, first pass and settings. They and `neural` are sampled from 0.2.0 on."""


def behaviour(folder, store):
    """What the samples give: words and times, and what is listed."""
    results = {}

    def note(name, recognizer, clip, **options):
        result = recognizer.transcribe(folder / clip, harken.Options(**options))
        results[name] = [[w.word, w.start, w.end] for s in result.segments for w in s.words]
        assert {one.second_pass for one in result.segments} <= {None, "done"}

    for name in FIRST_PASSES:
        plain = harken.Recognizer(folder / name, store=store.with_name("none"))
        note(name, plain, "said.wav")
        note(f"{name}, adapted", plain, "said.wav", adapt="two-pass")
    taught = harken.Recognizer(
        folder / "senone", rescore=[folder / one for one in SECOND_PASSES], store=store
    )
    for name in SECOND_PASSES:
        note(name, taught, "said.wav", rescore=name, speaker="ann")
    note(
        "taught",
        taught,
        "name.wav",
        rescore="off",
        speaker="ann",
        phrases=["Su", "me"],
        strictness=0,
    )
    if (folder / "neural").exists():
        for name, (_, first, _) in LATER_PASSES.items():
            later = harken.Recognizer(folder / first, rescore=folder / name, store=store)
            note(name, later, "said.wav", speaker="ann")
        neural = harken.Recognizer(folder / "neural", store=store)
        note("neural", neural, "said.wav", speaker="ann")
        note("neural, taught", neural, "name.wav", speaker="ann", phrases=["Su", "me"])
    with harken.Library(store) as library:
        results["history"] = [
            [one.kind, one.word, one.text, one.seconds] for one in library.history(speaker="ann")
        ]
        results["words"] = [
            [one.word, one.speaker, one.clips, list(one.phones)] for one in library.words()
        ]
        results["speakers"] = [[one.speaker, one.model, one.seconds] for one in library.speakers()]
    return results


def main(folder, work):
    lines = ["audio\tspeaker\ttext"]
    for number, words in enumerate(itertools.permutations(LEXICON, 3)):
        for voice in ("awb", "rms", "slt"):
            (work / f"{voice}{number}.wav").write_bytes(
                wav(say(" ".join(words), voice, 0.9 + number % 4 / 10))
            )
            lines.append(f"{voice}{number}.wav\t{voice}\t{' '.join(words)}")
    (work / "train.tsv").write_text("\n".join(lines))
    (work / "words.dict").write_text(
        "".join(f"{word} {phones}\n" for word, phones in LEXICON.items())
    )
    folder.mkdir()
    for name, settings in SETTINGS.items():
        given = (
            {"model": folder / "senone"}
            if name in SECOND_PASSES
            else {"lexicon": work / "words.dict"}
        )
        harken.train(name, work / "train.tsv", folder / name, settings=settings, jobs=1, **given)
    # The installed weights, since git stores those only once; a training gives the same arrays.
    shutil.copytree(load_model("en-us-neural").folder, folder / "neural")
    for name in ("lexicon.dict", "lm"):
        shutil.copy(folder / "senone" / name, folder / "neural")
    for name, (backend, first, settings) in LATER_PASSES.items():
        given = {"model": folder / first, "settings": settings, "jobs": 1}
        harken.train(backend, work / "train.tsv", folder / name, **given)
    (folder / "said.wav").write_bytes(wav(say("moo see saw me")))
    (folder / "name.wav").write_bytes(wav(say("sue", stretch=1.05)))
    teacher = harken.Recognizer(folder / "senone", rescore=folder / "hcrf", store=folder / "store")
    teacher.learn("Su", [wav(say("sue", stretch=one)) for one in (0.9, 1.2)], speaker="ann")
    teacher.learn("Mäw", phones=["M AO"], speaker="ann")
    teacher.adapt("ann", work / "awb0.wav", "see me saw")
    neural = harken.Recognizer(folder / "neural", store=folder / "store")
    neural.learn("Zoom", [wav(say("zoom", stretch=one)) for one in (0.9, 1.2)], speaker="ann")
    neural.adapt("ann", work / "awb0.wav", "see me saw")
    with harken.Library(folder / "store") as library:
        (folder / "export.zip").write_bytes(library.export_speakers())
    expected = behaviour(folder, Path(shutil.copytree(folder / "store", work / "store")))
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
    (folder / "surface.json").write_text(json.dumps(sorted(set(surface.facts())), indent=0) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(RELEASED / version("harken"), Path(scratch))
