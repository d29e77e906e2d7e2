"""What `tdroute check` finds: breaches of FIFO (the paper's Assumption 1), unreachable parts and odd speeds."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from tdroute.loaded.costs.traffic import Traffic
from tdroute.model.answers.reports import CheckReport, FifoViolation, ImplausibleSpeed, MapContradiction, SuspectSensor
from tdroute.model.arrays import Ints
from tdroute.model.clock.times import DAY, WEEKDAYS, clock_text, to_datetime
from tdroute.model.definitions import Incident
from tdroute.solver.costs import layer_costs, layers
from tdroute.solver.costs.cost_function import MOMENT

_SLOWEST_KMH, _FASTEST_KMH = 3, 160
_SHORTEST_METRES = 20  # on shorter links, rounding decides the speed
_LEAST_CONTRADICTIONS = 3
_CELLS_PER_SCAN = 4_000_000
Contradictions = tuple[str, int, int, float]  # as `positions.contradictions` gives them for one link


@dataclass(frozen=True)
class Stored:
    """What a check needs beyond the loaded network."""

    links: pl.DataFrame  # with `length_m` and `travel_time`
    typical: pl.DataFrame
    dated_coverage: tuple[Ints, list[tuple[float, float]]]
    incidents: list[Incident]
    time_zone_disagreements: list[str]
    suspects: list[tuple[str, str, int, float, float]]
    contradictions: list[Contradictions]


def check(traffic: Traffic, stored: Stored) -> CheckReport:
    violations = [
        *_in_typical(stored.typical),
        *_in_dated(traffic, *stored.dated_coverage),
        *_in_incidents(traffic, stored.incidents),
    ]
    return CheckReport(
        waiting=traffic.settings.waiting,
        fifo_violations=sorted(violations, key=lambda violation: -violation.seconds),
        unreachable_nodes=list(traffic.roads.node_names[~traffic.roads.connected]),
        implausible_speeds=_speeds(stored.links, stored.typical),
        time_zone_disagreements=stored.time_zone_disagreements,
        suspect_sensors=[
            SuspectSensor(
                link=link, cause=cause, readings=count, observed_at=to_datetime(at, traffic.zone), travel_time=value
            )
            for link, cause, count, at, value in stored.suspects
        ],
        map_contradictions=list(_repeated(traffic, stored.contradictions)),
    )


def _repeated(traffic: Traffic, contradictions: list[Contradictions]) -> Iterator[MapContradiction]:
    for link, times, vehicles, last in contradictions:
        if times >= _LEAST_CONTRADICTIONS and traffic.roads.has_link(link):
            name, seen_at = traffic.roads.attributes.name[traffic.roads.link(link)], to_datetime(last, traffic.zone)
            yield MapContradiction(link=link, name=name, times=times, vehicles=vehicles, last_seen_at=seen_at)


def _merged(drops: pl.DataFrame) -> Iterator[tuple[str, int, int, float, int]]:
    """Join drops that follow each other: link, start, end, seconds gained by the later vehicle, period."""
    is_new = (pl.col("link_id") != pl.col("link_id").shift()) | (pl.col("start") != pl.col("end").shift())
    spans = drops.sort("link_id", "start").group_by(is_new.fill_null(True).cum_sum().alias("span"), maintain_order=True)
    joined = spans.agg(pl.first("link_id", "start"), pl.last("end"), pl.sum("gain").round(3), pl.first("period"))
    return joined.drop("span").iter_rows()


def _in_typical(curves: pl.DataFrame) -> Iterator[FifoViolation]:
    seconds, values, period = pl.col("seconds"), pl.col("travel_times"), pl.col("period_seconds")
    for part in curves.iter_slices(20_000):
        pieces = part.select(
            "link_id",
            period=period,
            start=seconds,
            end=pl.concat_list(seconds.list.slice(1), seconds.list.first() + period),
            before=values,
            after=pl.concat_list(values.list.slice(1), values.list.first()),
        ).explode("start", "end", "before", "after")
        gain = pl.col("before").cast(pl.Float64) - pl.col("after") - (pl.col("end") - pl.col("start"))
        for link, start, end, gained, cycle in _merged(pieces.with_columns(gain=gain).filter(pl.col("gain") > MOMENT)):
            first, last = _time_in_cycle(start, cycle), _time_in_cycle(end, cycle)
            yield FifoViolation(link=link, layer="typical week", start=first, end=last, seconds=gained)


def _time_in_cycle(second: int, cycle: int) -> str:
    if cycle == DAY:
        return clock_text(second)
    return f"{WEEKDAYS[second // DAY % 7][:3]} {clock_text(second)}"


def _in_dated(traffic: Traffic, positions: Ints, periods: list[tuple[float, float]]) -> Iterator[FifoViolation]:
    """Scan the merged costs, since a forecast can also break FIFO where it starts or stops."""
    if not periods:
        return
    step, roads = traffic.settings.slice_seconds, traffic.roads
    columns = roads.column_at_position[positions]
    names = roads.column_names[columns]
    rows, found = max(_CELLS_PER_SCAN // (len(columns) + 1), 1), []
    for start, end in periods:
        last = int(end // step) + 1
        for first in range(int(start // step) - 1, last, rows):
            boundaries = np.arange(first, min(first + rows, last) + 1)
            below = layers.stacked(traffic.week.typical, traffic.period(first * step, boundaries.item(-1) * step))
            table = layer_costs.table_of(below, boundaries, columns).astype(np.float64)
            gain = table[:-1] - table[1:] - step
            row, column = np.nonzero(gain > MOMENT)
            links, at = pl.Series(list(names[column]), dtype=pl.String), (first + row) * step
            found.append(pl.DataFrame({"link_id": links, "start": at, "end": at + step, "gain": gain[row, column]}))
    if not found:
        return
    for link, begins, ends, gained, _ in _merged(pl.concat(found).unique().with_columns(period=0)):
        first_text, last_text = (to_datetime(at, traffic.zone).isoformat(" ") for at in (begins, ends))
        yield FifoViolation(link=link, layer="dated forecast", start=first_text, end=last_text, seconds=gained)


def _in_incidents(traffic: Traffic, incidents: list[Incident]) -> Iterator[FifoViolation]:
    """A vehicle that enters just after a slowdown overtakes one that entered just before its end."""
    for incident in incidents:
        is_on_one_link = incident.links == [incident.link]
        if not incident.links or (incident.travel_time is not None and not is_on_one_link):
            continue
        link = incident.link or incident.links[0]
        if incident.repeat or incident.ends_at is None or incident.ends_at.timestamp() < time.time():
            continue
        end = incident.ends_at.timestamp()
        gained = end - incident.starts_at.timestamp()
        if incident.travel_time is not None:
            gained = incident.travel_time - traffic.link_cost(traffic.roads.link(link), end, time.time())
        if gained > MOMENT:
            first, last = incident.starts_at.isoformat(" "), incident.ends_at.isoformat(" ")
            yield FifoViolation(link=link, layer="incident", start=first, end=last, seconds=round(gained, 3))


def _speeds(links: pl.DataFrame, typical: pl.DataFrame) -> list[ImplausibleSpeed]:
    """Free flow that is too slow, and free flow or a typical week's best that is too fast."""
    best = typical.select("link_id", least=pl.col("travel_times").list.min())
    links = links.filter(pl.col("length_m") >= _SHORTEST_METRES, pl.col("travel_time") > 0)
    links = links.join(best, "link_id", "left", maintain_order="left")
    free_flow = 3.6 * pl.col("length_m") / pl.col("travel_time")
    top = 3.6 * pl.col("length_m") / pl.min_horizontal("travel_time", "least").clip(MOMENT)
    speed = pl.when(top > _FASTEST_KMH).then(top).when(free_flow < _SLOWEST_KMH).then(free_flow)
    rows = links.select("link_id", speed.round(1).alias("speed")).drop_nulls()
    return [ImplausibleSpeed(link=link, speed_kmh=speed_kmh) for link, speed_kmh in rows.iter_rows()]
