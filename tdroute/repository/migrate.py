"""Set up, check and upgrade the schema."""

import re
import threading
import warnings
from pathlib import Path
from typing import cast

from tdroute.model.errors import DatabaseError, TdrouteWarning
from tdroute.repository.database import schema_lock
from tdroute.repository.database.server import Connection, Server, one

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the migrations inside the package; a checkout keeps them at the top.
FOLDER = _PACKAGE / "_migrations" if (_PACKAGE / "_migrations").is_dir() else _PACKAGE.parent / "migrations"
_LOCK = 0x7464726F757465  # "tdroute"
_ALEMBIC = threading.Lock()  # its context is global
_OLDEST_SERVER = 150000
# Under Alembic's own name, a user's Alembic finds this table when the schema is on their search path.
REVISION_TABLE, _FIRST_REVISION_TABLE = "tdroute_revision", "alembic_version"
_FIRST_RELEASE = "0004"
_PLAIN_SESSION = """SET LOCAL search_path = pg_catalog; SET LOCAL standard_conforming_strings = on;
    SET LOCAL quote_all_identifiers = off; SET LOCAL idle_in_transaction_session_timeout = '5min'"""
# By default a role's own schema comes first, so the tables of a role called tdroute would land in ours.
_OWN_TABLES_IN_PUBLIC = """DO $$ BEGIN
    IF session_user = 'tdroute' AND has_schema_privilege(to_regnamespace('public'), 'CREATE')
        AND (SELECT reset_val = boot_val FROM pg_settings WHERE name = 'search_path')
    THEN
        EXECUTE 'ALTER ROLE tdroute IN DATABASE ' || quote_ident(current_database())
            || ' SET search_path = public, tdroute';
    END IF;
END $$"""


def revisions() -> list[str]:
    # Read from the file names, since importing Alembic would slow down every command.
    return sorted(path.name.partition("_")[0] for path in (FOLDER / "versions").glob("[0-9]*.py"))


def current_revision(connection: Connection) -> str | None:
    query = (
        "SELECT max(tablename::text) FROM pg_catalog.pg_tables WHERE schemaname = 'tdroute' AND tablename IN (%s, %s)"
    )
    (table,) = one(connection, query, [REVISION_TABLE, _FIRST_REVISION_TABLE])
    if not table:
        return None
    revision: str | None = one(connection, f"SELECT max(version_num) FROM tdroute.{table}")[0]
    return revision


def ensure_current(server: Server) -> None:
    """Set up an empty database. Refuse any other schema than this version's."""
    current = _known_revision(server)
    if current is None:
        migrate(server)
    elif current != revisions()[-1]:
        raise DatabaseError(
            f"the database has schema {current}, but this tdroute needs {revisions()[-1]}; run `tdroute db upgrade`"
        )


def migrate(server: Server, target: str = "head") -> None:
    """Move to `target`, up or down, in one transaction."""
    from alembic import command
    from alembic.config import Config

    current = _known_revision(server)
    config = Config()
    config.set_main_option("script_location", str(FOLDER).replace("%", "%%"))
    with _ALEMBIC, server.errors(), server.engine.connect() as connection:
        config.attributes["connection"] = connection.execution_options(isolation_level="READ COMMITTED")
        connection.exec_driver_sql(_PLAIN_SESSION)
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_LOCK})")
        # CREATE SCHEMA IF NOT EXISTS needs a right that the owner of a schema made for it may lack.
        if not connection.exec_driver_sql("SELECT to_regnamespace('tdroute')").scalar():
            connection.exec_driver_sql("CREATE SCHEMA tdroute")
        wanted = revisions()[-1] if target == "head" else target
        if current not in (None, wanted):
            schema_lock.take(cast(Connection, connection.connection.driver_connection))
        connection.exec_driver_sql(_OWN_TABLES_IN_PUBLIC)
        connection.exec_driver_sql(_renaming(_FIRST_REVISION_TABLE, REVISION_TABLE))
        is_down = target == "base" or (target != "head" and target < (current or ""))
        if is_down:
            command.downgrade(config, target)
        else:
            command.upgrade(config, target)
        if target == "head":
            connection.exec_driver_sql("SELECT tdroute._make_room_for_positions()")
        elif target <= _FIRST_RELEASE:
            connection.exec_driver_sql(_renaming(REVISION_TABLE, _FIRST_REVISION_TABLE))
        connection.commit()


def _renaming(table: str, name: str) -> str:
    return f"""DO $$ BEGIN
        IF to_regclass('tdroute.{name}') IS NULL THEN ALTER TABLE IF EXISTS tdroute.{table} RENAME TO {name}; END IF;
    END $$"""


def run_script(name: str) -> None:
    """Run one of a revision's SQL files."""
    script = _script(name)
    revision = name[: len(_FIRST_RELEASE)]
    if revision > _FIRST_RELEASE:
        _move_out_of_the_way(re.findall(r"^CREATE (?:TABLE|VIEW) tdroute\.(\w+)", script, re.MULTILINE))
    _execute(script)


def _move_out_of_the_way(names: list[str]) -> None:
    """Under the first release, the tables of a role called tdroute landed in this schema."""
    from alembic import op

    for name in names:
        if op.get_bind().exec_driver_sql(f"SELECT to_regclass('tdroute.{name}')").scalar():
            _execute(f"ALTER TABLE tdroute.{name} SET SCHEMA public")
            warnings.warn(f"moved your tdroute.{name} to public.{name}, as tdroute needs that name", TdrouteWarning, 2)


def define_again(name: str, *objects: str) -> None:
    """For a downgrade: put functions and views back as an earlier SQL file defined them."""
    for wanted in objects:
        pattern = rf"^CREATE (?:OR REPLACE )?(FUNCTION tdroute\.{wanted}\(.*?\$\$;|VIEW tdroute\.{wanted} .*?;)$"
        definition = re.findall(pattern, _script(name), re.DOTALL | re.MULTILINE)[0]  # any other is a twin
        if definition.startswith("VIEW"):  # a replacement cannot take columns away
            _execute(f"DROP VIEW tdroute.{wanted}")
        _execute(f"CREATE OR REPLACE {definition}")


def _script(name: str) -> str:
    return (FOLDER / "sql" / name).read_text(encoding="utf-8")


def _execute(script: str) -> None:
    from alembic import op

    op.get_bind().exec_driver_sql(script, execution_options={"no_parameters": True})


def _known_revision(server: Server) -> str | None:
    with server.connect() as connection:
        if connection.info.server_version < _OLDEST_SERVER:
            raise DatabaseError(f"the server is PostgreSQL {connection.info.server_version // 10000}; use 15 or later")
        current = current_revision(connection)
    if current is not None and current not in revisions():
        raise DatabaseError(f"the database has schema {current}, which is from a newer tdroute; install that")
    return current
