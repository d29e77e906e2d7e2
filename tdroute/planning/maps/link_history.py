"""One link's measurements beside its forecast."""

import math

import numpy as np

from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.answers.maps import LinkHistory, Sample
from tdroute.model.arrays import Floats
from tdroute.model.clock.times import to_datetime
from tdroute.model.definitions import Incident

_MOST_SAMPLES = 2000


def history_of(
    traffic: Traffic,
    link: int,
    period: tuple[float, float],
    as_of: float,
    measured: tuple[Floats, Floats],
    incidents: list[Incident],
) -> LinkHistory:
    roads, step = traffic.roads, traffic.settings.slice_seconds
    boundaries = np.arange(int(period[0] // step), int(period[1] // step) + 2)
    is_ahead = boundaries >= as_of // step
    typical, forecast = traffic.curves(roads.topology.link_column.item(link), boundaries, as_of)

    def samples(instants: np.ndarray, seconds: np.ndarray) -> list[Sample]:
        rows = sorted(zip(instants.tolist(), seconds.ravel().tolist(), strict=True))
        return [
            Sample(to_datetime(at, traffic.zone), round(value, 2))
            for at, value in rows[:: len(rows) // _MOST_SAMPLES + 1]
        ]

    lines, length = roads.shapes.lines, roads.shapes.length_m.item(link)
    points = slice(*lines.first[link : link + 2])
    own = [each for each in incidents if each.link == roads.link_names[link]]
    return LinkHistory(
        link=roads.link_names[link],
        name=roads.attributes.name[link],
        opposite=_opposite(roads, link),
        length_m=None if math.isnan(length) else round(length, 1),
        free_flow=round(roads.links.free_flow.item(link), 3),
        geometry=list(zip(lines.lon[points].tolist(), lines.lat[points].tolist(), strict=True)),
        as_of=to_datetime(as_of, traffic.zone),
        measurements=samples(*measured),
        typical=samples(boundaries * step, typical),
        forecast=samples(boundaries[is_ahead] * step, forecast[is_ahead]),
        incidents=[each for each in own if each.ends_at is None or each.ends_at.timestamp() > as_of],
    )


def _opposite(roads: Roads, link: int) -> str | None:
    """The link that runs back along the same road."""
    links, metres = roads.links, roads.shapes.drawn_m
    back = np.flatnonzero((links.tail == links.head[link]) & (links.head == links.tail[link]))
    back = back[(back != link) & (links.whole[back] == back) & (np.abs(metres[back] - metres[link]) < 1)]
    return str(roads.link_names[back[0]]) if len(back) else None
