"""The backtest on each data set's test days, as ratios of anticipatory to quasi-dynamic routing."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import tdroute
from benchmarks import common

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
            for holidays in (None, "US-CA") if name == "pems" else ():
                network.configure(holidays=holidays)
                report(f"Memorial Day, holidays {holidays}", network, "2012-05-28", "2012-05-29", hours=rush, trips=2000)


if __name__ == "__main__":
    main()
