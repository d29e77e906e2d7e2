"""The class `Network`, put together from the methods of each subject."""

from dataclasses import replace
from typing import TypedDict, Unpack

from tdroute.jobs import hours
from tdroute.jobs.costs import outlook_updates
from tdroute.model.answers.reports import ImportReport
from tdroute.model.arguments import DrivingSide, Waiting
from tdroute.model.definitions import Settings
from tdroute.model.errors import InvalidInput, listed
from tdroute.repository.roads import networks
from tdroute.service.network.cost_methods import CostMethods
from tdroute.service.network.feed_methods import FeedMethods
from tdroute.service.network.file_methods import FileMethods
from tdroute.service.network.incident_methods import IncidentMethods
from tdroute.service.network.profile_methods import ProfileMethods
from tdroute.service.network.round_methods import RoundMethods
from tdroute.service.network.subnetwork_methods import SubnetworkMethods
from tdroute.service.network.tree_methods import TreeMethods
from tdroute.service.network.trip_methods import TripMethods
from tdroute.service.network.uncertainty_methods import UncertaintyMethods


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
    guided_share: float
    max_gap_seconds: float
    stop_after_seconds: float


class Network(
    FileMethods,
    RoundMethods,
    TreeMethods,
    SubnetworkMethods,
    CostMethods,
    IncidentMethods,
    ProfileMethods,
    FeedMethods,
    TripMethods,
    UncertaintyMethods,
):
    """One stored network. Get it from `Database.network` or `Database.import_network`. Threads can share it.

    Durations are seconds, lengths are metres and coordinates are degrees, with the longitude first. An id is text or an
    integer, and results hold text. A place is a `Point` on a road, a node id, or `(lon, lat)` for the nearest node. An
    instant is a `datetime`, ISO 8601 text, or "07:55" for today; without an offset it is read in the network's time
    zone. A table is a file's path, or a pandas or Polars frame.

    Any method raises `InvalidInput` for an argument that it cannot use or a point that is off the map, `NotFound` for
    an unknown name or id, `LimitExceeded` past a stated limit, and `DatabaseError` if the server fails or refuses.
    These arguments mean the same wherever they occur.

    Args:
        origin: The place where the trip starts.
        destination: The place where it ends.
        depart_at: The instant to leave. The default is now.
        arrive_by: The instant by which to arrive, in place of `depart_at`.
        mode: Which costs to plan with. "anticipatory" uses each link's cost at the time it is entered.
            "quasi-dynamic" uses the traffic as it is at the departure. "static" uses free flow.
        as_of: Only measurements up to this instant count. The default is the departure, or now if that is sooner.
        subnetwork: The name of a subnetwork, whose links are then the only ones used.
        avoid: Places that are closed for this question only, in the forms that `add_incident` takes.
        profile: The vehicle, as a `Profile`, as the name of a stored one, or as a kind such as "hgv". The default is a
            car.
        exclude: Kinds of road to keep off, besides those that the profile excludes. The kinds are "toll", "ferry",
            "motorway", "tunnel" and "unpaved".
        options: A `ReadOptions`, which says how to read the file, such as its columns and units.
        progress: A function that is given a line of text now and then.
    """

    _import_report: ImportReport | None = None

    @property
    def import_report(self) -> ImportReport | None:
        """What the import read, assumed and skipped. Only the `Network` that `import_network` returned has it."""
        return self._import_report

    def __repr__(self) -> str:
        return f"<Network {self.name!r}>"

    def configure(self, **changes: Unpack[_Changes]) -> Settings:
        """Change some settings, and return them all.

        Args:
            changes: Any of the fields of `Settings`. A change of `slice_seconds` leaves the stored costs as they are.
                They are then read at the new interval.
        """
        if unknown := changes.keys() - _Changes.__optional_keys__:
            raise InvalidInput(
                f"unknown setting {listed(unknown)}; the settings are {listed(_Changes.__annotations__)}"
            )
        with self._editing() as (connection, network):
            settings = replace(network.settings, **changes)
            networks.configure(connection, network.id, settings)
            if changes.keys() & {"timezone", "holidays"}:
                hours.work_out_again(connection, self.name)
        outlook_updates.catch_up(self._cache)
        return settings
