"""The methods of `Network` for standing trips and bookings."""

import time
from collections.abc import Iterable
from dataclasses import replace
from itertools import count

from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Horizon
from tdroute.loaded.incidents.avoiding import as_seen_by
from tdroute.loaded.reader import Outdated
from tdroute.loaded.roads.road_index import Role
from tdroute.model.answers.results import Route
from tdroute.model.answers.trips import AskedStop, End, TripEta
from tdroute.model.arguments import Id, as_id, in_range
from tdroute.model.clock.times import Instant, departure_and_as_of, require_one_time, to_seconds
from tdroute.model.errors import InvalidInput
from tdroute.model.places import Place, Point, Stop, as_point
from tdroute.model.profiles import Profile, excluding
from tdroute.model.stays import Stay, Via
from tdroute.planning.routes import booking
from tdroute.planning.routes.algorithms import Trip
from tdroute.planning.routes.sites import locate, locate_ends
from tdroute.repository.costs import bookings
from tdroute.repository.roads import profiles
from tdroute.repository.trees import stops, trips
from tdroute.service.network.handle import Handle


class TripMethods(Handle):
    def set_trip(
        self,
        trip_id: Id,
        origin: Place | None,
        destination: Place,
        *,
        via: Iterable[Place | Stop] = (),
        vehicle_id: Id | None = None,
        depart_at: Instant | None = None,
        arrive_by: Instant | None = None,
        notify_seconds: float | None = 60,
        booked: bool = False,
        profile: Profile | str | None = None,
    ) -> None:
        """Add a standing trip, or replace the one with that id. Every cycle answers it, until `remove_trip`.

        With neither `depart_at` nor `arrive_by`, the trip leaves at each cycle's instant.

        Args:
            trip_id: An id of your choice.
            via: Its stops, in order.
            vehicle_id: The trip starts from this vehicle's latest position, and marks the stops that it has served.
                The origin may then be None.
            notify_seconds: A notification is sent when the answer moves by more than this. None turns that off.
            booked: Whether each answer is booked, as by `book`.
        """
        require_one_time(depart_at, arrive_by)
        notify = None if notify_seconds is None else in_range(notify_seconds, "notify_seconds", 0)
        if origin is None and vehicle_id is None:
            raise InvalidInput("give the trip an origin or a vehicle_id")
        trip_id = as_id(trip_id, "trip id")
        vehicle = None if vehicle_id is None else as_id(vehicle_id, "vehicle id")
        self._profile(profile)  # an unknown one is refused now
        zone = self.settings.tzinfo
        between = Via(via, is_round=True)
        depart = None if depart_at is None else to_seconds(depart_at, zone)
        deadline = None if arrive_by is None else to_seconds(arrive_by, zone)
        stays = between.stays(zone, depart or deadline or time.time(), is_deadline=bool(deadline))

        def stored(traffic: Traffic) -> tuple[tuple[End | None, End], list[AskedStop]]:
            asked = [_stop(traffic, seq, place, stay) for seq, place, stay in zip(count(1), between.places, stays)]
            start = None if origin is None else _end(traffic, origin)
            return (start, _end(traffic, destination)), asked

        ends, asked = self._answer(stored)
        profile_text = profiles.as_text(profile)
        with self._server.transaction() as connection:
            trips.put(
                connection, self.name, trip_id, ends, (depart, deadline), notify, bool(booked), profile_text, vehicle
            )
            stops.put(connection, self.name, trip_id, asked)

    def trips(self) -> list[TripEta]:
        """The latest answer to each standing trip, in order of id."""
        with self._reading() as (connection, network):
            return trips.etas(connection, self.name, network.settings.tzinfo)

    def trip(self, trip_id: Id) -> TripEta:
        """The latest answer to one standing trip, with its links and its stops.

        Args:
            trip_id: The trip's id.
        """
        trip_id = as_id(trip_id, "trip id")
        with self._reading() as (connection, network):
            found = trips.etas(connection, self.name, network.settings.tzinfo, trip_id)
            own_stops = trips.stop_etas(connection, self.name, network.settings.tzinfo, trip_id)
        if not found:
            raise trips.unknown(self.name, trip_id)
        return replace(found[0], stops=own_stops)

    def remove_trip(self, trip_id: Id) -> None:
        """End a standing trip.

        Args:
            trip_id: The trip's id.
        """
        with self._server.connect() as connection:
            trips.remove(connection, self.name, as_id(trip_id, "trip id"))

    def book(
        self,
        trip_id: Id,
        origin: Place,
        destination: Place,
        *,
        depart_at: Instant | None = None,
        as_of: Instant | None = None,
        profile: Profile | str | None = None,
        exclude: Iterable[str] = (),
    ) -> Route:
        """Plan a route and book it, so that the forecast knows where and when its vehicle will be.

        To spread the traffic, the route may be slower than the fastest one. Its `gap` says by how many seconds, and is
        at most the setting `max_gap_seconds`. Its `travel_time` is still what the forecast expects it to take. Bookings
        change costs only if the setting `guided_share` is above 0.

        Args:
            trip_id: An id of your choice. Booking the same id again replaces the earlier booking.
            as_of: Only measurements and bookings up to this instant count, and the booking is dated by it. The default
                is the departure, or now if that is sooner.

        Raises:
            NoRoute: The destination cannot be reached. Any earlier booking stays.
        """
        trip_id = as_id(trip_id, "trip id")

        def solve(traffic: Traffic) -> Route:
            roads, network_id = traffic.roads, traffic.scope.network_id
            depart, known = departure_and_as_of(depart_at, as_of, traffic.zone)
            trip = Trip(*locate_ends(traffic, origin, destination, depart), depart, "anticipatory")
            with self._server.connect() as connection:
                earlier = bookings.of_trips(connection, network_id, [trip_id])
            route = booking.plan(traffic, Horizon(traffic.view_without(earlier.values(), known), depart), trip)
            own = {trip_id: booking.booking_of(roads, route, known, earlier.get(trip_id))}
            with self._server.connect() as connection:
                if not bookings.store(connection, network_id, roads.edition, own):
                    raise Outdated
            return route

        # Given the profile, `_answer` would explain a failure by solving for a car, and so book that car's route.
        vehicle = excluding(self._profile(profile), exclude)
        return self._answer(lambda traffic: solve(as_seen_by(traffic, vehicle)))

    def cancel_booking(self, trip_id: Id) -> None:
        """Cancel the part of a booked route that has not been driven yet. A finished trip needs no cancelling.

        Args:
            trip_id: The id that it was booked with.
        """
        with self._server.connect() as connection:
            bookings.cancel(connection, self.name, as_id(trip_id, "trip id"))


def _stop(traffic: Traffic, seq: int, place: Place, stay: Stay) -> AskedStop:
    if isinstance(place, Point):
        return AskedStop(seq, _end(traffic, replace(place, curb=False)), place.curb, stay)
    return AskedStop(seq, _end(traffic, place), False, stay)


def _end(traffic: Traffic, place: Place) -> End:
    if traffic.roads.has_node(place) or not (point := as_point(place)):
        return locate(traffic, place, Role.STOP, 0).label
    if point.curb:
        raise InvalidInput("a standing trip's ends have no curb; give a heading instead")
    if point.radius_m is not None:
        raise InvalidInput("a standing trip's points have no radius_m; leave it out")
    return float(point.lon), float(point.lat), None if point.heading is None else float(point.heading)
