import itertools
import math
import random
import re

import pytest

from harken import InputError
from harken.language.jsgf import read_jsgf
from harken.recognizer.vocabulary.pronouncer import require_known
from harken.search.reference import word_score

WORDS = "abc"


def words(text, place):
    require_known((word for word in text.split() if word not in WORDS), place)
    return text.split()


def compiled(text):
    return read_jsgf(text, words).compile(lambda word: [WORDS.index(word)], or_nothing=False)


def score(automaton, sentence):
    total, state = 0.0, 0
    for word in sentence:
        weight, state = word_score(automaton, state, WORDS.index(word))
        total += weight
    return total + automaton.states["final"][state]


def expansion(rng, depth):
    """JSGF, and the same language as a regular expression."""
    if not depth:
        word = rng.choice(WORDS)
        return word, word
    (a, x), (b, y) = expansion(rng, depth - 1), expansion(rng, rng.randrange(depth))
    return rng.choice(
        [
            (f"({a}) ({b})", f"({x})({y})"),
            (f"{a} | {b}", f"{x}|{y}"),
            (f"/3/ ({a}) | /0.5/ ({b}) {{tag}}", f"{x}|{y}"),
            (f"[{a}]", f"({x})?"),
            (f"({a})* ({b})", f"({x})*({y})"),
            (f"({a})+", f"({x})+"),
        ]
    )


@pytest.mark.parametrize("seed", range(60))
def test_random_grammars_accept_what_their_regular_expressions_do(seed):
    jsgf, pattern = expansion(random.Random(seed), 3)
    automaton = compiled(f"public <s> = {jsgf};")
    for length in range(5):
        for sentence in map("".join, itertools.product(WORDS, repeat=length)):
            assert (score(automaton, sentence) > -math.inf) == bool(re.fullmatch(pattern, sentence))


@pytest.mark.parametrize(
    ("jsgf", "pattern"),
    [("a b+", "ab+"), ("a  b c * a", "abc*a"), ("a b+ {tag} c", "ab+c"), ('"a b"+', "(ab)+")],
)
def test_a_repeat_binds_to_one_token(jsgf, pattern):
    automaton = compiled(f"public <s> = {jsgf};")
    for length in range(6):
        for sentence in map("".join, itertools.product(WORDS, repeat=length)):
            assert (score(automaton, sentence) > -math.inf) == bool(re.fullmatch(pattern, sentence))


def test_weights_are_relative_and_survive_a_shared_prefix():
    automaton = compiled("public <s> = /8/ a b | /2/ a c | /0/ b | /4/ c;")
    odds = [math.exp(score(automaton, sentence)) for sentence in ("ab", "ac", "b", "c")]
    assert odds == pytest.approx([1, 0.25, 0, 0.5], rel=0.01)


def test_rules_recursion_at_the_end_and_special_rules():
    automaton = compiled(
        """\ufeff#JSGF V1.0 UTF-8 en;\r
        /** A comment; with <marks>. */
        grammar com.example.test;
        PUBLIC <list> = <test.Item> [<list>];  // Right recursion.
        public <other> = "c c" <NULL> | c <VOID>;
        <item> = a
            b;"""
    )
    accepted = [s for s in ("ab", "abab", "aba", "cc", "c", "") if score(automaton, s) > -math.inf]
    assert accepted == ["ab", "abab", "cc"]


@pytest.mark.parametrize("off", ["<admin> c", "c c <admin>", "/0/ c", "(c <void>)+"])
def test_a_public_rule_can_be_switched_off(off):
    automaton = compiled(f"<admin> = <VOID>; public <code> = (a|b)+; public <wipe> = {off};")
    assert score(automaton, "ab") == 0
    assert WORDS.index("c") not in automaton.pron


def test_tags_come_in_order_along_the_best_path():
    grammar = read_jsgf(r"public <s> = (/1/ a {rare} | /9/ a { x\}y } | b)+ {end};", words)
    assert grammar.tags("aba", str.__eq__) == ("x}y", "x}y", "end")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("public <s> = a\n<t> = b;", "line 2: unexpected '='"),
        ("\npublic <s> = (a | b;", "line 2: unexpected ';'"),
        ("\n\npublic <s> = a\n", "line 3: .*';' missing"),
        ("public <s> = a |\n<t>;", "line 2: the rule <t> is not defined"),
        ("public <s> = a;\n<s> = b;", "line 2: .*defined twice"),
        ("public <s> = a\n zzz;", "line 2: not in the lexicon: 'zzz'"),
        ("public <s> = /x/ a;", "line 1: the weight /x/"),
        ("import <other.*>;\npublic <s> = a;", "line 1: imports"),
        ("public <s> = <VOID>;", "nothing to say"),
        ("grammars/lights.gram", "not a file's name"),
        ("<s> = a;", "no rule is marked public"),
        ("", "no rule is marked public"),
        ("public <s> = <NULL>;", "nothing to say"),
        ("public <s> = a <t>;\n<t> = b <s>;", "line 1: the rule <s> can never end"),
        ("public <s> = <s> a | b;", "refers to itself"),
        ("public <s> = " + "(" * 5000 + "a" + ")" * 5000 + ";", "nest more than"),
        (
            "public <r0> = a;" + "".join(f"public <r{n + 1}> = <r{n}> <r{n}>;" for n in range(40)),
            "too large",
        ),
        ("public <s> = (a|b)* a" + " (a|b)" * 30 + ";", "too large"),
    ],
    ids=lambda value: value[:30],
)
def test_errors(text, message):
    with pytest.raises(InputError, match=f"^grammar.*{message}"):
        compiled(text)
