"""The PostgreSQL that the tests run on."""

import os
import shutil
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import psycopg

from tdroute.repository.database.embedded import EmbeddedServer, _leave_root, binaries

PROGRAMS = os.environ.get("TDROUTE_TEST_POSTGRES_BIN")


def start(cleanup: ExitStack):
    """The server's URL and where it came from."""
    if url := os.environ.get("TDROUTE_TEST_DATABASE_URL"):
        return url, "TDROUTE_TEST_DATABASE_URL"
    if _docker_answers():
        from testcontainers.community.postgres import PostgresContainer

        container = cleanup.enter_context(PostgresContainer("postgres:17", driver="psycopg"))
        return container.get_connection_url().replace("+psycopg", ""), "testcontainers"
    home = Path(tempfile.mkdtemp(prefix="tdroute-test-"))
    cleanup.callback(shutil.rmtree, home, ignore_errors=True)
    server = embedded(home)
    cleanup.callback(server.stop, "immediate")
    with psycopg.connect(url := server.start(), autocommit=True) as connection:
        connection.execute("ALTER SYSTEM SET fsync = off")  # the tests of crashes have servers of their own
        connection.execute("SELECT pg_reload_conf()")
    return url, PROGRAMS or "embedded"


def embedded(home):
    return EmbeddedServer(home, Path(PROGRAMS) if PROGRAMS else None)


def standby_of(url, home):
    """A hot standby of the server at `url`, not yet started."""
    server = embedded(home)
    server.folder.mkdir(parents=True, mode=0o700)
    backup = [program("pg_basebackup"), "-d", url, "-D", server.data, "--write-recovery-conf", "--checkpoint=fast"]
    subprocess.run([*_leave_root(), *backup, "--no-sync"], check=True, cwd="/")
    return server


def program(name):
    """One of PostgreSQL's programs, of the version that the tests run on."""
    return Path(PROGRAMS or binaries()) / name


def _docker_answers():
    import docker

    if PROGRAMS:
        return False
    try:
        return docker.from_env(timeout=3).ping()
    except (docker.errors.DockerException, OSError):
        return False
