"""From the text that a second pass writes for a stretch, to segments and to evidence."""

import bisect
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from harken.acoustic.contract import AcousticModel
from harken.acoustic.second_pass import Passage, SecondPass
from harken.api.errors import ModelError
from harken.api.options import Options, Seconds
from harken.api.results import Alternative, Segment, Word
from harken.learning.evidence import weigh
from harken.recognizer.finisher import Improved
from harken.recognizer.gathering import Stretch
from harken.recognizer.glossary import Glossary
from harken.recognizer.names import SURE, Names
from harken.recognizer.task import Task, Tasks
from harken.recognizer.timing import time_text
from harken.recognizer.tokens import Token, letters
from harken.search.rejection import is_speech


class Scribe(NamedTuple):
    """It never changes, so any thread may use it."""

    second: SecondPass
    tasks: Tasks
    glossary: Glossary | None
    task: Task
    names: Names
    options: Options

    def write(
        self,
        stretch: Stretch,
        passage: Passage,
        model: AcousticModel,
        seconds: Callable[[float], Seconds],
    ) -> Improved:
        """`seconds` gives the time of a frame of the stream."""
        frames, sightings, first = len(stretch.features), [], []
        for utterance, words, *_ in stretch.members:
            offset = utterance.start - stretch.start
            for one in self.names.sightings(words, offset):
                start, end = max(one.start, 0), min(one.end, frames)
                if end - start > (one.end - one.start) / 2:
                    sightings.append(one._replace(start=start, end=end))
            spelling = self.task.vocabulary.spelling
            first += [Token(spelling(s.label), s.start + offset, s.end + offset, 0) for s in words]
        text = self.second.improve(passage._replace(hints=self.names.likely(sightings)))
        if not isinstance(text, str):
            raise ModelError("it takes no readings, and so must give a text")
        if not letters(text):
            return Improved([])
        tokens, alignment = time_text(
            text.split(),
            stretch.features,
            model,
            self.tasks,
            self.glossary,
            first,
            _speech(stretch),
        )
        evidence = None
        if alignment and self.options.adapt != "off":
            task, path = alignment
            for one in (one for one in sightings if one.confidence >= SURE):
                path = [
                    s._replace(confidence=0.0)
                    if one.start <= (s.start + s.end) / 2 < one.end
                    else s
                    for s in path
                ]
            evidence = weigh(path, stretch.features, task.vocabulary, model)
        tokens = self.names.carried(tokens, sightings, self.tasks.speller(self.glossary))
        # The words go back into the first pass's segments.
        cuts = [one.cut - stretch.start for one in stretch.members[:-1]]
        groups = itertools.groupby(tokens, lambda t: bisect.bisect(cuts, (t.start + t.end) / 2))
        return Improved(
            [
                self._segment(list(some), lambda frame: seconds(stretch.start + frame))
                for _, some in groups
            ],
            evidence,
        )

    def _segment(self, tokens: list[Token], seconds: Callable[[float], Seconds]) -> Segment:
        words = tuple(
            Word(word=text, start=seconds(start), end=seconds(end), confidence=round(sure, 4))
            for text, start, end, sure in tokens
        )
        text = " ".join(word.word for word in words)
        only = (Alternative(text=text, confidence=1),)
        return Segment(
            start=words[0].start,
            end=words[-1].end,
            text=text,
            confidence=round(sum(token.confidence for token in tokens) / len(tokens), 4),
            words=words,
            alternatives=only if self.options.alternatives else (),
        )


def _speech(stretch: Stretch) -> tuple[float, float]:
    """The frames of a stretch between which there is speech."""
    frames = len(stretch.features)
    found = np.concatenate(
        [
            np.flatnonzero(is_speech(one.utterance.fit)) + one.utterance.start - stretch.start
            for one in stretch.members
        ]
    )
    found = found[(found >= 0) & (found < frames)]
    return (int(found.min()), int(found.max()) + 1) if len(found) else (0, frames)
