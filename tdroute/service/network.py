"""The handle on one stored network."""

from dataclasses import replace
from typing import TypedDict, Unpack

from tdroute.jobs import surveying
from tdroute.model.arguments import DrivingSide, Waiting
from tdroute.model.definitions import Settings
from tdroute.model.errors import InvalidInput, listed
from tdroute.model.reports import ImportReport
from tdroute.repository import networks
from tdroute.service.cost_methods import CostMethods
from tdroute.service.feed_methods import FeedMethods
from tdroute.service.file_methods import FileMethods
from tdroute.service.tree_methods import TreeMethods
from tdroute.service.trip_methods import TripMethods
from tdroute.service.uncertainty_methods import UncertaintyMethods


class _Changes(TypedDict, total=False):
    timezone: str
    waiting: Waiting
    slice_seconds: int
    alpha: float
    retention_days: int | None
    scheduled: bool
    driving_side: DrivingSide | None
    holidays: str | None
    position_retention_days: int | None


class Network(FileMethods, TreeMethods, CostMethods, FeedMethods, TripMethods, UncertaintyMethods):
    """Get one from `Database.network` or `Database.import_network`. Threads can share it."""

    _import_report: ImportReport | None = None

    @property
    def import_report(self) -> ImportReport | None:
        """What the import read, assumed and skipped. Only the handle that it returned has one."""
        return self._import_report

    def __repr__(self) -> str:
        return f"<Network {self.name!r}>"

    def configure(self, **changes: Unpack[_Changes]) -> Settings:
        """Change settings. Stored costs stay as they are, and are read at the slice's boundaries."""
        if unknown := changes.keys() - _Changes.__optional_keys__:
            raise InvalidInput(
                f"unknown setting {listed(unknown)}; the settings are {listed(_Changes.__annotations__)}"
            )
        with self._editing() as (connection, network):
            settings = replace(network.settings, **changes)
            networks.configure(connection, network.id, settings)
        surveying.catch_up(self._cache)
        return settings
