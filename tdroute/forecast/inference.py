"""Typical times for links with few measurements or none, from roads like them and near them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from tdroute.forecast.models import PROFILE_SECONDS
from tdroute.forecast.typical import quiet_where_unmeasured
from tdroute.model.arrays import Bools, Floats, Ints
from tdroute.model.clock.times import DAY, WEEK
from tdroute.solver.geometry.longitudes import unwrapped_points

_BINS = DAY // PROFILE_SECONDS
CELLS = 2 * _BINS  # the half hours of a weekday, and then of a weekend's day
_LEAST_LINKS, _LEAST_ALIKE = 12, 4
_PROFILE_PRIOR = 30
_FOLDS = 8
_SPEED_MARGIN = np.log(1.25)
_PRIOR_READINGS = 3  # what the estimate for a link counts beside its own readings
_RIDGE = 3
_SPREADS, _NEAR_PRIOR = 3, 0.3
_CLEARLY_BETTER = 0.95
_AREA_LINKS, _MOST_AREAS = 16, 1024


def cells_of(wall: Floats) -> Ints:
    nearest = np.round(wall / PROFILE_SECONDS).astype(np.int64) % (7 * _BINS)
    return np.asarray(nearest % _BINS + _BINS * (nearest >= 5 * _BINS))


def profiles(sums: Floats, counts: Floats) -> Floats:
    """[class, cell] of readings over their link's mean. A class leans on the whole network, and that on 1."""

    def smooth(by_cell: Floats) -> Floats:
        days = by_cell.reshape(-1, 2, _BINS)
        return (days + 0.2 * (np.roll(days, 1, 2) + np.roll(days, -1, 2))).reshape(by_cell.shape)

    sums, counts = smooth(sums), smooth(counts)
    overall = (sums.sum(axis=0) + _PROFILE_PRIOR) / (counts.sum(axis=0) + _PROFILE_PRIOR)
    by_class = (sums + 10 * _PROFILE_PRIOR * overall) / (counts + 10 * _PROFILE_PRIOR)
    return quiet_where_unmeasured(by_class, counts.sum(axis=0) / _PROFILE_PRIOR)


def as_weeks(by_cell: Floats) -> Floats:
    return by_cell[:, cells_of(np.arange(0.0, WEEK + 1, PROFILE_SECONDS))].round(4)


