import itertools
import math

import numpy as np
import pytest

from harken.language.kneser_ney import estimate_ngrams


def estimate(sentences, size, order):
    words = np.array([word for sentence in sentences for word in sentence], np.int32)
    first = np.cumsum([0, *map(len, sentences)])
    return estimate_ngrams(words, first, [f"w{number}" for number in range(size)], order)


def probabilities(model):
    """P(the last word | those before), as any reader of a back-off model finds it."""
    table = {
        tuple(words.tolist()): (score, backoff)
        for order in model.orders
        for words, score, backoff in zip(*order, strict=True)
    }

    def probability(*words):
        if words in table:
            return math.exp(table[words][0])
        return math.exp(table.get(words[:-1], (0, 0))[1]) * probability(*words[1:])

    return probability


def zipf_sentences(count, size):
    chance = np.random.default_rng(1)
    return [(chance.zipf(1.5, chance.integers(8)) % size).tolist() for _ in range(count)]


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize(
    "sentences", [[[]], [[0]], [[0, 1]] * 9, [[], [], [2], []], zipf_sentences(200, 6)]
)
def test_every_history_sums_to_one(sentences, order):
    model = estimate(sentences, 7, order)
    assert model.vocabulary[7:] == ["<s>", "</s>"]
    probability = probabilities(model)
    for history in itertools.product(range(8), repeat=order - 1):
        following = [probability(*history, word) for word in (*range(7), 8)]
        assert sum(following) == pytest.approx(1, abs=1e-5)
        assert min(following) > 1e-9


def test_the_ngrams_are_those_of_the_sentences():
    sentences = zipf_sentences(50, 6)
    padded = [(6, *sentence, 7) for sentence in sentences]
    for length, order in enumerate(estimate(sentences, 6, 4).orders, 1):
        seen = {one[at : at + length] for one in padded for at in range(len(one) - length + 1)}
        assert sorted(map(tuple, order.words.tolist())) == sorted(seen)


def test_a_word_counts_by_its_contexts_and_not_its_frequency():
    san, francisco, glasses = 0, 1, 2
    sentences = [[san, francisco]] * 20 + [[word, glasses] for word in (3, 4, 5)]
    probability = probabilities(estimate(sentences, 6, 2))
    assert probability(glasses) > probability(francisco)
    assert probability(san, francisco) > 0.9


def test_discounts_follow_the_counts_of_counts():
    # With </s>: four counts of 1, two of 2, one of 3 and one of 4, so Y = 1/2 and D = 1/2, 5/4, 1.
    probability = probabilities(estimate([[0, 1, 2, 3, 3, 4, 4, 5, 5, 5, 6, 6, 6, 6]], 8, 1))
    shared = (4 * 0.5 + 2 * 1.25 + 2 * 1) / 9
    expected = [(own + shared) / 15 for own in (1 - 0.5, 2 - 1.25, 3 - 1, 4 - 1, 0)]
    assert [probability(word) for word in (0, 3, 5, 6, 7)] == pytest.approx(expected)


def test_no_sentences_are_refused():
    with pytest.raises(ValueError, match="at least one sentence"):
        estimate([], 3, 2)
