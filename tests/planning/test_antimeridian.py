"""A town across 180° behaves as the same town does anywhere else."""

import json
import math
import uuid

import mapbox_vector_tile
import numpy as np
import polars as pl
import pytest
import shapely
from shapely.geometry import shape

import tdroute
from tdroute.service.web import map_data
from tests.helpers import at

LAT = -16.8
# In thousandths of a degree east and north of the town's middle.
ROADS = {
    "west": [(-9, 0), (-4, 0)],
    "across": [(-4, 0), (-2, 0), (3, 0), (4, 0)],
    "east": [(4, 0), (9, 0)],
    "north": [(4, 0), (4, 5)],
    "back": [(4, 5), (-4, 0)],
}


class Town:
    def __init__(self, db, middle):
        self.middle = middle
        table = pl.DataFrame({"link_id": list(ROADS), "name": list(ROADS), "wkt": list(map(self.wkt, ROADS.values()))})
        self.network = db.import_network(uuid.uuid4().hex, table.with_columns(speed_kmh=36))
        self.network.configure(driving_side="left")

    def place(self, east, north):
        return round((self.middle + east / 1000 + 180) % 360 - 180, 7), LAT + north / 1000

    def point(self, east, north, **options):
        return tdroute.Point(*self.place(east, north), **options)

    def wkt(self, line):
        return shapely.LineString([self.place(*point) for point in line]).wkt

    def relative(self, points):
        return np.array([((lon - self.middle + 180) % 360 - 180, lat - LAT) for lon, lat in points]) * 1000


@pytest.fixture(scope="module")
def towns(shared_db):
    return Town(shared_db, 180), Town(shared_db, 170)


@pytest.mark.parametrize(
    ("origin", "destination"), [((-8, 0.1), (8, 0)), ((-1, -0.2), (1, -0.2)), ((0.1, 0), (-7, 0)), ((-8, 0), (0.5, 3))]
)
def test_routes_snap_turn_and_are_cut_alike(towns, origin, destination):
    here, there = (town.network.route(town.point(*origin), town.point(*destination)) for town in towns)
    assert here.links == there.links
    assert (here.travel_time, here.length_m) == pytest.approx((there.travel_time, there.length_m), abs=0.11)
    assert towns[0].relative(here.geometry) == pytest.approx(towns[1].relative(there.geometry), abs=1e-3)
    assert max(abs(lon) for lon, _ in here.geometry) <= 180


def test_a_heading_chooses_the_direction(towns):
    town = towns[0]
    routes = [town.network.route(town.point(0.5, 0, heading=heading), town.point(8, 0)) for heading in (90, 270)]
    assert [route.links[0] for route in routes] == ["across", "acrossr"]


def test_a_vehicle_that_stops_on_the_meridian_is_timed_alike(towns):
    easts = [*np.arange(-8.5, 0, 1.0), *[0.03, -0.03] * 4, *np.arange(0.5, 9, 1.0)]
    times = []
    for town in towns:
        rows = [("van", at(10 * step), *town.place(east, 0)) for step, east in enumerate(easts)]
        (route,) = town.network.match(pl.DataFrame(rows, ["vehicle_id", "observed_at", "lon", "lat"], orient="row"))
        assert route.links == ["west", "across", "east"]
        times.append(route.elapsed)
    assert times[0] == pytest.approx(times[1], abs=0.01)


def test_a_segment_is_laid_across(towns):
    town = towns[0]
    segments = pl.DataFrame({"segment_id": ["s"], "wkt": [town.wkt([(-7, 0), (-1, 0), (7, 0)])]})
    report = town.network.import_segments(segments)
    assert (report.laid, report.links) == (1, 3)


def test_an_isochrone_is_cut_in_two(towns):
    here, there = (shape(town.network.isochrones(town.point(-1, 0), [60])["features"][0]["geometry"]) for town in towns)
    assert here.is_valid
    assert here.area == pytest.approx(there.area, rel=0.01)
    assert [part.bounds[2] - part.bounds[0] < 0.01 for part in here.geoms] == [True, True]
    assert here.bounds[::2] == (-180, 180)


def test_geojson_is_cut_and_reads_back_whole(towns, shared_db, tmp_path):
    town, file = towns[0], tmp_path / "route.geojson"
    route = town.network.route(town.point(-4, 0), town.point(4, 0))
    town.network.save(route, file)
    lines = [shape(feature["geometry"]) for feature in json.loads(file.read_text())["features"]]
    assert sum(line.length for line in lines) == pytest.approx(0.008)
    report = shared_db.import_network(uuid.uuid4().hex, file, options=tdroute.ReadOptions(two_way=True)).import_report
    assert not [note for note in report.notes if "pieces" in note]


def test_lines_that_end_on_either_side_of_the_map_meet(shared_db):
    lines = pl.DataFrame({"wkt": ["LINESTRING (179.99 -16, 180 -16)", "LINESTRING (-180 -16, -179.99 -16)"]})
    route = shared_db.import_network(uuid.uuid4().hex, lines).route((179.99, -16), (-179.99, -16))
    assert route.length_m == pytest.approx(2138, abs=1)


def test_the_bounds_are_the_town_and_not_the_world(towns):
    bounds = towns[0].network._cache.use(None, lambda traffic: traffic.roads.shapes.bounds)
    assert bounds[::2] == pytest.approx((179.991, 180.009))


def tile_of(lon, lat, zoom):
    """With fractions."""
    return (lon + 180) / 360 * 2**zoom, (1 - math.asinh(math.tan(math.radians(lat))) / math.pi) / 2 * 2**zoom


def drawn(network, zoom, x, y):
    content = map_data.tile(network, (zoom, int(x), int(y)), None)
    features = mapbox_vector_tile.decode(content, default_options={"y_coord_down": True})["roads"]["features"]
    return shapely.get_parts([shape(feature["geometry"]) for feature in features])


def test_tiles_show_the_link_on_both_sides_and_nowhere_else(towns):
    def metres_of_road(town, east):
        lines = drawn(town.network, 14, *tile_of(*town.place(east, 0), 14))
        pixels = shapely.length(shapely.intersection(lines, shapely.box(0, 0, 4096, 4096))).sum()
        return pixels / 4096 / 2**14 * 40_030_000 * math.cos(math.radians(LAT))

    here, there = towns
    assert metres_of_road(here, -1) + metres_of_road(here, 1) == pytest.approx(2 * 3489, rel=0.01)
    assert metres_of_road(here, -90_000) == 0
    assert shapely.length(drawn(here.network, 0, 0, 0)).sum() <= shapely.length(drawn(there.network, 0, 0, 0)).sum() + 8


def test_a_long_straight_is_clipped_to_the_tile(shared_db):
    ends = (10, 50), (10.6, 50.1)
    network = shared_db.import_network(uuid.uuid4().hex, pl.DataFrame({"wkt": [shapely.LineString(ends).wkt]}))
    whole = shapely.LineString([tile_of(*end, 16) for end in ends])
    corner = np.floor(whole.interpolate(0.3, normalized=True).coords[0])
    there, back = map(shapely.get_coordinates, drawn(network, 16, *corner))
    assert np.abs(there - 2048).max() < 2200
    assert shapely.distance(whole, shapely.points(corner + there / 4096)).max() < 1 / 4096
    assert there.tolist() == back[::-1].tolist()
    assert there[0, 0] < there[1, 0]
