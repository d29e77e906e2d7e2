"""A table with a row for each road, which may run both ways and may lack ids, nodes, lengths or speeds."""

from functools import partial

import polars as pl

from tdroute.formats import csv_network, durations, geometry, lengths, places, plausibility, road_classes, units
from tdroute.formats.cells import Cells, batches, read_all, refuse, refuse_repeats
from tdroute.formats.columns import Columns, plain
from tdroute.formats.network_data import BACKWARD, CostData, NetworkData, assemble
from tdroute.formats.reading import Reading, Source
from tdroute.formats.road_lines import directions, junctions
from tdroute.formats.table import LINE, Table
from tdroute.model import limits
from tdroute.model.errors import InvalidInput, counted, quoted

_OWN = csv_network.LINKS.synonyms
_SEGMENT_IDS = "tmc tmc_code xdsegid"
COLUMNS = Columns(
    {
        "link_id": _OWN["link_id"] + " segid cnn osm_id objectid fid",
        "from_node": _OWN["from_node"] + " fnode f_node fnode_id f_node_cnn inode",
        "to_node": _OWN["to_node"] + " tnode t_node tnode_id t_node_cnn jnode",
        "oneway": "is_oneway one_way_dir trafdir dir_travel",
        **durations.OF_LINKS,
        **lengths.SYNONYMS,
        "name": "street street_name road_name road full_name st_name",
        "road_class": "highway class road_type fclass link_type func_class functional_class "
        "f_system frc facility_type mtfcc",
        "geometry": places.GEOMETRY,
        **places.ENDS,
        "key": "",
    },
    tuple(f"{node}|geometry|{end}" for node, end in zip(("from_node", "to_node") * 2, places.ENDS, strict=True)),
)
_AEQUILIBRAE = Columns(
    {**COLUMNS.synonyms, "oneway": "direction", "modes": "", "speed_kmh": "speed_ab", "travel_time": "travel_time_ab"}
    | {"speed_ba": "", "travel_time_ba": ""},
    COLUMNS.required,
)
_LINE_GAP_METRES, _SEGMENT_GAP_METRES = 1, 25
_MILES_PER_HOUR = ((-170, 18, -65, 72), (-8.2, 49.8, 1.8, 61))  # boxes around the countries whose signs have them


def layout_of(header: list[str]) -> str | None:
    names = set(map(plain, header))
    if names >= {"u", "v", "key"}:
        return "OSMnx"
    return (
        "AequilibraE"
        if names >= {"anode", "bnode", "direction"} and names & {"modes", "speedab", "traveltimeab"}
        else None
    )


def read_network(source: Source, node_source: Source | None, slice_seconds: int, reading: Reading) -> NetworkData:
    table = Table(source, COLUMNS, reading)
    if (layout := layout_of(table.header)) == "AequilibraE":
        table.use_columns(_AEQUILIBRAE)
    has_nodes = "from_node" in table and "to_node" in table
    nodes = csv_network.read_nodes(node_source, reading) if node_source and has_nodes else None
    table.pass_over(*(() if has_nodes else ("from_node", "to_node")), *(() if layout == "OSMnx" else ("key",)))
    are_segments = "geometry" not in table or (
        "link_id" in table and plain(table.heading("link_id")) in map(plain, _SEGMENT_IDS.split())
    )
    _settle(next(batches(table)), nodes, layout)
    rows = _with_ids(table, read_all(table, partial(_convert, nodes), limits.LINKS), are_segments and not has_nodes)
    rows, parts = _usable(table, rows), pl.DataFrame()
    if not has_nodes:
        reading.applied.add("join_m")
        metres = (
            (_SEGMENT_GAP_METRES if are_segments else _LINE_GAP_METRES)
            if reading.options.join_m is None
            else reading.options.join_m
        )
        rows, parts = junctions.join(rows, metres, are_segments, reading)
    is_directed = are_segments or (
        has_nodes and any(name in table for name in ("travel_time", "travel_time_minutes", "cost"))
    )
    ways = directions.ways_of(table, rows, is_directed)
    links = _both_ways(table, _timed(table, rows).with_columns(way=ways), parts)
    name = layout or ("segments" if are_segments and not has_nodes else "road lines")
    return assemble(name, links, geometry.nodes_at_ends(links) if nodes is None else nodes, CostData(slice_seconds))


def _mapped_m(cells: Cells, lines: pl.Series, nodes: pl.DataFrame | None) -> pl.Series:
    ends = pl.DataFrame([cells.text("from_node"), cells.text("to_node")])
    return geometry.lengths_m(lines).fill_null(plausibility.straight_m(ends, nodes))


