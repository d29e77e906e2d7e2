"""The scheduler's Prometheus endpoint."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tdroute.model.errors import InvalidInput, TdrouteError, missing_extra, quoted
from tdroute.scheduler.loop import CycleRecord
from tdroute.service.database import Database

_STATUS = {
    "age_seconds": ("tdroute_trees_age_seconds", "Seconds since the tree set was published"),
    "stale": ("tdroute_trees_stale", "1 if the tree set is stale"),
    "root_count": ("tdroute_trees_roots", "Roots in the published run"),
    "feed_silent": ("tdroute_feed_silent", "1 if the network's feed has gone silent"),
}


class _StatusCollector:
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
        blocked.add_metric(
            (str(holder.blocking_pid or ""), str(holder.blocked_by)) if holder else ("", ""), bool(holder)
        )
        yield blocked


@contextmanager
def serving(address: str, database: Database) -> Iterator[Callable[[CycleRecord], None]]:
    """Listen on [HOST:]PORT, and lend the function that takes note of a cycle."""
    try:
        import prometheus_client as prometheus
    except ImportError as error:
        raise missing_extra("--metrics", "metrics", "prometheus_client", error) from None
    if not (found := re.fullmatch(r"(?:\[?(.*?)\]?:)?([0-9]{1,5})", address)) or not 0 < int(found[2]) < 2**16:
        raise InvalidInput(f"cannot read --metrics {quoted(address)}; write it as 9187 or 0.0.0.0:9187")
    registry, status = prometheus.CollectorRegistry(), _StatusCollector(database)
    registry.register(status)
    prometheus.ProcessCollector(registry=registry)
    cycles, errors, skipped = (
        prometheus.Counter(f"tdroute_{name}", meaning, registry=registry)
        for name, meaning in (("cycles", "Cycles run"), ("errors", "Failures"), ("skipped_ticks", "Ticks overrun"))
    )
    seconds = prometheus.Gauge("tdroute_cycle_seconds", "The last cycle's duration", registry=registry)
    phases = prometheus.Gauge("tdroute_phase_seconds", "The last cycle's phases", ["phase"], registry=registry)

    def observe(record: CycleRecord) -> None:
        seconds.set(record.seconds)
        for phase, duration in record.phases.items():
            phases.labels(phase).set(duration)
        errors.inc(len(record.errors))
        skipped.inc(record.skipped_ticks)
        cycles.inc()

    try:
        server, _ = prometheus.start_http_server(int(found[2]), found[1] or "127.0.0.1", registry)
    except OSError as error:
        raise InvalidInput(f"cannot listen on {quoted(address)}: {error.strerror}; choose another port") from None
    try:
        yield observe
    finally:
        server.shutdown()
        server.server_close()
