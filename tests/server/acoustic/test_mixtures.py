import numpy as np
import pytest

from harken.acoustic import tied_kernel
from harken.acoustic.mixtures import Mixtures, MixtureStream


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
