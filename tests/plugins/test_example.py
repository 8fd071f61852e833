"""The guide's example, installed as an outside package."""

import json
import os
import shutil
import subprocess
import sys

from support import ROOT, rows, speech


def test_it_installs_trains_conforms_and_recognises(tmp_path):
    def python(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
        done = subprocess.run(
            [sys.executable, *arguments], env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    for name, some in (("train", rows("an4-train")[::9]), ("test", rows("an4-test")[::4])):
        lines = ("\t".join(map(str, row)) for row in [("audio", "speaker", "text"), *some])
        (tmp_path / f"{name}.tsv").write_text("\n".join(lines))
    source, model = (
        shutil.copytree(ROOT / "examples" / "plugin", tmp_path / "source"),
        tmp_path / "mono",
    )
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    python("-m", "pip", "install", *offline, "--target", tmp_path / "site", source)

    lexicon = ["--lexicon", speech("an4-train") / "an4.dic"]
    python(
        "-m", "harken_cli", "train", "monophone", tmp_path / "train.tsv", "--out", model, *lexicon
    )
    python("-c", f"from harken.conformance import check_model; check_model({str(model)!r})")
    how = ["--model", model, "--adapt", "online", "--format", "json"]
    assert json.loads(python("-m", "harken_cli", "eval", tmp_path / "test.tsv", *how))["wer"] < 0.5
