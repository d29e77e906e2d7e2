"""pgRouting's edge table: a row is up to two links, and a negative cost means that there is none.

osm2pgrouting writes degrees as `cost` and seconds as `cost_s`. osm2po writes hours, and a million for no way.
"""

import polars as pl

from tdroute.formats.networks import road_classes
from tdroute.formats.networks.network_data import BACKWARD, CostData, NetworkData, assemble
from tdroute.formats.tables import coordinates, units, wkt
from tdroute.formats.tables.cells import Cells, read_all, refuse, refuse_repeats
from tdroute.formats.tables.columns import Columns, plain
from tdroute.formats.tables.reading import Reading, Source
from tdroute.formats.tables.table import Table
from tdroute.model import limits
from tdroute.model.errors import counted
from tdroute.model.options import SECONDS

COLUMNS = Columns(
    {
        "link_id": "id gid",
        "from_node": "source",
        "to_node": "target",
        "cost_s": "",
        "reverse_cost_s": "reverse__1",  # a shapefile's names have ten letters
        "cost": "",
        "reverse_cost": "reverse_co",
        "geometry": coordinates.GEOMETRY,
        "name": "osm_name",
        **dict.fromkeys(("length_m", "km", "kmh", "clazz", "road_class", "x1", "y1", "x2", "y2"), ""),
    },
    ("link_id", "from_node", "to_node", "cost|cost_s"),
    "link_id",
)
_OSM2PO_NO_WAY = 1e6


def fits(header: list[str]) -> bool:
    names = set(map(plain, header))
    has_costs = names & {"reversecost", "reversecosts", "reverseco"} or names >= {"km", "kmh", "cost"}
    return bool(has_costs and names >= {"source", "target"})


def read_network(source: Source, slice_seconds: int, reading: Reading) -> NetworkData:
    table = Table(source, COLUMNS, reading)
    has_seconds = "cost_s" in table and "cost" not in table.mapped
    if has_seconds and "cost" in table:
        layout = "osm2pgrouting"
    else:
        layout = "osm2po" if "km" in table and "kmh" in table else "pgRouting"
    table.pass_over("cost" if has_seconds else "cost_s")
    if {"reverse_cost", "reverse_cost_s"} <= table.columns.keys():
        table.pass_over("reverse_cost" if has_seconds else "reverse_cost_s")
    rows = read_all(table, _convert, limits.LINKS)
    refuse_repeats(table, rows, ["link_id"], "id {link_id} is used twice; give each edge its own")
    unit = _unit(table, rows, layout)
    has_reverse = "reverse_cost" in table or "reverse_cost_s" in table
    given = 2 * len(rows) if has_reverse else len(rows)
    backward = rows.with_columns(
        link_id=pl.col("link_id") + BACKWARD,
        from_node="to_node",
        to_node="from_node",
        cost="reverse_cost",
        geometry=wkt.reversed_lines(pl.col("geometry")),
    )
    is_open = pl.col("cost").is_between(0, _OSM2PO_NO_WAY if layout == "osm2po" else float("inf"), "left")
    links = pl.concat((rows, backward)).filter(is_open).with_columns(travel_time=pl.col("cost") * SECONDS[unit])
    refuse(
        table, links.filter(pl.col("travel_time") > limits.LINK_SECONDS), "the cost is over 30 years; -1 means no link"
    )
    refuse_repeats(table, links, ["link_id"], "its reverse direction would be {link_id}, which is taken; rename one")
    if given > len(rows):
        reading.note(f"an edge's reverse direction is the link with its id and {BACKWARD!r}")
    if skipped := given - len(links):
        closed = "a million" if layout == "osm2po" else "negative, infinite or null"
        reading.note(f"skipped {counted(skipped, 'direction')} whose cost is {closed}")
    return assemble(layout, links, _nodes(rows, reading), CostData(slice_seconds))


def _unit(table: Table, rows: pl.DataFrame, layout: str) -> str:
    proven = units.proven_time(rows["cost"].set(rows["cost"] < 0, None), 3.6 * rows["length_m"] / rows["kmh"])
    unit = table.reading.options.time_unit or proven or ("h" if layout == "osm2po" else "s")
    table.usage.units.update(dict.fromkeys(("cost", "reverse_cost", "cost_s", "reverse_cost_s"), unit))
    table.reading.note(f"read costs in {unit}; --time-unit changes that")
    return unit


def _convert(cells: Cells) -> pl.DataFrame:
    ids = [cells.ids(name) for name in ("link_id", "from_node", "to_node")]
    costs = pl.col("^(reverse_)?cost(_s)?$")
    is_infinite = costs.str.contains("(?i)^[+-]?inf(inity)?$")
    finite = cells.with_column(pl.when(~is_infinite).then(costs).name.keep())
    cost, seconds, back, back_seconds, *ends = (
        finite.numbers(name, -1e308, 1e308)
        for name in ("cost", "cost_s", "reverse_cost", "reverse_cost_s", "x1", "y1", "x2", "y2")
    )
    if "cost_s" in cells.table and "reverse_cost" in cells.table:  # that is no time, but it says which ways are open
        back = seconds.abs() * (back >= 0).replace_strict({True: 1}, default=None)
    lines = coordinates.lines(cells)
    road_class = cells.text("road_class").fill_null(road_classes.of_osm2po(cells.text("clazz")))
    length = cells.numbers("length_m").fill_null(1000 * cells.numbers("km"))
    both = cost.fill_null(seconds), back.fill_null(back_seconds).alias("reverse_cost")
    return pl.DataFrame([*ids, *both, *ends, length, cells.numbers("kmh"), cells.text("name"), road_class, lines])


def _nodes(rows: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    ends = [rows.select(node_id=end, lon=f"x{n}", lat=f"y{n}") for end, n in (("from_node", 1), ("to_node", 2))]
    nodes = pl.concat(ends).unique("node_id", keep="first", maintain_order=True)
    known = pl.col("lon").is_not_null() & pl.col("lat").is_not_null()
    if len(nodes.filter((pl.col("lon").abs() > 180) | (pl.col("lat").abs() > 90))):
        reading.note("left out x1, y1, x2 and y2, which are not degrees; transform them to EPSG:4326 in the query")
        known = pl.lit(False)
    nodes = nodes.with_columns(pl.when(known).then(pl.col("lon", "lat")).name.keep())
    drawn = nodes.select("node_id").join(wkt.nodes_at_ends(rows), "node_id", "left", maintain_order="left")
    return nodes.with_columns(pl.col(axis).fill_null(drawn[axis]) for axis in ("lon", "lat"))
