"""The files that the second release was given: a small town on the equator, its fleet and its feeds."""

import json
from datetime import UTC, datetime, timedelta

# Nodes 1 to 4 are the north row from west to east, and 5 to 8 the south row. Each block is 556 m long.
PLACES = {1 + index: (10 + 0.005 * (index % 4), 0.01 - 0.005 * (index // 4)) for index in range(8)}
WAYS = {
    10: ((1, 2, 3, 4), {"highway": "primary", "name": "High Street", "maxspeed": "60"}),
    11: ((5, 6, 7, 8), {"highway": "tertiary", "name": "Low Street"}),
    12: ((1, 5), {"highway": "residential", "name": "West Lane", "access": "destination"}),
    13: ((2, 6), {"highway": "tertiary", "name": "School Lane", "access:conditional": "no @ (Mo-Fr 07:30-08:30)"}),
    14: ((3, 7), {"highway": "tertiary", "name": "Mill Lane", "maxspeed:conditional": "20 @ (22:00-06:00)"}),
    15: ((4, 8), {"highway": "secondary", "name": "East Lane", "tunnel": "yes"}),
}
RESTRICTIONS = [
    ([("way", 14, "from"), ("node", 3, "via"), ("way", 10, "to")], "restriction:conditional", "no_left_turn @ (Mo-Fr)"),
    ([("way", 10, "from"), ("way", 15, "via"), ("way", 11, "to")], "restriction", "no_u_turn"),
]
SEGMENTS = """segment_id,geometry,length_m
low east,"LINESTRING (10.001 0.005, 10.009 0.005)",890
mill south,"LINESTRING (10.01 0.01, 10.01 0.005)",556
"""
FIRST_DAY = datetime(2026, 2, 24, tzinfo=UTC)


def _tags(tags):
    return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())


def streets():
    lines = [f'<node id="{node}" lon="{lon:.3f}" lat="{lat:.3f}"/>' for node, (lon, lat) in PLACES.items()]
    for way, (nodes, tags) in WAYS.items():
        references = "".join(f'<nd ref="{node}"/>' for node in nodes)
        lines.append(f'<way id="{way}">{references}{_tags(tags)}</way>')
    for number, (members, key, value) in enumerate(RESTRICTIONS, 1):
        listed = "".join('<member type="{}" ref="{}" role="{}"/>'.format(*member) for member in members)
        lines.append(f'<relation id="{number}">{listed}{_tags({"type": "restriction", key: value})}</relation>')
    return f'<osm version="0.6">{"".join(lines)}</osm>'


def positions():
    """Two vans drive High Street eastwards every second hour for eight days, at half speed in the morning."""
    rows = ["vehicle_id,observed_at,lon,lat,heading,speed_kmh,trip_id"]
    for trip in range(8 * 12):
        start = FIRST_DAY + timedelta(hours=2 * trip, seconds=trip % 7)
        seconds_apart = 24 if start.hour in (6, 8) else 12
        for step in range(10):
            at, lon = start + timedelta(seconds=step * seconds_apart), 10.0003 + 0.0016 * step
            rows.append(f"van {trip % 2},{at.isoformat()},{lon:.4f},0.01,90,{640 // seconds_apart},{trip}")
    return "\n".join(rows)


def layer():
    """Three roads in a row, whose features have numbers that the release did not keep."""
    features = [
        {
            "type": "Feature",
            "id": number,
            "properties": {"name": name, "speed_kmh": 50, "oneway": "yes"},
            "geometry": {"type": "LineString", "coordinates": [PLACES[1 + index], PLACES[2 + index]]},
        }
        for index, (number, name) in enumerate([(3, "First"), (1, "Second"), (2, "Third")])
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})
