"""The CPU engine: one stream's search, a segment at a time."""

import numpy as np

from harken.acoustic.contract import Tuning
from harken.arrays import Floats
from harken.search import cpu_kernels as kernels
from harken.search.lattice import Lattice
from harken.search.lookahead import empty_cache
from harken.search.network import Network, tuning_record
from harken.search.path import Step
from harken.search.tree import NO_WORD

_HEADROOM = 4
"""A frame can make this many times `max_active` tokens before pruning."""


class CpuSearch:
    """Call `begin`, then `advance` any number of times, then `end`; and again for each segment."""

    def __init__(self, network: Network, tuning: Tuning) -> None:
        self.network = network
        capacity = max(_HEADROOM * tuning.max_active, 4096)
        self._work = kernels.Workspace(
            tuning=tuning_record(tuning),
            status=np.zeros(1, kernels.STATUS),
            tokens=np.empty(capacity, kernels.TOKEN),
            queue=np.empty(capacity, kernels.TOKEN),
            table=np.empty(1 << (3 * capacity // 2).bit_length(), np.int32),
            ends=np.empty(3 * capacity, kernels.WORD_END),
            cache=empty_cache(),
            scratch=np.empty(kernels.BINS, np.int32),
        )
        self._status = self._work.status[0]

    @property
    def frames(self) -> int:
        """Consumed since `begin`."""
        return int(self._status["frame"])

    def begin(self, state: int | None = None) -> None:
        """Start a segment in a language state, by default that of a sentence's start."""
        state = self.network.automaton.start[0] if state is None else state
        self._work.status.fill(0)
        self._work.tokens[0] = (self.network.graph.start[0], state, NO_WORD, -1, 0, 0)
        self._status["tokens"] = 1

    def advance(self, scores: Floats) -> None:
        """Consume (frames, pdfs) log likelihoods."""
        scores = np.ascontiguousarray(scores, np.float32)
        while len(scores := scores[kernels.decode_frames(self.network, self._work, scores) :]):
            self._make_room()

    def best_path(self) -> list[Step]:
        """The leading token's words and fillers. The last may be unfinished, or not yet known."""
        tokens = self._work.tokens[: self._status["tokens"]]
        if not len(tokens):
            return []
        leader = tokens[tokens["score"].argmax()]
        steps, end, label, state = [], self.frames, int(leader["label"]), int(leader["state"])
        index = leader["history"]
        while index >= 0:
            _, start, _, earlier, earlier_state, index = self._work.ends.item(index)
            steps.append(Step(label, start, end, state))
            end, label, state = start, earlier, earlier_state
        return steps[::-1]

    def end(self, frame: int | None = None) -> Lattice:
        """End the segment now, or at an earlier `frame` where a word of the best path ends."""
        self._make_room()
        complete = frame is None and kernels.end_sentence(self.network, self._work)
        ends = self._work.ends[: self._status["ends"]]
        if frame is not None:
            ends = ends[: np.searchsorted(ends["frame"], frame, "right")]
        return Lattice(self.network, self._work.tuning, ends, complete)

    def _make_room(self) -> None:
        work = self._work
        place = np.zeros(self._status["ends"], np.int32)
        kernels.collect_ends(work, place, np.zeros(len(self.network.pauses), np.int32))
        needed = 3 * self._status["ends"] // 2 + 2 * len(work.queue)
        if needed > len(work.ends):
            ends = np.empty(needed, kernels.WORD_END)
            ends[: self._status["ends"]] = work.ends[: self._status["ends"]]
            self._work = work._replace(ends=ends)
