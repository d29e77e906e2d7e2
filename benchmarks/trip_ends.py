"""A typical week from the ends of a fleet's trips alone, scored on its later trips."""

import argparse
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import polars as pl

import tdroute
from benchmarks import common
from tdroute.evaluation import recorded
from tdroute.planning.routes.expected_time import ENDS


def ends_of(positions: Path) -> pl.DataFrame:
    rows = pl.read_csv(positions, schema_overrides={"trip_id": pl.String}, try_parse_dates=True).drop_nulls("trip_id")
    trips = rows.sort("observed_at").group_by("vehicle_id", "trip_id", maintain_order=True)
    return trips.agg(
        depart_at=pl.first("observed_at"),
        arrive_at=pl.last("observed_at"),
        from_lon=pl.first("lon"),
        from_lat=pl.first("lat"),
        to_lon=pl.last("lon"),
        to_lat=pl.last("lat"),
    )


def errors(network: tdroute.Network, trips: pl.DataFrame, count: int) -> np.ndarray:
    """[trip; that of travel_time, and of expected_time] for those that the backtest would score."""
    trips = recorded.usable(trips.with_columns(seconds=(pl.col("arrive_at") - pl.col("depart_at")).dt.total_seconds()))
    drawn, found = trips.sample(min(count, len(trips)), seed=0).sort("depart_at"), []
    for depart_at, seconds, *ends in drawn.select("depart_at", "seconds", *ENDS).iter_rows():
        places = [tdroute.Point(*end, radius_m=100) for end in (ends[:2], ends[2:])]
        with suppress(tdroute.TdrouteError):
            route = network.route(*places, depart_at=depart_at)
            found.append((route.travel_time - seconds, (route.expected_time or 0) - seconds))
    return np.array(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("streets", type=Path)
    parser.add_argument("positions", type=Path, help="with a trip_id")
    parser.add_argument("--test-from", type=datetime.fromisoformat, required=True, help="with an offset")
    parser.add_argument("--timezone", default="UTC")
    parser.add_argument("--trips", type=int, default=10_000)
    options = parser.parse_args()
    trips, is_later = ends_of(options.positions), pl.col("arrive_at") >= options.test_from.astimezone(UTC)
    with common.scratch_server() as url, tdroute.connect(url) as db:
        network = db.import_network("streets", options.streets, timezone=options.timezone)
        stored, started = network.track(trips.filter(~is_later)).trips, time.perf_counter()
        used = network.learn().trips_by_ends
        print(f"learned from {used:,} of {stored:,} trips in {time.perf_counter() - started:.0f} s")
        found = np.abs(errors(network, trips.filter(is_later), options.trips))
        print(
            "{:,} later trips: travel_time errs by {:.1f} s, expected_time by {:.1f} s".format(
                len(found), *found.mean(0)
            )
        )


if __name__ == "__main__":
    main()
