import itertools

import numpy as np
import pytest

from harken.plugin import Example
from harken.training import wishart
from harken_splitmerge import contexts, decoding, estimation, triphones
from harken_splitmerge.chain import Chain, forward_backward
from harken_splitmerge.counting import count_states, count_thirds, merge_losses, windows
from harken_splitmerge.states import ONWARD, WITHIN, as_probabilities, mixtures_of, moves_of

OWNER = np.array([0, 0, 1, 1, 1, 1])
FIRST = np.array([0, 2, 6])


def random_moves(rng, owner=OWNER):
    prior = estimation.move_prior(owner)
    return as_probabilities((prior > 0) * rng.uniform(0.1, 1, prior.shape))


def filled_chain(phones, edges, drift, scores, moves):
    chain = Chain.of(FIRST[phones], np.diff(FIRST)[phones], *windows(np.array(edges), drift))
    for node, (low, size, begin, end) in enumerate(zip(*chain[:4], strict=True)):
        chain.block(chain.emitted, node)[:] = scores[begin:end, low : low + size]
    taken = np.zeros(moves.shape)
    return chain, taken, forward_backward(chain, moves, taken, np.empty(4))


def every_path(chain, frames):
    """(nodes, states), a value for each frame."""
    for steps in itertools.product([0, 1], repeat=frames - 1):
        nodes = np.cumsum([0, *steps])
        if nodes[-1] == len(chain.low) - 1 and all(
            chain.begin[node] <= frame < chain.end[node] for frame, node in enumerate(nodes)
        ):
            choices = [range(chain.low[n], chain.low[n] + chain.size[n]) for n in nodes]
            yield from ((nodes, states) for states in itertools.product(*choices))


def moves_along(nodes, states):
    return (ONWARD, *np.diff(nodes), ONWARD), (-1, *states), (*states, -1)


@pytest.mark.parametrize("drift", [0, 1, 9])
def test_forward_backward_agrees_with_every_path_summed(drift):
    rng = np.random.default_rng(drift)
    moves, scores = random_moves(rng), rng.normal(0, 2, (6, 6))
    chain, taken, score = filled_chain([0, 0, 1], [0, 2, 3, 6], drift, scores, moves)
    total, expected, posterior = 0, np.zeros(moves.shape), np.zeros((3, 6, 6))
    for nodes, states in every_path(chain, 6):
        chance = moves[moves_along(nodes, states)].prod() * np.exp(scores[range(6), states].sum())
        total += chance
        np.add.at(expected, moves_along(nodes, states), chance)
        posterior[nodes, range(6), states] += chance
    assert score == pytest.approx(np.log(total))
    np.testing.assert_allclose(taken, expected / total, atol=1e-6)
    for node, (low, size, begin, end) in enumerate(zip(*chain[:4], strict=True)):
        found = chain.block(chain.forward * chain.backward, node)
        np.testing.assert_allclose(
            found, posterior[node, begin:end, low : low + size] / total, atol=1e-6
        )


@pytest.mark.parametrize("pair", [1, 2])
def test_the_merge_loss_is_that_of_merging_on_one_frame_at_a_time(pair):
    """On the merged frame, a path that arrived in either sibling leaves from each by its share."""
    rng = np.random.default_rng(pair)
    moves, scores, frequency = random_moves(rng), rng.normal(0, 2, (5, 6)), rng.uniform(1, 9, 6)
    chain, _, score = filled_chain([0, 1], [0, 2, 5], 0, scores, moves)
    siblings, expected = [2 * pair, 2 * pair + 1], 0
    merged = moves.astype(float)
    merged[:, siblings] = np.average(moves[:, siblings], 1, frequency[siblings])[:, None]
    for frame in (2, 3, 4):
        total = 0
        for nodes, states in every_path(chain, 5):
            chances = moves[moves_along(nodes, states)].astype(float)
            chances[frame + 1] = merged[moves_along(nodes, states)][frame + 1]
            total += chances.prod() * np.exp(scores[range(5), states].sum())
        expected += score - np.log(total)
    found = merge_losses(
        chain.block(chain.forward, 1), chain.block(chain.backward, 1), frequency[2:]
    )
    assert found[pair - 1] == pytest.approx(expected, abs=1e-5)


