"""The methods of `Network` for rounds, which are one vehicle's trips with several stops."""

from collections.abc import Iterable
from typing import Any

from tdroute.formats import stops as stop_tables
from tdroute.formats.tables.reading import Reading
from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.roads.road_index import Role
from tdroute.model.answers.results import Route
from tdroute.model.arguments import Mode
from tdroute.model.clock.times import Instant, departure_and_as_of
from tdroute.model.incidents import IncidentPlace
from tdroute.model.options import ReadOptions
from tdroute.model.places import Place, Stop
from tdroute.model.profiles import Profile
from tdroute.model.stays import Via
from tdroute.planning.rounds.ordering import Round
from tdroute.planning.routes.sites import locate
from tdroute.service.network.handle import Handle


class RoundMethods(Handle):
    def order_stops(
        self,
        origin: Place,
        stops: Iterable[Place | Stop],
        destination: Place | None = None,
        *,
        depart_at: Instant | None = None,
        continue_straight: bool = False,
        mode: Mode = "anticipatory",
        subnetwork: str | None = None,
        as_of: Instant | None = None,
        avoid: IncidentPlace = None,
        profile: Profile | str | None = None,
        exclude: Iterable[str] = (),
    ) -> Route:
        """Find the best order in which one vehicle serves some stops. The route's `visits` are in that order.

        The best order has the least lateness in total. Among those that are equal in that, it is the one that ends
        first. With up to ten stops, the answer is exact.

        Args:
            stops: Up to 100 places, or `Stop`s with their times and windows.
            destination: Where the round ends. By default that is its last stop; give the origin for a round trip.
            continue_straight: Forbids turning round at a stop.

        Raises:
            NoRoute: A stop cannot be reached.
        """
        between = Via(stops, is_round=True)

        def solve(traffic: Traffic) -> Route:
            depart, known = departure_and_as_of(depart_at, as_of, traffic.zone)
            role = Role.STOP if continue_straight else Role.TURNING_STOP
            start = locate(traffic, origin, Role.ORIGIN, depart, mode)
            sites = [locate(traffic, place, role, depart, mode) for place in between.places]
            end = None if destination is None else locate(traffic, destination, Role.DESTINATION, depart, mode)
            stays = between.stays(traffic.zone, depart)
            return Round(traffic, start, sites, stays, end, depart, known, mode, not continue_straight).in_best_order()

        return self._answer(solve, subnetwork, avoid, profile, exclude)

    def read_stops(self, source: Any, *, options: ReadOptions | None = None) -> list[Stop]:
        """Read stops from a table, for `via` or `order_stops`.

        Args:
            source: A table with `lon, lat` or `node`, and maybe `stop_id, seconds, opens_at, closes_at, curb`.
        """
        return stop_tables.read_stops(source, Reading(options or ReadOptions(), self.settings.tzinfo))
