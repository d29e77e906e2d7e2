"""pgRouting's edge table: a row is up to two links, and a negative cost means that there is none."""

import polars as pl

from tdroute.formats.cells import Cells, read_all, refuse, refuse_repeats
from tdroute.formats.geometry import checked_lines, line_text, parse_line
from tdroute.formats.network_data import BACKWARD, CostData, NetworkData, assemble
from tdroute.formats.table import Columns, Reading, Source, Table
from tdroute.model import limits
from tdroute.model.options import SECONDS

COLUMNS = Columns(
    {
        "link_id": "id gid",
        "from_node": "source",
        "to_node": "target",
        "cost": "cost_s",
        "reverse_cost": "reverse_cost_s",
        "geometry": "wkt",
        **dict.fromkeys(("length_m", "name", "road_class", "x1", "y1", "x2", "y2"), ""),
    },
    ("link_id", "from_node", "to_node", "cost"),
)


def read_network(source: Source, slice_seconds: int, reading: Reading) -> NetworkData:
    table, unit = Table(source, COLUMNS, reading), reading.options.time_unit or "s"
    rows = read_all(table, _convert, limits.LINKS)
    refuse_repeats(table, rows, ["link_id"], "id {link_id} is used twice; give each edge its own")
    backward = rows.with_columns(
        link_id=pl.col("link_id") + BACKWARD,
        from_node="to_node",
        to_node="from_node",
        cost="reverse_cost",
        geometry=pl.col("geometry").map_elements(lambda text: line_text((parse_line(text) or [])[::-1]), pl.String),
    )
    links = (
        pl.concat((rows, backward)).filter(pl.col("cost") >= 0).with_columns(travel_time=pl.col("cost") * SECONDS[unit])
    )
    refuse(
        table, links.filter(pl.col("travel_time") > limits.LINK_SECONDS), "the cost is over 30 years; -1 means no link"
    )
    refuse_repeats(table, links, ["link_id"], "its reverse direction would be {link_id}, which is taken; rename one")
    reading.note(f"read costs in {unit}; --time-unit changes that")
    if "reverse_cost" in table:
        reading.note(f"an edge's reverse direction is the link with its id and {BACKWARD!r}")
    if skipped := len(rows) * (1 + ("reverse_cost" in table)) - len(links):
        reading.note(f"skipped {skipped:,} directions whose cost is negative, infinite or null")
    return assemble("pgRouting", links, _nodes(rows, reading), CostData(slice_seconds))


def _convert(cells: Cells) -> pl.DataFrame:
    ids = [cells.ids(name) for name in ("link_id", "from_node", "to_node")]
    is_infinite = pl.col("^(reverse_)?cost$").str.contains("(?i)^[+-]?inf(inity)?$")
    finite = Cells(
        cells.table, cells.rows.with_columns(pl.when(~is_infinite).then(pl.col("^(reverse_)?cost$")).name.keep())
    )
    numbers = [finite.numbers(name, -1e308, 1e308) for name in ("cost", "reverse_cost", "x1", "y1", "x2", "y2")]
    texts = [cells.text("name"), cells.text("road_class"), checked_lines(cells)]
    return pl.DataFrame([*ids, *numbers, cells.numbers("length_m"), *texts])


def _nodes(rows: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    ends = [rows.select(node_id=end, lon=f"x{n}", lat=f"y{n}") for end, n in (("from_node", 1), ("to_node", 2))]
    nodes = pl.concat(ends).unique("node_id", keep="first", maintain_order=True)
    known = pl.col("lon").is_not_null() & pl.col("lat").is_not_null()
    if len(nodes.filter((pl.col("lon").abs() > 180) | (pl.col("lat").abs() > 90))):
        reading.note("left out x1, y1, x2 and y2, which are not degrees; transform them to EPSG:4326 in the query")
        known = pl.lit(False)
    return nodes.with_columns(pl.when(known).then(pl.col("lon", "lat")).name.keep())
