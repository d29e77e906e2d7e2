"""Removing what is no longer needed, and keeping the history in monthly partitions."""

from contextlib import suppress
from datetime import date

from tdroute.repository import costs, layouts, measurements, networks, runs
from tdroute.repository.server import NotPossibleNow, Server


def clean_up(server: Server) -> None:
    """Drop old runs, the debris of interrupted ones, and measurements past their retention."""
    with server.brief_transaction() as connection:
        dropped = runs.drop_old(connection)
        if dropped:
            layouts.drop_unused(connection)
    with server.connect() as connection:
        if dropped:
            runs.vacuum(connection)
        crowded, expires = measurements.crowded_months(connection), measurements.has_retention(connection)
        networks.prune_changes(connection)
        measurements.prune_rejected(connection)
    add_partitions(server, crowded)
    if expires:
        expire(server)


def add_partitions(server: Server, months: list[date]) -> None:
    if not months:
        return
    with server.connect() as connection:
        missing = set(months) - set(measurements.partitions(connection))
    for month in missing:
        with suppress(NotPossibleNow):
            with server.brief_transaction() as connection:
                measurements.add_partition(connection, month)
            with server.connect() as connection:
                measurements.vacuum_default(connection)


def expire(server: Server) -> None:
    """Drop what is past its retention, and past months that hold no rows."""
    with server.connect() as connection:
        expired = [month for month in measurements.partitions(connection) if measurements.is_expired(connection, month)]
    for month in expired:
        with suppress(NotPossibleNow), server.brief_transaction() as connection:
            measurements.drop_expired_partition(connection, month)
    with server.connect() as connection:
        measurements.delete_expired_rows(connection)
        costs.delete_expired_forecasts(connection)
