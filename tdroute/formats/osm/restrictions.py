"""Turn restrictions at a via node, as forbidden pairs of links."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from tdroute.formats.osm.tags import CAR_MODES, Tags


class Piece(NamedTuple):
    """A link: one direction of one stretch of a way."""

    link_id: str
    way: int
    stretch: int
    nodes: list[int]


@dataclass(frozen=True)
class Restriction:
    tags: Tags
    members: list[tuple[str, str, int]]  # role, type and id

    def ids(self, role: str, kind: str) -> list[int]:
        return [number for its_role, its_kind, number in self.members if (its_role, its_kind) == (role, kind)]

    @property
    def rule(self) -> str:
        keys = (*(f"restriction:{mode}" for mode in CAR_MODES), "restriction")
        return next((self.tags[key] for key in keys if key in self.tags), "")

    def why_unusable(self) -> str | None:
        excepted = {mode.strip() for mode in self.tags.get("except", "").split(";")}
        if not self.rule and any(key.endswith(":conditional") for key in self.tags):
            return "conditional"
        if not self.rule or excepted & set(CAR_MODES):
            return "not for cars"
        if not self.rule.startswith(("no_", "only_")) or self.rule.endswith("_on_red"):
            return "of an unknown kind"
        if self.ids("via", "w"):
            return "via a way"
        return (
            None if len(self.ids("via", "n")) == 1 and self.ids("from", "w") and self.ids("to", "w") else "incomplete"
        )


def forbidden_turns(
    restrictions: Iterable[Restriction], pieces: Iterable[Piece]
) -> tuple[list[tuple[str, str]], Counter[str]]:
    """The turns, and the restrictions that were not applied, by cause."""
    entering: dict[int, list[Piece]] = defaultdict(list)
    leaving: dict[int, list[Piece]] = defaultdict(list)
    for piece in pieces:
        entering[piece.nodes[-1]].append(piece)
        leaving[piece.nodes[0]].append(piece)
    turns: set[tuple[str, str]] = set()
    skipped: Counter[str] = Counter()
    for restriction in restrictions:
        if cause := restriction.why_unusable():
            skipped[cause] += 1
            continue
        (via,), is_only = restriction.ids("via", "n"), restriction.rule.startswith("only_")
        pairs = [
            (before.link_id, after.link_id)
            for before in entering[via]
            for after in leaving[via]
            if before.way in restriction.ids("from", "w") and _is_named(restriction, before, after) != is_only
        ]
        turns.update(pairs)
        if not pairs and not (is_only and any(piece.way in restriction.ids("from", "w") for piece in entering[via])):
            skipped["on a road that cars cannot use or the file lacks"] += 1
    return sorted(turns), skipped


def _is_named(restriction: Restriction, before: Piece, after: Piece) -> bool:
    if after.way not in restriction.ids("to", "w"):
        return False
    # From a way onto itself is either a U-turn or straight on.
    return before.way != after.way or (before.stretch == after.stretch) == restriction.rule.endswith("u_turn")
