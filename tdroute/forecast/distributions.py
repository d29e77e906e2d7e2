"""Stored distributions, as the arrays that the stochastic searches read."""

import numpy as np
import polars as pl

from tdroute.model.arrays import offsets
from tdroute.solver.chances import Chances


def build_chances(rows: pl.DataFrame, arc_count: int) -> Chances:
    """`rows` has `arc`, `learned`, and the lists `seconds`, `travel_times` and `probabilities`."""
    outcomes = rows.explode("seconds", "travel_times", "probabilities").sort("arc", "seconds", "travel_times")
    periods = outcomes.group_by("arc", "seconds", maintain_order=True).len()
    is_factor = np.zeros(arc_count, np.bool_)
    is_factor[rows.filter("learned")["arc"].to_numpy()] = True
    counts = periods["len"].to_numpy()
    return Chances(
        first_period=offsets(np.bincount(periods["arc"].to_numpy(), minlength=arc_count)),
        period_start=periods["seconds"].to_numpy().astype(np.float64),
        first_outcome=offsets(counts),
        outcome=outcomes["travel_times"].to_numpy().astype(np.float64),
        probability=outcomes["probabilities"].to_numpy().astype(np.float64),
        is_factor=is_factor,
        most_outcomes=int(counts.max(initial=1)),
    )
