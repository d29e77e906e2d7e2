"""A link's typical week, and the spread around it, from its measurements.

The constants were tuned on the Aarhus measurements of August 2014; docs/reasons/forecasting.md has the method.
"""

import math
from dataclasses import dataclass

import numpy as np

from tdroute.model.arrays import Floats, Ints
from tdroute.model.clock.times import DAY, WEEK

HISTORY_DAYS = 56
_BIN_SECONDS = 300
_BINS = DAY // _BIN_SECONDS
_POINT_SECONDS = 600
_HALF_LIFE_DAYS = 10
_CLIP_SPREADS = 10
_LEAST_CLIP, _MOST_CLIP = math.log(1.1), math.log(20)
_WEEKDAY_EVIDENCE = 3  # standard errors by which a weekday must differ from its like to get its own curve
_PERIOD_SECONDS = 3 * 3600
_OUTCOMES = 12
_LEAST_SAMPLES = 60


def _bell(width_seconds: float) -> Floats:
    distance = np.minimum(np.arange(_BINS), _BINS - np.arange(_BINS)) * _BIN_SECONDS
    return np.fft.rfft(np.exp(-0.5 * (distance / width_seconds) ** 2)).real


_WIDE = _bell(5400)
_BELLS = [_bell(width) for width in (1200, 700, 350)]
_CLEARLY_BETTER = 0.97


def _pool(by_bin: Floats, bell: Floats) -> Floats:
    """Sum each bin with its neighbours in the day, weighted by distance."""
    return np.fft.irfft(np.fft.rfft(by_bin) * bell, _BINS)


@dataclass(frozen=True)
class Week:
    """Points at seconds since Monday 00:00 on the wall clock."""

    seconds: Ints
    travel_times: Floats

    def at(self, wall: Floats) -> Floats:
        return np.interp(wall, self.seconds, self.travel_times, period=WEEK)


@dataclass(frozen=True)
class Spread:
    """Equally likely factors on the forecast, each with the second of the day from which it holds."""

    seconds: Ints
    factors: Floats
    probabilities: Floats


