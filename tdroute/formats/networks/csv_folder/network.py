"""Reading tdroute's own format: a folder of CSV files, or the same tables as frames."""

import json
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

import polars as pl

from tdroute.formats.networks import capacities, vehicle_columns
from tdroute.formats.networks.csv_folder.link_rules import read_rules
from tdroute.formats.networks.network_data import RULES, CostData, NetworkData, assemble, conform
from tdroute.formats.tables import coordinates, durations, lengths, plausibility, wkt
from tdroute.formats.tables.cells import Cells, read_all, refuse, refuse_repeats
from tdroute.formats.tables.columns import Columns, plain
from tdroute.formats.tables.reading import Reading, Source
from tdroute.formats.tables.table import Table
from tdroute.formats.traffic.costs import known_links, read_costs
from tdroute.formats.traffic.distributions import read_distributions
from tdroute.model import limits
from tdroute.model.errors import InvalidInput, listed, quoted

TABLES = ("links", "nodes", "costs", "distributions", "turns", "link_rules")
LINKS = Columns(
    {
        "link_id": durations.LINK_ID + " gid",
        "from_node": "from_node_id source from start_node origin tail u a_node",
        "to_node": "to_node_id target to end_node destination head v b_node",
        **durations.OF_LINKS,
        **lengths.SYNONYMS,
        "name": "street road_name",
        "road_class": "class highway road_type",
        "geometry": coordinates.GEOMETRY,
        **dict.fromkeys(("osm_nodes", "ends_only", "tunnel", "roundabout", "part_of", "signs"), ""),
        **vehicle_columns.SYNONYMS,
        "lanes": capacities.LANES,
        "capacity_vph": capacities.CAPACITY,
        "reverse_cost": "reverse_cost_s",
    },
    ("link_id", "from_node", "to_node", durations.ANY),
)
NODES = Columns(
    {
        "node_id": "node id osmid",
        "lon": "longitude lng long x",
        "lat": "latitude y",
        "zone": "is_zone",
        "through": "thru",
    },
    ("node_id",),
    "node_id",
)
TURNS = Columns(
    {"from_link": "from_link_id from", "to_link": "to_link_id to", "penalty": "penalty_s cost"},
    ("from_link", "to_link", "penalty"),
)
_TEXT_ENDINGS = ("csv", "tsv", "txt")
_ENDINGS = (*_TEXT_ENDINGS, "parquet", "xlsx", "xls", "ods", "zip", "csv.zip", "geojson", "gpkg", "shp")
_NO = ["no", "n", "false", "f", "0", "0.0", "falsch", "faux"]
_FORBIDDEN = ["forbidden", "banned", "prohibited", "inf", "infinity"]


def find_tables(folder: Path, names: tuple[str, ...]) -> dict[str, Path]:
    """The folder's files called NAME.csv or the like, in any case, gzipped or not."""
    found: dict[str, Path] = {}
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InvalidInput(f"{folder}: {error.strerror}; check the path") from None
    for path in paths:
        name, ending = _name_and_ending(path)
        if name not in names or ending not in _ENDINGS:
            continue
        if name in found:
            if ending not in _TEXT_ENDINGS:
                continue
            if _name_and_ending(found[name])[1] in _TEXT_ENDINGS:
                raise InvalidInput(f"{folder} has both {found[name].name} and {path.name}; remove one")
        found[name] = path
    return found


def _name_and_ending(path: Path) -> tuple[str, str]:
    name, _, ending = path.name.lower().removesuffix(".gz").partition(".")
    return name, ending


def read_network(tables: Mapping[str, Source], slice_seconds: int, reading: Reading) -> NetworkData:
    if "links" not in tables or tables.keys() - TABLES:
        raise InvalidInput(f"a network's tables are links and any of {listed(TABLES[1:])}, not {listed(tables)}")
    nodes = read_nodes(tables["nodes"], reading) if "nodes" in tables else None
    links = _read_links(tables["links"], nodes, reading)
    ends = pl.concat((links["from_node"], links["to_node"])).unique(maintain_order=True)
    if nodes is not None and len(unlisted := ends.filter(~ends.is_in(nodes["node_id"].implode()))):
        reading.note(f"the table of nodes lacks {len(unlisted):,} nodes that links name; added {listed(unlisted, 3)}")
    costs = CostData(slice_seconds)
    if "costs" in tables:
        costs = read_costs(tables["costs"], links, slice_seconds, reading)
    if "distributions" in tables:
        costs.distributions = read_distributions(tables["distributions"], links, reading)
    turns = _read_turns(tables["turns"], links, reading) if "turns" in tables else None
    rules = read_rules(tables["link_rules"], links, reading) if "link_rules" in tables else None
    rules = pl.concat((conform(rules, RULES), vehicle_columns.rules_of(links)))
    return assemble("CSV", links, nodes, costs, turns, rules)


