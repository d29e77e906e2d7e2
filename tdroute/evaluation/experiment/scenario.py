"""The paper's test network (Table 5), its demand (Table 6), and the results that it printed."""

from dataclasses import dataclass
from itertools import pairwise, product
from typing import Literal

import polars as pl

Driver = Literal["background", "quasi-dynamic", "anticipatory", "booked"]
DURATION_SECONDS = 7200
ORIGIN, END, BEYOND = "1", "2", "3"
INNER_NODES = 27
QUASI_DYNAMIC_SHARE = PAPER_SHARE = 0.02

PAPER_QUASI_DYNAMIC = ((0, 20, "freeway"), (21, 70, "arterial"), (71, 120, "freeway"))
PAPER_ANTICIPATORY = ((0, 6, "freeway"), (7, 60, "arterial"), (61, 120, "freeway"))
PAPER_MINUTES: dict[Driver, float] = {"background": 36.2, "quasi-dynamic": 30.4, "anticipatory": 27.6}

# Kilometres per hour, lanes, and vehicles per lane and hour.
_TYPES = {"freeway": (90, 2, 2000), "intermediate": (80, 2, 1700), "arterial": (65, 1, 1400), "exit": (1000, 7, 2000)}
# Start, end, destination and vehicles per hour.
_DEMAND = (
    (0, 300, END, 4000),
    (300, 900, BEYOND, 4000),
    (900, 1150, BEYOND, 6000),
    (1150, 1800, END, 6000),
    (1800, 2700, END, 1000),
    (3600, 4200, BEYOND, 225),
)
_LATE_FLOW_START = 3600


@dataclass(frozen=True)
class Link:
    id: str
    tail: str
    head: str
    kind: str
    length_km: float
    speed_kmh: float
    lanes: int
    saturation_flow: float

    @property
    def free_flow(self) -> float:
        return 3600 * self.length_km / self.speed_kmh


@dataclass(frozen=True)
class Vehicle:
    depart: float
    destination: str
    driver: Driver


def links() -> list[Link]:
    def link(tail: str, head: str, kind: str, length_km: float) -> Link:
        name = "L" if (tail, head) == ("f1", "f2") else f"{tail}-{head}"
        return Link(name, tail, head, kind, length_km, *_TYPES[kind])

    result = [link(f"{one}1", f"{other}2", "intermediate", 2) for one, other in product("fa", repeat=2)]
    for kind in ("freeway", "arterial"):
        inner = [f"{kind[0]}{number}" for number in range(1, INNER_NODES + 1)]
        result += [link(ORIGIN, inner[0], kind, 2), link(inner[-1], END, kind, 2)]
        result += [link(tail, head, kind, 1) for tail, head in pairwise(inner[1:])]
    return [*result, link(END, BEYOND, "exit", 0.01)]


def links_table() -> pl.DataFrame:
    rows = [(link.id, link.tail, link.head, link.free_flow, link.lanes * link.saturation_flow) for link in links()]
    return pl.DataFrame(rows, ["link_id", "from_node", "to_node", "travel_time", "capacity_vph"], orient="row")


def vehicles(anticipatory_share: float) -> list[Vehicle]:
    """Evenly spaced, and so are the guided ones among them. The last flow is a third of each kind."""
    result: list[Vehicle] = []
    owed: dict[Driver, float] = {"quasi-dynamic": 0.75, "anticipatory": 0.25}
    for start, end, destination, per_hour in _DEMAND:
        shares = (1 / 3, 1 / 3) if start == _LATE_FLOW_START else (QUASI_DYNAMIC_SHARE, anticipatory_share)
        for number in range(round((end - start) * per_hour / 3600)):
            driver: Driver = "background"
            if destination == BEYOND:
                owed = {kind: debt + share for (kind, debt), share in zip(owed.items(), shares, strict=True)}
                driver = next((kind for kind, debt in owed.items() if debt >= 1), driver)
                if driver in owed:
                    owed[driver] -= 1
            result.append(Vehicle(start + number * 3600 / per_hour, destination, driver))
    return result
