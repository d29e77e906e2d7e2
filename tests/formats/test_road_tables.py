"""Networks as other programs export them, and as cities publish them."""

import json
import random
import shutil
import statistics
import xml.etree.ElementTree as ET

import numpy as np
import polars as pl
import pyogrio
import pyproj
import pytest
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

import tdroute

TNTP = "<NUMBER OF ZONES> 2 / <NUMBER OF LINKS> 1 / <END OF METADATA> / "
TNTP += "~ init_node term_node capacity length free_flow_time b power speed toll link_type ; / "


@pytest.fixture
def times(stored):
    """A network's seconds by the ends of its links."""
    return lambda network: dict(stored(network, "link", "from_node || '>' || to_node, round(travel_time)"))


def says(network, words):
    return any(words in note for note in network.import_report.notes)


def warnings(network):
    return [note for note in network.import_report.notes if note.startswith("warning: ")]


LAYOUTS = {
    "osm2pgrouting": (
        "gid,osm_id,length,length_m,source,target,cost,reverse_cost,cost_s,reverse_cost_s,one_way,oneway / "
        "1,900,0.004,445.3,1,2,0.004,0.004,32,32,2,NO / 2,900,0.004,445.3,2,3,0.004,-0.004,32,-32,1,YES",
        {"1>2": 32, "2>1": 32, "2>3": 32},
    ),
    "osm2po": (
        "id,osm_id,source,target,km,kmh,cost,reverse_cost / 1,9,1,2,0.5,50,0.01,1000000 / 2,9,2,3,0.5,50,0.01,0.01",
        {"1>2": 36, "2>3": 36, "3>2": 36},
    ),
    "AequilibraE": (
        "link_id,a_node,b_node,direction,distance,modes,speed_ab,speed_ba / "
        "1,1,2,0,500,c,40,20 / 2,2,3,0,300,w,5,5 / 3,2,4,-1,500,cw,,60",
        {"1>2": 45, "2>1": 90, "4>2": 30},
    ),
    "OSMnx": (
        "u,v,key,osmid,highway,oneway,length,speed_kph,travel_time / "
        "11,12,0,700,residential,False,100,36,10 / 12,11,0,700,residential,False,100,36,10",
        {"11>12": 10, "12>11": 10},
    ),
    "segments": (
        "tmc,road,direction,start_latitude,start_longitude,end_latitude,end_longitude,miles / "
        "999+01,Elm,NORTHBOUND,40.0,-90.0,40.01,-90.0,0.69 / 999+02,Elm,NORTHBOUND,40.01,-90.0,40.02,-90.0,0.69",
        {"1>2": 100, "2>3": 100},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_known_layout_is_read_by_its_own_rules(load, save, times, layout):
    text, expected = LAYOUTS[layout]
    network = load(save(text))
    assert layout in network.import_report.format
    assert times(network) == expected
    assert not any("unit" in warning for warning in warnings(network))


def test_osmnx_links_are_named_by_their_ends_and_key(load, save):
    assert load(save(LAYOUTS["OSMnx"][0])).route("11", "12").links == ["11-12-0"]


@pytest.mark.parametrize(
    ("columns", "cells"),
    [
        ("length,speed_kmh", "6000 m,72"),
        ("length,speed", "6 km,72 km/h"),
        ("Length [km],Speed [km/h]", "6,72"),
        ("length_m,speed_kmh,cost", "6000,72,2.50"),
        ("length_m,speed_kmh,cost", "6000,72,6000"),
        ("length_m,speed_kmh,travel_time", "6000,72,5"),
    ],
)
def test_a_link_has_the_time_that_its_columns_prove(load, save, times, columns, cells):
    assert times(load(save(f"link_id,from_node,to_node,{columns} / A,1,2,{cells}"))) == {"1>2": 300}


@pytest.mark.parametrize(
    ("columns", "cells", "option"),
    [("length_m,travel_time", "6000,5", "--time-unit min"), ("length,speed_kmh", "0.6,72", "--length-unit")],
)
def test_an_absurd_network_loads_with_the_likely_option(load, save, columns, cells, option):
    assert option in warnings(load(save(f"link_id,from_node,to_node,{columns} / A,1,2,{cells}")))[0]


def test_projected_nodes_are_converted_given_their_system(load, save, stored):
    save("link_id,from_node,to_node,length_m,speed_kmh / A,n1,n2,6000,72", "net/links.csv")
    folder = save("node_id,x,y / n1,500000,6206000 / n2,506000,6206000", "net/nodes.csv").parent
    with pytest.raises(tdroute.InvalidInput, match=r"nodes.csv, line 2.*--crs"):
        load(folder)
    on_the_meridian = stored(load(folder, crs="25832"), "node", "lon, lat")[0]
    assert on_the_meridian == pytest.approx((9, 56), abs=0.001)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("windows-1251", ["Тверская улица", "Ленинский проспект", "Садовое кольцо"]),
        ("windows-1250", ["Łódzka", "Świętokrzyska", "Żelazna"]),
        ("gb18030", ["长安街", "中山路", "人民大道"]),
        ("cp932", ["青山通り", "明治通り", "環状七号線"]),
        ("cp949", ["세종대로", "테헤란로", "강남대로"]),
    ],
)
def test_another_script_is_never_garbled(load, save, stored, encoding, names):
    rows = " / ".join(f"{number},a,b,60,{name}" for number, name in enumerate(names))
    table = save(f"link_id,from_node,to_node,travel_time,name / {rows}", encoding=encoding)
    with pytest.raises(tdroute.InvalidInput, match=f"--encoding {encoding}"):
        load(table)
    assert stored(load(table, encoding=encoding), "link", "name") == [(name,) for name in sorted(names)]


