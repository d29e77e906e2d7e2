"""Polygons around the road that can be driven in given times or distances."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from tdroute.formats.output.antimeridian import cut_area
from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Horizon, Loaded
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.arrays import Floats, Ints
from tdroute.model.cancellation import stop_if_cancelled
from tdroute.model.errors import InvalidInput
from tdroute.planning.reach.reachable import Reach, Stretches
from tdroute.planning.routes.sites import Site
from tdroute.solver.costs.building import closures_of, constant_costs, with_incidents
from tdroute.solver.costs.cost_function import Costs
from tdroute.solver.geometry import lines
from tdroute.solver.geometry.longitudes import unwrapped_points

_MARGIN_METRES = 30  # beside and beyond a driven road
_BRIDGED_METRES = 100  # half the widest gap between driven roads that is closed
_TOLERANCE_METRES = 5
_ROUNDING_METRES = 0.25  # so that an area still holds the last one once both have six decimals
_LINES_AT_ONCE = 2000  # about 0.1 s of work
_METRES_A_SECOND = 10  # any speed would do, but the searches are tuned for the seconds of real links


def isochrones(reach: Reach, budgets: Sequence[float]) -> dict[str, Any]:
    return _contours(reach, "seconds", budgets, reach.stretches)


def isodistances(
    traffic: Traffic, site: Site, time: float, backward: bool, distances_m: Sequence[float]
) -> dict[str, Any]:
    """By the shortest legal route. Of the traffic, only what is closed at `time` counts."""
    reach = Reach(traffic, Horizon(Loaded(_lengths_as_costs(traffic, time)), time, backward), site, time, backward)
    return _contours(reach, "metres", distances_m, lambda metres: reach.stretches(metres / _METRES_A_SECOND))


def _lengths_as_costs(traffic: Traffic, time: float) -> Costs:
    roads, shapes = traffic.roads, traffic.roads.shapes
    metres = np.where(np.isnan(shapes.length_m) & shapes.is_drawn, shapes.drawn_m, shapes.length_m)
    if np.isnan(metres[roads.links.driven]).any():
        raise InvalidInput(f"{roads.title} has links with no length and no coordinates; ask by time instead")

    # The parts of a link share its column. A gate's column has no length.
    by_column = np.bincount(roads.topology.link_column[roads.links.driven], metres[roads.links.driven])
    seconds = np.pad(by_column, (0, roads.column_count - len(by_column))) / _METRES_A_SECOND
    columns, spans = traffic.closed_at(time, "anticipatory")
    closures = replace(closures_of(columns), span=spans)
    without_turn_times = roads.topology.steps._replace(delay=np.zeros_like(roads.topology.steps.delay))
    return with_incidents(constant_costs(seconds, without_turn_times), closures)


def _contours(
    reach: Reach, unit: str, budgets: Sequence[float], within: Callable[[float], Stretches]
) -> dict[str, Any]:
    """GeoJSON with the largest area first, so that a map draws the smaller ones on top."""
    area, features = _GrowingArea(reach.traffic.roads, _latitude(reach)), []
    for budget in sorted(set(budgets)):
        stop_if_cancelled()
        area.include(within(budget))
        features.append({"type": "Feature", "properties": {unit: budget}, "geometry": area.as_geojson()})
    return {"type": "FeatureCollection", "features": features[::-1]}


def _latitude(reach: Reach) -> float:
    shapes, site = reach.traffic.roads.shapes, reach.site
    if not shapes.has_lines:
        raise InvalidInput("isochrones need coordinates, and the network has none; ask what is reachable instead")
    own = site.snap.lat if site.snap else shapes.node_points[site.node, 1]
    return float(np.median(shapes.lines.lat) if np.isnan(own) else own)


class _GrowingArea:
    """Joining the widened roads is the slow part, so each contour adds only its own to those of the last one.

    Shapes are in metres east and north.
    """

    def __init__(self, roads: Roads, latitude: float) -> None:
        self._roads = roads
        self._metres = np.array([math.cos(math.radians(latitude)), 1]) * lines.METRES_PER_DEGREE
        self._whole_links: Ints = np.empty(0, np.int64)
        self._widened: Any = shapely.Polygon()
        self._area: Any = shapely.Polygon()
        self._in_degrees: Any = shapely.Polygon()

    def include(self, stretches: Stretches) -> None:
        """They hold all the earlier ones."""
        links, starts, ends = stretches
        is_new = self._roads.shapes.is_drawn[links] & ~np.isin(links, self._whole_links)
        if not is_new.any():
            return
        self._whole_links = links[(starts == 0) & (ends == 1)]
        self._widen(self._roads.shapes.stretches(links[is_new], starts[is_new], ends[is_new]))
        narrowed = shapely.buffer(self._widened, -_BRIDGED_METRES, quad_segs=3)
        filled = shapely.union_all([self._without_blocks(part) for part in shapely.get_parts(narrowed)])
        last = shapely.buffer(self._area, _ROUNDING_METRES, join_style="mitre")
        self._area = shapely.union(last, shapely.simplify(filled, _TOLERANCE_METRES))
        in_degrees = shapely.transform(self._area, lambda points: points / self._metres)
        self._in_degrees = shapely.orient_polygons(shapely.set_precision(cut_area(in_degrees), 1e-6))

    def as_geojson(self) -> dict[str, Any]:
        """With lists in place of tuples, as JSON would give it back."""
        polygons = [
            [shapely.get_coordinates(ring).tolist() for ring in shapely.get_rings(part)]
            for part in shapely.get_parts(self._in_degrees)
        ]
        if isinstance(self._in_degrees, shapely.MultiPolygon):
            return {"type": "MultiPolygon", "coordinates": polygons}
        return {"type": "Polygon", "coordinates": polygons[0] if polygons else []}

    def _in_metres(self, points: Floats) -> Floats:
        return unwrapped_points(points, self._roads.shapes.lines.lon[0]) * self._metres

    def _widen(self, driven: Any) -> None:
        driven = shapely.transform(driven, self._in_metres)
        driven = shapely.normalize(shapely.simplify(driven, _TOLERANCE_METRES, preserve_topology=False))
        # Both directions of a street have one shape.
        driven = driven[np.unique(shapely.to_wkb(driven).astype(bytes), return_index=True)[1]]
        west_to_east, strips = driven[shapely.bounds(driven)[:, 0].argsort()], []
        for start in range(0, len(driven), _LINES_AT_ONCE):
            stop_if_cancelled()
            strip = west_to_east[start : start + _LINES_AT_ONCE]
            strips.append(shapely.union_all(shapely.buffer(strip, _BRIDGED_METRES + _MARGIN_METRES, quad_segs=3)))
        self._widened = shapely.union_all([self._widened, *strips])

    def _without_blocks(self, part: Any) -> Any:
        """A hole is only a block between streets, unless it holds a road that is out of reach."""
        if not shapely.get_num_interior_rings(part):
            return part
        near = self._roads.road_index.links_within(*np.array(part.bounds) / np.tile(self._metres, 2))
        others = np.setdiff1d(near, self._whole_links)
        half = np.full(len(others), 0.5)
        points, first = lines.cut(self._roads.shapes.lines, others, half, half)
        middles = shapely.STRtree(np.asarray(shapely.points(self._in_metres(points[first[:-1]]))))
        holes = shapely.get_rings(part)[1:]
        return shapely.Polygon(part.exterior, holes[np.unique(middles.query(shapely.polygons(holes), "contains")[0])])
