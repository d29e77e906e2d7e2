"""Turn restrictions and barriers, as rules on sequences of links."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from tdroute.formats.networks.osm.conditions import CAR_MODES, Conditions, Tags
from tdroute.formats.tables.times import opening_hours

_OLD_TIME_KEYS = ("hour_on", "day_on", "date_on", "time")
_OFF_THE_ROADS = "on a road that cars cannot use or the file lacks"


class Piece(NamedTuple):
    """One direction of a stretch of a way, as it is driven."""

    link_id: str
    way: int
    stretch: str
    tail: int
    head: int


Chain = tuple[Piece, ...]


@dataclass(frozen=True)
class Restriction:
    tags: Tags
    members: list[tuple[str, str, int]]  # role, type and id

    def ids(self, role: str, kind: str) -> list[int]:
        return [number for its_role, its_kind, number in self.members if (its_role, its_kind) == (role, kind)]

    @property
    def binds_cars(self) -> bool:
        excepted = {mode.strip() for mode in self.tags.get("except", "").replace(",", ";").split(";")}
        keys = {key.removesuffix(":conditional") for key in self.tags}
        is_for_cars = self.tags["type"].removeprefix("restriction").lstrip(":") in ("", "conditional", *CAR_MODES)
        return is_for_cars and bool(keys.intersection(_RULE_KEYS)) and not excepted.intersection(CAR_MODES)

    @property
    def is_complete(self) -> bool:
        has_via = bool(self.ids("via", "w")) or len(self.ids("via", "n")) == 1
        return has_via and bool(self.ids("from", "w")) and bool(self.ids("to", "w"))


_RULE_KEYS = (*(f"restriction:{mode}" for mode in CAR_MODES), "restriction")


class Junctions:
    def __init__(self, pieces: Iterable[Piece]) -> None:
        self.entering: dict[int, list[Piece]] = defaultdict(list)
        self.leaving: dict[int, list[Piece]] = defaultdict(list)
        self._of_way: dict[int, list[Piece]] = defaultdict(list)
        for piece in pieces:
            self.entering[piece.head].append(piece)
            self.leaving[piece.tail].append(piece)
            self._of_way[piece.way].append(piece)

    def through(self, node: int) -> list[Chain]:
        """Every way of passing a node, other than turning round at it."""
        pairs = ((before, after) for before in self.entering[node] for after in self.leaving[node])
        return [(before, after) for before, after in pairs if not _turns_round(before, after)]

    def forbidden(self, restriction: Restriction, kind: str) -> list[Chain] | None:
        """What a restriction of this kind forbids. None if the route that it names cannot be driven."""
        if not (named := list(self._named(restriction, kind))):
            return None
        if kind.startswith("no_"):
            return named
        allowed = dict.fromkeys(chain[:length] for chain in named for length in range(1, len(chain) + 1))
        onward = ((*start, piece) for start in allowed if start not in named for piece in self.leaving[start[-1].head])
        return [chain for chain in onward if chain not in allowed]

    def _named(self, restriction: Restriction, kind: str) -> Iterator[Chain]:
        via_ways, to_ways = set(restriction.ids("via", "w")), restriction.ids("to", "w")
        firsts = [piece for way in restriction.ids("from", "w") for piece in self._of_way[way]]
        pending: list[Chain] = [(piece,) for piece in firsts if via_ways or piece.head in restriction.ids("via", "n")]
        while pending:
            chain = pending.pop()
            has_passed_all = {piece.way for piece in chain[1:]} == via_ways
            for piece in self.leaving[chain[-1].head]:
                # From a way onto itself is either a U-turn or straight on.
                fits = piece.way != chain[-1].way or _turns_round(chain[-1], piece) == kind.endswith("u_turn")
                if has_passed_all and piece.way in to_ways and fits:
                    yield (*chain, piece)
                elif piece.way in via_ways and all(piece.stretch != other.stretch for other in chain):
                    pending.append((*chain, piece))


def _turns_round(before: Piece, after: Piece) -> bool:
    return before.stretch == after.stretch and before != after


def forbidden_chains(
    restrictions: Iterable[Restriction], junctions: Junctions, conditions: Conditions
) -> tuple[list[tuple[Chain, str | None]], Counter[str]]:
    """Each forbidden sequence with its hours, and the restrictions that were not applied, by cause."""
    found, skipped = list[tuple[Chain, str | None]](), Counter[str]()
    for restriction in restrictions:
        if not restriction.binds_cars:
            skipped["not for cars"] += 1
            continue
        values = conditions.values(restriction.tags, _RULE_KEYS)
        rules = [(kind, when) for kind, when in opening_hours.in_force(values) if _is_known(kind)]
        chains = [junctions.forbidden(restriction, kind) for kind, _ in rules] if restriction.is_complete else []
        if not rules:
            skipped["of an unknown kind" if values else "with a condition that is not understood or not for cars"] += 1
        elif not any(each is not None for each in chains):
            skipped[_OFF_THE_ROADS if restriction.is_complete else "incomplete"] += 1
        else:
            found += [(chain, when) for (_, when), each in zip(rules, chains, strict=True) for chain in each or ()]
            if key := next((key for key in _OLD_TIME_KEYS if key in restriction.tags), None):
                conditions.not_understood[f"{key}={restriction.tags[key]}"] += 1  # so the rule always holds
    return found, skipped


def _is_known(kind: str) -> bool:
    return kind.startswith(("no_", "only_")) and not kind.endswith("_on_red")
