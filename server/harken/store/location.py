"""Where a store is: an SQLite file that may not exist yet, or a database URL."""

import contextlib
import os
import re
import threading
from pathlib import Path

import platformdirs

from harken.store.errors import StoreError

FILE_NAME = "harken.db"
_URL = re.compile(r"[\w+]+://")
_FILE_URL = re.compile(r"sqlite(?:\+pysqlite)?:///(?!:memory:)([^?%]+)")
# Closing any descriptor of a file drops the locks that other threads' connections hold on it.
_creating = threading.Lock()


def locate(location: str | os.PathLike[str] | None) -> Path | str:
    """The SQLite file that a folder or a plain SQLite URL means. Any other URL stays as it is."""
    location = location or os.environ.get("HARKEN_STORE")
    if isinstance(location, str) and _URL.match(location):
        plain = _FILE_URL.fullmatch(location)
        return Path(plain[1]).absolute() if plain else location
    folder = location or os.environ.get("HARKEN_HOME") or platformdirs.user_data_dir("harken")
    return Path(folder).expanduser().absolute() / FILE_NAME


def exists(file: Path) -> bool:
    """Unlike `Path.exists`, this does not take a file that is out of reach for a missing one."""
    try:
        file.stat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError as error:
        raise StoreError(f"{file}: {error.strerror}") from None
    return True


def create(file: Path) -> None:
    """Make the file and its folder if they are missing, for the user alone: they hold voices."""
    try:
        file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with _creating, contextlib.suppress(FileExistsError):
            file.touch(mode=0o600, exist_ok=False)
    except FileExistsError:
        raise StoreError(f"{file}: {file.parent} is not a folder") from None
    except OSError as error:
        raise StoreError(f"{file}: {error.strerror}") from None
