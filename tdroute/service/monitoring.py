"""The state of the database, for Prometheus."""

from collections.abc import Iterator
from typing import Any

from tdroute.model.errors import TdrouteError
from tdroute.service.database import Database

_STATUS = {
    "age_seconds": ("tdroute_trees_age_seconds", "Seconds since the tree set was published"),
    "stale": ("tdroute_trees_stale", "1 if the tree set is stale"),
    "root_count": ("tdroute_trees_roots", "Roots in the published run"),
    "feed_silent": ("tdroute_feed_silent", "1 if the network's feed has gone silent"),
}


class StatusCollector:
    """Reads the database at each scrape, so that a stuck or standby scheduler still tells the truth."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def collect(self) -> Iterator[Any]:
        from prometheus_client.core import GaugeMetricFamily

        try:
            rows, is_up = self._database.status(), True
        except TdrouteError:
            rows, is_up = [], False
        yield GaugeMetricFamily("tdroute_database_up", "1 if PostgreSQL answers", value=is_up)
        for column, (name, meaning) in _STATUS.items():
            family = GaugeMetricFamily(name, meaning, labels=("network", "tree_set"))
            for row in rows:
                if (value := getattr(row, column)) is not None:
                    family.add_metric((row.network, row.tree_set), value)
            yield family
        blocked = GaugeMetricFamily(
            "tdroute_space_blocked", "1 while a transaction holds the space of old trees", labels=("pid", "holder")
        )
        holder = next((row for row in rows if row.blocked_by), None)
        if holder:
            blocked.add_metric((str(holder.blocking_pid or ""), str(holder.blocked_by)), 1)
        else:
            blocked.add_metric(("", ""), 0)
        yield blocked
