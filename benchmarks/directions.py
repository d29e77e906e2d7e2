"""The steps of trips on real streets against OSRM's, at the junctions that both routes pass in the same way."""

import argparse
import json
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import shapely

import tdroute
from benchmarks import common
from benchmarks.streets import Trip, our_route

_TURN_DEGREES = 45
_SHARED_METRES, _APART_METRES = 40, 1.5  # before and after a junction, and between the two lines
_NEAR_METRES = 40  # between two steps that tell the same turn
_METRES_PER_DEGREE = 111_195
_RINGS = ("roundabout", "rotary", "roundabout turn")
_NO_TURNS = ("depart", "arrive", "exit roundabout", "exit rotary", *_RINGS)
_MEASURES = ("turns", "U-turns", "so named", "exits", "lanes", "ours")


class Told(NamedTuple):
    """A step of either router."""

    kind: str
    modifier: str
    degrees: float | None  # known for OSRM's
    exit: int | None
    valid_lanes: list[bool]
    location: tuple[float, float]
    metres: float  # from the start

    @property
    def side(self) -> str:
        return self.modifier.rpartition(" ")[2]

    def __str__(self) -> str:
        lanes = "".join("^" if valid else "." for valid in self.valid_lanes)
        return " ".join(str(word) for word in (self.kind, self.modifier, self.exit, lanes) if word)


class Drive:
    """A route's line in metres, with its steps."""

    def __init__(self, points: Any, steps: list[Told], latitude: float) -> None:
        scale = np.array([np.cos(np.radians(latitude)), 1]) * _METRES_PER_DEGREE
        places = np.array(points) * scale
        along = np.concatenate(([0], np.hypot(*np.diff(places, axis=0).T).cumsum()))
        self.line, self.steps = shapely.LineString(places), []
        for step in steps:
            # The routers measure lengths differently, so a step's own metres only settle which passage is meant.
            misfit = np.hypot(*(places - step.location * scale).T) + np.abs(along - step.metres) / 1000
            self.steps.append(step._replace(metres=along[misfit.argmin()]))

    def steps_near(self, other: "Drive", step: Told, until_m: float = 0) -> list[Told] | None:
        """Those near a step of the other route. None unless this one drives the same roads around it."""
        along = np.linspace(max(step.metres - _SHARED_METRES, 0), max(step.metres, until_m) + _SHARED_METRES, 17)
        samples = shapely.line_interpolate_point(other.line, along)
        own = shapely.line_locate_point(self.line, samples)
        lag = own - np.minimum(along, other.line.length)
        if shapely.distance(self.line, samples).max() > _APART_METRES or np.ptp(lag) > 2 * _APART_METRES:
            return None
        return [each for each in self.steps if abs(each.metres - step.metres - lag[0]) <= _NEAR_METRES]


def osrm_routes(python: str, file: Path, trips: list[Trip]) -> list[Any]:
    command = [python, "-m", "benchmarks.osrm_steps", str(file)]
    done = subprocess.run(command, input=json.dumps(trips), text=True, capture_output=True, check=True)
    return list(json.loads(done.stdout))


def their_drive(route: Any, latitude: float) -> Drive:
    steps, told = route["legs"][0]["steps"], []
    for step, metres in zip(steps, accumulate((step["distance"] for step in steps), initial=0), strict=False):
        turn, lanes = step["maneuver"], [lane["valid"] for lane in step["intersections"][0].get("lanes", ())]
        degrees = (turn["bearing_after"] - turn["bearing_before"] + 180) % 360 - 180
        told.append(
            Told(turn["type"], turn.get("modifier", ""), degrees, turn.get("exit"), lanes, turn["location"], metres)
        )
    return Drive(route["geometry"]["coordinates"], told, latitude)


