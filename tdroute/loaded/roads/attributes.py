"""What kind of road each link is."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tdroute.formats.networks import capacities
from tdroute.loaded.roads.texts import Texts
from tdroute.model.arrays import Bools, Ints32


@dataclass(frozen=True)
class Attributes:
    name: Texts
    road_class: Texts
    is_roundabout: Bools
    is_tunnel: Bools
    busy_ms: Ints32  # for how long one vehicle takes up its capacity

    @classmethod
    def of(cls, links: pl.DataFrame) -> "Attributes":
        is_roundabout, is_tunnel = (links[name].fill_null(False).to_numpy() for name in ("roundabout", "tunnel"))
        busy_ms = (3_600_000 / capacities.of_links(links).clip(1)).round().cast(pl.Int32).to_numpy()
        return cls(Texts(links["name"]), Texts(links["road_class"]), is_roundabout, is_tunnel, busy_ms)

    def is_of_class(self, *names: str) -> Bools:
        return np.asarray(self.road_class.mapped(self.road_class.distinct().is_in(names), False))
