"""The benchmarks run, on small networks. Their times are not looked at."""

import os
import subprocess
import sys
from datetime import datetime

import numpy as np
import osmium
import polars as pl
import pytest

from tests.helpers import ROOT, grid

pytestmark = pytest.mark.debian
SMALLEST_EXTRACT = "data/osm/ny-access-restriction.osm.pbf"


def benchmark(name, *arguments):
    command = [sys.executable, "-m", f"benchmarks.{name}", *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True).stdout


def test_peers(shared):
    assert "Static answers agree" in benchmark("peers", shared / "data/tntp/SiouxFalls_net.tntp")


def test_scale():
    assert "astar" in benchmark("scale", "grid:400=20", "--routes", "--unlogged")


def test_algorithms(shared, tmp_path):
    for name in ("nodes.csv", "links.csv"):
        (tmp_path / name).symlink_to(ROOT / "examples/town" / name)
    (tmp_path / "measurements.csv.gz").write_text("link_id,observed_at,travel_time\nlane,2014-09-01 07:00,500\n")
    assert "40 of 40 proved" in benchmark("algorithms", shared / "data/tntp/SiouxFalls_net.tntp", tmp_path)


def test_soak():
    assert "No faults." in benchmark("soak", "grid:400", "--cycles", 20, "--interval", 0.1)
    assert "No faults." in benchmark("soak", "grid:400", "--kills", 2)


def test_streets(shared):
    assert "none" in benchmark("streets", shared / "cases/street_peers.csv", shared / "data/osm", "--only", "monaco")
    assert "ratios" in benchmark("street_cycle", shared / SMALLEST_EXTRACT, "--against", ROOT)


def test_matching(shared):
    assert "vehicles" in benchmark("matching", shared / "data/osm/monaco.osm.pbf", "--routes", 20, "--fleet", 10)


def test_fleets(shared, tmp_path):
    extract = shared / "data/osm/monaco.osm.pbf"
    assert "with the ignition" in benchmark("deliveries", extract, "--routes", 10, "--vans", 2, "--every", 10)
    positions = pl.read_csv(shared / "data/san_francisco/positions.csv.gz", n_rows=8000)
    positions.write_csv(tmp_path / "cab.csv")
    arguments = shared / "data/san_francisco/streets.osm.pbf", tmp_path / "cab.csv", "--test-from", "2008-05-21T00:00Z"
    assert "expected_time by" in benchmark("trip_ends", *arguments)


def test_rounds(shared, db, monkeypatch):
    monkeypatch.setenv("TDROUTE_DATABASE_URL", db.url)
    db.import_network("monaco", shared / "data/osm/monaco.osm.pbf")
    options = "--only", "order", "follow", "--rounds", 1, "--fleet", 3
    assert "60 stops answered" in benchmark("rounds", "monaco", "2026-03-04T00:00Z", *options)


@pytest.mark.parametrize(("name", "peer"), [("lorries", "valhalla"), ("directions", "osrm")])
def test_against_a_peer(shared, name, peer):
    pytest.importorskip(peer)
    assert "monaco" in benchmark(name, shared / "cases/street_peers.csv", shared / "data/osm", "--only", "monaco")


def test_routers(shared):
    pytest.importorskip("osrm")
    assert "of OSRM's" in benchmark("routers", shared / "cases/street_peers.csv", shared / SMALLEST_EXTRACT)


def test_forecasts(tmp_path):
    (folder := tmp_path / "england").mkdir()  # the name chooses the test days
    links = grid(3)["links"].with_columns(travel_time=300)
    links.write_csv(folder / "links.csv")
    instants = pl.datetime_range(datetime(2013, 4, 22), datetime(2013, 4, 27), "15m", eager=True)
    rows = links.select("link_id").join(instants.to_frame("observed_at"), how="cross")
    rows = rows.with_columns(travel_time=np.random.default_rng(0).uniform(300, 400, len(rows)))
    rows.write_csv(folder / "measurements.csv.gz", compression="gzip")
    assert "england, all hours" in benchmark("forecasts", folder, "--trips", 50)


def test_road_states():
    assert "link_state takes" in benchmark("road_states", "grid:400")


def test_feed():
    assert "two threads" in benchmark("feed", "grid:1600", "--seconds", 0.5)


def test_tiles_have_the_same_roads_with_buildings_and_nine_times_the_nodes(shared, tmp_path):
    files = tmp_path / "bare.osm.pbf", tmp_path / "built.osm.pbf"
    for file, flags in zip(files, ([], ["--buildings"]), strict=True):
        benchmark("tiles", shared / SMALLEST_EXTRACT, 4, file, *flags)
    bare, built = ([node.id for node in osmium.FileProcessor(file, osmium.osm.NODE)] for file in files)
    assert len(built) == 9 * len(bare)
    assert max(built) < 2**40
    assert roads(files[0]) == roads(files[1])


def roads(file):
    ways = osmium.FileProcessor(file, osmium.osm.WAY)
    return [(way.id, [node.ref for node in way.nodes]) for way in ways if "highway" in way.tags]


def test_state(shared, tmp_path):
    arguments = shared / SMALLEST_EXTRACT, 2, tmp_path, "--release", ROOT
    printed = benchmark("state", *arguments, "--trips", 10, "--rounds", 1, "--feed", 0.02)
    assert "tdroute learn state" in printed
    assert "100 equal" in printed
    assert "DIFFERENT" not in printed
    assert "the release under a feed" in printed
    again = benchmark("state", *arguments, "--rows", "--trips", 10)
    assert "tdroute learn" not in again


def test_large_import(shared, tmp_path):
    arguments = shared / SMALLEST_EXTRACT, 2, tmp_path / "map.osm.pbf", "--columns", 2
    assert "answers a trip of 0." in benchmark("state.large_import", *arguments)


def test_serving_beside_osrm(shared):
    package = os.environ.get("TDROUTE_TEST_OSRM") or pytest.importorskip("osrm").__path__[0]
    printed = benchmark("serving", shared / "data/osm/monaco.osm.pbf", "--seconds", 1, "--osrm", package)
    assert "of osrm-routed's routes" in printed


def test_guided(shared, tmp_path):
    pytest.importorskip("libsumo")
    options = "--days", 11, "--shares", 0.05, "--methods", "habit", "booked", "--plot", tmp_path / "guided.png"
    assert "booked" in benchmark("guided", shared / "data/sumo/tworoute", *options)
    assert (tmp_path / "guided.png").exists()


def test_trips_and_serving(shared):
    assert "A new trip is answered" in benchmark("trips", "grid:400", "--trips", 20)
    printed = benchmark("serving", shared / "data/osm/monaco.osm.pbf", "--seconds", 1)
    assert "0 missed, 0 failed" in printed
    assert "Non-2xx" not in printed
