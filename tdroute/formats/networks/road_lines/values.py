"""The rows of a table of roads: which columns it has, their units, and their values."""

import math

import polars as pl

from tdroute.formats.networks import capacities, vehicle_columns
from tdroute.formats.networks.csv_folder import network
from tdroute.formats.tables import coordinates, durations, lengths, plausibility, units, wkt
from tdroute.formats.tables.cells import Cells, no_numbers
from tdroute.formats.tables.columns import Columns, plain
from tdroute.formats.tables.table import Table
from tdroute.model.errors import quoted

_OWN = network.LINKS.synonyms
SEGMENT_IDS = "tmc tmc_code xdsegid"
COLUMNS = Columns(
    {
        "link_id": _OWN["link_id"] + " segid cnn physicalid osm_id objectid fid",
        "from_node": _OWN["from_node"] + " fnode f_node fnode_id f_node_cnn inode node_id_from ref_in_id",
        "to_node": _OWN["to_node"] + " tnode t_node tnode_id t_node_cnn jnode node_id_to nref_in_id",
        "oneway": "is_oneway trafdir dir_travel one_way_dir",
        **durations.OF_LINKS,
        "travel_time_minutes": durations.OF_LINKS["travel_time_minutes"] + " ft_minutes",
        "speed": durations.OF_LINKS["speed"] + " ab_speed ft_speed fr_spd_lim",
        "speed_ba": "ba_speed tf_speed to_spd_lim",
        "travel_time_ba": "tf_minutes",
        **lengths.SYNONYMS,
        "name": "street street_name road_name road full_name full_street_name st_name name_1",
        "road_class": "highway class road_type fclass link_type func_class functional_class "
        "f_system frc road_classification facility_type mtfcc",
        "lanes": capacities.LANES,
        "lanes_ab": "ab_lanes ft_lanes from_lanes",
        "lanes_ba": "ba_lanes tf_lanes to_lanes",
        "capacity_vph": capacities.CAPACITY,
        "capacity_ab": "ab_capacity ab_cap",
        "capacity_ba": "ba_capacity ba_cap",
        "cars": "ar_auto",
        **vehicle_columns.SYNONYMS,
        "geometry": coordinates.GEOMETRY,
        **coordinates.ENDS,
        "key": "",
    },
    tuple(f"{node}|geometry|{end}" for node, end in zip(("from_node", "to_node") * 2, coordinates.ENDS, strict=True)),
    "link_id",
)
_OWN_SYNONYMS = {
    "AequilibraE": {"oneway": "direction", "modes": "", "speed_kmh": "speed_ab", "travel_time": "travel_time_ab"},
    "TransCAD": {"oneway": "dir"},
}
_MILES_PER_HOUR = ((-170, 18, -65, 72), (-8.2, 49.8, 1.8, 61))  # boxes around the countries whose signs have them
_NO_LIMIT_MPH = 99  # from here on, a number is a code for an unknown speed
_DRAWN_METRES = 1  # a longer line takes some time, whatever its row says


def layout_of(header: list[str]) -> str | None:
    names = set(map(plain, header))
    if names >= {"u", "v", "key"}:
        return "OSMnx"
    if names >= {"anode", "bnode", "direction"} and names & {"modes", "speedab", "traveltimeab"}:
        return "AequilibraE"
    return "TransCAD" if names >= {"dir", "abspeed"} else None


def columns_of(layout: str | None) -> Columns:
    return Columns({**COLUMNS.synonyms, **_OWN_SYNONYMS.get(layout or "", {})}, COLUMNS.required, COLUMNS.identifier)


def settle(cells: Cells, nodes: pl.DataFrame | None, layout: str | None) -> None:
    """Choose the units, by the table's first batch."""
    table = cells.table
    lines = coordinates.lines_or_ends(cells)
    mapped_m = _mapped_m(cells, lines, nodes)
    if layout in ("OSMnx", "AequilibraE") and not table.reading.options.length_unit:
        table.decided["unit of length_m"] = "m"
    place = _some_place(lines, nodes)
    if place and "length_m" in table and _are_mercator(cells.numbers_or_null("length_m"), mapped_m, place[1]):
        _measure_instead(table, "has Web Mercator's stretched metres")
    unit = lengths.settle(cells, mapped_m)
    if unit is None and "length_m" in table and mapped_m.count():
        _measure_instead(table, "fits the map in no unit")
    is_from_osm = bool(set(map(plain, table.header)) & {"highway", "fclass", "osmid"})
    if "speed" in table and table.heading("speed") == "maxspeed" and is_from_osm:
        table.decided.setdefault("unit of speed", "km/h")
    length_m = lengths.metres(cells).fill_null(mapped_m)
    durations.settle(cells, length_m, True, lambda: lengths.speed_unit(unit) or _speed_unit(cells, place))
    if layout == "AequilibraE" and "travel_time" in table:
        is_in_seconds = "speed_kmh" in table and _is_in_seconds(cells)
        table.decided.setdefault("unit of travel_time", "s" if is_in_seconds else "min")


