"""The options that commands share. A flag has the name of the setting that it fills."""

from dataclasses import asdict, dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from harken import Options, SearchSettings


class Format(StrEnum):
    TEXT = "text"
    JSON = "json"


def _option(panel: str, metavar: str, help: str) -> Any:
    return typer.Option(rich_help_panel=panel, metavar=metavar, help=help)


_MODEL = "Model"
_SEARCH = "Search (defaults are tuned for the model)"
_DECODING = "Decoding"

FormatFlag = Annotated[Format, typer.Option(help="How to print the result.")]
ServerFlag = Annotated[
    str | None, _option(_MODEL, "HOST:PORT", "Use a running `harken serve`, and its model.")
]
LmFlag = Annotated[
    Path | None, _option(_MODEL, "FILE", "A language model: ARPA (also gzipped) or Sphinx binary.")
]
LexiconFlag = Annotated[Path | None, _option(_MODEL, "FILE", "A CMU-style dictionary.")]


@dataclass(frozen=True)
class ModelFlags:
    """What a recognizer is made of."""

    model: Annotated[
        str | None, _option(_MODEL, "NAME|DIR", "An installed model, or a model's folder.")
    ] = None
    lm: LmFlag = None
    lexicon: LexiconFlag = None
    lm_weight: Annotated[float | None, _option(_SEARCH, "X", "The language model's weight.")] = None
    word_penalty: Annotated[
        float | None, _option(_SEARCH, "X", "Added for each word: lower gives fewer words.")
    ] = None
    beam: Annotated[float | None, _option(_SEARCH, "X", "The beam, in natural logs.")] = None
    word_beam: Annotated[float | None, _option(_SEARCH, "X", "The beam at word ends.")] = None
    max_active: Annotated[
        int | None, _option(_SEARCH, "N", "The most HMM states kept after a frame.")
    ] = None

    def given(self) -> list[str]:
        return [_flag([name]) for name in _set(self)]

    def search(self) -> "SearchSettings":
        from harken import SearchSettings
        from harken.api.validation import validated

        return validated(SearchSettings, _set(self, SearchSettings), _flag)


@dataclass(frozen=True)
class DecodingFlags:
    """The choices for each recording."""

    live: Annotated[
        bool,
        typer.Option(
            "--live",
            rich_help_panel=_DECODING,
            help="Decode as a stream would, with no look at later audio.",
        ),
    ] = False
    silence: Annotated[
        float | None, _option(_DECODING, "SECONDS", "The pause that ends a segment.")
    ] = None
    max_segment: Annotated[
        float | None, _option(_DECODING, "SECONDS", "The longest that a segment may be.")
    ] = None

    def options(self) -> "Options":
        from harken import Endpointing, Options
        from harken.api.validation import validated

        values = {**_set(self, Options), "endpointing": _set(self, Endpointing)}
        return validated(Options, values, _flag)


def _set(flags: ModelFlags | DecodingFlags, settings: Any = None) -> dict[str, object]:
    """The flags that have a value; with `settings`, only those that are its fields."""
    return {
        name: value
        for name, value in asdict(flags).items()
        if value is not None and (settings is None or name in settings.model_fields)
    }


def _flag(path: list[str]) -> str:
    return "--" + path[-1].replace("_", "-")
