"""What the routers are asked. The same extract and number of copies always give the same trips."""

import math
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import numpy as np
import psycopg
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

import tdroute
from benchmarks import common, matching, tiles
from benchmarks.state.worker import Case

PEAK, OFF_PEAK = common.RUSH_HOUR, common.RUSH_HOUR.replace(hour=11, minute=0)
_REACH_SECONDS, _FIX_SECONDS = 300, 10


@dataclass(frozen=True)
class Question:
    title: str
    method: str
    cases: list[Case]
    is_in_town: bool = True  # so the town alone is asked too
    is_for_peers: bool = False
    is_repeated: bool = True


class Places:
    def __init__(self, url: str, extract: Path, copies: int) -> None:
        with psycopg.connect(url) as sql:
            query = "SELECT node_id, lon, lat FROM tdroute.network_node WHERE network = 'town' ORDER BY 1"
            nodes = sql.execute(query).fetchall()
            query = """SELECT from_node, to_node, road_class FROM tdroute.network_link
                       WHERE network = 'town' AND NOT ends_only"""
            links = sql.execute(query).fetchall()
        row = {node: number for number, (node, _, _) in enumerate(nodes)}
        ends = np.array([(row[tail], row[head]) for tail, head, _ in links])
        graph = coo_array((np.ones(len(ends)), ends.T), (len(nodes),) * 2).tocsr()
        part = connected_components(graph, connection="strong")[1]
        connected = np.flatnonzero(part == np.bincount(part).argmax())
        streets = ends[[kind in ("residential", "tertiary") for _, _, kind in links]]
        self._points = np.array([point for _, *point in nodes])[np.intersect1d(streets, connected)]
        reached = breadth_first_order(graph, connected[0])[0]
        self.cut_off = [nodes[number][0] for number in np.setdiff1d(streets, reached)]
        self._copies, self._size = copies, tiles.Town(extract).size
        self._rng = np.random.default_rng(0)

    def in_town(self, count: int) -> list[list[float]]:
        """Some metres beside junctions."""
        return (self._rng.choice(self._points, count) + self._rng.uniform(-1e-4, 1e-4, (count, 2))).tolist()

    def anywhere(self, count: int) -> list[list[float]]:
        rows, columns = np.divmod(self._rng.integers(self._copies, size=count), math.ceil(math.sqrt(self._copies)))
        return (self.in_town(count) + self._size * np.column_stack((columns, rows))).tolist()


def trips(origins: list, destinations: list) -> list[Case]:
    return [{"origin": origin, "destination": end} for origin, end in zip(origins, destinations, strict=False)]


def _each(cases: list[Case], **options: object) -> list[Case]:
    return [case | options for case in cases]


def _traces(url: str, cases: list[Case]) -> list[Case]:
    rng, traces = np.random.default_rng(0), []
    with tdroute.connect(url) as db:
        for case in cases:
            ends = (tdroute.Point(*case[end]) for end in ("origin", "destination"))
            route = db.network("town").route(*ends, depart_at=PEAK)
            traces.append({"positions": matching.trace(route, "van", _FIX_SECONDS, rng).to_dict(as_series=False)})
    return traces


def _any_hour(cases: list[Case]) -> list[Case]:
    """The trips at random instants of the week after next."""
    today = date.today()
    monday = datetime.combine(today + timedelta(days=14 - today.weekday()), time(), UTC)
    seconds = np.random.default_rng(0).integers(7 * 86_400, size=len(cases)).tolist()
    return [case | {"depart_at": monday + timedelta(seconds=s)} for case, s in zip(cases, seconds, strict=True)]


def all_questions(url: str, places: Places, count: int) -> dict[str, Question]:
    """By the name that `--rows` takes. A quick one has `count` trips, and a slow one a tenth as many."""
    tenth = max(count // 10, 1)
    local = trips(places.in_town(count), places.in_town(count))
    far = trips(places.anywhere(count), places.anywhere(count))
    few, origins = _each(local[:tenth], depart_at=PEAK), [{"origin": place} for place in places.in_town(tenth)]
    reaches = _each(origins, seconds=_REACH_SECONDS, depart_at=PEAK)
    town_sides, far_sides = (
        [{"origins": draw(count), "destinations": draw(count), "depart_at": PEAK}]
        for draw in (places.in_town, places.anywhere)
    )
    scattered = _any_hour(far)
    standing = [{"origin": trip["origin"], "destination": trip["origin"], "depart_at": PEAK} for trip in local]
    cut_off = _each(trips(places.in_town(tenth), places.cut_off), depart_at=PEAK)
    across = {"is_in_town": False, "is_for_peers": True}
    questions = {
        "route": Question("town: route at 07:30", "route", _each(local, depart_at=PEAK), is_for_peers=True),
        "matrix": Question(f"town: {count} x {count} matrix", "matrix", town_sides, is_for_peers=True),
        "snapping": Question("town: snapping two points", "route", standing),
        "alternatives": Question("town: alternatives", "alternatives", few),
        "reach": Question("town: reach in 5 min", "reach", reaches),
        "isochrone": Question("town: isochrone of 5 min", "isochrone", reaches),
        "match": Question("town: match of one trip", "match", _traces(url, few)),
        "static": Question("town: static route", "route", _each(local, depart_at=PEAK, mode="static")),
        "quasi": Question("town: quasi-dynamic route", "route", _each(local, depart_at=PEAK, mode="quasi-dynamic")),
        "arrive": Question("town: route with arrive_by", "route", _each(local, arrive_by=PEAK)),
        "none": Question("town: trip with no route", "route", cut_off),
        "off-peak": Question("across: route at 11:00", "route", _each(far, depart_at=OFF_PEAK), **across),
        "peak": Question("across: route at 07:30", "route", _each(far, depart_at=PEAK), **across),
        "lorry": Question("town: a 40 t lorry at 07:30", "lorry_route", _each(local, depart_at=PEAK)),
        "far-lorry": Question(
            "across: the lorry at 07:30", "lorry_route", _each(far, depart_at=PEAK), is_in_town=False
        ),
        "any-hour": Question("across: any coming departure", "route", scattered, is_in_town=False, is_repeated=False),
        "repeated": Question(
            "across: the same departures again", "route", scattered, is_in_town=False, is_repeated=False
        ),
        "far-matrix": Question(f"across: {count} x {count} matrix at 07:30", "matrix", far_sides, **across),
        "quiet-matrix": Question("across: the same at 11:00", "matrix", _each(far_sides, depart_at=OFF_PEAK), **across),
    }
    return {name: question for name, question in questions.items() if question.cases}
