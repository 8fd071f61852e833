import pytest
from hypothesis import settings

import harken

settings.register_profile("harken", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("harken")


@pytest.fixture(scope="session")
def recognizer():
    return harken.Recognizer()
