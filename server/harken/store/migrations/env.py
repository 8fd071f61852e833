"""The script through which Alembic runs migrations."""

from alembic import context

from harken.store.schema import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()
