"""Parses the JSpeech Grammar Format.

One text may hold several grammars, each begun by its `grammar name;`. The first is the one to be
spoken, and the others are there to be imported. So a grammar with imports can go in one request.
"""

import bisect
import functools
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedInput, UnexpectedToken

from harken.api.errors import InputError
from harken.language.characters import visible

MAX_GRAMMARS = 100
"""A grammar and those that it imports."""

_SYNTAX = r"""
start: (HEADER | NAME | IMPORT | rule | ";")*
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


class Rule(NamedTuple):
    """A rule's definition."""

    name: Token
    public: bool
    expansion: Tree[Token]


@dataclass(eq=False)
class Definitions:
    """What one grammar declares."""

    name: str = ""
    declaration: Token | None = None
    rules: dict[str, Rule] = field(default_factory=dict)
    imports: dict[str, Token] = field(default_factory=dict)
    """By what is between the angle brackets."""


def _bound(item: Any) -> list[Any]:
    """An item, or for `a b+`, the two items `a` and `b+`: a repeat binds to one word."""
    outer, repeats = item, False
    while isinstance(outer, Tree) and outer.data in ("repeat", "tagged"):
        inner, repeats = outer.children[0], repeats or outer.data == "repeat"
        if repeats and isinstance(inner, Token) and inner.type == "WORDS":
            *leading, last = inner.rsplit(maxsplit=1) or [inner]
            outer.children[0] = inner.update(value=last)
            return [*(inner.update(value=text) for text in leading), item]
        outer = inner
    return [item]


class ParsedText:
    """The grammars of a text. `label` is what errors call it."""

    def __init__(self, text: str, label: str = "grammar") -> None:
        self.label = label
        self.text = re.sub("\r\n?", "\n", text.replace("\ufeff", ""))
        self.grammars = [Definitions()]
        self._first_lines = [1]
        self.tree = self._parse()
        for option in self.tree.find_data("option"):
            option.children = [part for item in option.children for part in _bound(item)]
        statements: list[Any] = self.tree.children
        for statement in statements:
            if not isinstance(statement, Token):
                self._define(*statement.children)
            elif statement.type == "NAME":
                self._begin(statement)
            elif statement.type == "IMPORT":
                self.grammars[-1].imports[self._imported(statement)] = statement

    def place(self, line: int | None) -> str:
        """A line of the text, as a line of the grammar that it is in."""
        index = bisect.bisect_right(self._first_lines, line or 1) - 1
        within = f", in {self.grammars[index].name}" if index else ""
        return f"{self.label}{within}, line {(line or 1) - self._first_lines[index] + 1}"

    def error(self, line: int | None, problem: str) -> InputError:
        return InputError(f"{self.place(line)}: {problem}")

    def _parse(self) -> Tree[Token]:
        try:
            return _parser().parse(self.text)
        except UnexpectedInput as error:
            if re.fullmatch(r"[^\n<]*\.(gram|jsgf|txt)", self.text.strip(), re.IGNORECASE):
                problem = "give its text, not a file's name; `harken.read_grammar` reads a file"
                raise InputError(f"{self.label}: {problem}") from None
            if isinstance(error, UnexpectedCharacters):
                raise self.error(error.line, f"unexpected {error.char!r}") from None
            if isinstance(error, UnexpectedToken) and error.token.type != "$END":
                found = str(error.token)[:40]
                hint = "; does the rule before it end with ';'?" if found == "=" else ""
                raise self.error(error.line, f"unexpected {found!r}{hint}") from None
            last = self.text.rstrip().count("\n") + 1
            raise self.error(last, "the grammar ends inside a rule; is a ';' missing?") from None

    def _begin(self, declaration: Token) -> None:
        name, current = declaration[len("grammar") : -1].strip(), self.grammars[-1]
        if current.declaration or current.rules:
            if len(self.grammars) == MAX_GRAMMARS:
                raise self.error(declaration.line, f"more than {MAX_GRAMMARS} grammars")
            self.grammars.append(Definitions())
            self._first_lines.append(declaration.line or 1)
        self.grammars[-1].name, self.grammars[-1].declaration = name, declaration

    def _define(self, marked: Token | None, name: Token, expansion: Tree[Token]) -> None:
        rules = self.grammars[-1].rules
        if rule_name(name) in rules:
            raise self.error(name.line, f"the rule {name} is defined twice")
        rules[rule_name(name)] = Rule(name, bool(marked), expansion)

    def _imported(self, statement: Token) -> str:
        name = rule_name(statement[len("import") : -1].strip())
        grammar, _, rule = name.rpartition(".")
        if not (rule and is_grammar_name(grammar)):
            problem = "an import is written as `import <grammar.rule>;` or `import <grammar.*>;`"
            raise self.error(statement.line, problem)
        return name


def rule_name(reference: str) -> str:
    """What is between the angle brackets."""
    return visible(reference[1:-1]).strip()


def is_grammar_name(name: str) -> bool:
    """Such as com.example.digits. It cannot name a file outside a folder."""
    return len(name) <= 200 and all(re.fullmatch(r"[\w$-]+", part) for part in name.split("."))


@functools.cache
def _parser() -> Lark:
    return Lark(_SYNTAX, parser="lalr")
