"""Alembic migrations. `versions/` has a file for each change of the schema, from 0001 on."""

import threading
from pathlib import Path

from alembic import command
from alembic.config import Config
from sqlalchemy import Connection

# Alembic keeps the migration in progress in module globals.
_migrating = threading.Lock()


def upgrade(connection: Connection) -> None:
    """Bring the schema up to date inside the caller's transaction, and so all or nothing."""
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    with _migrating:
        command.upgrade(config, "head")
