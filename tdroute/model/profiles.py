"""Vehicles, and the conditions by which a rule holds for some of them only."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, get_args

from tdroute.model.arguments import choice, in_range, many
from tdroute.model.errors import InvalidInput, quoted

Kind = Literal["car", "goods", "hgv", "taxi", "bus"]
RoadKind = Literal["toll", "ferry", "motorway", "tunnel", "unpaved"]
KINDS: tuple[Kind, ...] = get_args(Kind)
ROAD_KINDS: tuple[RoadKind, ...] = get_args(RoadKind)
SIZES = {"height": "height_m", "width": "width_m", "length": "length_m", "weight": "weight_t"}
RESERVED_NAMES = ("driving", "car", "driving-traffic")  # OSRM's clients send these for a car
_OF_A_CAR = {"height": 1.8, "width": 1.8, "length": 4.8, "weight": 2.0}
_RANGES = {
    "height_m": (0.1, 20),
    "width_m": (0.1, 20),
    "length_m": (0.1, 200),
    "weight_t": (0.01, 1000),
    "max_speed_kmh": (1, 500),
}
_LEAST_HEAVY_TONNES = 3.51
_SIZE_TERM = re.compile(rf"({'|'.join(SIZES)})(>|<=)([0-9]{{1,6}}(?:\.[0-9]{{1,6}})?)")


@dataclass(frozen=True)
class Profile:
    """A vehicle, and the roads that it keeps off.

    A size that is not given is a car's, but an "hgv" or a "bus" weighs just over 3.5 t.

    Attributes:
        kind: "car", "goods" for a van, "hgv" for a lorry, "taxi" or "bus", as in OpenStreetMap.
        height_m: Its height in metres.
        width_m: Its width in metres.
        length_m: Its length in metres.
        weight_t: Its weight in tonnes.
        max_speed_kmh: The most that it drives.
        hazmat: Whether it carries dangerous goods.
        exclude: Some of "toll", "ferry", "motorway", "tunnel" and "unpaved".
    """

    kind: Kind = "car"
    height_m: float | None = None
    width_m: float | None = None
    length_m: float | None = None
    weight_t: float | None = None
    max_speed_kmh: float | None = None
    hazmat: bool = False
    exclude: Iterable[str] = ()

    def __post_init__(self) -> None:
        choice(self.kind, Kind, "kind of vehicle")
        for name, (least, most) in _RANGES.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, in_range(value, name, least, most))
        if not isinstance(self.hazmat, bool):
            raise InvalidInput(f"hazmat is True or False, not {quoted(self.hazmat)}")
        object.__setattr__(self, "exclude", road_kinds(self.exclude))


def road_kinds(exclude: Iterable[str]) -> tuple[RoadKind, ...]:
    """In their usual order. A text may list several with commas."""
    named = [word.strip() for text in many(exclude) for word in str(text).split(",") if word.strip()]
    for word in named:
        choice(word, RoadKind, "kind of road to exclude")
    return tuple(kind for kind in ROAD_KINDS if kind in named)


CAR = Profile()


def excluding(profile: Profile, exclude: Iterable[str] | None) -> Profile:
    return replace(profile, exclude=(*profile.exclude, *road_kinds(exclude))) if exclude else profile


def size_of(profile: Profile, size: str) -> float:
    given: float | None = getattr(profile, SIZES[size])
    is_heavy = size == "weight" and profile.kind in ("hgv", "bus")
    return given or (_LEAST_HEAVY_TONNES if is_heavy else _OF_A_CAR[size])


def is_condition(text: str) -> bool:
    """A condition is terms between spaces, which must all hold: `hgv|bus weight>7.5 length<=12 hazmat`."""

    def is_term(term: str) -> bool:
        return term in ("hazmat", "no-hazmat") or bool(_SIZE_TERM.fullmatch(term)) or set(term.split("|")) <= set(KINDS)

    return bool(text.split()) and all(map(is_term, text.split()))


@lru_cache(20_000)
def holds_for(condition: str | None, profile: Profile) -> bool:
    """No condition holds for all."""
    return all(_term_holds(term, profile) for term in (condition or "").split())


def _term_holds(term: str, profile: Profile) -> bool:
    if found := _SIZE_TERM.fullmatch(term):
        size, limit = size_of(profile, found[1]), float(found[3])
        is_over = size > limit and not math.isclose(size, limit)
        return is_over if found[2] == ">" else not is_over
    if term in ("hazmat", "no-hazmat"):
        return profile.hazmat == (term == "hazmat")
    return profile.kind in term.split("|")
