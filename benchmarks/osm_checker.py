"""Checks a driven line against an OpenStreetMap file. It shares no code with tdroute's reader."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import groupby, pairwise
from pathlib import Path

import osmium

ERRANDS = {"destination", "delivery", "customers", "private"}
NOT_FOR_CARS = {"footway", "cycleway", "path", "steps", "pedestrian", "track", "bridleway", "construction", "proposed"}
Position = tuple[float, float]
Segment = tuple[Position, Position]


class Checker:
    def __init__(self, file: Path) -> None:
        self.positions: dict[int, Position] = {}
        self.ways_of: dict[Segment, set[int]] = defaultdict(set)  # in each direction that may be driven
        self.drawn: set[Segment] = set()
        self.public: dict[Position, set[Position]] = defaultdict(set)
        self.errand_ways: set[int] = set()
        self.restrictions: list[tuple[str, set[int], Position | None, set[int], set[int]]] = []
        for item in osmium.FileProcessor(file):
            if isinstance(item, osmium.osm.Node):
                self.positions[item.id] = round(item.lon, 7), round(item.lat, 7)
            elif isinstance(item, osmium.osm.Way) and "highway" in item.tags:
                self._add_way(item)
            elif isinstance(item, osmium.osm.Relation) and item.tags.get("type") == "restriction":
                self._add_restriction(item)
        self.roads = set().union(*self.ways_of.values())

    def _add_way(self, way: osmium.osm.Way) -> None:
        tags = way.tags
        access = next((tags[key] for key in ("motorcar", "motor_vehicle", "vehicle", "access") if key in tags), None)
        oneway = tags.get("oneway", "yes" if tags.get("junction") == "roundabout" else "no")
        is_timed = any(tag.k.endswith(":conditional") for tag in tags)
        is_road = is_timed or (access != "no" and (access is not None or tags["highway"] not in NOT_FOR_CARS))
        if access in ERRANDS:
            self.errand_ways.add(way.id)
        for a, b in pairwise(self.positions.get(node.ref) for node in way.nodes):
            if a is None or b is None:
                continue
            self.drawn |= {(a, b), (b, a)}
            for segment, against in (((a, b), ("-1",)), ((b, a), ("yes", "true", "1"))):
                if is_road and oneway not in against:
                    self.ways_of[segment].add(way.id)
                    if access not in ERRANDS and tags["highway"] not in NOT_FOR_CARS:
                        self.public[segment[0]].add(segment[1])

    def _add_restriction(self, relation: osmium.osm.Relation) -> None:
        kind = relation.tags.get("restriction:motorcar") or relation.tags.get("restriction")
        if kind and "motorcar" not in relation.tags.get("except", ""):
            members = defaultdict(set)
            for member in relation.members:
                members[member.role, member.type].add(member.ref)
            node = next((self.positions.get(node) for node in members["via", "n"]), None)
            self.restrictions.append((kind, members["from", "w"], node, members["via", "w"], members["to", "w"]))

    def faults(self, line: Sequence[Position]) -> Counter[str]:
        """The line's first and last segments may be parts of the file's, and are then left out."""
        segments = [segment for segment in pairwise(line) if segment in self.drawn]
        return +Counter(
            {
                "wrong way or closed": any(segment not in self.ways_of for segment in segments),
                "broken restriction": self._breaks_a_restriction(segments),
                "cut through": self._cuts_through(segments),
            }
        )

    def _breaks_a_restriction(self, segments: list[Segment]) -> bool:
        ways = [self.ways_of.get(segment, set()) for segment in segments]
        for kind, before, node, via, after in self.restrictions:
            for index in (index for index in range(len(ways) - 1) if ways[index] & before):
                if via:
                    beyond = next((later for later in range(index + 1, len(ways)) if not ways[later] & via), None)
                    if beyond is None or not via <= set().union(*ways[index + 1 : beyond]):
                        continue
                elif segments[index][1] == node:
                    beyond = index + 1
                else:
                    continue
                is_taken = bool(ways[beyond] & after)
                if before == after and not via:  # on one way, only going back is a U-turn
                    is_taken &= ("u_turn" in kind) == (segments[beyond][1] == segments[index][0])
                if is_taken if kind.startswith("no_") else not is_taken and after <= self.roads:
                    return True
        return False

    def _cuts_through(self, segments: list[Segment]) -> bool:
        """Whether it takes an errand's road between public ones that public roads connect."""

        def is_for_errands(segment: Segment) -> bool:
            return self.ways_of.get(segment, {0}) <= self.errand_ways

        runs = [(for_errands, list(run)) for for_errands, run in groupby(segments, is_for_errands)]
        return any(for_errands and self._connects(run[0][0], run[-1][1]) for for_errands, run in runs[1:-1])

    def _connects(self, start: Position, end: Position) -> bool:
        seen, queue = {start}, [start]
        while queue and end not in seen:
            found = self.public[queue.pop()] - seen
            seen |= found
            queue += found
        return end in seen


