"""Supervised adaptation: adds a recording with a known text to a speaker's profile."""

from collections.abc import Iterable, Sequence

from harken.acoustic.calibration import UNIT_SECONDS
from harken.acoustic.contract import AcousticModel
from harken.api.errors import InputError
from harken.learning.weighted_alignment import weigh
from harken.recognizer.adaptation.digest import AudioDigest
from harken.recognizer.adaptation.speaker import SpeakerState
from harken.recognizer.alignment.aligner import force, read_features, true_passage
from harken.recognizer.first_pass.feature_pipeline import FeaturePipeline
from harken.recognizer.first_pass.graph_compiler import DecodingGraph
from harken.recognizer.first_pass.online_decoder import Utterance, decode_again
from harken.recognizer.second_pass.registry import LoadedPass
from harken.search.rejection import sentence_evidence
from harken.store import StoredProfile

_SHORT_SECONDS = 1.5
_WORST_DEFICIT = 2.7
"""The log likelihood for each 10 ms by which a short true text may trail the recognised one."""


def _other_words_fit_better(
    forced: Utterance, dictation: DecodingGraph, model: AcousticModel
) -> bool:
    """The garbage model tells little of a word or two, so those are compared with dictation too."""
    words = (step for step in forced.path if step.label >= 0)
    seconds = sum(step.end - step.start for step in words) * model.frame_seconds
    if seconds > _SHORT_SECONDS:
        return False
    free = decode_again(dictation, model, 0, None, forced.features)
    deficit = sum(step.acoustic for step in free.path) - sum(step.acoustic for step in forced.path)
    return deficit > _WORST_DEFICIT * seconds / UNIT_SECONDS


def enrol(
    graph: DecodingGraph,
    dictation: DecodingGraph,
    pipeline: FeaturePipeline,
    speaker: SpeakerState,
    chunks: Iterable[bytes],
    text: str,
    passes: Sequence[LoadedPass],
) -> StoredProfile:
    """Adapt to a recording whose text is known, after checking that the text fits it."""
    digest = AudioDigest()
    features = read_features(pipeline, digest.passing(chunks))
    adapter = speaker.adapter(pipeline.model)
    model = adapter.model()
    utterance = force(graph, model, features)
    alignment = weigh(utterance.path, features, graph.vocabulary, model)
    if not (pipeline.heard_speech and alignment):
        raise InputError("text: it does not fit the audio, which holds no such speech")
    fit = sentence_evidence(utterance.path, utterance.fit, graph.model)
    misfit = fit.mean_ratio + fit.unexplained > graph.model.calibration.worst_fit
    if misfit or _other_words_fit_better(utterance, dictation, model):
        raise InputError("text: it does not fit the audio, which seems to say something else")
    passages = []
    if suited := [one for one in passes if not one.second.mismatch(pipeline.model)]:
        passage = true_passage(graph, pipeline, model, utterance)
        passages = [(one, passage) for one in suited]
    adapter.learn(alignment)
    # A correction counts even if the recording was recognised before, but not the other way round.
    words = " ".join(graph.vocabulary.spelling(s.label) for s in utterance.path if s.label >= 0)
    return speaker.save_enrolment(adapter, passages, text, [digest.value(words), digest.value()])
