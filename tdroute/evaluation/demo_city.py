"""A small made-up city whose motorway jams in the rush hours."""

import math

import polars as pl

from tdroute.model.times import clock_text

COLUMNS, ROWS = 21, 9
MOTORWAY_ROW = 4
ORIGIN, DESTINATION = "west", "east"
_BLOCK_METRES = 800
_DEGREES_PER_METRE = 1 / 111_320  # the city lies on the equator
_ZONES = {
    (0, MOTORWAY_ROW): ORIGIN,
    (COLUMNS - 1, MOTORWAY_ROW): DESTINATION,
    (COLUMNS // 2, ROWS - 1): "north",
    (COLUMNS // 2, 0): "south",
    (COLUMNS // 2, MOTORWAY_ROW): "centre",
}
_SPEED_KMH = {"motorway": 100, "ring": 80, "street": 30}
_RAMP_EVERY = 10


def _node(column: int, row: int) -> str:
    return _ZONES.get((column, row), f"{chr(ord('a') + row)}{column + 1}")


def _road_class(column: int, row: int, is_east_west: bool) -> str | None:
    if is_east_west:
        return "motorway" if row == MOTORWAY_ROW else "ring" if row in (0, ROWS - 1) else "street"
    if column in (0, COLUMNS - 1):
        return "ring"
    meets_motorway = row in (MOTORWAY_ROW - 1, MOTORWAY_ROW)
    return None if meets_motorway and column % _RAMP_EVERY else "street"


def _slowdown(road_class: str, column: int, seconds: int) -> float:
    """The factor on free flow. The motorway's eastern half is the bottleneck."""
    peak = sum(math.exp(-(((seconds - hour * 3600) / 900) ** 2)) for hour in (8, 17))
    height = {"motorway": 12 if column >= COLUMNS // 2 else 2, "ring": 0.1, "street": 1.2}[road_class]
    return 1 + height * peak


def tables() -> dict[str, pl.DataFrame]:
    spacing = _BLOCK_METRES * _DEGREES_PER_METRE
    nodes = [
        (_node(column, row), round(column * spacing, 6), round(row * spacing, 6), (column, row) in _ZONES)
        for column in range(COLUMNS)
        for row in range(ROWS)
    ]
    times = [hour * 3600 + minute * 60 for hour in (8, 17) for minute in range(-60, 61, 5)]
    links, costs = [], []
    for column in range(COLUMNS):
        for row in range(ROWS):
            for to_column, to_row in ((column + 1, row), (column, row + 1)):
                road_class = _road_class(column, row, to_row == row)
                if road_class is None or to_column == COLUMNS or to_row == ROWS:
                    continue
                seconds = _BLOCK_METRES * 3.6 / _SPEED_KMH[road_class]
                ends = (_node(column, row), _node(to_column, to_row))
                for tail, head in (ends, ends[::-1]):
                    link = f"{tail}-{head}"
                    links.append((link, tail, head, round(seconds, 1), _BLOCK_METRES, road_class))
                    costs += [
                        (link, clock_text(t), round(seconds * _slowdown(road_class, column, t), 1)) for t in times
                    ]
    link_columns = ["link_id", "from_node", "to_node", "travel_time", "length_m", "road_class"]
    return {
        "nodes": pl.DataFrame(nodes, ["node_id", "lon", "lat", "zone"], orient="row"),
        "links": pl.DataFrame(links, link_columns, orient="row"),
        "costs": pl.DataFrame(costs, ["link_id", "time", "travel_time"], orient="row"),
    }
