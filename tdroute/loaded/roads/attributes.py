"""What kind of road each link is."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from tdroute.formats.networks import capacities
from tdroute.loaded.roads.texts import Texts
from tdroute.model.arrays import Bools, Bytes, Ints, Ints32
from tdroute.model.profiles import ROAD_KINDS

# By road class. The lower gives way to the higher.
RANKS = {"motorway": 6, "trunk": 5, "primary": 4, "secondary": 3, "tertiary": 2, "service": 0, "track": 0}
OTHER_RANK = 1


@dataclass(frozen=True)
class Attributes:
    name: Texts
    road_class: Texts
    is_roundabout: Bools
    is_tunnel: Bools
    busy_ms: Ints32  # for how long one vehicle takes up its capacity
    signs: Texts
    kinds: Bytes  # a bit for each of ROAD_KINDS, as they are for a car

    @classmethod
    def of(cls, links: pl.DataFrame, has_toll: Bools) -> "Attributes":
        is_roundabout, is_tunnel = (links[name].fill_null(False).to_numpy() for name in ("roundabout", "tunnel"))
        busy_ms = (3_600_000 / capacities.of_links(links).clip(1)).round().cast(pl.Int32).to_numpy()
        road_class = links["road_class"].str.to_lowercase().fill_null("")
        is_of_kind = {
            "toll": has_toll,
            "ferry": (road_class == "ferry").to_numpy(),
            "motorway": road_class.str.contains("^(motorway|freeway)").to_numpy(),
            "tunnel": is_tunnel,
            "unpaved": links["unpaved"].fill_null(False).to_numpy(),
        }
        kinds = np.packbits([is_of_kind[kind] for kind in ROAD_KINDS], axis=0, bitorder="little")[0]
        name, signs = Texts(links["name"]), Texts(links["signs"])
        return cls(name, Texts(links["road_class"]), is_roundabout, is_tunnel, busy_ms, signs, kinds)

    def classes_of(self, links: int | Ints) -> list[str]:
        return _kinds_in(int(np.bitwise_or.reduce(self.kinds[links], axis=None)))

    def is_of_class(self, *names: str) -> Bools:
        return np.asarray(self.road_class.mapped(self.road_class.distinct().is_in(names), False))


def bits_of(kinds: Iterable[str]) -> int:
    return sum(1 << bit for bit, kind in enumerate(ROAD_KINDS) if kind in kinds)


def _kinds_in(bits: int) -> list[str]:
    return [kind for bit, kind in enumerate(ROAD_KINDS) if bits >> bit & 1] if bits else []
