"""The soak's fleet: it sends positions and trips over HTTP, asks for routes, and checks what became of them."""

import itertools
import random
import socket
import threading
import time
from collections import Counter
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
_LINK_TIMES = "SELECT link_id, observed_at, travel_time FROM tdroute.measurement WHERE network = %s ORDER BY 1, 2, 3"


class Dispatcher(threading.Thread):
    """It sends each write again until it is acknowledged, as a real client would."""

    def __init__(self, db: tdroute.Database) -> None:
        super().__init__(daemon=True)
        self.stop, self.faults, self.replies = threading.Event(), list[str](), Counter[str]()
        self.positions: list[dict[str, Any]] = []
        self.destinations: dict[str, str] = {}
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        headers = {"Authorization": f"Bearer {TOKEN}"}
        self._http = httpx.Client(base_url=f"http://127.0.0.1:{self.port}", headers=headers, timeout=60)
        self._draw, self._nodes = random.Random(0), city.generate().nodes
        network = loading.load(db, "city", city.generate(), RushHours())
        for number in range(_STANDING_TRIPS):
            network.set_trip(f"standing-{number}", *self._draw.sample(list(self._nodes), 2))
        network.recompute()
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

    def _send(self, method: str, path: str, body: object = None) -> Any:
        while True:
            try:
                reply = self._http.request(method, path, json=body)
            except httpx.TransportError:
                self.replies["no answer"] += 1
            else:
                self.replies[str(reply.status_code)] += 1
                if reply.is_success:
                    return reply.json()
                if reply.status_code != 503:
                    self.faults.append(f"{method} {path}: {reply.status_code} {reply.text}")
            time.sleep(0.1)

    def finish(self, url: str) -> list[str]:
        """Stop, and hold what is stored against what was acknowledged."""
        self.stop.set()
        self.join(120)
        with tdroute.connect(url) as db, psycopg.connect(url, autocommit=True) as sql:
            network = db.network("city")
            network.recompute()
            loading.load(db, "undisturbed", city.generate(), RushHours()).track(pl.DataFrame(self.positions))
            ours, theirs = (sql.execute(_LINK_TIMES, [name]).fetchall() for name in ("city", "undisturbed"))
            stored = scalar(sql, "SELECT count(*) FROM tdroute.position WHERE network = 'city'")
            ends = {trip: network.trip(trip).links[-1].partition("-")[2] for trip in self.destinations}
        print(f"{len(self.positions):,} positions acknowledged, {stored:,} stored")
        print(f"{len(ours):,} link times from them, and {len(theirs):,} from one undisturbed load")
        print(f"HTTP replies: {dict(self.replies)}")
        checks = {
            "the client hung": not self.is_alive(),
            "positions were lost or doubled": stored == len(self.positions),
            "link times were lost or doubled": ours == theirs,
            "a trip's last change was not answered": ends == self.destinations,
        }
        return self.faults + [fault for fault, holds in checks.items() if not holds]


def answers_are_whole(sql: psycopg.Connection) -> bool:
    """The standing trips are from one cycle, and each path is that of its answer."""
    return scalar(sql, _ANSWERS_ARE_WHOLE)
