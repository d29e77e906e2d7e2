"""A link's cost, layer by layer."""

import math
from dataclasses import replace

import numpy as np
import polars as pl

from tdroute.forecast.live import Residuals
from tdroute.forecast.models import ORDINARY, Outlook
from tdroute.loaded.costs.cost_source import Stored
from tdroute.loaded.costs.traffic import Traffic
from tdroute.model.answers.reports import CostLayers


def explain(traffic: Traffic, stored: Stored, link: int, entry: float, as_of: float, is_imported: bool) -> CostLayers:
    roads, step = traffic.roads, traffic.settings.slice_seconds
    column, share = int(roads.topology.link_column[link]), float(roads.links.share[link])
    boundaries = np.arange(2) + int(entry // step)

    def at_entry(pair: np.ndarray) -> float:
        return round(share * float(np.interp(entry / step, boundaries, pair.ravel())), 3)

    with traffic.lock:
        forecaster, live = traffic.live_state(np.array([column]), as_of)
        outlook, nothing = forecaster.outlook, Residuals.none(1)

        def under(some: Outlook, residuals: Residuals = nothing) -> float:
            return at_entry(replace(forecaster, outlook=some).costs(boundaries, residuals))

        is_live, learned = live.observed_at[0] > -math.inf, stored.link_model_rows.filter(pl.col("column") == column)
        seconds = {
            "free flow": round(share * float(roads.topology.free_flow[column]), 3),
            "typical week": at_entry(stored.rows(boundaries, with_dated=False)[:, column]),
            "dated forecast": under(ORDINARY),
            "kind of day": under(ORDINARY._replace(at=outlook.at, day_factor=outlook.day_factor)),
            "drift": under(outlook._replace(areas=ORDINARY.areas)),
            "live measurements" if is_live else "roads nearby": under(outlook, live),
            "incidents and rules": traffic.link_cost(link, entry, as_of),
        }
        has_curve = column in stored.curved_columns
    is_inferred = len(learned) and not learned["measurements"].item() and learned["profile"].item() is not None
    source = "imported" if is_imported else "inferred" if is_inferred else "measured" if has_curve else "free flow"
    return CostLayers(
        travel_time=seconds["incidents and rules"], source="measured" if is_live else source, layers=seconds
    )
