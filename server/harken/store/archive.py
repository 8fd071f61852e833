"""Exports of words and profiles: a zip file that is safe to take from anyone.

`index.json` lists the words and profiles. Clip j of word i is the member `words/i/j`, and the data
of profile i is `profiles/i`: no name from a user is ever a path, and no member is read twice.
"""

import io
import zipfile
import zlib
from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from harken.api.errors import InputError
from harken.store.records import StoredProfile, StoredWord, check_profile_key, check_word_key

VERSION = 1
MAX_PACKED = 48 << 20
MAX_UNPACKED = 256 << 20
MAX_INDEX = 8 << 20
MAX_MEMBERS = 50_000
_INDEX = "index.json"
_DIRECTORY_ENTRY = b"PK\x01\x02"
# All that `zipfile` lets out on damaged input. RuntimeError means encrypted, or unsupported.
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OverflowError, RuntimeError, ValueError)

_Text = Annotated[str, Field(pattern=r"^[^\x00]*$")]
"""PostgreSQL cannot store a NUL."""


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True)


class _Word(_Strict):
    word: str
    speaker: str | None
    model: _Text
    model_name: _Text
    clips: int = Field(ge=0)
    phones: tuple[_Text, ...] = Field(fail_fast=True)
    baseforms: _Text


class _Profile(_Strict):
    speaker: str
    model: str
    model_name: _Text
    seconds: float = Field(ge=0, allow_inf_nan=False)


class _Header(_Strict):
    """What the index of every version has."""

    format: Literal["harken"]
    version: int = Field(ge=1)


class _Index(_Header):
    words: list[_Word] = Field(fail_fast=True)
    profiles: list[_Profile] = Field(fail_fast=True)


def pack(words: Iterable[StoredWord], profiles: Iterable[StoredProfile]) -> bytes:
    """An export. One that `unpack` would refuse for its size is an `InputError` here."""
    index = _Index(format="harken", version=VERSION, words=[], profiles=[])
    members = {}
    for number, word in enumerate(words):
        index.words.append(_Word.model_validate(vars(word) | {"clips": len(word.clips)}))
        members.update({f"words/{number}/{take}": clip for take, clip in enumerate(word.clips)})
    for number, profile in enumerate(profiles):
        index.profiles.append(_Profile.model_validate(vars(profile)))
        members[f"profiles/{number}"] = profile.data
    members[_INDEX] = index.model_dump_json(indent=1).encode()

    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for path, content in members.items():
            # A bare ZipInfo has a fixed date, so that equal contents give equal exports.
            archive.writestr(zipfile.ZipInfo(path), content, zipfile.ZIP_DEFLATED)
    data = buffer.getvalue()
    try:
        _open(data).close()
    except InputError as error:
        raise InputError(f"export: {error}; export fewer words or speakers at a time") from None
    return data


def unpack(data: bytes, name: str) -> tuple[list[StoredWord], list[StoredProfile]]:
    """The contents of an export. Errors call it `name`."""
    try:
        with _open(data) as archive:
            return _contents(archive, _read_index(archive))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"])) or _INDEX
        raise InputError(f"{name}: not a valid Harken export: {where}: {problem['msg']}") from None
    except _ZIP_ERRORS:
        raise InputError(f"{name}: not a Harken export, or a damaged one") from None


def _limit(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(f"{what} is over the limit of {limit >> 20} MiB")


def _open(data: bytes) -> zipfile.ZipFile:
    """Check every limit, and decompress nothing."""
    _limit(len(data), MAX_PACKED, "its size")
    # Counted before the directory is parsed, which takes seconds for a million empty members.
    if data.count(_DIRECTORY_ENTRY) > MAX_MEMBERS:
        raise InputError(f"it is over the limit of {MAX_MEMBERS:,} files")
    archive = zipfile.ZipFile(io.BytesIO(data))
    members = archive.infolist()
    if sum(member.compress_size for member in members) > len(data):
        raise zipfile.BadZipFile("members overlap")
    _limit(sum(member.file_size for member in members), MAX_UNPACKED, "its unpacked size")
    _limit(_member(archive, _INDEX).file_size, MAX_INDEX, "its index")
    return archive


def _member(archive: zipfile.ZipFile, path: str) -> zipfile.ZipInfo:
    try:
        return archive.getinfo(path)
    except KeyError:
        raise InputError(f"not a Harken export, or a damaged one: it has no {path}") from None


def _read(archive: zipfile.ZipFile, path: str) -> bytes:
    member = _member(archive, path)
    # A member may lie about its size. Only with these methods, and only when it is asked for a
    # number of bytes, does `zipfile` stop decompressing there.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{path} is compressed by a method other than deflate")
    with archive.open(member) as file:
        content = file.read(member.file_size + 1)
    if len(content) != member.file_size:
        raise zipfile.BadZipFile("a member is cut short")
    return content


def _read_index(archive: zipfile.ZipFile) -> _Index:
    text = _read(archive, _INDEX)
    version = _Header.model_validate_json(text).version
    if version > VERSION:
        raise InputError(
            f"exported by a newer release of Harken (version {version}; "
            f"this release reads up to {VERSION}). Upgrade Harken."
        )
    return _Index.model_validate_json(text)


def _contents(
    archive: zipfile.ZipFile, index: _Index
) -> tuple[list[StoredWord], list[StoredProfile]]:
    words, profiles = [], []
    for number, word in enumerate(index.words):
        check_word_key(word.word, word.speaker)
        clips = tuple(_read(archive, f"words/{number}/{take}") for take in range(word.clips))
        words.append(StoredWord(**word.model_dump(exclude={"clips"}), clips=clips))
    for number, profile in enumerate(index.profiles):
        check_profile_key(profile.speaker, profile.model)
        data = _read(archive, f"profiles/{number}")
        profiles.append(StoredProfile(**profile.model_dump(), data=data))
    return words, profiles
