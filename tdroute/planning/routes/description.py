"""Turning what a search found into a `Route`, and links into a track."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from tdroute.loaded.conditions import Conditions
from tdroute.loaded.roads.road_network import Roads
from tdroute.model import limits
from tdroute.model.answers.driven import Driven
from tdroute.model.answers.results import Leg, Route, Visit
from tdroute.model.arguments import Id, Mode
from tdroute.model.arrays import Floats, Ints
from tdroute.model.clock.times import to_datetime
from tdroute.model.errors import InvalidInput, NoRoute, quoted
from tdroute.model.profiles import CAR
from tdroute.model.stays import Overhead, Stay
from tdroute.planning.routes.site_access import ways_in, ways_out
from tdroute.planning.routes.sites import Site, node_site
from tdroute.solver.costs.cost_function import Costs
from tdroute.solver.geometry import lines
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.search import path_timing
from tdroute.solver.search.path_steps import Track, Way
from tdroute.solver.trees.whole_trees import BeyondWindow


@dataclass(frozen=True)
class Path:
    """What a search found: a track from each site to the next."""

    sites: Sequence[Site]
    legs: Sequence[Track]
    algorithm: str
    optimal: bool
    gap: float | None = 0.0
    stop_seconds: Sequence[float] = ()
    stays: Sequence[Stay] = ()
    arrivals: Sequence[float] = ()  # at the stops

    def joined(self) -> tuple[Track, list[tuple[int, int]]]:
        """One track with a step for each stop, and where each leg begins and ends in it."""
        parts, spans = [self.legs[0]], [(0, len(self.legs[0].link))]
        for seconds, leg in zip(self.stop_seconds, self.legs[1:], strict=True):
            parts += [Track.of_ways([Way(NONE, delay=seconds)]), leg]
            spans.append((spans[-1][1] + 1, spans[-1][1] + 1 + len(leg.link)))
        return Track.joined(*parts) if len(parts) > 1 else parts[0], spans


def describe(traffic: Conditions, costs: Costs, path: Path, depart: float, mode: Mode, is_bare: bool = False) -> Route:
    """Drive the path. Every route's times come from here, whichever search found it.

    One that `is_bare` lists no nodes, links or points, which take a tenth of its time and are not in OSRM's replies.
    """
    roads, origin = traffic.roads, path.sites[0]
    track, spans = path.joined()
    timed = path_timing.time_path(costs, roads.links, roads.shapes.lines, roads.shapes.length_m, track, float(depart))
    arrival, metres = timed.by_step.item(0, -1), timed.by_step.item(1, -1)
    if arrival >= depart + limits.TRIP_SECONDS:
        raise NoRoute("a link on the way is closed at the time it would be reached")
    if not timed.is_loaded:
        raise BeyondWindow(arrival)

    seconds = round(arrival - depart, 3)
    moves = len(timed.links) > 0
    has_length = not math.isnan(metres) and (moves or roads.shapes.has_lengths)
    line = timed.line.T if moves else _standing_line(roads, origin)
    legs = [_leg(timed.by_step, start, end, has_length) for start, end in spans]
    return Route(
        travel_time=seconds,
        depart_at=to_datetime(depart, traffic.zone),
        arrive_at=to_datetime(depart + seconds, traffic.zone),
        optimal=path.optimal,
        gap=path.gap,
        mode=mode,
        algorithm=path.algorithm,
        snaps=[site.snap for site in path.sites if site.snap],
        length_m=round(metres, 1) if has_length else None,
        expected_time=_door_to_door(overhead_of(traffic, mode), path, legs, seconds),
        legs=legs,
        visits=[_visit(*each, traffic.zone) for each in zip(count(), path.stays, path.arrivals)],
        classes=_classes(traffic, track),
        _driven=Driven(
            origin.label,
            roads.link_names[track.link[:0] if is_bare else track.link],
            timed.again,
            track.link,
            (track.start, track.end),
            timed.by_step[0],
            spans,
            timed.breaks,
            line,
        ),
        **(_no_lists() if is_bare else _lists(roads, origin, timed, line, has_length)),
    )


def _lists(roads: Roads, origin: Site, timed: path_timing.TimedPath, line: Floats, has_length: bool) -> dict[str, Any]:
    elapsed, waits, distances_m = timed.by_node.tolist()
    return {
        "nodes": roads.node_names[timed.nodes].tolist() if len(timed.links) else node_ids(roads, origin, timed.links),
        "links": roads.link_names[timed.links].tolist(),
        "elapsed": elapsed,
        "waits": waits[1:],
        "geometry": list(zip(*line.T.tolist(), strict=True)) or None,
        "distances_m": distances_m if has_length else None,
        "names": roads.attributes.name[timed.links].tolist(),
    }


def _classes(traffic: Conditions, track: Track) -> list[str]:
    roads, links = traffic.roads, track.link[(track.end > track.start) & (track.link != NONE)]
    classes = roads.attributes.classes_of(links)
    if traffic.profile is CAR:
        return classes
    others = [each for each in classes if each != "toll"]
    has_toll = roads.ruled_columns.has_toll(traffic.profile, roads.topology.link_column[links])
    return ["toll", *others] if has_toll else others


def _no_lists() -> dict[str, Any]:
    return {"nodes": [], "links": [], "elapsed": [], "waits": []}


def _leg(by_step: Floats, start: int, end: int, has_length: bool) -> Leg:
    seconds, metres = (by_step.item(row, end) - by_step.item(row, start) for row in (0, 1))
    return Leg(travel_time=round(seconds, 3), length_m=round(metres, 1) if has_length else None)


def overhead_of(traffic: Conditions, mode: Mode) -> Overhead:
    model = traffic.model
    return Overhead() if model is None or mode == "static" else Overhead(model.trip_seconds, model.trip_factor)


def _door_to_door(overhead: Overhead, path: Path, legs: list[Leg], seconds: float) -> float:
    """Each leg that moves takes the time to pull out and to stop, and the factor applies to the driving alone."""
    if any(stay.is_door_to_door for stay in path.stays):  # the time at each stop holds what the leg to it adds
        return round(seconds - legs[-1].travel_time + overhead.on(legs[-1].travel_time), 3)
    if overhead == Overhead():
        return seconds
    standing = sum(path.stop_seconds)
    moving_legs = sum(1 for leg in path.legs if leg.steps.share.any())
    return round(standing + moving_legs * overhead.seconds + overhead.factor * (seconds - standing), 3)


def _visit(index: int, stay: Stay, arrival: float, zone: ZoneInfo) -> Visit:
    return Visit(
        index=index,
        stop_id=stay.stop_id,
        arrive_at=to_datetime(round(arrival, 3), zone),
        depart_at=to_datetime(round(stay.left_at(arrival), 3), zone),
        wait_seconds=round(max(stay.opens_at - arrival, 0.0), 3),
        late_seconds=round(stay.lateness(arrival), 3),
    )


def node_ids(roads: Roads, origin: Site, links: Ints) -> list[str]:
    if not len(links):
        return [origin.snap.node if origin.snap else origin.label]
    return [roads.node_names[roads.links.tail[links[0]]], *roads.node_names[roads.links.head[links]]]


def _standing_line(roads: Roads, origin: Site) -> Floats:
    place = _position(roads, origin)
    return np.empty((0, 2)) if np.isnan(place).any() else np.array([place, place])


def _position(roads: Roads, site: Site) -> Floats:
    if site.node != NONE:
        return np.asarray(roads.shapes.node_points[site.node])
    links, fractions = np.array(list(site.fractions)), np.array(list(site.fractions.values()))
    return np.asarray(lines.cut(roads.shapes.lines, links, fractions, fractions)[0][0].round(7))


def track_again(roads: Roads, driven: Driven) -> Track:
    """A route's steps, on the network as it is loaded now."""
    ways = []
    for link_id, (part, delay, start) in zip(driven.step_links, driven.steps.T.tolist(), strict=True):
        if math.isnan(part):
            ways.append(Way(NONE, delay=delay))
        else:
            link, column = roads.link(link_id), roads.column(link_id)
            ways.append(Way(NONE, link, 0, part, column, part * roads.links.share[link], delay, NONE, start))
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
    return Path(sites, [Track.of_arcs(roads.topology.arc_link, costs, np.array(arcs))], "given", False, None)


