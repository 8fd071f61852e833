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
from harken.kernel import f32, kernel, step, u32
from harken.simd import BYTE_SCALE, LANES

DENSITY_BEAM = 3.5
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
    weights: Ints
    """(pdf vectors, streams, densities, LANES), a byte each: memory traffic is what costs."""


class _Scratch(NamedTuple):
    """Row `frame * streams + stream` of each array is about one stream of the current codebook."""

    best: Floats
    """The highest log density."""
    densities: Floats
    """(rows, densities): likelihoods relative to the best, times `BYTE_SCALE`."""
    chosen: Ints
    """(rows, densities + 1): how many densities are within the beam, then which."""


@step
def _weights_at(model: _Packed, pdfs: int, stream: int, density: int) -> int:
    _, streams, densities, _ = model.weights.shape
    return ((pdfs * streams + stream) * densities + density) * LANES


@step
def _choose_densities(
    model: _Packed, codebook: int, stream: int, terms: Floats, beam: float, out: _Scratch, row: int
) -> None:
    """Evaluate one stream of a codebook on a frame's terms."""
    _, vectors, term_count, _ = model.polynomials.shape
    top = simd.splat(_ABSENT)
    for vector in range(vectors):
        base = (codebook * vectors + vector) * term_count
        total = simd.splat(0.0)
        for term in range(model.first_term[stream], model.first_term[stream + 1]):
            coefficients = simd.load(model.polynomials, (base + term) * LANES)
            total = total + coefficients * simd.splat(terms[u32(term)])
        simd.store(out.densities, (row * vectors + vector) * LANES, total)
        top = simd.maximum(top, total)
    best = out.best[row] = simd.highest(top)
    count = 0
    for vector in range(vectors):
        at = (row * vectors + vector) * LANES
        relative = simd.load(out.densities, at) - simd.splat(best)
        simd.store(out.densities, at, simd.exp(relative) * simd.splat(BYTE_SCALE))
        bits = simd.above(relative, simd.splat(-beam))
        while bits:
            k = vector * LANES + simd.lowest_bit(bits)
            bits &= bits - 1
            count += 1
            out.chosen[row, u32(count)] = k
            for pdfs in range(model.first_weights[codebook], model.first_weights[codebook + 1]):
                simd.prefetch(model.weights, _weights_at(model, pdfs, stream, k))
    out.chosen[row, 0] = count


@step
def _mix(model: _Packed, pdfs: int, frame: int, scratch: _Scratch, out: Floats, at: int) -> None:
    """Write one vector of pdfs' scores at a flat index."""
    streams = model.weights.shape[1]
    scale = f32(0)
    for stream in range(streams):
        row = frame * streams + stream
        total = simd.splat(0.0)
        for place in range(1, scratch.chosen[row, 0] + 1):
            k = u32(scratch.chosen[row, u32(place)])
            weights = simd.load_bytes(model.weights, _weights_at(model, pdfs, stream, k))
            total = total + weights * simd.splat(scratch.densities[row, k])
        if stream:
            total = total * simd.load(out, at)
        simd.store(out, at, total)
        scale += scratch.best[row]
    simd.store(out, at, simd.log(simd.load(out, at)) + simd.splat(scale))


@kernel
def score_tied(
    model: _Packed, terms: Floats, beam: float, scratch: _Scratch, scores: Floats
) -> None:
    """Fill `scores` (frames, pdfs + LANES) from `terms` (frames, terms).

    Frames are the inner loop, so that parameters are fetched from memory once for the block.
    A codebook's last vector spills into the next one's columns, which are written afterwards.
    """
    streams = model.weights.shape[1]
    for codebook in range(len(model.polynomials)):
        for stream in range(streams):
            for frame in range(len(terms)):
                row = frame * streams + stream
                _choose_densities(model, codebook, stream, terms[frame], beam, scratch, row)
        column = model.first_pdf[codebook]
        for pdfs in range(model.first_weights[codebook], model.first_weights[codebook + 1]):
            for frame in range(len(terms)):
                _mix(model, pdfs, frame, scratch, scores, frame * scores.shape[1] + column)
            column += LANES


def _aligned(values: np.ndarray) -> np.ndarray:
    """A copy that starts on a cache line, so that no vector load straddles two."""
    room = np.empty(values.nbytes + 64, np.uint8)
    start = -room.ctypes.data % 64
    copy = room[start : start + values.nbytes].view(values.dtype).reshape(values.shape)
    copy[...] = values
    return copy


def _as_bytes(weights: Floats) -> Ints:
    """The nearest values that `simd.load_bytes` can give."""
    bits = (np.clip(weights, WEIGHT_FLOOR, 1).astype(np.float32) / BYTE_SCALE).view(np.int32)
    return (bits + (1 << 19) >> 20).astype(np.uint8)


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

    def projected(self, matrix: Floats) -> "Mixtures | None":
        """The mixtures of `features @ matrix`, if each new column draws on one stream alone."""
        streams = []
        for stream in self.streams:
            columns = np.flatnonzero(matrix[stream.columns].any(axis=0))
            part = matrix[stream.columns][:, columns]
            variances = np.nan_to_num(stream.variances, posinf=0) @ part**2
            variances[np.isinf(stream.variances).any(axis=2)] = np.inf
            streams.append(MixtureStream(columns, stream.means @ part, variances, stream.weights))
        if sum(len(stream.columns) for stream in streams) > matrix.shape[1]:
            return None
        return Mixtures(streams, self.codebook)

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
        weights = np.full((first_weights[-1] * LANES, len(self.streams), padded), 128, np.uint8)
        for index, stream in enumerate(self.streams):
            weights[place, index, :densities] = _as_bytes(stream.weights)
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
        rows = len(features) * streams
        scratch = _Scratch(
            np.empty(rows, np.float32),
            np.empty((rows, densities), np.float32),
            np.empty((rows, densities + 1), np.int32),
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
