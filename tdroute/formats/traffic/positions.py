"""Tables of vehicles' positions."""

import time
from collections.abc import Iterator

import numpy as np
import polars as pl

from tdroute.formats.tables import coordinates, units
from tdroute.formats.tables.cells import Cells, batches
from tdroute.formats.tables.columns import Columns, plain
from tdroute.formats.tables.table import Table
from tdroute.formats.tables.times import date_and_time_parts, timestamp_column
from tdroute.formats.tables.wkt import distances_m
from tdroute.formats.traffic.measurements import OBSERVED_AT, Check, Unusable, row_check
from tdroute.formats.traffic.position_logs import vehicle_named_after
from tdroute.model import limits
from tdroute.model.arrays import offsets
from tdroute.model.clock.times import DAY
from tdroute.model.errors import InvalidInput, quoted
from tdroute.solver.matching.fixes import MOVING_KMH, NOISE_METRES, WORST_NOISE_METRES, Traces

POSITIONS = {
    "vehicle_id": pl.String,
    "observed_at": pl.Float64,
    "lon": pl.Float64,
    "lat": pl.Float64,
    "heading": pl.Float64,
    "speed_kmh": pl.Float64,
    "trip_id": pl.String,
    "accuracy_m": pl.Float64,
    "ignition": pl.Boolean,
    "at_stop": pl.Boolean,
}
VEHICLE_ID = "vehicle device_id device unit_id unit taxi_id cab_id cab car_id truck_id imei plate"


def _in_gtfs(*fields: str) -> str:
    """The names of GTFS-realtime's fields, however far it was flattened."""
    return " ".join(prefix + field for field in fields for prefix in ("vehicle.", "entity.vehicle.", ""))


COLUMNS = Columns(
    {
        "vehicle_id": f"{VEHICLE_ID} {_in_gtfs('vehicle.id', 'vehicle.label')} device_name bus_id van_id "
        "trace_id track_id",
        "observed_at": f"{OBSERVED_AT} gps_time recorded_at fix_time device_time {_in_gtfs('timestamp')} "
        "header.timestamp",
        **date_and_time_parts.PARTS,
        "lon": f"longitude lng long x longitude_e7 lon_e7 lng_e7 {_in_gtfs('position.longitude')} position.lon "
        "location.lon location.lng location.longitude",
        "lat": f"latitude y latitude_e7 lat_e7 {_in_gtfs('position.latitude')} position.lat location.lat "
        "location.latitude",
        "e_w": "",
        "n_s": "",
        "geometry": coordinates.GEOMETRY + " position location",
        "heading": f"bearing course {_in_gtfs('position.bearing')}",
        "speed_kmh": "speed_kph speed_km_h kmh kph speed_knots",
        "speed_mph": "mph",
        "speed": _in_gtfs("position.speed"),
        "trip_id": f"trip journey_id {_in_gtfs('trip.trip_id')}",
        "valid": "is_valid gps_valid fix_valid validity gps_status fix_status fix_quality fix_type fix",
        "accuracy_m": "accuracy horizontal_accuracy h_acc gps_accuracy",
        "hdop": "attributes.hdop",
        "ignition": "ignition_on ignition_status ignition_state ign engine engine_on attributes.ignition",
        "at_stop": f"door_open doors_open {_in_gtfs('current_status')}",
        "attributes": "",
        "id": "",
    },
    ("observed_at|date", "lon|geometry", "lat|geometry"),
)
_NO = ["false", "f", "no", "n", "0", "0.0", "off", "closed", "falsch", "faux"]
_YES = ["true", "t", "yes", "y", "1", "1.0", "on", "open", "wahr", "vrai", "stopped_at"]
_NO_FIX = [*_NO, "v", "void", "invalid", "none", "no fix", "nofix", "no_fix"]
_METRES_PER_HDOP = 5
_GPS_BEGAN = 788_918_400  # 1995; a receiver without a clock says 1970 or 1980
_POINT = r"(?i)POINT ?Z?M? ?\( ?(\S+) ([^ )]+)"
_SEXAGESIMAL = r"""^-?([0-9]+)° ?([0-9]+(?:\.[0-9]+)?)['\u2032] ?(?:([0-9]+(?:\.[0-9]+)?)["\u2033])?$"""


