"""Tags that can be overridden by a `:conditional` twin, such as `access:conditional=no @ (Su 08:00-18:00)`."""

import operator
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from tdroute.formats.networks.osm import sizes
from tdroute.formats.tables.times import opening_hours
from tdroute.model.profiles import CAR, SIZES, Profile, size_of

Tags = Mapping[str, str]
CAR_MODES = ("motorcar", "motor_vehicle", "vehicle")  # the most specific first
_CLAUSE = re.compile(r"\s*([^@;]+?)\s*@\s*((?:\([^()]*\)|[^;()@]|;(?![^;@()]*@))+);?")
_COMPARISON = re.compile(r"(?:max)?([a-z]+) ?([<>]=?|=) ?([0-9][0-9.,'\"]* ?(?!and)[a-z]*)", re.IGNORECASE)
_UNSTATED = {"axleload": 1.0, "occupants": 1}  # a profile has none of these
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "=": operator.eq}
_ERRANDS = {"destination", "delivery", "customers", "residents"}
_KINDS_OF_USERS = {"hgv": ("hgv",), "goods": ("goods",), "bus": ("bus",), "taxi": ("taxi",), "psv": ("bus", "taxi")}
_OTHER_USERS = {"trailer", "caravan", "disabled", "emergency", "agricultural", "forestry", "permit_holder"}


class Conditions:
    """Reads conditions for one vehicle, and counts those that it does not understand. Such a one never holds."""

    def __init__(self, vehicle: Profile = CAR) -> None:
        self.vehicle = vehicle
        self.not_understood: Counter[str] = Counter()

    def values(self, tags: Tags, keys: Iterable[str]) -> list[tuple[str, str | None]]:
        """Each value with its hours, the strongest first, up to the first that always holds."""
        found: list[tuple[str, str | None]] = []
        for key in keys:
            if conditional := tags.get(f"{key}:conditional"):
                found += reversed(list(self._clauses(conditional)))  # the last clause that holds wins
            if key in tags:
                found.append((tags[key].strip(), None))
        always = next((index for index, (_, when) in enumerate(found) if when is None), len(found))
        return found[: always + 1]

    def hours_in(self, text: str) -> str | None:
        if opening_hours.is_understood(text):
            return text
        self.not_understood[text] += 1
        return None

    def _clauses(self, text: str) -> Iterator[tuple[str, str | None]]:
        clauses = _CLAUSE.findall(text)
        if not clauses:
            self.not_understood[text] += 1
        for value, condition in clauses:
            terms = [term.strip("() ") for term in opening_hours.AND.split(condition.strip())]
            if False in map(self._holds, terms):
                continue
            times = [term for term in terms if self._holds(term) is None and term not in _ERRANDS]
            if _ERRANDS.intersection(terms):
                if value not in ("yes", "permissive", "none", *_ERRANDS):
                    continue  # it is not about through traffic
                value = "destination"
            if not times:
                yield value, None
            elif when := self.hours_in(" AND ".join(times)):
                yield value, when

    def _holds(self, term: str) -> bool | None:
        """None unless the term is about the vehicle."""
        if found := _COMPARISON.fullmatch(term):
            size = found[1].removesuffix("rating")
            compare = _COMPARISONS[found[2]]
            if size in SIZES and (value := sizes.read(size, found[3])):
                return bool(compare(size_of(self.vehicle, size), value))
            if size in _UNSTATED and (number := re.match(r"[0-9]+(\.[0-9]+)?", found[3])):
                return bool(compare(_UNSTATED[size], float(number[0])))
        if term in _KINDS_OF_USERS:
            return self.vehicle.kind in _KINDS_OF_USERS[term]
        if term == "hazmat":
            return self.vehicle.hazmat
        return False if term in _OTHER_USERS else None


def sizes_compared_in(conditions: str) -> Iterator[tuple[str, float]]:
    """Each size with a value that it matters to be over."""
    for name, sign, text in _COMPARISON.findall(conditions):
        if (size := name.removesuffix("rating")) in SIZES and (value := sizes.read(size, text)):
            yield size, round(value - 0.001, 3) if sign in ("<", ">=") else value
