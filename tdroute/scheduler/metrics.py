"""The scheduler's Prometheus endpoint."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tdroute.model.errors import InvalidInput, missing_extra, quoted
from tdroute.scheduler.loop import CycleRecord
from tdroute.service.database import Database
from tdroute.service.monitoring import StatusCollector


@contextmanager
def serving(address: str, database: Database) -> Iterator[Callable[[CycleRecord], None]]:
    """Listen on [HOST:]PORT, and lend the function that takes note of a cycle."""
    try:
        import prometheus_client as prometheus
    except ImportError as error:
        raise missing_extra("--metrics", "metrics", "prometheus_client", error) from None
    host, port = _host_and_port(address)
    registry = prometheus.CollectorRegistry()
    registry.register(StatusCollector(database))
    prometheus.ProcessCollector(registry=registry)
    cycles = prometheus.Counter("tdroute_cycles", "Cycles run", registry=registry)
    errors = prometheus.Counter("tdroute_errors", "Failures", registry=registry)
    skipped = prometheus.Counter("tdroute_skipped_ticks", "Ticks overrun", registry=registry)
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
        server, _ = prometheus.start_http_server(port, host, registry)
    except OSError as error:
        raise InvalidInput(f"cannot listen on {quoted(address)}: {error.strerror}; choose another port") from None
    try:
        yield observe
    finally:
        server.shutdown()
        server.server_close()


def _host_and_port(address: str) -> tuple[str, int]:
    found = re.fullmatch(r"(?:\[?(.*?)\]?:)?([0-9]{1,5})", address)
    if not found or not 0 < int(found[2]) < 2**16:
        raise InvalidInput(f"cannot read --metrics {quoted(address)}; write it as 9187 or 0.0.0.0:9187")
    return found[1] or "127.0.0.1", int(found[2])
