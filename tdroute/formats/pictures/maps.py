"""Trees and routes on the map."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tdroute.formats.features import Shapes
from tdroute.formats.geometry import Point
from tdroute.formats.pictures import canvas
from tdroute.formats.writing import FilePath
from tdroute.model.results import Route, Tree


def draw_tree(tree: Tree, routes: Sequence[Route], shapes: Shapes, path: FilePath) -> None:
    shapes.require("a map")
    with canvas.figure(path, 9, 7) as figure:
        from matplotlib.collections import LineCollection

        axes, width = figure.subplots(), min(max(60 / math.sqrt(len(shapes.lines)), 0.6), 2.5)
        axes.add_collection(LineCollection(list(shapes.lines.values()), colors="#dddddd", linewidths=width / 2))
        rows = [(line, row.agg_cost / 60) for row in tree.values() if (line := shapes.lines.get(row.edge or ""))]
        branches = LineCollection(
            [line for line, _ in rows], array=[minutes for _, minutes in rows], cmap="viridis", linewidths=width
        )
        deepest = max([0.1, *(minutes for _, minutes in rows)])
        shown = min(deepest, 2 * routes[0].travel_time / 60 or deepest) if routes else deepest
        branches.set_clim(0, shown)
        axes.add_collection(branches)
        figure.colorbar(branches, label="travel time (min)", shrink=0.6, extend="max" if shown < deepest else "neither")
        driven: list[Point] = []
        for number, route in enumerate(routes):
            points = [point for link in route.links for point in shapes.lines.get(link, [])]
            driven += points
            label = (f"route, {route.travel_time / 60:.1f} min", "alternatives", None)[min(number, 2)]
            style = {"linestyle": ":" if number else "-", "linewidth": width + 1.5}
            axes.plot(*zip(*points, strict=True), color=canvas.VERMILION, label=label, **style)
        _mark(axes, shapes.points.get(tree.root), "o", f"root {tree.root}")
        for route in routes[:1]:
            _mark(axes, shapes.points.get(route.nodes[-1]), "s", f"destination {route.nodes[-1]}")
        if driven:
            axes.ignore_existing_data_limits = True
            margin = 0.15 * np.ptp(driven, axis=0).max()
            axes.update_datalim([np.min(driven, axis=0) - margin, np.max(driven, axis=0) + margin])
        axes.autoscale()
        axes.set_aspect(1 / max(math.cos(math.radians(sum(axes.get_ylim()) / 2)), 0.1), adjustable="datalim")
        subject = "Route on the fastest-path tree" if routes else "Fastest-path tree"
        title = f"{subject} of {tree.root} at {tree[tree.root].arrive_at:%Y-%m-%d %H:%M}"
        axes.set(title=title, xlabel="longitude (°)", ylabel="latitude (°)")
        if axes.get_legend_handles_labels()[0]:
            figure.legend(loc="outside lower center", ncols=4)


def _mark(axes: Any, point: Point | None, marker: str, label: str) -> None:
    if point:
        axes.plot(*point, marker, color="white", markeredgecolor="black", markersize=9, mew=2, label=label)
