"""The backtest on each data set's test days, as ratios of anticipatory to quasi-dynamic routing."""

import argparse
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import polars as pl

import tdroute
from benchmarks import common
from tdroute.evaluation.replay import History, Truth
from tdroute.model.clock.times import to_seconds
from tdroute.service import private_access

RUSH, AARHUS_RUSH = [(7, 9), (15, 18)], [(7, 9), (15, 17)]
DATA_SETS = {
    "aarhus": ("Europe/Copenhagen", "2014-09-08", "2014-10-01", AARHUS_RUSH),
    "pems": ("America/Los_Angeles", "2012-06-04", "2012-06-16", RUSH),
    "england": ("Europe/London", "2013-04-24", "2013-04-26T04:00", RUSH),
}


def report(label: str, network: tdroute.Network, start: str, end: str, **options: Any) -> None:
    result = tdroute.backtest(network, start, end, **options)
    ours, frozen = result.modes["anticipatory"], result.modes["quasi-dynamic"]
    print(f"{label:<30}ETA error {ours.eta_error:6.1f} s, {ours.eta_error / frozen.eta_error:.3f};", end=" ")
    print(f"regret {ours.regret:5.1f} s, {ours.regret / frozen.regret:.3f}; {result.trips:,} trips", end=", ")
    print(f"{result.left_out:,} left out", flush=True)
    if evening := [hour for hour in result.by_hour if 19 <= hour.hour < 23]:
        error, regret = (
            sum(h.trips * getattr(h, measure)["anticipatory"] for h in evening)
            / sum(h.trips * getattr(h, measure)["quasi-dynamic"] for h in evening)
            for measure in ("eta_error", "regret")
        )
        print(f"{'  from 19:00 to 23:00':<30}ETA error {error:16.3f}; regret {regret:14.3f}")


def report_stuck_sensors(
    db: tdroute.Database, clean: tdroute.Network, folder: Path, start: str, end: str, **options: Any
) -> None:
    """From `start` on, the planner's feed has 2% of the links stuck. The truth is still the clean feed."""
    zone, ids = clean.settings.tzinfo, {"link_id": pl.String}
    first, last = (to_seconds(instant, zone) for instant in (start, end))
    past = private_access.with_traffic(clean, lambda traffic: History.load(clean, traffic, first, last))
    rows, links = (pl.read_csv(folder / name, schema_overrides=ids) for name in ("measurements.csv.gz", "links.csv"))
    links = links[np.random.default_rng(0).permutation(len(links))[: len(links) // 50]]
    for label, values in (("1 s", pl.lit(1.0)), ("ten times", 10 * pl.col("travel_time"))):
        network = db.import_network(f"stuck at {label}", folder, timezone=zone.key)
        stuck = pl.col("link_id").replace_strict(links["link_id"], links.with_columns(v=values)["v"], default=None)
        network.record(
            rows.with_columns(
                travel_time=pl.when(pl.col("observed_at") >= start).then(stuck).fill_null(pl.col("travel_time"))
            )
        )
        with patch("tdroute.evaluation.backtest.Truth", lambda traffic, _: Truth(traffic, past)):
            report(f"{clean.name}, {network.name}", network, start, end, **options)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+", help=f"called {', '.join(DATA_SETS)}")
    parser.add_argument("--trips", type=int, default=12_000)
    options = parser.parse_args()
    with common.scratch_server() as url, tdroute.connect(url) as db:
        for folder in options.folders:
            (zone, *period, rush), name, trips = DATA_SETS[folder.name], folder.name, {"trips": options.trips}
            network = db.import_network(name, folder, timezone=zone)
            network.record(folder / "measurements.csv.gz")
            report(f"{name}, rush hours", network, *period, hours=rush, weekdays=True, **trips)
            report(f"{name}, all hours", network, *period, **trips)
            if name == "aarhus":
                report("aarhus, half hidden", network, *period, hours=rush, weekdays=True, hide=0.5, **trips)
                report_stuck_sensors(db, network, folder, *period, hours=rush, weekdays=True, **trips)
            for holidays in (None, "US-CA") if name == "pems" else ():
                network.configure(holidays=holidays)
                report(
                    f"Memorial Day, holidays {holidays}", network, "2012-05-28", "2012-05-29", hours=rush, trips=2000
                )


if __name__ == "__main__":
    main()
