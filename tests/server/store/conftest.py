from contextlib import closing

import pytest
import sqlalchemy as sa

from databases import new_database
from harken.store import Store


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, tmp_path):
    """Of a database that is empty, or does not exist yet."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/harken.db"
    return new_database(request.getfixturevalue("postgres"))


@pytest.fixture
def store(url):
    with closing(Store(url)) as opened:
        yield opened


@pytest.fixture
def engine(url):
    """The same database, behind the store's back."""
    return sa.create_engine(url, poolclass=sa.NullPool)