def _read_links(source: Source, nodes: pl.DataFrame | None, reading: Reading) -> pl.DataFrame:
    table = Table(source, LINKS, reading)
    if "reverse_cost" in table:
        raise InvalidInput(
            f"{table.name}: a link runs one way, but this table has reverse_cost; give each direction "
            "a row, or import this table alone"
        )

    def settle(cells: Cells, ids: pl.DataFrame, lines: pl.Series) -> None:
        unit = lengths.settle(cells, wkt.lengths_m(lines).fill_null(plausibility.straight_m(ids, nodes)))
        if unit is None and _is_spare_distance(table):
            table.pass_over("length_m")
        durations.settle(cells, lengths.metres(cells), True, partial(lengths.speed_unit, unit))
        for column, flag in (("travel_time", "time"), ("cost", "time"), ("length_m", "length")):
            if column in table and table.heading(column) not in ("travel_time", "length_m"):
                shown = (unit or "m") if flag == "length" else (durations.unit_of(cells, column) or "s")
                reading.note(f"read {quoted(table.heading(column))} in {shown}; --{flag}-unit changes that")

    def convert(cells: Cells) -> pl.DataFrame:
        ids = pl.DataFrame([cells.ids(column) for column in ("link_id", "from_node", "to_node")])
        lines = coordinates.lines(cells)
        if "durations" not in table.decided:
            settle(cells, ids, lines)
        length = lengths.metres(cells)
        osm_nodes = cells.text("osm_nodes")
        cells.refuse(~osm_nodes.str.contains(r"^-?[0-9]{1,18}( -?[0-9]{1,18})+$"), "osm_nodes must be ids and spaces")
        return pl.DataFrame(
            [
                *ids,
                durations.travel_times(cells, length),
                length,
                cells.text("name"),
                cells.text("road_class"),
                lines,
                osm_nodes.str.split(" ").cast(pl.List(pl.Int64)),
                cells.flags("ends_only", False).replace(False, None),
                *(_is_marked(cells, column) for column in ("tunnel", "roundabout")),
                cells.text("part_of"),
                capacities.read_lanes(cells),
                capacities.read_capacity(cells),
                *vehicle_columns.read(cells),
                _signs(cells),
            ]
        )

    links = read_all(table, convert, limits.LINKS)
    if links.is_empty():
        raise InvalidInput(f"{table.name}: no rows below the header; a network needs a link")
    refuse_repeats(table, links, ["link_id"], "link_id {link_id} is used twice; give each link its own id")
    _check_parts(table, links)
    return links


def _is_spare_distance(table: Table) -> bool:
    """A column called distance may be in any unit, so it is not guessed at where the times do not need it."""
    is_bare = "length_m" in table and "length_m" not in table.mapped and plain(table.heading("length_m")) == "distance"
    return is_bare and not any(map(durations.is_speed, durations.present(table)))


def _is_marked(cells: Cells, column: str) -> pl.Series:
    """Layers made from OpenStreetMap say what kind of tunnel a link is, so any word but a no counts."""
    is_no = cells.is_blank(column) | cells.text(column).str.to_lowercase().is_in(_NO)
    return (~is_no).replace(False, None).alias(column)


def _signs(cells: Cells) -> pl.Series:
    """As an export writes them. Another table's column of that name is about something else."""

    def is_of_texts(text: str) -> bool:
        with suppress(ValueError, RecursionError):
            fields = json.loads(text)
            return isinstance(fields, dict) and all(isinstance(value, str) for value in fields.values())
        return False

    return cells.text("signs").set(~cells.mapped("signs", is_of_texts, pl.Boolean).fill_null(False), None)


def _check_parts(table: Table, links: pl.DataFrame) -> None:
    wholes = links.filter(pl.col("part_of").is_null()).select(part_of="link_id", first="from_node", last="to_node")
    parts = links.drop_nulls("part_of").join(wholes, "part_of", "left", maintain_order="left")
    refuse(table, parts.filter(pl.col("first").is_null()), "part_of is {part_of}, which is no whole link")
    start = pl.col("to_node").shift().over("part_of").fill_null(pl.col("first"))
    is_short = pl.col("part_of").is_last_distinct() & (pl.col("to_node") != pl.col("last"))
    problem = "the parts of {part_of} must lead from its start to its end, in the order of their rows"
    refuse(table, parts.filter((pl.col("from_node") != start) | is_short), problem)


def read_nodes(source: Source, reading: Reading) -> pl.DataFrame:
    table = Table(source, NODES, reading)

    def convert(cells: Cells) -> pl.DataFrame:
        lon, lat = coordinates.coordinates(cells, "lon", "lat")
        return pl.DataFrame([cells.ids("node_id"), lon, lat, cells.flags("zone", False), cells.flags("through", True)])

    nodes = read_all(table, convert, limits.NODES)
    refuse_repeats(table, nodes, ["node_id"], "node_id {node_id} is used twice; keep one row")
    return nodes


def _read_turns(source: Source, links: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    table = Table(source, TURNS, reading)
    ends = links.select("link_id", "from_node", "to_node")
    with_parts = links["part_of"].drop_nulls().implode()

    def convert(cells: Cells) -> pl.DataFrame:
        entering, leaving = (known_links(cells, ends, column) for column in ("from_link", "to_link"))
        cells.refuse(
            entering["to_node"] != leaving["from_node"], "link {from_link} does not end where {to_link} starts"
        )
        has_parts = entering["link_id"].is_in(with_parts) | leaving["link_id"].is_in(with_parts)
        cells.refuse(has_parts, "{from_link} or {to_link} is driven by its parts; name the part")
        penalty = cells.numbers_or_null("penalty")
        forbidden = cells.rows["penalty"].str.to_lowercase().is_in(_FORBIDDEN)
        valid = (forbidden | penalty.is_between(0, limits.LINK_SECONDS)).fill_null(False)
        cells.refuse(~valid, "penalty is {penalty}; write seconds or forbidden")
        return pl.DataFrame({"from_link": entering["link_id"], "to_link": leaving["link_id"], "penalty": penalty})

    turns = read_all(table, convert, limits.TURN_ARCS).unique(["from_link", "to_link", "penalty"], maintain_order=True)
    refuse_repeats(table, turns, ["from_link", "to_link"], "the turn {from_link} to {to_link} has two penalties")
    return turns
