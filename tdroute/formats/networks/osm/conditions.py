"""Tags that can be overridden by a `:conditional` twin, such as `access:conditional=no @ (Su 08:00-18:00)`."""

import operator
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from tdroute.formats.tables.times import opening_hours

Tags = Mapping[str, str]
CAR_MODES = ("motorcar", "motor_vehicle", "vehicle")  # the most specific first
_CLAUSE = re.compile(r"\s*([^@;]+?)\s*@\s*((?:\([^()]*\)|[^;()@]|;(?![^;@()]*@))+);?")
_CAR = {"weight": 2.0, "weightrating": 2.5, "axleload": 1.0, "length": 4.8, "width": 1.9, "height": 1.7, "occupants": 1}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "=": operator.eq}
_UNITS = {"": 1, "t": 1, "m": 1, "kg": 0.001, "lbs": 0.000454, "st": 0.907, "ft": 0.3048}
_ERRANDS = {"destination", "delivery", "customers", "residents"}
_OTHER_USERS = {
    "hgv",
    "bus",
    "psv",
    "taxi",
    "trailer",
    "caravan",
    "hazmat",
    "disabled",
    "emergency",
    "agricultural",
    "forestry",
    "permit_holder",
}


class Conditions:
    """Reads conditions, and counts those that it does not understand. Such a one never holds."""

    def __init__(self) -> None:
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
            if False in map(_holds_for_cars, terms):
                continue
            times = [term for term in terms if _holds_for_cars(term) is None and term not in _ERRANDS]
            if _ERRANDS.intersection(terms):
                if value not in ("yes", "permissive", *_ERRANDS):
                    continue  # it is not about through traffic
                value = "destination"
            if not times:
                yield value, None
            elif when := self.hours_in(" AND ".join(times)):
                yield value, when


def _holds_for_cars(term: str) -> bool | None:
    """None unless the term is about the vehicle."""
    found = re.fullmatch(r"(?:max)?([a-z]+) ?([<>]=?|=) ?(\d+(?:\.\d+)?) ?([a-z]*)", term)
    if found and found[1] in _CAR and found[4] in _UNITS:
        return bool(_COMPARISONS[found[2]](_CAR[found[1]], float(found[3]) * _UNITS[found[4]]))
    return False if term in _OTHER_USERS else None
