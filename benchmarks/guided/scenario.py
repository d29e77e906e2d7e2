"""A scenario's folder: its roads, each day's trips, and the routes that drivers take by habit."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl
import sumolib
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

_KINDS_OF_HABIT = 500


@dataclass(frozen=True)
class Trip:
    second: int
    origin: str
    destination: str
    lot: float  # it is guided if this is below the guided share
    habit: list[str]


class Scenario:
    def __init__(self, folder: Path) -> None:
        self.folder, self.network_file = folder, folder / "net.net.xml.gz"
        self.facts = json.loads((folder / "info.json").read_text())
        self._edges = sumolib.net.readNet(str(self.network_file)).getEdges()
        self.speeds = {edge.getID(): edge.getSpeed() for edge in self._edges}
        self._days: dict[int, list[Trip]] = {}

    def trips(self, day: int) -> list[Trip]:
        if day not in self._days:
            rows = pl.read_csv(self.folder / f"day{day:02}.csv.gz", infer_schema=False)
            habits = self._habits(rows.select("origin", "destination").rows(), day)
            self._days[day] = [
                Trip(int(second), origin, destination, float(lot), habit)
                for (second, origin, destination, lot), habit in zip(rows.iter_rows(), habits, strict=True)
            ]
        return self._days[day]

    @cached_property
    def _moves(self) -> tuple[dict[str, int], np.ndarray]:
        """A graph with a vertex for each edge, and two for each node: one that starts trips, and one that ends them."""
        number = {edge: row for row, edge in enumerate(self._edges)}
        nodes = dict.fromkeys(node.getID() for edge in self._edges for node in (edge.getFromNode(), edge.getToNode()))
        start = {node: len(number) + 2 * row for row, node in enumerate(nodes)}
        moves = [(number[edge], number[following]) for edge in number for following in edge.getOutgoing()]
        moves += [(start[edge.getFromNode().getID()], row) for edge, row in number.items()]
        moves += [(row, start[edge.getToNode().getID()] + 1) for edge, row in number.items()]
        return start, np.array(moves).T

    def _habits(self, ends: list[tuple[str, str]], day: int) -> list[list[str]]:
        """The fastest routes by the usual times, which each kind of driver misjudges in its own way."""
        (start, (tails, heads)), ids = self._moves, list(self.speeds)
        usual = np.array(self.facts.get("usual") or [edge.getLength() / edge.getSpeed() for edge in self._edges])
        random, routes = np.random.default_rng(1000 + day), {}
        for kind in range(_KINDS_OF_HABIT):
            believed = np.append(usual * random.lognormal(0, self.facts["habit_sigma"], len(ids)), 1e-6)
            graph = coo_array((believed[heads.clip(max=len(ids))], (tails, heads)), (heads.max() + 2,) * 2).tocsr()
            for trip in range(kind, len(ends), _KINDS_OF_HABIT):
                origin, destination = (start[node] for node in ends[trip])
                before = dijkstra(graph, indices=origin, return_predecessors=True)[1]
                routes[trip], edge = [], before[destination + 1]
                while edge != origin:
                    routes[trip].insert(0, ids[edge])
                    edge = before[edge]
        return [routes[trip] for trip in range(len(ends))]