def track_along(roads: Roads, costs: Costs, origin: Site, destination: Site, links: Sequence[str]) -> Track | None:
    """The rest of an earlier route, from a site on it to its destination. None if it no longer leads there."""
    wholes = [row for link in links if (row := roads.link_names.row_of(link)) is not None]
    if len(wholes) < len(links):
        return None
    rows = [part for whole in wholes for part in roads.parts(whole)]
    starts, ends = ways_out(roads, origin), ways_in(roads, costs, destination)
    onward = [
        (way, place if way.link == NONE else place + 1)
        for place, (link, tail) in enumerate(zip(rows, roads.links.tail[rows].tolist(), strict=True))
        for way in starts
        if way.link == link or tail == origin.node
    ]
    if not onward:
        return None
    start, first = onward[-1]
    vertex, arcs = start.vertex, list[int]()
    for link in [*rows[first:], NONE]:
        for end in ends:
            if end.vertex == vertex and end.link in (link, NONE):
                between = Track.of_arcs(roads.topology.arc_link, costs, np.array(arcs, np.int64))
                return Track.joined(Track.of_ways([start]), between, Track.of_ways([end]))
        move = [] if link == NONE else _move(roads, vertex, link)
        if not move:
            break
        arcs += move
        vertex = roads.graph.head.item(move[-1])
    return None


def _move(roads: Roads, vertex: int, link: int) -> list[int]:
    """The arc from a vertex along a link, after that through its gate if it has one."""
    graph, arc_link = roads.graph, roads.topology.arc_link
    for arc in range(graph.first_out.item(vertex), graph.first_out.item(vertex + 1)):
        if (along := arc_link.item(arc)) == link:
            return [arc]
        if along == NONE:
            beyond = int(graph.first_out[graph.head[arc]])
            if arc_link[beyond] == link:
                return [arc, beyond]
    return []
