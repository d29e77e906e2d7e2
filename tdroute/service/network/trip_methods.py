"""The methods of `Network` for standing trips."""

from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.roads.road_index import Role
from tdroute.model.answers.trips import End, TripEta
from tdroute.model.arguments import Id, as_id, in_range
from tdroute.model.clock.times import Instant, require_one_time, to_seconds
from tdroute.model.errors import InvalidInput
from tdroute.model.places import Place, as_point
from tdroute.planning.routes.sites import locate
from tdroute.repository.trees import trips
from tdroute.service.network.handle import Handle


class TripMethods(Handle):
    def set_trip(
        self,
        trip_id: Id,
        origin: Place,
        destination: Place,
        *,
        depart_at: Instant | None = None,
        arrive_by: Instant | None = None,
        notify_seconds: float | None = 60,
    ) -> None:
        """Add a standing trip, or replace the one with that id. Every cycle answers it, until `remove_trip`.

        With neither `depart_at` nor `arrive_by`, the trip leaves at each cycle's instant.

        Args:
            trip_id: An id of your choice.
            notify_seconds: A notification is sent when the answer moves by more than this. None turns that off.
        """
        require_one_time(depart_at, arrive_by)
        notify = None if notify_seconds is None else in_range(notify_seconds, "notify_seconds", 0)
        ends = self._cache.use(None, lambda traffic: (_end(traffic, origin), _end(traffic, destination)))
        zone = self.settings.tzinfo
        depart, deadline = (None if time is None else to_seconds(time, zone) for time in (depart_at, arrive_by))
        with self._server.connect() as connection:
            trips.put(connection, self.name, as_id(trip_id, "trip id"), ends, (depart, deadline), notify)

    def trips(self) -> list[TripEta]:
        """The latest answer to each standing trip, in order of id."""
        with self._reading() as (connection, network):
            return trips.etas(connection, self.name, network.settings.tzinfo)

    def trip(self, trip_id: Id) -> TripEta:
        """The latest answer to one standing trip, with its links.

        Args:
            trip_id: The trip's id.
        """
        trip_id = as_id(trip_id, "trip id")
        with self._reading() as (connection, network):
            found = trips.etas(connection, self.name, network.settings.tzinfo, trip_id)
        if not found:
            raise trips.unknown(self.name, trip_id)
        return found[0]

    def remove_trip(self, trip_id: Id) -> None:
        """End a standing trip.

        Args:
            trip_id: The trip's id.
        """
        with self._server.connect() as connection:
            trips.remove(connection, self.name, as_id(trip_id, "trip id"))


def _end(traffic: Traffic, place: Place) -> End:
    if traffic.roads.has_node(place) or not (point := as_point(place)):
        return locate(traffic, place, Role.STOP, 0).label
    if point.radius_m is not None:
        raise InvalidInput("a standing trip's points have no radius_m; leave it out")
    return float(point.lon), float(point.lat), None if point.heading is None else float(point.heading)
