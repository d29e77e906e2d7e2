"""The rules that close or slow columns, and what they come to for one vehicle."""

import numpy as np
import polars as pl

from tdroute.formats.networks.network_data import TOLL, holding_for
from tdroute.loaded.eviction import newest
from tdroute.loaded.roads.texts import Texts
from tdroute.model.arrays import Ints
from tdroute.model.profiles import Profile

_KEPT_PROFILES = 32


class RuledColumns:
    """Flat arrays, since a state has very many such rules."""

    def __init__(self, rules: pl.DataFrame) -> None:
        """Each has a `column`, an `effect`, a `travel_time`, `hours` and `vehicles`."""
        self._column = rules["column"].to_numpy(writable=True)
        self._travel_time = rules["travel_time"].fill_null(np.inf).to_numpy(writable=True)
        self._texts = {name: Texts(rules[name]) for name in ("effect", "hours", "vehicles")}
        self._tolled: dict[Profile, Ints] = {}

    def for_profile(self, profile: Profile, columns: Ints | None = None) -> pl.DataFrame:
        """Those that hold for it, of all columns or of some."""
        texts = {name: each.series() for name, each in self._texts.items()}
        rules = pl.DataFrame({"column": self._column, "travel_time": self._travel_time, **texts})
        rules = rules if columns is None else rules.filter(np.isin(self._column, columns))
        return rules.filter(holding_for(profile, rules))

    def has_toll(self, profile: Profile, columns: Ints) -> bool:
        if (tolled := self._tolled.get(profile)) is None:
            tolled = self.for_profile(profile).filter(effect=TOLL)["column"].sort().to_numpy()
            self._tolled = newest(self._tolled, _KEPT_PROFILES) | {profile: tolled}
        return len(tolled) > 0 and bool((tolled.take(tolled.searchsorted(columns), mode="clip") == columns).any())
