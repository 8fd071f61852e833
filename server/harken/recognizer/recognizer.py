"""The entry point of the Python API."""

from collections.abc import Callable
from typing import BinaryIO

import numpy as np

from harken import cache
from harken.api.options import AudioFormat, Options, SearchSettings
from harken.api.results import ModelInfo, Transcript
from harken.api.streaming import StreamConfig
from harken.audio.files import open_audio
from harken.recognizer.resources import PathName, load_resources
from harken.recognizer.stream import Stream


class Recognizer:
    """A loaded model. Make one and share it: its streams can run in parallel threads."""

    def __init__(
        self,
        model: PathName | None = None,
        *,
        lm: PathName | None = None,
        lexicon: PathName | None = None,
        search: SearchSettings | None = None,
        progress: Callable[[str], None] | None = None,
    ) -> None:
        """Load a model by name or folder, with its own language model and lexicon or others.

        The first use of any of them compiles and caches it; `progress` is told of each such step.
        """
        with cache.reporting(progress):
            self._resources = load_resources(model, lm, lexicon, search or SearchSettings())
            self._warm_up()

    @property
    def info(self) -> ModelInfo:
        return self._resources.info

    def stream(self, options: Options | None = None, format: AudioFormat | None = None) -> Stream:
        """Open a stream of raw audio, by default 16 kHz 16-bit mono."""
        return Stream(self._resources, options or Options(), format or AudioFormat())

    def transcribe(
        self, source: PathName | bytes | BinaryIO, options: Options | None = None
    ) -> Transcript:
        """Transcribe an audio file, given as a path, its bytes or an open binary file."""
        with open_audio(source) as audio:
            stream = self.stream(StreamConfig.for_file(audio.format, options).options, audio.format)
            segments = [segment for chunk in audio for segment in stream.feed(chunk)]
        return Transcript.of(segments + stream.finish(), stream.duration)

    def _warm_up(self) -> None:
        """Decode a burst of noise, so that no caller's first audio waits for a kernel."""
        stream = self.stream()
        stream.feed(np.random.default_rng(0).normal(size=3200) * np.geomspace(1e-4, 0.1, 3200))
        stream.finish()
