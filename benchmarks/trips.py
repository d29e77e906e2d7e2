"""What standing trips add to a cycle, how soon a scheduler answers a new one, and what booking takes."""

import argparse
import random
import statistics
import tempfile
import time
from datetime import timedelta
from itertools import count
from pathlib import Path

import psycopg

import tdroute
from benchmarks import common, networks
from benchmarks.serving import running

_ADD = "INSERT INTO tdroute.trip (network, trip_id, from_node, to_node) VALUES ('n', %s, %s, %s)"
_IS_PENDING = "SELECT pending FROM tdroute.trip_eta WHERE network = 'n' AND trip_id = %s"


def cycle_seconds(network: tdroute.Network, minutes: range) -> float:
    return statistics.median(
        common.seconds(network.recompute, common.RUSH_HOUR + timedelta(minutes=minute)) for minute in minutes
    )


def report_bookings(network: tdroute.Network, pairs: list[list[str]]) -> None:
    """Bookings and routes take turns in blocks, so that a route does not pay for following a booking."""
    when, trip_ids = {"depart_at": common.RUSH_HOUR, "as_of": common.RUSH_HOUR}, count()
    routes, bookings = [], []
    for block in (pairs[first : first + 100] for first in range(0, len(pairs), 100)):
        routes += [common.seconds(network.route, *pair, **when) for pair in block]
        bookings += [common.seconds(network.book, f"booked-{next(trip_ids)}", *pair, **when) for pair in block]
    route, booking = (1000 * statistics.median(seconds) for seconds in (routes, bookings))
    print(f"A booking takes {booking:.2f} ms and a route {route:.2f} ms, which is {booking / route:.1f} times as long")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network")
    parser.add_argument("--trips", type=int, default=10_000)
    options = parser.parse_args()
    with common.scratch_server() as url, tdroute.connect(url) as db, psycopg.connect(url, autocommit=True) as sql:
        network, rng = db.import_network("n", networks.load(options.network, 100)), random.Random(0)
        zones = common.scalar(sql, "SELECT array_agg(node_id ORDER BY position) FROM tdroute.node WHERE zone")
        without = cycle_seconds(network, range(5))
        sql.cursor().executemany(_ADD, [(number, *rng.sample(zones, 2)) for number in range(options.trips)])
        both = cycle_seconds(network, range(5, 10))
        print(f"{options.trips:,} trips add {both - without:.1f} s to a cycle of {without:.1f} s")

        def answer_one(trip_id: str) -> None:
            sql.execute(_ADD, [trip_id, *rng.sample(zones, 2)])
            while common.scalar(sql, _IS_PENDING, trip_id):
                time.sleep(0.01)

        with tempfile.TemporaryDirectory() as folder, running(url, Path(folder) / "log", "cycle:", "run"):
            waits = [common.seconds(answer_one, f"new-{number}") for number in range(10)]
        print(f"A new trip is answered after at most {max(waits):.2f} s")

        network.configure(guided_share=0.3)
        report_bookings(network, [rng.sample(zones, 2) for _ in range(options.trips // 10)])
        sql.execute("UPDATE tdroute.trip SET booked = true")
        first, later = cycle_seconds(network, range(10, 11)), cycle_seconds(network, range(11, 14))
        print(f"With all of them booked, the first cycle takes {first:.1f} s and the next ones {later:.1f} s")


if __name__ == "__main__":
    main()
