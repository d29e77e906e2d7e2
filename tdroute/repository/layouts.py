"""Layouts: the tables that let SQL turn a packed tree's vertices and slots back into ids."""

import hashlib

import numpy as np
import polars as pl

from tdroute.repository.bulk import copy_in
from tdroute.repository.server import Connection
from tdroute.solver.graph import NONE, Topology
from tdroute.solver.packing import FORMAT_VERSION, Slots

_VERTICES_PER_WRITE = 100_000


def digest(topology: Topology, node_ids: pl.Series, link_ids: pl.Series, backward: bool) -> str:
    """Equal graphs get the same digest, and so share a layout."""
    content = hashlib.sha256(f"{FORMAT_VERSION} {backward}".encode())
    graph = topology.graph
    for array in (*graph, topology.arc_link, topology.vertex_node, topology.destination_vertex):
        content.update(array.tobytes())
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
    graph, first = topology.graph, slots.first.astype(np.int64)
    near, far = (graph.tail, graph.head) if backward else (graph.head, graph.tail)
    is_terminal = np.zeros(len(graph.through), np.bool_)
    is_terminal[topology.origin_vertex if backward else topology.destination_vertex] = True
    is_turn = np.zeros_like(is_terminal)
    is_turn[near[topology.arc_link == NONE]] = True
    # A tree row names a link, so a turn stands for the one link beyond it, if there is one.
    link_at = np.full(len(is_turn), NONE)
    link_at[near[topology.link_arc]] = topology.link_arc
    shown = np.where(topology.arc_link == NONE, link_at[far], np.arange(len(far)))

    for start in range(0, len(is_turn), _VERTICES_PER_WRITE):
        vertices = np.arange(start, min(start + _VERTICES_PER_WRITE, len(is_turn)))
        arcs = slots.arcs[first[start] : first[vertices[-1] + 1]]
        has_link = pl.Series(shown[arcs] != NONE)
        by_slot = pl.DataFrame(
            {
                "vertex": near[arcs].astype(np.int64),
                "slot_vertices": far[arcs],
                "slot_links": link_ids.gather(topology.arc_link[shown[arcs]]).set(~has_link, None),
                "slot_nodes": node_ids.gather(topology.vertex_node[far[shown[arcs]]]).set(~has_link, None),
            }
        )
        rows = pl.DataFrame(
            {
                "vertex": vertices,
                "is_terminal": is_terminal[vertices],
                "is_turn": is_turn[vertices],
                "node_id": node_ids.gather(topology.vertex_node[vertices]),
            }
        ).join(by_slot.group_by("vertex").all(), "vertex", "left", maintain_order="left")
        rows = rows.with_columns(pl.col("^slot_.*$").fill_null([]), layout_id=layout_id)
        copy_in(connection, "tdroute.layout_vertex", rows)
    connection.execute("ANALYZE (SKIP_LOCKED) tdroute.layout_vertex (layout_id, vertex, node_id, is_terminal)")


def drop_unused(connection: Connection) -> None:
    unused = "NOT EXISTS (SELECT FROM tdroute.run r WHERE r.layout_id = l.id)"
    locked = connection.execute(f"SELECT id FROM tdroute.layout l WHERE {unused} FOR UPDATE SKIP LOCKED").fetchall()
    for (layout_id,) in locked:
        # Asked again, since a run may have taken the layout just before it was locked.
        if connection.execute(f"DELETE FROM tdroute.layout l WHERE id = %s AND {unused}", [layout_id]).rowcount:
            connection.execute("DELETE FROM tdroute.layout_vertex WHERE layout_id = %s", [layout_id])
