"""Word and phone times for a known text."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from harken.acoustic.contract import AcousticModel
from harken.acoustic.second_pass import Passage, Reading
from harken.api.errors import InputError
from harken.api.results import AlignedWord, Alignment, Phone
from harken.arrays import Floats
from harken.learning.alignment import align_paths, align_states
from harken.learning.evidence import weigh
from harken.recognizer.hearing import Hearing
from harken.recognizer.passes import Loaded
from harken.recognizer.segmenter import Utterance, decode_again
from harken.recognizer.task import Task
from harken.recognizer.voice import Adapter, Voice
from harken.search.rejection import sentence_evidence

_BEAMS = (300.0, 3000.0)
"""The second is for a text that differs from the speech in places."""
_WORST_FIT = 6.0
"""Of the words' shortfall plus what the pauses leave unexplained. True texts measured up to 5.2."""


def read_features(hearing: Hearing, chunks: Iterable[bytes]) -> Floats:
    """A whole recording's, which take 16 kB for each second."""
    blocks = [block for chunk in chunks for block in hearing.feed(chunk)] + list(hearing.finish())
    nothing = np.zeros((0, hearing.model.recipe.dimension), np.float32)
    return np.concatenate([nothing, *(block.features for block in blocks)])


def force(task: Task, model: AcousticModel, features: Floats) -> Utterance:
    """Decode features as a task's one sentence."""
    for beam in _BEAMS:
        wide = {"beam": beam, "word_beam": beam}
        widened = task._replace(tuning=task.tuning.model_copy(update=wide))
        utterance = decode_again(widened, model, 0, None, features)
        if utterance.lattice.complete:
            return utterance
    raise InputError("text: it does not fit the audio, which ends before the text does")


def true_passage(task: Task, hearing: Hearing, model: AcousticModel, forced: Utterance) -> Passage:
    """A whole recording, with its known text as the one reading."""
    (segments,) = align_paths([forced.path], forced.features, task.vocabulary, model)
    words = tuple(task.vocabulary.spelling(s.label) for s in forced.path if s.label >= 0)
    samples, rate = hearing.samples(0, len(forced.features)), model.recipe.sample_rate
    return Passage(samples, rate, forced.features, (Reading(words, 0, 0, segments),))


def align(task: Task, hearing: Hearing, chunks: Iterable[bytes]) -> Alignment:
    features = read_features(hearing, chunks)
    model, words = hearing.model, []
    names = [*model.phones, *(model.phones[one] for one in task.vocabulary.phones.unit_sounds)]
    path = force(task, model, features).path
    for step, spoken, place, *_ in align_states(path, features, task.vocabulary, model):
        if step.label >= 0:
            edges = step.start + np.searchsorted(place, np.arange(len(spoken) + 1))
            times = [hearing.seconds(edge) for edge in edges.tolist()]
            phones = tuple(
                Phone(phone=names[phone], start=start, end=end)
                for phone, (start, end) in zip(spoken, itertools.pairwise(times), strict=True)
            )
            word = task.vocabulary.spelling(step.label)
            words.append(AlignedWord(word=word, start=times[0], end=times[-1], phones=phones))
    return Alignment(duration=hearing.duration, words=tuple(words), guessed=task.guessed)


def enrol(
    task: Task, hearing: Hearing, voice: Voice, chunks: Iterable[bytes], passes: Sequence[Loaded]
) -> Adapter:
    """Teach a voice from a recording whose text is known."""
    features = read_features(hearing, chunks)
    adapter = voice.adapter(hearing.model)
    utterance = force(task, adapter.model(), features)
    evidence = weigh(utterance.path, features, task.vocabulary, adapter.model())
    if not (hearing.heard_speech and evidence):
        raise InputError("text: it does not fit the audio, which holds no such speech")
    _, shortfall, _, unexplained, _ = sentence_evidence(utterance.path, utterance.fit)
    if shortfall + unexplained > _WORST_FIT:
        raise InputError("text: it does not fit the audio, which seems to say something else")
    if passes:
        passage = true_passage(task, hearing, adapter.model(), utterance)
        for loaded in passes:
            if not loaded.second.mismatch(hearing.model):
                voice.teach(loaded, passage)
    adapter.learn(evidence)
    return adapter
