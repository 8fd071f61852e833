"""Small random models, lexicons and language models."""

import itertools

import numpy as np

from harken.acoustic.contract import Hmms, Tuning
from harken.language.lexicon import Lexicon
from harken.language.ngram import NGrams, Order
from harken.search.tree import Phones

PDFS = 7
UNPRUNED = Tuning(
    lm_weight=2,
    word_penalty=-0.5,
    silence_penalty=-1,
    noise_penalty=-2,
    beam=1e4,
    word_beam=1e4,
    max_active=20_000,
)


def random_phones(rng, count=5, size=3):
    """Phone 0 is a noise and 1 is silence. Topologies: chain, skips, ergodic, one state."""
    row, column = np.indices((size + 1, size + 1))
    entry = row == size
    allowed = [
        np.where(entry, column == 0, (column == row) | (column == row + 1)),
        np.where(entry, column < 2, (column >= row) & (column <= row + 2)),
        ~(entry & (column == size)),
        np.where(entry, column == 0, (row == 0) & (column % size == 0)),
    ]
    transitions = np.where(allowed, np.log(rng.uniform(0.2, 1, np.shape(allowed))), -np.inf)
    topology = rng.choice(rng.choice(4, 3), 24)
    pdfs = rng.integers(PDFS, size=(24, size))
    pdfs[:, 0] %= 2  # So that HMMs share their first states.
    pdfs[topology == 3, 1:] = -1
    of_phone = rng.integers(24, size=(4, count, count, count))
    return Phones(Hmms(of_phone, pdfs, topology, transitions.astype(np.float32)), 1, (0,))


def random_lexicon(rng, words="abcdef", phones=5):
    """With homophones, prefixes, one-phone words and second pronunciations."""
    return Lexicon.of(
        (word, tuple(rng.integers(2, phones, rng.integers(1, 5)).tolist()))
        for word in [*words, *words[:2]]
    )


def random_ngrams(rng, words="abcde", order=3):
    """Some n-grams lack their prefix or suffix, as in pruned models."""
    vocabulary = ["<s>", "</s>", *words]
    orders = []
    for length in range(1, order + 1):
        grams = np.array(list(itertools.product(range(len(vocabulary)), repeat=length)))
        grams = rng.permutation(grams[rng.random(len(grams)) < 0.4 ** (length - 1)])
        orders.append(
            Order(grams, rng.uniform(-4, 0, len(grams)), rng.uniform(-2, 0.5, len(grams)))
        )
    return NGrams(vocabulary, orders)
