"""Where decoding happens: in this process, or on a server."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol

from harken import InputError
from harken_cli.flags import ModelFlags
from harken_cli.terminal import steps

if TYPE_CHECKING:
    from harken import ModelInfo, Options, Recognizer, Transcript


class Transcribe(Protocol):
    def __call__(self, source: Path, options: "Options", /) -> "Transcript": ...


class Engine(NamedTuple):
    """All that commands need of a `Recognizer` or a `Client`."""

    info: "ModelInfo"
    transcribe: Transcribe


def load(flags: ModelFlags) -> "Recognizer":
    search = flags.search()
    from harken import Recognizer

    with steps() as show:
        return Recognizer(
            flags.model, lm=flags.lm, lexicon=flags.lexicon, search=search, progress=show
        )


@contextmanager
def open_engine(flags: ModelFlags, server: str | None) -> Iterator[Engine]:
    if server is None:
        recognizer = load(flags)
        yield Engine(recognizer.info, recognizer.transcribe)
        return
    if given := flags.given():
        raise InputError(
            f"{', '.join(given)}: a server uses its own model and search settings; "
            "give them to `harken serve`"
        )
    from harken_client import Client

    with Client(server) as client:
        yield Engine(client.info(), client.transcribe)
