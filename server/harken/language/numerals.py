"""The ways in which English speakers read a token with digits in it."""

import functools
import re
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from unicode_rbnf import RbnfEngine

MAX_READINGS = 4
_MAX_NAMED = 15
"""Digits. Beyond the trillions a number is only read digit by digit."""
_MAX_QUANTITY = 6
"""Digits. A longer run without commas is more often a code or a telephone number."""
_CURRENCIES = {
    "$": ("dollar", "dollars", "cent", "cents"),
    "€": ("euro", "euros", "cent", "cents"),
    "£": ("pound", "pounds", "penny", "pence"),
}
_SIGNS = {
    "-": ["minus", "negative"],
    "\u2212": ["minus", "negative"],
    "+": ["plus"],
    "#": ["number"],
}
_FRACTIONS = {2: ("half", "halves"), 4: ("quarter", "quarters")}

_WHOLE = r"(?:[0-9]{1,3}(?:,[0-9]{3})+(?![0-9])|[0-9]+)"
_NUMBER = rf"(?:{_WHOLE}(?:\.[0-9]+)*|(?<![\w.])\.[0-9]+)"
_LETTER = r"[^\W0-9_]"
_PIECE = re.compile(
    rf"""(?P<sign>^[-\u2212+\#](?=[$€£]?\.?[0-9]))
    | (?P<time>(?:[01]?[0-9]|2[0-4]):[0-5][0-9](?![0-9]))
    | (?P<fraction>(?<!/)[1-9]/(?:10|[2-9])(?![0-9/]))
    | (?P<money>[$€£]{_NUMBER}|{_NUMBER}[$€£])
    | (?P<ordinal>{_WHOLE})(?:st|nd|rd|th)(?!{_LETTER})
    | (?P<plural>[0-9]*0)'?s(?!{_LETTER})
    | (?P<telephone>(?:[0-9]{{3}}-){{1,2}}[0-9]{{4}}(?![0-9]))
    | (?P<percentage>{_NUMBER})%
    | (?P<number>{_NUMBER})
    | (?P<word>{_LETTER}+(?:'{_LETTER}+)*)""",
    re.VERBOSE,
)


def spell_numerals(token: str) -> list[list[str]]:
    """Readings as lower-case words, likeliest first; none if the token has no ASCII digit.

    Runs of letters stay as words, and punctuation that is not spoken is dropped.
    """
    if not re.search("[0-9]", token):
        return []
    readings: list[tuple[int, list[str]]] = [(0, [])]
    for piece in _PIECE.finditer(token.lower().replace("\u2019", "'")):
        kind = str(piece.lastgroup)
        choices = list(dict.fromkeys(_READERS[kind](piece[kind])))
        # A reading is the likelier, the earlier the choices that it is made of.
        longer = [
            (cost + rank, words + choice.split())
            for cost, words in readings
            for rank, choice in enumerate(choices)
        ]
        readings = sorted(longer, key=lambda reading: reading[0])[:MAX_READINGS]
    return [words for _, words in readings]


@functools.cache
def _engine() -> "RbnfEngine":
    from unicode_rbnf import RbnfEngine

    return RbnfEngine.for_language("en")


def _name(number: int, rules: str = "numbering") -> str:
    """By one of the Unicode CLDR's sets of rules for spelling numbers out."""
    text = _engine().format_number(number, ruleset_names=[f"spellout-{rules}"]).text
    return " ".join(re.findall("[a-z]+", text))


def _digits(digits: str) -> list[str]:
    names = [_name(digit) for digit in range(10)]
    plain = " ".join(names[int(digit)] for digit in digits)
    return [plain, plain.replace("zero", "oh")]


def _pair(digits: str) -> str:
    """The last two digits of a year, a time or a room number."""
    return _digits(digits)[1] if digits[0] == "0" else _name(int(digits))


def _quantity(text: str) -> list[str]:
    """A number that is known to be an amount, and so is no year or code."""
    whole, *decimals = text.replace(",", "").split(".")
    if decimals:
        return _decimal(whole, decimals)
    if len(whole) > _MAX_NAMED:
        return _digits(whole)
    names = [_name(int(whole)), _name(int(whole), "numbering-verbose")]
    if re.fullmatch("[1-9][1-9]00", whole):
        names.append(f"{_name(int(whole[:2]))} hundred")
    if re.match("one (hundred|thousand|[a-z]+illion)", names[1]):
        names.append("a" + names[1].removeprefix("one"))
    return list(dict.fromkeys(names))


