"""The cost layers that come from curves: the typical week and dated forecasts."""

from collections.abc import Iterator
from zoneinfo import ZoneInfo

import numpy as np

from tdroute.model.arrays import Curves, Floats, Floats32, Ints
from tdroute.model.times import DAY, WEEK, wall_seconds
from tdroute.solver.compiled import kernel


def local_days(instants: Ints, zone: ZoneInfo) -> Iterator[tuple[Ints, Floats]]:
    """Split sorted instants by local day: their positions, and their seconds since Monday 00:00."""
    wall = wall_seconds(instants, zone)
    for day in np.unique(wall // DAY):
        rows = np.flatnonzero(wall // DAY == day)
        yield rows, wall[rows] % WEEK


def paint(table: Floats32, rows: Ints, times: Floats, curves: Curves, column_of_link: Ints) -> None:
    """Overwrite `table[rows]` with each curve's value at `times`, where the curve covers them."""
    _paint(table, rows, times, column_of_link[curves.link], curves.first, curves.seconds, curves.travel_time)


@kernel
def _paint(
    table: Floats32, rows: Ints, times: Floats, columns: Ints, first: Ints, seconds: Floats, values: Floats32
) -> None:
    for curve in range(len(columns)):
        point, last = first[curve], first[curve + 1] - 1
        for index in range(len(times)):
            time = times[index]
            if not seconds[first[curve]] <= time <= seconds[last]:
                continue
            if time < seconds[point]:  # the clock was set back
                point = first[curve]
            while point < last and seconds[point + 1] <= time:
                point += 1
            value = np.float64(values[point])
            if point < last:
                value += (values[point + 1] - value) * (time - seconds[point]) / (seconds[point + 1] - seconds[point])
            table[rows[index], columns[curve]] = value
