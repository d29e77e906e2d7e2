"""Options that settle what a file leaves open."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from tdroute.model.arguments import choice
from tdroute.model.times import Instant
from tdroute.model.zones import time_zone

DecimalMark = Literal[".", ","]
DateOrder = Literal["dmy", "mdy"]
LengthUnit = Literal["m", "km", "ft", "mi"]
TimeUnit = Literal["s", "min", "h"]

METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a file. Whatever is left out is detected, and refused if it is ambiguous.

    `columns` maps tdroute's column names to the file's. `timezone` is the zone of timestamps without an
    offset, where it is not the network's. The units replace metres and seconds, or a format's own, and `crs`
    is that of TNTP or GMNS coordinates. `observed_at` dates an OSRM speed file; the default is now.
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

    def __post_init__(self) -> None:
        for value, options, what in (
            (self.decimal, DecimalMark, "decimal mark"),
            (self.date_order, DateOrder, "date order"),
            (self.length_unit, LengthUnit, "length unit"),
            (self.time_unit, TimeUnit, "time unit"),
        ):
            if value is not None:
                choice(value, options, what)
        if self.timezone is not None:
            time_zone(self.timezone)