def _decimal(whole: str, decimals: list[str]) -> list[str]:
    """3.14, or a version such as 3.11.7."""
    head = _quantity(whole)[0] if whole else ""
    by_digit = [" point ".join([head, *(_digits(part)[oh] for part in decimals)]) for oh in (0, 1)]
    readings = list(dict.fromkeys(by_digit))
    if whole == "0":
        readings += [readings[-1].removeprefix("zero"), "oh" + readings[-1].removeprefix("zero")]
    if all(part == "0" or re.fullmatch("[1-9][0-9]{0,2}", part) for part in decimals):
        by_name = " point ".join([head, *(_name(int(part)) for part in decimals)])
        readings.insert(0 if len(decimals) > 1 else len(readings), by_name)
    return readings


def _number(text: str) -> list[str]:
    if not text.isdigit():
        return _quantity(text)
    if text.startswith("0"):
        return _digits(text) + (
            ["double oh " + _name(int(text))] if re.fullmatch("00[1-9]", text) else []
        )
    if len(text) > _MAX_QUANTITY:
        digits, names = _digits(text), _quantity(text)[:2]
        return names + digits if text.endswith("00000") else digits + names
    readings = _quantity(text)
    if 1100 <= int(text) < 2100:
        readings.insert(0, _name(int(text), "numbering-year"))
    elif len(text) in (3, 4) and not text.endswith("00"):
        readings.insert(2, f"{_name(int(text[:-2]))} {_pair(text[-2:])}")
    return list(dict.fromkeys(readings))[: MAX_READINGS - 1] + _digits(text)


def _ordinal(text: str) -> list[str]:
    digits = text.replace(",", "")
    if len(digits) > _MAX_NAMED:
        return _digits(digits)
    return [_name(int(digits), "ordinal"), _name(int(digits), "ordinal-verbose")]


def _plural(digits: str) -> list[str]:
    """1990s, 80s, 100s."""
    plural = re.sub("y$", "ie", _number(digits)[0]) + "s"
    return [plural.removeprefix("one "), plural] if re.fullmatch("10+", digits) else [plural]


def _time(text: str) -> list[str]:
    hours, minutes = text.split(":")
    hour = _name(int(hours))
    if minutes == "00":
        readings = [f"{hour} o'clock", hour, f"{hour} hundred"]
        return readings if 0 < int(hours) <= 12 else readings[::-1]
    this, coming = (_name((int(hours) + later - 1) % 12 + 1) for later in (0, 1))
    idioms = {"15": f"quarter past {this}", "30": f"half past {this}", "45": f"quarter to {coming}"}
    readings = [f"{hour} {_pair(minutes)}", f"{this} {_pair(minutes)}"]
    return [*readings, idioms[minutes]] if minutes in idioms else readings


def _fraction(text: str) -> list[str]:
    above, below = map(int, text.split("/"))
    ordinal = _name(below, "ordinal")
    one, many = _FRACTIONS.get(below, (ordinal, f"{ordinal}s"))
    readings = [f"{_name(above)} {many}"] if above > 1 else [f"one {one}"]
    return [*readings, f"{_name(above)} over {_name(below)}", f"{_name(above)} {_name(below)}"]


def _money(text: str) -> list[str]:
    amount = text.strip("$€£")
    unit, units, cent, cents = _CURRENCIES[text.replace(amount, "")]
    price = re.fullmatch(r"([0-9,]*)\.([0-9]{2})", amount)
    whole, change = (price[1] or "0", price[2]) if price else (amount, "00")
    large = [f"{name} {unit if whole == '1' else units}" for name in _quantity(whole)]
    if change == "00":
        return large
    small = f"{_name(int(change))} {cent if change == '01' else cents}"
    if whole == "0":
        return [small]
    short = _pair(change)
    return [
        f"{large[0]} and {small}",
        f"{_quantity(whole)[0]} {short}",
        f"{large[0]} {short}",
        f"{large[0]} {small}",
    ]


_READERS: dict[str, Callable[[str], list[str]]] = {
    "sign": _SIGNS.__getitem__,
    "time": _time,
    "fraction": _fraction,
    "money": _money,
    "ordinal": _ordinal,
    "plural": _plural,
    "number": _number,
    "telephone": lambda text: _digits(text.replace("-", "")),
    "percentage": lambda text: [f"{name} percent" for name in _quantity(text)],
    "word": lambda word: [word],
}
