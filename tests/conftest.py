import pytest
from hypothesis import settings

import harken
from databases import running_postgres

settings.register_profile("harken", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("harken")


@pytest.fixture(scope="session", autouse=True)
def home(tmp_path_factory):
    """No test sees or changes the user's own words and profiles."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HARKEN_HOME", str(tmp_path_factory.mktemp("home")))
        patch.delenv("HARKEN_STORE", raising=False)
        yield


@pytest.fixture(scope="session")
def recognizer(home):
    return harken.Recognizer()


@pytest.fixture(scope="session")
def postgres():
    with running_postgres() as folder:
        yield folder
