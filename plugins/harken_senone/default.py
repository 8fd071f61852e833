"""CMU's US English model, and what was tuned for it."""

from importlib.util import find_spec
from pathlib import Path

from harken.plugin import ModelError

FINGERPRINT = "cb88bd6d4005f1d7ba61098c"
"""Of the acoustic model's files, so that a copy of the folder is known too."""
TYPICAL_MEAN = (52.5, 2.9, -1.6, 9.3, -4.5, -1.8, -9.0, -4.1, -1.8, 1.0, 0.7, -0.3, -0.1)
"""Over the active frames of 29 LibriSpeech readers."""


def default_folder() -> Path:
    """Where the `pocketsphinx` package keeps the files. The package itself is never imported."""
    spec = find_spec("pocketsphinx")
    if spec is None or spec.origin is None:
        raise ModelError("the default model is missing: pip install pocketsphinx==5.1.1")
    return Path(spec.origin).parent / "model" / "en-us"
