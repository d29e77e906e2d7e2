"""An incident as it is declared: a place, a time and an effect."""

import re
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from tdroute.model.errors import InvalidInput, quoted

IncidentPlace = Any  # an id, a name, a Point, a pair, or a shape as WKT, as GeoJSON or from Shapely
Period = tuple[float, float | None]
Skipped = Literal[
    "without coordinates", "for some vehicles only", "without an effect on traffic", "over, cancelled or a test"
]
_COMPASS = {
    "n": "north",
    "ne": "northeast",
    "e": "east",
    "se": "southeast",
    "s": "south",
    "sw": "southwest",
    "w": "west",
    "nw": "northwest",
}
_DEGREES = {f"{name}bound": 45 * number for number, name in enumerate(_COMPASS.values())}
_SYNONYMS = {
    "both": "b bothdirections bothways twoway 2 all beidseitig beiderichtungen nbsb ebwb",
    "forward": "f ft one onedirection oneway aligned einseitig innerloop outerloop",
    "backward": "tf reverse opposite",
    None: "none unknown undefined other",
}
_SYNONYMS |= {f"{name}bound": f"{name} {letters} {letters}b" for letters, name in _COMPASS.items()}
_DIRECTIONS = {word: name for name, words in _SYNONYMS.items() for word in (name, *words.split())}


@dataclass(frozen=True)
class Location:
    """A link or a segment, a junction, a shape, or else a street by its `name`. A shape may have a name as well."""

    link_id: str | None = None
    node_id: str | None = None
    geometry: str | None = None  # WKT in degrees
    name: str | None = None
    from_street: str | None = None
    to_street: str | None = None
    direction: str | None = None  # as `as_direction` gives it
    crossing: bool = True
    on_ramp: bool = False

    @property
    def is_plain(self) -> bool:
        """Whether it needs no laying."""
        return self.link_id is not None and self.direction is None and self.crossing


@dataclass(frozen=True)
class Timing:
    """It holds from the start up to the end, but only in the hours of `repeat` and within the `periods`, if any."""

    starts_at: float | None = None  # by default, when it is stored
    ends_at: float | None = None
    repeat: str | None = None
    periods: tuple[Period, ...] | None = None


@dataclass(frozen=True)
class Effect:
    """With none of these, the road is closed. Works that close no lane have `lanes_closed` at 0."""

    travel_time: float | None = None
    lanes_closed: int | None = None
    speed_kmh: float | None = None


CLOSED = Effect()


@dataclass(frozen=True)
class Declaration:
    location: Location
    timing: Timing = Timing()
    effect: Effect = CLOSED
    note: str | None = None


class Stretch(NamedTuple):
    """Of a whole link, with its share of the time along the place in that direction. An area's have no share."""

    link_id: str
    start: float
    end: float
    share: float | None


class Laid(NamedTuple):
    """`problem` says why a place lies on no road, or what part of it does not."""

    stretches: list[Stretch]
    problem: str | None = None


@dataclass
class Feed:
    """What a file of incidents says. Events are known by their ids in it."""

    format: str
    events: dict[str, Declaration] = field(default_factory=dict)
    skipped: dict[str, Skipped] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)  # with the cause
    is_whole: bool = True  # and not one page of several

    def __len__(self) -> int:
        return len(self.events) + len(self.skipped) + len(self.unreadable)

    def add(self, event_id: str, event: Declaration | Skipped) -> None:
        """An id that comes again gets a number."""
        key, count = event_id, 1
        while key in self.events or key in self.skipped:
            count += 1
            key = f"{event_id}#{count}"
        if isinstance(event, Declaration):
            self.events[key] = event
        else:
            self.skipped[key] = event


def as_direction(given: object) -> str | None:
    """The word "both", "forward", "backward" or one such as "northbound", or a heading in whole degrees."""
    if isinstance(given, int | float) and abs(given) <= 360:
        return str(round(given) % 360)
    word = re.sub(r"[\W_]", "", str(given).lower()) if given else "none"
    if word in _DIRECTIONS:
        return _DIRECTIONS[word]
    if re.fullmatch(r"\d{2,3}(\.\d*)?|0", str(given)):
        return str(round(float(str(given))) % 360)
    raise InvalidInput(f"unknown direction {quoted(given)}; use both, forward, backward, or a word such as northbound")


def heading_of(direction: str | None) -> float | None:
    return float(direction) if direction and direction.isdigit() else _DEGREES.get(direction or "")
