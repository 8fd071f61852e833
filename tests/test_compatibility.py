"""The two promises: what a release stored still opens, and what it offered is still there."""

import json
import shutil
from importlib.metadata import version

import pytest

import surface
from harken import Library
from release import RELEASED, behaviour

RELEASES = sorted(path.name for path in RELEASED.iterdir() if path.is_dir())
each_release = pytest.mark.parametrize("release", RELEASES)


def test_this_version_has_its_samples():
    assert version("harken") in RELEASES


@each_release
def test_the_public_surface_has_only_grown(release):
    promised = json.loads((RELEASED / release / "surface.json").read_text())
    assert len(promised) > 500
    assert set(promised) - set(surface.facts()) == set()


@each_release
@pytest.mark.parametrize("source", ["store", "export.zip"])
def test_what_it_stored_opens_whole(release, source, tmp_path, caplog):
    folder, store = RELEASED / release, tmp_path / "store"
    if source == "store":
        shutil.copytree(folder / "store", store)
    else:
        with Library(store) as library:
            library.import_archive((folder / source).read_bytes())
    results = behaviour(folder, store)
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        if (name, source) == ("history", "export.zip"):  # An export holds none.
            continue
        assert len(results[name]) == len(expected) > 0, name
        for row, old in zip(results[name], expected, strict=True):
            assert row == [
                pytest.approx(x, abs=0.06) if isinstance(x, float) else x for x in old
            ], name
    assert not [one for one in caplog.records if one.levelname in ("WARNING", "ERROR")]
