import pytest

from processes import serving


@pytest.fixture(scope="session")
def address():
    with serving() as (_, address):
        yield address