@dataclass(frozen=True)
class Streets:
    """By link. `middle` is [link, east and north], or only the link's number where there are no coordinates."""

    free_flow: Floats
    log_speed: Floats  # NaN without a length
    kind: Ints
    tail: Ints
    head: Ints
    middle: Floats

    @classmethod
    def of(cls, links: pl.DataFrame, nodes: pl.DataFrame) -> "Streets":
        rows = nodes.select("node_id").with_row_index("row")

        def node_rows(end: str) -> Ints:
            joined = links.join(rows, left_on=end, right_on="node_id", maintain_order="left")
            return joined["row"].to_numpy().astype(np.int64)

        tail, head = node_rows("from_node"), node_rows("to_node")
        free_flow = links["travel_time"].to_numpy()
        points = nodes.select("lon", "lat").to_numpy()
        points = unwrapped_points(points, points[0, 0])
        middle = (points[tail] + points[head]) / 2
        middle[:, 0] *= np.cos(np.radians(middle[:, 1]))
        speed = np.maximum(links["length_m"].to_numpy(), 0.1) / np.maximum(free_flow, 0.01)
        kind = links["road_class"].fill_null("").rank("dense").to_numpy().astype(np.int64) - 1
        by_number = np.arange(len(links), dtype=np.float64)[:, None]
        return cls(free_flow, np.log(speed), kind, tail, head, by_number if np.isnan(middle).any() else middle)

    def areas(self) -> Ints:
        """Groups of neighbouring links, by halving the map again and again."""
        area = np.empty(len(self.kind), np.int64)
        size = max(_AREA_LINKS, 2 * len(self.kind) // _MOST_AREAS)

        def halves(links: Ints) -> Iterator[Ints]:
            if len(links) <= size:
                yield links
                return
            longer = np.ptp(self.middle[links], axis=0).argmax()
            for half in np.array_split(links[np.argsort(self.middle[links, longer], kind="stable")], 2):
                yield from halves(half)

        for number, links in enumerate(halves(np.arange(len(area)))):
            area[links] = number
        return area

    def like_some(self, is_measured: Bools) -> Bools:
        """The links whose class and speed some measured links share."""
        is_like = np.zeros_like(is_measured)
        speeds = np.nan_to_num(self.log_speed, nan=-100.0)
        for kind in np.flatnonzero(np.bincount(self.kind[is_measured], minlength=1) >= _LEAST_ALIKE):
            known = speeds[is_measured & (self.kind == kind)]
            is_like |= (self.kind == kind) & (np.abs(speeds - speeds.clip(known.min(), known.max())) < _SPEED_MARGIN)
        return np.asarray(is_like & (self.free_flow > 0))


def factors(streets: Streets, means: Floats, counts: Ints) -> Floats | None:
    """Each link's mean time, from its own `means` and from the others'. NaN for a link like no measured one.

    None unless links that were held out are clearly better estimated than by free flow.
    """
    is_measured = (counts > 0) & (streets.free_flow > 0)
    if is_measured.sum() < _LEAST_LINKS:
        return None
    ratio = np.log(np.where(is_measured, means, 1) / np.where(is_measured, streets.free_flow, 1))
    weight = np.where(is_measured, counts / (counts + _PRIOR_READINGS), 0)
    terms = _terms(streets)
    fold = np.random.default_rng(0).integers(0, _FOLDS, len(counts))
    held_out = np.zeros((2, len(counts)))
    for number in range(_FOLDS):
        is_held_out = fold == number
        from_others = _estimate(streets, terms, ratio, np.where(is_held_out, 0, weight))
        held_out[:, is_held_out] = from_others[:, is_held_out]

    def error(trust: tuple[float, float]) -> float:
        estimate = streets.free_flow[is_measured] * np.exp(trust @ held_out[:, is_measured])
        return float(weight[is_measured] @ np.abs(estimate - means[is_measured]))

    trust = min(((alike, near) for alike in (0.5, 0.75, 1) for near in (0, 0.5, 1)), key=error)
    if error(trust) >= _CLEARLY_BETTER * error((0, 0)):
        return None
    estimate = streets.free_flow * np.exp(trust @ _estimate(streets, terms, ratio, weight))
    blended = weight * np.where(is_measured, means, 0) + (1 - weight) * estimate
    return np.where(streets.like_some(is_measured), blended, np.nan)


def _terms(streets: Streets) -> Floats:
    """A short link loses more of its time at junctions, and a fast one more to its limit being out of reach."""
    measures = np.column_stack((np.log(np.maximum(streets.free_flow, 0.1)), np.nan_to_num(streets.log_speed)))
    commonest = np.argsort(-np.bincount(streets.kind), kind="stable")[:20]
    classes = streets.kind[:, None] == commonest
    return np.column_stack((np.full(len(classes), 100.0), measures - measures.mean(axis=0), classes))


def _estimate(streets: Streets, terms: Floats, ratio: Floats, weight: Floats) -> Floats:
    """[the log ratio of roads alike, and what the roads nearby add to it; link]"""
    weighted = terms * weight[:, None]
    alike = terms @ np.linalg.solve(weighted.T @ terms + _RIDGE * np.eye(terms.shape[1]), weighted.T @ ratio)
    nodes = max(streets.tail.max(), streets.head.max()) + 1
    degree = np.bincount(streets.tail, minlength=nodes) + np.bincount(streets.head, minlength=nodes)

    def spread(by_link: Floats) -> Floats:
        total = np.zeros_like(by_link)
        for round_ in range(_SPREADS):
            sums = np.bincount(streets.tail, by_link, nodes) + np.bincount(streets.head, by_link, nodes)
            by_node = sums / np.maximum(degree, 1)
            by_link = (by_node[streets.tail] + by_node[streets.head]) / 2
            total += by_link / 2**round_
        return total

    return np.stack((alike, spread(weight * (ratio - alike)) / (spread(weight) + _NEAR_PRIOR)))