def toy_corpus(rng):
    """Phone 0 glides between two sounds, and phone 1 is steady."""
    examples = []
    for _ in range(40):
        lengths = rng.integers(3, 7, 4)
        centres = np.repeat([[0, 4, 0], [-4, 0, 0], [4, 0, 0], [0, 4, 0]], lengths, axis=0)
        given = np.array([[1, 0], [0, lengths[0]], [1, lengths[:3].sum()]])
        examples.append(Example(rng.normal(centres).astype("f4"), None, [], {"given": given}))
    return examples


def two_states_each(examples, full, flattening, series=False):
    owner = np.arange(2)
    start = {
        "owner": owner,
        "transitions": as_probabilities(estimation.move_prior(owner)),
        "means": np.zeros((2, 3), "f4"),
        "covariances": np.tile(np.eye(3, dtype="f4"), (2, 1, 1)) if full else np.ones((2, 3), "f4"),
        "transform": np.eye(4, 3, dtype="f4"),
        "flattening": flattening,
    }
    return estimation.split(series, start, count_states(start, examples), np.random.default_rng(0))


def log_prior(parameters):
    means, covariances = parameters["means"], parameters["covariances"]
    frames = wishart.COVARIANCE_PRIOR[covariances.ndim == 3]
    if covariances.ndim == 2:
        covariances = covariances[:, None] * np.eye(3)
    precisions = np.linalg.inv(covariances)
    gaussians = frames * (
        np.linalg.slogdet(covariances)[1].sum() + np.einsum("sii", precisions).sum()
    )
    gaussians += wishart.MEAN_PRIOR * np.einsum("si,sij,sj", means, precisions, means)
    counts = estimation.move_prior(parameters["owner"])
    moves = counts[counts > 0] @ np.log(parameters["transitions"][counts > 0])
    return moves / parameters["flattening"] - gaussians / 2


@pytest.mark.parametrize(
    ("full", "flattening", "drift"), [(True, 1, 0), (True, 0.3, 2), (False, 0.3, 2)]
)
def test_em_never_lowers_its_objective(full, flattening, drift):
    examples = toy_corpus(np.random.default_rng(0))
    parameters, objective = two_states_each(examples, full, flattening), []
    for _ in range(12):
        counts = count_states(parameters, examples, drift)
        objective.append(counts["score"] + log_prior(parameters))
        parameters = estimation.maximise(parameters, counts)
    assert np.diff(objective).min() > -0.01
    assert objective[-1] > objective[0] + 10


@pytest.mark.parametrize("series", [False, True])
def test_the_useless_split_is_merged_back(series):
    examples = toy_corpus(np.random.default_rng(1))
    parameters = two_states_each(examples, False, 1, series)
    for _ in range(10):
        parameters = estimation.maximise(parameters, count_states(parameters, examples))
    merged = estimation.merge(0.5, parameters, count_states(parameters, examples, merging=True))
    assert merged["owner"].tolist() == [0, 0, 1]
    assert sorted(merged["means"][:2, 0].round()) == [-4, 4]
    np.testing.assert_allclose(merged["transitions"].sum(axis=(0, 2)), 1, rtol=1e-5)


def chances_of_all_paths(scores, moves):
    paths = np.array(list(itertools.product(range(6), repeat=len(scores))))
    padded = np.pad(paths, ((0, 0), (1, 1)), constant_values=-1)
    chances = moves[padded[:, :-1], padded[:, 1:]].astype(float).prod(axis=1)
    return paths, chances * np.exp(scores[range(len(scores)), paths].sum(axis=1))


@pytest.mark.parametrize("seed", range(6))
def test_both_decoders_agree_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    moves, scores = random_moves(rng).sum(axis=0), rng.normal(0, 1, (5, 6)).astype("f4")
    paths, chances = chances_of_all_paths(scores, moves)
    assert (decoding.viterbi(scores, moves, OWNER) == OWNER[paths[chances.argmax()]]).all()
    pairs = np.zeros((4, 2, 2))
    for frame in range(4):
        np.add.at(
            pairs[frame], tuple(OWNER[paths[:, frame : frame + 2].T]), chances / chances.sum()
        )
    np.testing.assert_allclose(decoding.pair_posteriors(scores, moves, OWNER), pairs, atol=1e-5)
    q = pairs / pairs.sum(axis=2, keepdims=True)
    best = max(
        itertools.product(range(2), repeat=5),
        key=lambda y: pairs[0, y[0]].sum() * q[range(4), y[:-1], y[1:]].prod(),
    )
    assert tuple(decoding.variational(scores, moves, OWNER)) == best


