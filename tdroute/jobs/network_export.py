"""A stored network as the tables that an export writes."""

import polars as pl

from tdroute.formats.networks.network_data import TYPICAL, CostData, NetworkData, assemble, conform
from tdroute.repository import costs, lessons, networks, roads
from tdroute.repository.server import Connection
from tdroute.repository.subnetworks import Scope


def load(connection: Connection, network: networks.NetworkRow) -> NetworkData:
    scope = Scope(network.id)
    weeks = costs.export_typical(connection, scope)
    inferred = lessons.inferred_weeks(connection, scope)
    stored = CostData(
        network.settings.slice_seconds,
        weeks if inferred is None else pl.concat((weeks, conform(inferred, TYPICAL))),
        costs.export_dated(connection, scope),
        # Learned distributions are factors on the forecast, which distributions.csv cannot hold.
        costs.load_distributions(connection, scope).filter(learned=False),
    )
    data = roads.load(connection, scope, with_osm_nodes=True)
    return assemble("CSV", data.links, data.nodes, stored, data.turns, data.rules)
