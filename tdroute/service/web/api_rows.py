"""Rows that the JSON API reads and writes through the public SQL, so that a reader's or a feed's role is enough."""

import time
from collections.abc import Mapping
from typing import Any

from tdroute.model.arguments import as_id
from tdroute.model.clock.times import to_datetime, to_seconds
from tdroute.model.errors import InvalidInput
from tdroute.repository.traffic import feed_views
from tdroute.repository.trees import published
from tdroute.service.network.network import Network


def stored_path(network: Network, origin: str, destination: str, tree_set: str) -> list[dict[str, Any]]:
    names = as_id(origin, "node id"), as_id(destination, "node id"), as_id(tree_set, "tree set name")
    with network._server.connect() as connection:
        return published.path(connection, network.name, *names)


def insert(network: Network, view: feed_views.View, rows: Mapping[int, dict[str, Any]]) -> tuple[int, list[str]]:
    """Add numbered rows as a feed does in SQL. Returns how many were new, and what was unusable."""
    zone, now = network.settings.tzinfo, time.time()
    timed, problems = [], []
    for number, row in rows.items():
        try:
            instant = now if row["observed_at"] is None else to_seconds(row["observed_at"], zone)
            timed.append(row | {"observed_at": to_datetime(instant, zone)})
        except InvalidInput as error:
            problems.append(f"unusable {view} in row {number}: observed_at: {error}")
    with network._server.connect() as connection:
        count, warnings = feed_views.insert(connection, view, network.name, timed)
    return count, problems + warnings
