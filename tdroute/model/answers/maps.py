"""What a dispatcher's map shows."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from tdroute.model.answers.reports import Status
from tdroute.model.definitions import Incident

Line = list[tuple[float, float]]

Colours = Literal["delay", "load"]  # what the roads are coloured by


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
class LinkHistory:
    """`forecast` is from what was measured up to `as_of`, before incidents. `typical` has no live measurements."""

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
