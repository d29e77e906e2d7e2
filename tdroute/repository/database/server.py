"""Connections to PostgreSQL, with the driver's errors turned into tdroute's."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from tdroute.model.errors import (
    ConnectionLost,
    DatabaseError,
    InvalidInput,
    NotFound,
    NotPossibleNow,
    TdrouteError,
    quoted,
)
from tdroute.repository.database.pool import Connection as Connection
from tdroute.repository.database.pool import Pool, is_ready

if TYPE_CHECKING:
    from sqlalchemy import Engine

_DEFAULTS = {
    "connect_timeout": 10,
    "fallback_application_name": "tdroute",
    "keepalives_idle": 15,
    "keepalives_interval": 5,
    "keepalives_count": 3,
}
_TIMEOUTS = {"25P03": "idle_in_transaction_session_timeout", "25P04": "transaction_timeout"}
# tdroute computes between statements, and compiles on first use, so a tighter limit on idling is raised to a minute.
_TRANSACTION_SETTINGS = """SET LOCAL array_nulls = on;
    SELECT set_config('idle_in_transaction_session_timeout', '1min', true)
    WHERE current_setting('idle_in_transaction_session_timeout')::interval BETWEEN '1 ms' AND '1 min'"""


def one(connection: Connection, query: Any, parameters: Any = None) -> tuple[Any, ...]:
    """The row of a query that always gives one."""
    return connection.execute(query, parameters, binary=True).fetchall()[0]


def bare_row(connection: Connection, query: bytes, parameters: list[bytes | None]) -> list[bytes | None]:
    """Like `one` without a cursor, for what every question asks. It takes text, and gives binary values."""
    wire = connection.pgconn
    wire.send_query_params(query, parameters, result_format=psycopg.pq.Format.BINARY)
    while wire.flush():
        is_ready(wire.socket, 1, to_write=True)
        wire.consume_input()
    results = []
    while True:
        while wire.is_busy():
            is_ready(wire.socket, 1)
            wire.consume_input()
        if (result := wire.get_result()) is None:
            break
        results.append(result)
    if results[0].status != psycopg.pq.ExecStatus.TUPLES_OK:
        raise psycopg.errors.error_from_result(results[0])
    return [results[0].get_value(0, column) for column in range(results[0].nfields)]


class Server:
    """A pool of connections. They prepare no statements and keep no state, as PgBouncer requires."""

    def __init__(self, url: str) -> None:
        self.url = re.sub(r"^(postgres(?:ql)?)\+\w+://", r"\1://", url)
        self._parameters = _parse(self.url)
        self._pool = Pool(lambda: self._connect(autocommit=True))

    @property
    def interruptions(self) -> int:
        """Caches start over when this changes, as the server may be another one."""
        return self._pool.interruptions

    @cached_property
    def engine(self) -> "Engine":
        """For Alembic."""
        from sqlalchemy import NullPool, create_engine

        return create_engine(
            "postgresql+psycopg://", creator=lambda: self._connect(), poolclass=NullPool, use_native_hstore=False
        )

    def _connect(self, autocommit: bool = False) -> Connection:
        return psycopg.connect(**self._parameters, prepare_threshold=None, autocommit=autocommit)

    @contextmanager
    def errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if isinstance(cause := getattr(error, "orig", error), psycopg.Error):  # SQLAlchemy wraps the driver's
                raise self._translate(cause) from None
            raise

    @contextmanager
    def connect(self) -> Iterator[Connection]:
        """A connection on which each statement commits by itself."""
        with self.errors():
            connection = self._pool.take()
            try:
                yield connection
            finally:
                self._pool.give_back(connection)

    def quick_row(self, query: bytes, parameters: list[bytes | None]) -> list[bytes | None]:
        """`bare_row` on any connection."""
        try:
            connection = self._pool.take(checked=False)
            try:
                return bare_row(connection, query, parameters)
            finally:
                self._pool.give_back(connection)
        except psycopg.Error as error:
            raise self._translate(error) from None

    @contextmanager
    def transaction(self, isolation: str = "READ COMMITTED") -> Iterator[Connection]:
        with self.connect() as connection, connection.transaction():
            connection.execute(f"SET TRANSACTION ISOLATION LEVEL {isolation}; {_TRANSACTION_SETTINGS}".encode())
            yield connection

    @contextmanager
    def brief_transaction(self) -> Iterator[Connection]:
        """For work that others wait for: the server ends it if this process stalls."""
        with self.transaction() as connection:
            connection.execute("SET LOCAL idle_in_transaction_session_timeout = '20s'")
            yield connection

    def close(self) -> None:
        self._pool.close()

    def _translate(self, error: psycopg.Error) -> TdrouteError:
        hint = f"; {error.diag.message_hint}" if error.diag.message_hint else ""
        message = " ".join(((error.diag.message_primary or str(error)) + hint).split())
        if isinstance(error, psycopg.errors.NoDataFound):
            return NotFound(message)
        if isinstance(error, psycopg.errors.InvalidParameterValue):
            return InvalidInput(message)
        if isinstance(error, psycopg.errors.InsufficientPrivilege):
            return NotPossibleNow(f"{message}; connect as the schema's owner, or see `tdroute db grant`")
        if isinstance(error, psycopg.errors.LockNotAvailable):
            return NotPossibleNow(f"{message}; try again")
        if isinstance(error, psycopg.errors.ReadOnlySqlTransaction):
            return NotPossibleNow(f"{message}; this server or session only reads, so connect to the primary")
        if isinstance(error, psycopg.errors.SerializationFailure) and "recovery" in message:
            return ConnectionLost(f"{message}; try again, or turn on the standby's hot_standby_feedback")
        if error.sqlstate in _TIMEOUTS:
            return ConnectionLost(f"PostgreSQL ended the transaction after its {_TIMEOUTS[error.sqlstate]}; raise that")
        state = error.sqlstate or ("08" if isinstance(error, psycopg.OperationalError) else "")
        if state.startswith(("08", "57P")):
            return ConnectionLost(f"cannot reach PostgreSQL: {message}; check the server and the database URL")
        return DatabaseError(f"PostgreSQL refused: {message}")


def _parse(url: str) -> dict[str, Any]:
    # libpq quotes what it cannot parse, and puts part of an unescaped password into other fields,
    # from where it would reach an error message. So its own words are never shown.
    try:
        given = conninfo_to_dict(url)
        ports = str(given.get("port") or "")
        spilled = any("@" in str(given.get(key, ""))[1:] for key in ("host", "dbname")) and "://" in url
        if spilled or not re.fullmatch(r"[\d,]*", ports):
            raise ValueError
    except (psycopg.Error, ValueError) as error:
        if parameter := _unknown_parameter(url, str(error)):
            cure = "remove it, or use one of libpq's, such as sslmode or options"
            raise InvalidInput(f"the database URL has the unknown parameter {quoted(parameter)}; {cure}") from None
        raise InvalidInput(
            "cannot read the database URL; write postgresql://USER:PASSWORD@HOST:PORT/DATABASE, "
            "with any @, / or % in the password percent-encoded"
        ) from None
    defaults = {key: value for key, value in _DEFAULTS.items() if f"PG{key.upper()}" not in os.environ}
    return {**defaults, **given, "client_encoding": "UTF8"}


def _unknown_parameter(url: str, complaint: str) -> str | None:
    """The parameter that libpq did not know. It is not named where it might be the rest of a password."""
    found = re.search(r'invalid (?:URI query parameter:|connection option) "(\w+)"', complaint)
    if not found or ("://" in url and not url.startswith("postgres")):
        return None
    before, _, after = url.rpartition(f"{found[1]}=")
    if "password" in before:
        return "(after the password)"
    return None if "@" in after else found[1]
