"""Which vertices can reach each other."""

import numpy as np

from tdroute.model.arrays import Bools, Indices, Ints
from tdroute.solver.graph.adjacency import NONE, Graph, build_graph
from tdroute.solver.runtime.compiled import allocating


def strong_components(graph: Graph) -> Ints:
    """A number per vertex, shared by those that can reach each other."""
    return _strong_components(graph.first_out, graph.head, graph.first_in, graph.tail[graph.in_arcs], graph.through)


def weak_components(graph: Graph) -> Ints:
    """The same, if every arc could be taken both ways."""
    tail, head = np.concatenate((graph.tail, graph.head)), np.concatenate((graph.head, graph.tail))
    order = np.argsort(tail, kind="stable")
    return strong_components(build_graph(tail[order].astype(np.int64), head[order].astype(np.int64), graph.through))


def largest_part(graph: Graph) -> Bools:
    """The vertices of the largest strongly connected part."""
    part = strong_components(graph)
    return np.asarray(part == np.bincount(part, weights=graph.through).argmax())


def reached_from(graph: Graph, seeds: Bools) -> Bools:
    return _spread(graph.first_out, graph.head, graph.through, seeds)


def reaching(graph: Graph, seeds: Bools) -> Bools:
    return _spread(graph.first_in, graph.tail[graph.in_arcs], graph.through, seeds)


@allocating
def _spread(first: Indices, neighbour: Indices, through: Bools, seeds: Bools) -> Bools:
    seen, stack, size = seeds.copy(), np.empty(len(seeds), np.int64), 0
    for vertex in range(len(seeds)):
        stack[size] = vertex
        size += seeds[vertex]
        if size == len(seeds):
            return seen
    while size:
        size -= 1
        for other in neighbour[first[stack[size]] : first[stack[size] + 1]]:
            if not seen[other]:
                seen[other], stack[size] = True, other
                size += through[other]
    return seen


@allocating
def _strong_components(first_out: Indices, head: Indices, first_in: Indices, tail: Indices, through: Bools) -> Ints:
    """Kosaraju's two passes, never passing through a zone."""
    count = len(through)
    finished, stack = np.empty(count, np.int64), np.empty(count, np.int64)
    cursor = np.full(count, NONE, np.int64)
    done = 0
    for start in range(count):
        size = int(cursor[start] == NONE)
        if size:
            stack[0], cursor[start] = start, first_out[start]
        while size:
            vertex = stack[size - 1]
            if cursor[vertex] == first_out[vertex + 1] or not through[vertex]:
                finished[done] = vertex
                done += 1
                size -= 1
                continue
            other = head[cursor[vertex]]
            cursor[vertex] += 1
            if cursor[other] == NONE:
                stack[size], cursor[other] = other, first_out[other]
                size += 1
    part = np.full(count, NONE, np.int64)
    for start in finished[::-1]:
        size = int(part[start] == NONE)
        if size:
            stack[0], part[start] = start, start
        while size:
            size -= 1
            for other in tail[first_in[stack[size]] : first_in[stack[size] + 1]]:
                if part[other] == NONE and through[other]:
                    stack[size], part[other] = other, start
                    size += 1
    return part
