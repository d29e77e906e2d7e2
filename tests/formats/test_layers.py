"""The ids that a GIS layer keeps outside its fields, and the memory that reading one takes."""

import json
import sqlite3
import tracemalloc
from contextlib import closing

import numpy as np
import pyogrio
import pytest
import shapely

import tdroute
from tdroute.formats.networks import recognition
from tdroute.formats.tables.reading import Reading

NAMES = ["First", "Second", "Third"]


def line(index):
    return shapely.LineString([(10 + index / 100, 50), (10 + (index + 1) / 100, 50)])


def geojson(path, ids, **columns):
    features = [
        {
            "type": "Feature",
            **({} if own is None else {"id": own}),
            "properties": {"name": NAMES[index], "oneway": "yes"} | {key: each[index] for key, each in columns.items()},
            "geometry": shapely.geometry.mapping(line(index)),
        }
        for index, own in enumerate(ids)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def geopackage(path, key, ids, **columns):
    columns = {key: ids} | (columns or {"name": NAMES})
    values = [np.array(each, object if isinstance(each[0], str) else None) for each in columns.values()]
    shapes = shapely.to_wkb([line(index) for index in range(len(ids))])
    options = {"geometry_type": "LineString", "crs": "EPSG:4326", "layer_options": {"FID": key}}
    pyogrio.raw.write(str(path), shapes, values, list(columns), **options)
    return path


@pytest.fixture
def ids_of(stored):
    """In the order of the roads."""
    return lambda network: [link for _, link in stored(network, "link", "name, link_id") if not link.endswith("r")]


@pytest.mark.parametrize(
    ("ids", "columns", "expected"),
    [
        ([3, 1, 2], {}, "3 1 2"),
        ([0, 1, 2], {}, "0 1 2"),
        ([2**60, "b", 7], {}, f"{2**60} b 7"),
        ([None, None, None], {}, "1 2 3"),
        ([3, 1, 2], {"segid": [70, 80, 90]}, "70 80 90"),
        ([3, 1, 2], {"ID": [70, 80, 90]}, "70 80 90"),
        ([3, 1, 2], {"osm_id": [70, 70, 90]}, "3 1 2"),
    ],
)
def test_geojson_ids(load, tmp_path, ids_of, ids, columns, expected):
    assert ids_of(load(geojson(tmp_path / "roads.geojson", ids, **columns))) == expected.split()


@pytest.mark.parametrize("ids", [[5, None, 7], [5, 5, 7]])
def test_no_id_is_made_up_among_real_ones(load, tmp_path, ids_of, ids):
    network = load(geojson(tmp_path / "roads.geojson", ids))
    assert ids_of(network) == ["1", "2", "3"]
    assert "some are missing or used twice" in " ".join(network.import_report.notes)


def test_a_feature_s_id_can_be_chosen(load, tmp_path, ids_of):
    source = geojson(tmp_path / "roads.geojson", [3, 1, 2], segid=[70, 80, 90])
    assert ids_of(load(source, columns={"link_id": "id"})) == ["3", "1", "2"]


@pytest.mark.parametrize(
    ("key", "columns", "expected"),
    [
        *((key, {}, "30 10 20") for key in ("fid", "link_id", "OBJECTID", "road_no")),
        ("fid", {"segid": [7, 8, 9]}, "7 8 9"),
        ("link_id", {"osm_id": [7, 8, 9]}, "30 10 20"),
    ],
)
def test_a_geopackage_s_primary_key(load, tmp_path, ids_of, key, columns, expected):
    source = geopackage(tmp_path / "roads.gpkg", key, [30, 10, 20], name=NAMES, **columns)
    assert ids_of(load(source)) == expected.split()


def test_segments_have_their_layer_s_ids(load, tmp_path, stored):
    network = load(geojson(tmp_path / "roads.geojson", [1, 2, 3]))
    network.import_segments(geopackage(tmp_path / "segments.gpkg", "fid", [30, 10, 20]))
    network.import_segments(geojson(tmp_path / "segments.geojson", [60, 50]))
    pieces = dict(stored(network, "segment_piece", "segment_id, link_id"))
    assert pieces == {"30": "1", "10": "2", "20": "3", "60": "1", "50": "2"}


def test_a_feed_s_key_names_links_only_if_it_is_called_so(load, tmp_path, stored):
    network = load(geojson(tmp_path / "roads.geojson", [1, 2, 3]))
    reading = {"observed_at": ["2026-03-04T08:00"], "travel_time": [99]}
    network.record(geojson(tmp_path / "feed.geojson", [3], **reading))
    network.record(geopackage(tmp_path / "feed.gpkg", "id", [1], edge_id=[2], **reading))
    with pytest.raises(tdroute.InvalidInput, match="no column link_id"):
        network.record(geopackage(tmp_path / "counted.gpkg", "fid", [1], **reading))
    assert stored(network, "measurement_history", "link_id") == [("2",), ("3",)]


def test_a_small_layer_takes_little_memory(tmp_path):
    source = geojson(tmp_path / "roads.geojson", [1, 2])
    tracemalloc.start()
    try:
        recognition.read_network(source, 300, Reading())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20e6


def test_a_stale_count_of_features_cuts_nothing_off(tmp_path, monkeypatch):
    monkeypatch.setattr("tdroute.formats.tables.files.gis_layers._FEW_FEATURES", 1)
    source = geopackage(tmp_path / "roads.gpkg", "fid", [1, 2, 3])
    with closing(sqlite3.connect(source)) as file, file:
        file.execute("UPDATE gpkg_ogr_contents SET feature_count = 1")
    assert len(recognition.read_network(source, 300, Reading()).links) == 6
