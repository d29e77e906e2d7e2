"""Options that settle what a file leaves open."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from tdroute.model.arguments import choice, in_range
from tdroute.model.clock.times import Instant
from tdroute.model.clock.zones import time_zone

DecimalMark = Literal[".", ","]
DateOrder = Literal["dmy", "mdy"]
LengthUnit = Literal["m", "km", "ft", "mi"]
TimeUnit = Literal["s", "min", "h"]

METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a file. Whatever is left out is detected, and refused if it could mean two things.

    Attributes:
        columns: Maps tdroute's column names to the file's, to positions such as "3", or to "*" for the cells of a wide
            table.
        timezone: The zone of timestamps without an offset, where it is not the network's.
        encoding: The code page of text that is neither Unicode nor Windows-1252.
        decimal: The decimal mark, "." or ",".
        date_order: "dmy" or "mdy", for dates such as 03/04/2026.
        length_unit: "m", "km", "ft" or "mi".
        time_unit: "s", "min" or "h".
        crs: The system of the coordinates, as an EPSG code or anything else that pyproj takes.
        observed_at: The instant of an OSRM speed file, by default now, or that from which a simulation's seconds count.
        two_way: Whether roads run both ways, where no column says so.
        join_m: Ends of road lines that are within so many metres become one node.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    timezone: str | None = None
    encoding: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    length_unit: LengthUnit | None = None
    time_unit: TimeUnit | None = None
    crs: str | None = None
    observed_at: Instant | None = None
    two_way: bool | None = None
    join_m: float | None = None

    def __post_init__(self) -> None:
        for value, options, what in (
            (self.decimal, DecimalMark, "decimal mark"),
            (self.date_order, DateOrder, "date order"),
            (self.length_unit, LengthUnit, "length unit"),
            (self.time_unit, TimeUnit, "time unit"),
        ):
            if value is not None:
                choice(value, options, what)
        if self.join_m is not None:
            in_range(self.join_m, "join_m", 0, 1000)
        if self.timezone is not None:
            time_zone(self.timezone)
