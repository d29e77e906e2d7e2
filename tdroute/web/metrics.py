"""The whole server's metrics, whichever worker is asked."""

from bisect import bisect_left
from collections.abc import Iterator

import numpy as np
from prometheus_client import Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.utils import floatToGoString

from tdroute.web.admission.tallies import BUCKET_SECONDS, SERVICES, Tallies

_NUMBERS = {service: number for number, service in enumerate(SERVICES)}


class Metrics:
    def __init__(self, tallies: Tallies) -> None:
        self._tallies = tallies

    def note_reply(self, service: str, status: int, seconds: float) -> None:
        tallies, own, number = self._tallies, self._tallies.own, _NUMBERS.get(service, -1)
        tallies.replies[own, number, status] += 1
        tallies.buckets[own, number, bisect_left(BUCKET_SECONDS, seconds)] += 1
        tallies.seconds[own, number] += seconds

    def note_dropped(self, service: str) -> None:
        self._tallies.dropped[self._tallies.own, _NUMBERS.get(service, -1)] += 1

    def collect(self) -> Iterator[Metric]:
        tallies = self._tallies
        started_at = float(tallies.started_at[tallies.started_at > 0].min())
        yield self._replies(started_at)
        yield self._seconds(started_at)
        yield self._dropped(started_at)
        count = int(tallies.working.sum() + tallies.waiting.sum())
        yield GaugeMetricFamily("tdroute_http_open", "Requests being answered or waiting", count)
        yield GaugeMetricFamily("tdroute_http_workers", "Workers that are ready", int(tallies.is_ready.sum()))
        yield from self._processes()

    def _replies(self, started_at: float) -> Metric:
        family = CounterMetricFamily("tdroute_http_requests", "Requests answered", labels=("service", "status"))
        counts = self._tallies.replies.sum(axis=0)
        for service, status in np.argwhere(counts).tolist():
            family.add_metric((SERVICES[service], str(status)), counts[service, status], started_at)
        return family

    def _seconds(self, started_at: float) -> Metric:
        family = HistogramMetricFamily("tdroute_http_seconds", "Time to answer", labels=("service",))
        counts, sums = self._tallies.buckets.sum(axis=0).cumsum(axis=1), self._tallies.seconds.sum(axis=0)
        for service, within, seconds in zip(SERVICES, counts.tolist(), sums.tolist(), strict=True):
            if within[-1]:
                buckets = list(zip(map(floatToGoString, BUCKET_SECONDS), within, strict=True))
                family.add_metric((service,), buckets, seconds)
                family.add_sample("tdroute_http_seconds_created", {"service": service}, started_at)
        return family

    def _dropped(self, started_at: float) -> Metric:
        family = CounterMetricFamily("tdroute_http_dropped", "Requests whose client left", labels=("service",))
        for service, count in zip(SERVICES, self._tallies.dropped.sum(axis=0).tolist(), strict=True):
            if count:
                family.add_metric((service,), count, started_at)
        return family

    def _processes(self) -> Iterator[Metric]:
        """Each worker has its own series, since a sum of CPU times would fall when one is replaced."""
        families: dict[str, Metric] = {}
        for worker in np.flatnonzero(self._tallies.pid).tolist():
            labels = {"worker": str(worker)} if self._tallies.workers > 1 else {}
            for own in ProcessCollector(pid=self._tallies.pid[worker].item, registry=None).collect():
                family = families.setdefault(own.name, Metric(own.name, own.documentation, own.type))
                family.samples += [sample._replace(labels=labels) for sample in own.samples]
        yield from families.values()
