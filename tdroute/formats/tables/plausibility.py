"""Checks that what was read is plausible. An absurd result loads, with a warning that names the likely option."""

import math

import numpy as np
import polars as pl

from tdroute.formats.networks.network_data import NetworkData
from tdroute.formats.tables import units
from tdroute.formats.tables.cells import no_numbers
from tdroute.formats.tables.reading import Reading
from tdroute.formats.tables.wkt import distances_m
from tdroute.model.errors import counted, listed
from tdroute.model.options import METRES, SECONDS

SLOWEST_KMH, FASTEST_KMH = 4, 250
_USUAL_KMH, _LONG_METRES = 45, 100
_LEAST_DETOUR, _MOST_DETOUR = 0.7, 3
_SHORTEST_USUAL_SECONDS, _SHORTEST_USUAL_METRES = 0.5, 3
_FASTEST_RATIO, _SLOWEST_RATIO = 0.2, 15  # of a feed's median to free flow
_MANY_ROWS, _MILE = 100, 1.609


def straight_m(links: pl.DataFrame, nodes: pl.DataFrame | None, swapped: bool = False) -> pl.Series:
    """From each link's first node to its last."""
    if nodes is None:
        return no_numbers(len(links))
    places = nodes.select("node_id", *(("lat", "lon") if swapped else ("lon", "lat")))
    axes = []
    for end in ("from_node", "to_node"):
        placed = links.select(node_id=end).join(places, "node_id", "left", maintain_order="left")
        axes += [column.to_numpy() for column in placed.drop("node_id")]
    return pl.Series(distances_m(*axes)).fill_nan(None)


def check_network(data: NetworkData, reading: Reading) -> None:
    links = data.links
    straight = straight_m(data.links, data.nodes)
    detour = units.median(links["length_m"] / straight)
    if detour and _fits_swapped(links["length_m"], straight, straight_m(links, data.nodes, swapped=True)):
        reading.warn("the lengths fit the coordinates only if lon and lat are swapped; see --column lon=NAME")
    elif detour and not _LEAST_DETOUR < detour < _MOST_DETOUR:
        unit = units.proven_length(links["length_m"] / METRES[reading.options.length_unit or "m"], straight)
        cure = f"if they are in {unit}, say --length-unit {unit}" if unit else "check --length-unit and --crs"
        reading.warn(f"the median link is {detour:.3g} times as long as the line between its nodes; {cure}")
    elif not detour and (length := units.median(links["length_m"])) and length < _SHORTEST_USUAL_METRES:
        reading.warn(f"the median link is {length:.3g} m long; if the lengths are in km or mi, say --length-unit")
    speed = units.median(3.6 * links["length_m"].fill_null(straight) / links["travel_time"])
    if speed and not SLOWEST_KMH < speed < FASTEST_KMH:
        assumed = reading.options.time_unit or ("min" if data.format == "TNTP" else "s")
        unit = _nearest_unit(SECONDS[assumed] * speed / _USUAL_KMH)
        cure = f"if the times are in {unit}, say --time-unit {unit}" if unit else "check --column travel_time=NAME"
        reading.warn(f"the median link is driven at {speed:,.4g} km/h; {cure}, or check --length-unit")
    elif not speed and (units.median(links["travel_time"]) or 1) < _SHORTEST_USUAL_SECONDS:
        reading.warn("most links take under half a second; if the times are hours or minutes, say --time-unit")
    else:
        _check_single_links(links, reading)


def _check_single_links(links: pl.DataFrame, reading: Reading) -> None:
    """A model's connectors take no time on purpose, and short links suffer from rounding."""
    is_long = (pl.col("length_m") > _LONG_METRES) & (pl.col("travel_time") > 0)
    racing = links.filter(is_long, 3.6 * pl.col("length_m") / pl.col("travel_time") > FASTEST_KMH)["link_id"]
    if len(racing):
        reading.warn(f"{counted(len(racing), 'link')} would be driven at over {FASTEST_KMH} km/h: {listed(racing, 3)}")


def _fits_swapped(lengths: pl.Series, straight: pl.Series, swapped: pl.Series) -> bool:
    given, other = (units.median(abs((lengths / line).log()) + 1e-9) or 0 for line in (straight, swapped))
    return len(lengths) >= 5 and other < 0.03 and given > 0.1


def _nearest_unit(seconds: float) -> str | None:
    return next((unit for unit, size in SECONDS.items() if abs(math.log(seconds / size)) < math.log(5)), None)


class AgainstFreeFlow:
    """Gathers a sample of a feed's or a cost file's ratios to free flow."""

    def __init__(self) -> None:
        self._samples = [np.empty(0)]

    def add(self, seconds: pl.Series, free_flow: pl.Series) -> None:
        ratios = (seconds / free_flow).filter(free_flow > 0).drop_nulls()
        self._samples.append(ratios.gather_every(len(ratios) // 2000 + 1).to_numpy())

    def check(self, name: str, column: str, reading: Reading) -> None:
        """`column` is the one that gave the travel times."""
        ratios = np.concatenate(self._samples)
        ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
        if not len(ratios):
            return
        fastest, median = np.percentile(ratios, (2, 50))
        found = f"{name}: the median row takes {median:.3g} times its link's free-flow time"
        if column == "speed_mph" and len(ratios) >= _MANY_ROWS and median < 1.2 / _MILE:
            reading.warn(f"{found}; if the speeds are in km/h, say --column speed_kmh=NAME")
        elif column == "speed_kmh" and len(ratios) >= _MANY_ROWS and fastest > _MILE / 1.15:
            reading.warn(f"{found}, and hardly any is near it; if the speeds are in mph, say --column speed_mph=NAME")
        elif median < _FASTEST_RATIO or (median > _SLOWEST_RATIO and len(ratios) >= 10) or median > 20 * _SLOWEST_RATIO:
            is_time = column in ("travel_time", "cost")
            unit = _nearest_unit(SECONDS[reading.options.time_unit or "s"] / median) if is_time else None
            cure = f"if the times are in {unit}, say --time-unit {unit}" if unit else "check its column and unit"
            reading.warn(f"{found}; {cure}")