@pytest.mark.parametrize("seed", range(6))
def test_classification_sums_over_each_phones_own_paths(seed):
    rng, edges = np.random.default_rng(seed), np.array([0, 1, 4, 6, 9])
    moves, scores, frames = random_moves(rng), rng.normal(0, 1, (9, 6)), rng.uniform(1, 9, 6)
    expected = []
    for begin, end in itertools.pairwise(edges):
        alone = moves[WITHIN].astype(float)
        alone[-1], alone[:, -1] = frames @ moves[ONWARD, :-1], moves[ONWARD].sum(axis=1)
        paths, chances = chances_of_all_paths(scores[begin:end], alone)
        expected.append(np.bincount(OWNER[paths[:, 0]], chances).argmax())
    assert decoding.classify(scores, edges, moves, OWNER, frames).tolist() == expected


def test_no_phone_keeps_more_than_the_most_substates(monkeypatch):
    monkeypatch.setattr(estimation, "MOST_SUBSTATES", 3)
    examples = toy_corpus(np.random.default_rng(1))
    parameters = two_states_each(examples, False, 1)
    counts = count_states(parameters, examples)
    parameters = estimation.split(False, parameters, counts, np.random.default_rng(0))
    merged = estimation.merge(0, parameters, count_states(parameters, examples, merging=True))
    assert np.bincount(merged["owner"]).tolist() == [3, 3]


@pytest.mark.parametrize("full", [False, True])
def test_a_triphone_s_states_are_mixtures_of_the_substates_of_each_third(full):
    examples = toy_corpus(np.random.default_rng(1))
    parameters = two_states_each(examples, full, 1, series=True)
    for _ in range(10):
        parameters = estimation.maximise(parameters, count_states(parameters, examples))
    parameters = estimation.merge(0.5, parameters, count_states(parameters, examples, merging=True))
    counts = count_thirds(1, parameters, examples)
    assert counts["thirds"].sum() == pytest.approx(sum(len(one.features) for one in examples))
    assert counts["occurrences"].tolist() == [40, 80]
    parameters = triphones.weigh_substates(parameters, counts)
    weights, order = parameters["weights"], parameters["means"][:2, 0].argsort()
    assert weights[0, 0, 1, order[0]] > 0.9 < weights[0, 2, 1, order[1]]
    assert (weights[1, :, :, 1] == 0).all()

    features, hmms = examples[0].features, triphones.hmms_of(parameters, 1)
    substates = np.exp(mixtures_of(parameters).score_exactly(features).astype(float))
    scores = triphones.mixtures_of(parameters).score_exactly(features)
    left, right = 0, 1
    pdfs = hmms.pdfs[hmms.of_phone[0, left, 0, right]]
    expected = substates[:, :2] @ weights[0, range(3), [left, right, right]].T
    np.testing.assert_allclose(scores[:, pdfs], np.log(expected), atol=1e-2)


def test_an_hmm_in_context_is_the_chain_conditioned_on_its_neighbours(monkeypatch):
    monkeypatch.setattr(contexts, "_PRIOR", 0)
    rng = np.random.default_rng(0)
    parameters = {"owner": OWNER, "transitions": random_moves(rng), "occupancy": np.ones(6)}
    arriving, within, leaving = moves_of(parameters, 1)
    moves = contexts.conditioned(arriving, within, leaving)[0, 1]
    np.testing.assert_allclose(moves.sum(axis=1), 1, rtol=1e-5)
    scale = within.sum(axis=1) + leaving.sum(axis=1)
    ratios = [
        moves[(-1, *path), (*path, -1)].prod()
        * scale[list(path)].prod()
        / (arriving[0, path[0]] * within[path[:-1], path[1:]].prod() * leaving[path[-1], 1])
        for path in [(0, 0), (1, 3, 2), (3, 3, 0, 1)]
    ]
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-4)
