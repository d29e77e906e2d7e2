"""The generated city's congestion. The motorway's bridge is the bottleneck, and the centre fills up too."""

import math
from collections.abc import Sequence
from functools import cache

import polars as pl

from tdroute.evaluation.demo.city import Link
from tdroute.model.clock.times import DAY, clock_text

_BRIDGE = (3000, 100)  # in metres from the centre
# By road class: the delay at the peak as a multiple of free flow, anywhere, at the bridge and in the centre.
_DELAYS = {"motorway": (0.3, 13, 0), "ring": (0.15, 0, 0), "avenue": (0.25, 5, 1.6), "street": (0, 2.2, 0.7)}
_BRIDGE_METRES, _CENTRE_METRES = 2100, 2600
_PEAK_SECONDS = 600  # this far from a peak, the delay is about a third of it
_STEP_SECONDS = 300


class RushHours:
    def __init__(self, peaks: Sequence[float] = (8 * 3600, 17 * 3600)) -> None:
        """`peaks` are seconds after midnight in UTC."""
        self._peaks = peaks

    def strength(self, instant: float) -> float:
        """From 0 at night to 1 at a peak."""
        apart = min(abs((instant - peak + DAY / 2) % DAY - DAY / 2) for peak in self._peaks)
        return math.exp(-((apart / _PEAK_SECONDS) ** 2))

    def travel_time(self, link: Link, instant: float, severity: float = 1) -> float:
        """`severity` is how much worse the day is than a typical one."""
        return link.free_flow + severity * peak_delay(link) * self.strength(instant)

    def costs(self, links: list[Link]) -> pl.DataFrame:
        """The typical day, for the links that it slows."""
        instants = [each for each in range(0, DAY, _STEP_SECONDS) if self.strength(each) > 1e-6]
        day = pl.DataFrame({"time": map(clock_text, instants), "strength": map(self.strength, instants)})
        delays = [(link.link_id, link.free_flow, peak_delay(link)) for link in links]
        slowed = pl.DataFrame(delays, ["link_id", "free_flow", "delay"], orient="row")
        slowed = slowed.filter(pl.col("delay") > 0.1 * pl.col("free_flow"))
        travel_time = pl.col("free_flow") + pl.col("delay") * pl.col("strength")
        return slowed.join(day, how="cross").select("link_id", "time", travel_time=travel_time.round(1))


@cache
def peak_delay(link: Link) -> float:
    middle = link.line.centroid
    anywhere, at_bridge, in_centre = _DELAYS[link.road_class]
    near_bridge = math.exp(-((math.dist((middle.x, middle.y), _BRIDGE) / _BRIDGE_METRES) ** 2))
    near_centre = math.exp(-((math.hypot(middle.x, middle.y) / _CENTRE_METRES) ** 2))
    return link.free_flow * (anywhere + at_bridge * near_bridge + in_centre * near_centre)
