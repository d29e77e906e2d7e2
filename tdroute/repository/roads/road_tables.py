"""Storing and loading a network's nodes, links, turns and rules."""

import math
from collections.abc import Mapping

import numpy as np
import polars as pl

from tdroute.formats.networks.network_data import LINKS, NODES, RULES, TURNS, RoadData, holding_for
from tdroute.formats.tables import wkt
from tdroute.model.arrays import Floats
from tdroute.model.clock.schedules import Schedule
from tdroute.model.profiles import CAR
from tdroute.model.progress import Progress
from tdroute.repository.costs import link_states, outlooks
from tdroute.repository.database.bulk import array_literal, copy_in, copy_out
from tdroute.repository.database.planner import cascading, hash_joins
from tdroute.repository.database.server import Connection, one
from tdroute.repository.roads import networks, schedules
from tdroute.repository.roads.subnetworks import Scope

_KEPT = {"typical_cost": "learned", "distribution": "learned", "link_lesson": "true", "link_incident": "true"}
_LINKS_BY_ID = """unnest({ids}::text[]) id,
    LATERAL (SELECT * FROM tdroute.link WHERE network_id = {network} AND link_id = id OFFSET 0)"""


def store(
    connection: Connection, network_id: int, data: RoadData, timed: Mapping[str, Schedule], progress: Progress
) -> None:
    """Replace the roads. Links that remain keep their incidents and what was learned about them."""
    networks.hold_links(connection, network_id, alone=True)
    for table, condition in _KEPT.items():
        query = f"CREATE TEMP TABLE kept_{table} ON COMMIT DROP AS SELECT * FROM tdroute.{table}"
        connection.execute(Scope(network_id).query(f"{query} WHERE network_id = {{network}} AND {condition}"))
    with cascading(connection):
        for table in (*_KEPT, "dated_cost", "link_rule", "turn", "link", "node"):
            connection.execute(f"DELETE FROM tdroute.{table} WHERE network_id = %s", [network_id])
    # These know links by their position.
    outlooks.forget(connection, network_id)
    link_states.forget(connection, network_id)
    frames = {
        "node": data.nodes.with_row_index("position"),
        "link": data.links.with_row_index("position"),
        "turn": data.turns,
        "link_rule": data.rules.with_row_index("position").with_columns(is_for_cars=holding_for(CAR, data.rules)),
    }
    schedules.store(connection, network_id, timed)
    for table, frame in frames.items():
        progress(f"storing {len(frame):,} {table.replace('_', ' ')}s")
        copy_in(connection, f"tdroute.{table}", frame.with_columns(network_id=network_id))
    with hash_joins(connection):
        for table in _KEPT:
            connection.execute(
                f"""INSERT INTO tdroute.{table} OVERRIDING SYSTEM VALUE SELECT * FROM pg_temp.kept_{table}
                    WHERE link_id IN (SELECT link_id FROM tdroute.link WHERE network_id = %s)""",
                [network_id],
            )
    schedules.drop_unused(connection, network_id)


def store_handicaps(connection: Connection, network_id: int, node_ids: pl.Series, metres: Floats) -> None:
    """What `tdroute.nearest_node` cannot work out itself."""
    rows = np.flatnonzero(metres)
    with hash_joins(connection):
        connection.execute(
            """UPDATE tdroute.node n SET handicap_m = h.metres FROM unnest(%b::text[], %b::float8[]) h (node_id, metres)
           WHERE n.network_id = %s AND n.node_id = h.node_id AND n.lat IS NOT NULL""",
            [node_ids.gather(rows).to_list(), metres[rows].tolist(), network_id],
        )


def is_from_osm(connection: Connection, network_id: int) -> bool:
    query = "SELECT osm_nodes IS NOT NULL FROM tdroute.link WHERE network_id = %s ORDER BY link_id LIMIT 1"
    return connection.execute(query, [network_id]).fetchone() == (True,)


def has_links(connection: Connection, scope: Scope, count: int) -> bool:
    """Whether there are at least so many."""
    return bool(scope.rows(connection, "SELECT FROM {links} l OFFSET {count} - 1 LIMIT 1", count=count))


