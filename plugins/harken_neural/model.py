"""A loaded neural model: it makes encoders, and scores their rows with the output layer."""

import copy
from pathlib import Path

import numpy as np

from harken.plugin import (
    AcousticModel,
    Arrays,
    Calibration,
    CudaNetwork,
    Encoder,
    Floats,
    Hmms,
    ModelFolder,
    cached_arrays,
    fingerprint,
)
from harken_neural import architecture as net
from harken_neural import kernels, parameters, senones
from harken_neural.cuda import cuda_network
from harken_neural.encoder import PackedNetwork, StreamingEncoder, pack_network
from harken_neural.matrices import SPARE_ROWS, Affine, Matrices, Quantised, apply_layer, pack

SCALE = 2.5
"""Of the log likelihoods. It brings a second of them to the size that 10 ms Gaussian frames have,
so that language model weights and beams mean the same for every model."""
PRIOR_WEIGHT = 0.5
_SWING = 7.5
"""Steady noise seldom reaches this, and then costs only the encoder's time."""
SKIP = -1.0
"""The log weight of passing over a state."""


def _scoring(layer: Floats, log_priors: Floats) -> Affine:
    """The layer that gives scores, from the one that gives logits."""
    return Affine(SCALE * layer[1:-1], SCALE * (layer[-1] - PRIOR_WEIGHT * log_priors))


def _prepared(folder: ModelFolder) -> Arrays:
    weights = parameters.unpacked(folder)
    # A row's first column is its level, which plays no part in the scores.
    layer = np.vstack([0 * weights["output_bias"], weights["output"], weights["output_bias"]])
    log_priors = senones.log_priors(weights["counts"])
    scoring = _scoring(layer, log_priors)
    network = pack_network(weights | {"output": scoring.matrix, "output_bias": scoring.bias})
    gaussian = senones.gaussian_model()
    hmms = senones.with_skips(senones.noise_as_silence(gaussian), SKIP)
    return {
        "phones": np.array(gaussian.phones),
        "fillers": np.array([gaussian.silence, *gaussian.noises]),
        "texts": np.array([str(gaussian.lexicon), str(gaussian.language_model)]),
        "output_layer": layer.astype(np.float32),
        "log_priors": log_priors,
        "filters": network.filters,
        "first_bias": network.first_bias,
        **network.matrices._asdict(),
        **hmms._asdict(),
    }


class NeuralModel(AcousticModel):
    """Its scores are log posteriors over priors, but for a constant in each frame: the softmax's
    normaliser would change no decision, so it is never computed."""

    has_encoder = True
    pdf_count = senones.SENONES
    frame_seconds = net.HOP / net.SAMPLE_RATE
    dimension = 1 + net.BOTTLENECK
    calibration = Calibration(
        words=(-1.114, 0.412, 1.094, -0.37, -0.288, -1.673),
        sentences=(-2.82, -0.64, -0.486, -2.744, 1.536, -1.446),
        speech_margin=4.4,
        filler_allowance=2.2,
        worst_fit=4.4,
        keywords=(-13.077, -0.813, -0.416, -0.275, 2.952, 1.897, 0.539, 0.393, 0.91),
        least_clarity=7.0,
        word_cost=0.5,
        keyword_price=4.2,
        garbage_price=4.2,
        unlike_clip=1.8,
        different_words=2.2,
        long_word_chance=0.1,
        tokens=(0.304, 2.44, -0.181, -0.921),
    )

    def __init__(self, folder: ModelFolder) -> None:
        self.recipe = folder.card.recipe.model_copy(update={"deltas": (), "activity_swing": _SWING})
        self.fingerprint, self.tuning = folder.fingerprint, folder.card.tuning
        # The arrays depend on the code that packs them, and name files of this installation.
        key = fingerprint(self.fingerprint, __file__, *sorted(Path(__file__).parent.glob("*.py")))
        arrays = cached_arrays(
            "neural", key, "Reading the acoustic model", lambda: _prepared(folder)
        )
        self.phones = tuple(arrays["phones"].tolist())
        self.silence, self.noises = int(arrays["fillers"][0]), tuple(arrays["fillers"][1:].tolist())
        # A folder without its own lexicon or language model uses those of `en-us`.
        self.lexicon, self.language_model = (
            folder.path / name if (folder.path / name).exists() else Path(usual)
            for name, usual in zip(("lexicon.dict", "lm"), arrays["texts"], strict=True)
        )
        self.output_layer, self._log_priors = arrays["output_layer"], arrays["log_priors"]
        self._hmms = Hmms(*(arrays[name] for name in Hmms._fields))
        matrices = Matrices(*(arrays[name] for name in Matrices._fields))
        self._network = PackedNetwork(matrices, arrays["filters"], arrays["first_bias"])
        self._output = matrices._replace(table=matrices.table[kernels.OUTPUT : kernels.OUTPUT + 1])
        """The output layer alone, which both the CPU and a GPU score with."""

    def hmms(self) -> Hmms:
        return self._hmms

    def levels(self, features: Floats) -> Floats:
        return features[:, 0]

    def encoder(self, live: bool) -> Encoder:
        return StreamingEncoder(self._network, net.LIVE if live else net.FILE)

    def cuda_network(self, live: bool) -> CudaNetwork:
        return cuda_network(self._network, self._output, net.LIVE if live else net.FILE)

    def with_output_layer(self, layer: Floats) -> AcousticModel:
        adapted = copy.copy(self)
        adapted.output_layer = layer
        adapted._output = pack([_scoring(layer, self._log_priors)])  # noqa: SLF001
        return adapted

    def score(self, features: Floats) -> Floats:
        matrices, rows = self._output, len(features)
        inputs = np.ascontiguousarray(features, np.float32).ravel()[1:]
        scores = np.empty((rows + SPARE_ROWS, matrices.table["width"][0]), np.float32)
        work = Quantised.empty(rows, net.BOTTLENECK)
        apply_layer(matrices, 0, inputs, features.shape[1], rows, scores.ravel(), work)
        return scores[:rows]
