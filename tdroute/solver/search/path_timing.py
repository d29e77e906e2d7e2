"""Driving a track once more, and noting its times, lengths and line link by link."""

import math
from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Floats, Ints
from tdroute.solver.costs.cost_function import Costs, drive, is_loaded
from tdroute.solver.geometry.lines import Lines, point_at
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.graph.turns import Links
from tdroute.solver.runtime.compiled import brief, inlined, inner_allocating
from tdroute.solver.search.path_steps import Track


class TimedPath(NamedTuple):
    is_loaded: bool  # the costs reach as far as the arrival
    links: Ints  # as a route lists them
    nodes: Ints
    by_node: Floats  # [seconds since departure, seconds waited on the link before, and metres; node]
    by_step: Floats  # [instant, and metres; before each step and after the last]
    again: Floats  # [the part of the link or NaN, the seconds before it, and where it starts; step]
    line: Floats  # [lon and lat, point]; empty if a link has no line
    breaks: Ints  # where each link begins in the line, and where the last one ends


@inlined
def _rounded(number: float, scale: float) -> float:
    return np.rint(number * scale) / scale  # type: ignore[no-any-return]


@brief
def listed_links(links: Links, track: Track) -> tuple[Ints, Ints]:
    """The links that a route lists, and the step that ends each.

    A link is listed once where a stop or its parts cut it up. Only a trip that turns into it or off it
    part of the way along lists its parts.
    """
    rows, count = np.empty(len(track.link), np.int64), 0
    for row, link in enumerate(track.link):
        if link != NONE and track.end[row] > track.start[row]:
            rows[count], count = row, count + 1
    listed, lasts, size, first = np.empty(count, np.int64), np.empty(count, np.int64), 0, 0
    for last in range(count):
        if last + 1 < count and _stays_on_whole(links, track, rows[last], rows[last + 1]):
            continue
        entry, leaving = track.link[rows[first]], track.link[rows[last]]
        whole = links.whole[entry]
        enters = links.tail[entry] == links.tail[whole] or (first == 0 and track.start[rows[0]] > 0)
        leaves = links.head[leaving] == links.head[whole] or (last == count - 1 and track.end[rows[last]] < 1)
        for index in range(last if enters and leaves else first, last + 1):
            if index == last or not _goes_on(track, rows[index], rows[index + 1]):
                listed[size], lasts[size] = whole if enters and leaves else track.link[rows[index]], rows[index]
                size += 1
        first = last + 1
    return listed[:size], lasts[:size]


@inlined
def _goes_on(track: Track, row: int, following: int) -> bool:
    return bool(track.link[following] == track.link[row] and track.start[following] == track.end[row])


@inlined
def _stays_on_whole(links: Links, track: Track, row: int, following: int) -> bool:
    whole, part = links.whole[track.link[row]], track.link[following]
    is_next_part = links.whole[part] == whole and links.tail[part] != links.tail[whole] and track.end[row] == 1
    return bool(is_next_part or _goes_on(track, row, following))


@brief
def time_path(costs: Costs, links: Links, lines: Lines, length_m: Floats, track: Track, depart: float) -> TimedPath:
    count = len(track.link)
    entries, by_step, again = np.empty(count), np.zeros((2, count + 1)), np.empty((3, count))
    times, metres, waited = by_step[0], by_step[1], np.zeros(count + 1)
    times[0] = depart
    times[count] = arrival = drive(costs, track.steps, depart, entries, times[1:])
    for row, link in enumerate(track.link):
        part, delay = track.end[row] - track.start[row], track.steps.delay[row]
        # At a gate, the time beyond the delay is all waiting.
        wait = (times[row + 1] if link == NONE else entries[row]) - times[row] - delay
        waited[row + 1] = waited[row] + wait
        metres[row + 1] = metres[row] + (length_m[link] * part if link != NONE and part > 0 else 0)
        again[0, row], again[1, row] = (math.nan, delay + wait) if link == NONE else (part, delay)
        again[2, row] = track.steps.start[row]

    listed, lasts = listed_links(links, track)
    nodes, by_node, before = np.empty(len(listed) + 1, np.int64), np.zeros((3, len(listed) + 1)), 0
    nodes[0] = links.tail[listed[0]] if len(listed) else NONE
    for index, link in enumerate(listed):
        steps = lasts[index] + 1 if index + 1 < len(listed) else count
        nodes[index + 1], by_node[0, index + 1] = links.head[link], _rounded(times[steps] - depart, 1000)
        by_node[1, index + 1] = abs(_rounded(waited[steps] - waited[before], 1000))
        by_node[2, index + 1], before = _rounded(metres[steps], 10), steps
    line, breaks = _draw(lines, track, lasts)
    return TimedPath(is_loaded(costs, arrival), listed, nodes, by_node, by_step, again, line, breaks)


@inner_allocating
def _draw(lines: Lines, track: Track, lasts: Ints) -> tuple[Floats, Ints]:
    room = 1
    for row, link in enumerate(track.link):
        if link != NONE and track.end[row] > track.start[row]:
            if lines.first[link] == lines.first[link + 1]:
                return np.empty((2, 0)), lasts[:0]
            room += lines.first[link + 1] - lines.first[link] + 2
    line, breaks, size, ended = np.empty((2, room)), np.zeros(len(lasts) + 1, np.int64), 0, 0
    for row, link in enumerate(track.link):
        if link == NONE or track.end[row] <= track.start[row]:
            continue
        before, lon, lat = point_at(lines, link, track.start[row])
        size = _add_point(line, size, lon, lat)
        last, lon, lat = point_at(lines, link, track.end[row])
        for point in range(before + 1, last + 1):
            size = _add_point(line, size, lines.lon[point], lines.lat[point])
        size = _add_point(line, size, lon, lat)
        if row == lasts[ended]:
            breaks[ended + 1], ended = size - 1, ended + 1
    if size == 1:  # a line has two points
        line[0, 1], line[1, 1], breaks[ended], size = line[0, 0], line[1, 0], 1, 2
    return line[:, :size].copy(), breaks


@inlined
def _add_point(line: Floats, size: int, lon: float, lat: float) -> int:
    line[0, size], line[1, size] = _rounded(lon, 1e7), _rounded(lat, 1e7)
    return size if size and line[0, size] == line[0, size - 1] and line[1, size] == line[1, size - 1] else size + 1
