"""Mixtures of diagonal Gaussians over shared codebooks.

One form covers semi-continuous models (one codebook), phonetically tied ones (a codebook for each
phone) and continuous ones (a codebook for each pdf). A feature vector is split into streams, and
    p(x | pdf) = product over streams of sum over k of weight[pdf, k] * N(x; codebook[pdf], k).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harken import simd
from harken.arrays import Floats, Ints, offsets
from harken.kernel import kernel, step
from harken.simd import LANES

DENSITY_BEAM = 5.0
"""A density this far (in natural logs) under its codebook's best is left out of the sums."""
WEIGHT_FLOOR = 1e-7
_ABSENT = -1e30
_MAX_TIED_STREAMS = 5  # The product of more floored weights would underflow a float32.


class MixtureStream(NamedTuple):
    """The parameters for some columns of the feature vector."""

    columns: Ints
    means: Floats
    """(codebooks, densities, columns)"""
    variances: Floats
    """Likewise. A density with an infinite variance is left out."""
    weights: Floats
    """(pdfs, densities)"""

    def polynomials(self) -> Floats:
        """(codebooks, densities, 2 * columns + 1): log N(x) as coefficients of x, x * x and 1."""
        present = np.isfinite(self.variances).all(axis=2, keepdims=True)
        variances = np.where(present, self.variances, 1).astype(np.float64)
        constant = np.log(2 * np.pi * variances) + self.means**2 / variances
        constant = np.where(present, -0.5 * constant.sum(axis=2, keepdims=True), _ABSENT)
        terms = np.concatenate([self.means / variances, -0.5 / variances, constant], axis=2)
        return terms.astype(np.float32)


class _Packed(NamedTuple):
    """The parameters in the order that the kernel reads them, padded to whole vectors."""

    first_term: Ints
    """(streams + 1,): each stream's rows among the terms."""
    polynomials: Floats
    """(codebooks, density vectors, terms, LANES)"""
    first_pdf: Ints
    """(codebooks + 1,)"""
    first_weights: Ints
    """(codebooks + 1,): each codebook's rows of `weights`."""
    weights: Floats
    """(pdf vectors, streams, densities, LANES)"""


class _Scratch(NamedTuple):
    densities: Floats
    """(streams, densities): likelihoods relative to the stream's best."""
    chosen: Ints
    """(streams, densities + 1): how many densities are within the beam, then which."""


@step
def _choose_densities(
    model: _Packed, codebook: int, stream: int, terms: Floats, beam: float, scratch: _Scratch
) -> float:
    """Evaluate one stream of a codebook on a frame. Returns the best log density."""
    _, vectors, term_count, _ = model.polynomials.shape
    row = stream * vectors * LANES
    top = simd.splat(_ABSENT)
    for vector in range(vectors):
        base = (codebook * vectors + vector) * term_count
        total = simd.splat(0.0)
        for term in range(model.first_term[stream], model.first_term[stream + 1]):
            coefficients = simd.load(model.polynomials, (base + term) * LANES)
            total = total + coefficients * simd.splat(terms[np.uint32(term)])
        simd.store(scratch.densities, row + vector * LANES, total)
        top = simd.maximum(top, total)
    best: float = simd.highest(top)
    count = 0
    for vector in range(vectors):
        relative = simd.load(scratch.densities, row + vector * LANES) - simd.splat(best)
        simd.store(scratch.densities, row + vector * LANES, simd.exp(relative))
        bits = simd.above(relative, simd.splat(-beam))
        while bits:
            count += 1
            scratch.chosen[stream, np.uint32(count)] = vector * LANES + simd.lowest_bit(bits)
            bits &= bits - 1
    scratch.chosen[stream, 0] = count
    return best


@kernel
def score_tied(
    model: _Packed, terms: Floats, beam: float, scratch: _Scratch, scores: Floats
) -> None:
    """Fill `scores` (frames, pdfs + LANES) from `terms` (frames, terms).

    Codebooks are the outer loop, so that each one's parameters stay in cache for the whole block.
    A codebook's last vector spills into the next one's columns, which are written afterwards.
    """
    streams, densities = scratch.densities.shape
    for codebook in range(len(model.polynomials)):
        for frame in range(len(terms)):
            scale = 0.0
            for stream in range(streams):
                scale += _choose_densities(model, codebook, stream, terms[frame], beam, scratch)
            column = frame * scores.shape[1] + model.first_pdf[codebook]
            for row in range(model.first_weights[codebook], model.first_weights[codebook + 1]):
                for stream in range(streams):
                    total = simd.splat(0.0)
                    for place in range(1, scratch.chosen[stream, 0] + 1):
                        k = np.uint32(scratch.chosen[stream, np.uint32(place)])
                        at = ((row * streams + stream) * densities + k) * LANES
                        likelihood = simd.splat(scratch.densities[stream, k])
                        total = total + simd.load(model.weights, at) * likelihood
                    if stream:
                        total = total * simd.load(scores, column)
                    simd.store(scores, column, total)
                simd.store(scores, column, simd.log(simd.load(scores, column)) + simd.splat(scale))
                column += LANES


