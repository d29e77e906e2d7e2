"""Link times from trips of which only the ends and the duration are known.

A trip is taken to follow the fastest path. Its time is a constant, plus each link's time multiplied by some effects:
those of the link's class, of its cells on the map and of the link itself, and those of the hour. A ridge keeps an
effect near 1 unless many trips agree on it. The constants were tuned on San Francisco's fares before 28 May 2008.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tdroute.forecast.inference import Streets
from tdroute.forecast.models import PROFILE_SECONDS
from tdroute.model.arrays import Bools, Floats, Ints
from tdroute.model.clock.times import WEEK
from tdroute.solver.geometry.lines import METRES_PER_DEGREE

LEAST_TRIPS = 5
_WIDE_CELL_METRES, _CELL_METRES = 2000, 500
_CELLS_AROUND = 2  # wide cells from the nearest trip; the roads farther out learn nothing
_SMOOTH_SECONDS = 20  # the loss is the absolute error beyond this
_SWEEPS = 25
_RIDGE = {"all": 2.0, "class": 500.0, "wide cell": 2000.0, "cell": 1500.0, "link": 500.0}
_HOUR_RIDGE, _CONSTANT_RIDGE = 2000.0, 0.05
_WORST_RATIO = 5  # to the usual ratio of a trip's time to its path's; such a trip went another way, or waited


class Paths(NamedTuple):
    seconds: Floats  # by trip
    week_seconds: Floats  # half-way through it
    # By link of a path:
    trip: Ints
    link: Ints
    share: Floats


Router = Callable[[Floats | None], Paths]  # on these seconds by link, or else on free flow with its turns


class Effects(NamedTuple):
    by_link: Floats  # NaN where nothing was learned
    by_time: Floats  # by point of the week, with the first again at the end
    trips: int


def fit(streets: Streets, route: Router, means: Floats, weeks: Floats, is_measured: Bools) -> Effects | None:
    """Factors on what is known, which is each link's mean time and each class's week. None with too few trips."""
    paths = route(None)
    effects = _fitted(streets, paths, means, weeks, is_measured)
    if effects is None:
        return None
    # A learned link has no estimates for its turns, so the paths change.
    paths = route(means * np.nan_to_num(effects.by_link, nan=1.0))
    return _fitted(streets, paths, means, weeks, is_measured)


def _fitted(streets: Streets, paths: Paths, means: Floats, weeks: Floats, is_measured: Bools) -> Effects | None:
    count = len(paths.seconds)
    point = np.round(paths.week_seconds / PROFILE_SECONDS).astype(np.int64)
    known = paths.share * means[paths.link] * weeks[streets.kind[paths.link], point[paths.trip]]
    ratio = paths.seconds / np.maximum(_sums(paths.trip, known, count), 1)
    is_usual = np.abs(np.log(ratio / np.median(ratio))) < np.log(_WORST_RATIO) if count else np.zeros(0, np.bool_)
    is_free = ~is_measured[paths.link] & is_usual[paths.trip]
    if is_usual.sum() < LEAST_TRIPS or not is_free.any():
        return None
    fixed = _sums(paths.trip, known * is_measured[paths.link], count)
    trip, link, seconds = paths.trip[is_free], paths.link[is_free], known[is_free]
    groups, hours = _groups(streets), _hours(paths.week_seconds)
    members = {name: group[link] for name, group in groups.items()}
    of_links = {name: np.zeros(group.max() + 1) for name, group in groups.items()}
    of_hours = [np.zeros(hour.max() + 1) for hour in _hours(np.arange(0.0, WEEK, 3600))]
    constant = 0.0
    by_hour = np.ones(count)
    driving = _sums(trip, seconds, count)

    def residuals() -> tuple[Floats, Floats]:
        """With the weights under which squares come to the smooth absolute loss."""
        errors = paths.seconds - constant - fixed - by_hour * driving
        return errors, is_usual / np.hypot(errors, _SMOOTH_SECONDS)

    for _ in range(_SWEEPS):
        for name, effects in of_links.items():
            errors, weights = residuals()
            # A trip has many members of a group, and each moves as if all the others moved with it.
            slope = _sums(members[name], seconds * (weights * by_hour * errors)[trip], len(effects))
            curvature = _sums(members[name], seconds * (weights * by_hour**2 * driving)[trip], len(effects))
            seconds = seconds * _improve(effects, slope, curvature, _RIDGE[name])[members[name]]
            driving = _sums(trip, seconds, count)
        for effects, hour in zip(of_hours, hours, strict=True):
            errors, weights = residuals()
            planned = by_hour * driving
            slope = _sums(hour, weights * planned * errors, len(effects))
            curvature = _sums(hour, weights * planned * planned, len(effects))
            by_hour = by_hour * _improve(effects, slope, curvature, _HOUR_RIDGE)[hour]
        constant, scale = _constant_and_scale(constant, by_hour * driving, *residuals())
        of_links["all"] += np.log(scale)
        seconds, driving = seconds * scale, driving * scale

    by_link = np.exp(sum(effects[groups[name]] for name, effects in of_links.items()))
    is_learned = _near(streets, link) & ~is_measured
    return Effects(np.where(is_learned, by_link, np.nan), _through_the_week(of_hours), int(is_usual.sum()))


def _through_the_week(of_hours: list[Floats]) -> Floats:
    """The factor at each point of the week. One between two hours has half of the effects of each."""
    points = np.arange(0.0, WEEK + 1, PROFILE_SECONDS)
    total = np.zeros(len(points))
    for shift in (-1, 1):
        for effects, hour in zip(of_hours, _hours((points + shift) % WEEK), strict=True):
            total += effects[hour] / 2
    return np.exp(total)


def _sums(groups: Ints, values: Floats, count: int) -> Floats:
    return np.asarray(np.bincount(groups, values, count), np.float64)


def _improve(effects: Floats, slope: Floats, curvature: Floats, ridge: float) -> Floats:
    """Take a Newton step on the logarithms, in place, and return it as factors."""
    step = np.clip((slope - ridge * effects) / (curvature + ridge), -0.5, 0.5)
    effects += step
    return np.asarray(np.exp(step))


def _constant_and_scale(constant: float, planned: Floats, errors: Floats, weights: Floats) -> tuple[float, float]:
    """The two stand in for each other, so they move together. Trips of one length put all their time on the links."""
    terms = np.column_stack((np.ones(len(planned)), planned))
    normal = terms.T * weights @ terms + np.diag((_CONSTANT_RIDGE, 1.0))
    shift, growth = np.linalg.solve(normal, terms.T * weights @ errors - (_CONSTANT_RIDGE * constant, 0))
    return (constant + shift, max(1 + growth, 0.5)) if constant + shift > 0 else (0.0, 1.0)


def _hours(week_seconds: Floats) -> list[Ints]:
    """The hour of any day, that of a working day or a weekend's, and the three hours of the week."""
    hour = (week_seconds // 3600).astype(np.int64) % (7 * 24)
    return [hour % 24, hour % 24 + 24 * (hour >= 5 * 24), hour // 3]


def _cells(streets: Streets, metres: float) -> Ints:
    """As numbers that differ by 1 to the north, and by 2**20 to the east."""
    east, north = np.floor(streets.middle * METRES_PER_DEGREE / metres).astype(np.int64).T[[0, -1]]
    return np.asarray((east << 20) + north)


def _groups(streets: Streets) -> dict[str, Ints]:
    _, wide = np.unique(_cells(streets, _WIDE_CELL_METRES), return_inverse=True)
    _, narrow = np.unique(_cells(streets, _CELL_METRES), return_inverse=True)
    links = np.arange(len(streets.kind))
    return {"all": np.zeros_like(links), "class": streets.kind, "wide cell": wide, "cell": narrow, "link": links}


def _near(streets: Streets, driven: Ints) -> Bools:
    cells = _cells(streets, _WIDE_CELL_METRES)
    steps = np.arange(-_CELLS_AROUND, _CELLS_AROUND + 1)
    around = (steps[:, None] << 20) + steps
    return np.isin(cells, np.unique(cells[driven])[:, None] + around.ravel())
