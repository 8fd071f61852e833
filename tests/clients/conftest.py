import os
from functools import partial

import pytest

from harken import Library
from harken_client import Client
from processes import harken, serving
from support import CLIP


@pytest.fixture(scope="session")
def address():
    with serving() as (_, address):
        yield address


@pytest.fixture(params=["in process", "on a server"])
def where(request):
    return ["--server", request.getfixturevalue("address")] if "server" in request.param else []


@pytest.fixture(scope="session")
def heard(recognizer):
    text = recognizer.transcribe(CLIP).text
    assert text
    return text


@pytest.fixture(scope="session")
def teachable(tmp_path_factory):
    """A server for the tests that write: its store and its address."""
    store = tmp_path_factory.mktemp("store")
    with serving(env=os.environ | {"HARKEN_HOME": str(store)}) as (_, address):
        yield store, address


@pytest.fixture
def pupil(teachable):
    """A client of that server, whose store is emptied afterwards."""
    store, address = teachable
    with Client(address) as client:
        yield client
    with Library(store) as library:
        for word in library.words():
            library.delete_word(word.word, word.speaker)
        for speaker in library.speakers():
            library.delete_speaker(speaker.speaker)


@pytest.fixture
def remote(teachable, pupil):
    """Runs a command on the server of `pupil`."""
    return lambda *arguments, **options: harken(*arguments, "--server", teachable[1], **options)


@pytest.fixture
def local(teachable, pupil):
    """Runs a command in its own process, on the store of `pupil`."""
    return partial(harken, env=os.environ | {"HARKEN_HOME": str(teachable[0])})


@pytest.fixture(params=["local", "remote"])
def either(request):
    return request.getfixturevalue(request.param)
