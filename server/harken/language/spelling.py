"""From text as people type it to the lexicon's words."""

import re
import unicodedata
from collections.abc import Callable, Iterable

from harken.api.errors import InputError
from harken.language.lexicon import fold

_APOSTROPHES = str.maketrans(dict.fromkeys("\u2018\u2019\u02bc`\u00b4", "'"))
_EDGES = re.compile(r"^[\W_]+|[\W_]+$")
_EDGES_BUT_MARKS = re.compile(r"^[^\w']+|[^\w'.]+$")
_PARTS = re.compile(r"[^\W_]+(?:'[^\W_]+)*")
_NAMED = 10


def split_words(text: str, known: Callable[[str], object]) -> list[str]:
    """Drop punctuation, and split at hyphens and the like unless the whole word is `known`."""
    words: list[str] = []
    for token in unicodedata.normalize("NFC", text).translate(_APOSTROPHES).split():
        if token.isalnum():
            words.append(token)
            continue
        # The bare word comes first: "in." ends a sentence far more often than it means inches.
        forms = (_EDGES.sub("", token), _EDGES_BUT_MARKS.sub("", token), token)
        if "." in forms[0]:
            forms = forms[1:] + forms[:1]
        whole = next((form for form in forms if form and known(form)), None)
        words += [whole] if whole else _PARTS.findall(token)
    return words


def require_known(unknown: Iterable[str], field: str) -> None:
    """Raise an error that names the `unknown` words, if there are any."""
    if words := list({fold(word): word for word in unknown}.values()):
        names = ", ".join(repr(word[:60]) for word in words[:_NAMED])
        more = f" and {len(words) - _NAMED} more" if len(words) > _NAMED else ""
        raise InputError(
            f"{field}: not in the lexicon: {names}{more}; teach it with `harken learn`"
        )
