"""What users define: network settings, subnetworks, tree sets and incidents."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal
from zoneinfo import ZoneInfo

from tdroute.model import limits
from tdroute.model.arguments import Direction, DrivingSide, Mode, Waiting, choice, in_range, whole
from tdroute.model.clock import holidays
from tdroute.model.clock.times import OFFSET_STEP
from tdroute.model.clock.zones import time_zone
from tdroute.model.errors import InvalidInput, quoted
from tdroute.model.profiles import Profile


@dataclass(frozen=True)
class Settings:
    """A network's settings.

    Attributes:
        timezone: An IANA name. Weekly costs follow its clock, and times without an offset are read in it.
        waiting: "allowed" or "forbidden": whether a vehicle may wait for a link that is about to get faster.
        slice_seconds: The time between the instants at which costs are held. It must divide 900.
        alpha: A new measurement's weight in the rolling average.
        retention_days: Older measurements and dated forecasts are deleted. None keeps them all.
        scheduled: Whether `tdroute run` works on the network.
        driving_side: "right" or "left". With one, turns take time and U-turns are limited.
        holidays: A country or a region, and any other dates, as in "US-CA, 2026-12-24". They count as Sundays.
        position_retention_days: Older GPS positions are deleted. None keeps them all.
        guided_share: The share of all traffic that drives booked routes, from 0 to 1. At 0, bookings change no cost.
        max_gap_seconds: The most by which a booked route may be slower than the fastest, for the good of all.
        stop_after_seconds: A tracked vehicle that stands for so long has stopped, unless others show a jam.
    """

    timezone: str = "UTC"
    waiting: Waiting = "allowed"
    slice_seconds: int = 300
    alpha: float = 0.4
    retention_days: int | None = None
    scheduled: bool = True
    driving_side: DrivingSide | None = None
    holidays: str | None = None
    position_retention_days: int | None = None
    guided_share: float = 0.0
    max_gap_seconds: float = 300.0
    stop_after_seconds: float = 120.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "holidays", holidays.as_setting(self.holidays))
        time_zone(self.timezone)
        choice(self.waiting, Waiting, "waiting rule")
        in_range(self.alpha, "alpha", 0.001, 1)
        in_range(self.guided_share, "guided_share", 0, 1)
        in_range(self.max_gap_seconds, "max_gap_seconds", 0, limits.HORIZON_SECONDS)
        in_range(self.stop_after_seconds, "stop_after_seconds", 10, 900)
        if OFFSET_STEP % whole(self.slice_seconds, "slice_seconds", 1):
            raise InvalidInput(
                f"slice_seconds is {self.slice_seconds}, but must divide {OFFSET_STEP} to line up with "
                "every time zone's clock; use 60, 300 or 900, for example"
            )
        if not isinstance(self.scheduled, bool):
            raise InvalidInput(f"scheduled is True or False, not {quoted(self.scheduled)}")
        if self.driving_side is not None:
            choice(self.driving_side, DrivingSide, "driving side")
        for name in ("retention_days", "position_retention_days"):
            if getattr(self, name) is not None:
                whole(getattr(self, name), name, 1, 100_000)

    @property
    def tzinfo(self) -> ZoneInfo:
        """The time zone as an object."""
        return time_zone(self.timezone)


@dataclass(frozen=True)
class Subnetwork:
    """A named selection. A link belongs when it meets every criterion that is given."""

    name: str
    nodes: list[str] | None = None
    links: list[str] | None = None
    bbox: list[float] | None = None
    road_classes: list[str] | None = None

    def __post_init__(self) -> None:
        if all(rule is None for rule in (self.nodes, self.links, self.bbox, self.road_classes)):
            raise InvalidInput("a subnetwork needs nodes, links, a bounding box or road classes")
        box = self.bbox
        if box is not None and (len(box) != 4 or box[0] > box[2] or box[1] > box[3]):
            raise InvalidInput(f"a bounding box is west,south,east,north in degrees, not {box}")


@dataclass(frozen=True)
class TreeSet:
    """Some roots, whose trees every cycle computes. The fields are the arguments of `Network.add_tree_set`."""

    name: str
    roots: Literal["zones", "all"] | list[str]
    subnetwork: str | None = None
    mode: Mode = "anticipatory"
    direction: Direction = "depart"
    offset_seconds: int = 0
    horizon_seconds: int = 3600
    step_seconds: int = 60
    profile: Profile | str | None = None

    def __post_init__(self) -> None:
        choice(self.mode, Mode, "mode")
        choice(self.direction, Direction, "direction")
        whole(self.offset_seconds, "offset_seconds", 0, limits.TRIP_SECONDS)
        whole(self.horizon_seconds, "horizon_seconds", 1, limits.HORIZON_SECONDS)
        whole(self.step_seconds, "step_seconds", 1, 3600)
        if not self.roots:
            raise InvalidInput("a tree set needs roots: node ids, 'zones' or 'all'")


@dataclass(frozen=True)
class Incident:
    """A place that is closed (`travel_time` is None) or slowed, from `starts_at` up to `ends_at`.

    With `repeat` it holds only in those hours, and with `periods` only within those. `link` is the link or the segment
    that was named, if one was, and `links` are all that it lies on. `problem` says why some or all of its place lies on
    no road. `source` and `source_id` tell where an imported one came from. The other fields are the arguments of
    `Network.add_incident`.
    """

    id: int
    link: str | None
    starts_at: datetime
    ends_at: datetime | None
    travel_time: float | None
    note: str | None
    repeat: str | None = None
    node: str | None = None
    geometry: str | None = None
    name: str | None = None
    between: tuple[str, str] | None = None
    direction: str | None = None
    crossing: bool = True
    lanes_closed: int | None = None
    speed_kmh: float | None = None
    periods: list[tuple[datetime, datetime | None]] | None = None
    source: str | None = None
    source_id: str | None = None
    links: list[str] = field(default_factory=list, compare=False)
    problem: str | None = None
