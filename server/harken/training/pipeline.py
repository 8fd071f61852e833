"""`harken.train`: checks a corpus, lets a backend train on it, tunes, and writes the folder."""

import dataclasses
import logging
import os
import random
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from harken import cache
from harken.acoustic import folder as model_folder
from harken.acoustic.contract import Trainer
from harken.acoustic.discovery import backends, load_model
from harken.api.errors import HarkenError, InputError
from harken.features.recipe import FeatureRecipe
from harken.language.loading import load_language_model, load_lexicon
from harken.recognizer.resources import PathName
from harken.recognizer.speller import Speller
from harken.textfile import read_lines
from harken.training import texts
from harken.training.corpus import Recording, read_corpus
from harken.training.session import Session
from harken.training.shards import Shard
from harken.training.tuning import tune
from harken.training.workers import Workers, open_workers

_SHARD_WORDS = 600
_HELD_OUT_SHARE = 0.1
_HELD_OUT_WORDS = 1000
_LEAST_RECORDINGS = 5

log = logging.getLogger(__name__)

Spoken = list[tuple[Recording, list[str]]]


def train(
    backend: str,
    corpus: PathName,
    out: PathName,
    *,
    lexicon: PathName | None = None,
    lm: PathName | None = None,
    text: PathName | None = None,
    settings: Mapping[str, object] | None = None,
    sample_rate: int = 16000,
    seed: int = 0,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> None:
    """Train a model from recordings and their text alone, into the new folder `out`.

    Its language model is `lm`, or else a trigram of the transcripts and the lines of `text`.
    `settings` are the backend's own. Called again after an interruption, it resumes. Workers are
    fresh processes, so a script must call it under `if __name__ == "__main__"`.
    """
    trainer, tell = _trainer(backend, settings or {}), progress or log.info
    target = Path(out).resolve()
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{out}: it exists already; give a new folder")
    if lm and text:
        raise InputError("give only one of lm and text")
    if not 8000 <= sample_rate <= 48000:
        raise InputError("sample_rate: it must be from 8000 to 48000")
    recordings = read_corpus(Path(corpus))
    work = target.with_name(target.name + ".partial")
    try:
        with cache.reporting(tell), FileLock(work / "lock", timeout=0):
            words = Path(lexicon or load_model(None).model.lexicon)
            job = _Job(backend, trainer, words, Path(lm) if lm else None, work, seed, tell)
            extra = job.read_text(Path(text)) if text else []
            with open_workers(jobs, cluster) as workers:
                job.run(recordings, extra, trainer.recipe(sample_rate), workers)
            (work / "model").replace(target)
        shutil.rmtree(work)
    except Timeout:
        raise InputError(f"{out}: another process is training it") from None
    except OSError as error:
        raise HarkenError(f"{error.filename or out}: {error.strerror or error}") from None
    except HarkenError:
        if not any(work.glob("*.npz")):  # Nothing to resume from.
            shutil.rmtree(work, ignore_errors=True)
        raise


def _trainer(backend: str, settings: Mapping[str, object]) -> Trainer:
    if backend not in backends():
        raise InputError(f"backend: there is no {backend!r}; installed: {', '.join(backends())}")
    if (trainer := backends()[backend].trainer(settings)) is None:
        raise InputError(f"backend: {backend} cannot be trained")
    return trainer


def _split(spoken: Spoken, seed: int) -> tuple[Spoken, Spoken]:
    """Hold out a tenth of the speakers; of the recordings, if there are few speakers."""
    rng = random.Random(seed)
    spoken = rng.sample(spoken, len(spoken))
    speakers = sorted({recording.speaker for recording, _ in spoken})
    if len(speakers) >= 5:
        chosen = rng.sample(speakers, max(1, round(_HELD_OUT_SHARE * len(speakers))))
        held = [recording.speaker in chosen for recording, _ in spoken]
    else:
        held = [index < _HELD_OUT_SHARE * len(spoken) for index in range(len(spoken))]
    pairs = list(zip(spoken, held, strict=True))
    return [one for one, out in pairs if not out], [one for one, out in pairs if out]


def _batches(spoken: Spoken, words: int) -> list[Spoken]:
    batches: list[Spoken] = []
    room = 0
    for item in spoken:
        if room <= 0:
            batches.append([])
            room = words
        batches[-1].append(item)
        room -= len(item[1])
    return batches


@dataclasses.dataclass
class _Job:
    backend: str
    trainer: Trainer
    lexicon_path: Path
    lm: Path | None
    work: Path
    seed: int
    tell: Callable[[str], None]

    def __post_init__(self) -> None:
        self.phones = texts.phone_set(self.lexicon_path)
        self.silence = self.phones.index(texts.SILENCE)
        self.lexicon, self.speller = texts.open_speller(self.lexicon_path, self.phones)
        if self.lm:  # Now, rather than after the training.
            load_language_model(self.lm, *load_lexicon(self.lexicon_path, self.phones), None)

    def read_text(self, path: Path) -> list[list[str]]:
        lines = enumerate(read_lines(path), 1)
        return [_words(self.speller, line, f"{path}, line {number}") for number, line in lines]

    def run(
        self,
        recordings: list[Recording],
        extra: list[list[str]],
        recipe: FeatureRecipe,
        workers: Workers,
    ) -> None:
        training, held_out = _split(self._spelled(recordings), self.seed)
        batches = [*_batches(training, _SHARD_WORDS), *_batches(held_out, _HELD_OUT_WORDS)]
        cut = len(_batches(training, _SHARD_WORDS))
        shards = [self._shard(recipe, batch) for batch in batches]
        usable = self._checked(shards, batches, workers)
        if sum(map(len, usable[:cut])) < _LEAST_RECORDINGS or not any(usable[cut : cut + 1]):
            raise InputError(f"corpus: only {sum(map(len, usable))} usable recordings: too few")

        key = cache.fingerprint(
            repr((self.trainer, self.phones, self.seed)), *(s.key for s in shards)
        )
        session = Session(
            self.phones, self.silence, recipe, shards[:cut], shards[cut : cut + 1], workers,
            self.seed, self.work / f"{key}.npz", self.tell,
        )  # fmt: skip
        parameters = self.trainer.train(session)
        card = model_folder.ModelCard.model_validate(
            {"backend": self.backend, "phones": self.phones, "silence": self.silence}
            | {"recipe": recipe, "curve": session.curve}
        )
        folder = self.work / "model"
        self._write(
            folder, card, parameters, [*extra, *(one for some in usable[:cut] for one in some)]
        )
        tuning = tune(folder, shards[cut], usable[cut], workers, self.tell)
        parameters = self.trainer.absorb(dataclasses.replace(session, shards=shards), parameters)
        card = card.model_copy(update={"tuning": tuning})
        self._write(folder, card, parameters, [*extra, *(one for some in usable for one in some)])

    def _spelled(self, recordings: list[Recording]) -> Spoken:
        spoken = []
        for recording in recordings:
            if not recording.audio.is_file():
                log.warning("%s: no such file; it is left out", recording.audio)
            elif words := _words(self.speller, recording.text, recording.name):
                spoken.append((recording, words))
            elif not any(map(str.isalnum, recording.text)):
                log.warning("%s: it has no text; it is left out", recording.name)
        if guesses := self.speller.guesses:
            shown = "; ".join(f"{one.word}: {one.readings[0]}" for one in guesses[:5])
            self.tell(
                f"Guessed {len(guesses)} pronunciations, all in the model's lexicon ({shown})"
            )
        return spoken

    def _shard(self, recipe: FeatureRecipe, batch: Spoken) -> Shard:
        pronounce = self.speller.pronunciations
        return Shard.of(
            recipe, self.silence, [(one, list(map(pronounce, words))) for one, words in batch]
        )

    def _checked(
        self, shards: list[Shard], batches: list[Spoken], workers: Workers
    ) -> list[list[list[str]]]:
        """Makes the features. Returns each shard's usable sentences."""
        self.tell(f"Checking {sum(map(len, batches))} recordings")
        usable = []
        for problems, batch in zip(workers.map(Shard.problems, shards), batches, strict=True):
            for problem in filter(None, problems):
                log.warning("%s; it is left out", problem)
            usable.append(
                [words for (_, words), bad in zip(batch, problems, strict=True) if not bad]
            )
        return usable

    def _write(
        self,
        folder: Path,
        card: model_folder.ModelCard,
        parameters: dict[str, np.ndarray],
        sentences: list[list[str]],
    ) -> None:
        folder.mkdir(exist_ok=True)
        model_folder.write_card(folder, card)
        np.savez_compressed(folder / model_folder.PARAMETERS, allow_pickle=False, **parameters)
        texts.write_lexicon(folder / model_folder.LEXICON, self.lexicon, self.speller, self.phones)
        if self.lm:
            shutil.copyfile(self.lm, folder / model_folder.LANGUAGE_MODEL)
        else:
            texts.write_language_model(folder / model_folder.LANGUAGE_MODEL, sentences)
        for path in folder.iterdir():
            with path.open("r+b") as file:
                os.fsync(file.fileno())


def _words(speller: Speller, text: str, place: str) -> list[str]:
    try:
        return speller.words(text, place)
    except InputError as error:
        log.warning("%s; it is left out", str(error).partition("; teach")[0])
        return []
