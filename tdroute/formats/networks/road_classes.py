"""What a road's class says: whether cars may use it, and how fast they go where no speed is given."""

import re

import polars as pl

from tdroute.formats.networks.osm.speeds import DEFAULT_KMH
from tdroute.formats.tables.reading import Reading
from tdroute.model.errors import counted, listed, quoted

_UNKNOWN_KMH, _SHOWN_CLASSES = 40, 15
# The first pattern that a class has counts. A digit is a functional class, as TomTom, HERE, INRIX and the FHWA give it.
_LIKE = {
    r"ramp|slip|s1630": "primary_link",
    r"freeway|interstate|motorway|autobahn|s1100|^[01]$": "motorway",
    r"expressway|highway|trunk|^2$": "trunk",
    r"minor.?arterial|secondary|b road|^4$": "secondary",
    r"arterial|primary|principal|major(?!.?coll)|a road|s1200|^3$": "primary",
    r"collector|tertiary|^[56]$": "tertiary",
    r"alley|service|driveway|parking|private|track|s1640|s17[348]0": "service",
    r"local|residential|street|minor|connector|s1400|^7$": "residential",
}
_NOT_FOR_CARS = (
    r"^(foot|cycle|bridle|walk|side|bus|rail|tram|stair)[ _]?(way|path|walk|s)?$|^(path|steps|pedestrian|trail"
    r"|corridor|platform|proposed|construction|bike ?(path|way|lane)|s17[12]0|s18[23]0)$"
    r"|\b(rail(way|road)|river|creek|stream|shoreline|(hydro|power) line|trail|pedestrian|walkway)\b"
)
_OSM2PO = {
    11: "motorway", 12: "motorway_link", 13: "trunk", 14: "trunk_link", 15: "primary", 16: "primary_link",
    21: "secondary", 22: "secondary_link", 31: "tertiary", 32: "tertiary_link", 41: "residential", 42: "road",
    43: "unclassified", 51: "service", 63: "living_street",
}  # fmt: skip


def of_osm2po(numbers: pl.Series) -> pl.Series:
    """The classes that its standard configuration numbers."""
    return numbers.replace({str(number): name for number, name in _OSM2PO.items()})


def like_osm(road_class: str) -> str | None:
    """The class of OpenStreetMap that it is most like."""
    name = road_class.lower()
    if name in DEFAULT_KMH:
        return name
    return next((like for words, like in _LIKE.items() if re.search(words, name)), None)


def default_kmh(classes: pl.Series, reading: Reading) -> pl.Series:
    """For the links that have no speed."""
    speeds = {name: DEFAULT_KMH.get(like_osm(name) or "") for name in classes.drop_nulls().unique(maintain_order=True)}
    kmh = classes.replace_strict(speeds, default=None, return_dtype=pl.Float64)
    if by_class := [f"{speed:g} for {quoted(name)}" for name, speed in speeds.items() if speed]:
        links = counted(kmh.count(), "link")
        shown = ", ".join(by_class[:_SHOWN_CLASSES])
        reading.note(f"{links} without a speed got that of the road class, in km/h: {shown}")
    if kmh.has_nulls():
        reading.note(f"{counted(kmh.null_count(), 'link')} without a speed or a known class got {_UNKNOWN_KMH} km/h")
    return kmh.fill_null(_UNKNOWN_KMH)


def for_cars(rows: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    is_other = rows["road_class"].str.to_lowercase().str.contains(_NOT_FOR_CARS).fill_null(False)
    if is_other.any():
        classes = listed(rows["road_class"].filter(is_other).unique(maintain_order=True))
        reading.note(f"skipped {counted(int(is_other.sum()), 'road')} whose class is not for cars: {classes}")
    return rows.filter(~is_other)
