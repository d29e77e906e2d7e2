"""What all routes share: the database, the settings of the server, and the networks by name."""

import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any

from fastapi import Depends, Path, Request

from tdroute.model.errors import listed, quoted
from tdroute.model.profiles import RESERVED_NAMES
from tdroute.service.database import Database
from tdroute.service.network.network import Network
from tdroute.web import limits
from tdroute.web.problems import Refusal


@dataclass
class Site:
    database: Database
    default: str | None = None
    token: str | None = field(default=None, repr=False)
    origins: list[str] = field(default_factory=list)
    base_map: str | None = None
    base_map_credit: str | None = None
    read_token: str | None = field(default=None, repr=False)
    hosts: list[str] = field(default_factory=list)  # none allows any
    time_limit: float = limits.QUESTION_SECONDS
    max_radius_m: float | None = None
    vehicles: Callable[[], list[tuple[float, float]]] | None = None  # the demo's simulated ones
    _listed: tuple[float, dict[str, Network]] = field(default_factory=lambda: (-math.inf, {}))

    def settings(self) -> dict[str, Any]:
        """What another process needs, beside its own database, to serve the same."""
        return {name: value for name, value in vars(self).items() if name not in ("database", "_listed")}

    def networks(self, trusted_seconds: float = 1) -> dict[str, Network]:
        listed_at, known = self._listed
        if time.monotonic() - listed_at >= trusted_seconds:
            known = {name: known.get(name) or self.database.network(name) for name in self.database.networks()}
            self._listed = time.monotonic(), known
        return known

    def for_profile(self, profile: str) -> Network:
        """The network of that name. Any other name means the default network, or the only one."""
        known = self.networks()
        if profile not in known and profile not in RESERVED_NAMES:  # it may have been imported just now
            known = self.networks(0)
        if profile in known:
            return known[profile]
        only = next(iter(known)) if len(known) == 1 else None
        name = self.default or only
        if name not in known:
            cure = f"name one of {listed(known)} as the profile, or serve with --network" if known else "import one"
            raise Refusal("InvalidUrl", f"there is no network {quoted(name or profile)}; {cure}")
        return known[name]

    def with_vehicle(self, name: str) -> tuple[Network, str | None]:
        """The network and the profile that NETWORK.PROFILE means, or a name that is one of those alone."""
        network_name, _, profile = name.rpartition(".")
        is_dotted = network_name and name not in self.networks()  # a network's own name may have a dot too
        if is_dotted and (network_name in self.networks() or network_name in self.networks(0)):
            return self.named(network_name), profile
        network = self.for_profile(name)
        is_stored = name != network.name and name not in RESERVED_NAMES and name in network.profiles()
        return network, name if is_stored else None

    def named(self, name: str) -> Network:
        return self.networks().get(name) or self.database.network(name)


def site_of(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


def _network(request: Request, network: Annotated[str, Path(description="The network's name.")]) -> Network:
    return site_of(request).named(network)


def as_time(text: str | None) -> str | None:
    """In a query, the plus of an offset arrives as a space unless it was encoded."""
    return text and re.sub(r"([T ]\d[\d:.]+) (\d\d:?\d\d)$", r"\1+\2", text)


NamedNetwork = Annotated[Network, Depends(_network)]
