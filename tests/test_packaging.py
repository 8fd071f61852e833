"""Harken works when installed elsewhere. Its dependencies are those already here."""

import os
import shutil
import subprocess
import sys

import pytest

from support import CLIP, CLIP_TEXT, ROOT, need_tool

OFFLINE = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def wheel(folder):
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
    (built,) = folder.glob("*.whl")
    return built


def git_url(folder):
    """A new repository of the work tree, so that the test also covers uncommitted changes."""
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".git", ".venv", ".*_cache"))
    git = [need_tool("git"), "-C", folder, "-c", "user.name=Test", "-c", "user.email=test@invalid"]
    run(*git, "init")
    run(*git, "add", ".")
    run(*git, "commit", "--no-gpg-sign", "-m", "Test")
    return f"git+{folder.as_uri()}"


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    """Empty at first, as a new user's is."""
    return str(tmp_path_factory.mktemp("cache"))


@pytest.mark.parametrize("build", [wheel, git_url])
def test_an_installed_copy_transcribes(tmp_path, cache, build):
    site = tmp_path / "site"
    run(sys.executable, "-m", "pip", "install", *OFFLINE, "--target", site, build(tmp_path / "src"))
    elsewhere = {
        "cwd": tmp_path,
        "env": {**os.environ, "PYTHONPATH": str(site), "HARKEN_CACHE": cache},
    }
    for package in ["harken", "harken_senone", "harken_client", "harken_cli"]:
        origin = f"from importlib.util import find_spec; print(find_spec({package!r}).origin)"
        assert run(sys.executable, "-c", origin, **elsewhere).startswith(str(site))
    assert (site / "harken" / "api" / "v1" / "recognizer.proto").exists()
    assert run(site / "bin" / "harken", "transcribe", CLIP, **elsewhere) == f"{CLIP_TEXT}\n"
