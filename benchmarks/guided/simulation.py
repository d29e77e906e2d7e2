"""One day in SUMO, a minute at a time."""

import re
import tempfile
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import libsumo
import numpy as np

import tdroute
from benchmarks.guided.scenario import Scenario, Trip

_LAST_MINUTE = 240
_EDGE_DATA = """<additional><edgeData id="all" period="60" file="{}" excludeEmpty="true"/>
</additional>"""
_OWN_ROUTING = """--junction-taz --device.rerouting.with-taz --device.rerouting.period 0
    --device.rerouting.adaptation-interval 10 --device.rerouting.adaptation-steps 18"""


class Guide(Protocol):
    def plan(self, minute: int, vehicle: int, trip: Trip) -> tdroute.Route: ...


@dataclass(frozen=True)
class Day:
    seconds: np.ndarray  # by trip, from its wished departure
    is_guided: np.ndarray
    routes: dict[int, tuple[float, float]]  # by guided trip, the seconds that it was promised and that it gave up


def simulate(
    scenario: Scenario,
    day: int,
    report: Callable[[int, str], None],
    share: float = 0,
    guide: Guide | None = None,
    has_incident: bool = False,
) -> Day:
    """`report` gets each minute's edge data. Without a guide, SUMO routes the guided vehicles as they leave."""
    trips, by_minute, routes = scenario.trips(day), defaultdict(list), {}
    for vehicle, trip in enumerate(trips):
        by_minute[trip.second // 60].append((vehicle, trip))
    arrivals, incident = np.full(len(trips), 60.0 * _LAST_MINUTE), scenario.facts["incident"]
    with tempfile.TemporaryDirectory() as folder:
        wishes, output = Path(folder) / "wishes.xml", Path(folder) / "edges.xml"
        wishes.write_text(_EDGE_DATA.format(output))
        options = _OWN_ROUTING.split() if share and not guide else []
        libsumo.start(
            ["sumo", "-c", str(scenario.folder / "run.sumocfg"), "-a", str(wishes), "--seed", str(day), *options]
        )
        with output.open() as edge_data:
            for minute in range(_LAST_MINUTE):
                if has_incident and minute in (incident["start"], incident["end"]):
                    speed = incident["speed"] if minute == incident["start"] else scenario.speeds[incident["edge"]]
                    libsumo.edge.setMaxSpeed(incident["edge"], speed)
                for vehicle, trip in by_minute[minute]:
                    edges = trip.habit
                    if trip.lot < share and guide:
                        route = guide.plan(minute, vehicle, trip)
                        edges, routes[vehicle] = route.links, (route.travel_time, route.gap or 0)
                    elif trip.lot < share:
                        edges = [f"{trip.origin}-source", f"{trip.destination}-sink"]
                    libsumo.route.add(str(vehicle), edges)
                    libsumo.vehicle.add(
                        str(vehicle), str(vehicle), depart=str(trip.second), departLane="best", departSpeed="max"
                    )
                for second in range(60 * minute, 60 * minute + 60):
                    libsumo.simulationStep()
                    arrivals[list(map(int, libsumo.simulation.getArrivedIDList()))] = second
                report(minute, "".join(re.findall(r"(?s)<interval.*?</interval>", edge_data.read())))
                if minute >= trips[-1].second // 60 and not libsumo.simulation.getMinExpectedNumber():
                    break
        libsumo.close()
    return Day(arrivals - [trip.second for trip in trips], np.array([trip.lot < share for trip in trips]), routes)
