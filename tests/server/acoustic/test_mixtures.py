import numpy as np
import pytest

from harken.acoustic import tied_kernel
from harken.acoustic.mixtures import Blend, Mixtures, MixtureStream


@pytest.mark.parametrize(("codebooks", "densities", "pdfs"), [(1, 130, 70), (3, 5, 200), (9, 4, 9)])
def test_scores_follow_the_formula(codebooks, densities, pdfs, monkeypatch):
    monkeypatch.setattr(tied_kernel, "DENSITY_BEAM", 60.0)
    rng = np.random.default_rng(0)
    codebook = np.sort(np.arange(pdfs) % codebooks)
    features = rng.normal(0, 2, (7, 6)).astype(np.float32)
    streams, expected = [], 0
    for columns in ([4, 0], [1, 2, 5]):
        means = rng.normal(size=(codebooks, densities, len(columns)))
        variances = rng.uniform(0.5, 2, means.shape)
        variances[0, 1] = np.inf
        weights = rng.dirichlet(np.ones(densities), pdfs)
        streams.append(MixtureStream(np.array(columns), means, variances, weights))
        gaps = features[:, None, None, columns] - means
        density = (np.exp(-0.5 * gaps**2 / variances) / np.sqrt(2 * np.pi * variances)).prod(axis=3)
        expected += np.log((density[:, codebook] * weights).sum(axis=2))
    model = Mixtures(streams, codebook)
    np.testing.assert_allclose(model.score(features)[:, :pdfs], expected, atol=0.12)
    assert abs(np.mean(model.score(features)[:, :pdfs] - expected)) < 0.005  # Rounding is unbiased.
    np.testing.assert_allclose(model.score_exactly(features), expected, atol=1e-3)


def own_gaussians(rng, full):
    """70 mixtures of unequal sizes after a transform, and 90 blends of them."""
    means, roots = rng.normal(0, 1, (70, 4, 5)), rng.normal(0, 0.3, (70, 4, 5, 5))
    covariances = (roots @ roots.swapaxes(2, 3)) * (1 if full else np.eye(5)) + np.eye(5)
    weights = rng.dirichlet(np.ones(4), 70) * (np.arange(4) <= rng.integers(4, size=(70, 1)))
    variances = np.diagonal(covariances, axis1=2, axis2=3)
    weights = np.maximum(weights, 1e-4) if full else weights
    variances = np.where(weights[:, :, None] > 0, variances, np.inf)
    stream = MixtureStream(np.arange(5), means, variances, weights, covariances if full else None)
    blend = Blend(rng.integers(70, size=(90, 3)), rng.dirichlet(np.ones(3), 90))
    transform = (np.eye(6, 5) + rng.normal(0, 0.2, (6, 5))).astype("f4")
    return Mixtures([stream], np.arange(70), transform, blend=blend), covariances


@pytest.mark.parametrize("full", [False, True])
def test_blends_of_untied_mixtures_follow_the_definition(full):
    rng = np.random.default_rng(0)
    mixtures, covariances = own_gaussians(rng, full)
    features, (stream,) = rng.normal(0, 1, (40, 5)).astype("f4"), mixtures.streams
    away = mixtures.transformed(features)[:, None, None] - stream.means
    distances = np.einsum("fmki,mkij,fmkj->fmk", away, np.linalg.inv(covariances), away)
    densities = np.exp(-distances / 2) / np.sqrt(np.linalg.det(2 * np.pi * covariances))
    logs = np.log((densities * stream.weights).sum(axis=2))
    expected = (logs[:, mixtures.blend.mixtures] * mixtures.blend.shares).sum(axis=2)
    np.testing.assert_allclose(mixtures.score(features), expected, atol=2e-3)
    some = np.array([7, 3, 7])
    np.testing.assert_allclose(mixtures.score_exactly(features, some), expected[:, some], atol=0.02)


def test_projecting_through_a_transform_keeps_the_distribution():
    rng = np.random.default_rng(1)
    mixtures, _ = own_gaussians(rng, full=True)
    features, matrix = rng.normal(0, 1, (9, 5)).astype("f4"), rng.normal(0, 1, (5, 5)).astype("f4")
    projected = mixtures.projected(matrix).score(features @ matrix) + np.linalg.slogdet(matrix)[1]
    np.testing.assert_allclose(projected, mixtures.score(features) + mixtures.volume, atol=0.02)
