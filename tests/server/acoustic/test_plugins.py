import subprocess
import sys

import numpy as np
import pytest

from harken.acoustic.discovery import backends
from harken.conformance import check_model
from harken.plugin import MixtureModel


@pytest.mark.parametrize("name", [name for one in backends().values() for name in one.models()])
def test_installed_models_conform(name):
    check_model(name)


def test_the_suite_catches_scores_that_depend_on_the_block(monkeypatch):
    score = MixtureModel.score
    monkeypatch.setattr(MixtureModel, "score", lambda m, x: score(m, x) + np.float32(len(x)))
    with pytest.raises(AssertionError, match="must not depend on other frames"):
        check_model("en-us")


def test_a_broken_plugin_is_reported_and_stops_no_other(tmp_path):
    info = tmp_path / "broken-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[harken.backends]\nbroken = no_such_module:Thing\n")
    code = "from harken.acoustic.discovery import backends; print(*backends())"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert "senone" in done.stdout
    assert "'broken' (no_such_module:Thing) cannot be loaded" in done.stderr
