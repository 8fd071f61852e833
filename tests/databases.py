"""A real PostgreSQL server for the tests."""

import os
import shutil
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa

from support import need_tool


@contextmanager
def running_postgres():
    """The folder of the socket of a PostgreSQL server that the tests start."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"))  # Not on the path there.
    control = debian[-1] if debian else need_tool("pg_ctl")
    user = "postgres" if os.geteuid() == 0 else None  # It refuses to run as root.
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(*arguments):
            command = [control, "--silent", "-D", Path(folder, "data"), *arguments]
            subprocess.run(command, check=True, user=user, cwd=folder)

        run("initdb", "-o", "--no-sync --auth=trust --username=harken --encoding=UTF8 --no-locale")
        run("start", "-l", "log", "-o", f"-h '' -k {folder} -c fsync=off")
        try:
            yield folder
        finally:
            run("stop", "--mode=immediate")


def new_database(folder):
    """Its URL."""
    template, name = f"postgresql+psycopg://harken@/{{}}?host={folder}", f"test_{uuid.uuid4().hex}"
    server = sa.create_engine(
        template.format("postgres"), isolation_level="AUTOCOMMIT", poolclass=sa.NullPool
    )
    with server.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
    return template.format(name)
