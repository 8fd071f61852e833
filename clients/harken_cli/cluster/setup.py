"""What a worker needs to make the recognizer that this machine would."""

import hashlib
import pickle
from collections.abc import Collection
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path

from harken import ModelError
from harken.acoustic.discovery import backends
from harken.store import Store, StoredProfile, StoredWord
from harken_cli.flags import ModelFlags


@dataclass(frozen=True)
class Setup:
    version: str
    flags: ModelFlags
    """With absolute paths."""
    files: dict[Path, str | None]
    """The digest of each file that the flags name."""
    words: list[StoredWord] = field(repr=False)
    profiles: list[StoredProfile] = field(repr=False)
    key: str = ""
    """A digest of all the above."""

    @classmethod
    def of(cls, flags: ModelFlags, speakers: Collection[str | None]) -> "Setup":
        """Of the store, it takes the words for everyone, and what belongs to `speakers`."""
        flags.search()  # A bad setting fails here, before any worker is asked.
        lm, lexicon = (path and path.resolve() for path in (flags.lm, flags.lexicon))
        model, paths = flags.model, [path for path in (lm, lexicon) if path]
        installed = {name for backend in backends().values() for name in backend.models()}
        if model and model not in installed and Path(model).is_dir():
            model = str(Path(model).resolve())
            paths += _files(Path(model))
        passes = {one: _folder_of(one) for one in flags.rescore or ()}
        paths += [path for _, folder in passes.values() if folder for path in _files(folder)]
        rescore = [f"{kind}{folder}" if folder else one for one, (kind, folder) in passes.items()]
        with closing(Store()) as store:
            words = store.words(everyone=True, clips=True)
            known = {one.speaker for one in store.profiles() if one.speaker in speakers}
            profiles = [one for name in sorted(known) for one in store.profiles(name, data=True)]
        setup = cls(
            version("harken"),
            replace(flags, model=model, lm=lm, lexicon=lexicon, rescore=rescore),
            {path: _digest(path) for path in paths},
            [word for word in words if word.speaker is None or word.speaker in speakers],
            profiles,
        )
        return replace(setup, key=hashlib.sha256(pickle.dumps(setup)).hexdigest())

    def check(self, worker: str) -> None:
        """On a worker: refuse to decode with anything but what was asked for."""
        if (here := version("harken")) != self.version:
            raise ModelError(f"cluster: the worker {worker} has Harken {here}, not {self.version}")
        for path, digest in self.files.items():
            if _digest(path) != digest:
                raise ModelError(f"{path}: the worker {worker} needs the same file at this path")


def _files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("[!.]*") if path.is_file())


def _folder_of(second_pass: str) -> tuple[str, Path | None]:
    """What comes before its folder, such as `whisper:`, and the folder if it names one."""
    kind, colon, which = second_pass.partition(":")
    if Path(second_pass).is_dir():
        return "", Path(second_pass).resolve()
    return kind + colon, Path(which).resolve() if which and Path(which).is_dir() else None


def _digest(path: Path) -> str | None:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None
