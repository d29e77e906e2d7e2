"""A table with a row for each road, which may run both ways and may lack ids, nodes, lengths or speeds."""

from functools import partial

import polars as pl

from tdroute.formats.networks import road_classes, vehicle_columns
from tdroute.formats.networks.csv_folder import network
from tdroute.formats.networks.network_data import BACKWARD, CostData, NetworkData, assemble
from tdroute.formats.networks.road_lines import directions, junctions, values
from tdroute.formats.tables import wkt
from tdroute.formats.tables.cells import batches, read_all, refuse, refuse_repeats
from tdroute.formats.tables.columns import plain
from tdroute.formats.tables.reading import Reading, Source
from tdroute.formats.tables.table import LINE, Table
from tdroute.model import limits
from tdroute.model.errors import InvalidInput, counted

_LINE_GAP_METRES, _SEGMENT_GAP_METRES = 1, 25


def read_network(source: Source, node_source: Source | None, slice_seconds: int, reading: Reading) -> NetworkData:
    table = Table(source, values.COLUMNS, reading)
    layout = values.layout_of(table.header)
    table.use_columns(values.columns_of(layout))
    has_nodes = "from_node" in table and "to_node" in table
    nodes = network.read_nodes(node_source, reading) if node_source and has_nodes else None
    if not has_nodes:
        table.pass_over("from_node", "to_node")
    if layout != "OSMnx":
        table.pass_over("key")
    has_segment_ids = "link_id" in table and plain(table.heading("link_id")) in map(plain, values.SEGMENT_IDS.split())
    are_segments = "geometry" not in table or has_segment_ids
    values.settle(next(batches(table)), nodes, layout)
    rows = read_all(table, partial(values.convert, nodes), limits.LINKS)
    if "key" in table and _has_only(table, "osmid", "fid"):
        table.pass_over("link_id")
    elif _has_only(table, "osmid") and rows["link_id"].is_duplicated().any():  # a way was cut into several links
        table.use_key_as("link_id")
        rows = read_all(table, partial(values.convert, nodes), limits.LINKS) if table.key else rows
    rows = _usable(table, _with_ids(table, rows, are_segments and not has_nodes))
    parts = pl.DataFrame()
    if not has_nodes:
        reading.applied.add("join_m")
        usual = _SEGMENT_GAP_METRES if are_segments else _LINE_GAP_METRES
        metres = usual if reading.options.join_m is None else reading.options.join_m
        rows, parts = junctions.join(rows, metres, are_segments, reading)
    has_times = any(name in table for name in ("travel_time", "travel_time_minutes", "cost"))
    ways = directions.ways_of(table, rows, is_directed=are_segments or (has_nodes and has_times))
    rows = _timed(table, rows).with_columns(way=ways)
    links = _both_ways(table, _with_lanes(rows, layout), parts)
    name = layout or ("segments" if are_segments and not has_nodes else "road lines")
    nodes = wkt.nodes_at_ends(links) if nodes is None else nodes
    return assemble(name, links, nodes, CostData(slice_seconds), rules=vehicle_columns.rules_of(links))


def _has_only(table: Table, *headings: str) -> bool:
    """Whether the ids come from one of these columns, for want of a better one."""
    return "link_id" in table and "link_id" not in table.mapped and plain(table.heading("link_id")) in headings


def _with_ids(table: Table, rows: pl.DataFrame, are_segments: bool) -> pl.DataFrame:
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
    reading, has_no_cars = table.reading, ~rows["cars"]
    if has_no_cars.any():
        reading.note(f"skipped {counted(int(has_no_cars.sum()), 'link')} that cars may not use")
    rows = road_classes.for_cars(rows.filter(~has_no_cars), reading)
    if "from_node" not in table and rows["geometry"].has_nulls():
        first = table.where(rows.filter(pl.col("geometry").is_null())[LINE][0])
        reading.note(f"{first}: skipped this and every row that has no place, {rows['geometry'].null_count():,} in all")
        rows = rows.drop_nulls("geometry")
    if rows.is_empty():
        raise InvalidInput(
            f"{table.name}: found no road that a car can use" + "".join(f"; {note}" for note in reading.notes)
        )
    return rows


def _timed(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    """With the `travel_time` along the line, and the `back_time` against it."""
    length = pl.col("length_m")
    along = pl.col("time").fill_null(length / pl.col("speed"))
    against = pl.col("back_time").fill_null(length / pl.col("back_speed"))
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


def _with_lanes(rows: pl.DataFrame, layout: str | None) -> pl.DataFrame:
    """A two-way road's `lanes` are those of both directions, also where OSMnx gives each direction a row."""
    is_two_way = pl.col("way") == directions.BOTH
    if layout == "OSMnx":
        is_two_way |= pl.col("oneway").str.to_lowercase().is_in(["false", "0"])
    each_way = pl.when(is_two_way).then((pl.col("lanes") + 1) // 2).otherwise("lanes")
    return rows.with_columns(
        lanes=pl.col("lanes_ab").fill_null(each_way),
        lanes_ba=pl.col("lanes_ba").fill_null(each_way),
        capacity_vph=pl.col("capacity_ab").fill_null(pl.col("capacity_vph")),
        capacity_ba=pl.col("capacity_ba").fill_null(pl.col("capacity_vph")),
    )


def _both_ways(table: Table, rows: pl.DataFrame, parts: pl.DataFrame) -> pl.DataFrame:
    rows = rows.with_columns(part_of=pl.lit(None, pl.String))
    if len(parts):
        parts = parts.with_columns(share=wkt.lengths_m(parts["geometry"]) + 1e-6)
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
        lanes="lanes_ba",
        capacity_vph="capacity_ba",
        geometry=wkt.reversed_lines(pl.col("geometry")),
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