def _settle(cells: Cells, nodes: pl.DataFrame | None, layout: str | None) -> None:
    table, lines = cells.table, places.lines_or_ends(cells)
    mapped_m = _mapped_m(cells, lines, nodes)
    if layout and not table.reading.options.length_unit:
        table.decided["unit of length_m"] = "m"
    unit = lengths.settle(cells, mapped_m)
    if unit is None and "length_m" in table and mapped_m.count():
        table.reading.note(
            f"{quoted(table.heading('length_m'))} fits the map in no unit, so lengths were measured on it"
        )
        table.pass_over("length_m")
    if "speed" in table and plain(table.heading("speed")) == "maxspeed":  # as in OpenStreetMap
        table.decided.setdefault("unit of speed", "km/h")
    durations.settle(
        cells,
        lengths.metres(cells).fill_null(mapped_m),
        True,
        lambda: lengths.speed_unit(unit) or _speed_unit(cells, lines, nodes),
    )
    if layout == "AequilibraE" and "travel_time" in table:
        table.decided.setdefault(
            "unit of travel_time", "s" if "speed_kmh" in table and _is_in_seconds(cells) else "min"
        )


def _is_in_seconds(cells: Cells) -> bool:
    expected = lengths.metres(cells) / durations.values(cells, "speed_kmh", strict=False)
    return units.proven_time(cells.numbers_or_null("travel_time"), expected) == "s"


def _speed_unit(cells: Cells, lines: pl.Series, nodes: pl.DataFrame | None) -> tuple[str, str] | None:
    """By where the roads lie, and there by the numbers on their signs."""
    known = geometry.points_of(lines.drop_nulls().head(1))[0].tolist() or (
        [] if nodes is None else nodes.select("lon", "lat").drop_nulls().rows()
    )
    if not known:
        return None
    (lon, lat), speeds = known[0], cells.numbers_or_null("speed").drop_nulls()
    if not any(west < lon < east and south < lat < north for west, south, east, north in _MILES_PER_HOUR):
        return "km/h", "roads there are signed in it"
    if (speeds > 85).any():
        return "km/h", "some are too high for mph"
    return (
        ("mph", "they are the usual limits in it")
        if speeds.is_in([25, 35, 45, 55, 65]).sum() > len(speeds) / 4
        else None
    )


def _convert(nodes: pl.DataFrame | None, cells: Cells) -> pl.DataFrame:
    table = cells.table
    if "key" in table:  # OSMnx lists the values of the ways that it has merged
        listing = [name for name in ("name", "road_class", "speed") if name in table]
        cells = Cells(table, cells.rows.with_columns(pl.col(listing).str.replace(r"""^\[['"](.*?)['"][,\]].*""", "$1")))
    lines = places.lines_or_ends(cells)
    time = pl.Series(dtype=pl.Float64).extend_constant(None, len(cells.rows))
    speed = time.clone()
    for column in durations.present(table):
        if durations.is_speed(column):  # layers have 0, -1 or a word for a limit that is not known
            given = durations.values(cells, column, strict=False)
            speed = speed.fill_null(given.set(given <= 0, None))
        else:
            time = time.fill_null(durations.values(cells, column, strict=True))
    back_speed = cells.measures("speed_ba", units.SPEEDS, table.usage.units.get("speed_kmh", "km/h"))
    back_time = cells.measures("travel_time_ba", units.TIMES, table.usage.units.get("travel_time", "min"))
    return pl.DataFrame(
        {name: cells.ids(name) if name in table else cells.text(name) for name in ("from_node", "to_node")}
        | {name: cells.words(name) for name in ("link_id", "key", "oneway", "modes", "name", "road_class")}
        | {"length_m": lengths.metres(cells).fill_null(_mapped_m(cells, lines, nodes)), "geometry": lines}
        | {"time": time, "speed": speed, "back_time": back_time, "back_speed": back_speed.set(back_speed <= 0, None)}
    )


def _has_way_ids(table: Table) -> bool:
    """An OpenStreetMap way's id is shared by all the links that were cut from it."""
    return "link_id" in table and "link_id" not in table.mapped and plain(table.heading("link_id")) == "osmid"