def _aligned(values: Floats) -> Floats:
    """A float32 copy that starts on a cache line, so that no vector load straddles two."""
    room = np.empty(values.size + 16, np.float32)
    start = -room.ctypes.data % 64 // 4
    copy = room[start : start + values.size].reshape(values.shape)
    copy[...] = values
    return copy


class Mixtures:
    """Scores every pdf on a block of frames."""

    def __init__(self, streams: Sequence[MixtureStream], codebook: Ints) -> None:
        """`codebook` gives each pdf's codebook, in ascending order."""
        self.streams = tuple(streams)
        self.codebook = codebook
        self._polynomials = [stream.polynomials() for stream in streams]
        self._packed: _Packed | None = None
        if len(codebook) > 2 * len(streams[0].means) and len(streams) <= _MAX_TIED_STREAMS:
            self._packed = self._pack()

    def _pack(self) -> _Packed:
        codebooks, densities, _ = self.streams[0].means.shape
        padded = -(-densities // LANES) * LANES
        first_term = np.cumsum([0] + [one.shape[2] for one in self._polynomials])
        polynomials = np.zeros((codebooks, padded, first_term[-1]), np.float32)
        polynomials[:, :, first_term[1:] - 1] = _ABSENT
        polynomials[:, :densities] = np.concatenate(self._polynomials, axis=2)
        first_pdf = offsets(self.codebook, codebooks)
        first_weights = np.concatenate([[0], np.cumsum(-(-np.diff(first_pdf) // LANES))])
        place = np.arange(len(self.codebook)) + (first_weights * LANES - first_pdf)[self.codebook]
        weights = np.ones((first_weights[-1] * LANES, len(self.streams), padded), np.float32)
        for index, stream in enumerate(self.streams):
            weights[place, index, :densities] = np.maximum(stream.weights, WEIGHT_FLOOR)
        return _Packed(
            first_term,
            _aligned(polynomials.reshape(codebooks, -1, LANES, first_term[-1]).swapaxes(2, 3)),
            first_pdf,
            first_weights,
            _aligned(np.moveaxis(weights.reshape(-1, LANES, len(self.streams), padded), 1, 3)),
        )

    def _terms(self, features: Floats) -> list[Floats]:
        ones = np.ones_like(features[:, :1])
        parts = (features[:, stream.columns] for stream in self.streams)
        return [np.concatenate([part, part * part, ones], axis=1) for part in parts]

    def score(self, features: Floats) -> Floats:
        """(frames, dimension) to log likelihoods, (frames, pdfs or more)."""
        if self._packed is None:
            return self.score_exactly(features)
        _, streams, densities, _ = self._packed.weights.shape
        scratch = _Scratch(
            np.empty((streams, densities), np.float32), np.empty((streams, densities + 1), np.int32)
        )
        scores = np.empty((len(features), len(self.codebook) + LANES), np.float32)
        terms = np.ascontiguousarray(np.concatenate(self._terms(features), axis=1), np.float32)
        score_tied(self._packed, terms, DENSITY_BEAM, scratch, scores)
        return scores

    def score_exactly(self, features: Floats) -> Floats:
        """The plain formula, with every density. It is quick when codebooks are not shared."""
        scores = np.zeros((len(features), len(self.codebook)), np.float32)
        parts = zip(self.streams, self._polynomials, self._terms(features), strict=True)
        for stream, polynomials, terms in parts:
            logs = np.tensordot(terms, polynomials, (1, 2))
            best = logs.max(axis=2)
            relative = np.exp(logs - best[:, :, None])[:, self.codebook]
            mixed = np.einsum("fpk,pk->fp", relative, np.maximum(stream.weights, WEIGHT_FLOOR))
            scores += np.log(mixed) + best[:, self.codebook]
        return scores
