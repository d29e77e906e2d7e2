"""Turning what a search found into a `Route`, and links into a track."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tdroute.loaded.roads import Roads
from tdroute.loaded.traffic import Traffic
from tdroute.model import limits
from tdroute.model.arguments import Id, Mode
from tdroute.model.arrays import Floats, Ints, offsets
from tdroute.model.driven import Driven
from tdroute.model.errors import InvalidInput, NoRoute, quoted
from tdroute.model.results import Leg, Route
from tdroute.model.times import to_datetime
from tdroute.planning.sites import Site, node_site
from tdroute.planning.ways import Track, Way
from tdroute.solver import lines
from tdroute.solver.costs import Costs, drive
from tdroute.solver.graph import NONE
from tdroute.solver.trees import require_loaded


@dataclass(frozen=True)
class Path:
    """What a search found: a track from each site to the next."""

    sites: Sequence[Site]
    legs: Sequence[Track]
    algorithm: str
    optimal: bool
    gap: float | None = 0.0
    stop_seconds: Sequence[float] = ()

    def joined(self) -> tuple[Track, Ints]:
        """One track with a step for each stop, and where each leg and each stop begins in it."""
        parts = [self.legs[0]]
        for seconds, leg in zip(self.stop_seconds, self.legs[1:], strict=True):
            parts += [Track.of_ways([Way(NONE, delay=seconds)]), leg]
        return Track.joined(*parts) if len(parts) > 1 else parts[0], offsets(
            np.array([len(part.link) for part in parts])
        )


def describe(traffic: Traffic, costs: Costs, path: Path, depart: float, mode: Mode) -> Route:
    """Drive the path. Every route's times come from here, whichever search found it."""
    roads, (track, bounds) = traffic.roads, path.joined()
    entries, times = np.empty(len(track.link)), np.full(len(track.link) + 1, depart)
    arrival = drive(costs, track.steps, depart, entries, times[1:])
    if arrival >= depart + limits.TRIP_SECONDS:
        raise NoRoute("a link on the way is closed at the time it would be reached")
    require_loaded(costs, arrival)

    rows, links, last = listed_links(roads, track)
    ends = np.concatenate(([0], rows[last] + 1))  # the steps before each node
    ends[-1] = len(track.link) if len(links) else 0
    # At a gate, the time beyond the delay is all waiting.
    waits = np.where(track.link == NONE, times[1:], entries) - times[:-1] - track.steps.delay
    waited, metres = np.zeros((2, len(times)))
    waited[1:] = waits.cumsum()
    metres[rows + 1] = roads.shapes.length_m[track.link[rows]] * (track.end - track.start)[rows]
    metres = metres.cumsum()
    has_length = not np.isnan(metres[-1]) and (len(rows) > 0 or not np.isnan(roads.shapes.length_m).all())
    geometry, breaks = _geometry(roads, path.sites[0], track, rows, last)
    seconds = round(arrival - depart, 3)
    return Route(
        travel_time=seconds,
        depart_at=to_datetime(depart, traffic.zone),
        arrive_at=to_datetime(depart + seconds, traffic.zone),
        nodes=node_ids(roads, path.sites[0], links),
        links=roads.link_names[links].tolist(),
        optimal=path.optimal,
        gap=path.gap,
        elapsed=(times[ends] - depart).round(3).tolist(),
        waits=np.abs(np.diff(waited[ends]).round(3)).tolist(),
        mode=mode,
        algorithm=path.algorithm,
        snaps=[site.snap for site in path.sites if site.snap],
        length_m=round(metres.item(-1), 1) if has_length else None,
        expected_time=_door_to_door(traffic, path, seconds) if mode != "static" else seconds,
        legs=[
            Leg(
                travel_time=round(times.item(end) - times.item(start), 3),
                length_m=round(metres.item(end) - metres.item(start), 1) if has_length else None,
            )
            for start, end in bounds.reshape(-1, 2).tolist()
        ],
        geometry=geometry,
        distances_m=metres[ends].round(1).tolist() if has_length else None,
        names=roads.street_names[links].tolist(),
        _driven=Driven(path.sites[0].label, _steps_again(roads, track, waits), breaks),
    )


def _door_to_door(traffic: Traffic, path: Path, seconds: float) -> float:
    """Each leg that moves takes the time to pull out and to stop, and the factor applies to the driving alone."""
    if (model := traffic.model) is None:
        return seconds
    standing, legs = sum(path.stop_seconds), sum(bool(leg.steps.share.any()) for leg in path.legs)
    return round(standing + legs * model.trip_seconds + model.trip_factor * (seconds - standing), 3)