@pytest.mark.parametrize(
    ("columns", "rows", "expected"),
    [
        ("length,free_speed", ["1.0,60"], {"1>2": 60}),
        ("length,free_speed", ["1610,25 mph"], {"1>2": 144}),
        ("length,free_speed,facility_type", ["1610,,residential"], {"1>2": 193}),
        ("length,free_speed,allowed_uses", ["1.0,60,NaN", "1.0,60,walk"], {"1>2": 60}),
        ("length,free_speed,allowed_uses", ["1.0,60,general", "1.0,60,slow"], {"1>2": 60}),
        ("length,free_speed,lanes", ["1.0,60,2", "1.0,60,0"], {"1>2": 60}),
    ],
)
def test_gmns_follows_its_specification(load, save, times, columns, rows, expected):
    save("node_id,x_coord,y_coord / 1,-90.0,40.0 / 2,-90.0,40.01449", "net/node.csv")  # a mile apart
    save('use_group,uses / general,"sov, hov2, truck" / slow,"walk, bike"', "net/use_group.csv")
    links = " / ".join(f"{ends},1,{row}" for ends, row in zip(("a,1,2", "b,2,1"), rows, strict=False))
    folder = save(f"link_id,from_node_id,to_node_id,directed,{columns} / {links}", "net/link.csv").parent
    assert times(load(folder)) == expected


def test_tntp_times_are_hours_where_length_over_speed_says_so(load, save, times):
    assert times(load(save(TNTP + "1 2 900 20 0.2 1 3 100 0 1 ;", "town_net.tntp"))) == {"1>2": 720}


@pytest.mark.parametrize(
    ("links", "nodes"), [("Town_Net.tntp", "Town_Nodes.tntp"), ("Bay_network_2020.tntp", "Bay_nodes_2020.tntp")]
)
def test_a_tntp_node_file_is_found_however_it_is_spelled(load, save, stored, links, nodes):
    save("node x y / 1 150.1 -30.0 ; / 2 150.11 -30.0 ;", nodes)
    network = load(save(TNTP + "1 2 900 1 2 0.15 4 30 0 1 ;", links))
    assert stored(network, "node", "lon, lat") == [(150.1, -30), (150.11, -30)]
    assert says(network, "as degrees")


