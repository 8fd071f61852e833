"""Counts for maximum likelihood, on the workers. Every mixture learns from all of its frames."""

from collections.abc import Sequence

import numpy as np

from harken.plugin import Arrays, Example, align_example, count_gaussians, segments_of
from harken_backoff.model import hmms_of, mixtures_of
from harken_backoff.units import STATES


def count_triphones(parameters: Arrays, examples: Sequence[Example]) -> Arrays:
    seen = np.zeros((len(parameters["stay"]),) * 3)
    for segments in filter(None, map(segments_of, examples)):
        np.add.at(seen, tuple(segments.contexts(int(parameters["silence"]))), 1)
    return {"seen": seen}


def count_aligned(parameters: Arrays, examples: Sequence[Example], scatter: bool = False) -> Arrays:
    """With the alignments that the examples have."""
    mixtures, visits = mixtures_of(parameters), np.zeros((2, *parameters["stay"].shape))
    parts = [(parameters["transform"][:0], np.zeros(0, np.int32))]
    for example in examples:
        if segments := segments_of(example):
            contexts = segments.contexts(int(parameters["silence"]))
            left, phone, right = contexts.repeat(np.diff(segments.edges), axis=1)
            parts.append((example.features, parameters["pdf"][left, phone, right, segments.state]))
            np.add.at(visits[0], (phone, segments.state), 1)
            np.add.at(visits[1], segments.phone, np.ones(STATES))
    features, pdfs = map(np.concatenate, zip(*parts, strict=True))
    frame, k = np.nonzero(parameters["learns"][pdfs])
    owners = parameters["blend"][pdfs[frame], k]
    order = np.argsort(owners, kind="stable")
    ones = np.ones(len(order), np.float32)
    counts = count_gaussians(mixtures, features[frame[order]], owners[order], ones, scatter)
    score = counts.pop("fit") + mixtures.volume * len(order)
    return counts | {"score": score, "frames": len(order), "visits": visits}


def count_realigned(parameters: Arrays, examples: Sequence[Example]) -> Arrays:
    hmms, mixtures = hmms_of(parameters), mixtures_of(parameters)
    for example in examples:
        align_example(example, hmms, mixtures.score(example.features))
    return count_aligned(parameters, examples)
