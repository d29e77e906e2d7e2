"""Plans that do not depend on statistics.

PostgreSQL expects no rows of a network that its statistics lack, and then any plan looks cheap to it. So a query here
leaves it no bad one:

- A join of whole tables runs under `hash_joins`.
- A lookup by key is a subquery of its own, with `LATERAL` and `OFFSET 0`.
- Of two indexes that could serve a lookup, the wrong one starts with the network. `network_id + 0` rules it out, and so
  does an order that it cannot give under `in_index_order`.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from tdroute.repository.database.pool import Connection


def hash_joins(connection: Connection) -> AbstractContextManager[None]:
    return _with_settings(connection, enable_nestloop="off")


def in_index_order(connection: Connection) -> AbstractContextManager[None]:
    return _with_settings(connection, enable_sort="off", enable_incremental_sort="off")


def forget_plans(connection: Connection) -> None:
    """Call this before writing many rows. Foreign keys keep their plans, which may be from when a table was small."""
    connection.execute("DISCARD PLANS")


def cascading(connection: Connection) -> AbstractContextManager[None]:
    """For deleting many rows that others refer to. The lookups are planned once, and for no network in particular."""
    forget_plans(connection)
    return _with_settings(connection, plan_cache_mode="force_generic_plan")


@contextmanager
def _with_settings(connection: Connection, **settings: str) -> Iterator[None]:
    settings["jit"] = "off"  # a method that is off but needed looks costly enough to compile
    with connection.transaction():
        connection.execute("; ".join(f"SET LOCAL {name} = {value}" for name, value in settings.items()).encode())
        yield
        connection.execute("; ".join(f"SET LOCAL {name} TO DEFAULT" for name in settings).encode())