def read(table: Table, unusable: Unusable) -> Iterator[pl.DataFrame]:
    """Batches of `POSITIONS`."""
    date_and_time_parts.find_times(table, "observed_at")
    table.reading.require_options_used("a table of positions", ("crs",))
    _settle_id(table)
    has_point = not ("lon" in table and "lat" in table)
    table.pass_over(*(("lon", "lat") if has_point else ("geometry",)))
    shown_place = "geometry is {geometry}" if has_point else "lon is {lon} and lat is {lat}"
    for cells in batches(table):
        cells = date_and_time_parts.joined(cells, "observed_at")
        vehicle = _vehicles(cells)
        trip = cells.words("trip_id")
        observed_at = timestamp_column.read(cells, "observed_at")
        lon, lat = _coordinates(cells)
        heading = degrees(cells, "heading")
        accuracy = _accuracy(cells)
        checks = [
            row_check(cells),
            ("unusable id", ~(is_id(vehicle).fill_null(False) & is_id(trip).fill_null(True)), _shown_id(table)),
            ("invalid fix", cells.text("valid").str.to_lowercase().is_in(_NO_FIX), "valid is {valid}"),
            *time_checks(observed_at, "observed_at"),
            place_check(lon, lat, shown_place),
            ("inaccurate", accuracy > WORST_NOISE_METRES, f"it may be over {WORST_NOISE_METRES} m off"),
        ]
        heading = heading.set(~heading.is_between(0, 360).fill_null(False), None)  # receivers say -1 or 511 for none
        columns = vehicle, observed_at, lon, lat, heading, _speeds(cells), trip, accuracy, *_states(cells)
        rows = pl.DataFrame(dict(zip(POSITIONS, columns, strict=True))).filter(unusable.sift(cells, checks))
        if "vehicle_id" not in table:
            _require_one_vehicle(table, rows)
        yield rows


def is_id(ids: pl.Series) -> pl.Series:
    return (ids.str.len_bytes() <= limits.ID_BYTES) & ~ids.str.contains("\0")


def time_checks(instants: pl.Series, column: str) -> list[Check]:
    """A wrong time zone is less than a day off."""
    shown = f"{column} is {{{column}}}"
    is_possible = instants.is_between(_GPS_BEGAN, time.time() + DAY)
    return [("unreadable time", instants.is_null(), shown), ("impossible date", ~is_possible, shown)]


def place_check(lon: pl.Series, lat: pl.Series, shown: str) -> Check:
    is_place = (lon.abs() <= 180) & (lat.abs() <= 90) & ((lon != 0) | (lat != 0))
    return "not a place", ~is_place.fill_null(False), shown


def _shown_id(table: Table) -> str:
    return "vehicle_id is {vehicle_id}" if "vehicle_id" in table else "trip_id is too long"


def _settle_id(table: Table) -> None:
    """A column `id` numbers the rows, unless it has a few values that repeat."""
    if "id" in table and "vehicle_id" not in table and "trip_id" not in table:
        ids = next(table.batches())["id"].drop_nulls()
        if 1 < ids.n_unique() <= len(ids) / 2:
            table.columns["vehicle_id"] = table.columns["id"]
    table.pass_over("id")


def _vehicles(cells: Cells) -> pl.Series:
    """Without their ids, each trip stands for a vehicle, or else the file does."""
    if "vehicle_id" in cells.table:
        return cells.text("vehicle_id")
    return cells.words("trip_id").fill_null(vehicle_named_after(cells.table.name, cells.table.reading))


def _require_one_vehicle(table: Table, rows: pl.DataFrame) -> None:
    rows = rows.sort("vehicle_id", "observed_at")
    instants, lon, lat = (rows[name].to_numpy() for name in ("observed_at", "lon", "lat"))
    leaps = distances_m(lon[:-1], lat[:-1], lon[1:], lat[1:]) > 70 * np.diff(instants) + 50
    is_same = (rows["vehicle_id"][1:] == rows["vehicle_id"][:-1]).to_numpy()
    if (leaps & is_same).sum() > max(len(rows) / 5, 2):
        cure = "if one names the vehicles, map it with --column vehicle_id=NAME"
        raise InvalidInput(f"{table.name}: no column vehicle_id, and no one vehicle was at all these places; {cure}")
    if "trip_id" not in table:
        table.reading.note("there is no column vehicle_id, so each file is one vehicle, which is named after it")


