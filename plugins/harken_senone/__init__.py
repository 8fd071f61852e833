"""Senone models: triphone HMMs whose states share output distributions (Hwang and Huang)."""

from pathlib import Path

from harken.plugin import AcousticModel, Backend
from harken_senone.default import default_folder

__all__ = ["SenoneBackend"]


class SenoneBackend(Backend):
    summary = "Triphones with shared output distributions; reads CMU Sphinx model folders"

    def models(self) -> dict[str, Path]:
        return {"en-us": default_folder() / "en-us"}

    def recognises(self, folder: Path) -> bool:
        return any((folder / name).exists() for name in ("mdef", "means", "feat.params"))

    def load(self, folder: Path) -> AcousticModel:
        from harken_senone.sphinx.folder import load_sphinx_model

        return load_sphinx_model(folder)
