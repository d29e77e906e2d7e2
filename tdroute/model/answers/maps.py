"""What a dispatcher's map shows."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from tdroute.model.answers.reports import Status
from tdroute.model.answers.trips import StopEta
from tdroute.model.definitions import Incident

Line = list[tuple[float, float]]

Colours = Literal["delay", "usual", "load"]  # delay against free flow or against the typical week, or booked load


@dataclass(frozen=True)
class Overview:
    """`bounds` is west, south, east and north. `edition` differs once a run is published or an incident changes."""

    network: str
    timezone: str
    driving_side: str
    bounds: tuple[float, float, float, float] | None
    credit: str | None
    now: datetime
    last_measured_at: datetime | None
    feed_silent: bool
    tree_sets: list[Status]
    guided_share: float
    edition: str


@dataclass(frozen=True)
class Sample:
    at: datetime
    travel_time: float


@dataclass(frozen=True)
class StreetStretch:
    """A street in one direction, between two cross streets. A measurement of one link counts with the others' last."""

    links: list[str]
    between: tuple[str | None, str | None]
    length_m: float
    free_flow: float
    geometry: Line
    measurements: list[Sample]
    typical: list[Sample]
    forecast: list[Sample]


@dataclass(frozen=True)
class LinkHistory:
    """`forecast` is from what was measured up to `as_of`, before incidents. `typical` has no live measurements.

    `stretch` has the same for the stretch of street that the link is part of, and `incidents` are those on it.
    """

    link: str
    name: str | None
    opposite: str | None
    length_m: float | None
    free_flow: float
    geometry: Line
    as_of: datetime
    measurements: list[Sample]
    typical: list[Sample]
    forecast: list[Sample]
    incidents: list[Incident]
    stretch: StreetStretch


@dataclass(frozen=True)
class Choice:
    """A route. `promised_time` is what a driver who plans on current traffic expects of it."""

    travel_time: float | None
    length_m: float | None
    depart_at: datetime
    via: list[str]
    geometry: Line
    promised_time: float | None = None


@dataclass(frozen=True)
class Comparison:
    """The fastest route, its alternatives, and the route by current traffic. All are timed by the forecast."""

    routes: list[Choice]
    by_current_traffic: Choice | None


@dataclass(frozen=True)
class FoundPlace:
    """A street, or a junction, which has a `point` and no lines."""

    name: str
    point: tuple[float, float]
    lines: list[Line]


@dataclass(frozen=True)
class DrawnIncident:
    """`holds` says whether it does at the instant asked for."""

    incident: Incident
    holds: bool
    lines: list[Line]


@dataclass(frozen=True)
class UnusualRoad:
    """The times are the sums over its links."""

    links: list[str]
    name: str | None
    since: datetime
    travel_time: float | None
    typical_time: float
    lines: list[Line]


@dataclass(frozen=True)
class LateTrip:
    trip_id: str
    arrive_at: datetime | None
    lines: list[Line]


@dataclass(frozen=True)
class RoundProgress:
    trip_id: str
    stops: int
    served: int
    late: int


@dataclass(frozen=True)
class DrawnStop:
    eta: StopEta
    location: tuple[float, float] | None


@dataclass(frozen=True)
class DrawnRound:
    """The rest of its way, and all its stops."""

    trip_id: str
    error: str | None
    lines: list[Line]
    stops: list[DrawnStop]


@dataclass(frozen=True)
class Dispatch:
    """What needs a dispatcher's eye. All but `incidents` and `unusual` are null for a caller without a token."""

    incidents: list[DrawnIncident]
    unusual: list[UnusualRoad]
    late_trips: list[LateTrip] | None
    rounds: list[RoundProgress] | None
    round: DrawnRound | None


@dataclass(frozen=True)
class Detour:
    """A trip's seconds without a closure and with it. They are null where there is no route."""

    trip_id: str | None
    before: float | None
    after: float | None
    geometry: Line


@dataclass(frozen=True)
class ClosurePreview:
    """`trips` has the standing trips whose last answer uses the closed roads, up to 100 of `trip_count`."""

    streets: list[str]
    lines: list[Line]
    problem: str | None
    route: Detour | None
    trips: list[Detour]
    trip_count: int
