"""Layouts: the tables that let SQL turn a packed tree's vertices and slots back into ids."""

import hashlib

import numpy as np
import polars as pl

from tdroute.model.arrays import Ints, ranges
from tdroute.repository.database.bulk import copy_in
from tdroute.repository.database.server import Connection
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.graph.topology import Topology
from tdroute.solver.trees.packing import Slots

_VERTICES_PER_WRITE = 100_000


def digest(topology: Topology, slots: Slots, node_ids: pl.Series, link_ids: pl.Series, backward: bool) -> str:
    """Equal graphs get the same digest, and so share a layout."""
    content = hashlib.sha256(f"{slots.format_version} {backward}".encode())
    for array in (*topology.graph, topology.arc_link, topology.vertex_node, topology.first_vertex):
        content.update(array.tobytes())
    if not topology.is_plain:
        content.update(topology.arrival_count.tobytes())
        content.update(topology.link_vertex.tobytes())
    for ids in (node_ids, link_ids):
        content.update(ids.str.join("\0").item().encode() + b"\0\0")
    return content.hexdigest()


def find_or_create(connection: Connection, key: str) -> tuple[int, bool]:
    """The layout's id, held against clean-up, and whether its vertices have yet to be written."""
    while True:
        query = "SELECT id FROM tdroute.layout WHERE digest = %s FOR KEY SHARE"
        if row := connection.execute(query, [key]).fetchone():
            return row[0], False
        query = "INSERT INTO tdroute.layout (digest) VALUES (%s) ON CONFLICT DO NOTHING RETURNING id"
        if row := connection.execute(query, [key]).fetchone():
            return row[0], True


def write_vertices(
    connection: Connection,
    layout_id: int,
    topology: Topology,
    slots: Slots,
    node_ids: pl.Series,
    link_ids: pl.Series,
    backward: bool,
) -> None:
    terminals = topology.origin_vertex if backward else topology.first_vertex
    is_terminal = np.zeros(len(topology.vertex_node), np.bool_)
    is_terminal[terminals] = True
    described = np.sort(terminals) if slots.format_version == 2 else np.arange(len(is_terminal))
    first = slots.first.astype(np.int64)
    for start in range(0, len(described), _VERTICES_PER_WRITE):
        vertices = described[start : start + _VERTICES_PER_WRITE]
        counts = first[vertices + 1] - first[vertices]
        arcs = slots.arcs[ranges(first[vertices], counts)].astype(np.int64)
        by_slot = _backward_slots(topology, arcs) if backward else _forward_slots(topology, arcs)
        by_slot = by_slot.with_columns(
            vertex=np.repeat(vertices, counts),
            slot_links=link_ids.gather(by_slot["slot_links"].replace(NONE, None)),
            slot_nodes=node_ids.gather(by_slot["slot_nodes"]),
        )
        rows = pl.DataFrame(
            {
                "vertex": vertices,
                "is_terminal": is_terminal[vertices],
                "is_turn": topology.is_past_gate[vertices],
                "node_id": node_ids.gather(topology.vertex_node[vertices]),
            }
        ).join(by_slot.group_by("vertex").all(), "vertex", "left", maintain_order="left")
        rows = rows.with_columns(pl.col("^slot_.*$").fill_null([]), layout_id=layout_id)
        copy_in(connection, "tdroute.layout_vertex", rows)


def _forward_slots(topology: Topology, arcs: Ints) -> pl.DataFrame:
    """A slot leads to the first vertex of the node before. In format 2 it also says which of the vertices at either
    node it joins, counted from their first."""
    tail = topology.graph.tail[arcs].astype(np.int64)
    head = topology.graph.head[arcs].astype(np.int64)
    node = topology.vertex_node[tail]
    found = {"slot_vertices": topology.first_vertex[node], "slot_links": topology.arc_link[arcs], "slot_nodes": node}
    if not topology.is_plain:
        found["slot_owners"] = head - topology.first_vertex[topology.vertex_node[head]]
        found["slot_sources"] = np.where(tail < topology.reached_count, tail - topology.first_vertex[node], 0)
    return pl.DataFrame(found)


def _backward_slots(topology: Topology, arcs: Ints) -> pl.DataFrame:
    """A gate stands for the link beyond it. A slot also says where that link ends: for a vehicle that came
    through this vertex, and for one that started on the link."""
    graph = topology.graph
    driven = np.where(topology.arc_link[arcs] == NONE, graph.first_out[graph.head[arcs]], arcs)
    link, end = topology.arc_link[driven], graph.head[driven]
    found = {"slot_vertices": graph.head[arcs], "slot_links": link, "slot_nodes": topology.vertex_node[end]}
    if not topology.is_plain:
        found |= {"slot_ends": end, "slot_restarts": topology.link_vertex[link]}
    return pl.DataFrame(found)


def drop_unused(connection: Connection) -> None:
    unused = "NOT EXISTS (SELECT FROM tdroute.run r WHERE r.layout_id = l.id)"
    locked = connection.execute(f"SELECT id FROM tdroute.layout l WHERE {unused} FOR UPDATE SKIP LOCKED").fetchall()
    for (layout_id,) in locked:
        # Asked again, since a run may have taken the layout just before it was locked.
        if connection.execute(f"DELETE FROM tdroute.layout l WHERE id = %s AND {unused}", [layout_id]).rowcount:
            connection.execute("DELETE FROM tdroute.layout_vertex WHERE layout_id = %s", [layout_id])
