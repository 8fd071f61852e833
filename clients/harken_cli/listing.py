"""Prints stored words and speakers."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING

from harken_cli.flags import Format
from harken_cli.terminal import print_table

if TYPE_CHECKING:
    from harken import SpeakerInfo, WordInfo


def print_words(words: "Sequence[WordInfo]", format: Format) -> None:
    if format is Format.JSON:
        _print_json(words)
    elif words:
        rows = [(w.word, w.speaker or "", w.model, w.clips, ", ".join(w.phones)) for w in words]
        print_table(rows, ["Word", "Speaker", "Model", "Clips", "Phones"])


def print_speakers(speakers: "Sequence[SpeakerInfo]", format: Format) -> None:
    if format is Format.JSON:
        _print_json(speakers)
    elif speakers:
        rows = [(one.speaker, one.model, f"{one.seconds:.1f}") for one in speakers]
        print_table(rows, ["Speaker", "Model", "Seconds"], figures=True)


def _print_json(items: "Sequence[WordInfo | SpeakerInfo]") -> None:
    for item in items:
        print(json.dumps(item.model_dump()))
