"""Removing what is no longer needed, and keeping the history in monthly partitions."""

from collections import Counter
from contextlib import suppress
from datetime import date

from tdroute.model.errors import ConnectionLost, DatabaseError, NotPossibleNow
from tdroute.repository.costs import bookings, cost_curves, incidents
from tdroute.repository.database import zones
from tdroute.repository.database.server import Server
from tdroute.repository.roads import change_log, networks
from tdroute.repository.traffic import history_upkeep, positions, segments
from tdroute.repository.trees import layouts, runs, tree_space


def clean_up(server: Server) -> None:
    """Drop old runs, the debris of interrupted ones, and positions and measurements past their retention.

    A step that fails keeps no other from running. The first failure is raised afterwards.
    """
    failures = []
    for step in (
        _expire_positions,
        _drop_old_runs,
        _prune_logs,
        _prune_closures,
        _partition,
        _expire_history,
        update_zones,
    ):
        try:
            step(server)
        except ConnectionLost:
            raise
        except DatabaseError as failure:
            failures.append(failure)
    if failures:
        raise failures[0]


def _drop_old_runs(server: Server) -> None:
    with server.brief_transaction() as connection:
        if not runs.drop_old(connection):
            return
        layouts.drop_unused(connection)
    with server.connect() as connection:
        tree_space.vacuum(connection)
        pages = tree_space.pages_to_keep(connection)
    if pages is not None:
        with server.brief_transaction() as connection:
            tree_space.move_forward(connection, pages)
        with server.connect() as connection:
            tree_space.vacuum(connection, shrink=True)


def _prune_logs(server: Server) -> None:
    with server.connect() as connection:
        change_log.prune_changes(connection)
        history_upkeep.prune_rejected(connection)


def _partition(server: Server) -> None:
    with server.connect() as connection:
        counted_at = change_log.current_snapshot(connection)
        crowded = history_upkeep.crowded_months(connection)
    if _add_partitions(server, crowded):  # else the changes stay unseen, and the next clean-up tries again
        with server.connect() as connection:
            change_log.mark_changes_seen(connection, counted_at)


def _expire_positions(server: Server) -> None:
    """First and in full, as they are personal data. So are bookings."""
    with server.connect() as connection:
        bookings.delete_expired(connection)
        for network_id, cutoff in networks.cutoffs(connection, "position_retention_days").items():
            while positions.delete_expired(connection, network_id, cutoff):
                pass


def _prune_closures(server: Server) -> None:
    with server.brief_transaction() as connection:
        for network_id in networks.ids(connection):
            incidents.prune_speed_file_closures(connection, network_id)


def _expire_history(server: Server) -> None:
    with server.connect() as connection:
        cutoffs = networks.cutoffs(connection, "retention_days")
    if cutoffs:
        drop_expired_partitions(server)
    with server.connect() as connection:
        for network_id, cutoff in cutoffs.items():
            history_upkeep.delete_expired_rows(connection, network_id, cutoff)
            cost_curves.delete_expired_forecasts(connection, network_id, cutoff)
            segments.delete_expired_readings(connection, network_id, cutoff)


def update_zones(server: Server) -> None:
    with server.connect() as connection:
        outdated = zones.outdated(connection)
    for zone in outdated:
        with server.brief_transaction() as connection:
            zones.store_newest(connection, zone)


def _add_partitions(server: Server, months: list[date]) -> bool:
    """Returns False if a lock or a right was lacking."""
    if not months:
        return True
    with server.connect() as connection:
        missing = set(months) - set(history_upkeep.partitions(connection))
    try:
        for month in missing:
            with server.brief_transaction() as connection:
                history_upkeep.add_partition(connection, month)
            with server.connect() as connection:
                history_upkeep.vacuum_default(connection)
    except NotPossibleNow:
        return False
    return True


def make_room(server: Server, months: Counter[date]) -> None:
    """Before a load of so many rows a month into the history."""
    _add_partitions(server, [month for month, count in months.items() if count >= history_upkeep.PARTITION_ROWS])


def drop_expired_partitions(server: Server) -> None:
    """Those of months that are past their retention, or past and without rows."""
    with server.connect() as connection:
        expired = [
            month for month in history_upkeep.partitions(connection) if history_upkeep.is_expired(connection, month)
        ]
    for month in expired:
        with suppress(NotPossibleNow), server.brief_transaction() as connection:
            history_upkeep.drop_expired_partition(connection, month)
