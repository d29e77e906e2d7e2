"""Travel times over the clock."""

from collections.abc import Sequence
from datetime import datetime, tzinfo
from typing import Any

import numpy as np

from tdroute.formats.output.pictures import canvas
from tdroute.formats.output.writing import FilePath
from tdroute.model.answers.results import Departures

Series = Sequence[tuple[datetime, float]]


def draw_departures(departures: Departures, zone: tzinfo, path: FilePath) -> None:
    best = departures.best
    with canvas.figure(path) as figure:
        axes = figure.subplots()
        times, minutes = zip(*((route.depart_at, route.travel_time / 60) for route in departures.routes), strict=True)
        axes.plot(times, minutes, ".-", color=canvas.BLUE, label=f"fastest trip ({best.mode})")
        label = f"best: {best.depart_at:%H:%M}, {best.travel_time / 60:.1f} min"
        axes.plot(best.depart_at, best.travel_time / 60, "D", color=canvas.VERMILION, label=label)
        axes.set(title=f"From {best.nodes[0]} to {best.nodes[-1]}", ylabel="travel time (min)")
        _finish(axes, "departure", zone, max(minutes))


def draw_link(
    link: str, measured: Series, typical: Series, forecast: Series, as_of: datetime, zone: tzinfo, path: FilePath
) -> None:
    with canvas.figure(path) as figure:
        axes = figure.subplots()
        for series, style, colour, label in (
            (measured, ".", canvas.GREY, "measured"),
            (typical, "--", canvas.ORANGE, "typical week or dated forecast"),
            (forecast, "-", canvas.BLUE, f"forecast as of {as_of:%H:%M}"),
        ):
            if series:
                axes.plot(*zip(*series, strict=True), style, color=colour, label=label)
        axes.axvline(as_of, color="black", linewidth=0.7)
        axes.set(title=f"Link {link}", ylabel="travel time (s)", xlim=(typical[0][0], typical[-1][0]))
        values = np.array([value for _, value in (*measured, *typical, *forecast)])
        _finish(axes, "entry", zone, values[np.isfinite(values)].max())


def _finish(axes: Any, what: str, zone: tzinfo, highest: float) -> None:
    from matplotlib import dates

    locator: Any = dates.AutoDateLocator(tz=zone)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))  # type: ignore[no-untyped-call]
    axes.set(xlabel=f"time of {what} ({zone})", ylim=(0, 1.1 * highest or 1))
    axes.grid()
    axes.figure.legend(loc="outside lower center", ncols=3)