def test_a_models_own_coordinates_are_not_taken_for_degrees(load, save, stored):
    save("Node X Y ; / 1 0.0 0.0 ; / 2 1.5 1.2 ;", "town_node.tntp")
    network = load(save(TNTP + "1 2 900 1 2 0.15 4 30 0 1 ;", "town_net.tntp"))
    assert stored(network, "node", "count(lon)") == [(0,)]
    assert says(network, "coordinates")


@pytest.mark.parametrize(
    ("first", "second", "length", "minutes"),
    [("0.0 0.0", "0.01 0.0", 1, 2), ("20 30", "21 30", 5, 60), ("20.5 30.5", "20.75 30.5", 0.25, 20)],
)
def test_a_grid_of_small_numbers_is_not_taken_for_degrees(load, save, stored, first, second, length, minutes):
    save(f"Node X Y ; / 1 {first} ; / 2 {second} ;", "town_node.tntp")
    links = save(TNTP + f"1 2 900 {length} {minutes} 0.15 4 0 0 1 ;", "town_net.tntp")
    network = load(links)
    assert stored(network, "node", "count(lon)") == [(0,)]
    assert says(network, "left out the coordinates")
    assert stored(load(links, crs="4326"), "node", "count(lon)") == [(2,)]


def test_a_control_character_leaves_a_picture_well_formed(cli, save, tmp_path):
    save("link_id,from_node,to_node,travel_time / A,a\x01x,b,60", "net/links.csv")
    cli("import", "net", save("node_id,lon,lat / a\x01x,10,56 / b,10.01,56", "net/nodes.csv").parent)
    cli("route", "net", "a\x01x", "b", "--plot", tmp_path / "route.svg")
    assert ET.parse(tmp_path / "route.svg").getroot().tag.endswith("svg")


# In metres. Elm ends half a metre short of Oak, Ash leaves Oak from its middle, and the path is no road.
#   (0, 0) --Elm--> (1000, 0) --Oak-- (2000, 0) --Oak-- (3000, 0)
#                                         | Ash, drawn against its one way
#                                     (2000, 1000)
TOWN = [
    ("Elm", "yes", "primary", 36, [(0, 0), (999.5, 0)]),
    ("Oak", "no", "primary", 72, [(1000, 0), (2000, 0), (3000, 0)]),
    ("Ash", "-1", "residential", np.nan, [(2000, 1000), (2000, 0)]),
    ("Mill Path", "no", "footway", np.nan, [(0, 0), (2000, 1000)]),
]
ORIGIN = np.array((500_000, 6_206_000))


def town_layer(path):
    *values, lines = zip(*TOWN, strict=True)
    shapes = shapely.to_wkb([shapely.LineString(ORIGIN + line) for line in lines])
    columns = [np.array(column, object if isinstance(column[0], str) else float) for column in values]
    fields = ["name", "oneway", "highway", "speed_kmh"]
    path.parent.mkdir(exist_ok=True)
    pyogrio.raw.write(str(path), shapes, columns, fields, geometry_type="LineString", crs="EPSG:25832")
    return path


def in_town(east, north):
    return pyproj.Transformer.from_crs(25832, 4326, always_xy=True).transform(*(np.add(ORIGIN, (east, north))))


@pytest.mark.parametrize("ending", ["geojson", "gpkg", "shp", "zip"])
def test_road_lines_load_in_their_own_system(load, tmp_path, ending):
    source = town_layer(tmp_path / "layer" / f"roads.{ending.replace('zip', 'shp')}")
    if ending == "zip":
        source = shutil.make_archive(tmp_path / "roads", "zip", tmp_path, "layer")
    network = load(source)
    route = network.route(in_town(0, 0), in_town(2000, 1000))
    assert route.length_m == pytest.approx(3000, rel=0.005)
    assert route.travel_time == pytest.approx(100 + 50 + 120, rel=0.005)
    with pytest.raises(tdroute.NoRoute):
        network.route(in_town(2000, 1000), in_town(0, 0))
    assert says(network, "closed 1 gap")
    assert says(network, "30 for 'residential'")


