"""How far a link's live measurements foretell its next minutes and hours, learned from its history."""

from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Floats
from tdroute.solver.costs.layers import AGES, FADE_SECONDS, MOST_GROWTH
from tdroute.solver.runtime.compiled import allocating

_PRIOR_SAMPLES = 30  # how much the network's weights count beside a link's own
_LEAST_POOLED_LINKS, _LEAST_POOLED_SAMPLES = 20, 500
MOST_WEIGHT = 1.2  # of the rolling average
_ROUNDS = 3
_PAPERS = np.column_stack(((1 - np.array(AGES) / FADE_SECONDS) ** 2, np.zeros(len(AGES))))


class Evidence(NamedTuple):
    """By age, the normal equations for the weights of the rolling average and of the last reading's distance from it.

    They are scaled so that each sample counts as one, on any link.
    """

    squares: Floats
    products: Floats
    noise: float


def evidence(instants: Floats, readings: Floats, typical: Floats, alpha: float) -> Evidence:
    squares, products, averages = _equations(instants, readings - typical, typical, alpha, np.array(AGES, np.float64))
    noise = np.sort(np.abs(averages))[-1 - len(averages) // 100]  # the 99th percentile
    return Evidence(squares, products, float(noise))


def pooled(all_links: list[Evidence]) -> Floats:
    """[age, kind of weight] for the network. A small one keeps the paper's rolling average."""
    if len(all_links) < _LEAST_POOLED_LINKS:
        return _PAPERS
    squares = np.sum([link.squares for link in all_links], axis=0)
    products = np.sum([link.products for link in all_links], axis=0)
    weights = of_link(Evidence(squares, products, 0), _PAPERS)
    # A feed with long gaps says nothing about short ages.
    known = np.flatnonzero(np.trace(squares, axis1=1, axis2=2) >= _LEAST_POOLED_SAMPLES)
    if len(known):
        weights[: known[0]] = weights[known[0]]
    return weights


def of_link(own: Evidence, prior: Floats) -> Floats:
    squares = own.squares + _PRIOR_SAMPLES * np.eye(2)
    products = own.products + _PRIOR_SAMPLES * prior
    weights = np.linalg.solve(squares, products[..., None])[..., 0]
    return np.asarray(weights.clip((0, -0.5), (MOST_WEIGHT, 1.5)))


@allocating
def _equations(
    instants: Floats, excess: Floats, typical: Floats, alpha: float, ages: Floats
) -> tuple[Floats, Floats, Floats]:
    averages, average = np.empty(len(excess)), 0.0
    for row in range(len(excess)):
        if row and instants[row] - instants[row - 1] > FADE_SECONDS:
            average = 0.0
        average = averages[row] = alpha * excess[row] + (1 - alpha) * average
    squares, products, samples = np.zeros((len(ages), 2, 2)), np.zeros((len(ages), 2)), np.empty((len(excess), 3))
    for age in range(len(ages)):
        count, later = 0, 0
        for row in range(len(excess)):
            target = instants[row] + ages[age]
            while later + 1 < len(excess) and instants[later + 1] - target < target - instants[later]:
                later += 1
            if abs(instants[later] - target) <= max(ages[age] / 4, 150):
                growth = min((typical[later] + 1) / (typical[row] + 1), MOST_GROWTH)
                samples[count] = averages[row] * growth, excess[row] - averages[row], excess[later]
                count += 1
        _add_least_absolute(samples[:count], squares[age], products[age])
    return squares, products, averages


@allocating
def _add_least_absolute(samples: Floats, squares: Floats, products: Floats) -> None:
    """Reweighted least squares, so that one crash does not decide the weights."""
    errors, least = np.ones(len(samples)), 1.0
    for _ in range(_ROUNDS):
        aa = ab = bb = ay = by = 0.0
        for row in range(len(samples)):
            a, b, y, weight = samples[row, 0], samples[row, 1], samples[row, 2], 1 / max(errors[row], least)
            aa, ab, bb = aa + weight * a * a, ab + weight * a * b, bb + weight * b * b
            ay, by = ay + weight * a * y, by + weight * b * y
        if not aa + bb > 1e-6:
            return
        scale = len(samples) / (aa + bb)
        squares[0, 0], squares[0, 1], squares[1, 0], squares[1, 1] = aa * scale, ab * scale, ab * scale, bb * scale
        products[0], products[1] = ay * scale, by * scale
        aa, bb = aa + 1 / scale, bb + 1 / scale
        first, second = (ay * bb - by * ab) / (aa * bb - ab * ab), (by * aa - ay * ab) / (aa * bb - ab * ab)
        for row in range(len(samples)):
            errors[row] = abs(samples[row, 2] - first * samples[row, 0] - second * samples[row, 1])
        least = errors.mean() + 1e-3
