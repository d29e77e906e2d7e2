"""What it takes to plan a trip: either `Traffic`, which follows the database, or a `Still` with fixed costs."""

from dataclasses import dataclass
from typing import Protocol
from zoneinfo import ZoneInfo

from tdroute.forecast.models import Model
from tdroute.loaded.costs.windows import Loaded, Window
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.arguments import Mode
from tdroute.model.arrays import Floats, Ints
from tdroute.model.profiles import CAR, Profile
from tdroute.solver.costs.building import NO_DISRUPTIONS


class Conditions(Protocol):
    @property
    def roads(self) -> Roads: ...

    @property
    def zone(self) -> ZoneInfo: ...

    @property
    def model(self) -> Model | None: ...

    @property
    def profile(self) -> Profile: ...

    def view(self, mode: Mode, depart: float, as_of: float) -> Window | Loaded: ...

    def closed_at(self, time: float, mode: Mode) -> tuple[Ints, Floats]: ...


@dataclass(frozen=True)
class Still:
    """Costs that are given, for places that are already on their roads.

    `Loaded` ones need no database, and a search that runs out of them raises `BeyondWindow`.
    """

    roads: Roads
    zone: ZoneInfo
    model: Model | None
    costs: Window | Loaded
    profile: Profile = CAR

    def view(self, mode: Mode, depart: float, as_of: float) -> Window | Loaded:
        return self.costs

    def closed_at(self, time: float, mode: Mode) -> tuple[Ints, Floats]:
        return NO_DISRUPTIONS.link, NO_DISRUPTIONS.span
