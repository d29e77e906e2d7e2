"""The methods of `Network` for closures and slowdowns."""

import math
import time
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypedDict, TypeVar, Unpack

from tdroute.formats.incidents.recognition import read_incidents
from tdroute.formats.tables.reading import Reading, is_path
from tdroute.jobs.incidents import declaring
from tdroute.jobs.incidents.changing import changed
from tdroute.jobs.incidents.feed_import import FeedImport
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.answers.reports import IncidentReport
from tdroute.model.arguments import as_id, whole
from tdroute.model.clock.times import Instant, to_seconds
from tdroute.model.definitions import Incident
from tdroute.model.errors import InvalidInput, listed
from tdroute.model.incidents import Declaration, IncidentPlace, Location, Timing
from tdroute.model.options import ReadOptions
from tdroute.model.progress import Progress, silent
from tdroute.repository.costs import incidents
from tdroute.repository.database.server import Connection
from tdroute.repository.roads.networks import NetworkRow
from tdroute.service import local_files
from tdroute.service.network.handle import Handle

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class _Changes(TypedDict, total=False):
    place: IncidentPlace
    starts_at: Instant
    ends_at: Instant | None
    travel_time: float | None
    note: str | None
    repeat: str | None
    direction: str | None
    name: str | None
    between: tuple[str, str] | None
    crossing: bool
    lanes_closed: int | None
    speed_kmh: float | None


def _also_as_place(method: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Accept `place=` for the argument that has to keep its released name, `link`."""

    @wraps(method)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if "place" in keywords and "link" not in keywords:
            keywords["link"] = keywords.pop("place")
        return method(*arguments, **keywords)

    return call


class IncidentMethods(Handle):
    @_also_as_place
    def add_incident(
        self,
        link: IncidentPlace,
        *,
        starts_at: Instant | None = None,
        ends_at: Instant | None = None,
        travel_time: float | None = None,
        note: str | None = None,
        repeat: str | None = None,
        direction: str | None = None,
        name: str | None = None,
        between: tuple[str, str] | None = None,
        crossing: bool = True,
        lanes_closed: int | None = None,
        speed_kmh: float | None = None,
    ) -> Incident:
        """Close a place, or slow it down by one of `travel_time`, `lanes_closed` and `speed_kmh`.

        Args:
            link: The place, which may also be passed as `place`. It is the id of a link, a segment or a junction, a
                street's name, two names as in "High Street & Mill Lane", a `Point`, or a line or an area as WKT, as
                GeoJSON or from Shapely.
            starts_at: The instant at which the incident starts. The default is now.
            ends_at: The instant at which it ends. The default is never.
            travel_time: The least seconds that it takes to drive along the place meanwhile.
            note: Any text.
            repeat: The only hours in which it holds, on the network's clock, as in "Mo-Fr 07:00-09:00".
            direction: "both", "forward", "backward", or a word such as "northbound". Forward is the way the line was
                drawn. By default, an incident on a link or a segment affects that one's own direction. At any other
                place it affects all directions.
            name: The street that a shape is meant to lie on.
            between: The two cross streets between which a street is meant.
            crossing: Whether traffic may still cross the closed roads at their junctions.
            lanes_closed: How many lanes are closed in each direction.
            speed_kmh: The greatest speed meanwhile.

        Raises:
            InvalidInput: The place fits no road, or more than one.
        """
        changes = _Changes(
            place=link,
            ends_at=ends_at,
            note=note,
            repeat=repeat,
            direction=direction,
            name=name,
            between=between,
            crossing=crossing,
            travel_time=travel_time,
            lanes_closed=lanes_closed,
            speed_kmh=speed_kmh,
        )
        if starts_at is not None:
            changes["starts_at"] = starts_at

        def work(connection: Connection, network: NetworkRow, roads: Roads) -> Incident:
            blank = Declaration(Location(), Timing(math.floor(time.time())))
            number = incidents.add(connection, network.id, *changed(connection, network, roads, blank, changes))
            return incidents.all_of(connection, self.name, network.settings.tzinfo, only=number)[0]

        return declaring.on_roads(self._cache, work)

    def update_incident(self, incident: Incident | int, **changes: Unpack[_Changes]) -> Incident:
        """Change an incident, and return it. A later `ends_at` extends it.

        Args:
            incident: The incident, or its id.
            changes: Any of the arguments of `add_incident`, with the place as `place`. None takes a value away.
        """
        if unknown := changes.keys() - _Changes.__optional_keys__:
            raise InvalidInput(f"an incident has no {listed(unknown)}; change {listed(_Changes.__annotations__, 20)}")

        def work(connection: Connection, network: NetworkRow, roads: Roads) -> Incident:
            record = incidents.hold(connection, network, _id_of(incident))
            incidents.replace(connection, record.id, *changed(connection, network, roads, record.declared, changes))
            return incidents.all_of(connection, self.name, network.settings.tzinfo, only=record.id)[0]

        return declaring.on_roads(self._cache, work)

    def end_incident(self, incident: Incident | int, at: Instant | None = None) -> Incident | None:
        """End an incident, and return it. It stays in the record. One that has not begun ends at its start.

        Args:
            incident: The incident, or its id.
            at: The instant at which it ends, unless it ends sooner anyway. The default is now.
        """
        zone = self.settings.tzinfo
        number = _id_of(incident)
        with self._server.transaction() as connection:
            incidents.end(connection, self.name, number, None if at is None else to_seconds(at, zone))
            return next(iter(incidents.all_of(connection, self.name, zone, only=number)), None)

    def import_incidents(
        self,
        file: Any,
        source: str | None = None,
        *,
        allow_empty: bool = False,
        options: ReadOptions | None = None,
        progress: Progress = silent,
    ) -> IncidentReport:
        """Make the incidents of a source match a file, in one transaction. Those that it no longer lists are ended.

        Args:
            file: A feed in WZDx, DATEX II, Open511 or CIFS, or a table or a GIS layer. It may also be an open file or
                bytes.
            source: A name of your choice for the provider of the files. The default is the file's name without its
                endings.
            allow_empty: Whether a file without events may end all the source's incidents.
        """
        name = Path(file).name.partition(".")[0] if is_path(file) else ""
        source = as_id(source or name or "default", "source's name")
        reading = Reading(options or ReadOptions(), self.settings.tzinfo, progress, any_shapes=True)
        with local_files.as_path(file, reading) as path:
            feed = read_incidents(path, reading)
        return declaring.on_roads(self._cache, FeedImport(feed, source, allow_empty, reading).run)

    def incidents(self) -> list[Incident]:
        """Past, present and future incidents, by their start."""
        with self._reading() as (connection, network):
            return incidents.all_of(connection, self.name, network.settings.tzinfo)

    def remove_incident(self, incident: Incident | int) -> None:
        """Delete an incident from the record, as if it had never been.

        Args:
            incident: The incident, or its id.
        """
        with self._server.connect() as connection:
            incidents.remove(connection, self.name, _id_of(incident))


def _id_of(incident: Incident | int) -> int:
    return incident.id if isinstance(incident, Incident) else whole(incident, "an incident's id", 1, 2**62)
