"""Turn restrictions and barriers, as rules on sequences of links."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from tdroute.formats.networks.osm import vehicles
from tdroute.formats.networks.osm.conditions import Conditions, Tags
from tdroute.formats.tables.times import opening_hours
from tdroute.model.profiles import KINDS, Kind, Profile

_OLD_TIME_KEYS = ("hour_on", "day_on", "date_on", "time")
_OFF_THE_ROADS = "on a road that cars cannot use or the file lacks"


class Piece(NamedTuple):
    """One direction of a stretch of a way, as it is driven."""

    link_id: str
    way: int
    stretch: str
    tail: int
    head: int
    kinds: frozenset[Kind]  # that may drive it


Chain = tuple[Piece, ...]


@dataclass(frozen=True)
class Restriction:
    tags: Tags
    members: list[tuple[str, str, int]]  # role, type and id

    def ids(self, role: str, kind: str) -> list[int]:
        return [number for its_role, its_kind, number in self.members if (its_role, its_kind) == (role, kind)]

    def keys_for(self, kind: Kind) -> list[str]:
        """The keys that may say what it means for a kind of vehicle. There are none if that is exempt."""
        modes = vehicles.modes_of(kind)
        excepted = {mode.strip() for mode in self.tags.get("except", "").replace(",", ";").split(";")}
        is_for_it = self.tags["type"].removeprefix("restriction").lstrip(":") in ("", "conditional", *modes)
        keys = [*(f"restriction:{mode}" for mode in modes), "restriction"]
        is_stated = any(key.removesuffix(":conditional") in keys for key in self.tags)
        return keys if is_for_it and is_stated and not excepted.intersection(modes) else []

    @property
    def is_complete(self) -> bool:
        has_via = bool(self.ids("via", "w")) or len(self.ids("via", "n")) == 1
        return has_via and bool(self.ids("from", "w")) and bool(self.ids("to", "w"))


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

    def turning_round(self, node: int) -> list[Chain]:
        """None at a dead end, where a vehicle may turn anyway."""
        pairs = ((before, after) for before in self.entering[node] for after in self.leaving[node])
        return [pair for pair in pairs if _turns_round(*pair)] if len(self.leaving[node]) > 1 else []

    def forbidden(self, restriction: Restriction, kind: str, vehicle: Kind) -> list[Chain] | str:
        """What a restriction of this kind forbids, or why it says nothing to such a vehicle."""
        if not (named := [chain for chain in self._named(restriction, kind) if vehicle in kinds_on(chain)]):
            return _OFF_THE_ROADS
        if self._is_ambiguous(restriction, named):
            return "that could mean two turns, as a way goes on past the junction"
        if kind.startswith("no_"):
            return named
        allowed = dict.fromkeys(chain[:length] for chain in named for length in range(1, len(chain) + 1))
        onward = ((*start, piece) for start in allowed if start not in named for piece in self.leaving[start[-1].head])
        return [chain for chain in onward if chain not in allowed]

    @staticmethod
    def _is_ambiguous(restriction: Restriction, named: list[Chain]) -> bool:
        ways = [(chain[0].way, chain[-1].way) for chain in named if chain[0].way != chain[-1].way]
        return not restriction.ids("via", "w") and len(set(ways)) < len(ways)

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


def kinds_on(chain: Chain) -> frozenset[Kind]:
    return frozenset.intersection(*(piece.kinds for piece in chain))


def condition_on(chain: Chain, condition: str | None) -> list[str | None]:
    """For a rule: no condition if it binds all who can come that way, and nothing if it binds none of them."""
    named = set((condition or "|".join(KINDS)).split("|"))
    able = kinds_on(chain)
    if not named <= set(KINDS):
        return [condition]
    if named.isdisjoint(able):
        return []
    return [None] if named >= able else [condition]


def forbidden_chains(
    restrictions: Iterable[Restriction], junctions: Junctions, conditions: Conditions
) -> tuple[list[tuple[Chain, str | None, str | None]], Counter[str]]:
    """Each forbidden sequence with its hours and its vehicles, and the restrictions that were not applied, by cause."""
    found = list[tuple[Chain, str | None, str | None]]()
    skipped = Counter[str]()
    for restriction in restrictions:
        conditions.values(restriction.tags, restriction.keys_for("car"))  # counts what it does not understand
        bans, cause = _bans(restriction, junctions)
        found += bans
        if cause:
            skipped[cause] += 1
        elif key := next((key for key in _OLD_TIME_KEYS if key in restriction.tags), None):
            conditions.not_understood[f"{key}={restriction.tags[key]}"] += 1  # so the rule always holds
    return found, skipped


def _bans(restriction: Restriction, junctions: Junctions) -> tuple[list[tuple[Chain, str | None, str | None]], str]:
    """With the cause, if it does not apply to cars."""
    causes = dict[Kind, list[str]]()

    def judge(vehicle: Profile) -> Iterator[tuple[Chain, str | None]]:
        if not (keys := restriction.keys_for(vehicle.kind)):
            return
        values = Conditions(vehicle).values(restriction.tags, keys)
        rules = [(kind, when) for kind, when in opening_hours.in_force(values) if _is_known(kind)]
        its_causes = causes.setdefault(vehicle.kind, [])
        if not rules:
            its_causes.append("of an unknown kind" if values else "with a condition that is not understood")
        for kind, when in rules:
            chains = junctions.forbidden(restriction, kind, vehicle.kind) if restriction.is_complete else "incomplete"
            if isinstance(chains, str):
                its_causes.append(chains)
            else:
                its_causes.append("")
                yield from ((chain, when) for chain in chains)

    judged = vehicles.by_vehicle(restriction.tags, judge, is_alike=False)
    bans = [(chain, when, who) for (chain, when), bound in judged for who in condition_on(chain, bound)]
    of_cars = causes.get("car") or ["not for cars"]
    return bans, "" if "" in of_cars else of_cars[0]


def _is_known(kind: str) -> bool:
    return kind.startswith(("no_", "only_")) and not kind.endswith("_on_red")
