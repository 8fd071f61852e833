import pytest

from processes import serving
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
