"""Reading a GMNS network: its node, link and geometry tables, and through them the others."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import polars as pl

from tdroute.formats.networks import capacities, road_classes, vehicle_columns
from tdroute.formats.networks.gmns import movements, times
from tdroute.formats.networks.gmns.config import Config, read_config
from tdroute.formats.networks.gmns.periods import Periods
from tdroute.formats.networks.gmns.uses import Uses
from tdroute.formats.networks.network_data import BACKWARD, RULES, CostData, NetworkData, assemble, conform
from tdroute.formats.tables import units
from tdroute.formats.tables.cells import Cells, read_all, refuse, refuse_repeats
from tdroute.formats.tables.columns import Columns
from tdroute.formats.tables.projection import to_degrees
from tdroute.formats.tables.reading import Reading, Source
from tdroute.formats.tables.table import Table
from tdroute.formats.tables.wkt import Point, in_degrees, line_text, parse_line, segment_lengths_m
from tdroute.model import limits
from tdroute.model.errors import InvalidInput
from tdroute.model.options import METRES

TABLES = (
    "node",
    "link",
    "geometry",
    "config",
    "link_tod",
    "time_set_definitions",
    "movement",
    "movement_tod",
    "use_group",
)
_LINK_COLUMNS = (
    "link_id from_node_id to_node_id directed name facility_type length free_speed allowed_uses lanes "
    "capacity geometry_id geometry dir_flag"
)
_LINKS = Columns(
    dict.fromkeys(_LINK_COLUMNS.split(), "") | vehicle_columns.SYNONYMS, ("link_id", "from_node_id", "to_node_id")
)
_NODES = Columns(dict.fromkeys(("node_id", "x_coord", "y_coord", "node_type"), ""), ("node_id",))
_SHAPES = Columns({"geometry_id": "", "geometry": ""}, ("geometry_id", "geometry"))
_PLAUSIBLE_RATIO = 1.5  # below the 1.6 between miles and kilometres

Projection = Callable[[list[Point]], list[Point]]


def read_network(files: Mapping[str, Source], slice_seconds: int, reading: Reading) -> NetworkData:
    config = read_config(files.get("config"), reading)
    project: Projection = to_degrees(config.crs) if config.crs else list
    nodes = _read_nodes(files["node"], project, reading) if "node" in files else None
    table = Table(files["link"], _LINKS, reading)
    uses = Uses.read(files.get("use_group"), reading)
    rows = read_all(table, partial(_convert_link, uses), limits.LINKS)
    refuse_repeats(table, rows, ["link_id"], "link_id {link_id} is used twice; give each link its own id")
    every_id = rows.select("link_id")
    sets = times.read_sets(files.get("time_set_definitions"), reading)
    periods = Periods.read(files["link_tod"], rows, sets, uses, reading) if "link_tod" in files else None
    rows = _with_shapes(_for_cars(rows, periods, reading), files.get("geometry"), nodes, project, reading)
    length_unit = _length_unit(table, rows.filter(~pl.col("length_has_unit")), config)
    speed_unit = _speed_unit(config, length_unit, reading)
    table.usage.units.update(length=length_unit, free_speed=speed_unit)
    rows = _with_travel_times(table, rows, length_unit, speed_unit)
    links = _one_way_each(table, rows.with_columns(capacity_vph=pl.col("lane_vph") * pl.col("lanes").fill_null(1)))
    costs = periods.costs(links, 3.6 * units.SPEEDS[speed_unit], slice_seconds) if periods else CostData(slice_seconds)
    turns = None
    rules = conform(periods.rules(links) if periods else None, RULES)
    rules = pl.concat((rules, vehicle_columns.rules_of(links), uses.bans(links)))
    if "movement" in files:
        turns, turn_rules = movements.read_turns(files, links, every_id, sets, uses, reading)
        rules = pl.concat((rules, turn_rules))
    if nodes is not None:
        used = nodes.filter(pl.col("node_id").is_in(pl.concat((links["from_node"], links["to_node"])).implode()))
        if len(used) < len(nodes):
            reading.note(f"skipped {len(nodes) - len(used):,} nodes that no link for cars touches")
        nodes = used
    return assemble("GMNS", links, nodes, costs, turns, rules)


def _with_travel_times(table: Table, rows: pl.DataFrame, length_unit: str, speed_unit: str) -> pl.DataFrame:
    length = pl.col("length") * pl.when("length_has_unit").then(1).otherwise(METRES[length_unit])
    kmh = 3.6 * pl.col("speed") * pl.when("speed_has_unit").then(1).otherwise(units.SPEEDS[speed_unit])
    rows = rows.with_columns(length_m=length.fill_null(pl.col("mapped_m")), kmh=kmh)
    is_blank = rows["kmh"].is_null()
    defaults = road_classes.default_kmh(rows["road_class"].filter(is_blank), table.reading)
    rows = rows.with_columns(rows["kmh"].clone().scatter(is_blank.arg_true(), defaults))
    refuse(table, rows.filter(pl.col("length_m").is_null()), "no length, and no coordinates to measure it by; add one")
    refuse(table, rows.filter(pl.col("kmh") < 0.001), "free_speed is {speed}; a link for cars needs one")
    rows = rows.with_columns(travel_time=3.6 * pl.col("length_m") / pl.col("kmh"))
    refuse(table, rows.filter(pl.col("travel_time") > limits.LINK_SECONDS), "the link takes decades; check the units")
    return rows


def _for_cars(rows: pl.DataFrame, periods: Periods | None, reading: Reading) -> pl.DataFrame:
    """The links that cars can use at some time. `for_cars` says whether they usually can."""
    is_opened = pl.col("link_id").is_in(periods.opened.implode()) if periods else pl.lit(False)
    if closed := len(rows.filter(~pl.col("allows_cars"), ~is_opened)):
        reading.note(f"skipped {closed:,} links whose allowed_uses has no cars")
    if closed := len(rows.filter("allows_cars", ~pl.col("has_lanes"), ~is_opened)):
        reading.note(f"skipped {closed:,} links that have 0 lanes")
    rows = rows.with_columns(for_cars=pl.col("allows_cars") & pl.col("has_lanes"))
    return rows.filter(pl.col("for_cars") | is_opened)


def _read_nodes(source: Source, project: Projection, reading: Reading) -> pl.DataFrame:
    def convert(cells: Cells) -> pl.DataFrame:
        x, y = (cells.numbers(name, -1e9, 1e9) for name in ("x_coord", "y_coord"))
        zone = cells.text("node_type").str.to_lowercase().str.contains("centroid").fill_null(False)
        return pl.DataFrame({"node_id": cells.ids("node_id"), "x": x, "y": y, "zone": zone, "through": ~zone})

    table = Table(source, _NODES, reading)
    nodes = read_all(table, convert, limits.NODES)
    refuse_repeats(table, nodes, ["node_id"], "node_id {node_id} is used twice; keep one row")
    placed = nodes.select("node_id", "x", "y").drop_nulls()
    points = project(placed.select("x", "y").rows())
    if not in_degrees(points):
        reading.note("left out the nodes' coordinates, which are not degrees; --crs converts them")
        placed, points = placed.clear(), []
    degrees = placed.hstack(pl.DataFrame(points, {"lon": pl.Float64, "lat": pl.Float64}, orient="row"))
    return nodes.join(degrees, "node_id", "left", maintain_order="left")


def _convert_link(uses: Uses, cells: Cells) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "link_id": cells.ids("link_id"),
            "from_node": cells.ids("from_node_id"),
            "to_node": cells.ids("to_node_id"),
            "directed": cells.flags("directed", True),
            "length": cells.measures("length", units.LENGTHS, "m"),
            "length_has_unit": cells.cell_units("length", units.LENGTHS).is_not_null(),
            "speed": cells.measures("free_speed", units.SPEEDS, "m/s"),
            "speed_has_unit": cells.cell_units("free_speed", units.SPEEDS).is_not_null(),
            "allows_cars": uses.allow_cars(cells),
            "has_lanes": cells.numbers_or_null("lanes").ne_missing(0),
            "lanes": capacities.read_lanes(cells),
            "lane_vph": capacities.read_capacity(cells, "capacity"),
            "road_class": cells.words("facility_type"),
            "is_reversed": cells.numbers("dir_flag", -1, 1) == -1,
            **{name: cells.words(name) for name in ("name", "geometry_id", "geometry", "allowed_uses")},
            **{column.name: column for column in vehicle_columns.read(cells)},
        }
    )


def _with_shapes(
    rows: pl.DataFrame, source: Source | None, nodes: pl.DataFrame | None, project: Projection, reading: Reading
) -> pl.DataFrame:
    """Add each link's `geometry` in either direction, and its length on the map."""
    shapes = {}
    if source is not None:
        listed = read_all(Table(source, _SHAPES, reading), lambda cells: cells.rows, limits.LINKS)
        shapes = dict(listed.select("geometry_id", "geometry").rows())
    placed = [] if nodes is None else nodes.select("node_id", "lon", "lat").drop_nulls().rows()
    points = {node: (lon, lat) for node, lon, lat in placed}
    found: list[tuple[str | None, str | None, float | None]] = []
    columns = rows.select("geometry", "geometry_id", "is_reversed", "from_node", "to_node")
    for text, key, is_reversed, *ends in columns.iter_rows():
        line = project(parse_line(text or shapes.get(key) or "") or [])
        if is_reversed:
            line = line[::-1]
        if line and in_degrees(line):
            found.append((line_text(line), line_text(line[::-1]), segment_lengths_m(line).sum()))
        elif all(end in points for end in ends):
            found.append((None, None, segment_lengths_m([points[end] for end in ends]).sum()))
        else:
            found.append((None, None, None))
    schema = {"geometry": pl.String, "backward_geometry": pl.String, "mapped_m": pl.Float64}
    return rows.drop("geometry").hstack(pl.DataFrame(found, schema, orient="row"))


