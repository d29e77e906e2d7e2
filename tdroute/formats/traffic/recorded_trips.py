"""Tables of trips that are known by their ends and their times."""

from collections.abc import Iterator

import polars as pl

from tdroute.formats.tables import coordinates, units
from tdroute.formats.tables.cells import Cells, batches
from tdroute.formats.tables.columns import Columns, plain
from tdroute.formats.tables.table import Table
from tdroute.formats.tables.times import date_and_time_parts, timestamp_column
from tdroute.formats.tables.wkt import distances_m
from tdroute.formats.traffic import positions
from tdroute.formats.traffic.measurements import Unusable, row_check
from tdroute.model.clock.times import DAY

RECORDED_TRIPS = {
    "vehicle_id": pl.String,
    "trip_id": pl.String,
    **dict.fromkeys(("depart_at", "seconds", "from_lon", "from_lat", "to_lon", "to_lat"), pl.Float64),
}
_TOP_SPEED = 70  # m/s
_ENDS = {"from": "from pickup start origin pickup_centroid", "to": "to dropoff end destination dest dropoff_centroid"}
_AXES = {"lon": "lon longitude lng long x", "lat": "lat latitude y"}
_PLACES = {
    f"{side}_{axis}": " ".join(f"{end}_{name}" for end in ends.split() for name in names.split())
    for side, ends in _ENDS.items()
    for axis, names in _AXES.items()
}
COLUMNS = Columns(
    {
        "trip_id": "trip ride_id unique_key id",
        "vehicle_id": f"{positions.VEHICLE_ID} medallion",
        "depart_at": "pickup_datetime tpep_pickup_datetime lpep_pickup_datetime trip_pickup_datetime pickup_time "
        "trip_start_timestamp started_at start_time departure_time departure",
        "arrive_at": "dropoff_datetime tpep_dropoff_datetime lpep_dropoff_datetime trip_dropoff_datetime dropoff_time "
        "trip_end_timestamp ended_at end_time arrival_time arrival",
        "duration": "trip_seconds seconds travel_time trip_duration duration_s trip_time_in_secs",
        "date": "trip_date",
        **_PLACES,
    },
    ("depart_at", "arrive_at|duration", *_PLACES),
)


def read(table: Table, unusable: Unusable) -> Iterator[pl.DataFrame]:
    """Batches of `RECORDED_TRIPS`."""
    table.reading.require_options_used("a table of trips", ("crs",))
    if plain(table.heading("depart_at")) == "tripstarttimestamp":
        # Chicago writes the month first, and rounds its instants to the quarter hour but not its durations.
        table.decided["dates"] = "mdy"
        if "duration" in table:
            table.pass_over("arrive_at")
    if "arrive_at" in table:
        table.pass_over("duration")
    for cells in batches(table):
        for column in ("depart_at", "arrive_at"):
            cells = date_and_time_parts.joined(cells, column)
        depart_at = timestamp_column.read(cells, "depart_at")
        if "duration" in table:
            seconds = cells.measures("duration", units.TIMES, cells.unit("duration", units.TIMES) or "s", strict=False)
        else:
            seconds = timestamp_column.read(cells, "arrive_at") - depart_at
            if "date" in table:  # one date serves both ends of a trip over midnight
                seconds = (seconds + DAY).zip_with((seconds < -DAY / 2).fill_null(False), seconds)
        ends = {side: _place(cells, side) for side in _ENDS}
        metres = pl.Series(distances_m(*(axis.to_numpy() for axis in (*ends["from"], *ends["to"])))).fill_nan(None)
        ids = [cells.words(name).fill_null("") for name in ("vehicle_id", "trip_id")]
        checks = [
            row_check(cells),
            ("unusable id", ~(positions.is_id(ids[0]) & positions.is_id(ids[1])), "an id is too long"),
            *positions.time_checks(depart_at, "depart_at"),
            *(positions.place_check(*end, f"{side}_lon is {{{side}_lon}}") for side, end in ends.items()),
            (
                "impossible duration",
                ~seconds.is_between(1, DAY).fill_null(False),
                "it must end within a day of its start",
            ),
            (
                "impossible speed",
                (metres > _TOP_SPEED * seconds).fill_null(False),
                "no vehicle is so fast; a duration is in seconds, unless its heading says otherwise",
            ),
        ]
        columns = *ids, depart_at, seconds, *ends["from"], *ends["to"]
        yield pl.DataFrame(dict(zip(RECORDED_TRIPS, columns, strict=True))).filter(unusable.sift(cells, checks))


def _place(cells: Cells, side: str) -> tuple[pl.Series, pl.Series]:
    x, y = (positions.degrees(cells, f"{side}_{axis}") for axis in _AXES)
    return coordinates.converted(x, y, cells.table.reading)