def _mapped_m(cells: Cells, lines: pl.Series, nodes: pl.DataFrame | None) -> pl.Series:
    ends = pl.DataFrame([cells.text("from_node"), cells.text("to_node")])
    return wkt.lengths_m(lines).fill_null(plausibility.straight_m(ends, nodes))


def _some_place(lines: pl.Series, nodes: pl.DataFrame | None) -> wkt.Point | None:
    on_lines = wkt.points_of(lines.drop_nulls().head(1))[0].tolist()
    of_nodes = [] if nodes is None else nodes.select("lon", "lat").drop_nulls().head(1).rows()
    return next(((lon, lat) for lon, lat in on_lines or of_nodes), None)


def _are_mercator(given: pl.Series, mapped_m: pl.Series, lat: float) -> bool:
    stretch = 1 / math.cos(math.radians(lat))
    return stretch > 1.05 and units.mostly_within(given / mapped_m / stretch, 1.015)


def _measure_instead(table: Table, fault: str) -> None:
    table.reading.note(f"{quoted(table.heading('length_m'))} {fault}, so lengths were measured on the map")
    table.pass_over("length_m")


def _is_in_seconds(cells: Cells) -> bool:
    expected = lengths.metres(cells) / durations.values(cells, "speed_kmh", strict=False)
    return units.proven_time(cells.numbers_or_null("travel_time"), expected) == "s"


def _speed_unit(cells: Cells, place: wkt.Point | None) -> tuple[str, str] | None:
    """By where the roads lie, and there by the numbers on their signs."""
    if place is None:
        return None
    if not any(west < place[0] < east and south < place[1] < north for west, south, east, north in _MILES_PER_HOUR):
        return "km/h", "roads there are signed in it"
    speeds = cells.numbers_or_null("speed").drop_nulls()
    if speeds.is_in([25.0, 35.0, 45.0, 55.0, 65.0]).sum() > (speeds > 0).sum() / 4:
        return "mph", "they are the usual limits in it"
    return ("km/h", "some are too high for mph") if speeds.is_in([90.0, 100.0, 110.0, 120.0]).any() else None


def convert(nodes: pl.DataFrame | None, cells: Cells) -> pl.DataFrame:
    table = cells.table
    if "key" in table:  # OSMnx lists the values of the ways that it has merged
        listing = [name for name in ("name", "road_class", "speed", "lanes") if name in table]
        cells = cells.with_column(pl.col(listing).str.replace(r"""^\[['"](.*?)['"][,\]].*""", "$1"))
    lines = coordinates.lines_or_ends(cells)
    mapped_m = _mapped_m(cells, lines, nodes)
    time = speed = no_numbers(len(cells.rows))
    time_unit, speed_unit = "min", "km/h"
    for column in durations.present(table):
        if durations.is_speed(column):
            speed_unit = durations.unit_of(cells, column) or "km/h"
            speed = speed.fill_null(_known_speeds(durations.values(cells, column, strict=False), speed_unit))
        else:
            time_unit = durations.unit_of(cells, column) or "s"
            time = time.fill_null(durations.values(cells, column, strict=True))

    def unless_zero(values: pl.Series) -> pl.Series:
        return values.set(((values == 0) & (mapped_m > _DRAWN_METRES)).fill_null(False), None)

    return pl.DataFrame(
        {name: cells.ids(name) if name in table else cells.text(name) for name in ("from_node", "to_node")}
        | {name: cells.words(name) for name in ("link_id", "key", "oneway", "name", "road_class")}
        | {name: capacities.read_lanes(cells, name) for name in ("lanes", "lanes_ab", "lanes_ba")}
        | {name: capacities.read_capacity(cells, name) for name in ("capacity_vph", "capacity_ab", "capacity_ba")}
        | {column.name: column for column in vehicle_columns.read(cells)}
        | {
            "cars": cells.flags("cars", True) & cells.words("modes").str.contains("c").fill_null(True),
            "geometry": lines,
            "length_m": unless_zero(lengths.metres(cells)).fill_null(mapped_m),
            "time": unless_zero(time),
            "speed": speed,
            "back_time": unless_zero(cells.measures("travel_time_ba", units.TIMES, time_unit)),
            "back_speed": _known_speeds(cells.measures("speed_ba", units.SPEEDS, speed_unit, False), speed_unit),
        }
    )


def _known_speeds(speeds: pl.Series, unit: str) -> pl.Series:
    """Layers have 0, -1, 99, 999 or a word for a speed that is not known."""
    most = (_NO_LIMIT_MPH - 0.5) * units.SPEEDS["mph"] if unit == "mph" else plausibility.FASTEST_KMH / 3.6
    return speeds.set(~speeds.is_between(0, most, "right").fill_null(True), None)
