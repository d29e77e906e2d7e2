"""Work on the server and its schema rather than on a network."""

import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from typing import Any

from tdroute.model.arguments import as_id
from tdroute.model.errors import DatabaseError
from tdroute.repository import migrate
from tdroute.repository.database import grants, lease
from tdroute.repository.database.embedded import EmbeddedServer, binaries, default_home
from tdroute.repository.database.server import Server
from tdroute.repository.roads import networks
from tdroute.service.database import Database, database_url

_SCRATCH = "live-demo"


def url_for_psql(url: str | None) -> str:
    with closing(Server(database_url(url))) as server:
        with server.connect() as connection:
            is_empty = migrate.current_revision(connection) is None
        if is_empty:
            migrate.migrate(server)
        return server.url


def upgrade(url: str | None) -> tuple[str | None, str]:
    """Migrate, and return the schema's revision before and after."""
    from tdroute.jobs import hours, housekeeping, importing  # they bring in the compiler

    with closing(Server(database_url(url))) as server:
        with server.connect() as connection:
            before = migrate.current_revision(connection)
        migrate.migrate(server)
        housekeeping.update_zones(server)
        if before and before < "0010":
            importing.add_handicaps(server)
        if before and before < "0011":
            hours.work_out_all_again(server)
    return before, migrate.revisions()[-1]


def grant(database: Database, access: grants.Access, role: str) -> None:
    with database._server.transaction() as connection:
        grants.grant(connection, access, as_id(role, "role name"))


def scheduler_is_running(database: Database) -> bool:
    with database._server.connect() as connection:
        return lease.is_held(connection)


def stop_embedded() -> bool:
    _stop_scratch_server()
    return EmbeddedServer(default_home()).stop()


@contextmanager
def scratch_server() -> Iterator[str]:
    """The URL of a second embedded server, which is deleted afterwards. Its folder is fixed, so none is left behind."""
    _stop_scratch_server()
    try:
        yield EmbeddedServer(default_home() / _SCRATCH).start()
    finally:
        _stop_scratch_server()


def _stop_scratch_server() -> None:
    if (folder := default_home() / _SCRATCH).exists():
        EmbeddedServer(folder).stop()
        shutil.rmtree(folder)


def describe_networks(database: Database) -> list[dict[str, Any]]:
    described = []
    with database._server.transaction("REPEATABLE READ") as connection:
        for name in networks.names(connection):
            row = networks.get(connection, name)
            nodes, zones, links = networks.sizes(connection, row.id)
            described.append({"network": name, "nodes": nodes, "zones": zones, "links": links, **asdict(row.settings)})
    return described


def query(database: Database, text: str) -> tuple[list[str], list[tuple[Any, ...]]]:
    """The column names and rows of one of tdroute's own example queries."""
    with database._server.connect() as connection:
        cursor = connection.execute(text, binary=True)
        return [column.name for column in cursor.description or []], cursor.fetchall()


def embedded_psql() -> str:
    try:
        return str(binaries() / "psql")
    except DatabaseError:
        return "psql"
