"""Trains a split-merge model: one state for each phone, then rounds of splitting and merging."""

import functools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from harken.plugin import Arrays, Session, Stage, Total, Trainer, bootstrap
from harken_splitmerge import estimation
from harken_splitmerge.counting import count_states, count_thirds
from harken_splitmerge.model import SAT, STORED
from harken_splitmerge.states import as_probabilities
from harken_splitmerge.triphones import weigh_substates

_DRIFT = 3
"""Frames that a boundary may move from its first alignment."""
_FIXED_ROUNDS = 2
"""Phones with so few substates would place their boundaries worse than the first alignments."""
_SERIAL_ROUNDS = 2
_PASSES = 5
_FRAMES_PER_STATE = {"full": 400, "diagonal": 150}
_ENOUGH_FRAMES = 1500
"""For each substate, in all rounds but the last."""


class SplitMergeSettings(BaseModel):
    """The `--set` settings of `harken train splitmerge`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    rounds: int | None = Field(default=None, ge=0, le=7)
    covariance: Literal["full", "diagonal"] = "full"
    merge: float = Field(default=0.25, ge=0, le=0.9)
    flattening: float = Field(default=0.35, ge=0.05, le=1)
    boundaries: Literal["automatic", "fixed"] = "automatic"
    sat: bool = True


@dataclass(frozen=True)
class SplitMergeTrainer(Trainer):
    """Trains a split-merge model from a flat start, or from given alignments."""

    settings: SplitMergeSettings
    takes_alignments = True

    def train(self, session: Session) -> Arrays:
        start, stages = bootstrap(session, functools.partial(self._one_state_each, session))
        rounds, phones = self.settings.rounds, len(session.phones)
        if rounds is None:
            states = session.frames / _FRAMES_PER_STATE[self.settings.covariance] / phones
            rounds = int(np.clip(round(math.log(states, 1.75)), 2, 7))
        count = functools.partial(count_states, drift=0)
        for index in range(1, rounds + 1):
            limit = None if index == rounds else round(_ENOUGH_FRAMES * phones * 1.75**index)
            split = functools.partial(estimation.split, index <= _SERIAL_ROUNDS)
            stages.append(Stage(f"round {index - 1}", count, split, limit))
            count = functools.partial(count_states, drift=self._drift(index))
            name = f"round {index}"
            stages += [Stage(name, count, estimation.maximise, limit)] * _PASSES
            merge = functools.partial(estimation.merge, self.settings.merge)
            stages.append(Stage(name, functools.partial(count, merging=True), merge, limit))
        stages.append(Stage(f"round {rounds}", count, estimation.maximise))
        thirds = functools.partial(count_thirds, session.silence)
        stages.append(Stage("triphones", thirds, weigh_substates))
        return session.run(start, stages)

    def absorb(self, session: Session, parameters: Arrays) -> Arrays:
        parameters = self._reestimate(session.total, parameters)
        thirds = session.total(functools.partial(count_thirds, session.silence), parameters)
        parameters = weigh_substates(parameters, thirds)
        stored = {name: parameters[name] for name in STORED}
        if self.settings.sat:
            stored |= SAT.train(session, parameters, self._reestimate)
        return stored

    def _reestimate(self, total: Total, parameters: Arrays) -> Arrays:
        count = functools.partial(count_states, drift=self._drift(_FIXED_ROUNDS + 1))
        return estimation.maximise(parameters, total(count, parameters))

    def _drift(self, index: int) -> int:
        return _DRIFT * (self.settings.boundaries == "automatic" and index > _FIXED_ROUNDS)

    def _one_state_each(self, session: Session, parameters: Arrays) -> Arrays:
        count, width = len(session.phones), session.recipe.dimension
        unit = np.eye(width) if self.settings.covariance == "full" else np.ones(width)
        return {
            "owner": np.arange(count, dtype=np.int32),
            "transitions": as_probabilities(estimation.move_prior(np.arange(count))),
            "means": np.zeros((count, width), np.float32),
            "covariances": np.repeat(unit[None], count, axis=0).astype(np.float32),
            "transform": parameters["transform"],
            "flattening": np.float32(self.settings.flattening),
        }
