"""What a request listens for: dictation, with or without hints, or a grammar."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

from harken.acoustic.contract import Tuning
from harken.api.errors import InputError
from harken.api.options import Options
from harken.language.grammar import Grammar
from harken.language.hints import compile_hints, hint_weight
from harken.language.lexicon import Lexicon
from harken.language.spelling import require_known, split_words
from harken.recognizer.resources import Resources
from harken.search.graph import build_graph
from harken.search.network import Network, state_after
from harken.search.vocabulary import Vocabulary

_KEPT = 16
"""Compiled grammars and hint lists, so that a client may send the same one with each request."""


class Task(NamedTuple):
    network: Network
    vocabulary: Vocabulary
    tuning: Tuning
    grammar: Grammar | None = None


class Tasks:
    """Compiles requests. None touches the shared graph, so each takes milliseconds."""

    def __init__(self, resources: Resources) -> None:
        self._resources = resources
        self._plain = Vocabulary(resources.lexicon, resources.phones)
        self._compile = functools.lru_cache(_KEPT)(self._compile_anew)

    def for_options(self, options: Options) -> Task:
        return self._compile(options.phrases, options.grammar, options.hints)

    def for_text(self, text: str) -> Task:
        """A grammar of one sentence."""
        words = self._words(text, "text")
        if not words:
            raise InputError("text: there are no words to align")
        return self._commands(Grammar.of_sentences([words], "text"), or_nothing=False)

    def _compile_anew(self, phrases: Sequence[str], jsgf: str | None, hints: Sequence[str]) -> Task:
        if jsgf is not None:
            from harken.language.jsgf import read_jsgf  # Lark takes a while to import.

            return self._commands(read_jsgf(jsgf, self._words))
        if phrases:
            return self._commands(Grammar.of_sentences(self._split(phrases, "phrases"), "phrases"))
        if sentences := self._split(hints, "hints"):
            return self._hinted(sentences)
        return Task(self._resources.network, self._plain, self._resources.tuning)

    def _words(self, text: str, field: str) -> list[str]:
        return [word for words in self._split([text], field) for word in words]

    def _split(self, texts: Sequence[str], field: str) -> list[tuple[str, ...]]:
        find = self._resources.lexicon.find
        sentences = [tuple(words) for text in texts if (words := split_words(text, find))]
        require_known(dict.fromkeys(word for words in sentences for word in words), find, field)
        return sentences

    def _commands(self, grammar: Grammar, or_nothing: bool = True) -> Task:
        automaton = grammar.compile(self._plain.find, or_nothing)
        network = self._resources.network._replace(automaton=automaton)
        return Task(network, self._plain, self._resources.tuning.for_grammars(), grammar)

    def _hinted(self, sentences: list[tuple[str, ...]]) -> Task:
        lexicon, phones = self._resources.lexicon, self._resources.phones
        main = self._resources.network
        prons = {pron for words in sentences for word in words for pron in lexicon.find(word)}
        extra = Lexicon.of((lexicon.spelling(p), lexicon.pronunciation(p)) for p in prons)
        vocabulary = Vocabulary(lexicon, phones, extra)
        spelled = {tuple(lexicon.spelling(lexicon.find(w)[0]) for w in one) for one in sentences}
        automaton = compile_hints(
            dict.fromkeys(spelled, hint_weight(len(spelled))),
            vocabulary.find_extra,
            lambda words: state_after(main, [lexicon.find(word)[0] for word in words]),
            len(main.automaton.states) - 1,
        )
        network = main.with_side(build_graph(extra, phones, fillers=False), len(lexicon), automaton)
        return Task(network, vocabulary, self._resources.tuning)
