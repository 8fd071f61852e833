"""What a backend owes Harken.

The seam is narrow on purpose. The search never calls a model: it is given the model's HMMs once,
as arrays, and then a matrix of scores for each block of frames. So any model that can fill that
matrix runs on every engine at full speed.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from pydantic import Field

from harken.acoustic.calibration import Calibration
from harken.acoustic.cuda_network import CudaNetwork
from harken.api.errors import ModelError
from harken.api.options import SearchSettings, Settings
from harken.features.recipe import FeatureRecipe
from harken.runtime.arrays import Floats, Ints

if TYPE_CHECKING:
    from harken.acoustic.mixtures import Mixtures
    from harken.acoustic.second_pass import SecondPass


class Position(IntEnum):
    """Where a phone stands in its word."""

    INTERNAL = 0
    BEGIN = 1
    END = 2
    SINGLE = 3


class Hmms(NamedTuple):
    """The HMM of every phone in every context, with up to S states in any topology."""

    of_phone: Ints
    """(position, left, phone, right) to an HMM. A broadcast view will do."""
    pdfs: Ints
    """(HMMs, S): each state's column in the score matrix, or -1 for a state that is not there."""
    topology: Ints
    """(HMMs,): an index into `transitions`."""
    transitions: Floats
    """(topologies, S + 1, S + 1) log probabilities, from row to column. Row S enters the HMM
    and column S leaves it. An HMM takes at least one frame, so [S, S] is not used."""


def triphone_hmms(pdfs: Ints, transitions: Floats) -> Hmms:
    """From `pdfs` (left, phone, right, S) and each phone's transitions. Position plays no part."""
    numbers = np.arange(pdfs[..., 0].size).reshape(pdfs.shape[:3])
    of_phone = np.broadcast_to(numbers, (len(Position), *numbers.shape))
    phone = np.indices(numbers.shape)[1].ravel()
    return Hmms(of_phone, pdfs.reshape(-1, pdfs.shape[3]), phone, transitions)


class Segments(NamedTuple):
    """A recording's phones, pauses included."""

    phone: Ints
    edges: Ints
    """Segment i covers the frames edges[i] <= t < edges[i + 1]."""
    state: Ints
    """Each frame's, within its phone."""

    def contexts(self, silence: int) -> Ints:
        """(3, segments): the phones before, the phones, and the phones after."""
        padded = np.pad(self.phone, 1, constant_values=silence)
        return np.stack([padded[:-2], self.phone, padded[2:]])


class Substates(NamedTuple):
    """How often each move into, among and out of a phone's K states is made, in any unit."""

    arriving: Floats
    """(phones, K): from the phone before."""
    within: Floats
    """(K, K)"""
    leaving: Floats
    """(K, phones): to the phone after."""


_PRESETS = {"fast": (0.85, 0.4), "default": (1.0, 1.0), "accurate": (1.2, 4.0)}
"""Multiples of the beams, and of the active states."""


class Tuning(Settings):
    """Search weights and beams that suit a model, in natural logs of its scores.

    The defaults were tuned for the default model.
    """

    lm_weight: float = Field(default=7.5, gt=0)
    word_penalty: float = -8.0
    silence_penalty: float = -12.0
    noise_penalty: float = -50.0
    next_word: float = -15.0
    """A typical word's weighted score. It steers pruning, and changes no path's score."""
    beam: float = Field(default=110.0, gt=0)
    word_beam: float = Field(default=82.0, gt=0)
    """Only words that end this close to the best token are continued."""
    max_active: int = Field(default=900, ge=1, le=200_000)
    foresight: bool = True
    """Prune with a look at the next frames' scores, which needs far fewer states active."""

    def overridden(self, search: SearchSettings) -> "Tuning":
        width, states = _PRESETS[search.preset or "default"]
        scaled = {"beam": width * self.beam, "word_beam": width * self.word_beam}
        scaled["max_active"] = min(max(round(states * self.max_active), 1), 200_000)
        return self.model_copy(
            update=scaled | search.model_dump(exclude={"preset"}, exclude_none=True)
        )

    def without_foresight(self, **changes: float) -> "Tuning":
        """For small networks, in which it would cost more than it saves."""
        states = min(4 * self.max_active, 200_000) if self.foresight else self.max_active
        return self.model_copy(update={"foresight": False, "max_active": states} | changes)

    def for_grammars(self, word_cost: float = 2.0) -> "Tuning":
        """A grammar's words pay `word_cost` in place of a language model's score, and its few
        paths leave room for a wider beam."""
        beam = 1.35 * self.beam
        penalty = self.word_penalty - word_cost * self.lm_weight
        return self.without_foresight(beam=beam, word_beam=beam, word_penalty=penalty)


class Encoder(ABC):
    """One stream's neural front end: it turns samples into the rows that its model scores.

    It holds all the state that the model needs, so that `AcousticModel.score` needs none. Row t
    stands for the t-th `frame_seconds` of audio.
    """

    @abstractmethod
    def push(self, samples: Floats, last: bool = False) -> Floats:
        """Take mono samples in -1..1, and return the rows that are ready: (frames, `dimension`).

        The rows must not depend on how the samples are cut up. With `last`, it returns all the
        rest, up to the frame that holds the last sample.
        """


