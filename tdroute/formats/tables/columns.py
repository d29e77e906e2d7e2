"""Telling which of a file's columns is which."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from tdroute.formats.tables import units

EVERY_OTHER = "*"  # in place of a column's name: the table is wide, and its other columns all hold this
_SHAPEFILE_LETTERS = 10  # it cuts longer names


@lru_cache(20_000)
def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


@lru_cache(2000)
def _ranks(name: str, synonyms: str, among: frozenset[str]) -> list[list[str]]:
    """A column's names that a header has, best first."""
    ranks = ([plain(each) for each in rank.split("/") if plain(each) in among] for rank in (name, *synonyms.split()))
    return list(filter(None, ranks))


class Key(NamedTuple):
    """The column that holds a layer's own ids of its features."""

    place: int
    is_named: bool  # as a GeoPackage's primary key is, and GeoJSON's `id` is not


@dataclass
class Match:
    places: dict[str, int] = field(default_factory=dict)
    rivals: dict[str, int] = field(default_factory=dict)  # another column that could as well be meant
    mapped: set[str] = field(default_factory=set)  # those that the user chose


@dataclass(frozen=True)
class Columns:
    """A kind of table: each column with its synonyms, and what must be present.

    A column's own name ranks first, and then its synonyms in order. Synonyms such as "a/b" rank alike.
    An entry of `required` such as "a|b" is met by either column.
    In a table with a row for each thing, `identifier` is the column of ids, which a layer's key fills if no other does.
    """

    synonyms: Mapping[str, str]
    required: Sequence[str]
    identifier: str | None = None

    def match(self, header: Sequence[str], mapped: Mapping[str, str], key: Key | None = None) -> Match:
        spelled = [plain(cell) for cell in header]
        found = Match()
        for name, theirs in mapped.items():
            if name in self.synonyms and (place := _place_of(theirs, spelled)) is not None:
                found.places[name] = place
        found.mapped = set(found.places)
        rounds = [list(spelled), [plain(units.split_heading(cell)[0]) for cell in header], spelled]
        if key and not (key.is_named and self.identifier):  # it may merely count the rows, so other columns come first
            rounds[0][key.place] = rounds[1][key.place] = ""
        for spellings in rounds:
            for name, synonyms in self.synonyms.items():
                for alike in _ranks(name, synonyms, frozenset(spellings)):
                    free = [spellings.index(each) for each in alike]
                    free = [place for place in free if place not in found.places.values()]
                    if free and name not in found.places:
                        found.places[name] = free[0]
                        if free[1:]:
                            found.rivals[name] = free[1]
        for place, cell in enumerate(header):
            may_be_cut = len(cell) == _SHAPEFILE_LETTERS and place not in found.places.values()
            if may_be_cut and len(names := self._starting_with(spelled[place])) == 1:
                found.places.setdefault(names[0], place)
        if key and self.identifier and key.place not in found.places.values():
            found.places.setdefault(self.identifier, key.place)
        return found

    def _starting_with(self, start: str) -> list[str]:
        return [
            name
            for name, synonyms in self.synonyms.items()
            if any(
                plain(each).startswith(start)
                for each in re.split("[ /]", f"{name} {synonyms}")
                if len(each) > _SHAPEFILE_LETTERS
            )
        ]

    def missing(self, found: Mapping[str, int]) -> list[str]:
        return [need for need in self.required if not any(name in found for name in need.split("|"))]


def position(theirs: str) -> int | None:
    """Of a column that is given as 3 or #3, counted from 1."""
    found = re.fullmatch(r"#?([1-9][0-9]{0,4})", theirs.strip())
    return int(found[1]) - 1 if found else None


def _place_of(theirs: str, spelled: list[str]) -> int | None:
    if theirs == EVERY_OTHER:
        return None
    if plain(theirs) in spelled and not (theirs.startswith("#") and position(theirs) is not None):
        return spelled.index(plain(theirs))
    place = position(theirs)
    return place if place is not None and place < len(spelled) else None
