"""Speaker adaptation: a feature transform, then moves of the means, each with a prior.

Every stage shrinks towards the one before it, so a few seconds move only the broad parameters a
little, and the fine ones come into play as data grows.
"""

import functools
from typing import NamedTuple

import numpy as np

from harken.acoustic.mixtures import Mixtures, MixtureStream
from harken.learning.statistics import Statistics, StreamStatistics
from harken.runtime.arrays import Floats, Ints


class Priors(NamedTuple):
    """The weight of each stage's prior, in frames."""

    transform: float = 100.0
    all_means: float = 200.0
    phone_offset: float = 20.0
    phone_slope: float = 200.0
    gaussian: float = 8.0


PRIORS = Priors()
NORMALISED_PRIORS = Priors(transform=1000.0, all_means=1000.0, gaussian=20.0)
"""For the Gaussians of speaker-adaptive training. Chosen on held-out speakers of AN4."""
_SWEEPS = 4


def _extended(values: Floats) -> Floats:
    return np.concatenate([values, np.ones_like(values[..., :1])], axis=-1)


def _products(stream: MixtureStream, sums: Floats) -> Floats:
    """(columns, columns + 1): z summed by posterior times column i's mean over its variance."""
    width = len(stream.columns)
    return (stream.means / stream.variances).reshape(-1, width).T @ sums.reshape(-1, width + 1)


@functools.lru_cache(8)
def _expected(mixtures: Mixtures) -> list[tuple[Floats, Floats]]:
    """Each stream's products and scatter for one frame drawn from the model itself.

    The identity is their best transform, which makes them its prior.
    """
    expected = []
    for stream in mixtures.streams:
        width = len(stream.columns)
        share = np.zeros(stream.means.shape[:2])
        np.add.at(share, mixtures.codebook, stream.weights)
        share[np.isinf(stream.variances).any(axis=2)] = 0
        share = (share / share.sum())[:, :, None]
        z = _extended(stream.means).reshape(-1, width + 1)
        precision = (share / stream.variances).reshape(-1, width)
        scatter = np.stack([(z.T * column) @ z for column in precision.T])
        spread = precision.T @ np.nan_to_num(stream.variances, posinf=0).reshape(-1, width)
        scatter[:, range(width), range(width)] += spread
        expected.append((_products(stream, share * _extended(stream.means)), scatter))
    return expected


def _feature_transform(frames: float, products: Floats, scatter: Floats) -> Floats:
    """fMLLR, a row at a time (Gales 1998, appendix B). Returns W, for x' = W z."""
    width = len(products)
    transform, inverses = np.eye(width, width + 1), np.linalg.inv(scatter)
    for row in list(range(width)) * _SWEEPS:
        cofactors = np.append(np.linalg.inv(transform[:, :-1])[:, row], 0)
        solved = inverses[row] @ cofactors
        a, b = solved @ cofactors, solved @ products[row]
        step = (np.sqrt(b * b + 4 * a * frames) - b) / (2 * a)
        transform[row] = step * solved + inverses[row] @ products[row]
    return transform


class TransformStatistics(NamedTuple):
    """The part of `Statistics` that fMLLR needs. Its size does not depend on the Gaussians'."""

    frames: float
    products: Floats
    """Each stream's, flattened and joined."""
    scatter: Floats
    """Likewise."""


def transform_statistics(mixtures: Mixtures, statistics: Statistics) -> TransformStatistics:
    pairs = zip(mixtures.streams, statistics.streams, strict=True)
    return TransformStatistics(
        statistics.frames,
        np.concatenate([_products(stream, own.sums).ravel() for stream, own in pairs]),
        np.concatenate([own.scatter.ravel() for own in statistics.streams]),
    )


def feature_transform(
    mixtures: Mixtures, statistics: TransformStatistics, prior: float = PRIORS.transform
) -> Floats:
    """Each stream's fMLLR, as one (dimension + 1, dimension) whose last row is an offset."""
    dimension = mixtures.dimension
    joint, (frames, products, scatter) = np.eye(dimension + 1, dimension), statistics
    for stream, (usual_products, usual_scatter) in zip(
        mixtures.streams, _expected(mixtures), strict=True
    ):
        own_products, products = np.split(products, [usual_products.size])
        own_scatter, scatter = np.split(scatter, [usual_scatter.size])
        transform = _feature_transform(
            frames + prior,
            own_products.reshape(usual_products.shape) + prior * usual_products,
            own_scatter.reshape(usual_scatter.shape) + prior * usual_scatter,
        )
        joint[np.ix_(np.append(stream.columns, dimension), stream.columns)] = transform.T
    return joint


def _regress(
    means: Floats, counts: Floats, residuals: Floats, slope: float, offset: float
) -> Floats:
    """MLLR with a ridge, for one class of Gaussians, a row each. Returns their means' moves."""
    centred = means - means.mean(axis=0)
    inputs = _extended(centred / (centred.std(axis=0) + 1e-6))
    prior = np.diag([slope] * means.shape[1] + [offset]).astype(np.float32)
    return inputs @ np.linalg.solve((inputs * counts).T @ inputs + prior, inputs.T @ residuals)


def _adapt_means(
    stream: MixtureStream,
    classes: Ints,
    statistics: StreamStatistics,
    transform: Floats,
    priors: Priors,
) -> Floats:
    """One regression for all Gaussians, one for each class, then MAP (Gauvain and Lee 1994)."""
    codebook, density = np.nonzero(np.isfinite(stream.variances[:, :, 0]))
    sums, start = statistics.sums[codebook, density], stream.means[codebook, density]
    counts, observed = sums[:, -1:], sums @ transform.T.astype(np.float32)
    means = start + _regress(
        start, counts, observed - counts * start, priors.all_means, priors.all_means
    )
    residuals = observed - counts * means
    order = np.argsort(classes[codebook], kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(classes[codebook[order]])) + 1):
        means[own] += _regress(
            start[own], counts[own], residuals[own], priors.phone_slope, priors.phone_offset
        )
    adapted = stream.means.astype(np.float32)
    adapted[codebook, density] = (observed + priors.gaussian * means) / (counts + priors.gaussian)
    return adapted


def adapt_mixtures(
    base: Mixtures, statistics: Statistics, broad: Statistics | None = None
) -> Mixtures:
    """The mixtures, adapted to `statistics`.

    The feature transform is estimated from `broad` if that is given. It has too few parameters to
    learn recognition errors, so it needs no segment left out.
    """
    priors = NORMALISED_PRIORS if base.speaker_normalised else PRIORS
    base, streams = base.speaker_normalised or base, []
    joint = feature_transform(
        base, transform_statistics(base, broad or statistics), priors.transform
    )
    for stream, own in zip(base.streams, statistics.streams, strict=True):
        transform = joint[np.ix_(np.append(stream.columns, base.dimension), stream.columns)].T
        streams.append(
            stream._replace(means=_adapt_means(stream, base.classes, own, transform, priors))
        )
    return base.moved(streams, joint)
