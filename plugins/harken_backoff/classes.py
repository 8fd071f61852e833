"""Broad phonetic classes: B(s) in the paper."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from harken.plugin import Floats, InputError, Ints, read_lines

ARPABET = {
    "high vowel": "IY IH EY UW UH Y",
    "low vowel": "AA AE AH AO AW AY EH OW OY",
    "retroflex": "R ER",
    "lateral": "L W",
    "nasal": "M N NG",
    "stop": "P B T D K G",
    "fricative": "F V TH DH S Z SH ZH CH JH HH",
}
"""The paper's, with nasals in place of the closures that ARPAbet lacks."""
_FOUND_CLASSES = 8


def read_classes(path: Path) -> dict[str, str]:
    """Each phone's class, from lines such as `nasal: M N NG`."""
    classes: dict[str, str] = {}
    for number, line in enumerate(read_lines(path), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        name, colon, members = (
            line.replace("\N{FULLWIDTH COLON}", ":").partition(" #")[0].partition(":")
        )
        if not (colon and members.strip()):
            raise InputError(f"{path}, line {number}: expected a name, a colon, and some phones")
        for phone in members.replace(",", " ").split():
            if classes.setdefault(phone, name.strip()) != name.strip():
                raise InputError(f"{path}, line {number}: {phone} is in {classes[phone]} already")
    if not classes:
        raise InputError(f"{path}: it has no classes")
    return classes


def number_classes(
    given: dict[str, str] | None, phones: Sequence[str], silence: int
) -> Ints | None:
    """Each phone's class as a number. None if none are given and the phones are not ARPAbet."""
    known = given or {phone: name for name, some in ARPABET.items() for phone in some.split()}
    folded = {phone.upper().rstrip("012"): name for phone, name in known.items()}
    names = [known.get(phone, folded.get(phone.upper())) for phone in phones]
    names[silence] = ":"  # A class of its own, which no file can name.
    if missing := [phone for phone, name in zip(phones, names, strict=True) if name is None]:
        if given is None:
            return None
        raise InputError(f"classes: no class has the phones {' '.join(missing)}")
    return np.unique(np.array(names), return_inverse=True)[1]


def find_classes(means: Floats, silence: int) -> Ints:
    """Classes of phones that sound alike, from a mean vector for each, by Ward's method."""
    groups = [[phone] for phone in range(len(means)) if phone != silence]
    while len(groups) > _FOUND_CLASSES:
        centres = np.array([means[group].mean(axis=0) for group in groups])
        inverse = 1 / np.array(list(map(len, groups)))
        cost = ((centres[:, None] - centres) ** 2).sum(axis=2) / (inverse[:, None] + inverse)
        np.fill_diagonal(cost, np.inf)
        kept, absorbed = sorted(divmod(int(cost.argmin()), len(groups)))
        groups[kept] += groups.pop(absorbed)
    classes = np.full(len(means), len(groups))
    for number, group in enumerate(groups):
        classes[group] = number
    return classes
