"""How well a network that was made from lines connects."""

import numpy as np

from tdroute.formats.tables.reading import Reading
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.errors import counted, listed
from tdroute.solver.graph import components
from tdroute.solver.graph.adjacency import build_graph

_CURES = {
    "road lines": "check --join-m and the one-way column",
    "segments": "lay the segments on a street map with `tdroute segments import`, or raise --join-m",
}


def note_gaps(roads: Roads, format_name: str, reading: Reading) -> None:
    if format_name not in _CURES or roads.connected.all():
        return
    links, count = roads.links, len(roads.node_names)
    tail, head = np.concatenate((links.tail, links.head)), np.concatenate((links.head, links.tail))
    order = np.argsort(tail, kind="stable")
    part = components.strong_components(build_graph(tail[order], head[order], np.ones(count, np.bool_)))
    sizes = np.unique(part, return_counts=True)[1]
    dead_ends = roads.node_names[np.setdiff1d(links.head, links.tail)]
    gaps = "the roads all meet, but one-ways keep some nodes apart"
    if len(sizes) > 1:
        largest = f"the largest with {100 * sizes.max() // count}% of the nodes"
        gaps = f"even if all were two-way, the roads would be in {len(sizes):,} pieces, {largest}"
    if len(dead_ends):
        gaps += f"; no road leaves {counted(len(dead_ends), 'node')}, such as {listed(dead_ends[:3])}"
    if 2 * roads.connected.sum() >= count:
        reading.note(gaps)
    else:
        reading.warn(f"most trips will have no route: {gaps}. To close the gaps, {_CURES[format_name]}")
