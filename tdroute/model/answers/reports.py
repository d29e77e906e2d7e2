"""What operations report back."""

from dataclasses import dataclass, field
from datetime import datetime

WARNING = "warning: "
TRIPS = "(trips)"


@dataclass(frozen=True, kw_only=True)
class ImportReport:
    """What an import stored.

    `connected_nodes` is the size of the largest part in which every node can reach every other. As in every load's
    report, `columns` says which of a file's columns were used and in which units, and `notes` what was assumed or
    ignored. A note starts with "warning: " where the result looks absurd.
    """

    format: str
    nodes: int
    zones: int
    links: int
    turn_rules: int
    cost_points: int
    connected_nodes: int
    notes: list[str]
    columns: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class RunReport:
    """One tree set's part in a cycle. `phases` gives the seconds that each step took.

    A network with standing trips has one more report, whose `tree_set` is "(trips)".
    """

    network: str
    tree_set: str
    as_of: datetime
    published: bool = False
    root_count: int = 0
    optimal: bool = False
    error: str | None = None
    phases: dict[str, float] = field(default_factory=dict)
    trip_count: int = 0


@dataclass(frozen=True, kw_only=True)
class Status:
    """A row of the view `tdroute.status`."""

    network: str
    tree_set: str
    run_id: int | None
    as_of: datetime | None
    published_at: datetime | None
    age_seconds: float | None
    duration_seconds: float | None
    root_count: int | None
    optimal: bool | None
    error: str | None
    stale: bool
    last_measured_at: datetime | None
    feed_silent: bool | None
    blocking_pid: int | None = None
    blocked_by: str | None = None
    position_backlog: int = 0
    matched_share: float | None = None


@dataclass(frozen=True, kw_only=True)
class RecordReport:
    """What a load of measurements stored.

    `unusable` counts the rows left out by cause, and `examples` shows a few of each. `closed` counts the links that
    an OSRM speed file closed.
    """

    stored: int
    repeated: int
    closed: int
    unusable: dict[str, int]
    examples: dict[str, list[str]]
    notes: list[str]
    columns: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class TrackReport:
    """What a load of positions stored.

    `unusable` rows were not stored. `matched` and `dropped` count the positions that were matched now, which includes
    the earlier ones of the same vehicles and minutes. `untimed` counts by cause the links that those drove without
    giving a time. Of the rows `stored`, `trips` were trips and no positions.
    """

    stored: int
    repeated: int
    matched: int
    dropped: dict[str, int]
    link_times: int
    unusable: dict[str, int]
    examples: dict[str, list[str]]
    notes: list[str]
    columns: list[str] = field(default_factory=list)
    untimed: dict[str, int] = field(default_factory=dict)
    trips: int = 0


@dataclass(frozen=True, kw_only=True)
class SegmentReport:
    """`laid` segments lie on `links` links. `unfit` says why each of the others does not."""

    laid: int
    links: int
    unfit: dict[str, str]
    notes: list[str]
    columns: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class IncidentReport:
    """How a file changed the incidents of its source. `ended` counts those that it no longer lists.

    `outside` events lie off the map, and `skipped` counts by cause those that need no incident. `unfit` says, by their
    ids, why others could not be read or placed. An incident that such an event already had stays as it was.
    """

    format: str
    source: str
    added: int
    changed: int
    unchanged: int
    ended: int
    outside: int
    skipped: dict[str, int]
    unfit: dict[str, str]
    notes: list[str]
    columns: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class LearnReport:
    """`links` got a learned week from the `measurements` between `first` and `last`.

    `inferred` links had no measurement, and got one from roads like them. `trips` is how many recorded trips
    `expected_time` was fitted to, and `trips_by_ends` how many the week was learned from by their ends alone.
    """

    links: int
    kept_imported: int
    measurements: int
    first: datetime
    last: datetime
    inferred: int = 0
    trips: int = 0
    trips_by_ends: int = 0


@dataclass(frozen=True, kw_only=True)
class CostLayers:
    """A link's seconds after each layer. `source` is "measured", "inferred", "imported" or "free flow"."""

    travel_time: float
    source: str
    layers: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class CostReport:
    """The numbers of links that got each kind of cost."""

    typical: int
    dated: int
    distributions: int
    notes: list[str]
    columns: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class FifoViolation:
    """Entering the link at `end` gets a vehicle out `seconds` sooner than entering it at `start`.

    For an incident, `seconds` is what its end takes off the travel time, or how long it is closed.
    """

    link: str
    layer: str
    start: str
    end: str
    seconds: float


@dataclass(frozen=True, kw_only=True)
class ImplausibleSpeed:
    link: str
    speed_kmh: float


@dataclass(frozen=True, kw_only=True)
class SuspectSensor:
    """A link with `readings` that were left out as "stuck" or "wild", and the last of them."""

    link: str
    cause: str
    readings: int
    observed_at: datetime
    travel_time: float


@dataclass(frozen=True, kw_only=True)
class MapContradiction:
    """At or just after a link, `vehicles` drove so many `times` where the map has no road or no legal way."""

    link: str
    name: str | None
    times: int
    vehicles: int
    last_seen_at: datetime


@dataclass(frozen=True, kw_only=True)
class CheckReport:
    """What `check` found. `unreachable_nodes` cannot reach the largest connected part, or be reached from it."""

    waiting: str
    fifo_violations: list[FifoViolation]
    unreachable_nodes: list[str]
    implausible_speeds: list[ImplausibleSpeed]
    time_zone_disagreements: list[str] = field(default_factory=list)
    suspect_sensors: list[SuspectSensor] = field(default_factory=list)  # in the last day that was measured
    map_contradictions: list[MapContradiction] = field(default_factory=list)  # in the last week with positions
