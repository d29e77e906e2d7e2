"""An adaptive policy's table, in terms of nodes, links and instants."""

from dataclasses import dataclass
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np

from tdroute.loaded.roads import Roads
from tdroute.model.arguments import Id
from tdroute.model.arrays import Bools
from tdroute.model.errors import InvalidInput, quoted
from tdroute.model.times import Instant, to_datetime, to_seconds
from tdroute.model.uncertainty import PolicyRule
from tdroute.solver import policy
from tdroute.solver.graph import NONE


@dataclass(frozen=True)
class Choices:
    roads: Roads
    zone: ZoneInfo
    depart: float
    table: policy.Table

    def next_link(self, node: Id, at: Instant, after_link: Id | None) -> str | None:
        roads, row = self.roads, self.roads.node(node)
        vertex = roads.ends(row, row)[0] if after_link is None else int(roads.graph.head[roads.arc(after_link)])
        if roads.topology.vertex_node[vertex] != row:
            raise InvalidInput(f"link {quoted(after_link)} does not end at node {quoted(node)}")
        second = round(to_seconds(at, self.zone) - self.depart)
        if not 0 <= second < self.table.choice.shape[1] or self.table.overrun[vertex, second] > policy.TRUSTED:
            raise InvalidInput(f"{quoted(at)} is outside the period of this policy; ask for a policy from then")
        return self._link(int(self.table.choice[vertex, second]))

    def _link(self, arc: int) -> str | None:
        """The arc's link or, for a turn, the link that it leads to."""
        graph = self.roads.graph
        if arc != NONE and self.roads.topology.arc_link[arc] == NONE:
            beyond = range(graph.first_out[graph.head[arc]], graph.first_out[graph.head[arc] + 1])
            arc = beyond[0] if beyond else NONE
        return None if arc == NONE else self.roads.link_ids_of([arc])[0]

    def rules(self, visited: Bools) -> list[PolicyRule]:
        graph, topology = self.roads.graph, self.roads.topology
        visited = visited & (self.table.overrun <= policy.TRUSTED)
        rules = []
        for vertex in np.flatnonzero(visited.any(axis=1)).tolist():
            node, seconds = topology.vertex_node[vertex], np.flatnonzero(visited[vertex]).tolist()
            after = None
            if vertex != topology.origin_vertex[node]:
                entering = graph.in_arcs[graph.first_in[vertex] : graph.first_in[vertex + 1]].tolist()
                if not (after := next(iter(self.roads.link_ids_of(entering)), None)):
                    continue  # past the turn, where the choice has been made
            for arc, run in groupby(seconds, self.table.choice[vertex].item):
                times = list(run)
                if link := self._link(arc):
                    first, last = (to_datetime(self.depart + second, self.zone) for second in (times[0], times[-1]))
                    rules.append(
                        PolicyRule(
                            node=self.roads.node_names[node], after_link=after, first=first, last=last, link=link
                        )
                    )
        return sorted(rules, key=lambda rule: rule.first)
