"""Turns the search's paths and lattices into the segments that callers get."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from harken.acoustic.contract import AcousticModel
from harken.api.options import Options, Seconds
from harken.api.results import Alternative, Segment, Slot, Word
from harken.language.grammar import Grammar, TagSpan
from harken.recognizer.first_pass.graph_compiler import DecodingGraph
from harken.recognizer.first_pass.online_decoder import Utterance
from harken.runtime.arrays import Floats
from harken.search import confidence, rejection
from harken.search.nbest import hypotheses
from harken.search.path import Step

_HYPOTHESES = 10
"""At least this many share the probability among alternatives."""
_LEAST_RIGHT_WORDS = 1.5
"""Faint speech is kept if this many of its words are expected to be right. Clatter gives fewer."""


class FirstPassResult(NamedTuple):
    """A segment that the first pass has finished, as a post-processor gets it."""

    utterance: Utterance
    words: list[Step]
    """The best path's words, with their confidence."""
    segment: Segment | None
    """None if there is nothing to report."""
    model: AcousticModel
    """The model that decoded it, which may be adapted."""
    samples: Floats
    """Its audio. Empty unless there is a second pass."""
    resume: int
    """The stream's frame from which the first pass went on. It may lie within this segment."""

    @property
    def end(self) -> int:
        return self.utterance.start + len(self.utterance.features)


def _mean_confidence(words: Sequence[Word]) -> float:
    return round(sum(word.confidence or 0 for word in words) / len(words), 4)


def _slot(span: TagSpan, words: Sequence[Word]) -> Slot:
    if not (own := words[span.first : span.end]):
        time = words[span.first - 1].end if span.first else words[0].start
        return Slot(tag=span.tag, text="", start=time, end=time)
    return Slot(
        tag=span.tag,
        text=" ".join(word.word for word in own),
        start=own[0].start,
        end=own[-1].end,
        confidence=_mean_confidence(own),
    )


class ResultBuilder:
    """Builds segments from paths and lattices: times, confidence, rejection and alternatives."""

    def __init__(
        self, graph: DecodingGraph, options: Options, seconds: Callable[[int], Seconds]
    ) -> None:
        self.graph, self._options, self._seconds = graph, options, seconds

    def partial(self, start: int, path: list[Step]) -> Segment | None:
        words = [step for step in path if step.label >= 0]
        return self._segment(start, words) if words else None

    def words(self, utterance: Utterance, acceptance: float) -> list[Step]:
        """The best path's words, with their confidence. `acceptance` counts only in a grammar."""
        words = [step for step in utterance.path if step.label >= 0]
        if not words:
            return []
        posteriors = confidence.word_posteriors(
            utterance.lattice, words, self.graph.vocabulary.word_of, self.graph.tuning.lm_weight
        )
        if self.graph.grammar:
            chances = posteriors * acceptance
        else:
            model = self.graph.model
            evidence = confidence.word_evidence(words, posteriors, utterance.fit["anything"], model)
            chances = confidence.calibrated(evidence, model.calibration.words)
        return [
            step._replace(confidence=round(chance, 4))
            for step, chance in zip(words, np.clip(chances, 0, 1).tolist(), strict=True)
        ]

    def final(
        self, utterance: Utterance, odds: dict[str, float] | None = None
    ) -> tuple[list[Step], Segment | None]:
        """An utterance's words, and its segment if it has one.

        `odds` are a second pass's log odds of some texts, the best first.
        """
        grammar = self.graph.grammar
        chance = (
            rejection.acceptance(utterance.path, utterance.fit, self.graph.model)
            if grammar
            else 1.0
        )
        words = self.words(utterance, chance)
        if self._is_noise(utterance, words):
            return [], None
        accepted = words and utterance.lattice.complete and chance >= self._options.strictness
        if grammar and not accepted:
            return words, self._rejected(utterance)
        if not words:
            return words, None
        segment = self._segment(utterance.start, words)
        more = {
            "confidence": _mean_confidence(segment.words),
            "alternatives": self._alternatives(utterance, odds),
        }
        segment = segment.model_copy(update=more)
        return words, self._parsed(segment, grammar) if grammar else segment

    def _is_noise(self, utterance: Utterance, words: list[Step]) -> bool:
        """Whether a segment is too indistinct for its words to be reported."""
        fit, model = utterance.fit, self.graph.model
        if self.graph.grammar:
            return self._options.strictness > 0 and rejection.is_indistinct(fit, model, True)
        right = sum(word.confidence or 0 for word in words)
        return right < _LEAST_RIGHT_WORDS and rejection.is_indistinct(fit, model, False)

    def _parsed(self, segment: Segment, grammar: Grammar) -> Segment:
        """The segment with its rule, tags and slots."""
        find = functools.cache(self.graph.vocabulary.find)
        parse = grammar.parse([one.word for one in segment.words], lambda a, b: find(a) == find(b))
        slots = tuple(_slot(span, segment.words) for span in parse.tags)
        tags = tuple(slot.tag for slot in slots)
        return segment.model_copy(update={"rule": parse.rule, "tags": tags, "slots": slots})

    def _rejected(self, utterance: Utterance) -> Segment | None:
        if not rejection.holds_speech(utterance.fit, self.graph.model):
            return None
        speech = np.flatnonzero(rejection.is_speech(utterance.fit, self.graph.model))
        start, end = (self._seconds(utterance.start + int(f)) for f in (speech[0], speech[-1] + 1))
        return Segment(start=start, end=end, text="", rejected=True)

    def _text(self, path: list[Step]) -> str:
        return " ".join(self.graph.vocabulary.spelling(s.label) for s in path if s.label >= 0)

    def _segment(self, start: int, steps: list[Step]) -> Segment:
        words = tuple(
            Word(
                word=self.graph.vocabulary.spelling(step.label),
                start=self._seconds(start + step.start),
                end=self._seconds(start + step.end),
                confidence=step.confidence,
            )
            for step in steps
        )
        return Segment(start=words[0].start, end=words[-1].end, text=self._text(steps), words=words)

    def _alternatives(
        self, utterance: Utterance, odds: dict[str, float] | None
    ) -> tuple[Alternative, ...]:
        if not (wanted := self._options.alternatives):
            return ()
        odds = odds or self._odds(utterance, max(wanted, _HYPOTHESES))
        total = sum(map(math.exp, odds.values()))
        return tuple(
            Alternative(text=text, confidence=round(math.exp(one) / total, 4))
            for text, one in itertools.islice(odds.items(), wanted)
        )

    def _odds(self, utterance: Utterance, count: int) -> dict[str, float]:
        odds = {self._text(utterance.path): 0.0}  # First, even if a homophone ties with it.
        best, found = (
            utterance.lattice.score,
            hypotheses(utterance.lattice, self.graph.vocabulary.word_of),
        )
        for score, path in itertools.islice(found, count + 1):
            if text := self._text(path):
                odds.setdefault(text, min(score - best, 0) / self.graph.tuning.lm_weight)
        return odds
