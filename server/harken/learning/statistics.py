"""What a speaker's frames say about a model's Gaussians. Statistics add, in any order."""

from typing import NamedTuple

import numpy as np

from harken.acoustic.mixtures import Mixtures
from harken.acoustic.tied_kernel import WEIGHT_FLOOR
from harken.arrays import Floats, Ints


class StreamStatistics(NamedTuple):
    """With z = (x, 1) for the stream's columns x, before any adaptation."""

    sums: Floats
    """(codebooks, densities, columns + 1): z summed by posterior. The last is the count."""
    scatter: Floats
    """(columns, columns + 1, columns + 1): z z' summed by posterior over column i's variance."""


class Statistics(NamedTuple):
    streams: tuple[StreamStatistics, ...]

    @property
    def frames(self) -> float:
        return float(self.streams[0].sums[:, :, -1].sum(dtype=np.float64))

    def plus(self, other: "Statistics | None", scale: float = 1.0) -> "Statistics":
        """self + scale * other"""
        if other is None:
            return self
        return Statistics(
            tuple(
                StreamStatistics(a.sums + scale * b.sums, a.scatter + scale * b.scatter)
                for a, b in zip(self.streams, other.streams, strict=True)
            )
        )


def density_shares(
    mixtures: Mixtures, terms: list[Floats], pdfs: Ints, weights: Floats
) -> tuple[list[tuple[int, slice]], list[Floats]]:
    """Share each frame's weight among its pdf's densities. Frames are sorted by codebook.

    Returns each codebook's run of frames, and for each stream, (frames, densities).
    """
    used, starts = np.unique(mixtures.codebook[pdfs], return_index=True)
    runs = list(zip(used.tolist(), map(slice, starts, [*starts[1:], None]), strict=True))
    result = []
    for stream, polynomials, own in zip(mixtures.streams, mixtures.polynomials, terms, strict=True):
        logs = np.concatenate([own[run] @ polynomials[codebook].T for codebook, run in runs])
        shares = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -40))
        shares *= np.maximum(stream.weights[pdfs], WEIGHT_FLOOR)
        shares *= (weights / shares.sum(axis=1))[:, None]
        result.append(shares)
    return runs, result


def gather(
    base: Mixtures, current: Mixtures, features: Floats, pdfs: Ints, weights: Floats
) -> Statistics:
    """Count each frame `weights` times towards its pdf. `current` shares it among the densities."""
    order = np.argsort(base.codebook[pdfs], kind="stable")
    features, pdfs, weights = features[order], pdfs[order], weights[order].astype(np.float32)
    runs, all_shares = density_shares(current, current.terms(features), pdfs, weights)
    plain, streams = base.transformed(features), []
    for stream, shares in zip(base.streams, all_shares, strict=True):
        z = np.column_stack([plain[:, stream.columns], np.ones_like(weights)])
        sums = np.zeros((*stream.means.shape[:2], z.shape[1]), np.float32)
        precision = np.empty_like(z[:, :-1])
        for codebook, run in runs:
            sums[codebook] = shares[run].T @ z[run]
            precision[run] = shares[run] @ (1 / stream.variances[codebook])
        scatter = (precision.T[:, None, :] * z.T) @ z
        streams.append(StreamStatistics(sums, scatter.astype(np.float64)))
    return Statistics(tuple(streams))
