"""The soak's fleet: it sends positions, trips, rounds, bookings and roadworks over HTTP, and checks what is stored."""

import itertools
import random
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import httpx
import polars as pl
import psycopg

import tdroute
from benchmarks.common import scalar
from tdroute.evaluation.demo import city, loading
from tdroute.evaluation.demo.fleet import Fleet
from tdroute.evaluation.demo.rush_hours import RushHours

TOKEN = "soak"
_VEHICLES, _STANDING_TRIPS, _CHANGING_TRIPS = 15, 100, 50
_ANSWERS_ARE_WHOLE = """SELECT count(DISTINCT as_of) FILTER (WHERE trip_id LIKE 'standing%') = 1 AND bool_and(
        travel_time IS NOT DISTINCT FROM (SELECT max(agg_cost) FROM tdroute.trip_path(network, trip_id)))
    FROM tdroute.trip_eta"""
# A round's stops and a feed's incidents carry the step that sent them.
_ROUNDS_ARE_WHOLE = """SELECT bool_and(steps = 1 AND answered IN (0, stops)) IS NOT FALSE FROM (
    SELECT count(DISTINCT stop_id) AS steps, count(*) AS stops, count(arrive_at) AS answered
    FROM tdroute.stop_eta GROUP BY trip_id) rounds"""
_WORKS = "SELECT source_id, note FROM tdroute.incident WHERE source = 'works' AND ends_at IS NULL ORDER BY 1"
_ROUNDS = "SELECT trip_id, array_agg(node ORDER BY seq) FROM tdroute.trip_stop GROUP BY 1"
_WORK_SITES, _CHANGING_ROUNDS, _CHANGING_BOOKINGS = 5, 10, 20
_LINK_TIMES = "SELECT link_id, observed_at, travel_time FROM tdroute.measurement WHERE network = %s ORDER BY 1, 2, 3"


