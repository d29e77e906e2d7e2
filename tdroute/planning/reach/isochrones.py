"""Polygons around the road that can be driven in given times."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from shapely.geometry import mapping

from tdroute.formats.output.antimeridian import cut_area
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.errors import InvalidInput
from tdroute.planning.reach.reachable import Reach, Stretches
from tdroute.solver.geometry.lines import METRES_PER_DEGREE
from tdroute.solver.geometry.longitudes import unwrapped_points

_MARGIN_METRES = 30  # beside and beyond a driven road
_BRIDGED_METRES = 100  # half the widest gap between driven roads that is closed
_TOLERANCE_METRES = 5


def isochrones(reach: Reach, budgets: Sequence[float]) -> dict[str, Any]:
    """GeoJSON with the largest area first, so that a map draws the smaller ones on top."""
    roads = reach.traffic.roads
    if not roads.shapes.has_lines:
        raise InvalidInput("isochrones need coordinates, and the network has none; ask what is reachable instead")
    metres = np.array([math.cos(math.radians(np.median(roads.shapes.lines.lat))), 1]) * METRES_PER_DEGREE
    features, area = [], shapely.Polygon()
    for budget in sorted(set(budgets)):
        stretches = reach.stretches(budget)
        area = shapely.union(area, _area(roads, stretches, metres))
        in_degrees = shapely.set_precision(cut_area(shapely.transform(area, lambda points: points / metres)), 1e-6)
        geometry = _listed(mapping(shapely.orient_polygons(in_degrees)))
        features.append({"type": "Feature", "properties": {"seconds": budget}, "geometry": geometry})
    return {"type": "FeatureCollection", "features": features[::-1]}


def _area(roads: Roads, stretches: Stretches, metres: np.ndarray) -> Any:
    """In metres east and north."""

    def lines(links: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        drawn = roads.shapes.is_drawn[links]
        found = roads.shapes.stretches(links[drawn], starts[drawn], ends[drawn]) if drawn.any() else np.empty(0, object)
        return shapely.transform(found, lambda points: unwrapped_points(points, roads.shapes.lines.lon[0]) * metres)

    # Both directions of a street have one shape, and buffering is the slow part.
    driven = shapely.normalize(shapely.simplify(lines(*stretches), _TOLERANCE_METRES))
    driven = driven[np.unique(shapely.to_wkb(driven).astype(bytes), return_index=True)[1]] if len(driven) else driven
    wide = shapely.union_all(shapely.buffer(driven, _BRIDGED_METRES + _MARGIN_METRES, quad_segs=3))
    area = shapely.buffer(wide, -_BRIDGED_METRES, quad_segs=3)

    # A hole is only a block between streets, unless it holds a road that is out of reach.
    others = np.setdiff1d(roads.links.driven, stretches.link[(stretches.start == 0) & (stretches.end == 1)])
    middle = np.full(len(others), 0.5)
    beyond = shapely.STRtree(shapely.get_point(lines(others, middle, middle), 0))
    polygons = [
        shapely.Polygon(
            part.exterior, [ring for ring in part.interiors if len(beyond.query(shapely.Polygon(ring), "contains"))]
        )
        for part in shapely.get_parts(area)
        if not part.is_empty
    ]
    return shapely.simplify(shapely.union_all(polygons), _TOLERANCE_METRES) if polygons else shapely.Polygon()


def _listed(geometry: Any) -> Any:
    """With lists in place of tuples, as JSON would give it back."""
    if isinstance(geometry, dict):
        return {key: _listed(value) for key, value in geometry.items()}
    return [_listed(item) for item in geometry] if isinstance(geometry, tuple | list) else geometry
