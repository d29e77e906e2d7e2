"""A stored network as the tables that an export writes."""

from tdroute.formats.network_data import CostData, NetworkData, assemble
from tdroute.repository import costs, networks, roads
from tdroute.repository.server import Connection
from tdroute.repository.subnetworks import Scope

_LINK_COLUMNS = ("from_node", "to_node", "travel_time", "length_m", "name", "road_class", "geometry", "osm_nodes")


def load(connection: Connection, network: networks.NetworkRow) -> NetworkData:
    scope = Scope(network.id)
    stored = CostData(
        network.settings.slice_seconds,
        costs.export_typical(connection, scope),
        costs.export_dated(connection, scope),
        # Learned distributions are factors on the forecast, which distributions.csv cannot hold.
        costs.load_distributions(connection, scope).filter(learned=False),
    )
    links, nodes = roads.load_links(connection, scope, *_LINK_COLUMNS), roads.load_nodes(connection, scope)
    return assemble("CSV", links, nodes, stored, roads.load_turns(connection, scope))
