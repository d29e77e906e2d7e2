"""Reading OSRM's coordinates and options."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import polyline
from fastapi import Request

from tdroute.model.answers.directions import Wish
from tdroute.model.errors import quoted
from tdroute.model.places import Point, Stop
from tdroute.model.profiles import ROAD_KINDS
from tdroute.service.web.osrm_answers import Conditions
from tdroute.web.problems import Refusal
from tdroute.web.site import as_time, site_of

Value = TypeVar("Value")
_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?"
_PAIR = re.compile(f"{_NUMBER},{_NUMBER}")
_USUAL_METRES, _UNLIMITED_METRES = 2000, 2.1e7

GENERAL = {
    "bearings": "For each coordinate, the direction of travel and how far the road may differ from it: 90,20;;270,45",
    "radiuses": "For each coordinate, the most metres to its road, or `unlimited`. By default 2,000.",
    "hints": "Accepted and not needed.",
    "generate_hints": "`true` (default) or `false`. Hints are empty.",
    "skip_waypoints": "`true` or `false` (default).",
    "approaches": "For each coordinate, `unrestricted` (default), or `curb` to stop with it on the kerb side.",
    "snapping": "`default`, or `any` for the nearest road even if it leads nowhere.",
    "exclude": "Some of toll, ferry, motorway, tunnel and unpaved: toll,ferry",
}
TIMES = {
    "depart_at": "When to leave, as in 2026-03-04T07:55 on the network's clock, or with an offset. By default now.",
    "arrive_by": "Leave as late as possible to arrive by then.",
}
PERIOD = {
    "until": "Gives the mean over the departures until then.",
    "expected": "`true` for door-to-door times, or `false` (default).",
}
STOPS = {
    "stop_seconds": "For each coordinate, the time spent there: ;120;",
    "opens_at": "For each coordinate, when its window opens: ;09:00;",
    "closes_at": "For each coordinate, when its window closes.",
}
AVOID = {"avoid": "A link's id, a street's name, @lon,lat or WKT, which is closed for this question. Repeatable."}
DRAWING = {
    "geometries": "`polyline` (default), `polyline6` or `geojson`.",
    "overview": "`simplified` (default), `full`, `false`, or `by_legs` for a full line in each leg.",
    "steps": "`true` or `false` (default).",
    "annotations": "`true`, `false` (default), or some of duration, distance, speed, weight, nodes and datasources.",
    "waypoints": "The indices of the coordinates at which legs end: 0;3;5",
}


def in_openapi(options: Mapping[str, str]) -> dict[str, Any]:
    return {
        "parameters": [
            {"name": name, "in": "query", "description": meaning, "schema": {"type": "string"}}
            for name, meaning in options.items()
        ]
    }


def coordinates_of(text: str, least: int, most: int) -> list[tuple[float, float]]:
    text = text.removesuffix(".json")
    if encoded := re.fullmatch(r"polyline(6?)\(([?-~]*)\)", text):
        try:
            pairs = polyline.decode(encoded[2], 6 if encoded[1] else 5, geojson=True)
        except (IndexError, OverflowError):
            raise Refusal("InvalidQuery", "the polyline is cut short") from None
    elif all(map(_PAIR.fullmatch, text.split(";"))):
        pairs = [tuple(map(float, pair.split(","))) for pair in text.split(";")]
    else:
        raise Refusal("InvalidQuery", f"cannot read {quoted(text)}; write LON,LAT;LON,LAT or polyline(…), as JSON")
    if most == 1 and len(pairs) != 1:
        raise Refusal("InvalidOptions", "give one coordinate")
    if len(pairs) < least:
        raise Refusal("InvalidOptions", f"give at least {least} coordinates")
    if len(pairs) > most:
        raise Refusal("TooBig", f"{len(pairs):,} coordinates are over the limit of {most:,}; ask in parts")
    return list(pairs)


class Options:
    """A request's query. An option that the service does not know is refused, as it might be meant to matter."""

    def __init__(self, request: Request, known: Mapping[str, str]) -> None:
        self._given = dict(request.query_params) if request.scope["query_string"] else {}
        self._given.pop("access_token", None)
        self._max_radius_m = site_of(request).max_radius_m
        self._avoid = request.query_params.getlist("avoid") if "avoid" in self._given else None
        in_base_url = request.scope["base_options"]
        if "depart_at" in known and not self._given.keys() & TIMES.keys():
            self._given |= {name: time for name, time in in_base_url.items() if name in TIMES}
        if "until" in known:
            self._given = {name: text for name, text in in_base_url.items() if name in PERIOD} | self._given
        for name in self._given:
            if name not in known:
                raise Refusal("InvalidQuery", f"unknown option {quoted(name)}; the options are {', '.join(known)}")

    def text(self, name: str) -> str | None:
        return self._given.get(name)

    def choice(self, name: str, *values: str) -> str:
        """The first value is the default."""
        if (given := self._given.get(name, values[0])) not in values:
            raise Refusal("InvalidQuery", f"{name} is {' or '.join(values)}, not {quoted(given)}")
        return given

    def flag(self, name: str, default: bool = False) -> bool:
        values = ("true", "false") if default else ("false", "true")
        return self.choice(name, *values) == "true"

    def some_of(self, name: str, values: tuple[str, ...], default: str) -> set[str]:
        given = self._given.get(name, default)
        if given == "true":
            return set(values)
        if given == "false":
            return set()
        chosen = set(given.split(","))
        if chosen - set(values):
            raise Refusal("InvalidQuery", f"{name} has some of {', '.join(values)}, not {quoted(given)}")
        return chosen

    def value(self, name: str, read: Callable[[str], Value]) -> Value | None:
        if name not in self._given:
            return None
        try:
            return read(self._given[name])
        except ValueError:
            raise Refusal("InvalidQuery", f"cannot read {name}={quoted(self._given[name])}") from None

    def values(self, name: str, read: Callable[[str], Value], separator: str = ";") -> list[Value] | None:
        return self.value(name, lambda text: [read(part) for part in text.split(separator)])

    def for_each(self, name: str, count: int, read: Callable[[str], Value]) -> list[Value | None]:
        if not self._given.get(name):
            return [None] * count
        found = self.values(name, lambda part: read(part) if part else None) or []
        if len(found) != count:
            raise Refusal("InvalidOptions", f"{name} has {len(found)} elements for {count} coordinates")
        return found

    def indices(self, name: str, count: int) -> list[int]:
        found = None if self._given.get(name) == "all" else self.values(name, whole)
        if found and max(found) >= count:
            raise Refusal("InvalidOptions", f"{name} has the index {max(found)}, but there are {count} coordinates")
        return found or list(range(count))

    def conditions(self, profile: str | None) -> Conditions:
        excluded = tuple(filter(None, self._given.get("exclude", "").split(",")))
        if unknown := set(excluded).difference(ROAD_KINDS):
            raise Refusal("InvalidOptions", f"exclude has some of {', '.join(ROAD_KINDS)}, not {quoted(min(unknown))}")
        return Conditions(
            as_time(self.text("depart_at")), as_time(self.text("arrive_by")), self._avoid, profile, excluded
        )

    def stops(self, wishes: list[Wish]) -> list[Stop] | None:
        """None unless the request speaks of them."""
        if not self._given.keys() & STOPS.keys():
            return None
        seconds = self.for_each("stop_seconds", len(wishes), number)
        opens = self.for_each("opens_at", len(wishes), as_time)
        closes = self.for_each("closes_at", len(wishes), as_time)
        return [
            Stop(wish.point, stay or 0, opens_at, closes_at)
            for wish, stay, opens_at, closes_at in zip(wishes, seconds, opens, closes, strict=True)
        ]

    def wishes(self, pairs: list[tuple[float, float]], is_capped: bool = True) -> list[Wish]:
        bearings = self.for_each("bearings", len(pairs), _bearing)
        radii = self.for_each("radiuses", len(pairs), _radius)
        if is_capped and (most := self._max_radius_m):
            radii = [min(_USUAL_METRES if radius is None else radius, most) for radius in radii]
        curbs = self.for_each("approaches", len(pairs), _is_curb)
        takes_any_road = self.choice("snapping", "default", "any") == "any"
        wishes = []
        for (lon, lat), bearing, radius, curb in zip(pairs, bearings, radii, curbs, strict=True):
            heading, spread = bearing if bearing and bearing[1] < 180 else (None, 180)
            wishes.append(Wish(Point(lon, lat, heading, radius, bool(curb)), spread, takes_any_road))
        return wishes


def whole(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,12}", text):
        raise ValueError
    return int(text)


def number(text: str) -> float:
    """Not negative."""
    if not (re.fullmatch(_NUMBER, text) and 0 <= float(text) < math.inf):
        raise ValueError
    return float(text)


def _radius(text: str) -> float:
    return _UNLIMITED_METRES if text == "unlimited" else min(number(text), _UNLIMITED_METRES)


def _is_curb(text: str) -> bool:
    if text not in ("curb", "unrestricted"):
        raise Refusal("InvalidOptions", f"approaches={quoted(text)} is not supported; write curb or unrestricted")
    return text == "curb"


def _bearing(text: str) -> tuple[float, float]:
    heading, spread = map(number, text.split(","))
    if heading > 360 or spread > 180:
        raise Refusal("InvalidOptions", "a bearing is 0 to 360, and its range 0 to 180")
    return heading, spread
