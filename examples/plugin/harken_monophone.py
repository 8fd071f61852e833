"""A whole Harken backend: three states for each phone, and one Gaussian for each state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from harken import plugin
from harken.plugin import Arrays, Hmms

STATES = 3


def monophones(count: int) -> Hmms:
    """Every context of a phone has the same left-to-right HMM."""
    moves = 0.7 * np.eye(STATES + 1) + 0.3 * np.eye(STATES + 1, k=1)
    moves[STATES] = np.eye(STATES + 1)[0]  # The last row is the entry, the last column the exit.
    with np.errstate(divide="ignore"):
        transitions = np.log(moves, dtype=np.float32)[None]
    of_phone = np.broadcast_to(np.arange(count)[:, None], (len(plugin.Position), *[count] * 3))
    pdfs = np.arange(count * STATES).reshape(count, STATES)
    return Hmms(of_phone, pdfs, np.zeros(count, np.int32), transitions)


def gaussians(parameters: Arrays) -> "plugin.Mixtures":
    means, variances = parameters["means"], parameters["variances"]
    pdfs, columns = means.shape
    weights = np.ones((pdfs, 1), np.float32)
    stream = plugin.MixtureStream(np.arange(columns), means[:, None], variances[:, None], weights)
    return plugin.Mixtures([stream], np.arange(pdfs))


def count(parameters: Arrays, examples: Sequence["plugin.Example"]) -> Arrays:
    """The E step, on one shard. Harken runs it on its workers and adds up the results."""
    mixtures = gaussians(parameters)
    pdfs, columns = parameters["means"].shape
    hmms = monophones(pdfs // STATES)
    counts: Arrays = {"score": 0.0, "frames": 0, "moments": np.zeros((pdfs, 2 * columns + 1))}
    for features, graph, _, _ in examples:
        if found := plugin.occupancy(graph, hmms, mixtures.score(features)):
            counts["score"] += found.score
            counts["frames"] += len(features)
            pdf = graph.contexts[found.node, 2] * STATES + found.state
            (terms,) = mixtures.terms(features[found.frame])  # x, x * x and 1
            np.add.at(counts["moments"], pdf, terms * found.weight[:, None])
    return counts


def update(parameters: Arrays, counts: Arrays, rng: np.random.Generator) -> Arrays:
    """The M step. Each state also gets one average frame, in case it has none of its own."""
    overall = counts["moments"].sum(axis=0)
    moments = counts["moments"] + overall / overall[-1]
    means, squares = np.split(moments[:, :-1] / moments[:, -1:], 2, axis=1)
    return {"means": means, "variances": np.maximum(squares - means**2, 1e-3)}


@dataclass(frozen=True)
class MonophoneTrainer(plugin.Trainer):
    passes: int = 10

    def train(self, session: "plugin.Session") -> Arrays:
        shape = (len(session.phones) * STATES, session.recipe.dimension)
        flat = {"means": np.zeros(shape), "variances": np.full(shape, 100.0)}
        return session.run(lambda: flat, [plugin.Stage("phones", count, update)] * self.passes)


class MonophoneBackend(plugin.Backend):
    summary = "One Gaussian for each state of each phone"

    def recognises(self, folder: Path) -> bool:
        return plugin.backend_of(folder) == "monophone"

    def load(self, folder: Path) -> plugin.AcousticModel:
        stored = plugin.read_folder(folder)
        phones = len(stored.card.phones)
        shape = (phones * STATES, stored.card.recipe.dimension)
        means, variances = stored.array("means", shape), stored.array("variances", shape, 1e-9)
        mixtures = gaussians({"means": means, "variances": variances})
        return plugin.MixtureModel.trained(stored, monophones(phones), mixtures)

    def trainer(self, settings: Mapping[str, object]) -> plugin.Trainer:
        if settings:
            raise plugin.InputError(f"{min(settings)}: monophone has no settings")
        return MonophoneTrainer()
