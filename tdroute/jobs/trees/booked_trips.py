"""Answering booked standing trips a few at a time, so that each few see the queues of those before."""

import math
import threading
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from tdroute.jobs.trees.shards import Interrupted
from tdroute.jobs.trees.trip_profiles import by_profile
from tdroute.loaded.cache import NetworkCache
from tdroute.loaded.conditions import Still
from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Horizon, Window
from tdroute.loaded.incidents.avoiding import as_seen_by
from tdroute.loaded.reader import Outdated
from tdroute.model.answers.results import Route
from tdroute.model.answers.trips import Answer, Question
from tdroute.model.arrays import Booking
from tdroute.model.cores import thread_count
from tdroute.model.errors import DatabaseError, TdrouteError
from tdroute.planning.routes import booking, standing_trips
from tdroute.planning.routes.algorithms import Trip
from tdroute.planning.routes.standing_trips import Placed
from tdroute.repository.costs import bookings
from tdroute.repository.roads import networks
from tdroute.repository.trees import trips

_MOST_GROUPS = 400  # each takes a transaction


@dataclass
class BookedTrips:
    cache: NetworkCache
    batch: int
    as_of: float

    def answer(self, questions: Sequence[Question], stop: threading.Event) -> int:
        """Returns how many answers were published. Each is published together with its booking."""
        group_size = math.ceil(len(questions) / _MOST_GROUPS)
        groups = math.ceil(len(questions) / group_size)
        count = 0
        ordered = sorted(questions, key=lambda question: question.trip_id)
        with self.cache.server.connect() as connection:
            network_id = networks.get(connection, self.cache.name).id
        with ThreadPoolExecutor(thread_count(), "tdroute-booking") as pool:
            for first in range(groups):  # trips with neighbouring ids are often alike, and must not share a group
                if stop.is_set():
                    raise Interrupted
                group = ordered[first::groups]
                with self.cache.server.connect() as connection:
                    earlier = bookings.of_trips(connection, network_id, [each.trip_id for each in group])
                count += self.cache.use(None, partial(self._answer_group, pool, group, earlier))
        return count

    def _answer_group(
        self, pool: Executor, group: list[Question], earlier: dict[str, Booking], traffic: Traffic
    ) -> int:
        network_id = traffic.scope.network_id
        routes: dict[str, Booking] = {}
        groups, answers = by_profile(self.cache, group)

        def answer(traffic: Traffic, view: Window, question: Question) -> Answer:
            try:
                trip = standing_trips.place(traffic, question, self.as_of)
                route, is_late = _route(traffic, view, trip)
            except DatabaseError:
                raise
            except TdrouteError as error:
                return Answer(question.trip_id, question.revision, str(error))
            own = earlier.get(question.trip_id)
            routes[question.trip_id] = booking.booking_of(traffic.roads, route, self.as_of, own)
            return standing_trips.answer_of(trip, route, is_late)

        for profile, alike in groups.items():
            seen = as_seen_by(traffic, profile)
            view = seen.view_without(earlier.values(), self.as_of)
            answers += pool.map(partial(answer, seen, view), alike)
        with self.cache.server.brief_transaction() as connection:
            networks.hold_links(connection, network_id)  # before the trips are locked, as a replacement does
            published = trips.publish(connection, self.cache.name, self.batch, self.as_of, answers)
            if failed := [trip_id for trip_id in published if trip_id not in routes]:
                bookings.cancel_any(connection, network_id, failed)
            routes = {trip_id: routes[trip_id] for trip_id in published if trip_id in routes}
            if routes and not bookings.store(connection, network_id, traffic.roads.edition, routes):
                raise Outdated
        return len(published)


def _route(traffic: Traffic, view: Window, trip: Placed) -> tuple[Route, bool | None]:
    """One with a deadline leaves as late as it can, so it has no time to give up. Nor has a round."""
    last_links = standing_trips.last_links(trip.question)
    still = Still(traffic.roads, traffic.zone, traffic.model, view)
    if trip.stays or (trip.question.arrive_by is not None and trip.question.is_under_way):
        return standing_trips.route_of(still, trip)
    if trip.question.arrive_by is not None:
        best, is_late = standing_trips.route_of(still, trip)
        return booking.kept_for_deadline(traffic, view, trip, best, last_links), is_late
    leaving = Trip(trip.sites[0], trip.sites[-1], trip.time, "anticipatory", guess=trip.question.last_travel_time)
    return booking.plan(traffic, Horizon(view, trip.time), leaving, last_links), None
