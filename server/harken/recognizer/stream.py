"""One speaker's audio, from samples to segments."""

import functools
from collections.abc import Iterable
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np

from harken.acoustic.contract import AcousticModel
from harken.acoustic.second_pass import Passage
from harken.api.errors import InputError
from harken.api.options import AudioFormat, Options, Seconds
from harken.api.results import Guess, Segment
from harken.arrays import Floats
from harken.features.frontend import Block
from harken.learning.evidence import weigh
from harken.recognizer.finisher import Finished, Finisher
from harken.recognizer.hearing import Hearing
from harken.recognizer.passes import Loaded
from harken.recognizer.reading import Reader
from harken.recognizer.revision import Draft, Revision
from harken.recognizer.segmenter import Segmenter, Utterance
from harken.recognizer.task import Task
from harken.recognizer.voice import Voice


class Sitting(NamedTuple):
    """What the recordings of one call share."""

    model: AcousticModel
    task: Task
    options: Options
    voice: Voice
    revision: Revision
    second: Loaded | None

    def close(self) -> None:
        self.revision.run()
        self.voice.save_if_possible()


class Stream:
    """Feed it audio in chunks of any size: the results do not depend on the chunking.

    Get one from `Recognizer.stream`, and use it from one thread at a time.
    """

    def __init__(self, sitting: Sitting, format: AudioFormat, live: bool) -> None:
        self._sitting = sitting
        model, task, options, voice, _, second = sitting
        hearing = self._hearing = Hearing(model, format, live, keep=bool(second))
        self._reader = Reader(task, options, hearing.seconds)
        self._segmenter = Segmenter(
            task, model, lambda: voice.model(hearing.model), options.endpointing
        )
        self._finisher = Finisher(second, task, self._reader, options, live)
        self._finished = False

    @property
    def guessed(self) -> tuple[Guess, ...]:
        """The words of its phrases, grammar or hints that the lexicon lacks."""
        return self._sitting.task.guessed

    @property
    def duration(self) -> Seconds:
        """Of the audio fed so far."""
        return self._hearing.duration

    def feed(self, audio: bytes | np.ndarray) -> list[Segment]:
        """Take bytes in the stream's format, or an array of int16 or of floats in -1..1.

        Returns the segments that became final.
        """
        self._require_open()
        self._decode(self._hearing.feed(audio))
        return self._taken()

    def partial(self) -> Segment | None:
        """The words heard since the last final segment, if any. They may still change."""
        partial = self._reader.partial(self._segmenter.start, self._segmenter.best_path())
        if not (waiting := self._finisher.waiting):
            return partial
        words = [w for one in [*waiting, partial] if one for w in one.words]
        return Segment(
            start=words[0].start,
            end=words[-1].end,
            text=" ".join(word.word for word in words),
            words=tuple(word.model_copy(update={"confidence": None}) for word in words),
        )

    def finish(self) -> list[Segment]:
        """End the audio, and return the remaining segments."""
        self._end_audio()
        self._sitting.close()
        return self._taken()

    def _end_audio(self) -> list[Segment]:
        """Returns the list of remaining segments, which a revision may yet add to."""
        self._require_open()
        self._finished = True
        self._decode(self._hearing.finish())
        for utterance in self._segmenter.finish():
            self._conclude(utterance)
        self._finisher.collect(block=True)
        return self._finisher.results

    def _awaited(self) -> tuple[Future[Any], Seconds] | None:
        """A second pass that is under way, and its time left. Then `feed`, even with no audio,
        returns its segment."""
        return self._finisher.awaited()

    def _require_open(self) -> None:
        if self._finished:
            raise InputError("the stream is finished: open another one for more audio")

    def _taken(self) -> list[Segment]:
        self._finisher.collect()
        segments, self._finisher.results[:] = self._finisher.results[:], []
        return segments

    def _decode(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            for utterance in self._segmenter.push(block):
                self._conclude(utterance)
            self._hearing.forget(self._segmenter.start)

    def _conclude(self, utterance: Utterance) -> None:
        _, task, options, voice, revision, _ = self._sitting
        words = self._reader.words(utterance)
        segment = self._reader.final(utterance, words)
        base, evidence = self._hearing.model, None
        if options.adapt != "off" and segment and not segment.rejected:
            sure = {word.start: word for word in words}
            path = [sure.get(step.start, step) for step in utterance.path]
            evidence = weigh(path, utterance.features, task.vocabulary, self._segmenter.model)
        start, frames = utterance.start, len(utterance.features)
        samples = self._hearing.samples(start, start + frames)
        if options.adapt == "two-pass":
            revised = functools.partial(self._revised, samples)
            revision.add(Draft(*utterance[:3], voice.adapter(base), evidence, revised))
        elif segment:
            self._finish(samples, utterance, self._segmenter.model, segment)
        if evidence:
            voice.learn(base, evidence)
        if revision.full:
            revision.run()

    def _revised(self, samples: Floats, utterance: Utterance, model: AcousticModel) -> None:
        if segment := self._reader.final(utterance, self._reader.words(utterance)):
            self._finish(samples, utterance, model, segment)
            self._finisher.collect(block=True)

    def _finish(
        self, samples: Floats, utterance: Utterance, model: AcousticModel, segment: Segment
    ) -> None:
        def finished() -> Finished | None:
            loaded, voice = self._sitting.second, self._sitting.voice
            if not loaded or loaded.second.mismatch(model):  # As for telephone-band audio.
                return None
            rate, profile = model.recipe.sample_rate, voice.profile(loaded.second.fingerprint)
            passage = Passage(samples, rate, utterance.features, profile=profile)
            return Finished(utterance, model, segment, passage)

        self._finisher.add(segment, finished)
