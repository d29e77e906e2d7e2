"""Storing an incident with its place on the roads."""

from collections.abc import Callable
from typing import TypeVar

from tdroute.jobs import hours
from tdroute.loaded.cache import NetworkCache
from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.incidents import stored
from tdroute.loaded.reader import Outdated
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.errors import InvalidInput
from tdroute.model.incidents import Declaration, Laid
from tdroute.repository.costs import incidents
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import networks
from tdroute.repository.traffic import segments

Result = TypeVar("Result")


def on_roads(cache: NetworkCache, work: Callable[[Connection, networks.NetworkRow, Roads], Result]) -> Result:
    """Run `work` in a transaction, during which the roads stay as they are."""

    def attempt(traffic: Traffic) -> Result:
        with cache.server.transaction() as connection:
            network = networks.get(connection, cache.name)
            networks.hold_links(connection, network.id)
            if networks.editions(connection, network.id).roads != traffic.roads.edition:
                raise Outdated
            return work(connection, network, traffic.roads)

    return cache.use(None, attempt)


def prepare(connection: Connection, network: networks.NetworkRow, roads: Roads, declared: Declaration) -> Laid | None:
    """Store its hours, and lay its place."""
    if declared.timing.repeat is not None:
        hours.add(connection, network.name, declared.timing.repeat)
    return stored.laid(connection, network.id, lambda: roads, declared)


def names_unknown_link(connection: Connection, network_id: int, roads: Roads, declared: Declaration) -> bool:
    """Whether its place is an id that is neither a link nor a segment on these roads."""
    link_id = declared.location.link_id
    if not link_id or roads.has_link(link_id):
        return False
    return not segments.stretches(connection, network_id, link_id)


def lay_pending(cache: NetworkCache) -> None:
    """Lay the incidents that were written in SQL."""

    def work(connection: Connection, network: networks.NetworkRow, roads: Roads) -> None:
        for record in incidents.pending(connection, network.id, to_write=True):
            try:
                laid = prepare(connection, network, roads, record.declared)
            except InvalidInput as error:
                incidents.set_problem(connection, record.id, str(error))
            else:
                incidents.replace(connection, record.id, record.declared, laid)

    with cache.server.connect() as connection:
        is_needed = cache.name in incidents.networks_with_pending(connection)
    if is_needed:
        on_roads(cache, work)