class AcousticModel(ABC):
    """A loaded model. It is shared among streams, so it keeps no state between calls."""

    recipe: FeatureRecipe
    phones: tuple[str, ...]
    silence: int
    """The phone of a pause. It is also the context on both sides of a noise."""
    noises: tuple[int, ...] = ()
    """Phones for breath, clicks and the like, which may come between any two words."""
    pdf_count: int
    fingerprint: str
    """Changes whenever the parameters do. Caches are kept under it."""
    tuning: Tuning = Tuning()
    calibration: Calibration = Calibration()
    lexicon: Path
    """The dictionary to use unless the user gives another."""
    language_model: Path
    """Likewise."""
    mixtures: "Mixtures | None" = None
    """If the model's scores come from these, Harken can adapt it to a speaker."""
    output_layer: Floats | None = None
    """(dimension + 1, pdfs): a network's last layer, from a row and a 1 to the logits of its
    softmax. With this and `with_output_layer`, Harken can adapt the network to a speaker."""
    phone_decoders: tuple[str, ...] = ()
    """The names of its own ways to recognise phones, the best first."""
    has_encoder = False
    """Whether its features come from `encoder`. It then gives its own `frame_seconds`, `dimension`
    and `levels`, and its `recipe` only sets the sample rate and serves to detect activity."""

    @property
    def frame_seconds(self) -> float:
        """The time from one row of features to the next."""
        return self.recipe.frame_seconds

    @property
    def dimension(self) -> int:
        """The columns in a row of features."""
        return self.recipe.dimension

    def levels(self, features: Floats) -> Floats:
        """Each frame's level in dB, but for a constant."""
        from harken.features.mfcc import decibel_scale  # It loads Numba.

        return features[:, 0] * decibel_scale(self.recipe)

    def encoder(self, live: bool) -> Encoder:
        """A new one for a stream, if the model `has_encoder`. A `live` one must lag little."""
        raise NotImplementedError

    def cuda_network(self, live: bool) -> CudaNetwork | None:
        """`encoder` and `score` as code for a GPU. Without it, they run on the host."""
        return None

    @abstractmethod
    def hmms(self) -> Hmms:
        """Every context must have an HMM, whether or not it was seen in training."""

    @abstractmethod
    def score(self, features: Floats) -> Floats:
        """(frames, dimension) to finite float32 log likelihoods, (frames, `pdf_count` or more).

        Each row depends on its own frame alone. There is always at least one frame.
        """

    def score_some(self, features: Floats, pdfs: Ints) -> Floats:
        """Those columns of `score`, for any number of frames. Override it if less work will do."""
        blocks = range(0, len(features), 64)
        return np.concatenate([self.score(features[at : at + 64])[:, pdfs] for at in blocks])

    def with_mixtures(self, mixtures: "Mixtures") -> "AcousticModel":
        """A copy that scores with other `mixtures`."""
        adapted = copy.copy(self)
        adapted.mixtures = mixtures
        return adapted

    def with_output_layer(self, layer: Floats) -> "AcousticModel":
        """A copy whose scores come from another `output_layer`."""
        raise NotImplementedError

    def decode_phones(self, features: Floats, decoder: str) -> Ints:
        """Each frame's phone, by one of `phone_decoders`."""
        raise NotImplementedError

    def classify_phones(self, features: Floats, edges: Ints) -> Ints | None:
        """The phone of each segment edges[i] <= t < edges[i + 1], if the model has a classifier."""
        return None

    def substates(self, phone: int) -> Substates | None:
        """For drawing, if the model has learned a phone's structure. Otherwise its HMM is drawn."""
        return None

    def narrowed(self, band_hz: float) -> "AcousticModel":
        """The model to use for audio with nothing above `band_hz`: the same HMMs, but perhaps
        another recipe and fingerprint. Every stream asks, so keep what takes time to make."""
        return self


class Backend(ABC):
    """A kind of model or of second pass. Register a subclass in the entry points `harken.backends`.

    Importing it should be quick: leave heavy imports to `load`.
    """

    summary: str
    """One line for `harken models`."""

    def models(self) -> dict[str, Path]:
        """Installed models that users can ask for by name."""
        return {}

    def trainer(self, settings: Mapping[str, object]) -> object:
        """A `harken.plugin.Trainer`, or None if the backend cannot be trained.

        Raise `InputError` for a bad setting.
        """
        return None

    @abstractmethod
    def recognises(self, folder: Path) -> bool:
        """Whether a folder is meant for this backend, even if it is damaged."""

    def load(self, folder: Path) -> AcousticModel:
        """Raise `ModelError`, naming the file and the cause, if the model cannot be used."""
        raise ModelError(f"{folder}: it is a second pass, not a model: give it to rescore")

    def second_pass(self, which: str | None) -> "SecondPass | None":
        """None if it has none. `which` is a folder, or what followed `backend:`."""
        return None
