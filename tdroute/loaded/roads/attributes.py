"""What kind of road each link is."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tdroute.loaded.roads.texts import Texts
from tdroute.model.arrays import Bools


@dataclass(frozen=True)
class Attributes:
    name: Texts
    road_class: Texts
    is_roundabout: Bools
    is_tunnel: Bools

    @classmethod
    def of(cls, links: pl.DataFrame) -> "Attributes":
        is_roundabout, is_tunnel = (links[name].fill_null(False).to_numpy() for name in ("roundabout", "tunnel"))
        return cls(Texts(links["name"]), Texts(links["road_class"]), is_roundabout, is_tunnel)

    def is_of_class(self, *names: str) -> Bools:
        return np.asarray(self.road_class.mapped(self.road_class.distinct().is_in(names), False))
