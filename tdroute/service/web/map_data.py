"""What the map shows: the state of a network, its tiles, routes side by side, and a link's history."""

import hashlib
import math
import time
import weakref

from tdroute.formats.output.vector_tiles import Tile
from tdroute.loaded.cache import NetworkCache
from tdroute.loaded.costs.traffic import Traffic
from tdroute.model.answers.maps import Colours, Comparison, LinkHistory, Overview
from tdroute.model.arrays import Floats
from tdroute.model.clock.times import departure_and_as_of, to_datetime, to_seconds
from tdroute.model.places import Place
from tdroute.planning.maps.link_history import history_of
from tdroute.planning.maps.tiles import TileSet
from tdroute.planning.matching import matcher
from tdroute.planning.routes import comparison
from tdroute.planning.routes.algorithms import Trip
from tdroute.planning.routes.sites import locate_ends
from tdroute.repository.costs import incidents, link_states
from tdroute.repository.roads import road_tables as stored
from tdroute.repository.traffic import history
from tdroute.repository.trees import published
from tdroute.service.network.network import Network

_SILENT_SECONDS = 900
_AROUND_SECONDS = 3 * 3600
_tile_sets: weakref.WeakKeyDictionary[NetworkCache, TileSet] = weakref.WeakKeyDictionary()


def overview(network: Network) -> Overview:
    box = network._answer(lambda traffic: traffic.roads.shapes.bounds)
    now = time.time()
    with network._reading() as (connection, row):
        zone = row.settings.tzinfo
        last = history.neighbours(connection, row.id, now)[0]
        sets = [status for status in published.status(connection) if status.network == network.name]
        state = [status.run_id for status in sets], incidents.edition(connection, row.id), row
        news = link_states.unusual(connection, row.id)
        is_from_osm = stored.is_from_osm(connection, row.id)
    return Overview(
        network=network.name,
        timezone=row.settings.timezone,
        driving_side=row.settings.driving_side or "right",
        bounds=box,
        credit="© OpenStreetMap contributors" if is_from_osm else None,
        now=to_datetime(now // 1, zone),
        last_measured_at=to_datetime(last, zone) if math.isfinite(last) else None,
        feed_silent=-math.inf < last < now - _SILENT_SECONDS,
        tree_sets=sets,
        guided_share=row.settings.guided_share,
        edition=hashlib.sha256(repr((state, sorted(news))).encode()).hexdigest()[:12],
    )


def tile(network: Network, place: tuple[int, int, int], at: str | None, colours: Colours = "delay") -> bytes:
    def draw(traffic: Traffic) -> bytes:
        matcher.require_coordinates(traffic.roads)
        now = time.time()
        tiles = _tile_sets.get(network._cache)
        if tiles is None or tiles.roads is not traffic.roads:
            tiles = _tile_sets[network._cache] = TileSet(traffic.roads)
        instant = now if at is None else to_seconds(at, traffic.zone)
        return tiles.tile(traffic, Tile(*place), instant, min(instant, now), colours)

    return network._answer(draw)


def compare(
    network: Network,
    origin: Place,
    destination: Place,
    depart_at: str | None,
    avoid: list[str] | None = None,
    profile: str | None = None,
) -> Comparison:
    def solve(traffic: Traffic) -> Comparison:
        depart, known = departure_and_as_of(depart_at, None, traffic.zone)
        trip = Trip(*locate_ends(traffic, origin, destination, depart), depart, "anticipatory")
        return comparison.compare(traffic, trip, known)

    return network._answer(solve, avoid=avoid, profile=profile)


def link_history(network: Network, link_id: str, at: str | None) -> LinkHistory:
    def look_up(traffic: Traffic) -> LinkHistory:
        roads = traffic.roads
        instant, known = departure_and_as_of(at, None, traffic.zone)
        link = int(roads.links.whole[roads.link(link_id)])
        period = (instant - _AROUND_SECONDS, instant + _AROUND_SECONDS)
        with network._server.connect() as connection:
            all_incidents = incidents.all_of(connection, network.name, traffic.zone, ending_after=known)

        def measured(own_id: str) -> tuple[Floats, Floats]:
            with network._server.connect() as connection:
                return history.of_link(connection, traffic.scope.network_id, own_id, *period)

        return history_of(traffic, link, period, known, measured, all_incidents)

    return network._answer(look_up)