def typical_week(wall: Floats, measured: Floats, free_flow: float, slice_seconds: int) -> Week:
    """`wall` is in seconds since some Monday at 00:00."""
    nearest_bin = np.round(wall / _BIN_SECONDS).astype(np.int64)
    days, day = np.unique(nearest_bin // _BINS, return_inverse=True)
    cell = day * _BINS + nearest_bin % _BINS
    weekday = days % 7

    def by_cell(values: Floats | None) -> Floats:
        return np.bincount(cell, values, len(days) * _BINS).reshape(-1, _BINS).astype(np.float64)

    counts = by_cell(None)
    seen = np.minimum(counts, 1)  # a bin counts once, however many vehicles reported in it
    logs = np.where(counts, by_cell(np.log(measured)) / np.maximum(counts, 1), np.nan)
    centre, reach = _centre_and_reach(logs, weekday)
    low, high = np.exp(centre - reach).ravel()[cell], np.exp(centre + reach).ravel()[cell]
    values = by_cell(np.clip(measured, low, high)) / np.maximum(counts, 1)

    recency = 0.5 ** (np.arange(len(days))[::-1] / _HALF_LIFE_DAYS)  # a gap in the feed ages nothing
    recency /= recency.mean()
    is_like = (np.arange(7)[:, None] < 5) == (weekday < 5)
    own_day = np.arange(7)[:, None] == weekday
    similarity = np.where(own_day, 1, np.where(is_like, 0.7, 0.005)) * recency

    def mean(weights: Floats, bell: Floats, prior: Floats | float, strength: float) -> Floats:
        total, weight = _pool(weights @ values, bell), _pool(weights @ seen, bell)
        return np.asarray((total + strength * prior) / (weight + strength))

    bell = _best_bell(values, seen, weekday)
    rough = mean(similarity, _WIDE, free_flow, 0.02)
    week = mean(similarity, bell, rough, 0.5)
    own = mean(own_day * recency, bell, week, 0.1)
    week += (own - week) * _weekday_trust(values, seen, own, week, weekday, bell)
    week = quiet_where_unmeasured(week, _pool(seen.sum(axis=0), _BELLS[0]))

    step = math.lcm(slice_seconds, _POINT_SECONDS) if slice_seconds <= _BIN_SECONDS else slice_seconds
    seconds = np.arange(0, WEEK, step)
    travel_times = np.interp(seconds, np.arange(0, WEEK, _BIN_SECONDS), week.ravel(), period=WEEK)
    return Week(seconds, _keep_fifo(np.maximum(travel_times, 0), step))


def quiet_where_unmeasured(curves: Floats, evidence: Floats) -> Floats:
    """Keep a rush hour out of the hours that nothing is known of: they get at most a curve's quiet level.

    `curves` is [curve, time], and a time counts as measured where its `evidence` reaches 1.
    """
    known = np.clip(evidence, 0, 1)
    if not (known == 1).any():
        return curves
    quiet = np.quantile(curves[:, known == 1], 0.1, axis=1, keepdims=True)
    return np.asarray(known * curves + (1 - known) * np.minimum(curves, quiet))


def _best_bell(values: Floats, seen: Floats, weekday: Ints) -> Floats:
    """The widest smoothing, unless a narrower one predicts each day clearly better from the days like it."""
    others = ((weekday[:, None] < 5) == (weekday < 5)) & ~np.eye(len(weekday), dtype=np.bool_)
    totals, weights = others @ values, others @ seen
    best, least = _BELLS[0], math.inf
    for bell in _BELLS:
        predicted = _pool(totals, bell) / np.maximum(_pool(weights, bell), 1e-6)
        error = float((seen * (values - predicted) ** 2).sum())
        if error < least * _CLEARLY_BETTER:
            best, least = bell, error
    return best


def _median(values: Floats) -> Floats:
    """Down the columns, ignoring NaN. NumPy's nanmedian takes ten times as long."""
    ordered = np.sort(values, axis=0)
    count = np.maximum((~np.isnan(values)).sum(axis=0), 1)
    columns = np.arange(values.shape[1])
    return np.asarray((ordered[(count - 1) // 2, columns] + ordered[count // 2, columns]) / 2)


def _nearby_median(values: Floats) -> Floats:
    """Per bin, the median over all days and the bins beside it."""
    return _median(np.concatenate([np.roll(values, shift, axis=1) for shift in (-2, -1, 0, 1, 2)]))


def _centre_and_reach(logs: Floats, weekday: Ints) -> tuple[Floats, Floats]:
    """Per day and bin, the usual log travel time and how far from it a value still counts in full."""
    centre, reach = np.empty_like(logs), np.empty_like(logs)
    for alike in (weekday < 5, weekday >= 5):
        if alike.any():
            centre[alike] = _nearby_median(logs[alike])
            spread = _nearby_median(np.abs(logs[alike] - centre[alike]))
            spread = np.fmax(spread, _median(spread[:, None]))
            reach[alike] = np.clip(_CLIP_SPREADS * spread, _LEAST_CLIP, _MOST_CLIP)
    for name in range(7):  # what happens on every Friday is no outlier
        same = weekday == name
        if same.sum() > 1:
            filled = np.where(np.isnan(logs[same]), centre[same], logs[same]) - centre[same]
            lean = np.sort(filled, axis=0)[[(same.sum() - 1) // 2, same.sum() // 2]]
            reach[same] += np.maximum(lean[0], 0) + np.maximum(-lean[1], 0)
    return centre, reach


def _weekday_trust(values: Floats, seen: Floats, own: Floats, pooled: Floats, weekday: Ints, bell: Floats) -> Floats:
    """From 0 to 1: how clearly each weekday differs from the pooled curve, week after week."""
    weight = np.maximum(_pool(seen, bell), 0)
    by_day = (_pool(values, bell) + 0.01 * own[weekday]) / (weight + 0.01)
    has_data = np.minimum(weight, 1)
    of_weekday = np.arange(7)[:, None] == weekday
    weeks = of_weekday @ has_data
    scatter = of_weekday @ (has_data * (by_day - own[weekday]) ** 2)
    variance = scatter / np.maximum(weeks - 1, 1e-9)
    for alike in (slice(0, 5), slice(5, 7)):  # two or three weeks can agree by chance
        overall = scatter[alike].sum(axis=0) / np.maximum(np.maximum(weeks[alike] - 1, 0).sum(axis=0), 1e-9)
        variance[alike] = np.maximum(variance[alike], overall)
    noise = _WEEKDAY_EVIDENCE**2 * variance / np.maximum(weeks, 1)
    trust = np.clip(1 - noise / ((own - pooled) ** 2 + 1e-9), 0, 1)
    return np.where(weeks > 1.5, trust, 0)


def _keep_fifo(travel_times: Floats, step: int) -> Floats:
    """Lower any cost that falls faster than time passes, across the week's end too."""
    entries = np.arange(2 * len(travel_times)) * step
    exits = np.minimum.accumulate((np.tile(travel_times, 2) + entries)[::-1])[::-1]
    return np.asarray((exits - entries)[: len(travel_times)])


def spread(wall: Floats, measured: Floats, typical: Floats) -> Spread | None:
    """How measurements scatter around their typical times, by time of day. None if there are too few."""
    if len(measured) < _OUTCOMES:
        return None
    ratios = np.clip(measured / np.maximum(typical, 1e-3), 0.1, 10)
    period = _PERIOD_SECONDS if len(ratios) >= 4 * _LEAST_SAMPLES else DAY
    starts = np.arange(0, DAY, period)
    factors = []
    for start in starts:
        sample = ratios[(wall - start) % DAY < period]
        ordered = np.sort(sample if len(sample) >= _LEAST_SAMPLES else ratios)
        edges = np.arange(_OUTCOMES + 1) * len(ordered) // _OUTCOMES
        factors.append(np.add.reduceat(ordered, edges[:-1]) / np.diff(edges))
    probabilities = np.full(len(starts) * _OUTCOMES, 1 / _OUTCOMES)
    return Spread(np.repeat(starts, _OUTCOMES), np.concatenate(factors), probabilities)
