"""How many vehicles a link lets through in an hour: as its source says, or else by its lanes and its class."""

import polars as pl

from tdroute.formats.networks.road_classes import like_osm
from tdroute.formats.tables.cells import Cells
from tdroute.model.errors import quoted

LANES, CAPACITY = "num_lanes lane_count number_of_lanes", "capacity cap hourly_capacity"  # their columns' other names
MOST_LANES = 30
_AT_SIGNAL_VPH = 900  # of a lane that has green for half of the time
_OPEN_ROAD_VPH = 1800
_LANE_VPH = {"motorway": 2000, "tertiary": 1400, "unclassified": 1000, "residential": 900, "road": 900}
_LANE_VPH |= {"service": 400, "living_street": 300}
_WITH_TWO_LANES = ("motorway", "trunk")


def _usual_lanes(road_class: str | None) -> int:
    return 2 if road_class in _WITH_TWO_LANES else 1


def _lane_vph(road_class: str | None) -> int:
    return _LANE_VPH.get(road_class or "", _OPEN_ROAD_VPH)


def at_signal(road_class: str | None, lanes: int | None) -> float:
    return float((lanes or _usual_lanes(road_class)) * min(_lane_vph(road_class), _AT_SIGNAL_VPH))


def of_links(links: pl.DataFrame) -> pl.Series:
    classes = links["road_class"]
    like = {name: like_osm(name) for name in classes.drop_nulls().unique()}
    lanes, by_lane = (
        classes.replace_strict({name: usual(like[name]) for name in like}, default=usual(None), return_dtype=pl.Float64)
        for usual in (_usual_lanes, _lane_vph)
    )
    return links["capacity_vph"].fill_null(links["lanes"].cast(pl.Float64).fill_null(lanes) * by_lane)


def read_lanes(cells: Cells, column: str = "lanes") -> pl.Series:
    return _positive(cells, column, MOST_LANES).ceil().cast(pl.Int16)


def read_capacity(cells: Cells, column: str = "capacity_vph") -> pl.Series:
    return _positive(cells, column, 1e9)


def _positive(cells: Cells, column: str, most: float) -> pl.Series:
    """Most networks are routed without these, so a cell that makes no sense only loses its own value."""
    values = cells.numbers_or_null(column, lenient=True)
    is_usable = values.is_between(0, most, "right").fill_null(False)
    if (~is_usable & ~cells.is_blank(column) & values.ne_missing(0)).any():
        heading = quoted(cells.table.heading(column))
        cells.table.reading.note(f"{cells.table.name}: where {heading} has no usable number, the class's default holds")
    return values.set(~is_usable, None)