def _length_unit(table: Table, rows: pl.DataFrame, config: Config) -> str:
    """The stated unit, unless the coordinates contradict it."""
    reading, unit = table.reading, config.length_unit
    ratios = rows.filter(pl.col("length") > 0, pl.col("mapped_m") > 0).select(pl.col("mapped_m") / pl.col("length"))
    if len(ratios) and not reading.options.length_unit:
        metres = float(np.median(ratios.to_numpy()))
        errors = {name: abs(np.log(metres / size)) for name, size in METRES.items()}
        likely = min(errors, key=errors.__getitem__)
        fits = errors[likely] < np.log(_PLAUSIBLE_RATIO)
        # Straight lines between nodes are shorter than roads, so only a wide margin proves a unit too large.
        if unit and not 1 / (2 * _PLAUSIBLE_RATIO) < metres / METRES[unit] < _PLAUSIBLE_RATIO:
            finding = f"config.csv gives lengths in {unit}, but by the coordinates one unit is {metres:.3g} m"
            if not fits:
                raise InvalidInput(f"{table.name}: {finding}; settle it with --length-unit, or correct --crs")
            reading.note(f"{finding}; --length-unit settles it")
            unit = None
        if not unit and fits:
            reading.note(f"read lengths in {likely}, as the coordinates show")
            return likely
    if not unit and rows["length"].null_count() < len(rows):
        raise InvalidInput(f"{table.name}: nothing shows the unit of its lengths; say --length-unit")
    reading.note(f"read lengths in {unit}" if unit else "measured lengths on the map")
    return unit or "m"


def _speed_unit(config: Config, length_unit: str, reading: Reading) -> str:
    unit = config.speed_unit or ("mph" if length_unit in ("mi", "ft") else "km/h")
    if not config.speed_unit:
        reading.note("no config.csv states the unit of speed; add one with a column speed to change it")
    reading.note(f"read speeds in {unit}")
    return unit


def _one_way_each(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    """`gmns_id` is the id in the files, which both directions of an undirected link share."""
    rows = rows.with_columns(gmns_id="link_id")
    backward = rows.filter(~pl.col("directed")).with_columns(
        link_id=pl.col("link_id") + BACKWARD, from_node="to_node", to_node="from_node", geometry="backward_geometry"
    )
    links = pl.concat((rows, backward))
    refuse_repeats(table, links, ["link_id"], "its reverse direction would be {link_id}, which is taken; rename one")
    if len(backward):
        table.reading.note(f"added the reverse of {len(backward):,} undirected links, as their id and {BACKWARD!r}")
    return links
