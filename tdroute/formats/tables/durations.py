"""The columns that can give a link's travel time, shared by links, costs and measurements."""

from collections.abc import Callable, Mapping

import polars as pl

from tdroute.formats.tables import units
from tdroute.formats.tables.cells import Cells, no_numbers
from tdroute.formats.tables.columns import plain
from tdroute.formats.tables.table import Table
from tdroute.model import limits
from tdroute.model.errors import InvalidInput, quoted

LINK_ID = "link/edge_id/edge tmc_code tmc segment_id xdsegid id"
SYNONYMS = {
    "travel_time": "duration_in_traffic current_travel_time travel_time_s/travel_time_sec/travel_time_seconds/"
    "traveltime_secs edge_traveltime avg_travel_time/mean_travel_time/median_travel_time "
    "duration/duration_s/seconds cost_s",
    "travel_time_minutes": "travel_time_min/travel_time_mins duration_min/minutes",
    "speed_kmh": "speed_kph/speed_km_h kmh/kph speed_kph_mean",
    "speed_mph": "mph speed_mph_mean",
    "speed": "current_speed avg_speed/average_speed/mean_speed",
    "cost": "free_flow_time",  # only where there is nothing better
}
OF_LINKS = SYNONYMS | {
    "travel_time": "travel_time_s/travel_time_sec/travel_time_seconds/traveltime_secs "
    "free_flow_time duration/duration_s/seconds cost_s",
    "speed": "free_speed/free_flow_speed/ffs speed_limit/speedlimit/posted_speed/speed_lim/spd_limit maxspeed",
    "cost": "",
}
ANY = "travel_time|speed_kmh|speed_mph|travel_time_minutes|speed|cost"
_OWN_UNITS = {"travel_time_minutes": "min", "speed_kmh": "km/h", "speed_mph": "mph"}
_LIKE_A_TIME = 3  # a cost within this factor of length over speed is one
SpeedUnit = Callable[[], tuple[str, str] | None]  # a unit for speeds that have none, and the reason for it


def present(table: Table) -> list[str]:
    """The table's duration columns, best first."""
    ranked = ("travel_time", "travel_time_minutes", "cost", "speed_kmh", "speed_mph", "speed")
    return [name for name in ranked if name in table]


def is_speed(column: str) -> bool:
    return column.startswith("speed")


def unit_of(cells: Cells, column: str) -> str | None:
    if is_speed(column):
        return cells.unit(column, units.SPEEDS) or _OWN_UNITS.get(column)
    return _OWN_UNITS.get(column) or cells.table.reading.options.time_unit or cells.unit(column, units.TIMES)


def values(cells: Cells, column: str, strict: bool) -> pl.Series:
    """Seconds, or metres a second."""
    sizes, usual = (units.SPEEDS, "km/h") if is_speed(column) else (units.TIMES, "s")
    return cells.measures(column, sizes, unit_of(cells, column) or usual, strict)


def settle(cells: Cells, length_m: pl.Series, of_links: bool = False, speed_unit: SpeedUnit = lambda: None) -> None:
    """Choose the columns and their units, by a table's first batch. Later calls change nothing."""
    table = cells.table
    if table.decided.get("durations") or not (columns := present(table)):
        return
    table.decided["durations"] = True
    if chosen := table.mapped.intersection(columns):
        table.pass_over(*(set(columns) - chosen))
    speed = next((name for name in present(table) if is_speed(name)), None)
    times = [name for name in present(table) if not is_speed(name)]
    if "cost" in times and (len(times) > 1 or (speed and not of_links)):
        table.pass_over(times.pop())
    if speed and times:
        _check_by_speed(cells, times[0], speed, length_m)
    if "speed" in table and not _states_unit(cells, "speed", units.SPEEDS):
        _settle_speed(cells, speed_unit)
    if "cost" in table and not of_links and plain(table.heading("cost")) != "cost":
        table.reading.warn(
            f"{table.name}: took {quoted(table.heading('cost'))} for the travel time, as there is no other"
        )


def _states_unit(cells: Cells, column: str, sizes: Mapping[str, float]) -> bool:
    return bool(unit_of(cells, column)) or cells.cell_units(column, sizes).is_not_null().any()


def _check_by_speed(cells: Cells, time: str, speed: str, length_m: pl.Series) -> None:
    """Length over speed proves a time's unit, or that a cost is no time."""
    table = cells.table
    heading = quoted(cells.table.heading(time))
    if _states_unit(cells, time, units.TIMES):
        return
    given = cells.numbers_or_null(time)
    stated = unit_of(cells, speed)
    speed_units = [stated] if stated else ["km/h", "mph"]
    expected = [length_m / cells.measures(speed, units.SPEEDS, unit, strict=False) for unit in speed_units]
    proven = next(filter(None, (units.proven_time(given, seconds) for seconds in expected)), None)
    if proven and proven != "s":
        table.decided[f"unit of {time}"] = proven
        table.reading.note(f"{table.name}: {heading} is in {proven}, as its lengths and speeds show")
    elif time == "cost" and units.median(expected[0]) and not units.mostly_within(given / expected[0], _LIKE_A_TIME):
        table.reading.note(f"{table.name}: {heading} is no time, by its lengths and speeds; used those")
        table.pass_over(time)


def _settle_speed(cells: Cells, speed_unit: SpeedUnit) -> None:
    table = cells.table
    heading = cells.table.heading("speed")
    if cells.is_blank("speed").all() and len(present(table)) == 1:
        return
    if found := speed_unit():
        table.decided["unit of speed"] = found[0]
        other = "kmh" if found[0] == "mph" else "mph"
        table.reading.note(
            f"read {quoted(heading)} in {found[0]}, as {found[1]}; --column speed_{other}={heading} changes that"
        )
    elif len(present(table)) > 1:
        table.pass_over("speed")
    else:
        cure = "say which with --column speed_kmh=NAME or --column speed_mph=NAME"
        raise InvalidInput(f"{table.name}: nothing shows the unit of {quoted(heading)}; {cure}")


def travel_times(cells: Cells, length_m: pl.Series) -> pl.Series:
    """Each row's seconds, from the first duration column that it fills."""
    settle(cells, length_m)
    seconds = no_numbers(len(cells.rows))
    for column in present(cells.table):
        rows = cells.only_where(seconds.is_null(), column)
        found = values(rows, column, strict=True)
        if is_speed(column):
            rows.refuse(found < 0.0002, f"{column} is {{{column}}}, which gives no travel time; correct it")
            rows.refuse(found.is_not_null() & length_m.is_null(), "a speed needs the link's length_m; add it")
        seconds = seconds.fill_null(length_m / found if is_speed(column) else found)
    cells.refuse(seconds.is_null(), "no travel_time; give one, or a length_m and a speed_kmh")
    cells.refuse(seconds > limits.LINK_SECONDS, "the travel time is over 30 years; check the units")
    return seconds.alias("travel_time")
