"""Mixtures of diagonal Gaussians over shared codebooks.

One form covers semi-continuous models (one codebook), phonetically tied ones (a codebook for each
phone) and continuous ones (a codebook for each pdf). A feature vector is split into streams, and
    p(x | pdf) = product over streams of sum over k of weight[pdf, k] * N(x; codebook[pdf], k).
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harken.acoustic import tied_kernel
from harken.acoustic.tied_kernel import ABSENT, WEIGHT_FLOOR
from harken.arrays import Floats, Ints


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
        precision = (1 / self.variances).astype(np.float32)
        linear = self.means.astype(np.float32) * precision
        constant = -0.5 * (np.log(2 * np.pi * self.variances) + self.means * linear).sum(axis=2)
        constant = np.maximum(constant, ABSENT).astype(np.float32)
        return np.concatenate([linear, -0.5 * precision, constant[:, :, None]], axis=2)


class Mixtures:
    """Scores every pdf on a block of frames."""

    def __init__(
        self, streams: Sequence[MixtureStream], codebook: Ints, transform: Floats | None = None
    ) -> None:
        """`codebook` gives each pdf's codebook, in ascending order. Features first go through
        `transform`, (dimension + 1, columns), whose last row is an offset."""
        self.streams = tuple(streams)
        self.codebook = codebook
        self.transform = transform
        self.polynomials = [stream.polynomials() for stream in streams]
        self._packed = None
        if len(codebook) > 2 * len(streams[0].means) and len(streams) <= tied_kernel.MAX_STREAMS:
            weights = [stream.weights for stream in streams]
            self._packed = tied_kernel.pack(self.polynomials, weights, codebook)

    @property
    def dimension(self) -> int:
        """Of the features, after `transform`."""
        if self.transform is not None:
            return self.transform.shape[1]
        return 1 + max(int(stream.columns.max()) for stream in self.streams)

    def moved(self, streams: Sequence[MixtureStream], transform: Floats) -> "Mixtures":
        """With other Gaussians, after a further transform. The weights stay, and are shared."""
        moved = copy.copy(self)
        moved.streams, moved.transform = tuple(streams), transform.astype(np.float32)
        if self.transform is not None:
            moved.transform = self.transform @ moved.transform[:-1]
            moved.transform[-1] += transform[-1]
        moved.polynomials = [stream.polynomials() for stream in streams]
        if self._packed:
            packed = tied_kernel.pack_polynomials(moved.polynomials)
            moved._packed = self._packed._replace(polynomials=packed)
        return moved

    def projected(self, matrix: Floats) -> "Mixtures | None":
        """The mixtures of `features @ matrix`, if each new column draws on one stream alone."""
        if self.transform is not None:
            return None
        streams = []
        for stream in self.streams:
            columns = np.flatnonzero(matrix[stream.columns].any(axis=0))
            part = matrix[stream.columns][:, columns].astype(np.float32)
            variances = np.nan_to_num(stream.variances, posinf=0) @ part**2
            variances[np.isinf(stream.variances).any(axis=2)] = np.inf
            streams.append(MixtureStream(columns, stream.means @ part, variances, stream.weights))
        if sum(len(stream.columns) for stream in streams) > matrix.shape[1]:
            return None
        return Mixtures(streams, self.codebook)

    def transformed(self, features: Floats) -> Floats:
        if self.transform is None:
            return features
        return features[:, : len(self.transform) - 1] @ self.transform[:-1] + self.transform[-1]

    def terms(self, features: Floats) -> list[Floats]:
        """For each stream, what its `polynomials` multiply."""
        features = self.transformed(features)
        ones = np.ones_like(features[:, :1])
        parts = (features[:, stream.columns] for stream in self.streams)
        return [np.concatenate([part, part * part, ones], axis=1) for part in parts]

    def score(self, features: Floats) -> Floats:
        """(frames, dimension) to log likelihoods, (frames, pdfs or more)."""
        if self._packed is None:
            return self.score_exactly(features)
        return tied_kernel.score_packed(self._packed, np.concatenate(self.terms(features), axis=1))

    def score_exactly(self, features: Floats, pdfs: Ints | slice = slice(None)) -> Floats:
        """The plain formula, with every density. It is quick for few pdfs or small codebooks."""
        used, place = np.unique(self.codebook[pdfs], return_inverse=True)
        scores = np.zeros((len(features), len(place)), np.float32)
        parts = zip(self.streams, self.polynomials, self.terms(features), strict=True)
        for stream, polynomials, terms in parts:
            needed = polynomials if len(used) == len(polynomials) else polynomials[used]
            logs = np.tensordot(terms, needed, (1, 2))
            best = logs.max(axis=2)
            # The floor keeps the exponential clear of denormal numbers, which are slow.
            relative = np.exp(np.maximum(logs - best[:, :, None], -40))[:, place]
            weights = np.maximum(stream.weights[pdfs], WEIGHT_FLOOR)
            scores += np.log(np.einsum("fpk,pk->fp", relative, weights)) + best[:, place]
        return scores
