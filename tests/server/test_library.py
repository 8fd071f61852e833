from dataclasses import replace

import pytest

from harken import InputError, Library, SpeakerInfo
from harken.store import Store, StoredProfile, StoredWord

ANN = 'Ann "A/B" [red]東京'
WORDS = [
    StoredWord("kold", None, "m1", "en-us", (b"one", b"two"), (), "forms"),
    StoredWord("kold", ANN, "m1", "en-us", (), ("K OW L D",), "forms"),
    StoredWord("zed", "bob", "m1", "en-us", (b"three",), (), "forms"),
]
PROFILES = [StoredProfile(name, "m1", "en-us", 2.5, b"voice") for name in (ANN, "cy")]


@pytest.fixture
def library(tmp_path):
    Store(tmp_path).put_all(WORDS, PROFILES)
    with Library(tmp_path) as library:
        yield library


def keys(words):
    return [(word.word, word.speaker) for word in words]


def test_words_and_speakers_are_listed(library):
    assert [(w.word, w.speaker, w.model, w.clips, w.phones) for w in library.words()] == [
        (w.word, w.speaker, "en-us", len(w.clips), w.phones) for w in WORDS
    ]
    assert keys(library.words(ANN)) == [("kold", ANN)]
    assert library.speakers() == [
        SpeakerInfo(speaker=name, model="en-us", seconds=seconds)
        for name, seconds in [(ANN, 2.5), ("bob", 0), ("cy", 2.5)]
    ]


def test_a_version_changes_with_its_word_alone(library, tmp_path):
    before = library.words()
    Store(tmp_path).put_word(replace(WORDS[0], baseforms="others"))
    assert [old == new for old, new in zip(before, library.words(), strict=True)] == [0, 1, 1]


@pytest.mark.parametrize(
    ("export", "words", "profiles"),
    [
        (lambda library: library.export_words(), WORDS, []),
        (lambda library: library.export_words(["kold", "kold"]), WORDS[:1], []),
        (lambda library: library.export_words(speaker="bob"), WORDS[2:], []),
        (lambda library: library.export_speakers(), WORDS[1:], PROFILES),
        (lambda library: library.export_speakers([ANN]), WORDS[1:2], PROFILES[:1]),
    ],
)
def test_an_export_carries_what_was_chosen(library, tmp_path, export, words, profiles):
    other, store = Library(tmp_path / "other"), Store(tmp_path / "other")
    imported = other.import_archive(export(library))
    assert (list(imported.words), len(imported.profiles)) == (other.words(), len(profiles))
    assert (store.words(everyone=True, clips=True), store.profiles(data=True)) == (words, profiles)


def test_deleting_takes_only_what_is_named(library):
    library.delete_word("kold")
    assert keys(library.words()) == keys(WORDS[1:])
    library.delete_speaker(ANN)
    assert keys(library.words()) == keys(WORDS[2:])
    assert [one.speaker for one in library.speakers()] == ["bob", "cy"]


@pytest.mark.parametrize(
    ("call", "argument", "message"),
    [
        ("delete_word", "gone", "word: 'gone' has not been taught$"),
        ("delete_word", "zed", "for all speakers, only for the speaker 'bob'"),
        ("export_words", ["kold", "gone"], "'gone' has not been taught"),
        ("delete_speaker", "dee", "speaker: nothing is stored for 'dee'"),
        ("export_speakers", ["cy", "dee"], "nothing is stored for 'dee'"),
        ("import_archive", b"Dear reader,", "archive: not a Harken export"),
        ("words", " ", "speaker: the name is empty"),
    ],
)
def test_mistakes_are_named(library, call, argument, message):
    with pytest.raises(InputError, match=message):
        getattr(library, call)(argument)
    assert keys(library.words()) == keys(WORDS)
