import io
import json
import random
import struct
import tracemalloc
import zipfile
from dataclasses import replace

import pytest

from harken import InputError
from harken.store import StoredProfile, StoredWord, archive
from harken.store.archive import pack, unpack

WORDS = [
    StoredWord(
        "../東京 'x'", None, "abc", "en-us", (b"one" * 50, b""), ("K OW L D",), '{\n"v": 1}'
    ),
    StoredWord("typed", "/etc/ann", "abc", "en-us", (), ("T AY P T", "T IH P T"), "{}"),
]
PROFILES = [StoredProfile("/etc/ann", "abc", "en-us", 0.1, bytes(range(256)))]
EXPORT = pack(WORDS, PROFILES)


def members():
    with zipfile.ZipFile(io.BytesIO(EXPORT)) as file:
        return {name: file.read(name) for name in file.namelist()}


def zipped(contents, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method, compresslevel=1) as file:
        for name, content in contents.items():
            file.writestr(name, content)
    return buffer.getvalue()


def edited(path, value):
    """The export with one value of its index replaced."""
    contents = members()
    index = place = json.loads(contents["index.json"])
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    return zipped(contents | {"index.json": json.dumps(index)})


def test_an_export_round_trips_and_uses_no_name_as_a_path():
    assert unpack(EXPORT, "x.zip") == (WORDS, PROFILES)
    assert unpack(pack([], []), "x.zip") == ([], [])
    assert sorted(members()) == ["index.json", "profiles/0", "words/0/0", "words/0/1"]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "not a Harken export"),
        (EXPORT[:-30], "damaged"),
        (zipped({"other": b""}), "no index.json"),
        (zipped({"index.json": b"[" * 100_000}), "Invalid JSON"),
        (zipped(members(), zipfile.ZIP_BZIP2), "deflate"),
        (zipped({"index.json": b'{"format": "harken", "version": 2}'}), "newer release"),
        (edited(["words", 0, "clips"], 10**12), "no words/0/2"),
        (edited(["words", 1, "speaker"], ""), "speaker: the name is empty"),
        (edited(["words", 1, "baseforms"], "\0"), "words.1.baseforms"),
        (edited(["profiles", 0, "seconds"], float("nan")), "profiles.0.seconds"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_export_is_named_with_its_fault(data, cause):
    with pytest.raises(InputError, match=rf"^x\.zip: .*{cause}"):
        unpack(data, "x.zip")


@pytest.mark.parametrize("limit", ["MAX_PACKED", "MAX_UNPACKED", "MAX_INDEX", "MAX_MEMBERS"])
def test_limits_hold_in_both_directions(monkeypatch, limit):
    monkeypatch.setattr(archive, limit, 3)
    with pytest.raises(InputError, match="over the limit"):
        unpack(EXPORT, "x.zip")
    with pytest.raises(InputError, match="export fewer"):
        pack(WORDS, PROFILES)


@pytest.mark.parametrize(("claimed", "cause"), [(1 << 31, "over the limit"), (10, "damaged")])
def test_a_bomb_is_not_inflated_whatever_size_it_claims(claimed, cause):
    bomb = bytearray(pack([], [replace(PROFILES[0], data=bytes(16 << 20))]))
    struct.pack_into("<I", bomb, bomb.index(b"PK\x01\x02") + 24, claimed)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            unpack(bytes(bomb), "x.zip")
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()


def mutated(data, chance):
    data = bytearray(data)
    for _ in range(chance.randint(1, 3)):
        start, size = chance.randrange(len(data)), chance.choice([1, 1, 2, 4, 8])
        filling = [chance.randbytes(size), bytes(size), b"\xff" * size, b"9" * size, b""]
        data[start : start + size] = chance.choice(filling)
    return bytes(data)


def test_a_fuzzed_zip_is_refused_or_read_exactly():
    chance, refused = random.Random(1), 0
    for _ in range(3000):
        try:
            assert unpack(mutated(EXPORT, chance), "x.zip") == (WORDS, PROFILES)
        except InputError:
            refused += 1
    assert 2000 < refused < 3000


def test_a_fuzzed_index_is_refused_or_gives_valid_records():
    chance, contents, refused = random.Random(2), members(), 0
    for _ in range(1000):
        data = zipped(contents | {"index.json": mutated(contents["index.json"], chance)})
        try:
            records = unpack(data, "x.zip")
        except InputError:
            refused += 1
        else:
            assert unpack(pack(*records), "x.zip") == records
    assert 500 < refused < 1000
