"""Taught words: learns them into the store, and reads them back for the loaded model."""

import hashlib
import logging
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError

from harken.api.errors import HarkenError, InputError
from harken.api.options import Options
from harken.api.results import Lesson
from harken.audio.sources import Source
from harken.learning.baseforms import Baseforms
from harken.recognizer.first_pass.graph_compiler import GraphCompiler
from harken.recognizer.resources import Resources
from harken.recognizer.vocabulary.clips import as_wav
from harken.recognizer.vocabulary.user_lexicon import UserLexicon
from harken.recognizer.vocabulary.word_learner import WordLearner
from harken.runtime import cache
from harken.runtime.arrays import Arrays
from harken.store import StoredWord, check_name
from harken.store.last_known import LastKnown, Words

MAX_CLIPS = 20
_KEPT = 256

log = logging.getLogger(__name__)


class _Built(NamedTuple):
    """A speaker's lexicon, and the words that it was made from."""

    words: list[StoredWord]
    lexicon: UserLexicon | None


class WordStore:
    """Stores learned words, and caches each speaker's `UserLexicon` until its words change.

    A word that another model learned is learned again for this one. Those baseforms are kept in the
    cache folder, so recognition never writes a word, and models that share a store keep their own.
    """

    def __init__(self, resources: Resources, known: LastKnown, compiler: GraphCompiler) -> None:
        self._resources, self._known, self._compiler = resources, known, compiler
        self._learner = WordLearner(resources)
        self._lock, self._relearning = threading.Lock(), threading.Lock()
        self._words: Words = {}
        self._baseforms: dict[StoredWord, Baseforms | None] = {}
        self._built: dict[str | None, _Built] = {}

    def learn(
        self, word: str, clips: Sequence[Source], phones: Sequence[str], speaker: str | None
    ) -> Lesson:
        check_name(word, "word")
        for field, given in (("clips", clips), ("phones", phones)):
            if not isinstance(given, Sequence) or isinstance(given, str | bytes):
                raise InputError(f"{field}: give a list, even of one")
            if len(given) > MAX_CLIPS:
                raise InputError(f"{field}: there are {len(given)}; the limit is {MAX_CLIPS}")
        audio = [as_wav(clip, f"clip {number}") for number, clip in enumerate(clips, 1)]
        dictation = self._compiler.for_options(Options(), self.user_lexicon(speaker))
        baseforms, used, warnings = self._learner.teach(word, audio, phones, dictation)
        model = self._resources.model
        spoken = [" ".join(model.phones[phone] for phone in one) for one in baseforms.phonetic]
        stored = StoredWord(
            word=word,
            speaker=speaker,
            model=model.fingerprint,
            model_name=self._resources.info.name,
            clips=tuple(audio[index] for index in used),
            phones=tuple(phones),
            baseforms=baseforms.model_dump_json(),
        )
        self._known.store.put_word(stored, ", ".join(spoken))
        return Lesson(
            word=word,
            speaker=speaker,
            pronunciations=tuple(spoken),
            clips_used=len(used),
            warnings=tuple(warnings),
        )

    def user_lexicon(self, speaker: str | None) -> UserLexicon | None:
        """The global words and the speaker's own, as the store has them now."""
        if speaker is not None:
            check_name(speaker, "speaker")
        everyone = self._known.words()
        owner = speaker if speaker in everyone else None
        words = list({**everyone.get(None, {}), **everyone.get(owner, {})}.values())
        with self._lock:
            if everyone is not self._words:
                stored = (word for own in everyone.values() for word in own.values())
                kept = self._baseforms
                self._baseforms = {one: kept[one] for one in stored if one in kept}
                self._words = everyone
            if (built := self._built.get(owner)) and built.words == words:
                return built.lexicon
            for word in words:
                if word not in self._baseforms and (usable := self._as_stored(word)):
                    self._baseforms[word] = usable
            foreign = [word for word in words if word not in self._baseforms]
        # Only one call waits for that. The others go on with the words that they had.
        if foreign and not self._relearn(foreign, wait=built is None) and built:
            return built.lexicon
        with self._lock:
            return self._build(owner, words)

    def _build(self, owner: str | None, words: list[StoredWord]) -> UserLexicon | None:
        ready = [word for word in words if word in self._baseforms]
        if not ((built := self._built.get(owner)) and built.words == ready):
            forms = {one.word: found for one in ready if (found := self._baseforms[one])}
            resources, lexicon = self._resources, None
            if forms:
                lexicon = UserLexicon(forms, resources.phones, resources.model, resources.sounds)
            if len(self._built) == _KEPT:
                self._built.clear()
            built = self._built[owner] = _Built(ready, lexicon)
        return built.lexicon

    def _as_stored(self, stored: StoredWord) -> Baseforms | None:
        model = self._resources.model
        try:
            baseforms = Baseforms.model_validate_json(stored.baseforms)
        except ValidationError:
            return None
        usable = stored.model == model.fingerprint
        return baseforms if usable and baseforms.fits(model.pdf_count, len(model.phones)) else None

    def _relearn(self, words: list[StoredWord], wait: bool) -> bool:
        """Get this model's baseforms for some words. False if another thread is doing so."""
        if not self._relearning.acquire(blocking=wait):
            return False
        try:
            for word in words:
                if word not in self._baseforms and (whole := self._known.with_clips(word)):
                    baseforms = self._relearned(whole)
                    with self._lock:
                        self._baseforms[word] = baseforms
        finally:
            self._relearning.release()
        return True

    def _relearned(self, word: StoredWord) -> Baseforms | None:
        """Learn a word again for this model, from the clips or phones that it was taught with."""
        name = self._resources.info.name

        def learn() -> Arrays:
            audio = [as_wav(clip, "a stored clip") for clip in word.clips[:MAX_CLIPS]]
            dictation = self._compiler.for_options(Options(), None)
            learned = self._learner.again(word.word, audio, word.phones[:MAX_CLIPS], dictation)
            for warning in learned.warnings:
                log.warning("The word %r, for %s: %s", word.word, name, warning)
            return {"json": np.frombuffer(learned.baseforms.model_dump_json().encode(), np.uint8)}

        clips = [hashlib.sha256(clip).hexdigest() for clip in word.clips]
        taught = repr((word.word, word.phones, clips))
        key = cache.fingerprint(self._resources.model.fingerprint, taught)
        try:
            arrays = cache.cached_arrays("baseforms", key, f"Learning {word.word} again", learn)
        except HarkenError as error:
            log.warning("The word %r cannot be used for %s: %s", word.word, name, error)
            return None
        return Baseforms.model_validate_json(arrays["json"].tobytes())
