"""Rows that the JSON API reads and writes through the public SQL, so that a reader's or a feed's role is enough."""

import time
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from tdroute.model.arguments import as_id
from tdroute.model.clock.times import to_datetime, to_seconds
from tdroute.repository.traffic import feed_views
from tdroute.repository.trees import published
from tdroute.service.network.network import Network


def stored_path(network: Network, origin: str, destination: str, tree_set: str) -> list[dict[str, Any]]:
    names = as_id(origin, "node id"), as_id(destination, "node id"), as_id(tree_set, "tree set name")
    with network._server.connect() as connection:
        return published.path(connection, network.name, *names)


def insert(network: Network, view: feed_views.View, rows: Sequence[dict[str, Any]]) -> tuple[int, list[str]]:
    """Add rows as a feed does in SQL, so that its role is enough. Returns how many were new, and what was unusable."""
    zone, now = network.settings.tzinfo, time.time()

    def instant(given: str | None) -> datetime:
        return to_datetime(now if given is None else to_seconds(given, zone), zone)

    timed = [row | {"observed_at": instant(row["observed_at"])} for row in rows]
    with network._server.connect() as connection:
        return feed_views.insert(connection, view, network.name, timed)
