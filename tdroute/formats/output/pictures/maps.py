"""Trees and routes on the map."""

import math
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
from shapely.geometry import shape

from tdroute.formats.output.features import Shapes
from tdroute.formats.output.pictures import canvas
from tdroute.formats.output.writing import FilePath
from tdroute.formats.tables.wkt import Point
from tdroute.model.answers.results import Route, Tree
from tdroute.model.places import as_point


def draw_tree(tree: Tree, routes: Sequence[Route], shapes: Shapes, path: FilePath) -> None:
    shapes.require("a map")
    with canvas.figure(path, 9, 7) as figure:
        from matplotlib.collections import LineCollection

        axes = figure.subplots()
        links_in_view = len(tree.stretches or shapes.lines)
        width = min(max(60 / math.sqrt(links_in_view), 0.6), 2.5)
        axes.add_collection(LineCollection(list(shapes.lines.values()), colors="#dddddd", linewidths=width / 2))
        rows = [(line, row.agg_cost / 60) for row in tree.values() if (line := shapes.lines.get(row.edge or ""))]
        branches = LineCollection(
            [line for line, _ in rows], array=[minutes for _, minutes in rows], cmap="viridis", linewidths=width
        )
        fringe = [line for stretch in tree.stretches if (line := shapes.cut(stretch))]
        axes.add_collection(LineCollection(fringe, colors=canvas.GREY, linewidths=width))
        deepest = max([0.1, *(minutes for _, minutes in rows)])
        shown = min(deepest, 2 * routes[0].travel_time / 60 or deepest) if routes else deepest
        branches.set_clim(0, shown)
        axes.add_collection(branches)
        figure.colorbar(branches, label="travel time (min)", shrink=0.6, extend="max" if shown < deepest else "neither")
        driven: list[Point] = []
        for number, route in enumerate(routes):
            points = route.geometry or [point for link in route.links for point in shapes.lines.get(link, [])]
            driven += points
            label = (f"route, {route.travel_time / 60:.1f} min", "alternatives", None)[min(number, 2)]
            style = {"linestyle": ":" if number else "-", "linewidth": width + 1.5}
            axes.plot(*zip(*points, strict=True), color=canvas.VERMILION, label=label, **style)
        point = None if tree.root in shapes.points else as_point(tree.root)
        _mark(axes, (point.lon, point.lat) if point else shapes.points.get(tree.root), "o", f"root {tree.root}")
        if routes:
            best = routes[0]
            _mark(axes, best.geometry[-1] if best.geometry else shapes.points.get(best.nodes[-1]), "s", "destination")
        reached = [point for line, _ in rows for point in line] if tree.stretches else []
        if in_view := driven or reached:
            axes.ignore_existing_data_limits = True
            margin = 0.15 * np.ptp(in_view, axis=0).max()
            axes.update_datalim([np.min(in_view, axis=0) - margin, np.max(in_view, axis=0) + margin])
        subject = "Route on the fastest-path tree" if routes else "Fastest-path tree"
        moments = [route.depart_at for route in routes] + [row.arrive_at for row in islice(tree.values(), 1)]
        title = f"{subject} {'to' if _leads_to_its_root(tree) else 'of'} {tree.root}"
        _finish(axes, f"{title} at {moments[0]:%Y-%m-%d %H:%M}" if moments else title)


def _leads_to_its_root(tree: Tree) -> bool:
    """The farthest node of such a tree is left before the nearest."""
    nodes = list(tree.values())
    return bool(nodes) and nodes[-1].arrive_at < nodes[0].arrive_at


def draw_areas(collection: dict[str, Any], shapes: Shapes, path: FilePath) -> None:
    with canvas.figure(path, 9, 7) as figure:
        from matplotlib import colormaps
        from matplotlib.collections import LineCollection
        from shapely.plotting import plot_polygon

        axes = figure.subplots()
        areas = collection["features"]
        for area, colour in zip(areas, colormaps["viridis"](np.linspace(0.95, 0.3, len(areas))), strict=True):
            polygon: Any = shape(area["geometry"])
            if not polygon.is_empty:
                label = f"{area['properties']['seconds'] / 60:g} min"
                plot_polygon(polygon, axes, add_points=False, facecolor=colour, edgecolor=colour, label=label)
        roads = LineCollection(list(shapes.lines.values()), colors="#444444", linewidths=0.3, zorder=3)
        axes.add_collection(roads, autolim=False)
        axes.grid(False)
        _finish(axes, "Isochrones")


def draw_matches(routes: Sequence[Route], shapes: Shapes, path: FilePath) -> None:
    with canvas.figure(path, 9, 7) as figure:
        from matplotlib.collections import LineCollection

        axes = figure.subplots()
        traces = [[snap[:2] for snap in route.snaps] for route in routes]
        axes.add_collection(
            LineCollection(list(shapes.lines.values()), colors="#cccccc", linewidths=0.6), autolim=False
        )
        driven = [route.geometry or [] for route in routes]
        axes.add_collection(LineCollection(driven, colors=canvas.VERMILION, linewidths=2, label="matched route"))
        axes.plot(*np.concatenate(traces).T, "o", color="black", markersize=2.5, label="positions")
        for number, trace in enumerate(traces):
            _mark(axes, trace[0], "o", "_" if number else "start")
        axes.grid(False)
        _finish(axes, f"Matched positions from {min(route.depart_at for route in routes):%Y-%m-%d %H:%M}")


def _finish(axes: Any, title: str) -> None:
    axes.autoscale()
    axes.set_aspect(1 / max(math.cos(math.radians(sum(axes.get_ylim()) / 2)), 0.1), adjustable="datalim")
    axes.set(title=title, xlabel="longitude (°)", ylabel="latitude (°)")
    if axes.get_legend_handles_labels()[0]:
        axes.figure.legend(loc="outside lower center", ncols=4)


def _mark(axes: Any, point: Point | None, marker: str, label: str) -> None:
    if point:
        axes.plot(*point, marker, color="white", markeredgecolor="black", markersize=9, mew=2, label=label)
