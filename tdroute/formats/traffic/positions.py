"""Tables of vehicles' positions, and GPX tracks."""

import gzip
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import polars as pl

from tdroute.formats.tables import coordinates, units
from tdroute.formats.tables.cells import Cells, batches
from tdroute.formats.tables.columns import Columns
from tdroute.formats.tables.files.frames import Rows
from tdroute.formats.tables.reading import Reading, Source, is_path
from tdroute.formats.tables.table import OVERFULL, Table
from tdroute.formats.tables.times import date_and_time_parts, timestamp_column
from tdroute.formats.traffic.measurements import OBSERVED_AT, Unusable
from tdroute.model import limits
from tdroute.model.arrays import offsets
from tdroute.model.errors import InvalidInput
from tdroute.solver.matching.fixes import Traces

POSITIONS = {
    "vehicle_id": pl.String,
    "observed_at": pl.Float64,
    "lon": pl.Float64,
    "lat": pl.Float64,
    "heading": pl.Float64,
    "speed_kmh": pl.Float64,
    "trip_id": pl.String,
}
_COLUMNS = Columns(
    {
        "vehicle_id": "vehicle device_id device unit_id unit taxi_id cab_id cab car_id truck_id imei plate",
        "observed_at": f"{OBSERVED_AT} gps_time recorded_at fix_time",
        **date_and_time_parts.PARTS,
        "lon": "longitude lng long x longitude_e7 lon_e7 lng_e7",
        "lat": "latitude y latitude_e7 lat_e7",
        "e_w": "",
        "n_s": "",
        "geometry": coordinates.GEOMETRY + " position location",
        "heading": "bearing course",
        "speed_kmh": "speed_kph speed_km_h kmh kph speed_knots",
        "speed_mph": "mph",
        "trip_id": "trip journey_id",
    },
    ("vehicle_id", "observed_at|date", "lon|geometry", "lat|geometry"),
)
_POINT = r"(?i)POINT ?Z?M? ?\( ?(\S+) ([^ )]+)"
_SEXAGESIMAL = r"""^-?([0-9]+)° ?([0-9]+(?:\.[0-9]+)?)['\u2032] ?(?:([0-9]+(?:\.[0-9]+)?)["\u2033])?$"""
_MOVING_KMH = 5  # a receiver that moves slower than this does not know its heading


def read_positions(source: Source, unusable: Unusable, reading: Reading) -> Iterator[pl.DataFrame]:
    """Batches of `POSITIONS`."""
    is_gpx = is_path(source) and Path(source).name.lower().removesuffix(".gz").endswith(".gpx")
    table = Table(Rows(str(source), _gpx_points(Path(source)).lazy()) if is_gpx else source, _COLUMNS, reading)
    date_and_time_parts.find_times(table, "observed_at")
    reading.require_options_used("a table of positions", ("crs",))
    has_point = not ("lon" in table and "lat" in table)
    table.pass_over(*(("lon", "lat") if has_point else ("geometry",)))
    shown_place = "geometry is {geometry}" if has_point else "lon is {lon} and lat is {lat}"
    for cells in batches(table):
        cells = date_and_time_parts.joined(cells, "observed_at")
        vehicle = cells.text("vehicle_id")
        trip = cells.text("trip_id")
        observed_at = timestamp_column.read(cells, "observed_at")
        (lon, lat), heading = _coordinates(cells), _degrees(cells, "heading")
        speed = cells.measures("speed_kmh", units.SPEEDS, cells.unit("speed_kmh", units.SPEEDS) or "km/h", strict=False)
        speed = (3.6 * speed.fill_null(cells.measures("speed_mph", units.SPEEDS, "mph", strict=False))).round(6)
        is_id = [(ids.str.len_bytes() <= limits.ID_BYTES) & ~ids.str.contains("\0") for ids in (vehicle, trip)]
        is_place = (lon.abs() <= 180) & (lat.abs() <= 90) & ((lon != 0) | (lat != 0))
        usable = unusable.sift(
            cells,
            [
                ("too many cells", cells.rows[OVERFULL], "the row is longer than the header"),
                ("unusable id", ~(is_id[0].fill_null(False) & is_id[1].fill_null(True)), "vehicle_id is {vehicle_id}"),
                ("unreadable time", observed_at.is_null(), "observed_at is {observed_at}"),
                ("not a place", ~is_place.fill_null(False), shown_place),
            ],
        )
        heading = heading.set(~heading.is_between(0, 360).fill_null(False), None)  # receivers say -1 or 511 for none
        columns = vehicle, observed_at, lon, lat, heading, speed, trip.set(cells.is_blank("trip_id"), None)
        yield pl.DataFrame(dict(zip(POSITIONS, columns, strict=True))).filter(usable)