def _with_ids(table: Table, rows: pl.DataFrame, are_segments: bool) -> pl.DataFrame:
    if _has_way_ids(table) and ("key" in table or rows["link_id"].is_duplicated().any()):
        table.pass_over("link_id")
    if "key" in table and "link_id" not in table:
        table.reading.note("a link's id is its u, v and key, as in 11-12-0")
        rows = rows.with_columns(
            link_id=pl.concat_str("from_node", "to_node", pl.col("key").fill_null("0"), separator="-")
        )
    elif "link_id" not in table:
        table.reading.note(
            "the table has no column of unique ids, so the links are numbered from 1; see --column link_id=NAME"
        )
        rows = rows.with_columns(link_id=pl.int_range(1, pl.len() + 1).cast(pl.String))
    elif are_segments and (repeated := len(rows) - rows["link_id"].n_unique()):  # NPMRDS has a row for each year's map
        table.reading.note(f"kept the last row of each segment, and left out {repeated:,} earlier ones")
        rows = rows.unique("link_id", keep="last", maintain_order=True)
    cure = "name a column of ids with --column link_id=NAME"
    is_unusable = (
        pl.col("link_id").is_null()
        | (pl.col("link_id").str.len_bytes() > limits.ID_BYTES - 10)
        | pl.col("link_id").str.contains("\0")
    )
    refuse(table, rows.filter(is_unusable), f"link_id is {{link_id}}; correct it, or {cure}")
    refuse_repeats(table, rows, ["link_id"], f"link_id {{link_id}} is used twice; give each its own, or {cure}")
    return rows


def _usable(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    reading, has_no_cars = table.reading, ~rows["modes"].str.contains("c").fill_null(True)
    if has_no_cars.any():
        reading.note(f"skipped {counted(int(has_no_cars.sum()), 'link')} whose modes have no c")
    rows = road_classes.for_cars(rows.filter(~has_no_cars), reading)
    if "from_node" not in table and rows["geometry"].has_nulls():
        first = table.where(rows.filter(pl.col("geometry").is_null())[LINE][0])
        reading.note(f"{first}: skipped this and every row that has no place, {rows['geometry'].null_count():,} in all")
        rows = rows.drop_nulls("geometry")
    if rows.is_empty():
        raise InvalidInput(f"{table.name}: found no road that a car can use; {'; '.join(reading.notes)}")
    return rows


def _timed(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    """With the `travel_time` along the line, and the `back_time` against it."""
    length = pl.col("length_m")
    along, against = (
        pl.col(time).fill_null(length / pl.col(speed))
        for time, speed in (("time", "speed"), ("back_time", "back_speed"))
    )
    rows = rows.with_columns(travel_time=along.fill_null(against), back_time=against.fill_null(along))
    is_untimed = rows["travel_time"].is_null()
    refuse(
        table,
        rows.filter(is_untimed & length.is_null()),
        "no travel_time, and no length or line to work it out from; add one",
    )
    kmh = road_classes.default_kmh(rows["road_class"].filter(is_untimed), table.reading)
    usual = 3.6 * rows["length_m"] / rows["speed"].clone().scatter(is_untimed.arg_true(), kmh)
    rows = rows.with_columns(pl.col("travel_time", "back_time").fill_null(usual))
    refuse(
        table,
        rows.filter(pl.max_horizontal("travel_time", "back_time") > limits.LINK_SECONDS),
        "the link takes decades; check the units",
    )
    return rows


def _both_ways(table: Table, rows: pl.DataFrame, parts: pl.DataFrame) -> pl.DataFrame:
    rows = rows.with_columns(part_of=pl.lit(None, pl.String))
    if len(parts):
        parts = parts.with_columns(share=geometry.lengths_m(parts["geometry"]) + 1e-6)
        own = parts.join(
            rows.drop("from_node", "to_node", "geometry"), left_on="whole", right_on="link_id", maintain_order="left"
        )
        own = own.with_columns(
            pl.col("length_m", "travel_time", "back_time") * pl.col("share") / pl.col("share").sum().over("whole"),
            link_id=pl.format("{}:{}", "whole", pl.int_range(1, pl.len() + 1).over("whole")),
            part_of="whole",
        )
        rows = pl.concat((rows, own.select(rows.columns)))
    way = pl.col("way")
    ending = pl.when(way == directions.BOTH).then(pl.lit(BACKWARD)).otherwise(pl.lit(""))
    against = rows.filter(way.is_in([directions.BOTH, directions.BACKWARD])).with_columns(
        pl.col("link_id", "part_of") + ending,
        from_node="to_node",
        to_node="from_node",
        travel_time="back_time",
        geometry=geometry.reversed_lines(pl.col("geometry")),
    )
    is_part = pl.col("part_of").is_not_null()
    along = rows.filter(way.is_in([directions.BOTH, directions.FORWARD]))
    links = pl.concat((along, against.filter(~is_part), against.filter(is_part).reverse()))
    refuse_repeats(
        table,
        links,
        ["link_id"],
        "its reverse direction or a part of it would be {link_id}, which is taken; rename one",
    )
    counts = dict(rows.filter(~is_part)["way"].value_counts().rows())
    if two_way := counts.get(directions.BOTH):
        table.reading.note(f"added the reverse of {counted(two_way, 'two-way road')}, each as its id and {BACKWARD!r}")
    if closed := counts.get(directions.NEITHER):
        table.reading.note(f"skipped {counted(closed, 'road')} closed both ways")
    return links
