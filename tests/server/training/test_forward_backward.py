import itertools

import numpy as np
import pytest

from harken.acoustic.contract import Position
from harken.training import forward_backward
from harken.training.phone_graph import START, build_phone_graph
from toys import PDFS, random_phones

SILENCE = 1


def paths(graph, node):
    if node == START:
        yield ()
    else:
        for earlier in graph.before[graph.first[node] : graph.first[node + 1]]:
            yield from ((*path, node) for path in paths(graph, earlier))


def test_the_graph_holds_each_way_to_say_the_words_once_with_its_contexts():
    words = [[(2, 3), (4,)], [(3,), (3, 4, 2)], [(2, 2)]]
    graph = build_phone_graph(words, SILENCE)
    found = [graph.contexts[list(p[:-1])].tolist() for p in paths(graph, len(graph.contexts) - 1)]
    expected = []
    for spoken in itertools.product(*words):
        for pauses in itertools.product([[], [(SILENCE,)]], repeat=4):
            parts = [
                one for a, b in zip(pauses, [*zip(spoken), []], strict=True) for one in (*a, *b)
            ]
            around = [SILENCE, *itertools.chain(*parts), SILENCE]
            places = [
                place
                for one in parts
                for place in (
                    [Position.BEGIN, *[0] * (len(one) - 2), Position.END] if one[1:] else [3]
                )
            ]
            expected.append(
                [
                    [3, 1, 1, 1] if around[i + 1] == SILENCE else [p, *around[i : i + 3]]
                    for i, p in enumerate(places)
                ]
            )
    assert sorted(found) == sorted(expected)


@pytest.mark.parametrize("seed", range(8))
def test_occupancy_agrees_with_every_path_summed(seed):
    rng, frames = np.random.default_rng(seed), 7
    hmms = random_phones(rng, size=2).hmms
    graph = build_phone_graph([[(2,), (3, 4)], [(4,)]], SILENCE)
    scores = rng.normal(0, 2, (frames, PDFS)).astype(np.float32)
    hmm = hmms.of_phone[tuple(graph.contexts.T)]
    moves, end = np.exp(hmms.transitions[hmms.topology[hmm]].astype(float)), len(hmm) - 1
    posterior, taken = np.zeros((frames, end, 2)), np.zeros((end, 3, 3))

    def walk(nodes, state, chance, visits, steps):
        """`state` 2 is the entry of the first of `nodes`."""
        if not nodes:
            for frame, visit in enumerate(visits if len(visits) == frames else ()):
                posterior[frame][visit] += chance
            for step in steps if len(visits) == frames else ():
                taken[step] += chance
            return
        node = nodes[0]
        for target in np.flatnonzero(moves[node, state]):
            onward, step = chance * moves[node, state, target], (*steps, (node, state, target))
            if target == 2:
                walk(nodes[1:], 2, onward, visits, step)
            elif len(visits) < frames and (pdf := hmms.pdfs[hmm[node], target]) >= 0:
                onward *= np.exp(scores[len(visits), pdf])
                walk(nodes, target, onward, (*visits, (node, target)), step)

    for path in paths(graph, end):
        walk(path[:-1], 2, 1.0, (), ())
    total = posterior[0].sum()
    found = forward_backward.occupancy(graph, hmms, scores)
    assert found.score == pytest.approx(np.log(total), abs=1e-4)
    np.testing.assert_allclose(found.transitions, taken / total, atol=1e-5)
    dense = np.zeros_like(posterior)
    dense[found.frame, found.node, found.state] = found.weight
    np.testing.assert_allclose(
        dense, np.where(posterior / total > 0.01, posterior / total, 0), atol=1e-5
    )


def test_too_few_frames_give_nothing():
    graph = build_phone_graph([[(2, 3, 4)]], SILENCE)
    hmms = random_phones(np.random.default_rng(0)).hmms
    assert forward_backward.occupancy(graph, hmms, np.zeros((2, PDFS), np.float32)) is None
