"""Finds a new model's decoding weights and beams, on speakers that it has not heard."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path

import kaldialign

from harken.acoustic.contract import Tuning
from harken.api.options import Options, SearchSettings
from harken.language.lexicon import fold
from harken.recognizer.resources import load_resources
from harken.recognizer.segmenter import decode_again
from harken.recognizer.task import Tasks
from harken.training.shards import Shard
from harken.training.workers import Workers

Reference = list[list[str]]
"""The words of each usable recording of a shard."""

_MAX_FRAMES = 25_000
"""Of a shard, for each trial."""
_WEIGHTS = (5.0, 7.0, 9.0, 11.0, 14.0)
_PENALTIES = (0.0, -0.75, -1.5)
_BEAMS = (9.0, 12.0, 15.0)
"""Penalties and beams are multiples of the language model's weight."""
_TOLERANCE = 1.02


def _tuning(weight: float, penalty: float, beam: float) -> Tuning:
    return Tuning(
        lm_weight=weight,
        word_penalty=penalty * weight,
        silence_penalty=-weight,
        next_word=-2 * weight,
        beam=beam * weight,
        word_beam=0.7 * beam * weight,
    )


def _errors(folder: Path, shard: Shard, reference: Reference, tuning: Tuning) -> tuple[int, int]:
    resources = load_resources(folder, None, None, SearchSettings())
    task = Tasks(resources).for_options(Options(), None)._replace(tuning=tuning)
    errors = words = frames = 0
    for (features, *_), said in zip(shard.examples(), reference, strict=True):
        path = decode_again(task, resources.model, 0, None, features).path
        heard = [fold(task.vocabulary.spelling(step.label)) for step in path if step.label >= 0]
        errors += kaldialign.edit_distance(list(map(fold, said)), heard)["total"]
        words, frames = words + len(said), frames + len(features)
        if frames > _MAX_FRAMES:
            break
    return errors, words


def tune(
    folder: Path, shard: Shard, reference: Reference, workers: Workers, tell: Callable[[str], None]
) -> Tuning:
    """One setting at a time: the weight, the word penalty, then the narrowest beam that will do."""
    results: dict[Tuning, tuple[int, int]] = {}

    def best(trials: Sequence[tuple[float, float, float]], tolerance: float) -> tuple[float, ...]:
        new = [tuning for trial in trials if (tuning := _tuning(*trial)) not in results]
        trial_errors = functools.partial(_errors, folder, shard, reference)
        results.update(zip(new, workers.map(trial_errors, new), strict=True))
        errors = [results[_tuning(*trial)][0] for trial in trials]
        return next(t for t, e in zip(trials, errors, strict=True) if e <= tolerance * min(errors))

    penalty, beam = _PENALTIES[1], _BEAMS[-1]
    weight = best([(one, penalty, beam) for one in _WEIGHTS], 1)[0]
    penalty = best([(weight, one, beam) for one in _PENALTIES], 1)[1]
    chosen = _tuning(*best([(weight, penalty, one) for one in _BEAMS], _TOLERANCE))
    errors, words = results[chosen]
    tell(
        f"Tuned on held-out speakers: weight {chosen.lm_weight:g}, word penalty "
        f"{chosen.word_penalty:g}, beam {chosen.beam:g}; {errors} errors in {words} words"
    )
    return chosen
