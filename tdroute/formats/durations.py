"""The columns that can give a link's travel time, shared by links, costs and measurements."""

import polars as pl

from tdroute.formats.cells import Cells
from tdroute.model import limits
from tdroute.model.options import SECONDS

LINK_ID = "link edge_id edge tmc_code tmc segment_id id"
SYNONYMS = {
    "travel_time": "travel_time_s travel_time_sec travel_time_seconds traveltime_secs duration duration_s "
    "seconds cost_s cost free_flow_time",
    "speed_kmh": "speed_kph speed_km_h kmh kph speed_kph_mean",
    "speed_mph": "mph speed_mph_mean",
    "travel_time_minutes": "travel_time_min travel_time_mins duration_min minutes",
}
ANY = "|".join(SYNONYMS)
_METRES_PER_SECOND = {"speed_kmh": 1 / 3.6, "speed_mph": 0.44704}


def present(cells: Cells) -> list[str]:
    """The table's duration columns, best first: those that the user mapped, then times, then speeds."""
    columns = [name for name in ("travel_time", "travel_time_minutes", *_METRES_PER_SECOND) if name in cells.table]
    return [name for name in columns if name in cells.table.reading.options.columns] or columns


def is_speed(column: str) -> bool:
    return column in _METRES_PER_SECOND


def to_seconds(cells: Cells, column: str, values: pl.Series, length_m: pl.Series) -> pl.Series:
    if is_speed(column):
        return length_m / (values * _METRES_PER_SECOND[column])
    unit = (cells.table.reading.options.time_unit or "s") if column == "travel_time" else "min"
    return values * SECONDS[unit]


def travel_times(cells: Cells, length_m: pl.Series) -> pl.Series:
    """Each row's seconds, from the first duration column that it fills."""
    seconds = pl.Series(dtype=pl.Float64).extend_constant(None, len(cells.rows))
    for column in present(cells):
        needed = seconds.is_null()
        rows = Cells(cells.table, cells.rows.with_columns(pl.when(needed).then(pl.col(column)).alias(column)))
        values = rows.numbers(column)
        if is_speed(column):
            rows.refuse(values < 0.001, f"{column} is {{{column}}}, which gives no travel time; correct it")
            rows.refuse(values.is_not_null() & length_m.is_null(), "a speed needs the link's length_m; add it")
        seconds = seconds.fill_null(to_seconds(cells, column, values, length_m))
    cells.refuse(seconds.is_null(), "no travel_time; give one, or a length_m and a speed_kmh")
    cells.refuse(seconds > limits.LINK_SECONDS, "the travel time is over 30 years; check the units")
    return seconds.alias("travel_time")
