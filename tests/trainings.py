"""Models trained on a small part of AN4, each once for all tests."""

import functools
import tempfile
from pathlib import Path

import harken
from support import rows, speech

SETTINGS = {
    "senone": {"densities": 8},
    "splitmerge": {"rounds": 3},
    "backoff": {"densities": 4, "mce": 3},
}
_folder = functools.cache(lambda: tempfile.TemporaryDirectory(prefix="harken-tests-"))


def train_small(backend, out, settings, every=5, **more):
    manifest = out.with_suffix(".tsv")
    lines = ["\t".join(map(str, row)) for row in rows("an4-train")[::every]]
    manifest.write_text("\n".join(["audio\tspeaker\ttext", *lines]))
    usual = {} if "model" in more else {"lexicon": speech("an4-train") / "an4.dic"}
    harken.train(backend, manifest, out, settings=settings, **usual | more)
    return out


@functools.cache
def small_model(backend):
    return train_small(backend, Path(_folder().name) / backend, SETTINGS[backend])


@functools.cache
def small_pass(backend):
    out = Path(_folder().name) / backend
    return train_small(backend, out, {}, model=small_model("backoff"), jobs=1)
