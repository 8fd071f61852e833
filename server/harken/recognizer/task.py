"""What a request listens for: dictation, with hints and taught words, or a grammar."""

import functools
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from harken.acoustic.contract import AcousticModel, Tuning
from harken.api.errors import InputError
from harken.api.options import Options
from harken.api.results import Guess
from harken.language.grammar import Grammar
from harken.language.hints import compile_hints, hint_weight
from harken.language.lexicon import Lexicon, Pronunciation
from harken.recognizer.glossary import Glossary
from harken.recognizer.resources import Resources
from harken.recognizer.speller import Speller
from harken.search.engine import CPU, Decoder, Engine
from harken.search.graph import build_graph
from harken.search.network import Network, state_after
from harken.search.vocabulary import Vocabulary

_KEPT = 16
"""Compiled requests, so that a client may send the same grammar with each one."""


class Name(NamedTuple):
    """A hint or a taught word."""

    spelling: str
    """The user's."""
    taught: bool
    ordinary: bool
    """The lexicon has all its words."""


class Task(NamedTuple):
    """It never changes, so a stream keeps the words that it began with."""

    network: Network
    vocabulary: Vocabulary
    tuning: Tuning
    grammar: Grammar | None = None
    guessed: tuple[Guess, ...] = ()
    names: Mapping[tuple[str, ...], Name] = MappingProxyType({})
    """In dictation, by their words as the search spells them."""
    engine: Engine = CPU

    def decoder(self, model: AcousticModel) -> Decoder:
        """For this model, or any variant of it."""
        fillers = self.vocabulary.filler_pdfs
        return self.engine.decoder(self.network, self.tuning, model.pdf_count, fillers)


class Tasks:
    """Compiles requests. None touches the shared graph, so each takes milliseconds."""

    def __init__(self, resources: Resources) -> None:
        self._resources = resources
        self._compile = functools.lru_cache(_KEPT)(self._compile_anew)

    def for_options(self, options: Options, glossary: Glossary | None) -> Task:
        return self._compile(options.phrases, options.grammar, options.hints, glossary)

    def for_text(self, text: str, glossary: Glossary | None) -> Task:
        """A grammar of one sentence."""
        speller = self._resources.speller(glossary)
        if not (words := speller.words(text, "text")):
            raise InputError("text: there are no words in it")
        return self._commands(Grammar.of_sentences([words], "text"), speller, glossary, False)

    def speller(self, glossary: Glossary | None) -> Speller:
        return self._resources.speller(glossary)

    def for_grammar(self, grammar: Grammar, speller: Speller, glossary: Glossary | None) -> Task:
        """Its words came from `speller`, and one of its sentences must be said."""
        return self._commands(grammar, speller, glossary, False)

    def _compile_anew(
        self,
        phrases: Sequence[str],
        jsgf: str | None,
        hints: Sequence[str],
        glossary: Glossary | None,
    ) -> Task:
        speller = self._resources.speller(glossary)
        if jsgf is not None:
            from harken.language.jsgf import read_jsgf  # Lark takes a while to import.

            return self._commands(read_jsgf(jsgf, speller.words), speller, glossary, True)
        field = "phrases" if phrases else "hints"
        sentences = {
            tuple(words): one for one in phrases or hints if (words := speller.words(one, field))
        }
        if phrases:
            return self._commands(Grammar.of_sentences(sentences, field), speller, glossary, True)
        return self._dictation(sentences, speller, glossary)

    def _vocabulary(
        self, extra: dict[str, list[Pronunciation]], glossary: Glossary | None
    ) -> Vocabulary:
        lexicon = Lexicon.of((word, one) for word, spoken in extra.items() for one in spoken)
        return Vocabulary(self._resources.lexicon, (glossary or self._resources).phones, lexicon)

    def _commands(
        self, grammar: Grammar, speller: Speller, glossary: Glossary | None, or_nothing: bool
    ) -> Task:
        vocabulary = self._vocabulary(speller.extra, glossary)
        automaton = grammar.compile(vocabulary.find, or_nothing)
        network = self._resources.network._replace(automaton=automaton)
        if speller.extra:
            graph = build_graph(vocabulary.extra, vocabulary.phones, fillers=False)
            network = network.with_side(graph, len(vocabulary.lexicon))
        tuning = self._resources.tuning.for_grammars()
        return Task(
            network,
            vocabulary,
            tuning,
            grammar,
            tuple(speller.guesses),
            engine=self._resources.engine,
        )

    def _dictation(
        self, hints: dict[tuple[str, ...], str], speller: Speller, glossary: Glossary | None
    ) -> Task:
        lexicon, network = self._resources.lexicon, self._resources.network
        weights = dict.fromkeys(hints, hint_weight(len(hints)))
        extra = {word: speller.pronunciations(word) for words in hints for word in words}
        names = {
            words: Name(" ".join(typed.split()), False, all(map(lexicon.known, words)))
            for words, typed in hints.items()
        }
        for word, (spoken, weight) in glossary.entries.items() if glossary else ():
            names[word,] = Name(word, True, bool(lexicon.known(word)))
            extra.setdefault(word, spoken)
            weights[word,] = max(weight, weights.get((word,), weight))
        vocabulary = self._vocabulary(extra, glossary)
        if extra:
            automaton = compile_hints(
                weights,
                vocabulary.find_extra,
                lambda words: state_after(network, [[*lexicon.find(w), -1][0] for w in words]),
                len(network.automaton.states) - 1,
            )
            graph = build_graph(vocabulary.extra, vocabulary.phones, fillers=False)
            network = network.with_side(graph, len(lexicon), automaton)
        tuning = self._resources.tuning
        return Task(
            network, vocabulary, tuning, None, tuple(speller.guesses), names, self._resources.engine
        )