def count_attached(connection: Connection, network_id: int) -> dict[str, int]:
    """What hangs on the links, and can be lost with them."""
    query = "SELECT count({}) FROM tdroute.{} WHERE network_id = %s"
    counted = {
        "links with a typical week": ("*", "typical_cost"),
        "links with a dated forecast": ("DISTINCT link_id", "dated_cost"),
        "links with distributions": ("*", "distribution"),
    }
    return {what: one(connection, query.format(*source), [network_id])[0] for what, source in counted.items()}


def load(connection: Connection, scope: Scope, with_osm_nodes: bool = False) -> RoadData:
    columns = [name for name in LINKS if name != "link_id" and (with_osm_nodes or name != "osm_nodes")]
    links = load_links(connection, scope, *columns)
    return RoadData(
        load_nodes(connection, scope),
        links,
        _load_turns(connection, scope),
        _load_rules(connection, scope, links),
    )


def _load_rules(connection: Connection, scope: Scope, links: pl.DataFrame) -> pl.DataFrame:
    query = f"SELECT {', '.join(RULES)} FROM tdroute.link_rule WHERE network_id = %s ORDER BY position"
    rules = pl.DataFrame(connection.execute(query, [scope.network_id], binary=True).fetchall(), RULES, orient="row")
    if scope.subnetwork is None:
        return rules
    inside = set(links["link_id"])
    return rules.filter(pl.Series([inside.issuperset(chain) for chain in rules["links"].to_list()], dtype=pl.Boolean))


def centre(connection: Connection, network_id: int) -> tuple[float, float] | None:
    query = "SELECT atan2d(sum(sind(lon)), sum(cosd(lon))), avg(lat) FROM tdroute.node WHERE network_id = %s"
    lon, lat = one(connection, query, [network_id])
    return None if lon is None else (lon, lat)


def load_nodes(connection: Connection, scope: Scope) -> pl.DataFrame:
    query = scope.query(f"SELECT position, {', '.join(NODES)} FROM {{nodes}} n")
    return copy_out(connection, query, {"position": pl.Int64, **NODES}).sort("position")


def load_links(connection: Connection, scope: Scope, *columns: str, ids: list[str] | None = None) -> pl.DataFrame:
    """The links' `position`, `link_id` and `columns`, in the order of import."""
    schema = {"position": pl.Int64, **{name: LINKS[name] for name in ("link_id", *columns)}}
    source = "{links}" if ids is None else _LINKS_BY_ID
    wanted = array_literal(pl.Series("ids", ids or [], pl.String).unique())
    query = scope.query(f"SELECT {', '.join(schema)} FROM {source} l", ids=wanted)
    return copy_out(connection, query, schema).sort("position")


def lines_of(connection: Connection, scope: Scope, ids: list[str]) -> dict[str, tuple[str, str | None]]:
    """The WKT and the name of those of some links that have coordinates. Each line runs as its link does."""
    query = f"""SELECT link_id, name, geometry, a.lon, a.lat, b.lon, b.lat FROM {_LINKS_BY_ID} l,
        LATERAL (SELECT * FROM tdroute.node WHERE (network_id, node_id) = (l.network_id, l.from_node) OFFSET 0) a,
        LATERAL (SELECT * FROM tdroute.node WHERE (network_id, node_id) = (l.network_id, l.to_node) OFFSET 0) b"""
    found = {}
    for link_id, name, geometry, *ends in scope.rows(connection, query, ids=ids):
        nodes = [] if None in ends else [(ends[0], ends[1]), (ends[2], ends[3])]
        points = (geometry and wkt.parse_line(geometry)) or nodes
        if not points:
            continue
        if nodes and math.dist(points[0], nodes[1]) < math.dist(points[0], nodes[0]):
            points = points[::-1]
        found[link_id] = wkt.line_text(points), name
    return found


def _load_turns(connection: Connection, scope: Scope) -> pl.DataFrame:
    query = scope.query(
        """SELECT t.from_link, t.to_link, t.penalty FROM tdroute.turn t WHERE t.network_id = {network}
           AND t.from_link IN (SELECT link_id FROM {links} l) AND t.to_link IN (SELECT link_id FROM {links} l)"""
    )
    return copy_out(connection, query, TURNS).sort("from_link", "to_link")
