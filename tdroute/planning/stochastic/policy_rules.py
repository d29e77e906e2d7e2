"""An adaptive policy's table, in terms of nodes, links and instants."""

from dataclasses import dataclass
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np

from tdroute.loaded.roads.road_network import Roads
from tdroute.model.answers.uncertainty import PolicyRule
from tdroute.model.arguments import Id
from tdroute.model.arrays import Bools
from tdroute.model.clock.times import Instant, to_datetime, to_seconds
from tdroute.model.errors import InvalidInput, quoted
from tdroute.planning.routes.patched_graph import Patched
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.stochastic import policy


@dataclass(frozen=True)
class Choices:
    roads: Roads
    patched: Patched
    origin: str  # the label of the trip's first site
    zone: ZoneInfo
    depart: float
    table: policy.Table

    def next_link(self, node: Id, at: Instant, after_link: Id | None) -> str | None:
        roads, topology, row = self.roads, self.roads.topology, self.roads.node(node)
        vertex = topology.origin_vertex[row]
        if after_link is not None:
            vertex = topology.link_vertex[roads.parts(roads.link(after_link))[-1]]
        if topology.vertex_node[vertex] != row:
            raise InvalidInput(f"link {quoted(after_link)} does not end at node {quoted(node)}")
        second = round(to_seconds(at, self.zone) - self.depart)
        if not 0 <= second < self.table.choice.shape[1] or self.table.overrun[vertex, second] > policy.TRUSTED:
            raise InvalidInput(f"{quoted(at)} is outside the period of this policy; ask for a policy from then")
        return self._link(int(self.table.choice[vertex, second]))

    def _link(self, arc: int) -> str | None:
        """The arc's link or, for a gate, the link beyond it."""
        graph, links = self.patched.graph, self.patched.arcs.link
        if arc != NONE and links[arc] == NONE:
            gate = graph.head[arc]
            first, end = graph.first_out[gate : gate + 2].tolist()
            arc = first if first < end else NONE
        return None if arc == NONE else str(self.roads.link_names[links[arc]])

    def _state(self, vertex: int) -> tuple[str, str | None] | None:
        """A vertex's node and the link before it. None where there is no choice to make."""
        roads, topology = self.roads, self.roads.topology
        if vertex >= len(topology.vertex_node):
            return (self.origin, None) if vertex == self.patched.source else None
        after = topology.vertex_link[vertex]
        state = roads.node_names[topology.vertex_node[vertex]], None if after == NONE else roads.link_names[after]
        return None if topology.is_past_gate[vertex] else state

    def rules(self, visited: Bools) -> list[PolicyRule]:
        visited, rules = visited & (self.table.overrun <= policy.TRUSTED), []
        for vertex in np.flatnonzero(visited.any(axis=1)).tolist():
            state, seconds = self._state(vertex), np.flatnonzero(visited[vertex]).tolist()
            for arc, run in groupby(seconds, self.table.choice[vertex].item):
                times = list(run)
                if state and (link := self._link(arc)):
                    first, last = (to_datetime(self.depart + second, self.zone) for second in (times[0], times[-1]))
                    rules.append(PolicyRule(node=state[0], after_link=state[1], first=first, last=last, link=link))
        return sorted(rules, key=lambda rule: rule.first)
