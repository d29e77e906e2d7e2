"""One link's measurements beside its forecast."""

import math
from collections.abc import Callable

import numpy as np

from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.answers.maps import LinkHistory, Sample, StreetStretch
from tdroute.model.arrays import Floats
from tdroute.model.clock.times import to_datetime
from tdroute.model.definitions import Incident
from tdroute.planning.maps import street_stretches

_MOST_SAMPLES = 2000
_FRESH_SECONDS = 900  # for how long a link's reading counts in its stretch


def history_of(
    traffic: Traffic,
    link: int,
    period: tuple[float, float],
    as_of: float,
    measured: Callable[[str], tuple[Floats, Floats]],
    incidents: list[Incident],
) -> LinkHistory:
    roads, step = traffic.roads, traffic.settings.slice_seconds
    boundaries = np.arange(int(period[0] // step), int(period[1] // step) + 2)
    is_ahead = boundaries >= as_of // step
    chain, between = street_stretches.around(roads, link)
    curves = {each: traffic.curves(roads.topology.link_column.item(each), boundaries, as_of) for each in chain}
    readings = {each: measured(roads.link_names[each]) for each in chain}
    typical, forecast = curves[link]

    def samples(instants: np.ndarray, seconds: np.ndarray) -> list[Sample]:
        rows = sorted(zip(instants.tolist(), seconds.ravel().tolist(), strict=True))
        return [
            Sample(to_datetime(at, traffic.zone), round(value, 2))
            for at, value in rows[:: len(rows) // _MOST_SAMPLES + 1]
        ]

    length, ids = roads.shapes.length_m.item(link), roads.link_names[np.array(chain)].tolist()
    both_ways = {*ids, *(_opposite(roads, each) for each in chain)}
    own = [each for each in incidents if both_ways.intersection(each.links)]
    all_typical, all_forecast = np.sum(list(curves.values()), axis=0)
    stretch = StreetStretch(
        links=ids,
        between=between,
        length_m=round(float(np.nansum(roads.shapes.length_m[chain])), 1),
        free_flow=round(float(roads.links.free_flow[chain].sum()), 3),
        geometry=_joined_line(roads, chain),
        measurements=samples(*_added_up(boundaries * step, [(curves[each][0], *readings[each]) for each in chain])),
        typical=samples(boundaries * step, all_typical),
        forecast=samples(boundaries[is_ahead] * step, all_forecast[is_ahead]),
    )
    return LinkHistory(
        link=roads.link_names[link],
        name=roads.attributes.name[link],
        opposite=_opposite(roads, link),
        length_m=None if math.isnan(length) else round(length, 1),
        free_flow=round(roads.links.free_flow.item(link), 3),
        geometry=_line(roads, link),
        as_of=to_datetime(as_of, traffic.zone),
        measurements=samples(*readings[link]),
        typical=samples(boundaries * step, typical),
        forecast=samples(boundaries[is_ahead] * step, forecast[is_ahead]),
        incidents=[each for each in own if each.ends_at is None or each.ends_at.timestamp() > as_of],
        stretch=stretch,
    )


def _line(roads: Roads, link: int) -> list[tuple[float, float]]:
    lines = roads.shapes.lines
    points = slice(*lines.first[link : link + 2])
    return list(zip(lines.lon[points].tolist(), lines.lat[points].tolist(), strict=True))


def _joined_line(roads: Roads, chain: list[int]) -> list[tuple[float, float]]:
    line = _line(roads, chain[0])
    for link in chain[1:]:
        line += _line(roads, link)[1:]  # it starts where the one before it ends
    return line


def _added_up(times: np.ndarray, links: list[tuple[np.ndarray, Floats, Floats]]) -> tuple[Floats, Floats]:
    """At each reading, the sum of each link's last one. A link without a fresh one counts with its typical time."""
    instants = np.unique(np.concatenate([own for _, own, _ in links]))
    total = np.zeros(len(instants))
    for typical, own, seconds in links:
        last = np.append(-np.inf, own).searchsorted(instants, "right") - 1
        is_fresh = instants - np.append(-np.inf, own)[last] <= _FRESH_SECONDS
        total += np.where(is_fresh, np.append(0, seconds)[last], np.interp(instants, times, typical))
    return instants, total


def _opposite(roads: Roads, link: int) -> str | None:
    """The link that runs back along the same road."""
    links, metres = roads.links, roads.shapes.drawn_m
    back = np.flatnonzero((links.tail == links.head[link]) & (links.head == links.tail[link]))
    back = back[(back != link) & (links.whole[back] == back) & (np.abs(metres[back] - metres[link]) < 1)]
    return str(roads.link_names[back[0]]) if len(back) else None
