"""Removing what is no longer needed."""

from tdroute.repository import layouts, networks, runs
from tdroute.repository.server import Server


def clean_up(server: Server) -> None:
    """Drop old runs and the debris of interrupted ones."""
    with server.transaction() as connection:
        dropped = runs.drop_old(connection)
        if dropped:
            layouts.drop_unused(connection)
    with server.connect() as connection:
        networks.prune_changes(connection)
        if dropped:
            runs.vacuum(connection)
