"""Reads the JSpeech Grammar Format. All public rules are alternatives of one another."""

import functools
import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedInput, UnexpectedToken

from harken.api.errors import InputError
from harken.language.grammar import END, START, Arc, Grammar

MAX_DEPTH = 100
"""Of groups and rules within one another."""

_SYNTAX = r"""
start: HEADER? NAME? (rule | IMPORT | ";")*
rule: [PUBLIC] RULE "=" choice ";"
choice: option ("|" option)*
option: [WEIGHT] _item+
_item: WORDS | QUOTED | RULE | "(" choice ")" | optional | repeat | tagged
optional: "[" choice "]"
repeat: _item REPEAT
tagged: _item TAG

HEADER: /#JSGF[^;\n]*;?/i
NAME: /grammar\s[^;\n]*;/i
IMPORT: /import\s[^;\n]*;/i
PUBLIC: "public"i
RULE: /<[^<>\n]*>/
WEIGHT: /\/[^\/*\n][^\/\n]*\//
WORDS: /[^\s;=|*+<>()\[\]{}\/"][^\n;=|*+<>()\[\]{}\/"]*/
QUOTED: /"(\\.|[^"\\\n])*"/
TAG: /\{(\\.|[^}\\])*\}/s
REPEAT: "*" | "+"
%ignore /\s+/
%ignore /\/\/[^\n]*/
%ignore /\/\*.*?\*\//s
"""


@functools.cache
def _parser() -> Lark:
    return Lark(_SYNTAX, parser="lalr")


def _error(line: int | None, problem: str) -> InputError:
    return InputError(f"grammar, line {line}: {problem}")


def _unescaped(token: Token) -> str:
    return re.sub(r"\\(.)", r"\1", token[1:-1], flags=re.DOTALL)


def _parse(text: str) -> Tree[Token]:
    text = re.sub("\r\n?", "\n", text.lstrip("\ufeff"))
    try:
        return _parser().parse(text)
    except UnexpectedInput as error:
        if isinstance(error, UnexpectedCharacters):
            raise _error(error.line, f"unexpected {error.char!r}") from None
        if isinstance(error, UnexpectedToken) and error.token.type != "$END":
            found = str(error.token)[:40]
            hint = "; does the rule before it end with ';'?" if found == "=" else ""
            raise _error(error.line, f"unexpected {found!r}{hint}") from None
        last = text.rstrip().count("\n") + 1
        raise _error(last, "the grammar ends inside a rule; is a ';' missing?") from None


def _weight(token: Token | None) -> float:
    try:
        weight = float(token[1:-1].strip().rstrip("fF").replace(",", ".")) if token else 1.0
    except ValueError:
        weight = math.nan
    if token and not 0 <= weight < math.inf:
        raise _error(token.line, f"the weight {token} is not a number of 0 or more")
    return weight


class _Call(NamedTuple):
    """A rule that is being written out between two nodes."""

    entry: int
    exit: int


class _Builder:
    """Writes each expansion out between a source and a target node. No arc enters the source
    or leaves the target, so that expansions can share them."""

    def __init__(
        self, rules: dict[str, Tree[Token]], words: Callable[[str, str], list[str]]
    ) -> None:
        self.grammar = Grammar("grammar")
        self._rules, self._words = rules, words
        self._calls: dict[str, _Call] = {}
        self._line: int | None = 1

    def write(self, item: Any, source: int, target: int, depth: int) -> None:
        grammar = self.grammar
        if depth > MAX_DEPTH:
            raise _error(self._line, f"rules and groups nest more than {MAX_DEPTH} deep")
        if isinstance(item, Token):
            self._line = item.line
            if item.type == "RULE":
                self._call(item, source, target, depth)
            else:
                text = _unescaped(item) if item.type == "QUOTED" else item
                grammar.add_words(source, self._words(text, f"grammar, line {item.line}"), target)
        elif item.data == "choice":
            self._choice(item.children, source, target, depth)
        elif item.data == "optional":
            self.write(item.children[0], source, target, depth)
            grammar.add(source, Arc(target))
        else:
            inner, mark = item.children
            before, after = grammar.node(), grammar.node()
            grammar.add(source, Arc(before))
            self.write(inner, before, after, depth + 1)
            tag = _unescaped(mark).strip() if item.data == "tagged" else None
            grammar.add(after, Arc(target, tag=tag))
            if item.data == "repeat":
                grammar.add(after, Arc(before))
            if mark == "*":
                grammar.add(source, Arc(target))

    def _choice(self, options: list[Any], source: int, target: int, depth: int) -> None:
        # Relative to the heaviest option, so that a long list costs a phrase nothing.
        weights = [_weight(option.children[0]) for option in options]
        heaviest = max(weights)
        for option, weight in zip(options, weights, strict=True):
            if not weight:
                continue
            here = source
            if weight < heaviest:
                here = self.grammar.node()
                self.grammar.add(source, Arc(here, weight=math.log(weight) - math.log(heaviest)))
            *leading, last = option.children[1:]
            for item in leading:
                following = self.grammar.node()
                self.write(item, here, following, depth + 1)
                here = following
            self.write(last, here, target, depth + 1)

    def _call(self, token: Token, source: int, target: int, depth: int) -> None:
        name = _rule_name(token, self._rules)
        if name in ("<null>", "<void>"):
            self.grammar.add(source, Arc(target if name == "<null>" else self.grammar.node()))
        elif name not in self._rules:
            raise _error(token.line, f"the rule {token} is not defined")
        elif name in self._calls:
            if self._calls[name].exit != target:
                raise _error(token.line, f"{token} refers to itself before its end; use * or +")
            self.grammar.add(source, Arc(self._calls[name].entry))
        else:
            call = self._calls[name] = _Call(self.grammar.node(), target)
            self.grammar.add(source, Arc(call.entry))
            self.write(self._rules[name], call.entry, target, depth)
            del self._calls[name]


def _rule_name(token: Token, rules: dict[str, Any]) -> str:
    """As it is written, or else in any letter case and without the grammar's name before it."""
    name = f"<{token[1:-1].strip()}>"
    loose = "<" + name[1:].rpartition(".")[2].lower()
    return name if name in rules else next((one for one in rules if one.lower() == loose), loose)


def read_jsgf(text: str, words: Callable[[str, str], list[str]]) -> Grammar:
    """`words(text, place)` splits some text into known words, or raises an error about `place`."""
    rules: dict[str, Any] = {}
    public: list[Token] = []
    statements: list[Any] = _parse(text).children
    for statement in statements:
        if not isinstance(statement, Token):
            marked, name, expansion = statement.children
            key = f"<{name[1:-1].strip()}>"
            if key in rules:
                raise _error(name.line, f"the rule {name} is defined twice")
            rules[key] = expansion
            public += [name] if marked else []
        elif statement.type == "IMPORT":
            raise _error(statement.line, "imports are not supported; copy the rules in")
    if not public:
        raise InputError("grammar: no rule is marked public")
    builder = _Builder(rules, words)
    for name in public:
        entry = builder.grammar.node()
        builder.grammar.add(START, Arc(entry))
        builder.write(name, entry, END, 0)
        if not builder.grammar.can_end(entry):
            raise _error(name.line, f"the rule {name} can never end")
    return builder.grammar
