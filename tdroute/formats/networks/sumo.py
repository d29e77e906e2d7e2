"""The network files of the traffic simulator SUMO, which usually end in .net.xml."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from tdroute.formats.networks import capacities
from tdroute.formats.networks.network_data import LINKS, CostData, NetworkData, assemble
from tdroute.formats.tables.files.xml_elements import Element, elements
from tdroute.formats.tables.projection import to_degrees
from tdroute.formats.tables.reading import Reading
from tdroute.formats.tables.wkt import Point, in_degrees, line_text
from tdroute.model import limits
from tdroute.model.arguments import as_id
from tdroute.model.errors import InvalidInput, counted, quoted

_INSIDE_JUNCTIONS = ("internal", "crossing", "walkingarea")
_COLUMNS = ("link_id", "from_node", "to_node", "travel_time", "length_m", "name", "road_class", "lanes", "geometry")


def read_network(path: Path, slice_seconds: int, reading: Reading) -> NetworkData:
    net = _Net(reading)
    readers = {"location": net.locate, "edge": net.add_edge, "junction": net.add_junction, "connection": net.connect}
    for element in elements(path, *readers):
        try:
            readers[element.name](element)
        except KeyError as missing:
            raise InvalidInput(f"{path}, line {element.line}: this {element.name} lacks {missing}") from None
        except ValueError as error:
            raise InvalidInput(f"{path}, line {element.line}: this {element.name} is unusable: {error}") from None
    if net.closed:
        reading.note(f"skipped {counted(net.closed, 'edge')} that cars may not use")
    if not net.has_projection:
        reading.note("left out the coordinates, since the file names no projection; --crs names one")
    links = net.links()
    return assemble("SUMO", links, net.nodes(links), CostData(slice_seconds), net.forbidden_turns(links))


def _takes_cars(lane: Element) -> bool:
    allowed, barred = (set(lane.attributes.get(key, "").split()) for key in ("allow", "disallow"))
    return bool(allowed & {"passenger", "all"}) if allowed else not barred & {"passenger", "all"}


def _positive(lane: Element, key: str) -> float:
    value = float(lane.attributes[key])
    if not 0 < value < limits.LINK_SECONDS:
        raise ValueError(f"a lane's {key} is {value:g}")
    return value


@dataclass
class _Net:
    reading: Reading
    closed: int = 0
    has_projection: bool = False
    _to_degrees: Callable[[list[Point]], list[Point]] = list
    _offset: Point = (0.0, 0.0)
    _edges: dict[str, tuple[object, ...]] = field(default_factory=dict)
    _other_lanes: set[tuple[str, str]] = field(default_factory=set)  # by edge and index, those that cars may not use
    _junctions: dict[str, Point | None] = field(default_factory=dict)
    _signals: set[str] = field(default_factory=set)
    _turns: set[tuple[str, str]] = field(default_factory=set)

    def locate(self, location: Element) -> None:
        """The file's coordinates are projected ones plus an offset."""
        stated = location.attributes.get("projParameter", "!")
        if crs := self.reading.options.crs or (stated if stated not in ("!", "-", ".") else None):
            self.has_projection = True
            self._to_degrees = to_degrees(crs)
        east, north, *_ = map(float, location.attributes.get("netOffset", "0,0").split(","))
        self._offset = east, north

    def _points(self, shape: str) -> list[Point]:
        if not self.has_projection:
            return []
        pairs = (pair.split(",")[:2] for pair in shape.split())
        points = self._to_degrees([(float(x) - self._offset[0], float(y) - self._offset[1]) for x, y in pairs])
        if not in_degrees(points):
            raise ValueError("its coordinates give no degrees; check the projection, or --crs")
        return points

    def add_edge(self, edge: Element) -> None:
        given = edge.attributes
        if given.get("function") in _INSIDE_JUNCTIONS:
            return
        link, tail, head = (as_id(given[key], f"SUMO edge's {key}") for key in ("id", "from", "to"))
        if link in self._edges:
            raise ValueError(f"its id {quoted(link)} is used twice")
        lanes = [child for child in edge.children if child.name == "lane"]
        self._other_lanes |= {(link, lane.attributes["index"]) for lane in lanes if not _takes_cars(lane)}
        if not (lanes := list(filter(_takes_cars, lanes))):
            self.closed += 1
            return
        metres, speed = (max(_positive(lane, key) for lane in lanes) for key in ("length", "speed"))
        road_class = given.get("type", "").partition("|")[0].removeprefix("highway.") or None
        points = self._points(lanes[len(lanes) // 2].attributes.get("shape", ""))
        seconds = min(metres / speed, limits.LINK_SECONDS)
        count = min(len(lanes), capacities.MOST_LANES)
        line = line_text(points) if len(points) > 1 else None
        self._edges[link] = link, tail, head, seconds, metres, given.get("name"), road_class, count, line
        limits.enforce(len(self._edges), limits.LINKS, "links", "split the network")

    def add_junction(self, junction: Element) -> None:
        given = junction.attributes
        if given.get("type") != "internal":
            self._junctions[given["id"]] = next(iter(self._points(f"{given['x']},{given['y']}")), None)
        if given.get("type", "").startswith("traffic_light"):
            self._signals.add(given["id"])

    def connect(self, connection: Element) -> None:
        given = connection.attributes
        lanes = {(given[end], given.get(f"{end}Lane")) for end in ("from", "to")}
        if given["from"] in self._edges and _takes_cars(connection) and self._other_lanes.isdisjoint(lanes):
            self._turns.add((given["from"], given["to"]))

    def links(self) -> pl.DataFrame:
        links = pl.DataFrame(list(self._edges.values()), {name: LINKS[name] for name in _COLUMNS}, orient="row")
        at_signals = [
            capacities.at_signal(road_class, lanes) if head in self._signals else None
            for head, road_class, lanes in links.select("to_node", "road_class", "lanes").iter_rows()
        ]
        return links.with_columns(capacity_vph=pl.Series(at_signals, dtype=pl.Float64))

    def nodes(self, links: pl.DataFrame) -> pl.DataFrame:
        used = {*links["from_node"], *links["to_node"]}
        rows = [(node, *(point or (None, None))) for node, point in self._junctions.items() if node in used]
        return pl.DataFrame(rows, {"node_id": pl.String, "lon": pl.Float64, "lat": pl.Float64}, orient="row")

    def forbidden_turns(self, links: pl.DataFrame) -> pl.DataFrame:
        """SUMO lists the turns that are possible."""
        entering = links.select(from_link="link_id", node="to_node")
        turns = entering.join(links.select(to_link="link_id", node="from_node"), "node", maintain_order="left_right")
        possible = pl.DataFrame(list(self._turns), {"from_link": pl.String, "to_link": pl.String}, orient="row")
        return turns.join(possible, possible.columns, "anti", maintain_order="left")