def our_drive(network: tdroute.Network, route: tdroute.Route, latitude: float) -> Drive:
    steps, told = network.steps(route), []
    for step, metres in zip(steps, accumulate((step.length_m for step in steps), initial=0), strict=False):
        lanes = [lane["valid"] for lane in step.lanes]
        told.append(Told(step.kind, step.modifier or "", None, step.roundabout_exit, lanes, step.location, metres))
    return Drive(route.geometry, told, latitude)


def verdicts(ours: Drive, theirs: Drive) -> Iterator[tuple[str, bool, Told, list[Told]]]:
    """The measure, whether the two agree, the step that is judged, and the other router's steps near it."""
    for step, following in zip(theirs.steps, theirs.steps[1:], strict=False):
        until_m = following.metres if step.kind in _RINGS[:2] else 0
        if (near := ours.steps_near(theirs, step, until_m)) is None:
            continue
        if step.kind in _RINGS and step.exit:
            yield "exits", any(each.exit == step.exit for each in near), step, near
        if step.kind in _NO_TURNS:
            continue
        if step.modifier == "uturn":
            side = "right" if (step.degrees or 0) > 0 else "left"
            yield "U-turns", any(each.side in ("uturn", side) for each in near), step, near
            yield "so named", any(each.side == "uturn" for each in near), step, near
        elif abs(step.degrees or 0) > _TURN_DEGREES and step.side != "straight":
            yield "turns", any(each.side == step.side for each in near), step, near
        if step.valid_lanes:
            yield "lanes", any(each.valid_lanes == step.valid_lanes for each in near), step, near
    for step in ours.steps:
        is_turn = step.kind not in (*_NO_TURNS, "new name") and not step.modifier.startswith(("slight", "straight"))
        if is_turn and (near := theirs.steps_near(ours, step)) is not None:
            yield "ours", any(each.side == step.side for each in near), step, near


def compare(network: tdroute.Network, trips: list[Trip], answers: list[Any]) -> tuple[Counter[Any], Counter[str]]:
    """The counts by measure and verdict, and the disagreements."""
    counts, disagreements = Counter[Any](), Counter[str]()
    for trip, answer in zip(trips, answers, strict=True):
        if (route := our_route(network, trip)) is None:
            continue
        for measure, agrees, step, near in verdicts(our_drive(network, route, trip[1]), their_drive(answer, trip[1])):
            counts[measure, agrees] += 1
            if not agrees:
                place = "{:.6f},{:.6f}".format(*step.location)
                disagreements[f"{measure} at {place}: {step}, against {', '.join(map(str, near)) or 'nothing'}"] += 1
    return counts, disagreements


def row(title: str, counts: Counter[Any]) -> str:
    cells = (f"{counts[name, True]} of {counts[name, True] + counts[name, False]}" for name in _MEASURES)
    return f"{title:<24}" + "".join(f"{cell:>15}" for cell in cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peers", type=Path, help="a CSV file of trips")
    parser.add_argument("extracts", type=Path, help="the folder of the .osm.pbf files that it names")
    parser.add_argument("--python", default=sys.executable, help="a Python that has osrm-bindings")
    parser.add_argument("--only", help="one extract's name")
    parser.add_argument("--list", action="store_true", help="list the disagreements")
    options = parser.parse_args()
    table = pl.read_csv(options.peers).filter(pl.col("extract") == options.only if options.only else True)
    print(" " * 24 + "".join(f"{name:>15}" for name in _MEASURES))
    total = Counter[Any]()
    with common.scratch_server() as url, tdroute.connect(url) as db:
        for (extract,), rows in table.group_by("extract", maintain_order=True):
            file = options.extracts / f"{extract}.osm.pbf"
            trips = rows.select("from_lon", "from_lat", "to_lon", "to_lat").rows()
            answers = osrm_routes(options.python, file, trips)
            counts, disagreements = compare(db.import_network(extract, file), trips, answers)
            total += counts
            print(row(extract, counts), flush=True)
            for text, count in sorted(disagreements.items()) if options.list else ():
                print(f"  {count} x {text}")
    print(row("all", total))


if __name__ == "__main__":
    main()
