"""Writing OSRM's route objects."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from tdroute.model.answers.directions import Crossing, Detail, DrawnLeg, DrawnStep, Waypoint
from tdroute.model.answers.results import Leg, Route, driven
from tdroute.model.arrays import Floats
from tdroute.web.osrm.requests import Options

Json = dict[str, Any]
_ANNOTATIONS = ("duration", "distance", "speed", "weight", "nodes", "datasources")
_OVERVIEW_PIXELS = 2000
_SHIFTS = np.arange(0, 35, 5)  # a polyline has five bits in each letter, and 360° with six decimals need seven letters


def waypoint(found: Waypoint, options: Options) -> Json:
    hint = {"hint": ""} if options.flag("generate_hints", True) else {}
    return {"location": found.location, "name": found.name, "distance": found.distance_m, **hint}


def totals(seconds: float, metres: float) -> Json:
    return {"duration": round(seconds, 3), "distance": round(metres, 1), "weight": round(seconds, 3)}


@dataclass(frozen=True)
class Style:
    """How a request wants its routes written."""

    geometries: str
    overview: str
    steps: bool
    annotations: set[str]
    driving_side: str = "right"

    @classmethod
    def of(cls, options: Options) -> "Style":
        return cls(
            options.choice("geometries", "polyline", "polyline6", "geojson"),
            options.choice("overview", "simplified", "full", "false", "by_legs"),
            options.flag("steps"),
            options.some_of("annotations", _ANNOTATIONS, "false"),
        )

    @property
    def needs_drawn_legs(self) -> bool:
        return bool(self.steps or self.annotations or self.overview == "by_legs")

    @property
    def detail(self) -> Detail:
        return Detail(self.steps, "nodes" in self.annotations)

    def route(self, line: Floats, legs: list[Json]) -> Json:
        found = totals(sum(leg["duration"] for leg in legs), sum(leg["distance"] for leg in legs))
        if self.overview in ("simplified", "full"):
            found["geometry"] = self.line(line if self.overview == "full" else _simplified(line))
        return found | {"weight_name": "duration", "legs": legs}

    def line(self, points: Floats) -> str | Json:
        if self.geometries == "geojson":
            return {"type": "LineString", "coordinates": points.round(6).tolist()}
        return as_polyline(points, 6 if self.geometries == "polyline6" else 5)

    def plain_leg(self, leg: Leg) -> Json:
        return totals(leg.travel_time, leg.length_m or 0) | {"summary": "", "steps": []}

    def leg(self, leg: DrawnLeg) -> Json:
        steps = [self._step(leg, step) for step in leg.steps]
        found = totals(float(leg.seconds.sum()), float(leg.metres.sum())) | {"summary": _summary(steps), "steps": steps}
        if self.overview == "by_legs":
            found["geometry"] = self.line(leg.line if len(leg.line) > 1 else leg.line[[0, 0]])
        if self.annotations:
            found["annotation"] = self._annotation(leg)
        return found

    def _annotation(self, leg: DrawnLeg) -> Json:
        seconds = leg.seconds.round(3).tolist()
        columns = {
            "duration": seconds,
            "weight": seconds,
            "distance": leg.metres.round(2).tolist(),
            "speed": (leg.metres / np.where(leg.seconds > 1e-6, leg.seconds, np.inf)).round(1).tolist(),
            "datasources": [0] * len(seconds),
            "nodes": leg.osm_nodes or [0] * len(leg.line),
        }
        names = {"metadata": {"datasource_names": ["tdroute"]}} if "datasources" in self.annotations else {}
        return {name: column for name, column in columns.items() if name in self.annotations} | names

    def _step(self, leg: DrawnLeg, step: DrawnStep) -> Json:
        own = slice(step.first, step.last)
        manoeuvre = {
            "type": step.kind,
            "location": step.crossings[0].location,
            "bearing_before": step.bearings[0],
            "bearing_after": step.bearings[1],
            "modifier": step.modifier,
            "exit": step.exit,
        }
        street = step.street
        signs = {"ref": street.ref, "destinations": street.destinations, "exits": street.exits, "classes": step.classes}
        # A step that does not move still needs a line of two points.
        points = leg.line[[*range(step.first, max(step.last, step.first + 1)), step.last]]
        return totals(float(leg.seconds[own].sum()), float(leg.metres[own].sum())) | {
            "name": street.name,
            **_without_empty(signs),
            "mode": "ferry" if street.is_ferry else "driving",
            "driving_side": self.driving_side,
            "geometry": self.line(points),
            "maneuver": _without_none(manoeuvre),
            "intersections": [_intersection(crossing) for crossing in step.crossings],
        }


def joined(legs: Sequence[DrawnLeg]) -> DrawnLeg:
    """One leg that passes the places between these without arriving at them."""
    if len(legs) == 1:
        return legs[0]
    nodes = legs[0].osm_nodes
    if nodes:
        nodes = list(nodes)
        for leg in legs[1:]:
            nodes += (leg.osm_nodes or [])[1:]
    seconds = np.concatenate([leg.seconds for leg in legs])
    metres = np.concatenate([leg.metres for leg in legs])
    line = whole_line(legs)
    return DrawnLeg(line, seconds, metres, _steps_through(legs, line), nodes)


def _steps_through(legs: Sequence[DrawnLeg], line: Floats) -> list[DrawnStep]:
    """They are told anew, since a junction or a roundabout can span the place where two legs meet."""
    if (first := legs[0].course) is None:
        return []
    links: list[int] = []
    starts: list[int] = []
    offset = 0
    for leg in legs:
        if leg.course and (leg.line != leg.line[0]).any():
            links += leg.course.links.tolist()
            starts += [offset + start for start in leg.course.breaks[:-1]]
        offset += len(leg.seconds)
    return first.tell(np.array(links) if links else first.links[:1], line, [*(starts or [0]), offset])


def line_of(route: Route) -> Floats:
    steps = driven(route)
    assert steps, "a search has found it"
    return steps.line


def whole_line(legs: Sequence[DrawnLeg]) -> Floats:
    return np.concatenate([legs[0].line[:1], *(leg.line[1:] for leg in legs)])


def as_polyline(points: Floats, decimals: int) -> str:
    """The package `polyline` gives the same, but takes as long as the search for the route."""
    scaled = points[:, ::-1] * 10**decimals
    numbers = (scaled + np.copysign(0.5, scaled)).astype(np.int64).ravel()
    numbers[2:] -= numbers[:-2].copy()
    unsigned = np.where(numbers < 0, ~(numbers << 1), numbers << 1)
    rests = unsigned[:, None] >> _SHIFTS
    letters = (rests & 31) + np.where(rests > 31, 32 + 63, 63)
    is_needed = rests > 0
    is_needed[:, 0] = True
    return str(letters[is_needed].astype(np.uint8).tobytes(), "ascii")


def _simplified(points: Floats) -> Floats:
    """Enough for a screen that shows the whole line."""
    lon, lat = points.T
    width = lon.max() - lon.min()
    if crosses_180 := width > 180:
        points = np.column_stack((np.unwrap(lon, period=360), lat))
        width = np.ptp(points[:, 0])
    tolerance = max(width, lat.max() - lat.min()) / _OVERVIEW_PIXELS
    kept = shapely.get_coordinates(shapely.simplify(shapely.linestrings(points), tolerance, preserve_topology=False))
    kept = kept if len(kept) > 1 else points[[0, -1]]
    return np.column_stack(((kept[:, 0] + 180) % 360 - 180, kept[:, 1])) if crosses_180 else kept


def _summary(steps: list[Json]) -> str:
    """The two longest streets, in the order in which they come."""
    metres = Counter[str]()
    for step in steps:
        if name := step["name"] or step.get("ref"):
            metres[name] += step["distance"]
    longest = dict(metres.most_common(2))
    return ", ".join(name for name in metres if name in longest)


def _intersection(crossing: Crossing) -> Json:
    roads = {"location": crossing.location, "bearings": crossing.bearings, "entry": crossing.may_enter}
    sides = {"in": crossing.inward, "out": crossing.outward}
    marks = {"classes": crossing.classes, "lanes": [lane._asdict() for lane in crossing.lanes]}
    return roads | _without_none(sides) | _without_empty(marks)


def _without_empty(fields: Json) -> Json:
    return {name: value for name, value in fields.items() if value}


def _without_none(fields: Json) -> Json:
    return {name: value for name, value in fields.items() if value is not None}
