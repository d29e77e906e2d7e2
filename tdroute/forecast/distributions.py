"""Stored distributions, as the arrays that the stochastic searches read."""

import numpy as np
import polars as pl

from tdroute.model.arrays import offsets
from tdroute.solver.stochastic.random_costs import Chances


def build_chances(rows: pl.DataFrame, column_count: int) -> Chances:
    """`rows` has `column`, `learned`, and the lists `seconds`, `travel_times` and `probabilities`."""
    outcomes = rows.explode("seconds", "travel_times", "probabilities").sort("column", "seconds", "travel_times")
    periods = outcomes.group_by("column", "seconds", maintain_order=True).len()
    is_factor = np.zeros(column_count, np.bool_)
    is_factor[rows.filter("learned")["column"].to_numpy()] = True
    counts = periods["len"].to_numpy()
    return Chances(
        first_period=offsets(np.bincount(periods["column"].to_numpy(), minlength=column_count)),
        period_start=periods["seconds"].to_numpy().astype(np.float64),
        first_outcome=offsets(counts),
        outcome=outcomes["travel_times"].to_numpy().astype(np.float64),
        probability=outcomes["probabilities"].to_numpy().astype(np.float64),
        is_factor=is_factor,
        most_outcomes=int(counts.max(initial=1)),
    )