def _coordinates(cells: Cells) -> tuple[pl.Series, pl.Series]:
    table = cells.table
    if "geometry" in table:
        x, y = cells.rows["geometry"].str.extract_groups(_POINT).struct.unnest().cast(pl.Float64, strict=False)
    else:
        x, y = _axis(cells, "lon", "e_w"), _axis(cells, "lat", "n_s")
    lon, lat = coordinates.converted(x, y, table.reading)
    if len(lon.drop_nulls()) and (lon.abs() > 360).all():
        table.reading.warn(f"{table.name}: the coordinates are not degrees; if they are projected, say --crs")
    return lon, lat


def _axis(cells: Cells, column: str, hemisphere: str) -> pl.Series:
    degrees = _degrees(cells, column) / (1e7 if cells.table.heading(column).lower().endswith("e7") else 1)
    is_negative = cells.text(hemisphere).str.to_uppercase().is_in(["W", "S"]).fill_null(False)
    return (-degrees.abs()).zip_with(is_negative, degrees)


def _degrees(cells: Cells, column: str) -> pl.Series:
    """Also as 43.7°, as 122.4 W, and as 47°36'03.6"N."""
    values = cells.numbers_or_null(column)
    if column in cells.table and values.null_count() > cells.rows[column].null_count():
        signed = cells.rows[column].str.replace(r"^(.*?) ?[SW]$|^[SW] ?(.*?)$", "-${1}${2}")
        signed = signed.str.replace_all(r"^[NE] ?| ?[NE]$", "")
        decimal = Cells(cells.table, cells.rows.with_columns(signed.str.strip_chars_end(" °"))).numbers_or_null(column)
        degrees, minutes, seconds = signed.str.extract_groups(_SEXAGESIMAL).struct.unnest().cast(pl.Float64)
        size = degrees + minutes / 60 + seconds.fill_null(0) / 3600
        values = values.fill_null(decimal).fill_null(
            (-size).zip_with(signed.str.starts_with("-").fill_null(False), size)
        )
    return values


def _gpx_points(path: Path) -> pl.DataFrame:
    """A track is a vehicle, called by its name or else by the file's."""
    rows, stem = [], re.sub(r"(?i)\.gpx(\.gz)?$", "", path.name)
    try:
        with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
            for _, element in ElementTree.iterparse(file):
                if element.tag.rpartition("}")[2] == "trk":
                    name = (element.findtext("{*}name") or "").strip() or stem
                    for point in element.iterfind(".//{*}trkpt"):
                        time = point.findtext("{*}time")
                        rows.append((name, time, point.get("lon"), point.get("lat"), point.findtext(".//{*}course")))
                    element.clear()
    except ElementTree.ParseError as error:
        raise InvalidInput(f"{path}: not well-formed GPX ({error}); export it again") from None
    except (OSError, EOFError, ValueError, LookupError) as error:
        raise InvalidInput(f"{path}: cannot read it ({getattr(error, 'strerror', None) or error})") from None
    if not rows:
        raise InvalidInput(f"{path}: the file has no track points; routes and waypoints have no times to match by")
    return pl.DataFrame(
        rows, dict.fromkeys(("vehicle_id", "time_utc", "lon", "lat", "heading"), pl.String), orient="row"
    )


def as_traces(rows: pl.DataFrame, count: int) -> Traces:
    """`rows` has `trace`, which is below `count`, a number for its `trip`, and the measures of `POSITIONS`."""
    rows = rows.sort("trace", "observed_at", "lon", "lat")
    heading = pl.when(pl.col("speed_kmh").fill_nan(None).fill_null(_MOVING_KMH) >= _MOVING_KMH).then("heading")
    measures = rows.select("observed_at", "lon", "lat", heading.fill_null(np.nan), pl.col("trip").cast(pl.Int64))
    first = offsets(np.bincount(rows["trace"].to_numpy(), minlength=count))
    return Traces(first, *(column.to_numpy(writable=True) for column in measures))  # type: ignore[arg-type]