class Dispatcher(threading.Thread):
    """It sends each write again until it is acknowledged, as a real client would."""

    def __init__(self, db: tdroute.Database) -> None:
        super().__init__(daemon=True)
        self.stop, self.faults, self.replies = threading.Event(), list[str](), Counter[str]()
        self.positions: list[dict[str, Any]] = []
        self.destinations: dict[str, str] = {}
        self.rounds: dict[str, list[str]] = {}
        self.bookings: dict[str, int] = {}
        self.works: list[tuple[str, str]] = []
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        headers = {"Authorization": f"Bearer {TOKEN}"}
        self._http = httpx.Client(base_url=f"http://127.0.0.1:{self.port}", headers=headers, timeout=60)
        self._draw, self._nodes = random.Random(0), city.generate().nodes
        network = loading.load(db, "city", city.generate(), RushHours())
        for number in range(_STANDING_TRIPS):
            network.set_trip(f"standing-{number}", *self._draw.sample(list(self._nodes), 2))
        network.configure(guided_share=0.1)
        network.recompute()
        self._links = network.trip("standing-0").links or []
        self._start = time.time() // 1 - 86_400
        self._fleet = Fleet(city.generate(), RushHours(), _VEHICLES, self._start, 1)

    def run(self) -> None:
        for step in itertools.count(1):
            if self.stop.wait(0.1):
                return
            try:
                rows = list(self._fleet.reports(self._start + 10 * step))
            except tdroute.DatabaseError:  # the simulation asks for routes too
                continue
            self._send("POST", "/api/networks/city/positions", rows)
            self.positions += rows
            trip, (origin, destination) = f"order-{step % _CHANGING_TRIPS}", self._draw.sample(list(self._nodes), 2)
            self._send("PUT", f"/api/networks/city/trips/{trip}", {"from_node": origin, "to_node": destination})
            self.destinations[trip] = destination
            places = ";".join("{},{}".format(*self._nodes[node]) for node in (origin, destination))
            (route,) = self._send("GET", f"/route/v1/city/{places}")["routes"]
            if abs(route["duration"] - route["legs"][0]["duration"]) > 0.1:
                self.faults.append(f"a torn route: {route}")
            (self._send_round, self._send_booking, self._send_works)[step % 3](step)

    def _send_round(self, step: int) -> None:
        trip, (depot, *nodes) = f"round-{step % _CHANGING_ROUNDS}", self._draw.sample(list(self._nodes), 3 + step % 4)
        stops = [{"node": node, "seconds": 60, "stop_id": step} for node in nodes]
        self._send("PUT", f"/api/networks/city/trips/{trip}", {"from_node": depot, "to_node": depot, "stops": stops})
        self.rounds[trip] = nodes

    def _send_booking(self, step: int) -> None:
        trip, (origin, destination) = f"booked-{step % _CHANGING_BOOKINGS}", self._draw.sample(list(self._nodes), 2)
        route = self._send("PUT", f"/api/networks/city/bookings/{trip}", {"from_node": origin, "to_node": destination})
        self.bookings[trip] = len(route["links"])

    def _send_works(self, step: int) -> None:
        """Each file ends one site, begins one, and changes the others."""
        works = [(f"{step // 3 + site:06}", str(step)) for site in range(_WORK_SITES)]
        rows = [f"{site},{self._draw.choice(self._links)},200,{note}" for site, note in works]
        self._send(
            "POST",
            "/api/networks/city/incidents/import?source=works",
            "\n".join(["id,link_id,travel_time,note", *rows]),
        )
        self.works = works

    def _send(self, method: str, path: str, body: object = None) -> Any:
        while True:
            try:
                reply = self._http.request(method, path, **{"content" if isinstance(body, str) else "json": body})
            except httpx.TransportError:
                self.replies["no answer"] += 1
            else:
                self.replies[str(reply.status_code)] += 1
                if reply.is_success:
                    return reply.json()
                if reply.status_code != 503:
                    self.faults.append(f"{method} {path}: {reply.status_code} {reply.text}")
            time.sleep(0.1)

    def finish(self, url: str, keep_server_running: Callable[[], None]) -> list[str]:
        """Stop, and hold what is stored against what was acknowledged."""
        self.stop.set()
        deadline = time.monotonic() + 120
        while self.is_alive() and time.monotonic() < deadline:
            keep_server_running()
            self.join(0.1)
        with tdroute.connect(url) as db, psycopg.connect(url, autocommit=True) as sql:
            network = db.network("city")
            network.recompute()
            loading.load(db, "undisturbed", city.generate(), RushHours()).track(pl.DataFrame(self.positions))
            ours, theirs = (sql.execute(_LINK_TIMES, [name]).fetchall() for name in ("city", "undisturbed"))
            stored = scalar(sql, "SELECT count(*) FROM tdroute.position WHERE network = 'city'")
            ends = {trip: network.trip(trip).links[-1].partition("-")[2] for trip in self.destinations}
            rounds, works = dict(sql.execute(_ROUNDS).fetchall()), sql.execute(_WORKS).fetchall()
            unanswered = scalar(sql, "SELECT count(*) FROM tdroute.stop_eta WHERE arrive_at IS NULL")
            bookings = sql.execute("SELECT trip_id, link_count FROM tdroute.booking ORDER BY 1").fetchall()
        print(f"{len(self.positions):,} positions acknowledged, {stored:,} stored")
        print(f"{len(ours):,} link times from them, and {len(theirs):,} from one undisturbed load")
        print(f"HTTP replies: {dict(self.replies)}")
        checks = {
            "the client hung": not self.is_alive(),
            "positions were lost or doubled": stored == len(self.positions),
            "link times were lost or doubled": ours == theirs,
            "a trip's last change was not answered": ends == self.destinations,
            "a round's last stops were lost or not answered": rounds == self.rounds and not unanswered,
            "bookings were lost or doubled": bookings == sorted(self.bookings.items()),
            "the feed's last file is not what is stored": works == self.works,
        }
        return self.faults + [fault for fault, holds in checks.items() if not holds]


def answers_are_whole(sql: psycopg.Connection) -> bool:
    """The standing trips are from one cycle, each path is that of its answer, and no round or feed is half there."""
    notes = [note for _, note in sql.execute(_WORKS)]
    feed_is_whole = notes in ([], notes[:1] * _WORK_SITES)
    return feed_is_whole and scalar(sql, _ANSWERS_ARE_WHOLE) and scalar(sql, _ROUNDS_ARE_WHOLE)