def listed_links(roads: Roads, track: Track) -> tuple[Ints, Ints, Ints]:
    """The steps that drive some way, the links that a route lists for them, and which of those steps ends each.

    A link is listed once where a stop or its parts cut it up. Only a trip that turns into it or off it
    part of the way along lists its parts.
    """
    rows = np.flatnonzero((track.link != NONE) & (track.end > track.start))
    link, start, end = track.link[rows], track.start[rows], track.end[rows]
    whole, tail, head = roads.links.whole[link], roads.links.tail, roads.links.head
    is_last = np.ones(len(rows), np.bool_)
    is_last[:-1] = (link[1:] != link[:-1]) | (start[1:] != end[:-1])
    if (whole != link).any():
        goes_on = ~is_last[:-1] | ((whole[1:] == whole[:-1]) & (tail[link[1:]] != tail[whole[1:]]) & (end[:-1] == 1))
        run = np.concatenate(([0], np.cumsum(~goes_on)))
        firsts, lasts = np.flatnonzero(np.diff(run, prepend=-1)), np.flatnonzero(np.diff(run, append=-1))
        enters = (tail[link] == tail[whole])[firsts] | ((firsts == 0) & (start[0] > 0))
        leaves = (head[link] == head[whole])[lasts] | ((lasts == len(rows) - 1) & (end[-1] < 1))
        is_whole = (enters & leaves)[run]
        link = np.where(is_whole, whole, link)
        is_last[:-1] &= ~(goes_on & is_whole[:-1])
    last = np.flatnonzero(is_last)
    return rows, link[last], last


def node_ids(roads: Roads, origin: Site, links: Ints) -> list[str]:
    if not len(links):
        return [origin.snap.node if origin.snap else origin.label]
    return [roads.node_names[roads.links.tail[links[0]]], *roads.node_names[roads.links.head[links]]]


def _geometry(
    roads: Roads, origin: Site, track: Track, rows: Ints, last: Ints
) -> tuple[list[tuple[float, float]] | None, list[int]]:
    shapes = roads.shapes
    if not len(rows):
        place = _position(roads, origin)
        return None if np.isnan(place).any() else [(place.item(0), place.item(1))] * 2, [0]
    if not shapes.is_drawn[track.link[rows]].all():
        return None, []
    points, first = lines.cut(shapes.lines, track.link[rows], track.start[rows], track.end[rows])
    points = points.round(7)
    is_new = np.ones(len(points), np.bool_)
    is_new[1:] = (points[1:] != points[:-1]).any(axis=1)
    is_new[-1] |= is_new.sum() < 2
    lon, lat = points[is_new].T.tolist()
    return list(zip(lon, lat, strict=True)), [0, *(is_new.cumsum()[first[last + 1] - 1] - 1).tolist()]


def _position(roads: Roads, site: Site) -> Floats:
    if site.node != NONE:
        return np.asarray(roads.shapes.node_points[site.node])
    links, fractions = np.array(list(site.fractions)), np.array(list(site.fractions.values()))
    return np.asarray(lines.cut(roads.shapes.lines, links, fractions, fractions)[0][0].round(7))


def _steps_again(roads: Roads, track: Track, waits: Floats) -> list[tuple[str | None, float, float, float]]:
    is_link = track.link != NONE
    links, delays = roads.link_names[track.link], track.steps.delay + waits * ~is_link
    links[~is_link] = None
    parts = (track.end - track.start) * is_link
    return list(zip(links.tolist(), parts.tolist(), delays.tolist(), track.steps.start.tolist(), strict=True))


def track_again(roads: Roads, driven: Driven) -> Track:
    """A route's steps, on the network as it is loaded now."""
    ways = [Way(NONE, delay=delay) for _, _, delay, _ in driven.steps]
    for index, (link_id, part, delay, start) in enumerate(driven.steps):
        if link_id is not None:
            link = roads.link(link_id)
            ways[index] = Way(
                NONE, link, 0, part, roads.column(link_id), part * roads.links.share[link], delay, NONE, start
            )
    return Track.of_ways(ways)


def path_of(roads: Roads, costs: Costs, links: Sequence[Id], may_stop: bool = False) -> Path:
    """The given links, with the turns between them. One that `may_stop` can have a zone as a via point."""
    if isinstance(links, str) or not len(links):
        raise InvalidInput("give a list of at least one link id")
    topology, rows = roads.topology, [part for link in links for part in roads.parts(roads.link(link))]
    origin = int(roads.links.tail[rows[0]])
    vertex, arcs = int(topology.origin_vertex[origin]), list[int]()
    for before, link in zip([NONE, *rows], rows, strict=False):
        name, name_before = quoted(roads.link_names[link]), quoted(roads.link_names[before])
        if roads.links.tail[link] != topology.vertex_node[vertex]:
            raise InvalidInput(f"link {name} does not start where {name_before} ends")
        # A trip of one's own may have had an errand on a road that serves only a trip's ends.
        move = _move(roads, vertex, link) or _move(roads, int(topology.restart[vertex]), link)
        if not move or not (before == NONE or may_stop or roads.graph.through[vertex]):
            raise NoRoute(f"going on from link {name_before} to {name} is forbidden")
        arcs += move
        vertex = int(roads.graph.head[move[-1]])
    sites = node_site(roads, origin), node_site(roads, int(topology.vertex_node[vertex]))
    return Path(sites, [Track.of_arcs(roads, costs, np.array(arcs))], "given", False, None)


def _move(roads: Roads, vertex: int, link: int) -> list[int]:
    """The arc from a vertex along a link, after that through its gate if it has one."""
    graph, arc_link = roads.graph, roads.topology.arc_link
    for arc in range(graph.first_out[vertex], graph.first_out[vertex + 1]):
        if arc_link[arc] == link:
            return [arc]
        if arc_link[arc] == NONE and arc_link[beyond := int(graph.first_out[graph.head[arc]])] == link:
            return [arc, beyond]
    return []
