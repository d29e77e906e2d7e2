"""The time and memory of importing a very large map with buildings, and a trip from one end of it to the other."""

import argparse
from pathlib import Path

import psycopg

from benchmarks import common, tiles
from benchmarks.state.work_folder import run
from benchmarks.state.worker import ROOT, Worker


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extract", type=Path)
    parser.add_argument("copies", type=int)
    parser.add_argument("file", type=Path, help="the map, which is written unless it exists")
    parser.add_argument("--columns", type=int, required=True, help="the copies in a row; more make the trip longer")
    options = parser.parse_args()
    if not options.file.exists():
        tiles.write_tiles(options.extract, options.copies, options.file, options.columns, buildings=True)
    town = tiles.Town(options.extract)
    origin = town.middle
    destination = origin + town.size * (options.columns - 1, options.copies // options.columns - 1)
    with common.scratch_server() as url:
        run(ROOT, url, "import", "state", options.file.resolve(), "--timezone", "UTC")
        with psycopg.connect(url) as sql:
            print(f"{common.scalar(sql, 'SELECT count(*) FROM tdroute.network_link'):,} links", flush=True)
        worker = Worker("tdroute", {"checkout": str(ROOT), "url": url, "network": "state"})
        trip = {"origin": origin.tolist(), "destination": destination.tolist(), "depart_at": common.RUSH_HOUR}
        for which in ("first", "second"):
            result = worker.do("ask", method="route", cases=[trip])
            print(
                f"the {which} new process answers a trip of {result['answers'][0] / 3600:.1f} hours "
                f"after {result['wall']:.1f} s, with {result['megabytes']['peak']:,.0f} MB",
                flush=True,
            )


if __name__ == "__main__":
    main()
