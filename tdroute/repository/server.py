"""Connections to PostgreSQL, with the driver's errors turned into tdroute's."""

import os
import re
import select
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import psycopg
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import Engine, create_engine, event, exc

from tdroute.model.errors import DatabaseError, InvalidInput, NotFound, TdrouteError, quoted

Connection = psycopg.Connection[tuple[Any, ...]]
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


class ConnectionLost(DatabaseError):
    """The server went away. Whatever was not committed is undone."""


class NotPossibleNow(DatabaseError):
    """A lock or a right was lacking. Optional work can be left to a later cycle."""


def one(connection: Connection, query: Any, parameters: Any = None) -> tuple[Any, ...]:
    """The row of a query that always gives one."""
    return connection.execute(query, parameters, binary=True).fetchall()[0]


class Server:
    """A pool of connections. They prepare no statements and keep no state, as PgBouncer requires."""

    def __init__(self, url: str) -> None:
        self.url = re.sub(r"^(postgres(?:ql)?)\+\w+://", r"\1://", url)
        self.interruptions = 0  # caches start over when this changes, as the server may be another one
        self._parameters = _parse(self.url)
        self.engine: Engine = create_engine(
            "postgresql+psycopg://",
            creator=self._connect,
            pool_size=8,
            max_overflow=24,
            pool_timeout=300,
            pool_use_lifo=True,
            use_native_hstore=False,
        )
        event.listen(self.engine, "checkout", self._discard_if_closed)
        self._process = os.getpid()

    def _connect(self) -> Connection:
        return psycopg.connect(**self._parameters, prepare_threshold=None)

    def _discard_if_closed(self, connection: Connection, *_: object) -> None:
        # An idle connection has nothing to read unless the server said goodbye. This costs no round trip.
        if connection.closed or _is_readable(connection.fileno()):
            self.interruptions += 1
            raise exc.InvalidatePoolError

    @contextmanager
    def errors(self) -> Iterator[None]:
        try:
            yield
        except exc.DBAPIError as error:
            raise self._translate(cast(psycopg.Error, error.orig)) from None
        except psycopg.Error as error:
            raise self._translate(error) from None
        except exc.TimeoutError:
            raise DatabaseError("all database connections stayed busy for five minutes; use fewer threads") from None

    @contextmanager
    def connect(self) -> Iterator[Connection]:
        """A connection on which each statement commits by itself."""
        if self._process != os.getpid():  # after a fork, the pooled sockets are still the parent's
            self._process = os.getpid()
            self.engine.dispose(close=False)
        with self.errors():
            pooled = self.engine.raw_connection()
            connection = cast(Connection, pooled.driver_connection)
            try:
                if not connection.autocommit:
                    connection.autocommit = True
                yield connection
            finally:
                if connection.info.transaction_status != psycopg.pq.TransactionStatus.IDLE:
                    self.interruptions += connection.broken
                    pooled.invalidate()
                pooled.close()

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
        self.engine.dispose(close=self._process == os.getpid())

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


def _is_readable(socket: int) -> bool:
    if not hasattr(select, "poll"):  # Windows; elsewhere select() fails on descriptors above 1023
        return bool(select.select([socket], [], [], 0)[0])
    poller = select.poll()
    poller.register(socket, select.POLLIN)
    return bool(poller.poll(0))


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
    return "(after the password)" if "password" in before else None if "@" in after else found[1]
