"""Speaker adaptation of a network: an affine transform of the rows before its output layer.

The transform is one Newton step, with a prior, on the log posteriors of the aligned pdfs. So its
statistics can be added in any order, as a Gaussian model's can. It is folded into the layer, so an
adapted model is no slower, and its scores keep the scale that the model's calibration expects.
"""

from typing import NamedTuple

import numpy as np

from harken.runtime.arrays import Flags, Floats, Ints

TRANSFORM_PRIOR = 10000.0
"""In frames."""
_PRIOR_SHAPE = 0.4
"""The prior is the curvature to this power: 0 would treat all directions alike."""
_STEP = 0.4
"""The share of the Newton step that is taken. A whole one overshoots, and adds errors."""
_PAUSE_GAIN = 10.0
"""Gives pauses their full weight again. Otherwise the transform learns to hear words in them."""
_DOUBT = 2
"""Weights count to this power. A network gains less from doubtful labels than Gaussians do."""
_STRIDE = 2
"""One frame in so many is counted, since its neighbours tell little more."""
_BLOCK = 128


class LayerStatistics(NamedTuple):
    """A speaker's statistics, with z = (row, 1), and d the gradient of a frame's target by z."""

    scatter: Floats
    """The sum of z z'."""
    gradient: Floats
    """That of z d', by weight."""
    slopes: Floats
    """That of d d'."""
    weight: Floats
    """(1,): the frames, by weight."""

    @property
    def frames(self) -> float:
        return float(self.weight[0])

    def plus(self, other: "LayerStatistics | None", scale: float = 1.0) -> "LayerStatistics":
        """self + scale * other"""
        if other is None:
            return self
        return LayerStatistics(*(a + scale * b for a, b in zip(self, other, strict=True)))


def gather_layer(
    layer: Floats, is_filler: Flags, features: Floats, pdfs: Ints, weights: Floats
) -> LayerStatistics:
    """Count each frame towards its pdf. `is_filler` marks the pdfs that are not speech.

    A word's weight scales its gradient, and not its curvature. So doubtful labels move the
    transform little, however many there are: the network cannot talk itself into its own errors.
    """
    rows, targets, trust = features[::_STRIDE], pdfs[::_STRIDE], weights[::_STRIDE]
    z = (np.column_stack([rows, np.ones(len(rows))]) * layer.any(axis=1)).astype(np.float32)
    slopes = layer[:, targets].T.copy()
    for block in (slice(at, at + _BLOCK) for at in range(0, len(z), _BLOCK)):
        odds = z[block] @ layer
        odds -= odds.max(axis=1, keepdims=True)
        np.exp(np.maximum(odds, -40, out=odds), out=odds)
        slopes[block] -= odds @ layer.T / odds.sum(axis=1, keepdims=True)
    slopes[:, -1] = 0  # The constant is not transformed.
    pause = is_filler[targets]
    count = _STRIDE * np.where(pause, np.minimum(trust * _PAUSE_GAIN, 1), 1)
    # Where the words are doubtful, so are the pauses: they may hold words that were missed.
    spoken = weights[~is_filler[pdfs]]
    trust = count * np.where(pause, spoken.mean() if len(spoken) else 0, trust) ** _DOUBT
    return LayerStatistics(
        (z.T * count) @ z,
        (z.T * trust) @ slopes,
        (slopes.T * count) @ slopes,
        np.array([weights.sum()]),
    )


def _directions(mean_products: Floats) -> tuple[Floats, Floats, Floats]:
    """The eigenvectors of a mean outer product, its eigenvalues, and the prior's."""
    values, vectors = np.linalg.eigh(mean_products)
    values = np.maximum(values, 1e-9)
    prior = values**_PRIOR_SHAPE
    return vectors, values, prior * values.mean() / prior.mean()


def adapt_layer(layer: Floats, statistics: LayerStatistics) -> Floats:
    """The layer, adapted to `statistics`. The curvature is taken as a Kronecker product."""
    frames = statistics.scatter[-1, -1]
    if frames < 1:
        return layer
    inputs, spread, spread_prior = _directions(statistics.scatter / frames)
    outputs, slope, slope_prior = _directions(statistics.slopes / frames)
    curvature = frames * np.outer(spread, slope)
    curvature += TRANSFORM_PRIOR * np.outer(spread_prior, slope_prior)
    step = inputs @ (inputs.T @ statistics.gradient @ outputs / curvature) @ outputs.T
    return (np.eye(len(step)) + _STEP * step).astype(np.float32) @ layer