class LimitChecker:
    """Checks a lorry's line against the bans and the limits on size that always hold."""

    def __init__(self, file: Path, sizes: dict[str, float]) -> None:
        """`sizes` has its height, width and length in metres, and its weight in tonnes."""
        self._sizes = sizes
        self.closed: dict[Segment | Position, str] = {}
        positions, open_segments = {}, set[Segment]()
        for item in osmium.FileProcessor(file):
            if isinstance(item, osmium.osm.Node):
                positions[item.id] = round(item.lon, 7), round(item.lat, 7)
                if cause := self._cause(dict(item.tags), ""):
                    self.closed[positions[item.id]] = f"node {item.id}: {cause}"
            elif isinstance(item, osmium.osm.Way) and "highway" in item.tags:
                line = [positions[node.ref] for node in item.nodes if node.ref in positions]
                for suffix, points in ((":forward", line), (":backward", line[::-1])):
                    if cause := self._cause(dict(item.tags), suffix):
                        self.closed |= dict.fromkeys(pairwise(points), f"way {item.id}: {cause}")
                    else:
                        open_segments.update(pairwise(points))
        for segment in open_segments:  # two ways may share a segment
            self.closed.pop(segment, None)

    def _cause(self, tags: dict[str, str], suffix: str) -> str | None:
        if tags.get("hgv" + suffix, tags.get("hgv")) == "no" and "hgv:conditional" not in tags:
            return "hgv=no"
        for size, own in self._sizes.items():
            for key in (f"max{size}", f"max{size}:physical", f"max{size}rating"):
                forms = (f"{key}:hgv{suffix}", f"{key}:hgv", key + suffix, key)
                value = next((tags[form] for form in forms if form in tags), "")
                if own > _measure(value) and f"{key}:conditional" not in tags:
                    return f"{key}={value}"
        return None

    def broken(self, line: Sequence[Position]) -> list[str]:
        return [self.closed[each] for each in (*line[1:-1], *pairwise(line)) if each in self.closed]


def _measure(text: str) -> float:
    """In metres or tonnes."""
    if found := re.fullmatch(r"""(\d+)' ?(?:(\d+)")?""", text):
        return 0.3048 * int(found[1]) + 0.0254 * int(found[2] or 0)
    found = re.fullmatch(r"([\d.]+) ?(m|t|st|lbs|kg|)", text)
    return float(found[1]) * {"st": 0.90718, "lbs": 0.00045359, "kg": 0.001}.get(found[2], 1) if found else math.inf


def turns_round(line: Sequence[Position]) -> bool:
    """Whether the line goes straight back somewhere, even if only for a part of a segment."""
    for before, at, after in zip(line, line[1:], line[2:], strict=False):
        back, on = (complex(point[0] - at[0], point[1] - at[1]) for point in (before, after))
        if back and on and abs(back / abs(back) - on / abs(on)) < 0.02:
            return True
    return False