def in_seattle(save, columns, rows):
    """Roads of a kilometre, one after another from south to north."""
    lines = [f'"LINESTRING (-122.33 {47.6 + 0.009 * n}, -122.33 {47.6 + 0.009 * (n + 1)})"' for n in range(len(rows))]
    return save(" / ".join([f"{columns},wkt", *map(",".join, zip(rows, lines, strict=True))]))


@pytest.mark.parametrize(
    ("codes", "expected"),
    [
        (["F", "T", "N"], "1>2 3>2 3>4 4>3"),
        (["T", "F"], "1>2 2>3 3>2"),
        (["FT", "TF", "N"], "1>2 3>2 3>4 4>3"),
        (["FT", "", "N"], "1>2 2>3 3>2"),
        (["1", "2", "0"], "1>2 3>2 3>4 4>3"),
        (["W", "A", "P"], "1>2 3>2"),
        (["One-Way (Digitizing direction)", "Both Directions"], "1>2 2>3 3>2"),
    ],
)
def test_one_way_codes_are_read_by_the_company_that_they_keep(load, save, times, codes, expected):
    assert list(times(load(in_seattle(save, "oneway", codes)))) == expected.split()


@pytest.mark.parametrize(
    ("columns", "rows", "seconds"),
    [
        ("MAX_SPEED", ["25", "35"], [90, 64]),
        ("SPEED_LIMI", ["25", "99"], [90, 90]),
        ("speed_limit", ["50", "100"], [72, 36]),
        ("maxspeed,highway", ["25,primary"], [144]),
        ("minutes,speed_mph", ["1,37", "0,25"], [60, 90]),
        ("length,speed_kmh", ["1484,36", "1484,36"], [100, 100]),
        ("length_m,speed_kmh", ["0,36", "1000,36"], [100, 100]),
        ("class", ["Major Arterial", "Major Railway"], [55]),
    ],
)
def test_a_layers_habits_give_no_wrong_time(load, save, times, columns, rows, seconds):
    assert list(times(load(in_seattle(save, columns, rows), two_way=False)).values()) == seconds


def test_limits_that_could_be_in_either_unit_are_refused(load, save):
    with pytest.raises(tdroute.InvalidInput, match="--column speed_mph="):
        load(in_seattle(save, "speed_limit", ["40", "50"]))


def test_each_direction_keeps_its_own_speed(load, save, times):
    assert times(load(in_seattle(save, "Dir,AB_Speed,BA_Speed", ["0,35,25"]))) == {"1>2": 64, "2>1": 90}


def test_a_lines_parts_may_come_in_any_order(load, save, times):
    line = "MULTILINESTRING ((13.4 52.509, 13.4 52.518), (13.4 52.5, 13.4 52.509))"
    assert times(load(save(f'speed_kmh,wkt / 36,"{line}" / 36,LINESTRING EMPTY'))) == {"1>2": 200, "2>1": 200}


@pytest.mark.parametrize(
    "curve", ["COMPOUNDCURVE((0 0,1 1),(1 1,2 0))", "010800000003000000" + "000000000000F03F" * 6], ids=["WKT", "WKB"]
)
def test_a_curve_is_refused_with_its_line(load, save, curve):
    with pytest.raises(tdroute.InvalidInput, match=r"line 2: .*not a WKT line"):
        load(save(f'speed_kmh,wkt / 36,"{curve}"'))


def test_ends_further_apart_than_the_tolerance_stay_apart(load, tmp_path):
    network = load(town_layer(tmp_path / "roads.gpkg"), join_m=0.1)
    with pytest.raises(tdroute.NoRoute):
        network.route(in_town(0, 0), in_town(3000, 0))


def test_a_layers_node_columns_count_before_its_lines(load, save, times):
    def road(source, target, line):
        geometry = {"type": "LineString", "coordinates": line}
        return {"type": "Feature", "properties": {"source": source, "target": target, "cost": 30}, "geometry": geometry}

    roads = [road(1, 2, [[10, 56], [10, 56.004]]), road(3, 4, [[10, 56.004], [10, 56.008]])]
    layer = save(json.dumps({"type": "FeatureCollection", "features": roads}), "roads.geojson")
    assert times(load(layer)) == {"1>2": 30, "3>4": 30}


