"""The entry point of the Python API."""

from collections.abc import Callable

import numpy as np

from harken import cache
from harken.api.options import AudioFormat, Options, SearchSettings
from harken.api.results import Alignment, ModelInfo, Transcript
from harken.api.streaming import StreamConfig
from harken.audio.files import Source, open_audio
from harken.recognizer.aligner import align
from harken.recognizer.hearing import Hearing
from harken.recognizer.resources import PathName, load_resources
from harken.recognizer.stream import Stream
from harken.recognizer.task import Tasks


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
            self._tasks = Tasks(self._resources)
            self._warm_up()

    @property
    def info(self) -> ModelInfo:
        return self._resources.info

    def stream(self, options: Options | None = None, format: AudioFormat | None = None) -> Stream:
        """Open a stream of raw audio, by default 16 kHz 16-bit mono."""
        options = options or Options()
        task = self._tasks.for_options(options)
        return Stream(self._resources.model, task, options, format or AudioFormat())

    def transcribe(self, source: Source, options: Options | None = None) -> Transcript:
        """Transcribe an audio file, given as a path, its bytes or an open binary file."""
        with open_audio(source) as audio:
            stream = self.stream(StreamConfig.for_file(audio.format, options).options, audio.format)
            segments = [segment for chunk in audio for segment in stream.feed(chunk)]
        return Transcript.of(segments + stream.finish(), stream.duration)

    def align(self, source: Source, text: str) -> Alignment:
        """Find the times of a known text's words and phones. Case and punctuation do not matter."""
        task = self._tasks.for_text(text)
        with open_audio(source) as audio:
            return align(task, Hearing(self._resources.model, audio.format, live=False), audio)

    def _warm_up(self) -> None:
        """Decode a burst of noise, so that no caller's first audio waits for a kernel."""
        stream = self.stream()
        stream.feed(np.random.default_rng(0).normal(size=3200) * np.geomspace(1e-4, 0.1, 3200))
        stream.finish()