def _speeds(cells: Cells) -> pl.Series:
    """In km/h."""
    table = cells.table
    speeds = cells.measures("speed_kmh", units.SPEEDS, cells.unit("speed_kmh", units.SPEEDS) or "km/h", strict=False)
    speeds = speeds.fill_null(cells.measures("speed_mph", units.SPEEDS, "mph", strict=False))
    if "speed" in table:
        unit = cells.unit("speed", units.SPEEDS) or _speed_unit_of_layout(table)
        given = cells.measures("speed", units.SPEEDS, unit or "km/h", strict=False)
        has_no_unit = cells.cell_units("speed", units.SPEEDS).is_null() & (given > 0)
        if unit is None and has_no_unit.any():
            given = given.set(has_no_unit.fill_null(False), None)
            table.usage.units["speed"] = "no known unit"
            cure = "name its unit with --column speed_kmh=NAME or speed_mph=NAME"
            table.reading.note(f"of {quoted(table.heading('speed'))}, only the zeros were used; {cure}")
        speeds = speeds.fill_null(given)
    return (3.6 * speeds.set(~speeds.is_between(0, 1e5).fill_null(False), None)).round(6)


def _speed_unit_of_layout(table: Table) -> str | None:
    if {"deviceid", "fixtime"} <= set(map(plain, table.header)):  # Traccar
        return "kn"
    return "m/s" if "position" in plain(table.heading("speed")) else None  # GTFS-realtime


def _accuracy(cells: Cells) -> pl.Series:
    metres = cells.measures("accuracy_m", units.LENGTHS, cells.unit("accuracy_m", units.LENGTHS) or "m", strict=False)
    stated = metres.set((metres <= 0).fill_null(False), None)
    return stated.fill_null(_METRES_PER_HDOP * cells.numbers_or_null("hdop", lenient=True).clip(0))


def _states(cells: Cells) -> list[pl.Series]:
    """`ignition` and `at_stop`. Traccar has the first among its attributes."""
    among_attributes = cells.text("attributes").str.extract(r"""ignition["']? ?[=:] ?(\w+)""")
    answers = dict.fromkeys(_NO, False) | dict.fromkeys(_YES, True)
    ignition = cells.text("ignition").str.replace(r"(?i)^(ignition|engine)[ _]?", "").fill_null(among_attributes)
    texts = ignition, cells.text("at_stop")
    return [text.str.to_lowercase().replace_strict(answers, default=None, return_dtype=pl.Boolean) for text in texts]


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
    values = degrees(cells, column) / (1e7 if cells.table.heading(column).lower().endswith("e7") else 1)
    is_negative = cells.text(hemisphere).str.to_uppercase().is_in(["W", "S"]).fill_null(False)
    return (-values.abs()).zip_with(is_negative, values)


def degrees(cells: Cells, column: str) -> pl.Series:
    """Also as 43.7°, as 122.4 W, and as 47°36'03.6"N."""
    values = cells.numbers_or_null(column)
    if column in cells.table and values.null_count() > cells.rows[column].null_count():
        signed = cells.rows[column].str.replace(r"^(.*?) ?[SW]$|^[SW] ?(.*?)$", "-${1}${2}")
        signed = signed.str.replace_all(r"^[NE] ?| ?[NE]$", "")
        decimal = cells.with_column(signed.str.strip_chars_end(" °")).numbers_or_null(column)
        whole, minutes, seconds = signed.str.extract_groups(_SEXAGESIMAL).struct.unnest().cast(pl.Float64)
        size = whole + minutes / 60 + seconds.fill_null(0) / 3600
        sexagesimal = (-size).zip_with(signed.str.starts_with("-").fill_null(False), size)
        values = values.fill_null(decimal).fill_null(sexagesimal)
    return values


def as_traces(rows: pl.DataFrame, count: int, stop_seconds: float) -> Traces:
    """`rows` has a `trace` below `count`, a number for its `trip`, `is_off_duty` and the measures of `POSITIONS`."""
    rows = rows.sort("trace", "observed_at", "lon", "lat")
    speed = pl.col("speed_kmh").fill_nan(None)
    measures = rows.select(
        "observed_at",
        "lon",
        "lat",
        pl.when(speed.fill_null(MOVING_KMH) >= MOVING_KMH).then("heading").fill_null(np.nan),  # or it is not known
        speed.fill_null(np.nan),
        pl.col("accuracy_m").fill_nan(None).fill_null(0).clip(NOISE_METRES, WORST_NOISE_METRES),
        pl.col("trip").cast(pl.Int64),
        "is_off_duty",
    )
    first = offsets(np.bincount(rows["trace"].to_numpy(), minlength=count))
    traces = Traces(first, *(column.to_numpy(writable=True) for column in measures))  # type: ignore[arg-type]
    return traces._replace(stop_seconds=float(stop_seconds))