@pytest.mark.parametrize(
    ("name", "text", "kind"),
    [
        ("network.xml", '<?xml version="1.0"?> / <network> / <nodes/></network>', "MATSim"),
        ("project.sqlite", "SQLite format 3\0", "AequilibraE"),
        ("roads.kml", '<kml xmlns="k"><Document/></kml>', "KML"),
        ("roads.pdf", "%PDF-1.7", "PDF"),
    ],
)
def test_another_format_is_named_for_what_it_is(load, save, name, text, kind):
    with pytest.raises(tdroute.InvalidInput, match=f"{name}: this is .*{kind}") as refusal:
        load(save(text, name))
    assert "--encoding" not in str(refusal.value)


def test_one_npmrds_download_gives_a_network_and_its_history(load, save, stored, tmp_path):
    save(LAYOUTS["segments"][0], "export/TMC_Identification.csv")
    readings = (
        "tmc_code,measurement_tstamp,speed,reference_speed,travel_time_seconds / 999+02,2026-03-13 08:00,20,45,124"
    )
    download = shutil.make_archive(tmp_path / "export", "zip", save(readings, "export/Readings.csv").parent)
    network = load(download)
    network.record(download, strict=True)
    assert stored(network, "measurement_history", "link_id, travel_time") == [("999+02", 124)]


@pytest.mark.parametrize(
    ("name", "links"), [("TMC_Identification.csv", 1924), ("inrix.geojson", 714), ("chicago_traffic_tracker.csv", 1257)]
)
def test_published_segments_import_and_own_up_to_their_gaps(load, shared, name, links):
    network = load(shared / "data/segments" / name)
    assert network.import_report.links == links
    assert says(network, "pieces, the largest with")
    is_mostly_connected = 2 * network.import_report.connected_nodes >= network.import_report.nodes
    assert says(network, "warning: most trips will have no route") != is_mostly_connected


def test_chicagos_speeds_load_in_miles_an_hour(load, shared, stored):
    source = shared / "data/segments/chicago_traffic_tracker.csv"
    published = pl.read_csv(source).select(id=pl.col("SEGMENTID").cast(str), miles="LENGTH", mph=" CURRENT_SPEED")
    network = load(source)
    report = network.record(source)
    assert report.unusable["negative"] == (published["mph"] < 0).sum()
    expected = {link: 3600 * miles / mph for link, miles, mph in published.rows() if mph > 0}
    assert dict(stored(network, "measurement_history", "link_id, travel_time")) == pytest.approx(expected, rel=1e-4)


def test_san_franciscos_shapefile_gives_the_lengths_of_its_map(load, shared, stored):
    """The two files have different speeds, so their fastest routes may differ, but their shortest ones may not."""
    layer, osm = (load(shared / "data/san_francisco" / name) for name in ("sf_streets.zip", "streets.osm.pbf"))
    junctions = stored(osm, "node", "lon, lat")
    places = random.Random(1).sample(junctions, 30)

    def shortest(network):
        ids, *coordinates = zip(*stored(network, "node", "node_id, lon, lat"), strict=True)
        row = {node: row for row, node in enumerate(ids)}
        links = stored(network, "link", "length_m, from_node, to_node")
        least = {(row[tail], row[head]): metres for metres, tail, head in reversed(links)}
        graph = csr_array((list(least.values()), np.transpose(list(least))), shape=(len(ids), len(ids)))
        nodes = KDTree(np.transpose(coordinates)).query(places)[1]
        return dijkstra(graph, indices=nodes)[:, nodes]

    assert np.isclose(shortest(layer), shortest(osm), rtol=0.01).mean() > 0.95
    points = [tdroute.Point(*place) for place in places]
    ours, theirs = (network.matrix(points[:15], points[15:], lengths=True).lengths_m for network in (layer, osm))
    assert statistics.median((ours / theirs)[np.isfinite(ours + theirs)]) == pytest.approx(1, abs=0.02)
